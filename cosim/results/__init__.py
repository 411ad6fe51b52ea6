"""The run folder: writing it, summing it up, and loading it."""
