"""Keys of `[demand]` and of its classes that are each valid, but do not fit together."""

from cosim.scenario.conflicts import Faults
from cosim.scenario.layers import Key
from cosim.scenario.schema import OTHER, PICKING_KEYS, DemandClass, Scenario, Wants

_LONGEST_NAME = 60
# Shares such as 0.1, 0.2 and 0.7 add up to 1 only within rounding.
_ROUNDING = 1e-9


def demand_conflicts(scenario: Scenario) -> Faults:
    """The conflicts of `[demand]`, and then those of each class."""
    demand = scenario.demand
    is_uplink = scenario.radio.direction == "up"
    yield from _of_wants(("demand",), demand, is_uplink)
    for name, own in demand.classes.items():
        table = ("demand", "classes", name)
        yield from _of_name(table, name)
        yield from _of_picking(table, own)
        yield from _of_wants(table, own, is_uplink)

    shares = {name: own.share for name, own in demand.classes.items() if own.share}
    if sum(shares.values()) > 1 + _ROUNDING:
        listed = ", ".join(f"{name} has {share:g}" for name, share in shares.items())
        problem = f"the shares of the classes add up to {sum(shares.values()):.10g}, which is more than 1 ({listed})"
        yield ("demand", "classes"), f"{problem}. Lower them."
    if demand.any_has_target and scenario.radio.relay == "bound":
        problem = 'radio.relay = "bound" says nothing of when bits arrive, so it cannot be used with demand'
        yield ("radio", "relay"), f'{problem}. Use "buffered" or "unbuffered".'


def _of_name(table: Key, name: str) -> Faults:
    if name.lower() == OTHER:
        problem = (
            f"a class cannot be named {name!r}, since the results call the vehicles that are in no class {OTHER!r}"
        )
        yield table, f"{problem}. Rename it, or put its keys under [demand], which is for those vehicles."
    if not (name and name == name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
        rule = f"Use 1 to {_LONGEST_NAME} printable characters, with no space at either end"
        yield table, f"a class cannot be named {name[: 2 * _LONGEST_NAME]!a}. {rule}."


def _of_picking(table: Key, own: DemandClass) -> Faults:
    dotted = ".".join(table)
    ways = [key for key in PICKING_KEYS if getattr(own, key) is not None]
    if not ways:
        fix = 'Give it types = ["bus"], ids = ["bus_*"] or share = 0.1. If you meant another class, check its name'
        yield table, f"{dotted} does not say which vehicles are in it. {fix}."
    if len(ways) > 1:
        yield table, f"{dotted} picks its vehicles in one way. Give {ways[0]} or {ways[1]}, not both."


def _of_wants(table: Key, wants: Wants, is_uplink: bool) -> Faults:
    dotted = ".".join(table)
    if wants.rate_mbps and wants.initial_s > wants.max_buffer_s and not is_uplink:
        yield table, f"{dotted}.initial_s = {wants.initial_s:g} is more than {dotted}.max_buffer_s. Lower it."
    if wants.deadline_s and not wants.download_mb:
        yield (*table, "deadline_s"), f"{dotted}.deadline_s is for a download. Set {dotted}.download_mb too."
    if wants.endless and wants.has_target:
        problem = f"{dotted}.endless = true is for vehicles that have neither a stream nor a download"
        yield (*table, "endless"), f"{problem}. Leave it out."
