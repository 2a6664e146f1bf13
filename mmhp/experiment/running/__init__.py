"""From settings to results: plans, batches, and the runs that fill a folder."""
