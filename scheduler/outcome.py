"""What a scheduler or a controller hears after a period."""

from dataclasses import KW_ONLY, dataclass

from scheduler.arrays import Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one cell's period really delivered under one scheduler."""

    ids: tuple[str, ...]
    realized_bits: Floats
    """[vehicle]"""
    noncoop_bits: Floats
    """[vehicle]: what each would have got with no relaying."""
    _: KW_ONLY
    station: int = 0
    time_s: float = 0.0
    """Of the snapshot at the period's start."""
    stall_s: Floats | None = None
    """[vehicle]: how long each stream stood still. In a run with no demand, all are 0."""
