# mmhp train examples/autoencoder_sizes.yaml
network: vq_autoencoder.py:VqAutoencoder
options:
  bits: [64, 128, 256]  # one training for each
loss: nmse
scheme: pe-altmin(start=hungarian, rounds=5)
precoder: mmse-whitened
preset: umi
pool: 1500
steps: 800
batch_size: 2
learning_rate: 0.03
validate_every: 400
validation_draws: 32
test_draws: 64
