"""Relay schedulers: arrays in, arrays out. No files, no SUMO."""

from scheduler.cell import Problem
from scheduler.demand import Demand
from scheduler.lookahead.schedulers import Lookahead, LookaheadDirect
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.needs import network_wide
from scheduler.network import Network, Now, Outcome
from scheduler.plan import Plan
from scheduler.prediction import Fixes
from scheduler.radio.bands import Band, Radio, Uplink
from scheduler.radio.buildings import Buildings
from scheduler.radio.stations import Stations
from scheduler.reactive.schedulers import Reactive
from scheduler.reactive.tuning import ReactiveTuning
from scheduler.registry import NETWORK_SCHEDULERS, PLANNERS, SCHEDULERS
from scheduler.schedule import Schedule
from scheduler.transmissions import Transmissions, V2IRows, V2VRows

__all__ = [
    "NETWORK_SCHEDULERS",
    "PLANNERS",
    "SCHEDULERS",
    "Band",
    "Buildings",
    "Demand",
    "Fixes",
    "Lookahead",
    "LookaheadDirect",
    "LookaheadTuning",
    "Network",
    "Now",
    "Outcome",
    "Plan",
    "Problem",
    "Radio",
    "Reactive",
    "ReactiveTuning",
    "Schedule",
    "Stations",
    "Transmissions",
    "Uplink",
    "V2IRows",
    "V2VRows",
    "network_wide",
]
