"""Planners, which also choose when: a market in which vehicles buy the two bands' time, slot by slot."""
