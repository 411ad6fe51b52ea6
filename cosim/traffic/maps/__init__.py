"""The map, from SUMO's files: its lanes and its buildings."""
