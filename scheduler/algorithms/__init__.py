"""The built-in schedulers, and the searches that they use."""
