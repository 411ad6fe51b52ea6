"""Users' code, packed to travel to other processes and machines."""

import hashlib
import importlib.machinery
import importlib.util
import pickle
import random
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from cosim.errors import InputError, describe
from cosim.plugins.code import Code, Plugin
from cosim.plugins.fingerprint import Fingerprint
from cosim.plugins.watching import Watcher
from cosim.plugins.workspace import OUR_FOLDERS, Workspace, own_location

# At most this much of the user's Python files travels with a sweep, which keeps each task quick to send.
_MOST_SOURCE_BYTES = 8 << 20
# Marks a global random generator among the files that a run has used.
GENERATOR = "generator:"

Label = tuple[str, str]
"""A role and a name."""


class Packed(NamedTuple):
    """A `Code` in a form that can be pickled. `Unpacked` makes the `Code` again."""

    is_built_in: bool
    """Whether none of the code is the user's own."""
    objects: bytes
    """A pickle of the code that was passed from Python, as it is in memory."""
    origins: dict[Label, tuple[Path, str]]
    """The code that was given as FILE.py:NAME. It is loaded again."""
    sources: dict[Path, bytes]
    """Those files, and the user's other Python files that the code may import."""
    random_state: dict[str, Any]
    """The caller's global generators, on which code that was passed from Python may rely."""


def pack(code: Code) -> tuple[Packed, str]:
    """Pack users' code for other processes.

    Returns
    -------
    packed : Packed
    digest : str
        A hash of the code, which is the same in every process. Stored runs are found again by it.

    Raises
    ------
    InputError
        If the code holds something that cannot be copied, such as an open file.
    """
    origins = {}
    passed = {}  # From Python, as objects.
    for label, plugin in code.plugins.items():
        if plugin.origin:
            origins[label] = plugin.origin
        else:
            passed[label] = (plugin.target, plugin.is_built_in)
    try:
        fingerprint = Fingerprint(passed)
        objects = _pickled_by_value(passed, fingerprint)
    except Exception as error:
        problem = f"a sweep copies your code to other processes, and cannot: {describe(error)}"
        raise InputError(f"{problem}. Open files and the like in a class's __init__, and pass the class.") from error
    passes_own_code = not all(is_built_in for _, is_built_in in passed.values())
    packed = Packed(
        is_built_in=not origins and not passes_own_code,
        objects=objects,
        origins=origins,
        sources=_nearby_sources(code, fingerprint.own_modules, passes_own_code) | code.sources,
        random_state=random_state() if passes_own_code else {},
    )
    from_files = [(label, name, code.sources[path]) for label, (path, name) in origins.items()]
    digest = hashlib.sha256(fingerprint.description + repr(from_files).encode()).hexdigest()
    return packed, digest


def _pickled_by_value(passed: dict[Label, Any], fingerprint: Fingerprint) -> bytes:
    """A pickle that holds the user's own modules themselves, since another machine could not import them by name."""
    with ExitStack() as stack:
        for module in fingerprint.own_modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        own_code = list(fingerprint.own_code.values())
        return bytes(cloudpickle.dumps((passed, own_code)))


def random_state() -> dict[str, Any]:
    """The state of Python's global generator, and of NumPy's if the user has seeded it."""
    state: dict[str, Any] = {"random": random.getstate()}
    # np.random.seed() drops the seed sequence with which NumPy's generator started.
    is_seeded = np.random.get_bit_generator().seed_seq is None  # type: ignore[attr-defined]
    if is_seeded:
        state["numpy"] = np.random.get_state()
    return state


def _nearby_sources(code: Code, own_modules: list[ModuleType], passes_own_code: bool) -> dict[Path, bytes]:
    """The text of the user's Python files that the code may import. Those that it has imported come first."""
    imported = [*own_modules, *_imported_in_workspaces(code)]
    files = [file for file in map(own_location, imported) if file and file.suffix == ".py"]
    folders = [*code.workspaces, *(file.parent for file in files)]
    if passes_own_code:
        folders.append(Path(sys.path[0]).absolute())  # The folder of the user's script.
    for folder in dict.fromkeys(folders):
        files += _modules_in(folder)
    sources = {}
    total_bytes = 0
    for file in dict.fromkeys(files):
        with suppress(OSError):
            total_bytes += file.stat().st_size
            if total_bytes <= _MOST_SOURCE_BYTES:
                sources[file] = file.read_bytes()
    return sources


def _imported_in_workspaces(code: Code) -> Iterator[ModuleType]:
    for workspace in code.workspaces.values():
        yield from workspace.modules.values()


