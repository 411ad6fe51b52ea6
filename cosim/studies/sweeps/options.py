"""The options that sweeps and placements share."""

from typing import NamedTuple

from cosim.errors import InputError


class Options(NamedTuple):
    """How a study is carried out. None of this changes a result."""

    jobs: int | None = None
    """How many processes work at once. None for one on each core."""
    cluster: str | None = None
    """The address of a Dask scheduler."""
    overwrite: bool = False
    """Whether to start afresh, and reuse no stored run."""
    with_report: bool = False
    """Whether a report will follow, so that its file names must be free."""
    keep_runs: bool = False
    """Whether each run's tables are kept."""

    def check(self) -> None:
        """Raise an `InputError` for a value that cannot be used."""
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < 1):
            raise InputError(f"--jobs must be a whole number from 1, not {self.jobs!r}.")
