# The recipe of `learned-probe-steering` with 32 probes. Each batch takes one value from each list, so repeats give weight.
format_version: 4
network: probe-steering
options: {probes: 32, width: 192, depth: 3}
from: learned-probe-32
from_share: 0.1
loss: rate
seed: 0
steps: 2500
batch_size: 32
learning_rate: 3e-3

snr_db: -10:2:30, 8:1:20, 10:0.25:18, 12:0.125:16

validate_every: 500
validation_draws: 1024
