format_version: 5
oversampling: 1
spacing: 0.5
user_antennas: 3
streams: [1, 2]
user_chains: 2
combiner: best-pair
users: [2]
antennas: 16
subcarriers: 2
preset: clustered
schemes: [hungarian, 'pe-altmin(ends=both, rounds=3)']
snr_db: [14.0]
draws: 12
seed: 0
dtype: complex128
backend: torch
device: cpu
batch_size: 2
