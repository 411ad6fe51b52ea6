"""What cosim is measured against, each run as a script."""

import sys
import time
from pathlib import Path

from cosim.system.sumo_install import sumo_binary


def usual_script(config: str) -> None:
    """Socket TraCI with one call for each vehicle at each step, and no scheduling at all."""
    import traci

    traci.start([sumo_binary("sumo"), "-c", config])
    end_s = traci.simulation.getEndTime()
    while traci.simulation.getTime() < end_s:
        traci.simulationStep()
        for vehicle in traci.vehicle.getIDList():
            traci.vehicle.getPosition(vehicle)
    traci.close()


def decisions(out: str) -> None:
    """Writes the seconds for three decisions at N = 100: by `delivery_aware`, then by plain integer programs."""
    import scipy.optimize  # noqa: F401

    from scheduler import SCHEDULERS

    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from helpers import random_problem
    from oracles import integer_program_optimum

    ours_s = plain_s = 0.0
    for seed in range(3):
        problem, started = random_problem(100, seed), time.perf_counter()
        ours = problem.schedule_bits(SCHEDULERS["delivery_aware"](problem).pairs).sum()
        ours_s += (middle := time.perf_counter()) - started
        plain = integer_program_optimum(random_problem(100, seed), "buffered")
        plain_s += time.perf_counter() - middle
        assert abs(ours / plain - 1) < 1e-6, "the optima differ"
    Path(out).write_text(f"{ours_s / 3} {plain_s / 3}")


if __name__ == "__main__":
    {"usual_script": usual_script, "decisions": decisions}[sys.argv[1]](*sys.argv[2:])
