"""The lanes of a map, and predicting along them."""
