"""The paper's eight result figures, each for both presets side by side, with its data."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.paper.claims import loss_pct, of
from cosim.report.figures.style import GREY, PAGE_IN, Drawn, Look, legend, looks

_SERVICE = "Mobile service (Gbit)"
_PANELS = {
    "fitted": "fitted (tuned to the paper's two headline gains)",
    "nominal": "nominal (the paper's powers)",
}
_BOTH = ["irrs", "irrs_bisection", "msrs", "msrs_bisection"]


def draw(drops: pd.DataFrame) -> Iterator[tuple[Drawn, pd.DataFrame]]:
    """Each figure, and the table of what it shows."""
    optimum, against = of(drops, "optimum"), ["msrs_exact", "msrs", "msrs_bisection"]
    for number, n in ((1, 20), (2, 40)):
        data = _table(of(drops, "optimum", n), "drop", against)
        yield _drawn(f"{number}_optimum_n{n}", f"MSRS and the optimum in each drop, N = {n}.", data, "Drop", _SERVICE)
    data = _table(_ranked(optimum, "msrs_exact_bits"), "rank", against)
    yield _drawn("3_optimum_sorted", "The same drops, sorted by the optimum.", data, "Drop, sorted", _SERVICE)
    losses = {f"{name}_loss_pct": loss_pct(optimum, f"{name}_bits") for name in against[1:]}
    data = optimum[["preset", "vehicles", "drop"]].assign(**losses)
    caption = "MSRS's loss to the optimum. The paper claims under 3.5%, the dotted line."
    yield _drawn("4_loss_ratio", caption, data, "Drop", "Loss (%)", limit=3.5)
    data = _table(_ranked(of(drops, "schemes"), "msrs_bits"), "rank", ["noncoop", *_BOTH])
    yield _drawn("5_three_schemes", "The three schemes at N = 100, sorted by MSRS.", data, "Drop, sorted", _SERVICE)
    data = _table(of(drops, "number"), "vehicles", _BOTH)
    yield _drawn("6_against_number", "Mean service against the number of vehicles.", data, "Vehicles, N", _SERVICE)
    for number, n in ((7, 50), (8, 100)):
        data = _table(of(drops, "speed", n), "speed_mps", _BOTH)
        yield _drawn(
            f"{number}_against_speed_n{n}",
            f"Mean service against speed, N = {n}.",
            data,
            "Speed (m/s)",
            _SERVICE,
        )


def _ranked(drops: pd.DataFrame, by: str) -> pd.DataFrame:
    return drops.assign(rank=drops.groupby(["preset", "vehicles"])[by].rank(method="first").astype(int))


def _table(drops: pd.DataFrame, along: str, schemes: list[str]) -> pd.DataFrame:
    keys = list(dict.fromkeys(["preset", "vehicles", along]))
    return drops.groupby(keys)[[f"{name}_bits" for name in schemes]].mean().round().astype("int64").reset_index()


def _drawn(
    name: str, caption: str, data: pd.DataFrame, x_label: str, y_label: str, limit: float | None = None
) -> tuple[Drawn, pd.DataFrame]:
    series = [column for column in data.columns if column.endswith(("_bits", "_loss_pct"))]
    along = data.columns[-len(series) - 1]
    sizes = [None] if along == "vehicles" else sorted(set(data["vehicles"]))
    schemes = {
        column: column.removesuffix("_bits").removesuffix("_loss_pct").removesuffix("_bisection") for column in series
    }
    styles: dict[str, Look] = looks(schemes.values())
    figure = Figure(figsize=(PAGE_IN, 0.9 + 1.9 * len(sizes)))
    for row, n in zip(figure.subplots(len(sizes), 2, squeeze=False), sizes, strict=True):
        for axes, (preset, title) in zip(row, _PANELS.items(), strict=True):
            rows = data[(data["preset"] == preset) & ((data["vehicles"] == n) if n else True)]
            for column, scheme in schemes.items():
                hollow, look = "bisection" in column, styles[scheme]
                axes.plot(
                    rows[along],
                    rows[column] / (1e9 if column.endswith("_bits") else 1),
                    color=look.color,
                    marker=look.marker,
                    mfc="none" if hollow else look.color,
                    mew=0.5,
                    ms=2.5 if len(rows) > 30 else 4,
                    ls="none" if along == "drop" else "--" if hollow else "-",
                    lw=0.7,
                    markevery=len(rows) // 20 + 1 if along == "rank" else 1,
                )
            if limit:
                axes.axhline(limit, color="black", ls=":", lw=0.8)
            axes.set(xlabel=x_label, ylabel=y_label, title=f"{preset}, N = {n}" if len(sizes) > 1 else title)
    bisection = Line2D([], [], color=GREY, marker="o", mfc="none", ls="--", label="with the paper's bisection")
    legend(figure, styles, columns=4, more=[bisection])
    return Drawn(f"paper_fig{name}", caption, figure), data
