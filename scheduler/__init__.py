"""Relay schedulers: arrays in, arrays out. No files, no SUMO."""

from scheduler.prediction import Fixes
from scheduler.problem import Outcome, Problem
from scheduler.radio.bands import Band, Radio
from scheduler.registry import SCHEDULERS
from scheduler.schedule import Schedule

__all__ = ["SCHEDULERS", "Band", "Fixes", "Outcome", "Problem", "Radio", "Schedule"]
