"""Relay schedulers: arrays in, arrays out. No files, no SUMO."""

from scheduler.cell import Problem
from scheduler.needs import network_wide
from scheduler.network import Network, Now, Outcome
from scheduler.plan import Plan
from scheduler.prediction import Fixes
from scheduler.radio.bands import Band, Radio
from scheduler.radio.buildings import Buildings
from scheduler.registry import PLANNERS, SCHEDULERS
from scheduler.schedule import Schedule
from scheduler.transmissions import Transmissions, V2IRows, V2VRows

__all__ = [
    "PLANNERS",
    "SCHEDULERS",
    "Band",
    "Buildings",
    "Fixes",
    "Network",
    "Now",
    "Outcome",
    "Plan",
    "Problem",
    "Radio",
    "Schedule",
    "Transmissions",
    "V2IRows",
    "V2VRows",
    "network_wide",
]
