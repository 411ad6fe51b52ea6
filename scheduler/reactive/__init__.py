"""The baseline of a good station: it reacts to the rates that it measures, with no relays and no prediction.

Begin with `schedulers.py`. In each slot `association.py` gives each vehicle a station, and `water_filling.py` shares
each station's band. `tuning.py` has the tuned numbers.
"""
