# The recipe of `learned-steering(weights=broad)` on planar arrays. InH, CDL-B and CDL-E are kept out.
format_version: 4
network: sweep
options: {width: 16, depth: 3, steer: true, wary: true}
loss: rate
precoder: mmse-whitened
seed: 0
steps: 7000
batch_size: 12
learning_rate: 3e-3

array: 8x16
snr_db: -10:2:30, -2:1:4, 10:1:18
noisy_sweep: [true, true, true, true, false]
users: [16, 16, 16, 16, 16, 16, 4, 8, 12]
gain_spread_db: [0, 0, 0, 0, 10, 30]
pool: 600
mix:
  - {share: 6, preset: [umi, umi, uma]}
  - {share: 3, preset: [paper, paper-figures]}
  - {share: 4, preset: [cdl-c, cdl-a, cdl-d]}
  - {share: 1, preset: [paper, umi], array: 4x8, subcarriers: [16, 4]}
  - {share: 1, preset: [paper, umi, cdl-c], array: 8x8}
  - {share: 2, preset: [umi, cdl-c, cdl-a, paper], feedback: rsrp, feedback_beams: [4, 4, 2, 8]}
  - {share: 1, preset: [umi, paper], speed_kmh: 3, age_ms: 10}

validate_every: 1000
validation_draws: 128
