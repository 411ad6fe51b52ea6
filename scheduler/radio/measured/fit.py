"""Fits a channel's corrections to measured points."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio.channel import Channel
from scheduler.radio.measured.corrections import NONE, Corrections
from scheduler.radio.measured.lattice import Places, learn_maps, nearness_maps, square_keys
from scheduler.radio.measured.points import Points, best_sectors, expected, masts_of, predict, sectors_of_masts
from scheduler.radio.stations import Stations


@dataclass(frozen=True)
class Tuning:
    """The fit's constants. They were chosen on the early drives in Dortmund, by holding out drives and squares."""

    bin_m: float = 10.0
    """A site's points in one such square are averaged, so that a long stand at the lights counts little."""
    most_rows_in_bin: float = 4.0
    """A bin weighs as much as its rows, up to so many. More are mostly repeats of one reading."""
    spacings_m: tuple[float, ...] = (20.0, 40.0, 80.0, 160.0, 320.0, 640.0)
    """Of the maps' grids. A map reaches at most two of the widest past its points, along x and along y."""
    signal_sigmas_db: tuple[float, ...] = (3.0, 3.0, 3.0, 4.0, 4.0, 8.0)
    """How much the signal varies about the law, on each of those grids."""
    signal_noise_db: float = 4.0
    """How far one reading of the RSRP is from the mean at its place."""
    interference_sigmas_db: tuple[float, ...] = (2.0, 3.0, 3.0, 3.0, 3.0, 5.0)
    """How much the interference varies about the model's, on each grid."""
    interference_noise_db: float = 7.0
    """How far one reading of the SINR is from the mean at its place. It changes with the other cells' load."""
    nearness_spacings_m: tuple[float, ...] = (40.0, 80.0, 160.0)
    """The random part of the channel returns over these distances from the points."""


class _Bins(NamedTuple):
    """Points that have been averaged."""

    points: Points
    weight: Floats
    """[bin], in rows."""
    on_masts: Places
    on_carriers: Places


def fit(channel: Channel, points: Points, tuning: Tuning = Tuning()) -> Corrections:
    """Fit the offsets and the maps: first those of the signal, and then those of the interference and noise.

    No slope is fitted. A phone reports the cell that serves it, which is a strong one, and that would flatten it.

    Parameters
    ----------
    channel : Channel
        With the stations that were measured, and no corrections. Its seed does not matter.
    points : Points
        At least one.
    tuning : Tuning
    """
    channel = expected(channel)
    # The solver's last digits follow the order of the rows, which must not matter.
    points = points.take(np.lexsort((points.sinr_db, points.rsrp_dbm, *points.xy_m.T)))
    corrections = _no_corrections(channel.stations, points, tuning)
    corrections = _fit_pattern(channel, corrections, points, tuning)
    corrections = _fit_signal(channel, corrections, points, tuning)
    with_sinr = points.take(~np.isnan(points.sinr_db))
    if not len(with_sinr.station):
        return corrections
    return _fit_interference(channel, corrections, with_sinr, tuning)


def _no_corrections(stations: Stations, points: Points, tuning: Tuning) -> Corrections:
    """They change nothing yet, but say which masts and carriers have maps."""
    mast = masts_of(stations)
    carriers_ghz = np.unique(stations.carrier_ghz[points.station])
    return Corrections(
        network=stations,
        mast=np.where(np.isin(mast, mast[points.station]), mast, NONE),
        sectors=sectors_of_masts(stations),
        carriers_ghz=carriers_ghz,
        # The grids start from the points themselves, so the origin of the traffic's metres changes nothing. A third of
        # a square away, a straight road lies on the lines of no grid.
        origin_m=points.xy_m.min(axis=0) - max(tuning.spacings_m) / 3,
        offsets_db=np.zeros(len(carriers_ghz)),
        interference_offsets_db=np.zeros(len(carriers_ghz)),
    )


