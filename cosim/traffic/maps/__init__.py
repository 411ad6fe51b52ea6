"""The map, from SUMO's files: its lanes, tunnels and buildings, and where it lies on the globe."""
