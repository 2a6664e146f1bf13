# mmhp train examples/two_ended.yaml
network: two_ended.py:TwoEnded
loss: rate
preset: clustered
array: 12x12
user_array: 6x6
users: 1
subcarriers: 1
streams: 3
snr_db: 0
validation_snr_db: 0
steps: 200
learning_rate: 0.02
validate_every: 50
validation_draws: 256
test_draws: 1000
