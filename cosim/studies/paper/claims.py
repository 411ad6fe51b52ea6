"""The paper's claims, each with the rule that decides it from the drops.

The functions here take rows of `drops.csv`, which has a row for each drop and preset, with every scheme's bits.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.results.columns import Row

COLUMNS = ("claim", "preset", "search", "paper", "value", "verdict", "rule", "meets_rule")
PRESETS = ("fitted", "nominal")
SEARCHES = ("all", "bisection")
"""How MSRS and IRRS look for their number of pairs."""

# The paper's own figures.
_WORST_LOSS_PCT = 3.5
_LEAD_OVER_NONCOOP_PCT = 15.0
_LEAD_OVER_IRRS_PCT = 3.63
_PEAK_FROM_MPS = 10
_PEAK_TO_MPS = 38
_MOST_DROPS = 1000
# "About" a figure means within this fraction of it.
_ABOUT = 0.2
# A trend needs this rank correlation.
_TREND = 0.8


class Finding(NamedTuple):
    """The value that a claim's rule speaks of, and whether it meets the rule."""

    value: float
    holds: bool


class Claim(NamedTuple):
    """One statement of the paper."""

    text: str
    paper: float | str
    """What the paper gives."""
    rule: str
    measure: Callable[[pd.DataFrame], Finding]
    """From the drops of one preset."""
    tuned: bool = False
    """Whether the preset `fitted` was tuned to make it true."""


def judge(drops: pd.DataFrame) -> list[Row]:
    """The rows of `claims.csv`: a verdict on each claim, under each preset and search."""
    drops = drops.astype({name: float for name in drops.columns if name.endswith("_bits")})
    rows = []
    for claim in _claims():
        for preset in PRESETS:
            for search in SEARCHES:
                finding = claim.measure(with_search(drops[drops["preset"] == preset], search))
                row = {
                    "claim": claim.text,
                    "preset": preset,
                    "search": search,
                    "paper": claim.paper,
                    "value": round(finding.value, 3),
                    "verdict": _verdict(finding.holds, was_tuned=claim.tuned and preset == "fitted"),
                    "rule": claim.rule,
                    "meets_rule": finding.holds,
                }
                rows.append(row)
    return rows


def few_drops_warnings(drops: int | None) -> list[str]:
    """A warning if a study had fewer drops for each point than the paper. None stands for the paper's numbers."""
    if drops is None or drops >= _MOST_DROPS:
        return []
    count = "1 drop" if drops == 1 else f"{drops} drops"
    return [
        f"This study used {count} a point, where the paper used 200 to 1,000. A rule about "
        "the worst drop is easier to pass with few drops, and means and trends are less certain."
    ]


def with_search(drops: pd.DataFrame, search: str) -> pd.DataFrame:
    """The drops, with `msrs_bits` and `irrs_bits` from the given one of the `SEARCHES`."""
    if search == "all":
        return drops
    return drops.assign(msrs_bits=drops["msrs_bisection_bits"], irrs_bits=drops["irrs_bisection_bits"])


def of(drops: pd.DataFrame, experiment: str, vehicles: int | None = None) -> pd.DataFrame:
    """The drops of one experiment, and if it is given, of one number of vehicles."""
    rows = drops[drops["experiment"] == experiment]
    return rows if vehicles is None else rows[rows["vehicles"] == vehicles]


def loss_pct(drops: pd.DataFrame, column: str = "msrs_bits") -> "pd.Series[float]":
    """The paper's performance loss ratio: how far the bits in `column` fall short of the optimum's, in each drop."""
    return 100 * (1 - drops[column] / drops["msrs_exact_bits"])


def _verdict(holds: bool, was_tuned: bool) -> str:
    if was_tuned:
        return "calibrated" if holds else "missed, though tuned"
    return "reproduced" if holds else "not reproduced"


def _claims() -> Iterator[Claim]:
    for vehicles in (20, 40):
        yield Claim(
            text=f"MSRS loses under {_WORST_LOSS_PCT}% to the optimum, N = {vehicles}",
            paper=_WORST_LOSS_PCT,
            rule=f"the worst drop's loss, in %, is under {_WORST_LOSS_PCT}",
            measure=partial(_worst_loss, vehicles=vehicles),
        )
    yield _claim_of_lead(baseline="noncoop", name="no relaying", paper_pct=_LEAD_OVER_NONCOOP_PCT)
    yield _claim_of_lead(baseline="irrs", name="IRRS", paper_pct=_LEAD_OVER_IRRS_PCT)
    yield from _claims_on_number()
    for vehicles in (50, 100):
        yield from _claims_on_speed(vehicles)


def _claim_of_lead(baseline: str, name: str, paper_pct: float) -> Claim:
    return Claim(
        text=f"MSRS delivers {paper_pct:g}% more than {name}, N = 100",
        paper=paper_pct,
        rule="the lead in summed bits, in %, is within a fifth of the paper's",
        measure=partial(_lead, baseline=baseline, paper_pct=paper_pct),
        tuned=True,
    )


def _claims_on_number() -> Iterator[Claim]:
    yield Claim(
        text="MSRS's total rises with N",
        paper="rises",
        rule=f"the mean's rank correlation with N is at least {_TREND}",
        measure=_msrs_rises,
    )
    yield Claim(
        text="MSRS's rise with N slows down",
        paper="slows",
        rule="it rises, and its slope over N = 120 to 200, as a fraction of that over 20 to 100, is under 1",
        measure=_rise_slows,
    )
    yield Claim(
        text="IRRS's total falls with N",
        paper="falls",
        rule=f"the mean's rank correlation with N is at most -{_TREND}",
        measure=_irrs_falls,
    )


