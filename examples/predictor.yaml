# mmhp train examples/predictor.yaml
network: predictor.py:Predictor
loss: nmse
scheme: phase-refined
precoder: mmse-whitened
preset: umi
noisy_sweep: true
speed_kmh: 3
age_ms: 5
history: 8
period_ms: 5
pool: 200
steps: 3000
batch_size: 1
learning_rate: 1e-2
validate_every: 1000
validation_draws: 32
test_draws: 320
