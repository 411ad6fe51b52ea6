"""A run's stations, and one period's results, as rows of its folder's tables. docs/results.md has the columns."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cosim.results.columns import GAPS, Columns, Row
from cosim.results.stall_places import stall_places_m
from cosim.simulation.credit import Credit, PeriodResult, round_bits
from cosim.simulation.state import active_s
from cosim.simulation.vehicle_classes import VehicleClasses
from cosim.traffic.maps.globe import Globe
from cosim.traffic.periods.tracking import index_in
from cosim.traffic.source import SAME_TIME_S
from scheduler import Transmissions
from scheduler.arrays import Flags, Floats, Indices, interpolate, length, sums
from scheduler.radio.stations import OUTSIDE, Stations

# A replay needs about a position a second, and no more than this many steps a period.
_MOST_TRACK_STEPS = 8
# A track that stays this near to the straight line between its ends needs only those.
_STRAIGHT_M = 5.0
_TRACK_COLUMNS = ("x_m", "y_m", "predicted_x_m", "predicted_y_m")
# Shares are stored to this many decimals. One that is not zero is never rounded to zero.
_SHARE_DECIMALS = 6
# The index that stands for no vehicle.
_NOBODY = -1


def station_rows(stations: Stations, globe: Globe | None = None) -> list[Row]:
    """The rows of `stations.csv`: the stations that serve."""
    serving = stations.take(np.arange(stations.n_serving))
    columns = {
        "station": np.arange(len(serving)),
        "id": np.array(serving.ids, dtype=object),
        "site": serving.site,
        "x_m": _rounded(serving.xy_m[:, 0], 2),
        "y_m": _rounded(serving.xy_m[:, 1], 2),
        "height_m": _rounded(serving.height_m, 6),
        "power_dbm": _rounded(serving.power_dbm, 6),
        "azimuth_deg": _rounded(serving.azimuth_deg, 6),
        "tilt_deg": np.where(serving.is_sector, serving.tilt_deg, np.nan),
        "carrier_ghz": serving.carrier_ghz,
        "blocks": serving.blocks,
        "load": serving.load,
    }
    columns = with_lonlat(columns, globe)
    return [{name: column.item(row) for name, column in columns.items()} for row in range(len(serving))]


def period_rows(result: PeriodResult, classes: VehicleClasses) -> Columns:
    """The period's rows of `periods.csv`: one for each scheduler and station, and one for any vehicles outside."""
    error_m = length(result.truth.tracks_m[:, -1] - result.predicted.tracks_m[:, -1])[: len(result.station_of)]
    return _for_each_scheduler(result, partial(_period_columns, classes=classes, error_m=error_m))


def _period_columns(result: PeriodResult, credit: Credit, classes: VehicleClasses, error_m: Floats) -> Columns:
    table = result.truth.stations
    stations = np.arange(OUTSIDE, table.n_serving)
    row_of = result.station_of - OUTSIDE

    def total(values: np.ndarray) -> Indices:
        return np.rint(sums(row_of, values, len(stations))).astype(np.intp)

    def mean(values: Floats, among: Flags) -> Floats:
        counts = total(among)
        totals = sums(row_of[among], values[among], len(stations))
        return np.round(totals / np.where(counts > 0, counts, np.nan), 6)

    is_listed = has_row(result, credit, classes)
    gaps_bits = np.diff(credit.steps_bits, axis=0)
    columns = {
        "station": stations,
        "station_id": np.array(["", *table.ids[: table.n_serving]], dtype=object),
        "vehicles": total(is_listed),
        "pairs": np.bincount(row_of[credit.pairs.owner], minlength=len(stations)),
        "predicted_bits": total(credit.predicted_bits),
        "realized_bits": total(credit.realized_bits),
        "noncoop_bits": total(result.noncoop_bits),
        "noncoop_predicted_bits": total(credit.noncoop_predicted_bits),
        **{name: total(gap_bits) for name, gap_bits in zip(GAPS, gaps_bits, strict=True)},
        "mean_speed_mps": mean(result.period.speed_mps, among=is_listed),
        "ended_early": total(result.ended_early & is_listed),
        "prediction_error_m": mean(error_m, among=is_listed & ~result.ended_early),
        "equipped_vehicles": np.full(len(stations), len(result.period.on_road)),
    }
    return _only(columns, (stations != OUTSIDE) | (columns["vehicles"] > 0))


