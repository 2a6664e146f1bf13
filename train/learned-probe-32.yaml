# The recipe of `learned-probe` with 32 probes. Each batch takes one SNR from the list, so repeats give weight.
format_version: 4
network: probe
options: {probes: 32, width: 192, depth: 3}
loss: supervised
seed: 0
steps: 10000
rate_steps: 2500
batch_size: 32
learning_rate: 3e-3

snr_db: -10:2:30, 8:1:20, 10:0.25:18, 12:0.125:16

validate_every: 1000
validation_draws: 2048
