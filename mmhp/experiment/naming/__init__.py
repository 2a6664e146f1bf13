"""From what a user writes for a scheme to the scheme itself."""
