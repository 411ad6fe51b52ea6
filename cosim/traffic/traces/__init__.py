"""Recorded trajectories. Every format takes one path, which `formats.py` walks:

1. load: `fcd.py`, `ns2.py` or `tabular.py` reads the rows. For a table, `names.py` says which column holds what, and
   `cosim/traffic/tables/` does the reading;
2. select: `select.py` and `held_fixes.py` keep the rows that are vehicles' own samples, and `clocks.py` mends times;
3. calibrate: `calibrate.py` and `headings.py` find the units, by holding each possible reading against the positions;
4. build: `tracks.py` puts the samples in order of time, each with its vehicle's sampling step.
"""
