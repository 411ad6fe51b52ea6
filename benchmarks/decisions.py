"""Single decisions at N = 100, timed inside one process. Run as a script, it writes their seconds to a JSON file.

Each decision gets a new problem, and so pays for its own link rates. `exact` also runs under release 1.0.
"""

import json
import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize  # noqa: F401  Some decisions need it, and none should pay for the import.

import cosim
import scheduler

_PROBLEMS = Path("problems.pickle")


def record() -> dict[str, float]:
    """Twenty periods of the highway, with the buffers that `streaming` had in them."""
    seen = []

    def recorder(problem: Any) -> Any:
        seen.append((np.array(problem.tracks_m), np.array(problem.times_s), np.array(problem.buffered_s)))
        return scheduler.PLANNERS["streaming"](problem)

    cosim.run("highway_streaming", overrides={"duration_s": 160}, schedulers=[recorder])
    _PROBLEMS.write_bytes(pickle.dumps(seen))
    return {}


def _problems(with_demand: bool = False) -> list[Any]:
    return [
        scheduler.Problem(
            tracks_m,
            times_s,
            station_m=(0, -27),
            **({"demand_bps": 1.5e6, "buffered_s": buffered_s} if with_demand else {}),
        )
        for tracks_m, times_s, buffered_s in pickle.loads(_PROBLEMS.read_bytes())
    ]


def _mean_s(work: Callable[[Any], object], items: list[Any]) -> float:
    work(items.pop())  # Pays for anything that is done only once.
    count, started = len(items), time.perf_counter()
    while items:
        work(items.pop())
    return (time.perf_counter() - started) / count


def exact() -> dict[str, float]:
    return {name: _mean_s(scheduler.SCHEDULERS[name], _problems()) for name in ("delivery_aware", "msrs")}


def planners() -> dict[str, float]:
    return exact() | {name: _mean_s(scheduler.PLANNERS[name], _problems(True)) for name in ("planned", "streaming")}


def integer_programs() -> dict[str, float]:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from oracles import integer_program_optimum

    def solve(problem: Any) -> None:
        ours = problem.schedule_bits(scheduler.SCHEDULERS["delivery_aware"](problem).pairs).sum()
        assert abs(ours / integer_program_optimum(problem, "buffered") - 1) < 1e-6, "the optima differ"

    return exact() | {"integer_programs": _mean_s(solve, _problems()[:3])}


def learning() -> dict[str, float]:
    import gymnasium

    env = gymnasium.make("cosim.gym:cosim/Relay-v0", overrides={"duration_s": 160}, episode_periods=20)
    action = np.where(np.arange(256) < 20, -1, 1).astype(np.float32)
    env.reset()
    step_s = _mean_s(env.step, [action] * 20)
    return exact() | {"step": step_s, "reset": _mean_s(lambda seed: env.reset(seed=seed), list(range(200)))}


if __name__ == "__main__":
    works = {work.__name__: work for work in (record, exact, planners, integer_programs, learning)}
    Path("seconds.json").write_text(json.dumps(works[sys.argv[1]]()))
