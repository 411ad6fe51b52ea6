"""The rate of each row of some transmissions, step by step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, chunks, length, ranges
from scheduler.radio import uplink, uplink_sinr
from scheduler.radio.interference import interference
from scheduler.radio.positions import CHUNK
from scheduler.radio.rates import linear
from scheduler.radio.scene import Scene
from scheduler.transmissions import ROUNDING, V2IRows, V2VRows, neighbours_in_band

# An interfering relay is worked out at about this many times. It only sizes the chunks.
_SAMPLES_OF_AN_INTERFERER = 8
# Narrower strips would compare fewer rows, but in more and smaller arrays.
_STRIPS_PER_REACH = 2


class V2IRates(NamedTuple):
    """What V2I rows carry, and what they leave at the stations."""

    step_bps: Floats
    """[row, step]: over the steps of each row's slot."""
    interference: Floats | None
    """[station]: the uplink's mean in the last slot, in units of the noise with its rise. None in the downlink."""


def v2i_rates(
    scene: Scene, rows: V2IRows, from_s: Floats, samples: Indices, slots: range, cells_apart: bool
) -> V2IRates:
    """The mean rate of V2I rows, each on its own share.

    Parameters
    ----------
    scene : Scene
    rows : V2IRows
        All that are on the air in these slots, since in the uplink they interfere with each other.
    from_s : array [row]
        Each is on the air after this time.
    samples : array of int [slot, time]
        The scene's times from each slot's start to its end, for all slots of the period.
    slots : range
        Those that the rows are in.
    cells_apart : bool
        If true, the uplink's interference is that of equal shares in the other cells.
    """
    if not scene.radio.is_uplink:
        return V2IRates(_downlink_band_bps(scene, rows, samples) * rows.share[:, None], interference=None)
    from_first_slot = rows.take(slice(None), slot=rows.slot - slots.start)
    links = uplink_sinr.row_sinr(scene, from_first_slot, from_s, samples[slots.start : slots.stop], cells_apart)
    band_bps = scene.channel.v2i_step_bps(links.station, links.sinr_db)[links.link_of_row]
    return V2IRates(band_bps * rows.share[:, None], links.interference[-1].mean(axis=1))


def _downlink_band_bps(scene: Scene, rows: V2IRows, samples: Indices) -> Floats:
    """The whole band's rate [row, step]."""
    if len(samples) == 1 and (rows.station == scene.station_of[rows.receiver]).all():
        return scene.serving_step_bps[rows.receiver]
    # A relay that fetches for many owners has one link for them all.
    link_codes = (rows.slot * scene.n_vehicles + rows.receiver) * scene.stations.n_serving + rows.station
    _, first_row, link_of_row = np.unique(link_codes, return_index=True, return_inverse=True)
    sinr_db = scene.v2i_sinr_db(rows.station[first_row], rows.receiver[first_row], samples[rows.slot[first_row]])
    return scene.channel.v2i_step_bps(rows.station[first_row], sinr_db)[link_of_row]


def member_sinr_db(scene: Scene, members: Indices, share: Floats | float) -> Floats:
    """The SINR [member, time] of some members at their own stations, if each uses this share [member, 1] in all.

    The other cells are taken to use equal shares.
    """
    if not scene.radio.is_uplink:
        return scene.serving_sinr_db[members]
    station = scene.station_of[members]
    loss_db = uplink_sinr.serving_loss_db(scene)[members]
    return uplink.sinr_db(scene.channel, station, loss_db, share, uplink_sinr.assumed_interference(scene)[station])


def member_step_bps(scene: Scene, members: Indices, share: float) -> Floats:
    """The mean rate [member, step] at that SINR, scaled to the whole band."""
    if not scene.radio.is_uplink:
        return scene.serving_step_bps[members]
    return scene.channel.v2i_step_bps(scene.station_of[members], member_sinr_db(scene, members, share))