def vehicle_rows(result: PeriodResult, classes: VehicleClasses) -> Columns:
    """The period's rows of `vehicles.csv`."""
    return _for_each_scheduler(result, partial(_vehicle_columns, classes=classes))


def _vehicle_columns(result: PeriodResult, credit: Credit, classes: VehicleClasses) -> Columns:
    vehicles = np.arange(len(result.station_of))
    xy_m = _rounded(result.truth.tracks_m[vehicles, 0], 2)
    has_stream = plays(result, credit, classes)
    stall_s = np.where(has_stream, _rounded(credit.after.stall_s, 4), np.nan)
    stall_m = _rounded(stall_places_m(credit.after.played, result.truth, np.flatnonzero(stall_s > 0)), 1)
    role, partner = _roles(credit, len(vehicles))
    columns = {
        "station": result.station_of,
        "vehicle": _names(result, vehicles),
        "role": role,
        "partner": _names(result, partner),
        "x_m": xy_m[:, 0],
        "y_m": xy_m[:, 1],
        "predicted_bits": credit.predicted_bits,
        "realized_bits": credit.realized_bits,
        "stall_s": stall_s,
        "predicted_stall_s": np.where(has_stream, _rounded(credit.predicted_stall_s, 4), np.nan),
        "noncoop_bits": result.noncoop_bits,
        "active_s": _rounded(active_s(result.truth), 6),
        "buffered_s": np.where(has_stream, _rounded(credit.before.buffered_s, 2), np.nan),
        "download_s": _rounded(credit.after.download_s, 4),
        "forwarded_bits": round_bits(sums(credit.pairs.relay, credit.pairs.realized_bits.astype(float), len(vehicles))),
        "handovers": credit.after.connections.handovers,
        "class": classes.names(result.period.ids),
        "sinr_db": _sinr_db(result),
        "stall_x_m": stall_m[:, 0],
        "stall_y_m": stall_m[:, 1],
        "downloaded_bits": _downloaded_bits(credit),
    }
    return _only(columns, has_row(result, credit, classes))


def _sinr_db(result: PeriodResult) -> Floats:
    """[vehicle]: the downlink's SINR from its own station at the snapshot. NaN outside, and where no signal arrives."""
    sinr_db = result.true_channel.serving_sinr_db[:, 0]
    return np.where(result.is_member & np.isfinite(sinr_db), _rounded(sinr_db, 1), np.nan)


def _downloaded_bits(credit: Credit) -> np.ndarray:
    """[vehicle]: how much of its download has arrived by the period's end. None if it has no download."""
    size_bits = credit.after.demand.download_size_bits
    downloaded_bits = round_bits((size_bits - credit.after.download_bits).clip(min=0)).astype(object)
    downloaded_bits[size_bits == 0] = None
    return downloaded_bits


def _roles(credit: Credit, n_vehicles: int) -> tuple[np.ndarray, Indices]:
    """Each vehicle's role and partner. Being aided comes before relaying, and more bits before fewer."""
    pairs = credit.pairs
    # Of several assignments to one vehicle the last holds, so the pairs go in order of rising bits.
    if credit.is_adjusted:
        order = np.argsort(pairs.realized_bits, kind="stable")
        order = order[pairs.realized_bits[order] > 0]
    else:
        order = np.argsort(pairs.predicted_bits, kind="stable")
    relay = pairs.relay[order]
    owner = pairs.owner[order]
    role = np.full(n_vehicles, "direct", dtype=object)
    partner = np.full(n_vehicles, _NOBODY)
    role[relay] = "relay"
    partner[relay] = owner
    role[owner] = "aided"
    partner[owner] = relay
    return role, partner


