format_version: 2
oversampling: 1
carrier_hz: 28000000000.0
bandwidth_hz: 1000000000.0
schemes: [hungarian, delay-phase(delays=2), phased-zf, capacity]
snr_db: [14.0]
users: [4]
antennas: 16
subcarriers: 2
draws: 12
seed: 0
noisy_sweep: true
pilots: [2, 8]
coherence_symbols: 100
preset: paper
paths: 4
taps: 4
path_loss: [0.25]
first_path_power: 1.0
other_path_power: 0.1
spacing: 0.5
dtype: complex64
backend: auto
device: cpu
batch_size: 2
