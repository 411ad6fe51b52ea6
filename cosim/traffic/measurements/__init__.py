"""Tables of measured signals: drive tests, or points from a planning tool or a ray tracer.

`reading.py` reads a file, and `matching.py` finds each row's place on the map and its station.
"""
