"""Users' own code: named on the command line or passed in from Python, never by a scenario file."""

import contextlib
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from cosim.errors import InputError, RunError, suggest
from cosim.plugins import user_files
from cosim.plugins.workspace import OUR_FOLDERS, Workspace
from cosim.sumo_install import real_traci
from scheduler.prediction import PREDICTORS
from scheduler.radio.own_loss import LossError
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES
from scheduler.registry import BUILT_IN

Spec = str | Callable[..., Any]
"""A built-in name, `FILE.py:NAME`, or the function, class or instance itself."""
SchedulerSpecs = Spec | Iterable[Spec | Mapping[str, Spec]] | Mapping[str, Spec]

LINKS = "links"
"""The name under which timings give the work on link rates, which all schedulers share."""
_NOT_THEIRS = (*OUR_FOLDERS, contextlib.__file__)


class Role(NamedTuple):
    """One kind of code that users can supply."""

    noun: str
    key: str
    """The scenario key that names it."""
    flag: str
    built_in: Mapping[str, Any]


ROLES = {
    "scheduler": Role("scheduler", "schedulers", "--schedulers", BUILT_IN),
    "predictor": Role("predictor", "predictor", "--predictor", PREDICTORS),
    "v2i_loss": Role("V2I path loss", "radio.v2i.path_loss", "--v2i-loss", V2I_PATH_LOSSES),
    "v2v_loss": Role("V2V path loss", "radio.v2v.path_loss", "--v2v-loss", V2V_PATH_LOSSES),
    "controller": Role("controller", "controller", "--controller", {}),
}


@dataclass(frozen=True)
class Plugin:
    """A function, class or instance that a scenario names."""

    target: Any
    workspace: Workspace | None = None
    """None for built-in code."""
    origin: tuple[Path, str] | None = None
    """The file, and the name in it, for code that was given as `FILE.py:NAME`."""

    @property
    def is_built_in(self) -> bool:
        return self.workspace is None

    @contextmanager
    def running(self, failure: str, kind: type[Exception] = RunError) -> Iterator[None]:
        """Wraps every call. An exception is raised again as `kind`, with the user's part of its traceback."""
        with self.workspace.entered() if self.workspace else nullcontext():
            try:
                yield
            except LossError:
                raise
            except (Exception, SystemExit) as error:
                frames = traceback.extract_tb(error.__traceback__)
                theirs = traceback.format_list([one for one in frames if not one.filename.startswith(_NOT_THEIRS)])
                where = "".join(["Traceback (most recent call last):\n", *theirs] if theirs else [])
                cause = "".join(traceback.format_exception_only(error)).rstrip()
                # Python would take an error that a StopIteration caused for that StopIteration itself.
                raise kind(f"{failure}:\n{where}{cause}") from (None if isinstance(error, StopIteration) else error)


@dataclass
class Code:
    """What the names in a scenario stand for, where they are not built-in names."""

    plugins: dict[tuple[str, str], Plugin] = field(default_factory=dict)
    """By role and label."""
    sources: dict[Path, bytes] = field(default_factory=dict)
    """The text of each file that was named."""
    workspaces: dict[Path, Workspace] = field(default_factory=dict)
    """By the folder of those files."""
    _modules: dict[Path, ModuleType] = field(default_factory=dict)

    def get(self, role: str, label: str) -> Plugin:
        return self.plugins.get((role, label)) or Plugin(ROLES[role].built_in[label])

    def labels(self, role: str) -> list[str]:
        """All names that stand for something in this role."""
        return [*ROLES[role].built_in, *(label for kind, label in self.plugins if kind == role)]

    def add(self, role: str, spec: Spec, label: str | None = None) -> str:
        """Take in one piece of code, and return the name by which the scenario refers to it."""
        built_in = ROLES[role].built_in
        if isinstance(spec, str):
            file, colon, name = spec.strip().rpartition(":")
            if spec.strip().endswith(".py"):
                raise InputError(f"{spec}: say which function or class to use, as in {spec}:NAME.")
            if not colon and label is None:
                return name
            if not colon and name not in built_in:
                raise InputError(f"unknown {ROLES[role].noun} {name!r}. {suggest(name, built_in)}")
            plugin = self.from_file(Path(file).expanduser().resolve(), name) if colon else Plugin(built_in[name])
        elif callable(spec):
            plugin = Plugin(spec, None if any(spec is known for known in built_in.values()) else Workspace())
            name = getattr(getattr(spec, "func", spec), "__name__", type(spec).__name__)
        else:
            raise InputError(f"{spec!r} is not a name, a function or a class. Pass the function, uncalled.")
        name = name if label is None else label
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"the label {name!r} must be a line of text.")
        if built_in.get(name, plugin.target) is not plugin.target or name == LINKS:
            raise InputError(f"the name {name!r} belongs to a built-in {ROLES[role].noun}. Rename yours.")
        self.plugins[role, name] = plugin
        return name

    def from_file(self, path: Path, name: str) -> Plugin:
        """A file is run once for each Code, and afresh, so that an edit always counts."""
        if path.parent not in self.workspaces:
            self.workspaces[path.parent] = Workspace(path.parent)
        workspace = self.workspaces[path.parent]
        if path not in self._modules:
            try:
                self.sources[path] = self.sources[path] if path in self.sources else path.read_bytes()
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}. Write FILE.py:NAME.") from error
            module = self._modules[path] = user_files.new_module(path)
            workspace.modules[module.__name__] = module
            with Plugin(None, workspace).running(f"{path} failed to load", InputError):
                exec(compile(self.sources[path], str(path), "exec", dont_inherit=True), vars(module))
        found = {key: value for key, value in vars(self._modules[path]).items() if callable(value)}
        if name not in found:
            raise InputError(f"{path} has no function or class {name!r}. {suggest(name, found)}")
        return Plugin(found[name], workspace, (path, name))


def load_code(
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    schedulers: SchedulerSpecs | None = None,
    **others: Spec | None,
) -> tuple[dict[str, Any], Code]:
    """The overrides with the keys that name users' code, and that code. `others` has a piece for each further role."""
    code, keys = Code(), dict(overrides or {})
    if others.get("controller") is not None:
        real_traci()  # Before the controller's own `import traci`.
    if schedulers is not None:
        keys["schedulers"] = [code.add("scheduler", spec, label) for label, spec in _labelled(schedulers)]
    keys |= {ROLES[role].key: code.add(role, spec) for role, spec in others.items() if spec is not None}
    return keys | ({} if seed is None else {"seed": seed}), code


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