def _modules_in(folder: Path) -> Iterator[Path]:
    """The Python files in a folder, and in its packages."""
    yield from sorted(folder.glob("*.py"))
    for marker in sorted(folder.glob("*/__init__.py")):
        if not str(marker).startswith(OUR_FOLDERS):
            yield from sorted(marker.parent.rglob("*.py"))


class Unpacked:
    """The code again. Making this changes the process for good, so it is for a worker with one run."""

    def __init__(self, packed: Packed) -> None:
        self._packed = packed
        self._copies = _copy_if_changed(packed.sources)
        self.watcher = None if packed.is_built_in else Watcher()
        self.code = Code(sources={path: packed.sources[path] for path, _ in packed.origins.values()})
        if self._copies:
            sys.path[:0] = [str(_copy_of(Path(entry).absolute(), self._copies)) for entry in sys.path]
            folders = {path.parent for path in self.code.sources}
            self.code.workspaces = {folder: Workspace(_copy_of(folder, self._copies)) for folder in folders}
        passed, own_code = pickle.loads(packed.objects)
        _make_importable(own_code)
        for label, (target, is_built_in) in passed.items():
            self.code.plugins[label] = Plugin(target, None if is_built_in else Workspace())
        for label, origin in packed.origins.items():
            self.code.plugins[label] = self.code.from_file(*origin)
        if "random" in packed.random_state:
            random.setstate(packed.random_state["random"])
        if "numpy" in packed.random_state:
            np.random.set_state(packed.random_state["numpy"])

    def used(self) -> dict[str, str]:
        """After the run: a hash of each thing that it drew on. The result stays valid while these do."""
        if not self.watcher:
            return {}
        used = self.watcher.digests()
        for path in self._imported_files():
            source = self._packed.sources[path] if path in self._packed.sources else path.read_bytes()
            used[str(path)] = hashlib.sha256(source).hexdigest()
        # A generator whose state has changed was drawn from, so the result depends on its state at the start.
        hashes_now = random_hashes(random_state())
        for name, hash_at_start in random_hashes(self._packed.random_state).items():
            if hashes_now.get(name) != hash_at_start:
                used[name] = hash_at_start
        return used

    def _imported_files(self) -> list[Path]:
        """The user's files that this process has imported. A copy goes by the path of its original."""
        modules = [*list(sys.modules.values()), *_imported_in_workspaces(self.code)]
        files = {file for file in map(own_location, modules) if file and file.is_file()}
        originals = {}
        if self._copies:
            originals = {_copy_of(path, self._copies): path for path in self._packed.sources}
        return sorted(originals.get(file, file) for file in files)


def random_hashes(state: dict[str, Any]) -> dict[str, str]:
    """A hash of each generator in a `random_state`, under the name that it has in `Unpacked.used`."""
    return {GENERATOR + name: hashlib.sha256(pickle.dumps(value)).hexdigest() for name, value in state.items()}


def _copy_if_changed(sources: dict[Path, bytes]) -> Path | None:
    """A folder with copies of the files, if any is missing here or has been edited since the sweep began."""
    with suppress(OSError):
        if all(path.read_bytes() == source for path, source in sources.items()):
            return None
    folder = Path(tempfile.mkdtemp())
    for path, source in sources.items():
        copy = _copy_of(path, folder)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(source)
    return folder


def _copy_of(path: Path, folder: Path) -> Path:
    return folder / path.relative_to(path.anchor)


def _make_importable(own_code: list[Any]) -> None:
    """Put functions and classes that came by value under their names, where `multiprocessing` looks for them."""
    for item in own_code:
        if isinstance(item, ModuleType) or not item.__qualname__.isidentifier() or not item.__module__:
            continue
        if item.__module__ not in sys.modules:
            sys.modules[item.__module__] = _lazy_module(item.__module__)
        setattr(sys.modules[item.__module__], item.__qualname__, item)


def _lazy_module(name: str) -> ModuleType:
    """The module, which runs only if something asks for it: it may do more than define things."""
    file = _file_of_module(name)
    spec = importlib.util.spec_from_file_location(name, file) if file else None
    if spec is None or spec.loader is None:
        return ModuleType(name)
    spec.loader = importlib.util.LazyLoader(spec.loader)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _file_of_module(name: str) -> str | None:
    """Find a module's file without running the packages around it."""
    folders: list[str] | None = None  # None stands for sys.path.
    file = None
    for part in name.split("."):
        spec = importlib.machinery.PathFinder.find_spec(part, folders)
        if spec is None:
            return None
        folders = list(spec.submodule_search_locations or ())
        file = spec.origin
    return file
