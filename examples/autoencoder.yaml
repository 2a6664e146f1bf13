# mmhp train examples/autoencoder.yaml
network: vq_autoencoder.py:VqAutoencoder
options: {bits: 100, whole_band: true, shapes: 16}
loss: sgcs
scheme: pe-altmin(start=hungarian, rounds=5)
precoder: mmse-whitened
preset: umi
pool: 1500
steps: 2000
batch_size: 4
learning_rate: 0.02
validate_every: 500
validation_draws: 64
test_draws: 320