def has_row(result: PeriodResult, credit: Credit, classes: VehicleClasses) -> Flags:
    """[vehicle]: one that is outside has a row if its demand counts there, or if it receives or relays something."""
    relays = sums(credit.pairs.relay, credit.pairs.realized_bits > 0, len(result.station_of)) > 0
    receives = credit.predicted_bits + credit.realized_bits > 0
    return np.asarray(result.is_member | classes.counts_outside(result.period.ids) | relays | receives)


def plays(result: PeriodResult, credit: Credit, classes: VehicleClasses) -> Flags:
    """[vehicle]: whether it has a stream whose stalls count in this period."""
    return np.asarray(
        (result.is_member | classes.counts_outside(result.period.ids)) & (credit.before.demand.rate_bps > 0)
    )


def with_lonlat(table: Columns, globe: Globe | None) -> Columns:
    """The table with `lon` and `lat`, if it has `x_m` and `y_m` and the traffic lies on the globe."""
    if globe is None or "x_m" not in table:
        return table
    lonlat = globe.to_lonlat(np.column_stack([table["x_m"], table["y_m"]]))
    return table | {"lon": lonlat[:, 0], "lat": lonlat[:, 1]}


def track_rows(result: PeriodResult, classes: VehicleClasses) -> Columns:
    """The period's rows of `tracks.csv`: thinned true and predicted tracks.

    Of a vehicle that the run did not follow, only the snapshot is known.
    """
    period = result.period
    after_s, followed_m = _sampled_tracks(result)
    followed = index_in(period.ids, period.on_road)
    tracks_m = np.full((len(period.on_road), *followed_m.shape[1:]), np.nan)
    tracks_m[followed] = followed_m
    tracks_m[:, 0, :2] = period.on_road_m

    ends = [0, -1]
    line_m = interpolate(tracks_m[:, ends], after_s[ends], after_s)
    is_straight = (np.abs(line_m - tracks_m) < _STRAIGHT_M).all(axis=(1, 2))
    is_kept = np.zeros(tracks_m.shape[:2], dtype=bool)
    is_kept[followed] = ~is_straight[followed, None]
    is_kept[followed, -1] = True
    is_kept[:, 0] = True

    station = np.full(len(period.on_road), OUTSIDE)
    station[followed] = result.station_of
    vehicle, sample = np.nonzero(is_kept)
    columns = {
        "station": station[vehicle],
        "vehicle": np.array(period.on_road, dtype=object)[vehicle],
        "after_s": after_s[sample],
        "class": classes.names(period.on_road)[vehicle],
    }
    for index, name in enumerate(_TRACK_COLUMNS):
        columns[name] = _rounded(tracks_m[vehicle, sample, index], 1)
    return _by_station(result, columns)


def _sampled_tracks(result: PeriodResult) -> tuple[Floats, Floats]:
    """A few times since the snapshot, and the `_TRACK_COLUMNS` [vehicle, time, column] of the followed vehicles."""
    times_s = result.truth.times_s
    steps = int(np.clip(np.ceil(times_s[-1]), 1, _MOST_TRACK_STEPS))
    picks = np.linspace(0, len(times_s) - 1, steps + 1).round().astype(int)
    after_s = np.round(times_s[picks], 6)
    n_vehicles = len(result.period.ids)
    has_ended = after_s > result.period.tracks.ends_s[:, None] + SAME_TIME_S
    true_m = np.where(has_ended[..., None], np.nan, result.truth.tracks_m[:n_vehicles, picks])
    predicted_m = result.predicted.tracks_m[:n_vehicles, picks]
    return after_s, np.concatenate([true_m, predicted_m], axis=-1)


