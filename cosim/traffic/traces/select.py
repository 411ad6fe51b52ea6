"""Keeps the rows that are vehicles' own samples, sorted by vehicle and time. A note says what was left out."""

import re

import numpy as np
import pandas as pd

from cosim.traffic.source import TRUCK_WORDS
from cosim.traffic.traces.held_fixes import surplus_fixes
from cosim.traffic.traces.table import MAX_COORDINATE_M, TraceTable
from scheduler.arrays import Flags

_PERSON = re.compile(
    r"(?i)(?<![a-z])(pedestrians?|persons?|people|peds?|pedtype|walkers?|adults?|child|animals?)(?![a-z])"
)
_BICYCLE = re.compile(r"(?i)(?<![a-z])(bicycles?|bikes?|cyclists?|bicyclists?)(?![a-z])")
_MOTORIZED = re.compile(rf"{TRUCK_WORDS}|motor|car\b|veh|taxi|pkw|lkw")
_LETTER = re.compile(r"[^\W\d]")
# A fixed object's samples lie this close together, and a pedestrian stays below this speed.
_FIXED_M = 3.0
_WALKING_MPS = 2.5
# A type is no vehicle if more than this share of its tracks are fixed or, in SUMO's tables, walk.
_FIXED_SHARE = 0.99
_WALKING_SHARE = 0.5

# What loggers write as both coordinates while they have no position.
_NO_FIX = (0, -1, 999, -999, 9999, -9999, 99999, -99999)
# Such a place is a real one if it is within so many times the other rows' extent of them, or within this distance.
_NEAR_EXTENTS = 3
_NEAR_M = 500.0
# What loggers write for a speed or a heading that they do not know.
_UNKNOWN_MARKS = (-1, -99, -999, -9999)

# Two rows of one vehicle and time are at about the same place within so many of the longer moves from row to row.
_NEAR_MOVES = 2
# More clashing rows than this share are no accident of logging.
_MOST_CLASHES = 0.1

# NGSIM has a frame every 100 ms, so that time less frames gives the start of a recording, as a time since 1970.
_NGSIM_FRAME_MS = 100
_LEAST_NGSIM_START = 1e8
# That holds in a file if a sample of so many rows has only a few such starts, each with many rows.
_NGSIM_SAMPLE_ROWS = 1000
_MOST_RECORDINGS = 10
_LEAST_ROWS_PER_RECORDING = 20

# A message lists so many names.
_SHOWN_TYPES = 5
_SHOWN_LOCATIONS = 6


def select_samples(table: TraceTable) -> None:
    """Keep one row for each vehicle and time that has a position, and sort the rows by vehicle and time."""
    _leave_out(table, _is_no_vehicle(table))
    _drop_rows_with_no_position(table)
    if table.rows.empty:
        raise table.error("there are no rows with a vehicle in it.")
    if table.convention.like_ngsim:
        _refuse_several_locations(table)
        _separate_reused_ids(table)
    table.sort()
    _drop_surplus_fixes(table)
    _drop_repeated_times(table)


def forget_unknown_marks(table: TraceTable) -> None:
    """Take a speed or a heading of -1, or the like, as unknown, if that is the only negative one."""
    for role in table.rows.columns.intersection(["speed", "heading"]):
        values = table.numbers(role)
        negative = values[values < 0]
        if len(negative) and (negative == negative[0]).all() and negative[0] in _UNKNOWN_MARKS:
            table.notes.append(f"A {role} of {negative[0]:g} is taken as unknown, in {len(negative):,} rows.")
            table.rows[role] = np.where(values < 0, np.nan, values)


