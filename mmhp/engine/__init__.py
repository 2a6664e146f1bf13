"""The scheme interface, observations, hardware constraints and the evaluator of one batch."""
