"""What a plan or a schedule delivers in a scene. All crediting is this code."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.links import Links
from scheduler.plan import Plan, relays_and_aided
from scheduler.radio.rates import linear
from scheduler.radio.relay_rules import RELAY_RULES, Hops
from scheduler.radio.scene import band_bps
from scheduler.radio.time_grid import slot_of_step

# Pairs are worked on in chunks of about this many samples.
_CHUNK = 200_000


@dataclass(frozen=True)
class Delivery:
    times_s: Floats
    step_bits: Floats
    """[vehicle, step]: what arrives between one time and the next."""
    pair_bits: Floats
    """[pair]"""

    @property
    def bits(self) -> Floats:
        """[vehicle]"""
        return np.asarray(self.step_bits.sum(axis=1)).clip(min=0.0)


def as_plan(links: Links, pairs: Sequence[tuple[int, int]]) -> Plan:
    """A schedule is the plan with one slot, in which each member and each pair has an equal share."""
    member_share, pair_share = links.radio.v2i_share(links.n_vehicles), links.radio.v2v_share(len(pairs))
    direct_share = np.full((links.n_vehicles, 1), member_share)
    direct_share[[aided for _, aided in pairs]] = 0.0
    fetch_share, forward_share = (np.full((len(pairs), 1), share) for share in (member_share, pair_share))
    return Plan(direct_share=direct_share, pairs=pairs, fetch_share=fetch_share, forward_share=forward_share)


def schedule_bits(links: Links, pairs: Sequence[tuple[int, int]], rule: str | None = None) -> Floats:
    """What each vehicle gets [vehicle] under a schedule."""
    return deliver(links, as_plan(links, pairs), rule).bits


def deliver(links: Links, plan: Plan, rule: str | None = None) -> Delivery:
    """Credit a valid plan, by default under the radio's relay rule."""
    shares = (plan.direct_share, plan.fetch_share, plan.forward_share)
    # Shares that never change need no slots. Equal shares then give exactly the bits of no relaying.
    slots = 1 if all((share == share[:, :1]).all() for share in shares) else plan.direct_share.shape[1]
    relay, aided = relays_and_aided(plan)
    shared = [group for group, members in enumerate(plan.groups) if len(members) > 1]
    interferers = relay[[pair for group in shared for pair in plan.groups[group]]]
    links = links.for_slots(
        slots, None if links.scene.ends_s is None or not shared else links.scene.ends_s[interferers]
    )
    slot = slot_of_step(links.times_s, slots)

    alone_share = np.zeros(plan.fetch_share.shape)
    alone = [group for group, members in enumerate(plan.groups) if len(members) == 1]
    np.add.at(alone_share, [plan.groups[group][0] for group in alone], plan.forward_share[alone])
    in_groups: dict[int, Floats] = {}
    for group in shared:
        members, steps = plan.groups[group], np.flatnonzero(plan.forward_share[group, slot])
        for pair, rate_bps in zip(
            members, group_bps(links, relay[members], aided[members], steps).swapaxes(0, 1), strict=True
        ):
            in_groups.setdefault(pair, np.zeros((2, len(slot))))[:, steps] += (
                rate_bps * plan.forward_share[group, slot[steps]]
            )

    step_bits, pair_bits = links.v2i_step_bits * plan.direct_share[:, slot], np.zeros(len(relay))
    size = max(1, _CHUNK // len(slot))
    for start in range(0, len(relay), size):
        part = slice(start, start + size)
        i, j = relay[part], aided[part]
        inflow_bps = _at_step_ends(links.v2i_band_bps[i]) * plan.fetch_share[part][:, slot]
        outflow_bps = _at_step_ends(links.v2v_bps(i, j)) * alone_share[part][:, slot]
        for pair in in_groups.keys() & range(start, start + size) if in_groups else ():
            outflow_bps[:, pair - start] += in_groups[pair]
        hops = Hops(inflow_bps, outflow_bps, links.spans(i, i)[0], *links.spans(i, j))
        delivered = RELAY_RULES[rule or links.radio.relay](hops)
        np.add.at(step_bits, j, np.diff(delivered, axis=1))
        pair_bits[part] = np.maximum(delivered[:, -1], 0.0)
    return Delivery(links.times_s, step_bits, pair_bits)


def group_bps(links: Links, relay: Indices, aided: Indices, steps: Indices) -> Floats:
    """Whole-band rates [start or end, pair, step] of pairs that all send at once, in some of the time steps."""
    count, scene = len(relay), links.scene
    snr = linear(scene.v2v_snr_db(np.repeat(relay, count), np.tile(aided, count))).reshape(count, count, -1)
    snr = np.stack([snr[..., steps], snr[..., steps + 1]]).astype(float)  # [start or end, sender, receiver, step]
    interferes = ~np.eye(count, dtype=bool)[..., None]
    if scene.ends_s is not None:
        interferes = interferes & (
            scene.ends_s[relay, None, None] > (links.times_s[steps] + links.times_s[steps + 1]) / 2
        )
    sinr = snr[:, range(count), range(count)] / (1 + (snr * interferes).sum(axis=1))
    return band_bps(links.radio.v2v, 10 * np.log10(np.maximum(sinr, 1e-30)))


def _at_step_ends(rate_bps: Floats) -> Floats:
    return np.stack([rate_bps[:, :-1], rate_bps[:, 1:]])
