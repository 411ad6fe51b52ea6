"""The baseline of a good station: it reacts to the rates that it measures, with no relays and no prediction.

Begin with `schedulers.py`. In each slot `association.py` gives each vehicle a station, and `sharing.py` says who is
served in which turn. Each turn is a water-filling (`water_filling.py`) on the links' `rate_curves.py`. `memory.py` has
what is kept from slot to slot, and `tuning.py` the tuned numbers.
"""
