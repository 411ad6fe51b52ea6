"""The figures of a sweep: one column wide, with 95% intervals, and readable in greyscale."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.report.figures.style import COLUMN_IN, GREY, Drawn, Look, legend, looks, predicted_and_realized, short
from cosim.results.report_files import MOST_GROUPS
from cosim.sweeps.load import Study

_DENSITY = "traffic.density_veh_per_km"
_UNITS = {
    "veh_per_km": "veh/km",
    "mps": "m/s",
    "dbm": "dBm",
    "db": "dB",
    "deg": "degrees",
    "hz": "Hz",
    "s": "s",
    "m": "m",
}
_CURVES = {
    "rate": ("realized_mbps", "predicted_mbps", "Total rate (Mbit/s)", "Predicted and realized total rate"),
    "gain": ("gain_pct", "predicted_gain_pct", "Gain over no relaying (%)", "Predicted and realized gain"),
    "edge": ("edge_mbps", None, "Edge rate, 5th percentile (Mbit/s)", "Edge rate"),
    "fairness": ("jain_index", None, "Jain's index (1 is equal rates)", "Fairness across vehicles"),
}
_DIFFERENCES = {
    "gain_pct": ("difference_gain", "Gain", "points"),
    "edge_mbps": ("difference_edge", "Edge rate", "Mbit/s"),
}


def axes_of(study: Study) -> tuple[str, list[str]]:
    """The key along x, which is the density or else the one with the most values, and the other keys that vary."""
    counts = {key: study.summary[key].nunique() for key in (*study.info["varied"], "scenario")}
    along = max(counts, key=lambda key: (counts[key] > 1, key == _DENSITY, counts[key]))
    return along, [key for key, count in counts.items() if key != along and count > 1]


def draw(study: Study) -> Iterator[Drawn]:
    if study.summary.empty:
        return
    along, others = axes_of(study)
    styles = looks(study.summary["scheduler"])
    groups = study.summary[others].drop_duplicates().to_dict("records") if others else [{}]
    for number, group in enumerate(groups[:MOST_GROUPS], 1):
        suffix, title = (
            str(number) if others else "",
            ", ".join(f"{key} = {value}" for key, value in group.items()),
        )
        means, differences = (_where(table, group) for table in (study.summary, study.differences))
        for name, (realized, predicted, label, caption) in _CURVES.items():
            plot = _Plot(means, along, label, title, styles)
            plot.curves(means, realized, f"{realized}_low", f"{realized}_high")
            if predicted:
                plot.curves(means, predicted, f"{predicted}_low", f"{predicted}_high", dashed=True)
            legend(plot.figure, styles, columns=2, more=predicted_and_realized("o") if predicted else ())
            yield Drawn(f"sweep_{name}{suffix}", f"{caption}{title and ', with '}{title}.", plot.figure)
        for metric, (name, what, unit) in _DIFFERENCES.items():
            rows = differences[differences["metric"] == metric]
            if not rows.empty:
                versus = f"{what} minus {short(study.info['compare_to'], 16)}'s"
                plot = _Plot(means, along, f"{versus} ({unit})", title, styles)
                plot.curves(rows, "mean", "low", "high")
                plot.axes.axhline(0, color=GREY, lw=0.6)
                legend(
                    plot.figure,
                    {key: look for key, look in styles.items() if key in set(rows["scheduler"])},
                    columns=2,
                )
                yield Drawn(
                    f"sweep_{name}{suffix}",
                    f"{versus}, paired by seed{title and ', with '}{title}.",
                    plot.figure,
                )


def _where(table: pd.DataFrame, group: dict[Any, Any]) -> pd.DataFrame:
    for key, value in group.items():
        table = table[table[key] == value]
    return table


def _axis_label(key: str) -> str:
    if key == _DENSITY:
        return "Density (veh/km)"
    unit = next((unit for ending, unit in _UNITS.items() if key.endswith(f"_{ending}")), None)
    return f"{key} ({unit})" if unit else key


class _Plot:
    """Numbers along x are joined by lines. Other values stand side by side, unjoined."""

    def __init__(self, means: pd.DataFrame, along: str, y_label: str, title: str, styles: dict[str, Look]) -> None:
        self.figure = Figure(figsize=(COLUMN_IN, 2.7 + 0.16 * ((len(styles) + 3) // 2)))
        self.axes: Axes = self.figure.subplots()
        self.axes.set(xlabel=_axis_label(along), ylabel=y_label, title=short(title, 55))
        self._along, self._styles = along, styles
        values = list(dict.fromkeys(means[along]))
        self._places = {value: place for place, value in enumerate(values)}
        self._numeric = means[along].dtype.kind in "if" and len(values) > 1
        if not self._numeric:
            labels = [
                short(PurePath(value).name if along in ("scenario", "traffic.file") else value, 20) for value in values
            ]
            crowded = len(labels) * max(map(len, labels)) > 45
            self.axes.set_xticks(
                range(len(values)), labels, rotation=25 if crowded else 0, ha="right" if crowded else "center"
            )
            self.axes.set_xlim(-0.5, len(values) - 0.5)
            self.axes.grid(False, axis="x")

    def curves(self, table: pd.DataFrame, mean: str, low: str, high: str, dashed: bool = False) -> None:
        for rank, (name, look) in enumerate(self._styles.items()):
            rows = table[table["scheduler"] == name]
            if self._numeric:
                rows = rows.sort_values(self._along)
                x = rows[self._along].to_numpy(dtype=float)
            else:
                x = rows[self._along].map(self._places).to_numpy(dtype=float)
                x = x + 0.7 * ((rank + 0.5 - 0.3 * dashed) / len(self._styles) - 0.5)
            y, below, above = (rows[column].to_numpy(dtype=float) for column in (mean, low, high))
            self.axes.errorbar(
                x,
                y,
                np.abs([y - below, above - y]),
                color=look.color,
                marker=look.marker,
                mfc="white" if dashed else look.color,
                mew=0.7,
                ls="none" if not self._numeric else "--" if dashed else "-",
                lw=0.7 if dashed else 1.1,
                elinewidth=0.7,
                capsize=2,
                zorder=2 if dashed else 3,
            )
