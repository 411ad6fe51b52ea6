"""SUMO's traffic, read by this very process as a TraCI client, so that a controller can share the connection."""

import heapq
import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cosim.errors import RunError
from cosim.sumo_install import real_traci
from cosim.traffic.source import SAME_TIME_S, Batch, Clock, Request, Traffic
from cosim.traffic.sumo import convert
from cosim.traffic.sumo.gate import Gate
from cosim.traffic.sumo.road import Road
from cosim.traffic.sumo.stepper import BATCH_WALL_S, Stepper

# SUMO counts time in whole milliseconds, so a smaller difference is only rounding.
_CLOCK_ROUNDING_S = 1e-4


def client_batches(
    gate: Gate, road: Road, traffic: Traffic, lost: Callable[[], Exception], scaled_up: bool, request: Request
) -> Iterator[Batch]:
    """Step SUMO, and call the traffic's `after_step` after each step.

    A batch ends with each period. So the caller finishes that period before the controller acts on its last step.

    Parameters
    ----------
    gate
        The connection.
    road, traffic
        The facts of this SUMO.
    lost
        Makes the error to raise if the connection breaks.
    scaled_up
        Whether the demand was scaled up, so that vehicles that find no room are to be warned of.
    request
        What to read.
    """
    traci = real_traci()
    api = gate.sumo.api
    wanted = convert.as_wanted(request, traffic.step_s)._replace(counts_refusals=scaled_up, awaits_vehicles=True)
    period_ends_s = heapq.merge(*map(_period_ends_s, request.clocks))
    next_end_s = next(period_ends_s)
    sent_at = time.monotonic()
    try:
        stepper = Stepper(gate.sumo, road, wanted)
        while not stepper.has_ended():
            with _as_current(traci, api):  # For the controller's step listeners.
                stepper.step()
            _check_time(api, road, stepper.until_s)
            has_period_ended = False
            while next_end_s <= stepper.until_s + SAME_TIME_S:
                has_period_ended = True
                next_end_s = next(period_ends_s)
            if has_period_ended or time.monotonic() - sent_at > BATCH_WALL_S:
                yield convert.take_batch(stepper.take(), traffic)
                sent_at = time.monotonic()
            if traffic.after_step:
                with _as_current(traci, api), _guarded(gate, stepper.until_s):
                    traffic.after_step(traci, stepper.until_s)
        yield convert.take_batch(stepper.take(), traffic)
    except (traci.FatalTraCIError, ConnectionError):
        raise lost() from None
    except traci.TraCIException as error:
        raise RunError(f"SUMO refused a command: {error}") from error


def _period_ends_s(clock: Clock) -> Iterator[float]:
    return (clock.start_s + n_periods * clock.period_s for n_periods in itertools.count(1))


def _check_time(api: Any, road: Road, read_s: float) -> None:
    """SUMO's clock is a step ahead of the state that was read, unless it is mesoscopic."""
    expected_s = read_s if road.is_mesoscopic else read_s + road.step_s
    now_s = api.simulation.getTime()
    if abs(now_s - expected_s) > _CLOCK_ROUNDING_S:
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
