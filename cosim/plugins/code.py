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
# Frames in these files and folders are left out of a user's traceback.
_OWN_FILES = (*OUR_FOLDERS, contextlib.__file__)


class Role(NamedTuple):
    """One kind of code that users can supply."""

    noun: str
    """What messages call it."""
    key: str
    """The scenario key that names it."""
    flag: str
    """The option that names it on the command line."""
    built_in: Mapping[str, Any]
    """The built-in code of this kind, by name."""


ROLES = {
    "scheduler": Role(noun="scheduler", key="schedulers", flag="--schedulers", built_in=BUILT_IN),
    "predictor": Role(noun="predictor", key="predictor", flag="--predictor", built_in=PREDICTORS),
    "v2i_loss": Role(noun="V2I path loss", key="radio.v2i.path_loss", flag="--v2i-loss", built_in=V2I_PATH_LOSSES),
    "v2v_loss": Role(noun="V2V path loss", key="radio.v2v.path_loss", flag="--v2v-loss", built_in=V2V_PATH_LOSSES),
    "controller": Role(noun="controller", key="controller", flag="--controller", built_in={}),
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
        """Whether it is cosim's own code."""
        return self.workspace is None

    @contextmanager
    def running(self, failure: str, kind: type[Exception] = RunError) -> Iterator[None]:
        """A block in which this code may be called. Every call is made in one.

        Parameters
        ----------
        failure : str
            The start of the message if the code raises an exception. The user's part of the traceback follows it.
        kind : type
            The exception that is then raised with that message.
        """
        with self.workspace.entered() if self.workspace else nullcontext():
            try:
                yield
            except LossError:
                raise
            except (Exception, SystemExit) as error:
                # Python would take an error that a StopIteration caused for that StopIteration itself.
                cause = None if isinstance(error, StopIteration) else error
                raise kind(f"{failure}:\n{_users_traceback(error)}") from cause


def _users_traceback(error: BaseException) -> str:
    """The error as Python would print it, without cosim's own frames."""
    frames = traceback.extract_tb(error.__traceback__)
    users_frames = [frame for frame in frames if not frame.filename.startswith(_OWN_FILES)]
    lines = []
    if users_frames:
        lines.append("Traceback (most recent call last):\n")
        lines += traceback.format_list(users_frames)
    lines += traceback.format_exception_only(error)
    return "".join(lines).rstrip()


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
        """The code that a label stands for in a role, which is a key of `ROLES`."""
        return self.plugins.get((role, label)) or Plugin(ROLES[role].built_in[label])

    def labels(self, role: str) -> list[str]:
        """All names that stand for something in this role."""
        return [*ROLES[role].built_in, *(label for kind, label in self.plugins if kind == role)]

    def add(self, role: str, spec: Spec, label: str | None = None) -> str:
        """Take in one piece of code, and return the name by which the scenario refers to it.

        Parameters
        ----------
        role : str
            A key of `ROLES`.
        spec : str, function, class or instance
            A built-in name, `FILE.py:NAME`, or the code itself.
        label : str, optional
            The name to give it. By default it keeps its own.
        """
        if isinstance(spec, str):
            if spec.strip().endswith(".py"):
                raise InputError(f"{spec}: say which function or class to use, as in {spec}:NAME.")
            file, colon, own_name = spec.strip().rpartition(":")
            if colon:
                plugin = self.from_file(Path(file).expanduser().resolve(), own_name)
            elif label is None:
                return own_name  # A plain name is checked later, with those that the scenario's file gives.
            else:
                plugin = _built_in_plugin(ROLES[role], own_name)
        elif callable(spec):
            is_built_in = any(spec is known for known in ROLES[role].built_in.values())
            plugin = Plugin(spec, workspace=None if is_built_in else Workspace())
            own_name = _name_of(spec)
        else:
            raise InputError(f"{spec!r} is not a name, a function or a class. Pass the function, uncalled.")
        name = own_name if label is None else label
        _check_label(ROLES[role], name, plugin)
        self.plugins[role, name] = plugin
        return name

    def from_file(self, path: Path, name: str) -> Plugin:
        """The function or class `name` in the Python file at the absolute `path`.

        A file is run once for each Code, and afresh, so that an edit always counts.
        """
        if path.parent not in self.workspaces:
            self.workspaces[path.parent] = Workspace(path.parent)
        workspace = self.workspaces[path.parent]
        if path not in self._modules:
            self._run_file(path, workspace)
        callables = {key: value for key, value in vars(self._modules[path]).items() if callable(value)}
        if name not in callables:
            raise InputError(f"{path} has no function or class {name!r}. {suggest(name, callables)}")
        return Plugin(callables[name], workspace=workspace, origin=(path, name))

    def _run_file(self, path: Path, workspace: Workspace) -> None:
        if path not in self.sources:  # In a worker, the text is the one that was sent to it.
            try:
                self.sources[path] = path.read_bytes()
            except OSError as error:
                raise InputError(f"{path}: cannot be read: {error.strerror}. Write FILE.py:NAME.") from error
        module = user_files.new_module(path)
        self._modules[path] = module
        workspace.modules[module.__name__] = module
        with Plugin(None, workspace).running(f"{path} failed to load", InputError):
            compiled = compile(self.sources[path], str(path), "exec", dont_inherit=True)
            exec(compiled, vars(module))


def _built_in_plugin(role: Role, name: str) -> Plugin:
    if name not in role.built_in:
        raise InputError(f"unknown {role.noun} {name!r}. {suggest(name, role.built_in)}")
    return Plugin(role.built_in[name])


def _name_of(target: Callable[..., Any]) -> str:
    """The name of a function or class, also inside `functools.partial`. An instance has that of its class."""
    inner = getattr(target, "func", target)
    return getattr(inner, "__name__", type(target).__name__)


def _check_label(role: Role, label: object, plugin: Plugin) -> None:
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise InputError(f"the label {label!r} must be a line of text.")
    belongs_to_other_code = label in role.built_in and role.built_in[label] is not plugin.target
    if belongs_to_other_code or label == LINKS:
        raise InputError(f"the name {label!r} belongs to a built-in {role.noun}. Rename yours.")


def load_code(
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    schedulers: SchedulerSpecs | None = None,
    **others: Spec | None,
) -> tuple[dict[str, Any], Code]:
    """Load users' code, and turn the arguments that name it into scenario keys.

    Parameters
    ----------
    overrides, seed, schedulers
        As for `cosim.run`.
    **others
        One piece of code, or None, for each further role in `ROLES`.

    Returns
    -------
    keys : dict
        The overrides, with the seed and the keys that name the code.
    code : Code
        What those names stand for.
    """
    code = Code()
    keys = dict(overrides or {})
    if others.get("controller") is not None:
        real_traci()  # Before the controller's own `import traci`.
    if schedulers is not None:
        keys["schedulers"] = [code.add("scheduler", spec, label) for label, spec in _labelled(schedulers)]
    for role, spec in others.items():
        if spec is not None:
            keys[ROLES[role].key] = code.add(role, spec)
    if seed is not None:
        keys["seed"] = seed
    return keys, code


def _labelled(specs: SchedulerSpecs) -> Iterator[tuple[str | None, Any]]:
    """Each scheduler after its label, or after None if it was given none."""
    if isinstance(specs, Mapping):
        yield from specs.items()
    elif isinstance(specs, str):
        for name in specs.split(","):
            if name.strip():
                yield None, name
    elif callable(specs) or not isinstance(specs, Iterable):
        yield None, specs
    else:
        for spec in specs:
            if isinstance(spec, Mapping):
                yield from spec.items()
            else:
                yield None, spec
