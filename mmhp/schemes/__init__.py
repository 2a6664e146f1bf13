"""Methods only: one file for each family."""
