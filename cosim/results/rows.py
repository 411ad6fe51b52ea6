"""One period's results as rows of the run folder's tables."""

from collections.abc import Iterable

import numpy as np

from cosim.results.columns import GAPS, Columns
from cosim.scenario.schema import DemandSection
from cosim.simulation.credit import Credit, PeriodResult
from cosim.simulation.state import active_s
from cosim.traffic.periods.tracking import index_in
from scheduler import Transmissions
from scheduler.arrays import Flags, Floats, Indices, interpolate, length, sums
from scheduler.radio.stations import OUTSIDE

# A replay needs about a position a second, and no more than this many steps a period. A track that stays this near
# to the straight line between its ends needs only those.
_MOST_TRACK_STEPS, _STRAIGHT_M = 8, 5.0
_ROLES = np.array(["direct", "relay", "aided"], dtype=object)


def _table(result: PeriodResult, parts: Iterable[tuple[str, Columns]]) -> Columns:
    """Each scheduler's columns as one table, sorted by station."""
    own = [part | {"scheduler": np.full(len(part["station"]), name, dtype=object)} for name, part in parts]
    order = np.argsort(np.concatenate([part["station"] for part in own]), kind="stable")
    columns = {name: np.concatenate([part[name] for part in own])[order] for name in own[0]}
    return columns | {"period": result.period.number, "time_s": result.period.time_s}


def _names(result: PeriodResult) -> np.ndarray:
    """The ids, and an empty one at index -1."""
    return np.array([*result.period.ids, ""], dtype=object)


def _has_row(result: PeriodResult, credit: Credit, demand: DemandSection) -> Flags:
    """A vehicle that is outside has one if its demand counts there, or if it receives or relays something."""
    relays = sums(credit.pairs.relay, credit.pairs.realized_bits > 0, len(result.station_of)) > 0
    return np.asarray(
        result.is_member | demand.counts_outside | relays | (credit.predicted_bits + credit.realized_bits > 0)
    )


def period_rows(result: PeriodResult, demand: DemandSection) -> Columns:
    n_rows, place = len(result.truth.stations.serving_m) + 1, result.station_of + 1
    error_m = length(result.truth.tracks_m[:, -1] - result.predicted.tracks_m[:, -1])[: len(place)]

    def total(values: np.ndarray) -> Indices:
        return np.rint(sums(place, values, n_rows)).astype(np.intp)

    def mean(values: Floats, which: Flags) -> Floats:
        counts = total(which)
        return np.round(sums(place, values * which, n_rows) / np.where(counts, counts, np.nan), 6)

    def own(credit: Credit) -> Columns:
        has_row = _has_row(result, credit, demand)
        columns = {
            "station": np.arange(OUTSIDE, n_rows - 1),
            "vehicles": total(has_row),
            "pairs": np.bincount(place[credit.pairs.owner], minlength=n_rows),
            "predicted_bits": total(credit.predicted_bits),
            "realized_bits": total(credit.realized_bits),
            "noncoop_bits": total(result.noncoop_bits),
            "noncoop_predicted_bits": total(credit.noncoop_predicted_bits),
            **dict(zip(GAPS, map(total, np.diff(credit.steps_bits, axis=0)), strict=True)),
            "mean_speed_mps": mean(result.period.speed_mps, has_row),
            "ended_early": total(result.ended_early & has_row),
            "prediction_error_m": mean(error_m, has_row & ~result.ended_early),
            "equipped_vehicles": np.full(n_rows, len(result.period.on_road)),
        }
        return {name: column[0 if columns["vehicles"][0] else 1 :] for name, column in columns.items()}

    return _table(result, ((name, own(credit)) for name, credit in result.credits.items()))


def vehicle_rows(result: PeriodResult, demand: DemandSection) -> Columns:
    names, n = _names(result), len(result.station_of)
    x_m, y_m = np.round(result.truth.tracks_m[:n, 0].T, 2) + 0.0
    plays = (result.is_member | demand.counts_outside) & bool(demand.rate_mbps)

    def own(credit: Credit) -> Columns:
        # Being aided comes before relaying, and of several partners the one with the most predicted bits.
        role, partner, order = (
            np.zeros(n, np.intp),
            np.full(n, -1),
            np.argsort(credit.pairs.predicted_bits, kind="stable"),
        )
        relay, owner = credit.pairs.relay[order], credit.pairs.owner[order]
        role[relay], partner[relay] = 1, owner
        role[owner], partner[owner] = 2, relay
        seconds = {"stall_s": credit.after.stall_s, "predicted_stall_s": credit.predicted_stall_s}
        columns = {
            "station": result.station_of,
            "vehicle": names[:n],
            "role": _ROLES[role],
            "partner": names[partner],
            "x_m": x_m,
            "y_m": y_m,
            "predicted_bits": credit.predicted_bits,
            "realized_bits": credit.realized_bits,
            **{name: np.where(plays, np.round(values, 4) + 0.0, np.nan) for name, values in seconds.items()},
            "noncoop_bits": result.noncoop_bits,
            "active_s": np.round(active_s(result.truth), 6),
            "buffered_s": np.where(plays, np.round(credit.before.buffered_s, 2), np.nan),
            "download_s": np.round(credit.after.download_s, 4),
        }
        has_row = _has_row(result, credit, demand)
        return {name: column[has_row] for name, column in columns.items()}

    return _table(result, ((name, own(credit)) for name, credit in result.credits.items()))


