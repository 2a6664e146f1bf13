format_version: 3
channels: pool.npy
axes: [user, antenna]
oversampling: 1
network: probe
options: {probes: 4, width: 8}
loss: supervised
seed: 0
steps: 4
rate_steps: 0
batch_size: 4
learning_rate: 0.003
processes: 1
workers: 0
snr_db: [14.0]
users: [3]
validate_every: 2
validation_draws: 16
validation_snr_db: 14.0
test_draws: 32
test_seed: 0
