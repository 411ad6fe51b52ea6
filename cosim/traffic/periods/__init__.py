"""From samples to whole periods: who is there, and where they drive."""
