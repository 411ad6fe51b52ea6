"""From samples to whole periods: who is in each cell, and where they drive."""