def keep_what_drives(table: TraceTable, metres_per_unit: float) -> None:
    """Whatever its name, a type is no vehicle if it never moves, or in SUMO's tables if it only ever walks."""
    rows = table.rows
    from_sumo = table.convention.from_sumo
    if table.stream or table.convention.is_ns2 or _has_lanes(table) or not (from_sumo or "kind" in rows):
        return
    tracks = rows.groupby("id", observed=True)
    extent = tracks[["x", "y"]].max() - tracks[["x", "y"]].min()
    is_fixed = pd.Series(np.hypot(extent["x"], extent["y"]) * metres_per_unit < _FIXED_M)
    if not from_sumo:
        is_odd = is_fixed
    elif "speed" in rows:
        is_odd = ~is_fixed & (tracks["speed"].max() < _WALKING_MPS)
    else:
        return

    # With no column of types, each track is a type of its own.
    type_role = "kind" if "kind" in rows else "id"
    odd_share = is_odd.groupby(tracks[type_role].first().to_numpy()).mean()
    most_share = _WALKING_SHARE if from_sumo else _FIXED_SHARE
    odd_types = [name for name in odd_share.index[odd_share > most_share] if not _MOTORIZED.search(name)]
    if not from_sumo:  # A bare number may stand for buses.
        odd_types = [name for name in odd_types if _LETTER.search(name)]
    if len(odd_types) < len(odd_share):
        _leave_out(table, rows[type_role].isin(odd_types).to_numpy())


def _is_no_vehicle(table: TraceTable) -> Flags:
    """[row]: whether it is a pedestrian's or a cyclist's. SUMO's bicycles are vehicles, as they are in a live run."""
    rows = table.rows
    from_sumo = table.convention.from_sumo
    if _has_lanes(table):
        # SUMO's persons are on an edge, or in a vehicle, but on no lane. Nor is a parked vehicle.
        is_person = rows["lane"] == ""
        if "kind" in rows:
            vehicle_types = rows["kind"][rows["lane"] != ""]
            is_person &= ~rows["kind"].isin(vehicle_types)
        return is_person.to_numpy()

    # SUMO names its columns for whichever came first, a person or a vehicle.
    starts_with_person = from_sumo and table.columns["id"].name.lower().startswith("person")
    if "kind" not in rows:
        if starts_with_person:
            raise table.error("it has persons, and no vehicles that can be told from them. Write the FCD as XML.")
        return np.zeros(len(rows), dtype=bool)
    unmotorized = [name for name in rows["kind"].cat.categories if not _MOTORIZED.search(name)]
    types = [name for name in unmotorized if _PERSON.search(name) or (_BICYCLE.search(name) and not from_sumo)]
    if starts_with_person:
        types.append(rows["kind"].iloc[0])
    return rows["kind"].isin(types).to_numpy()


def _has_lanes(table: TraceTable) -> bool:
    return table.convention.from_sumo and "lane" in table.rows and bool((table.rows["lane"] != "").any())


def _leave_out(table: TraceTable, is_left_out: Flags) -> None:
    """Leave out rows that are no vehicles'. The road still counts as recorded at their times."""
    if not is_left_out.any():
        return
    rows = table.rows
    types = sorted(set(rows["kind"][is_left_out])) if "kind" in rows else ["persons"]
    n_tracks = rows["id"][is_left_out].nunique()
    table.notes.append(f"Left out {n_tracks:,} tracks that are no motor vehicles: {', '.join(types[:_SHOWN_TYPES])}.")
    table.empty_times = np.append(table.empty_times, np.unique(table.numbers("time")[is_left_out]))
    table.rows = rows[~is_left_out]


def _drop_rows_with_no_position(table: TraceTable) -> None:
    """They are missing samples."""
    has_no_position = _has_no_position(table)
    if not has_no_position.any():
        return
    first = table.locate(table.rows.index[has_no_position][0])
    note = f"{has_no_position.sum():,} rows have no position, and count as missing samples; the first is {first}."
    table.notes.append(note)
    table.unplaced_times = table.numbers("time")[has_no_position]
    table.rows = table.rows[~has_no_position]


def _has_no_position(table: TraceTable) -> Flags:
    """[row]: its position is empty, or is a mark such as 0,0 or SUMO's -2**30 that lies far from all other rows."""
    x = table.numbers("x")
    y = table.numbers("y")
    in_degrees = table.named_unit("x") == "deg"
    is_empty: Flags = np.isnan(x + y)
    could_be_mark = (x == y) & (np.isin(x, _NO_FIX) | (np.abs(x) > MAX_COORDINATE_M))
    if in_degrees:
        could_be_mark |= (np.abs(x) > 180) & (np.abs(y) > 90)
    is_place = ~(could_be_mark | is_empty)
    if not could_be_mark.any() or not is_place.any():
        return is_empty

    xy = table.positions(slice(None))
    low = xy[is_place].min(axis=0)
    high = xy[is_place].max(axis=0)
    margin = max(_NEAR_EXTENTS * (high - low).max(), 0 if in_degrees else _NEAR_M)
    is_far = ((xy - low < -margin) | (xy - high > margin)).any(axis=1)
    return np.asarray(is_empty | (could_be_mark & is_far))