def track_rows(result: PeriodResult) -> Columns:
    """Thinned true and predicted tracks. Of a vehicle that the run did not follow, only the snapshot is known."""
    period, times_s = result.period, result.truth.times_s
    steps = int(np.clip(np.ceil(times_s[-1]), 1, _MOST_TRACK_STEPS))
    picks = np.linspace(0, len(times_s) - 1, steps + 1).round().astype(int)
    after_s, followed = np.round(times_s[picks], 6), index_in(period.ids, period.on_road)
    tracks_m = np.full((len(period.on_road), steps + 1, 4), np.nan)
    tracks_m[followed] = np.concatenate(
        [scene.tracks_m[: len(followed), picks] for scene in (result.truth, result.predicted)], axis=-1
    )
    tracks_m[followed, :, :2] += np.where(after_s > period.tracks.ends_s[:, None] + 1e-6, np.nan, 0)[..., None]
    tracks_m[:, 0, :2] = period.on_road_m
    is_straight = (np.abs(interpolate(tracks_m[:, [0, -1]], after_s[[0, -1]], after_s) - tracks_m) < _STRAIGHT_M).all(
        axis=(1, 2)
    )
    kept, station = np.zeros(tracks_m.shape[:2], dtype=bool), np.full(len(tracks_m), OUTSIDE)
    kept[followed], station[followed] = ~is_straight[followed, None], result.station_of
    kept[:, 0] = kept[followed, -1] = True
    vehicle, sample = np.nonzero(kept)
    columns = dict(
        zip(("x_m", "y_m", "predicted_x_m", "predicted_y_m"), np.round(tracks_m[kept].T, 1) + 0.0, strict=True)
    )
    columns |= {
        "station": station[vehicle],
        "vehicle": np.array(period.on_road, dtype=object)[vehicle],
        "after_s": after_s[sample],
    }
    return _table(result, [("", columns)])


def pair_rows(result: PeriodResult) -> Columns:
    """A pair belongs to its aided vehicle's cell."""
    names = _names(result)

    def own(credit: Credit) -> Columns:
        relay, owner, predicted_bits, realized_bits = credit.pairs
        columns = {"station": result.station_of[owner], "relay": names[relay], "aided": names[owner]}
        return columns | {"predicted_bits": predicted_bits, "realized_bits": realized_bits}

    return _table(result, ((name, own(credit)) for name, credit in result.credits.items()))


def share_rows(result: PeriodResult) -> Columns:
    """Not for schedules: a row for each slot in which a vehicle is served directly, or a pair fetches or forwards."""
    names, n = _names(result), len(result.station_of)

    def own(credit: Credit) -> Columns:
        sent = credit.shares or Transmissions()
        v2i, v2v, shape = sent.v2i, sent.v2v, (len(result.truth.stations.serving_m) + 1, sent.slots, n + 1, n + 1)
        fetcher = np.where(v2i.receiver == v2i.owner, -1, v2i.receiver)
        v2i_keys = np.ravel_multi_index((v2i.station + 1, v2i.slot, fetcher + 1, v2i.owner), shape)
        v2v_keys = np.ravel_multi_index((result.station_of[v2v.owner] + 1, v2v.slot, v2v.relay + 1, v2v.owner), shape)
        keys = np.union1d(v2i_keys[v2i.share > 0], v2v_keys[v2v.share > 0])
        station, slot, relay, owner = np.unravel_index(keys, shape)
        columns = {"station": station - 1, "slots": np.full(len(keys), sent.slots), "slot": slot}
        for name, rows, own_keys in (("v2i_share", v2i, v2i_keys), ("v2v_share", v2v, v2v_keys)):
            share = sums(np.searchsorted(keys, own_keys), rows.share, len(keys) + 1)[:-1]
            columns[name] = np.where(share > 0, np.maximum(share.round(6), 1e-6), 0.0)
        return columns | {"relay": names[relay - 1], "vehicle": names[owner]}

    return _table(result, ((name, own(credit)) for name, credit in result.credits.items()))
