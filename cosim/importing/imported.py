"""What an import has made."""

import shlex
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cosim.importing.files import CONFIG_FILE, SCENARIO_FILE


@dataclass(frozen=True, eq=False)
class ImportedMap:
    """The folder that `cosim.import_map` wrote. Printing it says what is in it, and what to run next.

    Attributes
    ----------
    folder : Path
    vehicles_per_hour : float
        That start a trip, apart from those of the lines.
    counts : DataFrame or None
        Each count beside what a SUMO run gave, as in `count_fit.csv`.
    has_sites : bool
        Whether the scenario has stations.
    notes, warnings : list of str
    """

    folder: Path
    vehicles_per_hour: float
    counts: pd.DataFrame | None
    has_sites: bool
    notes: list[str]
    warnings: list[str]

    @property
    def scenario(self) -> Path:
        """The scenario file, for `cosim.run`, `cosim.sweep` and `cosim.place`."""
        return self.folder / SCENARIO_FILE

    @property
    def config(self) -> Path:
        """The `.sumocfg`."""
        return self.folder / CONFIG_FILE

    def next_step(self) -> str:
        """A sentence, and below it the command to run."""
        scenario = shlex.quote(str(self.scenario))
        if self.has_sites:
            return f"To run it:\n  python -m cosim --scenario {scenario}"
        advice = "It has no station yet. To find how many it needs, and where:"
        return f"{advice}\n  python -m cosim place --scenario {scenario} --schedulers reactive"

    def __fspath__(self) -> str:
        """So that it can be given to `cosim.run` as it is."""
        return str(self.scenario)

    def __str__(self) -> str:
        return "\n".join([*self.notes, *(f"warning: {warning}" for warning in self.warnings), self.next_step()])
