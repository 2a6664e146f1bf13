# A first look at training: learns 32 probing beams and their scorer in about a minute.
format_version: 4
network: probe
options: {probes: 32, width: 128, depth: 2}
loss: supervised
seed: 0
steps: 1200
batch_size: 16
learning_rate: 4e-3
snr_db: 10:1:18

validate_every: 100
validation_draws: 256
test_draws: 512
