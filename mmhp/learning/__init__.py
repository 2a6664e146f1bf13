"""Networks, their checkpoints, and the schemes and steps that those make."""
