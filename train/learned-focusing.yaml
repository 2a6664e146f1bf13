# `learned-focusing`. Kept out, to be reported on: 3 m and 15 m; 192 and 384 antennas; a noisy sweep at −5 and 25 dB.
format_version: 5
network: focus
loss: rate
precoder: mmse-whitened
seed: 1
steps: 1500
batch_size: 8
learning_rate: 4e-3

nearest_m: 4
snr_db: [14, 14, 0, 4, 8, 11, 17, 20]
noisy_sweep: [false, true]
users: [16, 16, 16, 8, 24]
mix:
  - {share: 6, near_field: true, antennas: 256, distance_m: [5, 4, 5, 6, 8, 10, 10, 20, 40]}
  - {share: 2, near_field: true, antennas: [128, 256, 64], distance_m: [4, 6, 10], subcarriers: [16, 4, 1], paths: [4, 1, 2, 6]}
  - {share: 3, antennas: [256, 256, 128], preset: [paper, paper, paper-figures]}

validate_every: 500
validation_draws: 64
test_draws: 256
