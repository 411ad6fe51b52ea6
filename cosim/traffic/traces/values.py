"""The numbers of a table of sites, for `maps/sites.py`."""

from cosim.traffic.tables.numbers import parse_numbers

__all__ = ["parse_numbers"]
