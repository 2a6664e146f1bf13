# The recipe of `learned-steering`. Each batch takes one value from each list, so repeats give weight.
format_version: 4
network: sweep
options: {width: 16, depth: 3, steer: true}
loss: rate
seed: 0
steps: 6000
batch_size: 12
learning_rate: 3e-3

snr_db: -10:1:30, -10:2:4, 10:0.5:18
noisy_sweep: [true, true, true, false]
users: [16, 16, 16, 16, 16, 16, 4, 8, 12, 24]
antennas: [128, 128, 128, 128, 128, 64, 32, 256]
subcarriers: [16, 16, 16, 16, 16, 16, 1, 4, 8, 32]
preset: [paper, paper, paper-figures]
paths: [4, 4, 4, 4, 4, 1, 2, 8]
gain_spread_db: [0, 0, 0, 10, 30]

validate_every: 500
validation_draws: 1024
