"""The layout of a table of sites, for `maps/sites.py`."""

from dataclasses import replace

from cosim.scenario.schema import Trace
from cosim.traffic.tables import layout
from cosim.traffic.tables.layout import WHITESPACE, split
from cosim.traffic.tables.numbers import count_numbers, decimal_mark
from cosim.traffic.traces.names import trace_spec

__all__ = ["WHITESPACE", "count_numbers", "decimal_mark", "find_layout", "split"]


def find_layout(text: str, settings: Trace, least: int) -> layout.TableLayout | None:
    """The layout of a table with a trace's names, and at `least` so many numbers in a row."""
    return layout.find_layout(text, replace(trace_spec(settings), least_numbers=least))
