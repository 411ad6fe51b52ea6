"""Every run of a sweep, validated before the first one starts."""

import hashlib
import itertools
import json
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, suggest
from cosim.plugins.code import Code
from cosim.plugins.packing import Packed, pack
from cosim.results import provenance
from cosim.scenario.frames import kept_name
from cosim.scenario.job import Job, Source, prepare
from cosim.scenario.layers import leaves, plain
from cosim.scenario.resolve import to_toml
from cosim.scenario.schema import MAX_SEED, Scenario
from cosim.traffic.survey import require_station

MAX_RUNS = 100_000


class GridRun(NamedTuple):
    name: str
    values: dict[str, Any]
    """Of the varied keys."""
    scenario: Scenario
    inputs: dict[str, str]
    key: str
    """A digest of all that the result is known beforehand to depend on. It names the stored result."""


class Grid(NamedTuple):
    runs: list[GridRun]
    varied: list[str]
    compare_to: str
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
    if not isinstance(seeds, numbers.Integral) or seeds < 1:
        raise InputError(f"--seeds is how many seeds to run, a whole number from 1, not {seeds!r}.")
    if not sources or len(set(map(str, sources))) < len(sources):
        raise InputError("name at least one scenario, and each only once.")
    axes = {key: _values(key, values, overrides) for key, values in vary.items()}
    if (count := len(sources) * seeds * math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"this sweep has {count:,} runs, and the limit is {MAX_RUNS:,}. Split it.")
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    points = [(prepare(source, {**overrides, **values}, code), values) for source in sources for values in combinations]
    names = list(dict.fromkeys(name for job, _ in points for name in job.scenario.schedulers))
    if compare_to is not None and compare_to not in names:
        raise InputError(f"--compare-to {compare_to} is not among the schedulers. {suggest(compare_to, names)}")
    packed, fingerprint = pack(code)
    hashes: dict[str, str] = {}
    runs = [run for job, values in points for run in _seeded(job, values, seeds, fingerprint, hashes)]
    files = list(dict.fromkeys([*code.sources, *(path for job, _ in points for path in job.files)]))
    return Grid(runs, list(axes), compare_to or ("msrs" if "msrs" in names else names[0]), packed, files)


def differing_keys(grid: Grid) -> dict[str, dict[str, Any]]:
    """For each key in which the sweep's scenarios differ, its value in each one."""
    firsts = {run.name: run.scenario for run in reversed(grid.runs)}
    settings = {
        name: dict(leaves(scenario.model_dump(exclude={"description", "seed", "schedulers"})))
        for name, scenario in reversed(firsts.items())
    }
    keys = dict.fromkeys(key for own in settings.values() for key in own)
    values = {".".join(key): {name: own.get(key) for name, own in settings.items()} for key in keys}
    return {key: by_name for key, by_name in values.items() if len(set(map(repr, by_name.values()))) > 1}


def _values(key: str, values: Iterable[Any], overrides: Mapping[str, Any]) -> list[Any]:
    if key == "seed":
        raise InputError("--vary cannot take seed. Use --seed for the first, and --seeds for how many.")
    if key in overrides:
        raise InputError(f"{key} is both set and varied. Keep one of the two.")
    listed = [plain(value) for value in values] if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed or any(listed.count(value) > 1 for value in listed):
        raise InputError(f"--vary {key} needs a list of one or more values, all different.")
    return listed


def _seeded(
    job: Job, values: dict[str, Any], seeds: int, fingerprint: str, hashes: dict[str, str]
) -> Iterable[GridRun]:
    if job.scenario.traffic.kind == "attach":
        problem = 'a sweep starts its traffic many times over, so it cannot use traffic.kind = "attach"'
        raise InputError(f"{job.name}: {problem}. Give it the .sumocfg, and your TraCI code as --controller.")
    require_station(job.name, job.scenario)
    if job.scenario.seed + seeds - 1 > MAX_SEED:
        raise InputError(f"seeds go up to {MAX_SEED}. Lower --seed.")
    inputs = {}
    for path in provenance.input_files(job.scenario):
        inputs[str(path)] = hashes[str(path)] = hashes.get(str(path)) or provenance.file_hash(path)
    for seed in range(job.scenario.seed, job.scenario.seed + seeds):
        yield grid_run(job.name, values, job.scenario.model_copy(update={"seed": seed}), fingerprint, inputs)


def grid_run(
    name: str, values: dict[str, Any], scenario: Scenario, fingerprint: str, inputs: dict[str, str]
) -> GridRun:
    """`fingerprint` is that of the code, and `inputs` has each input file's hash."""
    basis = [
        to_toml(scenario),
        {kept_name(path): digest for path, digest in inputs.items()},
        fingerprint,
        provenance.versions(),
        provenance.own_source_hash(),
    ]
    return GridRun(name, values, scenario, inputs, hashlib.sha256(json.dumps(basis).encode()).hexdigest()[:32])
