"""A fixed suite of cases, the built-in schemes' stored results on it, and the ranking of one's own beside them."""
