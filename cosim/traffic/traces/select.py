"""Keeps the rows that are vehicles' own samples, sorted by vehicle and time. A note says what was left out."""

import re

import numpy as np
import pandas as pd

from cosim.traffic.source import TRUCK_WORDS
from cosim.traffic.traces.held_fixes import surplus_fixes
from cosim.traffic.traces.table import MAX_COORDINATE_M, Table
from scheduler.arrays import Flags

_PERSON = re.compile(
    r"(?i)(?<![a-z])(pedestrians?|persons?|people|peds?|pedtype|walkers?|adults?|child|animals?)(?![a-z])"
)
_BICYCLE = re.compile(r"(?i)(?<![a-z])(bicycles?|bikes?|cyclists?|bicyclists?)(?![a-z])")
_MOTORIZED = re.compile(rf"{TRUCK_WORDS}|motor|car\b|veh|taxi|pkw|lkw")
# What loggers write as both coordinates while they have no position.
_NO_FIX = (0, -1, 999, -999, 9999, -9999, 99999, -99999)
# A place this near to the other rows is a real one, whatever its digits.
_NEAR_M = 500.0
# A fixed object's samples lie this close together, and a pedestrian stays below this speed.
_FIXED_M, _WALKING_MPS = 3.0, 2.5
# More clashing rows than this share are no accident of logging.
_MOST_CLASHES = 0.1


def select_samples(table: Table) -> None:
    _keep_vehicles(table)
    _drop_rows_with_no_position(table)
    if table.rows.empty:
        raise table.error("there are no rows with a vehicle in it.")
    if table.convention.like_ngsim:
        _separate_reused_ids(table)
    table.rows = table.rows.take(np.lexsort((table.numbers("time"), table.vehicle)))
    _drop_surplus_fixes(table)
    _drop_repeated_times(table)


def _keep_vehicles(table: Table) -> None:
    rows, from_sumo = table.rows, table.convention.from_sumo
    left_out = np.zeros(len(rows), dtype=bool)
    if "kind" in rows:  # SUMO's bicycles are vehicles, as they are in a live run.
        kinds = [kind for kind in rows["kind"].cat.categories if not _MOTORIZED.search(kind)]
        kinds = [kind for kind in kinds if _PERSON.search(kind) or (_BICYCLE.search(kind) and not from_sumo)]
        left_out |= rows["kind"].isin(kinds).to_numpy()
    if _has_lanes(table):  # SUMO's persons are on an edge, or in a vehicle, but on no lane.
        is_parked = rows["kind"].isin(rows["kind"][rows["lane"] != ""]) if "kind" in rows else False
        left_out = ((rows["lane"] == "") & ~is_parked).to_numpy()
    elif from_sumo and table.columns["id"].name.lower().startswith("person"):  # The first row is then a person's.
        if "kind" not in rows:
            raise table.error("it has persons, and no vehicles that can be told from them. Write the FCD as XML.")
        left_out |= (rows["kind"] == rows["kind"].iloc[0]).to_numpy()
    _leave_out(table, left_out)


def _has_lanes(table: Table) -> bool:
    return table.convention.from_sumo and "lane" in table.rows and bool((table.rows["lane"] != "").any())


def keep_what_drives(table: Table, metres_per_unit: float) -> None:
    """Whatever its name, a type is no vehicle if it never moves, or in SUMO's tables if it only ever walks."""
    rows, from_sumo = table.rows, table.convention.from_sumo
    if table.stream or table.convention.is_ns2 or _has_lanes(table) or not (from_sumo or "kind" in rows):
        return
    tracks = rows.groupby("id", observed=True)
    spread_m = np.hypot(*(tracks[["x", "y"]].max() - tracks[["x", "y"]].min()).T.to_numpy()) * metres_per_unit
    is_odd = pd.Series(spread_m < _FIXED_M, tracks.size().index)
    if from_sumo:
        is_odd = ~is_odd & (tracks["speed"].max() < _WALKING_MPS if "speed" in rows else False)
    kind = "kind" if "kind" in rows else "id"
    share = is_odd.groupby(tracks[kind].first().to_numpy()).mean()
    odd = [name for name in share.index[share > (0.5 if from_sumo else 0.99)] if not _MOTORIZED.search(name)]
    odd = [name for name in odd if from_sumo or re.search(r"[^\W\d]", name)]  # A bare number may stand for buses.
    _leave_out(table, rows[kind].isin(odd if len(odd) < len(share) else []).to_numpy())


