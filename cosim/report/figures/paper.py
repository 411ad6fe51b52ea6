"""The paper's eight result figures, each for both presets."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.report.figures.chart import Chart
from cosim.report.figures.layout import filled_and_hollow, keys_of, panels, set_panel_title
from cosim.report.figures.looks import Looks
from cosim.results.figure_names import PaperFigure
from cosim.studies.paper.claims import loss_pct, of

SCHEMES = ("noncoop", "irrs", "msrs", "msrs_exact")
"""The schedulers that the paper compares."""

_PRESET_TITLES = {
    "fitted": "fitted radio (tuned to the paper's gains)",
    "nominal": "nominal radio (the paper's powers)",
}
# Series of the figures. A scheme with "_bisection" finds its number of pairs by bisection, and not by a full search.
_MSRS = ["msrs", "msrs_bisection"]
_OPTIMUM_AND_MSRS = ["msrs_exact", *_MSRS]
_IRRS_AND_MSRS = ["irrs", "irrs_bisection", *_MSRS]
_CLAIMED_LOSS_PCT = 3.5
# With more drops than this in a panel, their markers are smaller.
_MOST_LARGE_MARKERS = 30
# A sorted curve has about this many markers.
_MARKERS_ON_A_CURVE = 10


class _Subject(NamedTuple):
    """What one figure shows, with a column for every scheme."""

    name: PaperFigure
    caption: str
    table: pd.DataFrame
    x_label: str
    y_label: str = "Mobile service (Gbit)"


def charts(drops: pd.DataFrame, looks: Looks) -> Iterator[Chart]:
    """The figures for the rows of `drops.csv`, with only the schemes in `looks`. One that has none is left out."""
    hidden_schemes = set(SCHEMES) - looks.keys()
    for subject in _subjects(drops):
        columns = [column for column in subject.table.columns if _scheme(column) not in hidden_schemes]
        if any(map(_scheme, columns)):
            draw = partial(_draw, looks=looks, x_label=subject.x_label, y_label=subject.y_label)
            yield Chart(name=subject.name, caption=subject.caption, table=subject.table[columns], draw=draw)


def _subjects(drops: pd.DataFrame) -> Iterator[_Subject]:
    for name, n_vehicles in {PaperFigure.OPTIMUM_N20: 20, PaperFigure.OPTIMUM_N40: 40}.items():
        yield _Subject(
            name=name,
            caption=f"MSRS and the optimum in each drop, N = {n_vehicles}.",
            table=_mean_bits(of(drops, "optimum", n_vehicles), along="drop", series=_OPTIMUM_AND_MSRS),
            x_label="Drop",
        )
    optimum = of(drops, "optimum")
    yield _Subject(
        name=PaperFigure.OPTIMUM_SORTED,
        caption="The same drops, sorted by the optimum.",
        table=_mean_bits(_ranked(optimum, by="msrs_exact_bits"), along="rank", series=_OPTIMUM_AND_MSRS),
        x_label="Drop, sorted",
    )
    losses_pct = {f"{series}_loss_pct": loss_pct(optimum, f"{series}_bits") for series in _MSRS}
    yield _Subject(
        name=PaperFigure.LOSS_RATIO,
        caption=f"MSRS's loss to the optimum. The paper claims under {_CLAIMED_LOSS_PCT}%, the dotted line.",
        table=optimum[["preset", "vehicles", "drop"]].assign(**losses_pct),
        x_label="Drop",
        y_label="Loss to the optimum (%)",
    )
    ranked = _ranked(of(drops, "schemes"), by="msrs_bits")
    yield _Subject(
        name=PaperFigure.THREE_SCHEMES,
        caption="The three schemes at N = 100, sorted by MSRS.",
        table=_mean_bits(ranked, along="rank", series=["noncoop", *_IRRS_AND_MSRS]),
        x_label="Drop, sorted",
    )
    yield _Subject(
        name=PaperFigure.AGAINST_NUMBER,
        caption="Mean service against the number of vehicles.",
        table=_mean_bits(of(drops, "number"), along="vehicles", series=_IRRS_AND_MSRS),
        x_label="Vehicles, N",
    )
    for name, n_vehicles in {PaperFigure.AGAINST_SPEED_N50: 50, PaperFigure.AGAINST_SPEED_N100: 100}.items():
        yield _Subject(
            name=name,
            caption=f"Mean service against speed, N = {n_vehicles}.",
            table=_mean_bits(of(drops, "speed", n_vehicles), along="speed_mps", series=_IRRS_AND_MSRS),
            x_label="Speed (m/s)",
        )


def _scheme(column: str) -> str:
    """The scheme whose results a column holds. Empty for any other column."""
    series = column.removesuffix("_bits").removesuffix("_loss_pct")
    if series == column:
        return ""
    return series.removesuffix("_bisection")


def _ranked(drops: pd.DataFrame, by: str) -> pd.DataFrame:
    ranks = drops.groupby(["preset", "vehicles"])[by].rank(method="first")
    return drops.assign(rank=ranks.astype(int))


def _mean_bits(drops: pd.DataFrame, along: str, series: list[str]) -> pd.DataFrame:
    """A row for each preset, number of vehicles and value of `along`, with a column for each series."""
    keys = list(dict.fromkeys(["preset", "vehicles", along]))
    means = drops.groupby(keys)[[f"{name}_bits" for name in series]].mean()
    return means.round().astype("int64").reset_index()


def _draw(table: pd.DataFrame, looks: Looks, x_label: str, y_label: str) -> Figure:
    """A panel for each preset and, unless that is along x, for each number of vehicles."""
    series = [column for column in table.columns if _scheme(column)]
    along = table.columns.drop(series)[-1]
    rows_by_title = {}
    for preset, title in _PRESET_TITLES.items():
        rows = table[table["preset"] == preset]
        if along == "vehicles":
            rows_by_title[title] = rows
        else:
            for n_vehicles in sorted(set(table["vehicles"])):
                rows_by_title[f"{title}, N = {n_vehicles}"] = rows[rows["vehicles"] == n_vehicles]

    looks = {name: looks[name] for name in map(_scheme, series)}
    keys = keys_of(looks) | filled_and_hollow(looks, "full search", "bisection", has_lines=along != "drop")
    figure, all_axes = panels(len(rows_by_title), keys, height=0.2 + 0.55 * len(rows_by_title), share_y=False)
    for axes, (title, rows) in zip(all_axes, rows_by_title.items(), strict=True):
        _draw_panel(axes, rows, along, series, looks)
        set_panel_title(axes, title, size="small")
    all_axes[-1].set_xlabel(x_label)
    all_axes[-1].locator_params(axis="x", integer=True)
    figure.supylabel(y_label)
    return figure


def _draw_panel(axes: Axes, rows: pd.DataFrame, along: str, series: list[str], looks: Looks) -> None:
    mark_every = len(rows) // _MARKERS_ON_A_CURVE + 1 if along == "rank" else 1
    for rank, column in enumerate(series):
        first_mark = rank * mark_every // len(series)
        style: dict[str, Any] = {"ms": 4, "mew": 0.5, "lw": 0.7, "ls": "-", "markevery": (first_mark, mark_every)}
        if "bisection" in column:
            style |= {"mfc": "none", "ls": "--"}
        if along == "drop":  # Drops have no order, so no line joins them.
            style["ls"] = "none"
            if len(rows) > _MOST_LARGE_MARKERS:
                style["ms"] = 2.5
        values = rows[column] / 1e9 if column.endswith("_bits") else rows[column]
        axes.plot(rows[along], values, **looks[_scheme(column)].line(**style))
    if series[0].endswith("_loss_pct"):
        axes.axhline(_CLAIMED_LOSS_PCT, color="black", ls=":", lw=0.8)
