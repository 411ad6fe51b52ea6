"""What a study tells its workers, and how a worker makes sure that it works on the same code and files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from cosim.errors import RunError
from cosim.plugins.packing import Packed, Unpacked
from cosim.plugins.watching import named_folders
from cosim.results import provenance
from cosim.results.columns import Columns
from cosim.results.tally import Tally
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.recordings import PortableRecording


class Observer(Protocol):
    """Follows one run, for a study that needs more of it than the summary."""

    def add(self, tables: dict[str, Columns]) -> None:
        """Called with each period's rows of `periods.csv` and `vehicles.csv`."""

    def findings(self, tally: Tally) -> dict[str, Any]:
        """What to add to the record of the finished run. An `InputError` fails the run."""


class Orders(NamedTuple):
    """What all runs of a study have in common."""

    code: Packed
    source_hash: str
    """Of the cosim that started the study."""
    cores: int = 1
    """How many processes one pass of traffic may use."""
    keep_runs: bool = False
    """Whether a record brings the run's tables with it."""
    traffic: PortableRecording | None = None
    """If given, it stands in for the runs' own traffic."""
    observer: Callable[[], Observer] | None = None
    """Makes an observer for each run."""


@contextmanager
def checked_worker(runs: list[GridRun], orders: Orders) -> Iterator[Unpacked]:
    """The runs' code, in a worker whose cosim and input files are those of the study, before and after."""
    if provenance.own_source_hash() != orders.source_hash:
        raise RunError("the worker's cosim differs from the one that started the sweep. Install the same on both.")
    inputs = {path: digest for run in runs for path, digest in run.inputs.items()}
    _check_unchanged(inputs)
    yield unpack_code(runs, orders)
    _check_unchanged(inputs)


def unpack_code(runs: list[GridRun], orders: Orders) -> Unpacked:
    """The runs' code. What the user's own reads is watched, since a stored result stays valid only while that does."""
    unpacked = Unpacked(orders.code)
    if unpacked.watcher:
        for folder in named_folders(runs[0].scenario.params):
            unpacked.watcher.watch(folder)
    return unpacked


def _check_unchanged(inputs: dict[str, str]) -> None:
    for path, digest in inputs.items():
        if not Path(path).is_file():
            raise RunError(f"{path} is not there for the worker. Input files need the same path on every machine.")
        if provenance.file_hash(Path(path)) != digest:
            raise RunError(f"{path} changed while the sweep ran. Start the sweep again.")
