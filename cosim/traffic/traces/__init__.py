"""Recorded trajectories. Every format takes one path, which `formats.py` walks:

1. load: `delimited.py`, `fcd.py` and `ns2.py` read rows, and `values.py` turns their text into numbers;
2. name: `names.py` says which column holds what;
3. select: `select.py` keeps the rows that are vehicles' own samples;
4. calibrate: `calibrate.py` finds the units, by holding each possible reading against the positions;
5. build: `tracks.py` puts the samples in order of time, each with its vehicle's sampling step.
"""
