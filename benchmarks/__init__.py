"""Speed and memory, each figure beside its target. `make bench` prints them."""
