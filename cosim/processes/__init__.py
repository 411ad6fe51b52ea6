"""Child processes, workers and signals."""