def _claims_on_speed(vehicles: int) -> Iterator[Claim]:
    peak = f"{_PEAK_FROM_MPS} to {_PEAK_TO_MPS}"
    yield Claim(
        text=f"Both totals fall with speed, N = {vehicles}",
        paper="both fall",
        rule=f"the weaker of the two rank correlations with speed is at most -{_TREND}",
        measure=partial(_both_fall, vehicles=vehicles),
    )
    yield Claim(
        text=f"MSRS falls more slowly than IRRS, N = {vehicles}",
        paper="more slowly",
        rule="MSRS's fall from 4 to 44 m/s, as a fraction of IRRS's, is under 1",
        measure=partial(_falls_more_slowly, vehicles=vehicles),
    )
    yield Claim(
        text=f"MSRS's lead over IRRS peaks at {peak} m/s, N = {vehicles}",
        paper=peak,
        rule=f"the speed of the largest lead, in m/s, is from {peak}",
        measure=partial(_lead_peaks, vehicles=vehicles),
    )
    yield Claim(
        text=f"MSRS beats IRRS at every speed, N = {vehicles}",
        paper="always",
        rule="the least mean lead, in %, is above 0",
        measure=partial(_always_ahead, vehicles=vehicles),
    )


def _by_number(drops: pd.DataFrame) -> pd.DataFrame:
    """Both schemes' mean bits, by the number of vehicles."""
    return of(drops, "number").groupby("vehicles")[["msrs_bits", "irrs_bits"]].mean()


def _by_speed(drops: pd.DataFrame, vehicles: int) -> pd.DataFrame:
    """Both schemes' mean bits, and MSRS's lead, by speed."""
    means = of(drops, "speed", vehicles).groupby("speed_mps")[["msrs_bits", "irrs_bits"]].mean()
    return means.assign(lead_pct=100 * (means["msrs_bits"] / means["irrs_bits"] - 1))


def _trend(curve: "pd.Series[float]") -> float:
    """Spearman's rank correlation of the values with their order."""
    return float(np.corrcoef(np.arange(len(curve)), curve.rank())[0, 1])


def _slope(curve: "pd.Series[float]") -> float:
    """Of the straight line that fits best."""
    slope, _ = np.polyfit(curve.index.to_numpy(), curve.to_numpy(), deg=1)
    return float(slope)


def _worst_loss(drops: pd.DataFrame, vehicles: int) -> Finding:
    worst_pct = float(loss_pct(of(drops, "optimum", vehicles)).max())
    return Finding(worst_pct, holds=worst_pct < _WORST_LOSS_PCT)


def _lead(drops: pd.DataFrame, baseline: str, paper_pct: float) -> Finding:
    rows = of(drops, "schemes")
    lead_pct = float(100 * (rows["msrs_bits"].sum() / rows[f"{baseline}_bits"].sum() - 1))
    return Finding(lead_pct, holds=abs(lead_pct / paper_pct - 1) <= _ABOUT)


def _msrs_rises(drops: pd.DataFrame) -> Finding:
    trend = _trend(_by_number(drops)["msrs_bits"])
    return Finding(trend, holds=trend >= _TREND)


def _irrs_falls(drops: pd.DataFrame) -> Finding:
    trend = _trend(_by_number(drops)["irrs_bits"])
    return Finding(trend, holds=trend <= -_TREND)


def _rise_slows(drops: pd.DataFrame) -> Finding:
    curve = _by_number(drops)["msrs_bits"]
    half = len(curve) // 2
    early_slope = _slope(curve.iloc[:half])
    late_slope = _slope(curve.iloc[half:])
    ratio = float(np.divide(late_slope, early_slope))
    return Finding(ratio, holds=_trend(curve) >= _TREND and late_slope < early_slope)


def _both_fall(drops: pd.DataFrame, vehicles: int) -> Finding:
    means = _by_speed(drops, vehicles)
    weaker = max(_trend(means["msrs_bits"]), _trend(means["irrs_bits"]))
    return Finding(weaker, holds=weaker <= -_TREND)


def _falls_more_slowly(drops: pd.DataFrame, vehicles: int) -> Finding:
    means = _by_speed(drops, vehicles)
    fall = means.iloc[0] - means.iloc[-1]
    holds = fall["irrs_bits"] > 0 and fall["msrs_bits"] < fall["irrs_bits"]
    return Finding(float(fall["msrs_bits"] / fall["irrs_bits"]), holds=bool(holds))


def _lead_peaks(drops: pd.DataFrame, vehicles: int) -> Finding:
    lead_pct = _by_speed(drops, vehicles)["lead_pct"]
    peak_mps = float(lead_pct.sort_values().index[-1])
    return Finding(peak_mps, holds=_PEAK_FROM_MPS <= peak_mps <= _PEAK_TO_MPS)


def _always_ahead(drops: pd.DataFrame, vehicles: int) -> Finding:
    least_pct = float(_by_speed(drops, vehicles)["lead_pct"].min())
    return Finding(least_pct, holds=least_pct > 0)