def _fit_pattern(channel: Channel, corrections: Corrections, points: Points, tuning: Tuning) -> Corrections:
    """Regress the law's error on the best sector's gain, within each mast.

    With true azimuths, tilts and places the two are unrelated. With assumed ones the pattern has nulls where the
    signal has none, and the error follows it one to one. A map could undo that only on the roads that were driven.
    """
    bins = _in_bins(points, corrections, tuning)
    stations = channel.stations
    without_sectors = replace(stations, azimuth_deg=np.full(len(stations), np.nan))
    _, law_dbm = best_sectors(channel, bins.points)
    _, all_round_dbm = best_sectors(replace(channel, stations=without_sectors), bins.points)
    pattern_db = law_dbm - all_round_dbm
    mast = bins.on_masts.map_number
    ups_and_downs_db = pattern_db - _means(mast, pattern_db, len(corrections.sectors))[mast]
    squares_db2 = ups_and_downs_db @ ups_and_downs_db
    if squares_db2 < tuning.signal_noise_db**2:
        return corrections
    slope = ups_and_downs_db @ (law_dbm - bins.points.rsrp_dbm) / squares_db2
    return replace(
        corrections,
        pattern_doubt=float(np.clip(slope, 0, 1)),
        mean_pattern_db=float(pattern_db[pattern_db != 0].mean()),
        mast_nearness=nearness_maps(bins.on_masts, (max(tuning.spacings_m),)),
    )


def _fit_signal(channel: Channel, corrections: Corrections, points: Points, tuning: Tuning) -> Corrections:
    """An offset for each carrier, and for each mast a map of what is left."""
    _, law_dbm = best_sectors(channel.corrected(corrections), points)
    above_law = points._replace(rsrp_dbm=points.rsrp_dbm - law_dbm)
    bins = _in_bins(above_law, corrections, tuning)
    carrier = bins.on_carriers.map_number
    offsets_db = _means(carrier, bins.points.rsrp_dbm, len(corrections.carriers_ghz))
    signal_db = learn_maps(
        bins.on_masts,
        values=bins.points.rsrp_dbm - offsets_db[carrier],
        noise=tuning.signal_noise_db / np.sqrt(bins.weight),
        sigmas=dict(zip(tuning.spacings_m, tuning.signal_sigmas_db, strict=True)),
    )
    fitted_db = offsets_db[_on_carriers(points, corrections).map_number] + signal_db.at(_on_masts(points, corrections))
    return replace(
        corrections,
        offsets_db=offsets_db,
        other_offset_db=float(bins.points.rsrp_dbm.mean()),
        signal_db=signal_db,
        nearness=nearness_maps(bins.on_carriers, tuning.nearness_spacings_m),
        unexplained_db=float(np.sqrt(np.mean((above_law.rsrp_dbm - fitted_db) ** 2))),
    )


def _fit_interference(channel: Channel, corrections: Corrections, points: Points, tuning: Tuning) -> Corrections:
    """Whatever the SINR is still off by, once the signals are corrected, is put down to interference and noise."""
    bins = _in_bins(points, corrections, tuning)
    too_high_db = predict(channel.corrected(corrections), bins.points).sinr_db - bins.points.sinr_db
    carrier = bins.on_carriers.map_number
    offsets_db = _means(carrier, too_high_db, len(corrections.carriers_ghz))
    interference_db = learn_maps(
        bins.on_carriers,
        values=too_high_db - offsets_db[carrier],
        noise=tuning.interference_noise_db / np.sqrt(bins.weight),
        sigmas=dict(zip(tuning.spacings_m, tuning.interference_sigmas_db, strict=True)),
    )
    return replace(corrections, interference_offsets_db=offsets_db, interference_db=interference_db)


def _in_bins(points: Points, corrections: Corrections, tuning: Tuning) -> _Bins:
    """The mean, in dB, of the points that share a small square and a mast."""
    keys = square_keys(_on_masts(points, corrections), tuning.bin_m)
    _, first, in_bin, n_rows = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    means = Points(
        xy_m=np.column_stack([_means(in_bin, along_m, len(first)) for along_m in points.xy_m.T]),
        station=points.station[first],
        rsrp_dbm=_means(in_bin, points.rsrp_dbm, len(first)),
        sinr_db=_means(in_bin, points.sinr_db, len(first)),
    )
    return _Bins(
        points=means,
        weight=np.minimum(n_rows, tuning.most_rows_in_bin),
        on_masts=_on_masts(means, corrections),
        on_carriers=_on_carriers(means, corrections),
    )


def _means(group: Indices, values: Floats, n_groups: int) -> Floats:
    """The mean [group] of the values [point] in each group, or 0 for one that has none."""
    sizes = np.bincount(group, minlength=n_groups)
    return np.bincount(group, values, minlength=n_groups) / np.maximum(sizes, 1)


def _on_masts(points: Points, corrections: Corrections) -> Places:
    x_m, y_m = (points.xy_m - corrections.origin_m).T
    return Places(corrections.mast[points.station], x_m, y_m)


def _on_carriers(points: Points, corrections: Corrections) -> Places:
    carrier = np.searchsorted(corrections.carriers_ghz, corrections.network.carrier_ghz[points.station])
    return _on_masts(points, corrections)._replace(map_number=carrier)
