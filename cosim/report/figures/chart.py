"""A chart, and the files that are made of it. They have the same bytes every time."""

import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cosim.results import columns

# A figure's CSV is rounded, so that the last bits of a sum do not show.
_CSV_DECIMALS = 9
# By file ending. A date in a PDF would make each one differ from the last.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}}


class Chart(NamedTuple):
    """One figure, before it is drawn."""

    name: str
    """Of its files. `cosim.results.figure_names` must list it."""
    caption: str
    table: pd.DataFrame
    draw: Callable[[pd.DataFrame], Figure]
    """It is given `table`, which is also the figure's CSV."""
    is_wide: bool = False
    """Two columns wide."""


class Content(NamedTuple):
    """All that one report shows."""

    fields: dict[str, Any]
    """For the page's template."""
    charts: list[Chart]
    labels: list[str]
    """Users' text that the charts draw, for which fonts must be found."""
    linked_runs: Sequence[str] = ()
    """Run folders within this folder that get a page too, with no figures."""


def render(chart: Chart) -> dict[str, bytes]:
    """Draw a chart, and return its files by their endings: "csv", "png" and "pdf"."""
    files = {"csv": _csv_text(chart.table).encode(errors="replace")}
    figure = chart.draw(chart.table)
    _lay_out(figure)
    # While a figure has any layout engine, even "none", Matplotlib draws each file twice. And after each file, a
    # figure that has no engine gets the style's.
    with matplotlib.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
        for ending, metadata in _METADATA.items():
            stream = io.BytesIO()
            figure.savefig(stream, format=ending, metadata=metadata)
            files[ending] = stream.getvalue()
    return files


def _csv_text(table: pd.DataFrame) -> str:
    names = list(table.columns)
    rounded = table.round(_CSV_DECIMALS)
    return columns.table(names, []) + columns.lines(names, {name: rounded[name].to_numpy() for name in names})


def _lay_out(figure: Figure) -> None:
    """Place the panels and the legend, for all of the figure's files."""
    FigureCanvasAgg(figure)
    if matplotlib.rcParams["savefig.dpi"] != "figure":
        figure.set_dpi(matplotlib.rcParams["savefig.dpi"])  # The PNG then needs no text to be measured again.
    if engine := figure.get_layout_engine():
        engine.execute(figure)


def render_something() -> None:
    """Make Matplotlib load its fonts and writers, which it does only when it first draws."""
    figure = Figure(figsize=(1, 1))
    figure.subplots()
    render(Chart(name="", caption="", table=pd.DataFrame(), draw=lambda _: figure))
