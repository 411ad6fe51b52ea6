"""SUMO's traffic, read by this very process as a TraCI client, so that a controller can share the connection."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cosim.errors import RunError
from cosim.sumo_install import real_traci
from cosim.traffic.source import SAME_TIME_S, Batch, Request, Traffic
from cosim.traffic.sumo import convert
from cosim.traffic.sumo.gate import Gate
from cosim.traffic.sumo.road import Road
from cosim.traffic.sumo.stepper import Stepper

# Samples are passed on at least this often, for the progress display.
_BATCH_WALL_S = 0.2


def client_batches(
    gate: Gate, road: Road, traffic: Traffic, lost: Callable[[], Exception], scaled_up: bool, request: Request
) -> Iterator[Batch]:
    """A batch ends with each period. The caller finishes that period before the controller acts on its last step."""
    traci, sumo, wanted = real_traci(), gate.sumo, convert.as_wanted(request, traffic.step_s)
    ends_s = [_period_ends_s(clock.start_s, clock.period_s) for clock in request.clocks]
    next_ends_s, sent_at = [next(ends) for ends in ends_s], time.monotonic()
    try:
        stepper = Stepper(sumo, road, wanted._replace(counts_refusals=scaled_up, awaits_vehicles=True))
        while not stepper.has_ended():
            with _as_current(traci, sumo.api):  # For the controller's step listeners.
                stepper.step()
            _check_time(sumo.api, stepper.until_s + (0 if road.is_mesoscopic else road.step_s))
            if stepper.until_s >= min(next_ends_s) - SAME_TIME_S or time.monotonic() - sent_at > _BATCH_WALL_S:
                for n, ends in enumerate(ends_s):
                    while next_ends_s[n] <= stepper.until_s + SAME_TIME_S:
                        next_ends_s[n] = next(ends)
                yield convert.take_batch(stepper.take(), traffic)
                sent_at = time.monotonic()
            if traffic.after_step:
                with _as_current(traci, sumo.api), _guarded(gate, stepper.until_s):
                    traffic.after_step(traci, stepper.until_s)
        yield convert.take_batch(stepper.take(), traffic)
    except (traci.FatalTraCIError, ConnectionError):
        raise lost() from None
    except traci.TraCIException as error:
        raise RunError(f"SUMO refused a command: {error}") from error


def _period_ends_s(start_s: float, period_s: float) -> Iterator[float]:
    return (start_s + n * period_s for n in itertools.count(1))


def _check_time(connection: Any, expected_s: float) -> None:
    if not math.isclose(now_s := connection.simulation.getTime(), expected_s, rel_tol=0, abs_tol=1e-4):
        raise RunError(f"SUMO's time jumped from {expected_s:g} to {now_s:g} s. Did another client load a state?")


@contextmanager
def _as_current(traci: Any, connection: Any) -> Iterator[None]:
    """Point the `traci` module at this connection, and afterwards back at any other that the user had."""
    before = traci.connection.check() if traci.isLoaded() else None
    traci.switch(connection.getLabel())
    try:
        yield
    finally:
        if before is not None and before is not connection:
            with suppress(traci.TraCIException):
                traci.switch(before.getLabel())


@contextmanager
def _guarded(gate: Gate, time_s: float) -> Iterator[None]:
    """A forbidden command ends the run, even if the controller catches its error."""
    gate.is_guarded = True
    try:
        yield
    finally:
        gate.is_guarded = False
        if gate.refused:
            advice = "cosim does that itself, and calls the controller after each step. Remove that call"
            problem = f"a controller must not {gate.refused} the simulation, as it did at {time_s:g} s"
            raise RunError(f"{problem}: {advice}.") from None
