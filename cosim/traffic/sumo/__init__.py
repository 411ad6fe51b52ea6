"""Live traffic: building the highway, starting SUMO, and reading vehicles from it."""
