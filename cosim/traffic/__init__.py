"""Sources of vehicle motion. They know nothing of radios or schedulers."""
