"""The schedulers, which pick the users of each slot."""