def _refuse_several_locations(table: TraceTable) -> None:
    if "location" not in table.rows:
        return
    locations = sorted(set(table.rows["location"].str.lower()) - {""})
    if len(locations) > 1:
        problem = f"it mixes recordings from several locations ({', '.join(locations[:_SHOWN_LOCATIONS])})"
        raise table.error(f"{problem}. Keep the rows of one.")


def _separate_reused_ids(table: TraceTable) -> None:
    """NGSIM gives one id to several vehicles, even at once. Their frame counts and recordings tell them apart."""
    recording_start = table.numbers("time") - _NGSIM_FRAME_MS * table.numbers("frame")
    n_rows = len(recording_start)
    n_recordings = len(np.unique(recording_start[:: n_rows // _NGSIM_SAMPLE_ROWS + 1]))
    most_recordings = min(_MOST_RECORDINGS, n_rows // _LEAST_ROWS_PER_RECORDING)
    tells_recordings = recording_start.max() > _LEAST_NGSIM_START and n_recordings <= most_recordings
    marks = pd.DataFrame(
        {
            "id": table.vehicle,
            "total_frames": table.numbers("total_frames"),
            "recording": recording_start if tells_recordings else 0,
        }
    )
    vehicles = marks.fillna(0).groupby(list(marks))
    stated_ids = pd.Series(table.rows["id"].cat.categories[vehicles.size().index.get_level_values("id")])
    nth_use = stated_ids.groupby(stated_ids).cumcount() + 1
    own_ids = stated_ids.where(nth_use == 1, stated_ids.astype(str) + "#" + nth_use.astype(str))
    table.rows["id"] = pd.Categorical(own_ids.to_numpy()[vehicles.ngroup()])


def _drop_surplus_fixes(table: TraceTable) -> None:
    repeats_time = table.repeats_time()
    if not repeats_time.any():
        return
    is_surplus = surplus_fixes(table, has_clash=repeats_time & ~table.repeats_position())
    if is_surplus.any():
        note = f"Left out {is_surplus.sum():,} rows where a GPS fix was renewed within the same time stamp."
        table.notes.append(note)
        table.rows = table.rows[~is_surplus]


def _drop_repeated_times(table: TraceTable) -> None:
    """A vehicle's second row for one time is dropped if it is about at the same place, and else refused."""
    repeats_time = table.repeats_time()
    if not repeats_time.any():
        return
    moved = np.append(0, np.hypot(np.diff(table.numbers("x")), np.diff(table.numbers("y"))))
    clashes = np.flatnonzero(repeats_time & (moved > 0))
    usual_moves = moved[table.follows_same_vehicle() & ~repeats_time & (moved > 0)]
    nearby = _NEAR_MOVES * np.quantile(usual_moves, 0.9) if len(usual_moves) else 0.0
    far_clashes = clashes[moved[clashes] > nearby]
    if len(far_clashes) or len(clashes) > _MOST_CLASHES * (len(moved) - 1):
        clash = far_clashes[0] if len(far_clashes) else clashes[0]
        other_line = table.locate(table.rows.index[clash - 1])
        problem = f"vehicle {table.rows['id'].iloc[clash]!r} is somewhere else at the same time in {other_line}"
        fix = "Give each vehicle its own id, and check that the times have kept their fractions."
        raise table.error(f"{problem}. {fix}", table.rows.index[clash])
    if len(clashes):
        first = table.locate(table.rows.index[clashes[0]])
        note = f"Dropped {len(clashes):,} of the rows for repeating a vehicle's time; the first is {first}."
        table.notes.append(note)
    table.rows = table.rows[~repeats_time]
