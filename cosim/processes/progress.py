"""How long work says how far it is."""

from collections.abc import Callable

Progress = Callable[[float, float | None, str], None]
"""Called with what is done, the total if it is known, and what is going on."""


def no_progress(done: float, total: float | None, doing: str) -> None:
    """For callers that show none."""
