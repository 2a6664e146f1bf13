# The recipe of `learned`. Each batch takes one value from each list, so repeats give weight.
format_version: 4
network: swap
options: {width: 32, shortlist: 12}
loss: supervised
seed: 0
steps: 10000
batch_size: 16
learning_rate: 3e-3

snr_db: -10:1:30, 8:1:20
users: [16, 16, 16, 4, 8, 12, 20, 24, 32]
antennas: [128, 128, 64, 256]
subcarriers: [16, 16, 16, 1, 4, 32]
preset: [paper, paper, paper-figures]
paths: [4, 4, 4, 4, 1, 2, 8, 16]
gain_spread_db: [0, 0, 0, 10, 30]

validate_every: 1000
validation_draws: 2048
