"""Every run of a sweep, validated before the first one starts."""

import hashlib
import itertools
import json
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, suggest
from cosim.plugins.code import Code
from cosim.plugins.packing import Packed, pack
from cosim.results import provenance
from cosim.results.kinds import Kind, scheduler_kinds
from cosim.scenario.frames import kept_name
from cosim.scenario.job import Job, Source, prepare
from cosim.scenario.layers import leaves, plain
from cosim.scenario.resolve import to_toml
from cosim.scenario.schema import MAX_SEED, Scenario
from cosim.traffic.sites.placing import Sites
from cosim.traffic.survey import require_station

MAX_RUNS = 100_000
_KEY_DIGITS = 32


class GridRun(NamedTuple):
    """One run of a study."""

    name: str
    """The scenario as the user named it."""
    values: dict[str, Any]
    """Of the varied keys."""
    scenario: Scenario
    inputs: dict[str, str]
    """The digest of each input file, by its path."""
    key: str
    """A digest of all that the result is known beforehand to depend on. It names the stored result."""
    sites: Sites | None = None
    """For a run on recorded traffic: the rows that stand in for the file `cell.sites`."""


class Grid(NamedTuple):
    """A sweep, ready to start."""

    runs: list[GridRun]
    varied: list[str]
    """The varied keys."""
    scheduler_kinds: dict[str, Kind]
    """What each scheduler is, by its label, in the order of the tables."""
    compare_to: str
    """The scheduler from which differences are taken."""
    code: Packed
    files: list[Path]
    """The TOML and Python files that it was read from."""


def make_grid(
    sources: Sequence[Source],
    vary: Mapping[str, Iterable[Any]],
    seeds: int,
    compare_to: str | None,
    overrides: Mapping[str, Any],
    code: Code,
) -> Grid:
    """Every combination of scenario, varied values and seed.

    Parameters
    ----------
    sources : sequence
        The scenarios, by name or path.
    vary : mapping
        The values of each varied key.
    seeds : int
        How many seeds, counting up from each scenario's own.
    compare_to : str or None
        The scheduler from which differences are taken. By default `msrs`, or else the first.
    overrides : mapping
        Keys that are the same in all runs.
    code : Code
        The user's own code.

    Raises
    ------
    InputError
        If any of the runs is invalid.
    """
    if not isinstance(seeds, numbers.Integral) or seeds < 1:
        raise InputError(f"--seeds is how many seeds to run, a whole number from 1, not {seeds!r}.")
    if not sources or len(set(map(str, sources))) < len(sources):
        raise InputError("name at least one scenario, and each only once.")
    axes = {key: _checked_values(key, values, overrides) for key, values in vary.items()}
    n_runs = len(sources) * seeds * math.prod(map(len, axes.values()))
    if n_runs > MAX_RUNS:
        raise InputError(f"this sweep has {n_runs:,} runs, and the limit is {MAX_RUNS:,}. Split it.")

    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    points = [(prepare(source, {**overrides, **values}, code), values) for source in sources for values in combinations]
    kinds = scheduler_kinds(code, dict.fromkeys(label for job, _ in points for label in job.scenario.schedulers))
    baseline = _baseline(compare_to, kinds)
    packed, fingerprint = pack(code)
    file_hash = cache(provenance.file_hash)
    runs = []
    files = list(code.sources)
    for job, values in points:
        runs += _seeded_runs(job, values, seeds, fingerprint, file_hash)
        files += job.files
    return Grid(
        runs=runs,
        varied=list(axes),
        scheduler_kinds=kinds,
        compare_to=baseline,
        code=packed,
        files=list(dict.fromkeys(files)),
    )


def grid_run(
    name: str, values: dict[str, Any], scenario: Scenario, fingerprint: str, inputs: dict[str, str]
) -> GridRun:
    """A run with its key. `fingerprint` is the digest of the user's code; the rest are the fields of `GridRun`."""
    depends_on = [
        to_toml(scenario),
        {kept_name(path): digest for path, digest in inputs.items()},
        fingerprint,
        provenance.versions(),
        provenance.own_source_hash(),
    ]
    key = hashlib.sha256(json.dumps(depends_on).encode()).hexdigest()[:_KEY_DIGITS]
    return GridRun(name=name, values=values, scenario=scenario, inputs=inputs, key=key)


def differing_keys(grid: Grid) -> dict[str, dict[str, Any]]:
    """For each dotted key in which the sweep's scenarios differ, its value in each one, by the scenario's name."""
    settings: dict[str, dict[tuple[str, ...], Any]] = {}
    for run in grid.runs:
        if run.name not in settings:
            settings[run.name] = dict(leaves(run.scenario.model_dump(exclude={"description", "seed", "schedulers"})))
    differing = {}
    for key in dict.fromkeys(key for own in settings.values() for key in own):
        values = {name: own.get(key) for name, own in settings.items()}
        if len(set(map(repr, values.values()))) > 1:
            differing[".".join(key)] = values
    return differing


def _checked_values(key: str, values: Iterable[Any], overrides: Mapping[str, Any]) -> list[Any]:
    if key == "seed":
        raise InputError("--vary cannot take seed. Use --seed for the first, and --seeds for how many.")
    if key in overrides:
        raise InputError(f"{key} is both set and varied. Keep one of the two.")
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    listed = [plain(value) for value in values] if is_list else []
    if not listed or any(listed.count(value) > 1 for value in listed):
        raise InputError(f"--vary {key} needs a list of one or more values, all different.")
    return listed


def _baseline(compare_to: str | None, kinds: dict[str, Kind]) -> str:
    """The label of the scheduler to compare with. By default it is `msrs`, whatever its label, or else the first."""
    if compare_to is None:
        labels_of_msrs = [label for label, kind in kinds.items() if kind["built_in"] == "msrs"]
        if "msrs" in labels_of_msrs:  # Any others are variants of it.
            return "msrs"
        return next(iter(labels_of_msrs or kinds))
    if compare_to not in kinds:
        raise InputError(f"--compare-to {compare_to} is not among the schedulers. {suggest(compare_to, kinds)}")
    return compare_to


def _seeded_runs(
    job: Job, values: dict[str, Any], seeds: int, fingerprint: str, file_hash: Callable[[Path], str]
) -> list[GridRun]:
    """One point's runs."""
    scenario = job.scenario
    if scenario.traffic.kind == "attach":
        problem = 'a sweep starts its traffic many times over, so it cannot use traffic.kind = "attach"'
        raise InputError(f"{job.name}: {problem}. Give it the .sumocfg, and your TraCI code as --controller.")
    require_station(job.name, scenario)
    if scenario.seed + seeds - 1 > MAX_SEED:
        raise InputError(f"seeds go up to {MAX_SEED}. Lower --seed.")
    inputs = {str(path): file_hash(path) for path in provenance.input_files(scenario)}
    return [
        grid_run(job.name, values, scenario.model_copy(update={"seed": seed}), fingerprint, inputs)
        for seed in range(scenario.seed, scenario.seed + seeds)
    ]
