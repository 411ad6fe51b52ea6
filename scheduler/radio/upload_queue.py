"""The loop behind `waiting.relay_waiting`: each owner's data, moved through its relays in very short times."""

import math

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.compiled import compiled

# Within a tick, an owner's own row, its relays and the loss of old data take turns, although they really run at once.
# Ticks of this length keep what each of them gets to well within 0.5%.
_TICK_S = 0.004


@compiled
def run_queues(
    stream_bits: Floats,
    most_stream_bits: Floats,
    rate_bps: Floats,
    upload_bits: Floats,
    first_pair: Indices,
    cargo_bits: Floats,
    hops_bits: Floats,
    direct_bits: Floats,
    present_s: Floats,
) -> Floats:
    """The bits [pair, step] that relays upload. `stream_bits`, `upload_bits` and `cargo_bits` are changed in place.

    Parameters
    ----------
    stream_bits, most_stream_bits, rate_bps, upload_bits : array [owner]
        The columns of `Waiting`.
    first_pair : array of int [owner + 1]
        The pairs are sorted by owner, and each owner's start here.
    cargo_bits : array [pair]
    hops_bits : array [(V2V, V2I), pair, step]
        What each hop can carry.
    direct_bits, present_s : array [owner, step]
        As for `relay_waiting`.
    """
    step_bits = np.zeros((len(cargo_bits), direct_bits.shape[1]))
    for owner in range(len(rate_bps)):
        pairs = range(first_pair[owner], first_pair[owner + 1])
        stream = stream_bits[owner]
        upload = upload_bits[owner]
        held = 0.0
        for pair in pairs:
            held += cargo_bits[pair]
        for step in range(direct_bits.shape[1]):
            v2v = 0.0
            for pair in pairs:
                v2v += hops_bits[0, pair, step]
            is_idle = v2v == 0 and held == 0
            ticks = 1 if is_idle else max(math.ceil(present_s[owner, step] / _TICK_S - 1e-6), 1)
            made = rate_bps[owner] * present_s[owner, step] / ticks
            direct = direct_bits[owner, step] / ticks
            for _ in range(ticks):
                stream, upload = _less(stream + made, upload, direct)
                kept = _fraction(stream + upload, held)
                taken = _fraction(stream + upload - kept * held, v2v / ticks)
                held = 0.0
                uploaded = 0.0
                for pair in pairs:
                    in_relay = kept * cargo_bits[pair] + taken * hops_bits[0, pair, step] / ticks
                    sent = min(in_relay, hops_bits[1, pair, step] / ticks)
                    cargo_bits[pair] = in_relay - sent
                    step_bits[pair, step] += sent
                    held += in_relay - sent
                    uploaded += sent
                stream, upload = _less(stream, upload, uploaded)

                lost = stream - most_stream_bits[owner]
                if lost > 0:
                    stream -= lost
                    # As much of the cargo as the upload could account for is not live data, and keeps.
                    kept = _fraction(max(held - lost, upload), held)
                    held *= kept
                    for pair in pairs:
                        cargo_bits[pair] *= kept
        stream_bits[owner] = stream
        upload_bits[owner] = upload
    return step_bits


@compiled
def _less(stream_bits: float, upload_bits: float, arrived_bits: float) -> tuple[float, float]:
    """What is left of both once some bits have reached a station. The stream's go first."""
    of_stream_bits = min(arrived_bits, stream_bits)
    return stream_bits - of_stream_bits, max(upload_bits - (arrived_bits - of_stream_bits), 0.0)


@compiled
def _fraction(most_bits: float, wanted_bits: float) -> float:
    """The fraction of the wanted bits that stays within the most."""
    if wanted_bits <= most_bits:
        return 1.0
    return most_bits / wanted_bits if most_bits > 0 else 0.0
