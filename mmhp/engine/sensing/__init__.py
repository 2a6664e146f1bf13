"""The first half of the chain: how the base station comes to know something of the channel."""
