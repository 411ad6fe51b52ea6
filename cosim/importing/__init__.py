"""From an OpenStreetMap file to an ordinary SUMO configuration, with a scenario beside it.

`execute.import_into` takes these steps, in a scratch folder:

1. `osm.py` checks the map, and `driving_side.py` tells on which side its traffic drives;
2. `convert.py` has netconvert and polyconvert make the network and the buildings, and `streets.py` reads the former;
3. `trips.py` draws random routes, and `amount.py` chooses how many vehicles take them;
4. `counts.py` reads traffic counts, and `fitting.py` fits the routes to them;
5. `lines.py` reads a line, and `matching.py` finds its route;
6. `files.py` writes the traffic, the configuration and the scenario.
"""
