format_version: 3
oversampling: 1
carrier_hz: 28000000000.0
bandwidth_hz: 4000000000.0
squint: false
users: [3]
antennas: 32
subcarriers: 4
preset: umi
schemes: [hungarian, delay-phase]
snr_db: [14.0]
draws: 12
seed: 0
dtype: complex64
backend: torch
device: cpu
batch_size: 2
