"""The paper's claims, each with the rule that decides it from the drops."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.results.columns import Row

COLUMNS = ("claim", "preset", "search", "paper", "value", "verdict", "rule", "meets_rule")
PRESETS = ("fitted", "nominal")
SEARCHES = ("all", "bisection")
# "About" a figure means within this fraction of it, and a trend needs this rank correlation.
_ABOUT, _TREND = 0.2, 0.8

Measure = Callable[[pd.DataFrame], tuple[float, bool]]


class Claim(NamedTuple):
    text: str
    paper: float | str
    rule: str
    measure: Measure
    tuned: bool = False


def with_search(drops: pd.DataFrame, search: str) -> pd.DataFrame:
    """The drops, with `msrs_bits` and `irrs_bits` from the given search."""
    if search == "all":
        return drops
    return drops.assign(msrs_bits=drops["msrs_bisection_bits"], irrs_bits=drops["irrs_bisection_bits"])


def of(drops: pd.DataFrame, experiment: str, vehicles: int | None = None) -> pd.DataFrame:
    rows = drops[drops["experiment"] == experiment]
    return rows if vehicles is None else rows[rows["vehicles"] == vehicles]


def loss_pct(drops: pd.DataFrame, column: str = "msrs_bits") -> "pd.Series[float]":
    """Paper, the performance loss ratio."""
    return 100 * (1 - drops[column] / drops["msrs_exact_bits"])


def _means(drops: pd.DataFrame, by: str) -> pd.DataFrame:
    return drops.groupby(by)[["msrs_bits", "irrs_bits"]].mean()


def _trend(curve: "pd.Series[float]") -> float:
    return float(np.corrcoef(np.arange(len(curve)), curve.rank())[0, 1])


def _worst_loss(vehicles: int, drops: pd.DataFrame) -> tuple[float, bool]:
    worst = float(loss_pct(of(drops, "optimum", vehicles)).max())
    return worst, worst < 3.5


def _lead(baseline: str, paper_pct: float, drops: pd.DataFrame) -> tuple[float, bool]:
    rows = of(drops, "schemes")
    lead_pct = float(100 * (rows["msrs_bits"].sum() / rows[f"{baseline}_bits"].sum() - 1))
    return lead_pct, abs(lead_pct / paper_pct - 1) <= _ABOUT


def _moves_with_number(scheme: str, sign: int, drops: pd.DataFrame) -> tuple[float, bool]:
    trend = _trend(_means(of(drops, "number"), "vehicles")[f"{scheme}_bits"])
    return trend, sign * trend >= _TREND


def _rise_slows(drops: pd.DataFrame) -> tuple[float, bool]:
    curve = _means(of(drops, "number"), "vehicles")["msrs_bits"]
    early, late = (
        np.polyfit(half.index.to_numpy(), half.to_numpy(), 1)[0] for half in (curve.iloc[:5], curve.iloc[5:])
    )
    return float(late / early), bool(_trend(curve) >= _TREND and late < early)


def _by_speed(drops: pd.DataFrame, vehicles: int) -> pd.DataFrame:
    means = _means(of(drops, "speed", vehicles), "speed_mps")
    return means.assign(lead_pct=100 * (means["msrs_bits"] / means["irrs_bits"] - 1))


def _both_fall(vehicles: int, drops: pd.DataFrame) -> tuple[float, bool]:
    weaker = max(_trend(_by_speed(drops, vehicles)[column]) for column in ("msrs_bits", "irrs_bits"))
    return weaker, weaker <= -_TREND


def _falls_more_slowly(vehicles: int, drops: pd.DataFrame) -> tuple[float, bool]:
    means = _by_speed(drops, vehicles)
    fall = means.iloc[0] - means.iloc[-1]
    return float(fall["msrs_bits"] / fall["irrs_bits"]), bool(0 < fall["irrs_bits"] > fall["msrs_bits"])


def _lead_peaks(vehicles: int, drops: pd.DataFrame) -> tuple[float, bool]:
    peak_mps = float(_by_speed(drops, vehicles)["lead_pct"].sort_values().index[-1])
    return peak_mps, 10 <= peak_mps <= 38


def _always_ahead(vehicles: int, drops: pd.DataFrame) -> tuple[float, bool]:
    least_pct = float(_by_speed(drops, vehicles)["lead_pct"].min())
    return least_pct, least_pct > 0


def _claims() -> Iterator[Claim]:
    for n in (20, 40):
        rule = "the worst drop's loss, in %, is under 3.5"
        yield Claim(f"MSRS loses under 3.5% to the optimum, N = {n}", 3.5, rule, partial(_worst_loss, n))
    for baseline, name, paper_pct in (("noncoop", "no relaying", 15.0), ("irrs", "IRRS", 3.63)):
        rule = "the lead in summed bits, in %, is within a fifth of the paper's"
        text = f"MSRS delivers {paper_pct:g}% more than {name}, N = 100"
        yield Claim(text, paper_pct, rule, partial(_lead, baseline, paper_pct), tuned=True)
    rule = f"the mean's rank correlation with N is at least {_TREND}"
    yield Claim("MSRS's total rises with N", "rises", rule, partial(_moves_with_number, "msrs", 1))
    rule = "it rises, and its slope over N = 120 to 200, as a fraction of that over 20 to 100, is under 1"
    yield Claim("MSRS's rise with N slows down", "slows", rule, _rise_slows)
    rule = f"the mean's rank correlation with N is at most -{_TREND}"
    yield Claim("IRRS's total falls with N", "falls", rule, partial(_moves_with_number, "irrs", -1))
    for n in (50, 100):
        rule = f"the weaker of the two rank correlations with speed is at most -{_TREND}"
        yield Claim(f"Both totals fall with speed, N = {n}", "both fall", rule, partial(_both_fall, n))
        rule = "MSRS's fall from 4 to 44 m/s, as a fraction of IRRS's, is under 1"
        yield Claim(f"MSRS falls more slowly than IRRS, N = {n}", "more slowly", rule, partial(_falls_more_slowly, n))
        rule = "the speed of the largest lead, in m/s, is from 10 to 38"
        yield Claim(f"MSRS's lead over IRRS peaks at 10 to 38 m/s, N = {n}", "10 to 38", rule, partial(_lead_peaks, n))
        rule = "the least mean lead, in %, is above 0"
        yield Claim(f"MSRS beats IRRS at every speed, N = {n}", "always", rule, partial(_always_ahead, n))


def few_drops_warnings(drops: int | None) -> list[str]:
    return [
        f"This study used {drops} drop{'s' * (drops != 1)} a point, where the paper used 200 to 1,000. A rule about "
        "the worst drop is easier to pass with few drops, and means and trends are less certain."
    ] * (drops is not None and drops < 1000)


def judge(drops: pd.DataFrame) -> list[Row]:
    """The rows of `claims.csv`."""
    drops = drops.astype({name: float for name in drops.columns if name.endswith("_bits")})
    rows = []
    for claim in _claims():
        for preset in PRESETS:
            for search in SEARCHES:
                value, holds = claim.measure(with_search(drops[drops["preset"] == preset], search))
                verdict = "reproduced" if holds else "not reproduced"
                if claim.tuned and preset == "fitted":
                    verdict = "calibrated" if holds else "missed, though tuned"
                values = (claim.text, preset, search, claim.paper, round(value, 3), verdict, claim.rule, holds)
                rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows
