"""Users' own schedulers and predictors: named on the command line or passed in, never by a scenario file."""

import hashlib
import inspect
import os
import sys
import traceback
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError, suggest
from scheduler import SCHEDULERS
from scheduler.prediction import PREDICTORS

Spec = str | Callable[..., Any]
SchedulerSpecs = Spec | Iterable[Spec | Mapping[str, Spec]] | Mapping[str, Spec]

LOADED_PREFIX = "cosim_user_"
OUR_FOLDERS = tuple(str(Path(__file__).parents[2] / package) + os.sep for package in ("cosim", "scheduler"))


@dataclass
class Code:
    """What the names in a scenario stand for, where they are not built in."""

    schedulers: dict[str, Callable[..., Any]] = field(default_factory=dict)
    predictors: dict[str, Callable[..., Any]] = field(default_factory=dict)
    sources: dict[Path, bytes] = field(default_factory=dict)
    """Each file that was loaded."""

    def scheduler(self, name: str) -> Callable[..., Any]:
        return self.schedulers[name] if name in self.schedulers else SCHEDULERS[name]

    def predictor(self, name: str) -> Callable[..., Any]:
        return self.predictors[name] if name in self.predictors else PREDICTORS[name]


def load_code(schedulers: SchedulerSpecs | None, predictor: Spec | None) -> tuple[Code, dict[str, Any]]:
    """Users' code, and the scenario keys that name it."""
    code, keys = Code(), dict[str, Any]()
    modules: dict[Path, types.ModuleType] = {}

    def name_of(label: str | None, spec: Spec, builtin: Mapping[str, Any], own: dict[str, Any]) -> str:
        if isinstance(spec, str):
            file, colon, name = spec.strip().rpartition(":")
            if spec.strip().endswith(".py"):
                raise InputError(f"{spec}: say which function or class to use, as in {spec}:NAME.")
            if not colon and label is None:
                return name
            if not colon and name not in builtin:
                raise InputError(f"unknown scheduler {name!r}. {suggest(name, builtin)}")
            target = _from_file(file, name, modules, code) if colon else builtin[name]
        elif callable(spec):
            target = spec
            name = getattr(getattr(spec, "func", spec), "__name__", type(spec).__name__)
        else:
            raise InputError(f"{spec!r} is not a name, a function or a class. Pass the function, uncalled.")
        name = name if label is None else label
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"the label {name!r} must be a line of text.")
        if builtin.get(name, target) is not target:
            raise InputError(f"the name {name!r} belongs to a built-in one. Rename yours.")
        own[name] = target
        return name

    if schedulers is not None:
        keys["schedulers"] = [name_of(*entry, SCHEDULERS, code.schedulers) for entry in _labelled(schedulers)]
    if predictor is not None:
        keys["predictor"] = name_of(None, predictor, PREDICTORS, code.predictors)
    return code, keys


def _labelled(specs: SchedulerSpecs) -> Iterator[tuple[str | None, Any]]:
    if isinstance(specs, Mapping):
        yield from specs.items()
    elif isinstance(specs, str):
        yield from ((None, name) for name in specs.split(",") if name.strip())
    elif callable(specs) or not isinstance(specs, Iterable):
        yield None, specs
    else:
        for spec in specs:
            yield from spec.items() if isinstance(spec, Mapping) else [(None, spec)]


def _from_file(file: str, name: str, modules: dict[Path, types.ModuleType], code: Code) -> Any:
    path = Path(file).expanduser().resolve()
    if path not in modules:
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror}. Write FILE.py:NAME.") from error
        code.sources[path], modules[path] = source, load_module(path, source)
    found = {key: value for key, value in vars(modules[path]).items() if callable(value)}
    if name not in found:
        raise InputError(f"{file} has no function or class {name!r}. {suggest(name, found)}")
    return found[name]


def load_module(path: Path, source: bytes) -> types.ModuleType:
    """Compiled afresh each time, so that an edit always counts and no cache is left beside the file."""
    module = types.ModuleType(LOADED_PREFIX + hashlib.sha256(source).hexdigest()[:16])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    with blamed(f"{path} failed to load", InputError):
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module


def check_params(name: str, target: Callable[..., Any], params: Mapping[str, Any]) -> None:
    """Refuse, before anything runs, keyword arguments that a scheduler cannot take."""
    if inspect.isclass(target) and not any("__call__" in vars(base) for base in target.__mro__):
        raise InputError(f"scheduler {name!r} is a class with no __call__(self, problem). Add one.")
    try:
        signature = inspect.signature(target)
    except (TypeError, ValueError):
        return
    problem = () if inspect.isclass(target) else (None,)
    accepted = list(signature.parameters)[len(problem) :]
    open_ended = any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values())
    for key, value in params.items():
        if key not in accepted and not open_ended:
            fix = suggest(key, accepted, f"params.{name}.") if accepted else f"{name} takes no parameters."
            raise InputError(f"unknown key params.{name}.{key}. {fix}")
        if is_builtin(target) and value not in (choices := typing.get_args(signature.parameters[key].annotation)):
            raise InputError(f"params.{name}.{key} = {value!r} is unknown. {suggest(str(value), choices)}")
    try:
        signature.bind(*problem, **params)
    except TypeError as error:
        fix = f"It is called with the problem, and with [params.{name}] as keyword arguments."
        raise InputError(f"scheduler {name!r}: {error}. {fix}") from error


def is_builtin(target: object) -> bool:
    return any(target is builtin for builtin in SCHEDULERS.values())


@contextmanager
def blamed(what: str, kind: type[InputError | RunError] = RunError) -> Iterator[None]:
    """Turn an exception in users' code into our error, with the part of the traceback that is theirs."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        theirs = [frame for frame in frames if not frame.filename.startswith(OUR_FOLDERS)]
        where = "".join(["Traceback (most recent call last):\n", *traceback.format_list(theirs)] if theirs else [])
        cause = "".join(traceback.format_exception_only(error)).rstrip()
        raise kind(f"{what}:\n{where}{cause}") from error
