# The recipe of `learned-probe-steering(weights=broad)` with 32 probes. InH, CDL-B, CDL-E and Munich are kept out.
format_version: 4
network: probe-steering
options: {probes: 32, width: 192, depth: 3, wary: true}
from: learned-probe-steering-32
loss: rate
precoder: mmse-whitened
seed: 0
steps: 7000
batch_size: 32
learning_rate: 1.5e-3

# At low SNR a network leans on where users tend to be. So no family may have the upper hand there.
snr_db: -10:2:30, -3:0.25:3, 10:1:18
pool: 2500
mix:
  - {share: 3, preset: paper, snr_db: "0:2:30, 10:0.5:18, -1:1:1"}
  - {share: 2, preset: paper-figures, paths: [4, 4, 1, 2, 8], gain_spread_db: [0, 10, 30]}
  - {share: 4, preset: [umi, umi, umi, uma], snr_db: "-10:2:30, -3:0.5:3, 10:0.5:18"}
  - {share: 1, preset: [cdl-c, cdl-a]}
  - {share: 2, preset: cdl-d, snr_db: "-6:2:30, -3:0.125:3"}

validate_every: 1000
validation_draws: 256
