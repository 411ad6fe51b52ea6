"""A small planner of your own.

python -m cosim --scenario highway_sparse --schedulers msrs,examples/own_planner.py:best_slot,planned
"""

import numpy as np

from scheduler import Plan, Problem


def best_slot(problem: Problem, slots: int = 8, aided_share: float = 0.25) -> Plan:
    """Everyone has the same air time, but spends it in a good slot, and the weakest spend it on a relay."""
    n = problem.n_vehicles
    v2i_bits = problem.v2i_slot_bits(slots)  # [vehicle, slot]
    v2v_bits = problem.v2v_slot_bits(slots)  # [relay, aided, slot]

    # Those whose link improves most over the period are served last.
    improvement = np.log(v2i_bits[:, -1] + 1) - np.log(v2i_bits[:, 0] + 1)
    order = np.argsort(improvement)
    turn_starts = np.arange(n + 1) * slots / n  # In slots. The last is the period's end.
    used_before_turn = np.clip(turn_starts[:, None] - np.arange(slots), 0, 1)  # [turn, slot]
    air_time = np.empty((n, slots))  # [vehicle, slot]
    air_time[order] = np.diff(used_before_turn, axis=0)

    # Each of the weakest takes the relay that delivers most, if that beats its own link.
    weakest = np.argsort(problem.direct_bits)[: int(aided_share * n)]
    pairs = []
    fetch_share = []
    forward_share = []
    for aided in weakest:
        after_fetch = np.arange(slots) >= air_time[aided].argmax()
        carried = v2v_bits[:, aided] @ after_fetch / len(weakest)
        delivered = np.minimum(v2i_bits @ air_time[aided], carried)  # [relay]
        if delivered.max() > v2i_bits[aided] @ air_time[aided]:
            pairs.append((delivered.argmax(), aided))
            fetch_share.append(air_time[aided].copy())
            forward_share.append(after_fetch / len(weakest))
            air_time[aided] = 0
    return Plan(direct_share=air_time, pairs=pairs, fetch_share=fetch_share, forward_share=forward_share)
