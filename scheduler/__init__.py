"""Relay schedulers: arrays in, arrays out. No files, no SUMO."""

from scheduler.cell import Problem
from scheduler.lookahead.schedulers import Lookahead, LookaheadDirect
from scheduler.needs import network_wide
from scheduler.network import Network, Now, Outcome
from scheduler.plan import Plan
from scheduler.prediction import Fixes
from scheduler.radio.bands import Band, Radio
from scheduler.radio.buildings import Buildings
from scheduler.reactive import Reactive
from scheduler.registry import NETWORK_SCHEDULERS, PLANNERS, SCHEDULERS
from scheduler.schedule import Schedule
from scheduler.transmissions import Transmissions, V2IRows, V2VRows

__all__ = [
    "NETWORK_SCHEDULERS",
    "PLANNERS",
    "SCHEDULERS",
    "Band",
    "Buildings",
    "Fixes",
    "Lookahead",
    "LookaheadDirect",
    "Network",
    "Now",
    "Outcome",
    "Plan",
    "Problem",
    "Radio",
    "Reactive",
    "Schedule",
    "Transmissions",
    "V2IRows",
    "V2VRows",
    "network_wide",
]