def v2v_step_bps(scene: Scene, rows: V2VRows, samples: Indices, cells_apart: bool) -> Floats:
    """The mean rate of V2V rows, each on its own share and under the other rows' interference.

    With snr(a, b) linear, from vehicle a at vehicle b, row k has

        sinr(k) = snr(relay k, owner k) / (1 + sum over m of overlap(k, m) / share(k) * snr(relay m, owner k))

    In the uplink the owners send, so relays and owners change places.

    Parameters
    ----------
    scene, rows, samples
        As for `v2i_rates`.
    cells_apart : bool
        If true, rows whose owners are in different cells do not interfere.

    Returns
    -------
    array [row, step]
    """
    n_times = samples.shape[1]
    band_bps = np.empty((len(rows), n_times - 1))
    if not len(rows):
        return band_bps
    is_apart = cells_apart or not scene.stations.shared_band
    band = scene.station_of[rows.owner] if is_apart else np.zeros(len(rows), np.intp)
    if scene.radio.is_uplink:  # From here on, `relay` is the vehicle that sends.
        rows = rows.take(slice(None), relay=rows.owner, owner=rows.relay)
    for near, is_inside in _strips(scene, rows):
        in_band, starts, stops = neighbours_in_band(rows.take(near))
        order = near[in_band]
        inside = np.flatnonzero(is_inside[in_band])
        most_neighbours = int((stops - starts).max(initial=1))
        samples_per_row = n_times + most_neighbours * min(n_times, _SAMPLES_OF_AN_INTERFERER)
        for part in chunks(len(inside), 4 * CHUNK // samples_per_row):
            own = order[inside[part]]
            victim, neighbour = ranges(starts[inside[part]], stops[inside[part]])
            band_bps[own] = _v2v_band_bps(scene, rows, own, victim, order[neighbour], samples, band)
    return band_bps * rows.share[:, None]


def _strips(scene: Scene, rows: V2VRows) -> Iterator[tuple[Indices, Flags]]:
    """Cut a long road into strips, by where the rows' receivers are, so that rows far apart are never compared.

    Yields
    ------
    near : array of int [row]
        The rows of one strip, and those whose senders are within reach of it.
    is_inside : array of bool [row]
        Which of them are the strip's own.
    """
    at_start_m = scene.tracks_m[:, 0]
    furthest_move_m = length(scene.tracks_m[:, -1] - at_start_m).max()
    reach_m = scene.channel.v2v_reach_m + 2 * furthest_move_m
    extent_m = np.ptp(at_start_m[rows.owner], axis=0)
    if extent_m.max() < 2 * reach_m:
        yield np.arange(len(rows)), np.ones(len(rows), dtype=bool)
        return
    along_m = at_start_m[:, extent_m.argmax()]
    width_m = reach_m / _STRIPS_PER_REACH
    strip = along_m[rows.owner] // width_m
    senders_strip = along_m[rows.relay] // width_m
    for one in np.unique(strip):
        near = np.flatnonzero((strip == one) | (np.abs(senders_strip - one) <= _STRIPS_PER_REACH))
        yield near, strip[near] == one


def _v2v_band_bps(
    scene: Scene, rows: V2VRows, own: Indices, victim: Indices, other: Indices, samples: Indices, band: Indices
) -> Floats:
    """The whole band's rate [own, step] for some rows.

    Row `other[i]` may interfere with row `own[victim[i]]`, if both have the same number in `band` [row].
    """
    snr_db = scene.v2v_snr_db(rows.relay[own], rows.owner[own], samples[rows.slot[own]])
    hit = own[victim]
    top = rows.offset + rows.share
    overlap = np.minimum(top[hit], top[other]) - np.maximum(rows.offset[hit], rows.offset[other])
    interferes = (overlap > ROUNDING) & (hit != other) & (band[hit] == band[other])
    if not interferes.any():
        return scene.radio.v2v.step_bps(snr_db)

    hit = hit[interferes]
    stray_links = rows.take(hit, relay=rows.relay[other[interferes]])
    weight = overlap[interferes] / rows.share[hit]
    over_noise = _interference(scene, stray_links, weight, victim[interferes], len(own), samples)
    at_step_ends_db = np.stack([snr_db[:, :-1], snr_db[:, 1:]], axis=-1)
    return scene.radio.v2v.step_bps(at_step_ends_db - 10 * np.log10(1 + over_noise))[..., 0]


def _interference(
    scene: Scene, links: V2VRows, weight: Floats, victim: Indices, n_victims: int, samples: Indices
) -> Floats:
    """The interference [victim, step, start or end] along links from other relays, in units of the noise.

    A relay sends until its track ends. So the interference may jump from one step to the next, and each step has a
    value of its own for both its ends.
    """
    times_s = scene.times_s[samples[0]]
    leaves = scene.ends_s[links.relay] < scene.times_s[samples[links.slot, -1]]
    staying = np.flatnonzero(~leaves)
    leaving = np.flatnonzero(leaves)

    def levels(senders: Indices, after_start: Indices) -> Floats:
        own_samples = samples[links.slot[senders], :1] + after_start
        snr_db = scene.v2v_snr_db(links.relay[senders], links.owner[senders], own_samples)
        return linear(snr_db) * weight[senders, None]

    def levels_of_staying(senders: Indices, after_start: Indices) -> Floats:
        return levels(staying[senders], after_start)

    total = interference(levels_of_staying, victim[staying], n_victims, times_s, scene.needs_exact_interference)
    at_step_ends = np.stack([total[:, :-1], total[:, 1:]], axis=-1)
    if len(leaving):
        level = levels(leaving, np.arange(len(times_s)))
        edges_s = scene.times_s[samples[links.slot[leaving]]]
        middles_s = (edges_s[:, :-1] + edges_s[:, 1:]) / 2
        is_sending = scene.ends_s[links.relay[leaving], None] > middles_s
        level_at_step_ends = np.stack([level[:, :-1], level[:, 1:]], axis=-1)
        np.add.at(at_step_ends, victim[leaving], np.where(is_sending[..., None], level_at_step_ends, 0.0))
    return at_step_ends
