"""Relay schedulers: arrays in, arrays out. No files, no SUMO."""

from scheduler.cell import Problem
from scheduler.outcome import Outcome
from scheduler.plan import Plan
from scheduler.prediction import Fixes
from scheduler.radio.bands import Band, Radio
from scheduler.registry import PLANNERS, SCHEDULERS
from scheduler.schedule import Schedule

__all__ = ["PLANNERS", "SCHEDULERS", "Band", "Fixes", "Outcome", "Plan", "Problem", "Radio", "Schedule"]
