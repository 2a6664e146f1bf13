# The recipe of the estimator `learned`. InH, CDL-B, CDL-E and Munich are kept out.
format_version: 4
network: filter
loss: nmse
precoder: mmse-whitened
steps: 26000
batch_size: 1
learning_rate: 5e-3

users: 8
snr_db: -10:2:30, -4:1:4, -2:1:2, 10:2:18
noisy_sweep: true
pool: 100
mix:
  # One sweep
  - {share: 14, preset: umi, snr_db: "-4:1:4, -1:1:1, 8:4:28", pool: 500}
  - {share: 3, preset: [uma, cdl-a, cdl-c, cdl-d], gain_spread_db: [0, 20]}
  - {share: 3, preset: [umi, umi, uma, cdl-a, cdl-c, cdl-d], array: 8x16}
  - {share: 3, preset: [paper, paper, paper-figures, rayleigh], antennas: [128, 128, 16, 64, 256], subcarriers: [16, 16, 1, 4, 32]}
  - {share: 2, preset: [umi, cdl-c], antennas: [32, 64], subcarriers: [2, 16, 32]}
  - {share: 1, preset: [paper, umi], array: 4x8, subcarriers: [16, 4]}
  - {share: 1, preset: umi, array: 4x8, polarizations: 2}
  # A history
  - {share: 8, preset: umi, speed_kmh: 3, history: 8, period_ms: 5, age_ms: [5, 10], drift_deg: [0, 10]}
  - {share: 2, preset: umi, speed_kmh: 3, history: 8, period_ms: 5, age_ms: 5, drift_deg: [20, 40], pool: 50}
  - {share: 3, preset: umi, speed_kmh: [1, 3], history: [2, 4], period_ms: 5, age_ms: [0, 2.5, 5], pool: 40}
  - {share: 2, preset: umi, speed_kmh: 3, history: 8, period_ms: 5, age_ms: [0, 2.5, 7.5, 20], pool: 40, noisy_sweep: [true, true, false]}
  - {share: 4, preset: [cdl-c, cdl-a, cdl-d, uma], speed_kmh: 3, history: 8, period_ms: 5, age_ms: 5, drift_deg: [0, 10], pool: 40}
  - {share: 4, preset: [umi, cdl-c], array: 8x16, speed_kmh: 3, history: 8, period_ms: 5, age_ms: 5, drift_deg: [0, 10], gain_spread_db: [0, 20], pool: 60}
  - share: 3
    preset: paper
    antennas: [128, 32, 64]
    subcarriers: [16, 16, 1, 4]
    speed_kmh: [3, 0, 1, 30]
    history: [8, 8, 3, 16]
    period_ms: 5
    age_ms: [5, 5, 0, 2.5, 10, 20]
    drift_deg: [0, 0, 5, 20]
    noisy_sweep: [true, true, true, false]

validate_every: 6500
validation_draws: 32
validation_snr_db: 0
test_draws: 320
