"""The model written out plainly, with none of the product's tuning, to hold the product against."""

import itertools
from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, linprog, milp
from scipy.sparse import coo_array

NOISE_DBM = -174 + 10 * np.log10(180e3) + 9


def v2i_block_bps(distance_m, excess_db=27):
    loss_db = 128.1 + 37.6 * np.log10(np.maximum(distance_m, 1) / 1000) + excess_db
    return 180e3 * np.log2(1 + 10 ** ((52 - 10 * np.log10(200) - loss_db - NOISE_DBM) / 10))


def v2v_block_bps(distance_m, power_dbm=34):
    loss_db = 43.9 + 27.5 * np.log10(np.maximum(distance_m, 1))
    return 180e3 * np.log2(1 + 10 ** ((power_dbm - 10 * np.log10(25) - loss_db - NOISE_DBM) / 10))


def relayed_by_step(inflow_bps, outflow_bps, step_s, rule):
    """A relay, stepped through rates at the middle of each step."""
    if rule == "bound":
        return np.full(len(inflow_bps), min(inflow_bps.mean(), outflow_bps.mean()) * step_s)
    held, delivered = 0.0, []
    for coming, going in zip((inflow_bps * step_s).tolist(), (outflow_bps * step_s).tolist(), strict=True):
        delivered.append(min(held + coming, going))
        held = held + coming - delivered[-1] if rule == "buffered" else 0.0
    return np.array(delivered)


def relayed_bits(inflow_bps, outflow_bps, step_s, rule):
    return relayed_by_step(inflow_bps, outflow_bps, step_s, rule).sum()


def pairings(free):
    """Every set of disjoint (relay, aided) pairs."""
    if len(free) < 2:
        yield []
        return
    first, *rest = free
    yield from pairings(rest)
    for other in rest:
        for more in pairings([vehicle for vehicle in rest if vehicle != other]):
            yield [(first, other), *more]
            yield [(other, first), *more]


