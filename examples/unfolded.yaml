# mmhp train examples/unfolded.yaml
network: unfolded.py:Unfolded
options: {steps: 5}
loss: rate
steps: 200
learning_rate: 0.02
validate_every: 50
validation_draws: 256
test_draws: 512
