format_version: 3
oversampling: 1
carrier_hz: 28000000000.0
feedback: type2
feedback_beams: 3
taps: 4
path_loss: [0.25]
first_path_power: 1.0
other_path_power: 0.1
spacing: 0.5
speed_kmh: 3.0
age_ms: [0.0, 5.0]
user_antennas: 2
combiner: best-pair
users: [3]
antennas: 16
subcarriers: 2
preset: paper
paths: 4
schemes: [hungarian, somp, 'phase-refined(steps=1:2)']
snr_db: [14.0]
draws: 12
seed: 0
dtype: complex128
backend: auto
device: cpu
batch_size: 2