def every_outcome(problem, rule):
    """Bits [schedule, vehicle] under every possible schedule."""
    two_hop = {k: problem.two_hop_bits(k, rule) for k in range(1, problem.n_vehicles // 2 + 1)}
    outcomes, willing = [], problem.can_relay
    for pairs in pairings(list(range(problem.n_vehicles))):
        if not all(willing[relay] for relay, _ in pairs):
            continue
        outcomes.append(problem.direct_bits.copy())
        for relay, aided in pairs:
            outcomes[-1][aided] = two_hop[len(pairs)][relay, aided]
    return np.array(outcomes)


def integer_program_optimum(problem, rule, utility=lambda bits: bits, counts=None):
    """The best total utility, by one integer program for each number of pairs."""
    n, best = problem.n_vehicles, 0.0
    for k in counts or range(1, n // 2 + 1):
        gains = utility(problem.two_hop_bits(k, rule)) - utility(problem.direct_bits)
        relay, aided = np.nonzero(gains > 0)
        if len(relay):
            rows, columns = np.concatenate([relay, aided, np.full(len(relay), n)]), np.tile(np.arange(len(relay)), 3)
            scale = gains.max() / 1e3
            result = milp(
                -gains[relay, aided] / scale,
                constraints=LinearConstraint(coo_array((np.ones(len(rows)), (rows, columns))), ub=[*[1] * n, k]),
                integrality=np.ones(len(relay)),
                bounds=Bounds(0, 1),
                options={"mip_rel_gap": 1e-7},
            )
            best = max(best, -result.fun * scale)
    return utility(problem.direct_bits).sum() + best


def sort_then_select_totals(problem):
    """The total for every number of pairs from 0."""
    x_m, y_m = problem.tracks_m[:, 0].T
    order, totals = np.lexsort((-y_m, -x_m, problem.direct_bits)), [problem.direct_bits.sum()]
    for k in range(1, problem.n_vehicles // 2 + 1):
        relays = order[k:][problem.can_relay[order[k:]]]
        if len(relays) < k:
            break
        bits = problem.two_hop_bits(k, "bound")[np.ix_(relays, order[:k])]
        totals.append(problem.direct_bits[order[k:]].sum() + bits[linear_sum_assignment(bits, maximize=True)].sum())
    return np.array(totals)


def all_routes(problem, slots, with_relays=True):
    """Each route's vehicle, the slot in which its bits arrive, and its use [2 * slots] of the bands for one bit."""
    v2i, v2v, rule = problem.v2i_slot_bits(slots), problem.v2v_slot_bits(slots), problem.radio.relay
    band = np.eye(2 * slots)
    for aided, arrives in itertools.product(range(problem.n_vehicles), range(slots)):
        if v2i[aided, arrives]:
            yield aided, arrives, band[arrives] / v2i[aided, arrives]
        for relay, fetched in itertools.product(range(problem.n_vehicles * with_relays), range(slots)):
            in_time = {"bound": True, "buffered": fetched <= arrives, "unbuffered": fetched == arrives}[rule]
            if in_time and problem.can_relay[relay] and v2i[relay, fetched] and v2v[relay, aided, arrives]:
                yield (
                    aided,
                    arrives,
                    band[fetched] / v2i[relay, fetched] + band[slots + arrives] / v2v[relay, aided, arrives],
                )


def best_sum_of_logs(problem, slots, with_relays):
    """The slot model's optimum by one linear program over all routes, and the vehicles that any route reaches.

    The logarithm is replaced by tangents that are 1% apart, which overstates it by under 1.3e-5.
    """
    aided, _, use = map(np.array, zip(*all_routes(problem, slots, with_relays), strict=True))
    reached = np.unique(aided)
    alone = np.array([(1 / use[aided == vehicle].sum(axis=1)).max() for vehicle in reached])
    gets = (aided == reached[:, None]).astype(float)
    touch = np.exp(np.arange(-np.log(2 * len(reached)), np.log(2 * slots), 0.01))
    tangents = np.hstack([-np.kron(gets, 1 / touch[:, None]), np.kron(np.eye(len(reached)), np.ones((len(touch), 1)))])
    bands = np.hstack([use.T * (alone @ gets), np.zeros((2 * slots, len(reached)))])
    result = linprog(
        np.append(np.zeros(len(aided)), -np.ones(len(reached))),
        coo_array(np.vstack([bands, tangents])),
        np.append(np.ones(2 * slots), np.tile(np.log(touch) - 1, len(reached))),
        bounds=[(0, None)] * len(aided) + [(None, None)] * len(reached),
    )
    return np.log(alone).sum() - result.fun, reached


def slot_model_arrivals(problem, plan):
    """What a plan with no groups delivers [vehicle, slot] if rates are even within each slot."""
    slots = plan.direct_share.shape[1]
    v2i, v2v = problem.v2i_slot_bits(slots), problem.v2v_slot_bits(slots)
    bits = plan.direct_share * v2i
    for (relay, aided), fetch, forward in zip(plan.pairs, plan.fetch_share, plan.forward_share, strict=True):
        bits[aided] += relayed_by_step(fetch * v2i[relay], forward * v2v[relay, aided], 1, problem.radio.relay)
    return bits


def slot_model_bits(problem, plan):
    return slot_model_arrivals(problem, plan).sum(axis=1)


def stepped_arrivals(plan, position, velocity, ends_s, rule, setup_s=0, step_s=0.001):
    """The bits [vehicle, step] of a plan under the `fitted` radio over 8 s, with every relay's buffer stepped."""
    times_s = np.arange(step_s / 2, 8, step_s)
    slot = (times_s / 8 * plan.direct_share.shape[1]).astype(int)
    tracks, alive = position[:, None] + velocity[:, None] * times_s[:, None], times_s < ends_s[:, None]
    v2i = 200 * v2i_block_bps(np.linalg.norm(tracks, axis=-1)) * alive
    bits = v2i * plan.direct_share[:, slot] * step_s

    def snr(sender, receiver):
        return (2 ** (v2v_block_bps(np.linalg.norm(tracks[sender] - tracks[receiver], axis=-1)) / 180e3) - 1) * alive[
            sender
        ]

    for pair, (relay, aided) in enumerate(plan.pairs):
        outflow = np.zeros(len(times_s))
        for group, share in zip(plan.groups, plan.forward_share, strict=True):
            if pair in group:
                interference = sum(snr(plan.pairs[other][0], aided) for other in group if other != pair)
                outflow += share[slot] * 25 * 180e3 * np.log2(1 + snr(relay, aided) / (1 + interference))
        outflow *= alive[aided] * (times_s > setup_s)
        bits[aided] += relayed_by_step(v2i[relay] * plan.fetch_share[pair, slot], outflow, step_s, rule)
        bits[aided] += v2i[aided] * plan.fetch_share[pair, slot] * ~alive[relay] * step_s
    return bits


def stepped_stream(arriving_s, buffered_s, max_buffer_s, step_s=0.001):
    """One player's stalled time and final buffer, given the seconds of play that arrive in each step."""
    stall_s = 0.0
    for seconds in arriving_s:
        played_s = min(buffered_s + seconds, step_s)
        stall_s += step_s - played_s
        buffered_s = min(buffered_s + seconds - played_s, max_buffer_s)
    return stall_s, buffered_s


def least_stall_s(problem, slots):
    """The slot model's least total of stalls, by one linear program over all routes."""
    aided, arrives, use = map(np.array, zip(*all_routes(problem, slots), strict=True))
    n, slot_s = problem.n_vehicles, problem.times_s[-1] / slots
    gets = np.zeros((n * slots, len(aided)))
    gets[aided * slots + arrives, np.arange(len(aided))] = 1
    # Variables: the seconds on each route, and each slot's stall and final level. Bits may be wasted.
    change = np.kron(np.eye(n), np.eye(slots) - np.eye(slots, k=-1))
    balance = np.hstack([-gets, -np.eye(n * slots), change])
    bands = np.hstack([use.T * problem.demand_bps, np.zeros((2 * slots, 2 * n * slots))])
    return linprog(
        np.concatenate([np.zeros(len(aided)), np.ones(n * slots), np.zeros(n * slots)]),
        np.vstack([bands, balance]),
        np.append(np.ones(2 * slots), np.outer(problem.buffered_s, np.eye(slots)[0]).ravel() - slot_s),
        bounds=[(0, None)] * (len(aided) + n * slots) + [(0, problem.max_buffer_s)] * (n * slots),
    ).fun


def stepped_network(answer, position, velocity, ends_s, stations, station_of, cargo, setup_s, shared, step_s=0.002):
    """One period of 8 s under the `fitted` radio, row by row. Returns the bits, and changes `cargo`."""
    times_s = np.arange(step_s / 2, 8, step_s)
    slot = (times_s / 8 * answer.slots).astype(int)
    tracks, alive = position[:, None] + velocity[:, None] * times_s[:, None], times_s < ends_s[:, None]
    heard = 2 ** (v2i_block_bps(np.linalg.norm(tracks - stations[:, None, None], axis=-1)) / 180e3) - 1
    v2i = 200 * 180e3 * np.log2(1 + heard / (1 + shared * (heard.sum(axis=0) - heard))) * alive

    def snr(a, b):
        return (2 ** (v2v_block_bps(np.linalg.norm(tracks[a] - tracks[b], axis=-1)) / 180e3) - 1) * alive[a]

    bits, inflow, outflow, on_air = np.zeros(len(position)), *(defaultdict(lambda: 0 * times_s) for _ in range(3))
    v2i_rows = sorted(zip(*vars(answer.v2i).values(), strict=True), key=lambda row: row[-1])
    # An owner hears the station that sends to it, or else the one with the largest row whose relay has gone.
    hears = {(at, owner): station for at, station, relay, owner, _ in v2i_rows if not alive[relay, slot == at].all()}
    hears |= {(at, receiver): station for at, station, receiver, _, _ in v2i_rows}
    for at, station, receiver, owner, share in v2i_rows:
        can_receive = station_of[owner] >= 0 and hears.get((at, owner)) == station
        direct = (slot == at) * share * v2i[station, owner] * can_receive
        bits[owner] += direct @ (~alive[receiver] | (receiver == owner)) * step_s
        if receiver != owner:
            inflow[receiver, owner] += (slot == at) * share * v2i[station, receiver]
    rows = list(zip(*vars(answer.v2v).values(), strict=True))
    for k, (at, relay, owner, share, offset) in enumerate(rows):
        noise = 1 + sum(
            max(0, min(offset + share, low + width) - max(offset, low)) / share * snr(sender, owner)
            for m, (when, sender, other, width, low) in enumerate(rows)
            if m != k and when == at and (shared or station_of[other] == station_of[owner])
        )
        outflow[relay, owner] += (slot == at) * share * 25 * 180e3 * np.log2(1 + snr(relay, owner) / noise)
        on_air[relay, owner] += slot == at
    for pair in {*inflow, *outflow, *cargo}:
        held, linked_s, both = cargo.get(pair, 0.0), 0.0, alive[pair[0]] & alive[pair[1]]
        for coming, going, is_on in zip(inflow[pair][both], outflow[pair][both], on_air[pair][both], strict=True):
            linked_s = linked_s + step_s if is_on else 0.0
            sent = min(held + coming * step_s, going * step_s * (linked_s > setup_s + step_s / 2))
            held, bits[pair[1]] = held + coming * step_s - sent, bits[pair[1]] + sent
        cargo[pair] = held * both[-1]
    return bits
