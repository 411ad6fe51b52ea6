"""Work of many runs: sweeps, the paper's experiments, and placing stations."""
