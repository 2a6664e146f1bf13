# The second stage of `learned-steering(weights=broad)`: more weight on the cases in which the first falls below hungarian.
format_version: 4
network: sweep
options: {width: 24, depth: 3, steer: true, wary: true}
from: learned-steering-broad-start
loss: rate
precoder: mmse-whitened
seed: 1
steps: 2200
batch_size: 12
learning_rate: 7e-4

snr_db: -10:2:30, -2:1:4, 10:1:18
noisy_sweep: [true, true, true, true, false]
users: [16, 16, 16, 16, 16, 16, 4, 8, 12, 24]
gain_spread_db: [0, 0, 0, 0, 10, 30]
pool: 300
mix:
  - {share: 4, preset: paper}
  - share: 2
    preset: [paper, paper-figures]
    antennas: [128, 128, 64, 32, 256]
    subcarriers: [16, 16, 1, 4, 8, 32]
    paths: [4, 4, 1, 2, 8]
  - {share: 5, preset: [umi, umi, uma]}
  - {share: 4, preset: [cdl-c, cdl-c, cdl-a, cdl-a, cdl-d]}
  - {share: 1, preset: [umi, cdl-c], antennas: [64, 32], subcarriers: [4, 16]}
  - {share: 3, preset: [cdl-c, cdl-a, cdl-c, cdl-a, umi, uma, paper, cdl-d], feedback: rsrp, feedback_beams: [4, 4, 4, 2, 8]}
  - {share: 1, preset: [cdl-c, cdl-a, umi], feedback: rsrp, speed_kmh: 3, age_ms: 10}
  - {share: 1, preset: [umi, paper, cdl-c, cdl-a], speed_kmh: 3, age_ms: 10}
  - {share: 2, preset: [umi, paper, paper, cdl-c, cdl-d], carrier_hz: 28e9, bandwidth_hz: [1.76e9, 1.76e9, 0.8e9]}
  - {share: 5, preset: [cdl-a, cdl-c], snr_db: "14:2:30, 30", feedback: rsrp, speed_kmh: 3, age_ms: [0, 10], gain_spread_db: 0}
  - {share: 2, preset: [cdl-a, cdl-c], snr_db: "12:2:30", speed_kmh: 3, age_ms: 10, gain_spread_db: 0}

validate_every: 2200
validation_draws: 64
