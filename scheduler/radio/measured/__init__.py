"""The radio, corrected by measurements. docs/measurements.md describes the method.

Points -> fit.py -> Corrections -> Surroundings -> terms/measured.py, sinr.py
                         |
              held_out.py, which says how well they predict other points

`lattice.py` has the maps, with its inner loop in `lookup.py`, and knows nothing of radios.
"""
