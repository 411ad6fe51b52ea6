"""What an import says of its work."""

import pandas as pd

from cosim.importing.amount import Times
from cosim.importing.driving_side import DrivingSide
from cosim.importing.fitting import GOOD_GEH, GOOD_SHARE
from cosim.importing.matching import REACH_M, Match
from cosim.importing.radio import COUNTRY_PRESET, TOWN_KMH, TOWN_PRESET
from cosim.importing.streets import Streets

# Less of a line or its route than this is not worth a warning.
_NOTED_M = 10
# So many times the default traffic is likely to jam.
_JAMS_AT_TIMES_DEFAULT = 2.5


def map_note(streets: Streets, n_buildings: int, side: DrivingSide) -> str:
    """The size of the map, and its side of driving."""
    lane_km = (streets.length_m * streets.n_lanes).sum() / 1000
    buildings = f"{n_buildings:,} outlines of buildings" if n_buildings else "no buildings"
    return f"The map has {lane_km:,.1f} km of lanes and {buildings}. Traffic drives on the {side.side}, {side.reason}."


def radio_note(preset: str) -> str:
    """Which radio the scenario has, and why."""
    if preset == COUNTRY_PRESET:
        choice = f"Most roads allow over {TOWN_KMH} km/h, so the radio is that of open country."
        return f'{choice} For a town, set radio.preset = "{TOWN_PRESET}".'
    choice = f"Most roads allow at most {TOWN_KMH} km/h, so the radio is that of a town."
    return f'{choice} For open country, set radio.preset = "{COUNTRY_PRESET}".'


def traffic_note(vehicles_per_hour: float, has_counts: bool, times: Times) -> str:
    """How much traffic there is, and when the scenario runs."""
    kind = "trips that are fitted to the counts" if has_counts else "random trips"
    amount = f"{vehicles_per_hour:,.0f} vehicles an hour make {kind}. " if vehicles_per_hour else ""
    return f"{amount}The scenario starts at {times.start_s:,} s, with full roads, and lasts {times.duration_s:,} s."


def jam_warnings(vehicles_per_hour: float, default_per_hour: float) -> list[str]:
    """A warning, if the user's traffic is far more than the default."""
    if vehicles_per_hour < _JAMS_AT_TIMES_DEFAULT * default_per_hour:
        return []
    return [f"The roads may jam: the default for this map is {default_per_hour:,.0f} vehicles an hour."]


def line_note(name: str, match: Match, every_s: float) -> str:
    """How long a line is, and how often it runs."""
    return f"A vehicle of the type {name} drives its line of {match.length_m / 1000:,.1f} km every {every_s:g} s."


def line_warnings(name: str, match: Match) -> list[str]:
    """A warning, if the route and its line part."""
    parts = []
    if match.missed_m >= _NOTED_M:
        parts.append(f"{match.missed_m:,.0f} m of the line are not driven")
    if match.away_m >= _NOTED_M:
        parts.append(f"its vehicles are over {REACH_M:g} m from it for {match.away_m:,.0f} m")
    if not parts:
        return []
    return [f"The roads for cars do not follow the line {name} everywhere: {', and '.join(parts)}."]


def fit_note(fit: pd.DataFrame) -> str:
    """How many counts a SUMO run met."""
    is_good = fit["geh"] < GOOD_GEH
    met = f"{is_good.sum()} of {len(fit)} counts ({is_good.mean():.0%})"
    return f"In an hour of SUMO, {met} have a GEH under {GOOD_GEH}."


def fit_warnings(fit: pd.DataFrame) -> list[str]:
    """A warning, if traffic engineers would not accept the fit."""
    if (fit["geh"] < GOOD_GEH).mean() >= GOOD_SHARE:
        return []
    return [
        f"The traffic does not meet the counts: {GOOD_SHARE:.0%} should have a GEH under {GOOD_GEH}. "
        "They may contradict each other, or be more than the map's junctions let through."
    ]
