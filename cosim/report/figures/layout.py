"""Empty figures to draw in: one column wide, with a legend below, and with room for every label.

A legend is given as *keys*: a dict from each label to the artist that stands beside it.
"""

import math
import textwrap
import unicodedata
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cosim.report.figures.looks import Look, Looks

_POINTS_PER_INCH = 72
# A letter's mean width and a line's height, in font sizes.
_LETTER_WIDTH = 0.58
_LINE_HEIGHT = 1.3
# How much wider than the mean letter these are, in mean letters.
_CAPITAL_EXTRA = 0.35
_EAST_ASIAN_EXTRA = 1.0
# More schedulers than this cannot be told apart in one panel in greyscale.
_MOST_IN_A_PANEL = 5
# The share of an axis by which it reaches past a limit, so that markers there are whole. It is too small for a tick.
_MARKER_MARGIN = 0.03


def line_in() -> float:
    """The height of a line of text, in inches."""
    return float(_LINE_HEIGHT * matplotlib.rcParams["font.size"] / _POINTS_PER_INCH)


def usual_size_pt() -> tuple[float, float]:
    """The width and height of the usual figure, in points."""
    width_in, height_in = matplotlib.rcParams["figure.figsize"]
    return width_in * _POINTS_PER_INCH, height_in * _POINTS_PER_INCH


def text_size_pt(text: str, font_pt: float) -> tuple[float, float]:
    """About how wide and high one line of text is in a font of this size, in points."""
    return _LETTER_WIDTH * font_pt * len(text), font_pt


def letters_across(share: float = 1.0) -> int:
    """How many letters fit into this share of the usual figure's width."""
    width_in, _ = matplotlib.rcParams["figure.figsize"]
    letter_in = _LETTER_WIDTH * line_in() / _LINE_HEIGHT
    return max(int(share * width_in / letter_in), 4)


def wrapped(text: object, letters: int) -> str:
    """The text broken into lines that are as wide as so many mean letters. It is never cut."""
    text = str(text)
    extra_width = 0.0
    for letter in text:
        if unicodedata.east_asian_width(letter) == "W":
            extra_width += _EAST_ASIAN_EXTRA
        elif letter.isupper():
            extra_width += _CAPITAL_EXTRA
    mean_width = 1 + extra_width / max(len(text), 1)
    return textwrap.fill(text, max(int(letters / mean_width), 2))


def count_lines(text: str) -> int:
    """How many lines a wrapped text has."""
    return text.count("\n") + 1


def keys_of(looks: Looks, **style: Any) -> dict[str, Artist]:
    """A legend's key for each scheduler. `style` has further arguments of Matplotlib's `Line2D`."""
    return {name: Line2D([], [], **look.line(**style)) for name, look in looks.items()}


def filled_and_hollow(looks: Looks, filled: str, hollow: str, has_lines: bool = True) -> dict[str, Artist]:
    """A legend's keys that say what filled and hollow markers mean. They show the first scheduler's marker."""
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
    """A figure of several panels that share their x axis. It grows to make room for its title and legend.

    Parameters
    ----------
    count : int
        How many panels.
    keys : dict
        The legend.
    height, widen : float
        The figure's height and width, as multiples of the usual figure's.
    more_lines : float
        Further height, in lines of text, for what the caller will write.
    title, note : str
        Text above the figure, and above its legend.
    share_y : bool
        Whether the panels also share their y axis.
    columns : int
        How many panels stand side by side.

    Returns
    -------
    figure : Figure
    panels : list of Axes
        Row by row.
    """
    labels = [wrapped(label, letters_across(0.9)) for label in keys]
    are_labels_short = max(map(len, labels), default=0) <= letters_across(0.4)
    legend_columns = int(widen) * (2 if are_labels_short else 1)
    legend_lines = math.ceil(sum(map(count_lines, labels)) / legend_columns)
    title = wrapped(title, letters_across(0.95))
    note = wrapped(note, letters_across(1.1))  # Its font is smaller.
    text_lines = legend_lines + len(title.splitlines()) + len(note.splitlines()) + more_lines

    width_in, height_in = matplotlib.rcParams["figure.figsize"]
    figure = Figure(figsize=(width_in * widen, height_in * height + text_lines * line_in()))
    rows = math.ceil(count / columns)
    all_axes = list(figure.subplots(rows, columns, sharex=True, sharey=share_y, squeeze=False).flat)
    for spare in range(count, len(all_axes)):
        all_axes[spare - columns].tick_params(labelbottom=True)  # The panel above becomes the lowest of its column.
        all_axes[spare].remove()
    if title:
        figure.suptitle(title)
    if keys:
        blanks = [" "] * len(keys)  # Matplotlib would leave out a label that starts with an underscore.
        handles = list(keys.values())
        legend = figure.legend(handles, blanks, loc="outside lower center", ncols=legend_columns, title=note or None)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    return figure, all_axes[:count]


