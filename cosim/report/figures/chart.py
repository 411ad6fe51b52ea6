"""What all figures share: one column wide, with room for every label, and the same bytes every time."""

import io
import textwrap
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cosim.errors import InputError, suggest
from cosim.report.figures.looks import Looks, looks
from cosim.results.columns import table as csv_text


def chosen_looks(schedulers: Sequence[str], wanted: Sequence[str] | None, planners: Sequence[str] = ()) -> Looks:
    """Planners go last. A scheduler keeps its look whichever others are left out."""
    for name in wanted or ():
        if name not in schedulers:
            raise InputError(f"--schedulers: this folder has no scheduler {name!r}. {suggest(name, schedulers)}")
    every = looks(schedulers)
    return {name: every[name] for name in sorted(wanted or schedulers, key=lambda name: name in planners)}


# A letter's mean width and a line's height, in font sizes.
_LETTER, _LINE = 0.58, 1.3
_MOST_IN_A_PANEL = 5


class Chart(NamedTuple):
    name: str
    caption: str
    table: pd.DataFrame
    draw: Callable[[pd.DataFrame], Figure]
    """It is given `table`, which is also the figure's CSV."""
    is_wide: bool = False
    """Two columns wide."""


class Content(NamedTuple):
    fields: dict[str, Any]
    """For the page's template."""
    charts: list[Chart]
    labels: list[str]
    """Users' text that the charts draw."""
    linked_runs: Sequence[str] = ()
    """Run folders within this folder that get a page too, with no figures."""


def render(chart: Chart) -> dict[str, bytes]:
    """The chart's files, by their endings."""
    rows: Any = chart.table.round(9).to_dict("records")
    figure, files = (
        chart.draw(chart.table),
        {"csv": csv_text(list(chart.table.columns), rows).encode(errors="replace")},
    )
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        stream = io.BytesIO()
        figure.savefig(stream, format=kind, metadata=metadata)
        # The layout is kept. With the engine "none", Matplotlib would still draw the next file twice.
        with matplotlib.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
            figure.set_layout_engine(None)
        files[kind] = stream.getvalue()
    return files


def render_something() -> None:
    """Matplotlib loads its fonts and writers only when it first draws."""
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "a")
    render(Chart("", "", pd.DataFrame(), lambda _: figure))


def line_in() -> float:
    """The height of a line of text."""
    return float(_LINE * matplotlib.rcParams["font.size"] / 72)


def letters_across(share: float = 1.0) -> int:
    """How many letters fit into this share of the figure's width."""
    width_in, letter_in = matplotlib.rcParams["figure.figsize"][0], _LETTER * line_in() / _LINE
    return max(int(share * width_in / letter_in), 4)


def wrapped(text: object, letters: int) -> str:
    """Broken into lines, and never cut."""
    text = str(text)
    if not text.islower() or any(unicodedata.east_asian_width(letter) == "W" for letter in text):
        wide = sum(1.0 if unicodedata.east_asian_width(letter) == "W" else 0.35 * letter.isupper() for letter in text)
        letters = int(letters / (1 + wide / max(len(text), 1)))
    return textwrap.fill(text, max(letters, 2))


def keys_of(looks: Looks, **more: Any) -> dict[str, Artist]:
    return {name: Line2D([], [], **look.line(**more)) for name, look in looks.items()}


def filled_and_hollow(looks: Looks, filled: str, hollow: str, has_lines: bool = True) -> dict[str, Artist]:
    """Keys for two kinds of series, drawn with the first scheduler's marker."""
    look = next(iter(looks.values()))._replace(color="black")
    return {
        f"filled: {filled}": Line2D([], [], **look.line(ls="-" if has_lines else "none")),
        f"hollow: {hollow}": Line2D([], [], **look.line(ls="--" if has_lines else "none", lw=0.7, mfc="white")),
    }


def panels(
    count: int,
    keys: Mapping[str, Artist],
    *,
    height: float = 1.0,
    more_lines: float = 0,
    title: str = "",
    note: str = "",
    share_y: bool = True,
    widen: float = 1.0,
    columns: int = 1,
) -> tuple[Figure, list[Axes]]:
    """Axes row by row, with a legend below. `height` and `widen` are in units of the usual figure."""
    width_in, height_in = matplotlib.rcParams["figure.figsize"]
    labels = [wrapped(label, letters_across(0.9)) for label in keys]
    across = int(widen) * (2 if max(map(len, labels), default=0) <= letters_across(0.4) else 1)
    title, note = wrapped(title, letters_across(0.95)), wrapped(note, letters_across(1.1))
    lines = -(-sum(label.count("\n") + 1 for label in labels) // across) + len(f"{title}\n{note}".strip().splitlines())
    figure = Figure(figsize=(width_in * widen, height_in * height + (lines + more_lines) * line_in()))
    rows = list(figure.subplots(-(-count // columns), columns, sharex=True, sharey=share_y, squeeze=False).flat)
    while len(rows) > count:
        rows[len(rows) - 1 - columns].tick_params(labelbottom=True)
        rows.pop().remove()
    if title:
        figure.suptitle(title)
    if keys:
        blanks = [" "] * len(keys)  # Matplotlib would leave out a label that starts with an underscore.
        legend = figure.legend(
            list(keys.values()), blanks, loc="outside lower center", ncols=across, title=note or None
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    return figure, rows


def single(keys: Mapping[str, Artist], x_label: str, y_label: str, **options: Any) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(1, keys, **options)
    axes.set(xlabel=wrapped(x_label, letters_across(0.8)), ylabel=wrapped(y_label, letters_across(0.7)))
    return figure, axes


def grouped(looks: Looks) -> list[Looks]:
    """The schedulers in groups of about one size, each small enough to be told apart in one panel in greyscale."""
    names, count = list(looks), -(-len(looks) // _MOST_IN_A_PANEL)
    return [{names[at]: looks[names[at]] for at in part} for part in np.array_split(range(len(names)), count)]


def compared(
    looks: Looks, keys: Mapping[str, Artist], x_label: str, y_label: str, **options: Any
) -> tuple[Figure, list[tuple[Axes, Looks]]]:
    """A panel for each group of schedulers, all with the same scales."""
    if len(groups := grouped(looks)) == 1:
        figure, axes = single(keys, x_label, y_label, **options)
        return figure, [(axes, looks)]
    figure, rows = panels(len(groups), keys, height=0.2 + 0.6 * len(groups), **options)
    rows[-1].set_xlabel(wrapped(x_label, letters_across(0.8)))
    figure.supylabel(wrapped(y_label, letters_across(0.9)))
    return figure, list(zip(rows, groups, strict=True))


def log_scale(axis: Axis, lowest: float, highest: float) -> None:
    """With plain numbers as ticks."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    decades = np.log10(highest / lowest)
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1, 3) if decades < 3 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(LogLocator(subs=()))
    axis.set_minor_formatter(NullFormatter())


def by_scheduler(table: pd.DataFrame, looks: Looks) -> list[tuple[int, Any, pd.DataFrame]]:
    """Each scheduler's rank, look and rows."""
    return [(rank, look, table[table["scheduler"] == name]) for rank, (name, look) in enumerate(looks.items())]
