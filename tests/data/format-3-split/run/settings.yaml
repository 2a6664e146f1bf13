format_version: 3
channels: pool.npy
axes: [user, antenna]
normalize: dataset
oversampling: 1
users: [3]
antennas: 8
subcarriers: 1
split: test
schemes: [hungarian]
snr_db: [14.0]
draws: 32
seed: 0
dtype: complex64
backend: auto
device: cpu
