"""The paper's eight result figures, each for both presets."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from cosim.report.figures.chart import Chart, filled_and_hollow, keys_of, panels
from cosim.report.figures.looks import Looks
from cosim.studies.paper.claims import loss_pct, of

SCHEMES = ("noncoop", "irrs", "msrs", "msrs_exact")
_SERVICE = "Mobile service (Gbit)"
_PANELS = {"fitted": "fitted radio (tuned to the paper's gains)", "nominal": "nominal radio (the paper's powers)"}
_BOTH = ["irrs", "irrs_bisection", "msrs", "msrs_bisection"]


def charts(drops: pd.DataFrame, looks: Looks) -> Iterator[Chart]:
    def chart(name: str, caption: str, table: pd.DataFrame, x_label: str, y_label: str = _SERVICE) -> Iterator[Chart]:
        kept = table[[column for column in table if _scheme(column) not in set(SCHEMES) - looks.keys()]]
        if any(map(_scheme, kept.columns)):
            yield Chart(f"paper_fig{name}", caption, kept, partial(_draw, looks=looks, labels=(x_label, y_label)))

    optimum, against = of(drops, "optimum"), ["msrs_exact", "msrs", "msrs_bisection"]
    for number, n in ((1, 20), (2, 40)):
        table = _table(of(drops, "optimum", n), "drop", against)
        yield from chart(f"{number}_optimum_n{n}", f"MSRS and the optimum in each drop, N = {n}.", table, "Drop")
    table = _table(_ranked(optimum, "msrs_exact_bits"), "rank", against)
    yield from chart("3_optimum_sorted", "The same drops, sorted by the optimum.", table, "Drop, sorted")
    losses = {f"{name}_loss_pct": loss_pct(optimum, f"{name}_bits") for name in against[1:]}
    table = optimum[["preset", "vehicles", "drop"]].assign(**losses)
    caption = "MSRS's loss to the optimum. The paper claims under 3.5%, the dotted line."
    yield from chart("4_loss_ratio", caption, table, "Drop", "Loss to the optimum (%)")
    table = _table(_ranked(of(drops, "schemes"), "msrs_bits"), "rank", ["noncoop", *_BOTH])
    yield from chart("5_three_schemes", "The three schemes at N = 100, sorted by MSRS.", table, "Drop, sorted")
    table = _table(of(drops, "number"), "vehicles", _BOTH)
    yield from chart("6_against_number", "Mean service against the number of vehicles.", table, "Vehicles, N")
    for number, n in ((7, 50), (8, 100)):
        table = _table(of(drops, "speed", n), "speed_mps", _BOTH)
        yield from chart(f"{number}_against_speed_n{n}", f"Mean service against speed, N = {n}.", table, "Speed (m/s)")


def _scheme(column: object) -> str:
    """Empty for a column that is no scheme's."""
    scheme = str(column).removesuffix("_bits").removesuffix("_loss_pct")
    return "" if scheme == column else scheme.removesuffix("_bisection")


def _ranked(drops: pd.DataFrame, by: str) -> pd.DataFrame:
    return drops.assign(rank=drops.groupby(["preset", "vehicles"])[by].rank(method="first").astype(int))


def _table(drops: pd.DataFrame, along: str, schemes: list[str]) -> pd.DataFrame:
    keys = list(dict.fromkeys(["preset", "vehicles", along]))
    return drops.groupby(keys)[[f"{name}_bits" for name in schemes]].mean().round().astype("int64").reset_index()


def _draw(table: pd.DataFrame, looks: Looks, labels: tuple[str, str]) -> Figure:
    series = [column for column in table.columns if _scheme(column)]
    along = table.columns[-len(series) - 1]
    sizes = [None] if along == "vehicles" else sorted(set(table["vehicles"]))
    parts = [(preset, n) for preset in _PANELS for n in sizes]
    looks = {name: looks[name] for name in map(_scheme, series)}
    keys = keys_of(looks) | filled_and_hollow(looks, "full search", "bisection", has_lines=along != "drop")
    figure, rows = panels(len(parts), keys, height=0.2 + 0.55 * len(parts), share_y=False)
    for axes, (preset, n) in zip(rows, parts, strict=True):
        own = table[(table["preset"] == preset) & ((table["vehicles"] == n) if n else True)]
        for rank, column in enumerate(series):
            every = len(own) // 10 + 1 if along == "rank" else 1
            style: dict[str, Any] = {"ms": 2.5 if len(own) > 30 and along == "drop" else 4, "mew": 0.5, "lw": 0.7}
            style |= {"markevery": (rank * every // len(series), every)}
            is_bisection = "bisection" in column
            axes.plot(
                own[along],
                own[column] / (1e9 if column.endswith("_bits") else 1),
                **looks[_scheme(column)].line(**style, **({"mfc": "none"} if is_bisection else {})),
                ls="none" if along == "drop" else "--" if is_bisection else "-",
            )
        if series[0].endswith("_loss_pct"):
            axes.axhline(3.5, color="black", ls=":", lw=0.8)
        axes.set_title(_PANELS[preset] + (f", N = {n}" if n else ""), loc="left", pad=2, y=1, size="small")
    rows[-1].set_xlabel(labels[0])
    rows[-1].locator_params(axis="x", integer=True)
    figure.supylabel(labels[1])
    return figure