def _leave_out(table: Table, left_out: Flags) -> None:
    if left_out.any():
        rows = table.rows
        what = ", ".join(sorted(set(rows["kind"][left_out]))[:5]) if "kind" in rows else "persons"
        table.notes.append(f"Left out {rows['id'][left_out].nunique():,} tracks that are no motor vehicles: {what}.")
        table.empty_times = np.append(table.empty_times, np.unique(table.numbers("time")[left_out]))
        table.rows = rows[~left_out]


def _drop_rows_with_no_position(table: Table) -> None:
    """They are missing samples: empty, or a mark such as 0,0 or SUMO's -2**30 that lies far from all other rows."""
    x, y = table.numbers("x"), table.numbers("y")
    unusable, in_degrees = np.isnan(x + y), table.columns["x"].unit == "deg"
    is_mark = (x == y) & (np.isin(x, _NO_FIX) | (np.abs(x) > MAX_COORDINATE_M))
    is_mark |= in_degrees and (np.abs(x) > 180) & (np.abs(y) > 90)
    if is_mark.any() and (others := ~(is_mark | unusable)).any():
        low, high = (np.array([end(x[others]), end(y[others])]) for end in (np.min, np.max))
        margin = max(3 * (high - low).max(), 0 if in_degrees else _NEAR_M)
        unusable |= is_mark & (
            (np.minimum(x - low[0], y - low[1]) < -margin) | (np.maximum(x - high[0], y - high[1]) > margin)
        )
    if unusable.any():
        first = table.locate(table.rows.index[unusable][0])
        table.notes.append(
            f"{unusable.sum():,} rows have no position, and count as missing samples; the first is {first}."
        )
        table.unplaced_times = table.numbers("time")[unusable]
        table.rows = table.rows[~unusable]


def _separate_reused_ids(table: Table) -> None:
    """NGSIM gives one id to several vehicles, even at once. Their frame counts and clocks tell them apart."""
    places = sorted(set(table.rows["location"].str.lower()) - {""}) if "location" in table.rows else []
    if len(places) > 1:
        raise table.error(
            f"it mixes recordings from several locations ({', '.join(places[:6])}). Keep the rows of one."
        )
    began = table.numbers("time") - 100 * table.numbers("frame")
    is_a_clock = began.max() > 1e8 and len(np.unique(began[:: len(began) // 1000 + 1])) <= min(10, len(began) // 20)
    marks = pd.DataFrame(
        {"id": table.vehicle, "frames": table.numbers("total_frames"), "began": began if is_a_clock else 0}
    )
    groups = marks.fillna(0).groupby(list(marks))
    first_ids = pd.Series(table.rows["id"].cat.categories[groups.size().index.get_level_values("id")])
    use = first_ids.groupby(first_ids).cumcount() + 1
    names = first_ids.where(use == 1, first_ids.astype(str) + "#" + use.astype(str))
    table.rows["id"] = pd.Categorical(names.to_numpy()[groups.ngroup()])


def _drop_surplus_fixes(table: Table) -> None:
    repeats_time = table.follows_same_vehicle() & (np.diff(table.numbers("time"), prepend=np.nan) == 0)
    if not repeats_time.any():
        return
    is_surplus = surplus_fixes(table, has_clash=repeats_time & ~table.repeats_position())
    if is_surplus.any():
        table.notes.append(
            f"Left out {is_surplus.sum():,} rows where a GPS fix was renewed within the same time stamp."
        )
        table.rows = table.rows[~is_surplus]


def _drop_repeated_times(table: Table) -> None:
    """A vehicle's second row for one time is dropped if it is about at the same place, and else refused."""
    same_vehicle = np.diff(table.vehicle) == 0
    repeated = same_vehicle & (np.diff(table.numbers("time")) == 0)
    if not repeated.any():
        return
    moved = np.hypot(np.diff(table.numbers("x")), np.diff(table.numbers("y")))
    clashes, usual = np.flatnonzero(repeated & (moved > 0)), moved[same_vehicle & ~repeated & (moved > 0)]
    too_far = clashes[moved[clashes] > 2 * np.quantile(usual, 0.9)] if len(usual) else clashes
    if len(too_far) or len(clashes) > _MOST_CLASHES * len(moved):
        earlier, later = table.rows.index[(at := [*too_far, *clashes][0]) : at + 2]
        problem = f"vehicle {table.rows['id'][later]!r} is somewhere else at the same time in {table.locate(earlier)}"
        fix = "Give each vehicle its own id, and check that the times have kept their fractions."
        raise table.error(f"{problem}. {fix}", later)
    if len(clashes):
        first = table.locate(table.rows.index[clashes[0] + 1])
        table.notes.append(
            f"Dropped {len(clashes):,} of the rows for repeating a vehicle's time; the first is {first}."
        )
    table.rows = table.rows[np.append(True, ~repeated)]
