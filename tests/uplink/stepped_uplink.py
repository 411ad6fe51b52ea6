"""The uplink under the preset `nominal`, written from its formulas and stepped in small times."""

from collections import defaultdict

import numpy as np

BLOCKS = 200
STATION_NOISE_MW = 10 ** ((-174 + 10 * np.log10(180e3) + 5 + 3) / 10)
VEHICLE_NOISE_MW = 10 ** ((-174 + 10 * np.log10(180e3) + 9) / 10)


def gain(place_m, station_m):
    distance_m = np.maximum(np.linalg.norm(np.subtract(place_m, station_m), axis=-1), 1)
    return 10 ** (-(128.1 + 37.6 * np.log10(distance_m / 1000)) / 10)


def block_mw(own_gain, part):
    return np.minimum(10 ** (-80 / 10) * own_gain**-0.8, 10 ** (23 / 10) / np.maximum(1, part * BLOCKS))


def v2i_bps(own_gain, part, interference_mw=0.0):
    sinr = block_mw(own_gain, part) * own_gain / (STATION_NOISE_MW + interference_mw)
    return part * BLOCKS * 180e3 * np.log2(1 + sinr)


def v2v_snr(first_m, second_m):
    loss_db = 43.9 + 27.5 * np.log10(np.maximum(np.linalg.norm(first_m - second_m, axis=-1), 1))
    return 10 ** ((20 - loss_db) / 10) / 25 / VEHICLE_NOISE_MW


def capacities(sent, position_m, velocity_mps, stations_m, step_s):
    """The bits [step] that each (vehicle on the link, owner) can carry to a station, and each (relay, owner) by V2V."""
    times_s = np.arange(step_s / 2, 8, step_s)
    places_m = position_m[:, None] + velocity_mps[:, None] * times_s[:, None]
    slot_of = (times_s / 8 * sent.slots).astype(int)
    up_bits = defaultdict(lambda: np.zeros(len(times_s)))
    over_bits = defaultdict(lambda: np.zeros(len(times_s)))
    for slot in range(sent.slots):
        now = slot_of == slot
        at_m = places_m[:, now]
        rows = sent.v2i.take(sent.v2i.slot == slot)
        part = np.bincount(rows.receiver, rows.share, len(at_m))
        station_of = dict(zip(rows.receiver, rows.station, strict=True))
        own_gain = {v: gain(at_m[v], stations_m[s]) for v, s in station_of.items()}
        for station, v, owner, share in zip(rows.station, rows.receiver, rows.owner, rows.share, strict=True):
            others = [u for u, s in station_of.items() if s != station]
            heard_mw = sum(
                part[u] * block_mw(own_gain[u], part[u]) * gain(at_m[u], stations_m[station]) for u in others
            )
            up_bits[v, owner][now] += v2i_bps(own_gain[v], part[v], heard_mw) * share / part[v] * step_s
        rows = sent.v2v.take(sent.v2v.slot == slot)
        top = rows.offset + rows.share
        for k, (relay, owner) in enumerate(zip(rows.relay, rows.owner, strict=True)):
            overlap = (np.minimum(top[k], top) - np.maximum(rows.offset[k], rows.offset)).clip(min=0)
            others = [m for m in range(len(rows)) if m != k]
            heard = sum(overlap[m] / rows.share[k] * v2v_snr(at_m[rows.owner[m]], at_m[relay]) for m in others)
            sinr = v2v_snr(at_m[owner], at_m[relay]) / (1 + heard)
            over_bits[relay, owner][now] += rows.share[k] * 25 * 180e3 * np.log2(1 + sinr) * step_s
    return up_bits, over_bits


def queue(owner, up_bits, over_bits, step_s, rate_bps=0.0, max_buffer_s=0.0, upload_bits=0.0, is_buffered=True):
    """One owner's data, which is either at home or in one relay. Returns the bits that relays upload, and those lost.

    The owner has a stream or an upload, and not both.
    """
    relays = sorted({relay for relay, own in [*up_bits, *over_bits] if own == owner != relay})
    direct = up_bits[owner, owner].tolist()
    ups = [up_bits[relay, owner].tolist() for relay in relays]
    overs = [over_bits[relay, owner].tolist() for relay in relays]
    at_home = upload_bits
    held = [0.0] * len(relays)
    relayed = lost = 0.0

    def from_relays(bits):
        total = sum(held)
        taken = min(bits, total)
        held[:] = [own * (1 - taken / total) for own in held] if total else held
        return taken

    for step, direct_bits in enumerate(direct):
        at_home += rate_bps * step_s
        from_relays(max(direct_bits - at_home, 0))  # The owner sends its own copy of that.
        at_home = max(at_home - direct_bits, 0)
        offers = [over[step] if is_buffered else min(over[step], up[step]) for over, up in zip(overs, ups, strict=True)]
        fraction = min(1, at_home / sum(offers)) if sum(offers) else 0
        at_home -= fraction * sum(offers)
        for index, up in enumerate(ups):
            held[index] += fraction * offers[index]
            uploaded = min(held[index], up[step])
            held[index] -= uploaded
            relayed += uploaded
        if rate_bps:
            too_old = max(at_home + sum(held) - rate_bps * max_buffer_s, 0)
            at_home -= too_old - from_relays(too_old)
            lost += too_old
    return relayed, lost