def single(keys: Mapping[str, Artist], x_label: str, y_label: str, **options: Any) -> tuple[Figure, Axes]:
    """A figure of one panel with labelled axes. `options` are those of `panels`."""
    figure, (axes,) = panels(1, keys, **options)
    axes.set_xlabel(wrapped(x_label, letters_across(0.8)))
    axes.set_ylabel(wrapped(y_label, letters_across(0.6)))
    return figure, axes


def grouped(looks: Looks) -> list[Looks]:
    """The schedulers in groups of about one size, each small enough for one panel."""
    names = list(looks)
    n_groups = math.ceil(len(names) / _MOST_IN_A_PANEL)
    groups = []
    for indices in np.array_split(range(len(names)), n_groups):
        groups.append({names[index]: looks[names[index]] for index in indices})
    return groups


def compared(
    looks: Looks, keys: Mapping[str, Artist], x_label: str, y_label: str, **options: Any
) -> tuple[Figure, list[tuple[Axes, Looks]]]:
    """A figure with a panel for each group of schedulers, all with the same scales. `options` are those of `panels`.

    Returns
    -------
    figure : Figure
    groups : list
        Each panel, with the schedulers to draw in it.
    """
    groups = grouped(looks)
    if len(groups) == 1:
        figure, axes = single(keys, x_label, y_label, **options)
        return figure, [(axes, looks)]
    figure, all_axes = panels(len(groups), keys, height=0.2 + 0.6 * len(groups), **options)
    all_axes[-1].set_xlabel(wrapped(x_label, letters_across(0.8)))
    figure.supylabel(wrapped(y_label, letters_across(0.9)))
    return figure, list(zip(all_axes, groups, strict=True))


def set_panel_title(axes: Axes, title: str, **style: Any) -> None:
    """Write a title close above a panel's left corner."""
    axes.set_title(title, loc="left", pad=2, y=1, **style)


def log_scale(axis: Axis, lowest: float, highest: float) -> None:
    """Make an axis logarithmic, with plain numbers as ticks. The wider the range of values, the fewer in a decade."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    decades = np.log10(highest / lowest)
    if decades < 2:
        ticks_in_a_decade = [1, 2, 5]
    elif decades < 3:
        ticks_in_a_decade = [1, 3]
    else:
        ticks_in_a_decade = [1]
    axis.set_major_locator(LogLocator(subs=ticks_in_a_decade))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(LogLocator(subs=()))
    axis.set_minor_formatter(NullFormatter())


def keep_within(axis: Axis, lowest: float, highest: float) -> None:
    """After the data is drawn, let a linear axis have ticks only at values that are possible.

    Around values that are all the same, Matplotlib would make up a range such as -0.04 to 0.04%.
    """
    first, last = axis.get_view_interval()
    if first >= lowest and last <= highest:
        return
    least, most = axis.get_data_interval()
    if least == most and last - first < 1:
        first, last = least - 1, most + 1
    first = max(first, lowest)
    last = min(last, highest)
    margin = _MARKER_MARGIN * (last - first)
    axis.axes.set(**{f"{axis.axis_name}lim": (first - margin, last + margin)})  # type: ignore[attr-defined]


def by_scheduler(table: pd.DataFrame, looks: Looks) -> list[tuple[int, Look, pd.DataFrame]]:
    """For each scheduler: its place in `looks`, its look, and its rows of the table."""
    return [(rank, look, table[table["scheduler"] == name]) for rank, (name, look) in enumerate(looks.items())]
