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

# The user's Python files that travel with a sweep, the likeliest to be needed first.
_MOST_SOURCE_BYTES = 8 << 20
# Marks a global random generator among the files that a run has used.
GENERATOR = "generator:"

Label = tuple[str, str]
"""A role and a name."""


class Packed(NamedTuple):
    is_built_in: bool
    objects: bytes
    """A pickle of the code that was passed from Python, as it is in memory."""
    origins: dict[Label, tuple[Path, str]]
    """The code that was given as FILE.py:NAME. It is loaded again."""
    sources: dict[Path, bytes]
    """Those files, and the user's other Python files that the code may import."""
    random_state: dict[str, Any]
    """The caller's global generators, on which code that was passed from Python may rely."""


def pack(code: Code) -> tuple[Packed, str]:
    """The code, and a digest of it that is the same in every process."""
    origins = {label: plugin.origin for label, plugin in code.plugins.items() if plugin.origin}
    passed = {label: (one.target, one.is_built_in) for label, one in code.plugins.items() if not one.origin}
    try:
        fingerprint = Fingerprint(passed)
        with ExitStack() as stack:
            for module in fingerprint.own_modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            objects = cloudpickle.dumps((passed, list(fingerprint.own_code.values())))
    except Exception as error:
        problem = f"a sweep copies your code to other processes, and cannot: {describe(error)}"
        raise InputError(f"{problem}. Open files and the like in a class's __init__, and pass the class.") from error
    passes_own = not all(is_built_in for _, is_built_in in passed.values())
    sources = _nearby_sources(code, fingerprint.own_modules, passes_own) | code.sources
    named = [(label, name, code.sources[path]) for label, (path, name) in origins.items()]
    digest = hashlib.sha256(fingerprint.description + repr(named).encode()).hexdigest()
    return Packed(not (origins or passes_own), objects, origins, sources, random_state() if passes_own else {}), digest


def random_state() -> dict[str, Any]:
    """The state of Python's global generator, and of NumPy's if the user has seeded it."""
    is_seeded = np.random.get_bit_generator().seed_seq is None  # type: ignore[attr-defined]
    return {"random": random.getstate(), **({"numpy": np.random.get_state()} if is_seeded else {})}


def _nearby_sources(code: Code, modules: list[ModuleType], passes_own: bool) -> dict[Path, bytes]:
    loaded = [*modules, *(module for workspace in code.workspaces.values() for module in workspace.modules.values())]
    files = [file for file in map(own_location, loaded) if file and file.suffix == ".py"]
    folders = [*code.workspaces, *(file.parent for file in files), *([Path(sys.path[0]).absolute()] * passes_own)]
    sources, size = {}, 0
    for file in dict.fromkeys([*files, *(file for folder in dict.fromkeys(folders) for file in _modules_in(folder))]):
        with suppress(OSError):
            if (size := size + file.stat().st_size) <= _MOST_SOURCE_BYTES:
                sources[file] = file.read_bytes()
    return sources


def _modules_in(folder: Path) -> Iterator[Path]:
    yield from sorted(folder.glob("*.py"))
    for marker in sorted(folder.glob("*/__init__.py")):
        if not str(marker).startswith(OUR_FOLDERS):
            yield from sorted(marker.parent.rglob("*.py"))


class Unpacked:
    """The code again. Making this changes the process for good, so it is for a worker with one run."""

    def __init__(self, packed: Packed) -> None:
        self._packed, self._copies = packed, _copy_if_changed(packed.sources)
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
        imported = [module for workspace in self.code.workspaces.values() for module in workspace.modules.values()]
        files = {file for file in map(own_location, [*list(sys.modules.values()), *imported]) if file}
        originals = {_copy_of(path, self._copies): path for path in self._packed.sources} if self._copies else {}
        used = self.watcher.digests()
        for path in sorted(originals.get(file, file) for file in files if file.is_file()):
            source = self._packed.sources[path] if path in self._packed.sources else path.read_bytes()
            used[str(path)] = hashlib.sha256(source).hexdigest()
        before, after = random_hashes(self._packed.random_state), random_hashes(random_state())
        return used | {name: digest for name, digest in before.items() if after.get(name) != digest}


def random_hashes(state: dict[str, Any]) -> dict[str, str]:
    return {GENERATOR + name: hashlib.sha256(pickle.dumps(value)).hexdigest() for name, value in state.items()}


def _copy_if_changed(sources: dict[Path, bytes]) -> Path | None:
    """A folder with copies of the files, if any is missing here or has been edited since the sweep began."""
    with suppress(OSError):
        if all(path.read_bytes() == source for path, source in sources.items()):
            return None
    folder = Path(tempfile.mkdtemp())
    for path, source in sources.items():
        _copy_of(path, folder).parent.mkdir(parents=True, exist_ok=True)
        _copy_of(path, folder).write_bytes(source)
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
    path: Any = None
    for part in name.split("."):  # Finds the module without running the packages around it.
        spec = importlib.machinery.PathFinder.find_spec(part, path)
        path = list(spec.submodule_search_locations or ()) if spec else []
    spec = (spec and spec.origin and importlib.util.spec_from_file_location(name, spec.origin)) or None
    if spec is None or spec.loader is None:
        return ModuleType(name)
    spec.loader = importlib.util.LazyLoader(spec.loader)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
