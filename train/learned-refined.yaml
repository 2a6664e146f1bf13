# The recipe of `learned-refined`. InH, CDL-B, CDL-E and Munich are kept out.
format_version: 4
network: refine
loss: rate
precoder: mmse-whitened
steps: 5000
batch_size: 3
learning_rate: 6e-3

snr_db: -10:5:30, -2:1:2, 12:1:16
users: [16, 16, 16, 16, 4, 8]
pool: 100
mix:
  # The exact channel
  - {share: 3, preset: [umi, uma, cdl-a, cdl-c, cdl-d], gain_spread_db: [0, 0, 20]}
  - {share: 3, preset: [umi, umi, cdl-c, paper], array: 8x16, gain_spread_db: [0, 0, 20]}
  - {share: 2, preset: [paper, paper-figures], antennas: [128, 128, 32, 256], subcarriers: [16, 16, 1, 4, 32]}
  # One noisy sweep
  - {share: 2, preset: [umi, umi, paper], noisy_sweep: true, speed_kmh: 3, age_ms: [5, 0]}
  - {share: 2, preset: [umi, cdl-c, paper], noisy_sweep: true, speed_kmh: 3, age_ms: [5, 0], estimator: wiener}
  - {share: 1, preset: umi, array: 8x16, noisy_sweep: true, speed_kmh: 3, age_ms: [5, 0], estimator: wiener, gain_spread_db: [0, 20]}
  - {share: 1, preset: umi, array: 8x16, noisy_sweep: true, speed_kmh: 3, age_ms: [5, 0], gain_spread_db: [0, 20]}
  # A history
  - {share: 3, preset: [umi, umi, cdl-c, paper], noisy_sweep: true, speed_kmh: 3, history: 8, period_ms: 5, age_ms: 5, drift_deg: [0, 0, 10], estimator: ar, pool: 60}
  - {share: 1, preset: umi, array: 8x16, noisy_sweep: true, speed_kmh: 3, history: 8, period_ms: 5, age_ms: 5, estimator: ar}
  - {share: 4, preset: umi, array: 8x16, upright: true, tx_power_dbm: [33, 23, 28], noise_figure_db: 10, noisy_sweep: true, speed_kmh: 3, history: 8, period_ms: 5, age_ms: 5, drift_deg: 10, estimator: ar, pool: 200}
  # A report
  - {share: 1, preset: [umi, cdl-c, paper], feedback: sparse}

validate_every: 1250
validation_draws: 48
test_draws: 320
