"""Numbers as the terminal and the pages show them."""

import math

MISSING = "\N{EN DASH}"
_MOST_DECIMALS = 9


def is_missing(value: float | None) -> bool:
    return value is None or math.isnan(value)


def fixed(value: float | None, decimals: int = 1) -> str:
    return MISSING if is_missing(value) else f"{value:z.{decimals}f}"


def decimals_for(value: float | None, least: int, digits: int = 2) -> int:
    """At least `least`, and enough to show that many significant digits."""
    if not value or is_missing(value):
        return least
    return max(least, min(digits - 1 - math.floor(math.log10(abs(value))), _MOST_DECIMALS))


def rate(value: float | None, decimals: int = 1) -> str:
    """A small rate gets more decimals, so that only zero reads as zero."""
    return fixed(value, decimals_for(value, decimals))
