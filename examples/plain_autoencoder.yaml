# mmhp train examples/plain_autoencoder.yaml
network: autoencoder.py:Autoencoder
loss: sgcs
scheme: pe-altmin(start=hungarian, rounds=5)
precoder: mmse-whitened
preset: umi
pool: 1500
steps: 5000
batch_size: 8
validate_every: 1000
validation_draws: 64
test_draws: 320