def pair_rows(result: PeriodResult) -> Columns:
    """The period's rows of `pairs.csv`. A pair belongs to its aided vehicle's cell."""
    return _for_each_scheduler(result, _pair_columns)


def _pair_columns(result: PeriodResult, credit: Credit) -> Columns:
    pairs = credit.pairs
    return {
        "station": result.station_of[pairs.owner],
        "relay": _names(result, pairs.relay),
        "aided": _names(result, pairs.owner),
        "predicted_bits": pairs.predicted_bits,
        "realized_bits": pairs.realized_bits,
    }


def share_rows(result: PeriodResult) -> Columns:
    """The period's rows of `shares.csv`, which has none for schedules.

    There is a row for each slot in which a vehicle is served directly, or a pair fetches or forwards.
    """
    return _for_each_scheduler(result, _share_columns)


def _share_columns(result: PeriodResult, credit: Credit) -> Columns:
    sent = credit.shares or Transmissions()
    v2i = sent.v2i
    v2v = sent.v2v
    n_vehicles = len(result.station_of)
    shape = (result.truth.stations.n_serving + 1, sent.slots, n_vehicles + 1, n_vehicles + 1)

    def keys_of(station: Indices, slot: Indices, relay: Indices, owner: Indices) -> Indices:
        """One number for each row of the table, which rises in the table's order."""
        return np.asarray(np.ravel_multi_index((station - OUTSIDE, slot, relay - _NOBODY, owner), shape))

    fetcher = np.where(v2i.receiver == v2i.owner, _NOBODY, v2i.receiver)
    v2i_keys = keys_of(v2i.station, v2i.slot, fetcher, v2i.owner)
    v2v_keys = keys_of(result.station_of[v2v.owner], v2v.slot, v2v.relay, v2v.owner)
    keys = np.union1d(v2i_keys[v2i.share > 0], v2v_keys[v2v.share > 0])
    station, slot, relay, owner = np.unravel_index(keys, shape)
    return {
        "station": station + OUTSIDE,
        "slots": np.full(len(keys), sent.slots),
        "slot": slot,
        "relay": _names(result, relay + _NOBODY),
        "vehicle": _names(result, owner),
        "v2i_share": _summed_shares(keys, v2i_keys, v2i.share),
        "v2v_share": _summed_shares(keys, v2v_keys, v2v.share),
    }


def _summed_shares(keys: Indices, row_keys: Indices, shares: Floats) -> Floats:
    """[key]: the sum of the `shares` [row] whose `row_keys` [row] equal each of the rising `keys`."""
    is_used = shares > 0
    summed = sums(np.searchsorted(keys, row_keys[is_used]), shares[is_used], len(keys))
    least_share = 10.0**-_SHARE_DECIMALS
    return np.where(summed > 0, np.maximum(summed.round(_SHARE_DECIMALS), least_share), 0.0)


def _for_each_scheduler(result: PeriodResult, columns_of: Callable[[PeriodResult, Credit], Columns]) -> Columns:
    """Each scheduler's columns, as one table."""
    parts = []
    for label, credit in result.credits.items():
        part = columns_of(result, credit)
        part["scheduler"] = np.full(len(part["station"]), label, dtype=object)
        parts.append(part)
    return _by_station(result, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _by_station(result: PeriodResult, columns: Columns) -> Columns:
    """The table sorted by station, with the columns that say which period it is."""
    order = np.argsort(columns["station"], kind="stable")
    return _only(columns, order) | {"period": result.period.number, "time_s": result.period.time_s}


def _only(columns: Columns, rows: Flags | Indices) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def _names(result: PeriodResult, vehicles: Indices) -> np.ndarray:
    """The ids of these vehicles. That of `_NOBODY` is empty."""
    return np.array([*result.period.ids, ""], dtype=object)[vehicles]


def _rounded(values: Floats, decimals: int) -> Floats:
    """Adding 0.0 turns -0.0 into 0.0."""
    return np.round(values, decimals) + 0.0
