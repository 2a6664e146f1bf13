"""Channel files as users bring them, read as [draw, subcarrier, user, antenna]."""
