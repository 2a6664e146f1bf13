format_version: 4
oversampling: 1
carrier_hz: 28000000000.0
estimator: ar
taps: 4
path_loss: [0.25]
first_path_power: 1.0
other_path_power: 0.1
spacing: 0.5
speed_kmh: 3.0
age_ms: 5.0
history: 3
period_ms: 5.0
drift_deg: [0.0, 10.0]
users: [3]
antennas: 16
subcarriers: 4
noisy_sweep: true
preset: paper
paths: 4
schemes: [hungarian, somp]
snr_db: [14.0]
draws: 12
seed: 0
dtype: complex128
backend: torch
device: cpu
batch_size: 2
