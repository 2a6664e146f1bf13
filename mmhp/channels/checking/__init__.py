"""A second opinion on how a file was read, since a wrong layout still gives a plausible rate."""
