"""Keeps users' code from changing what other code in the process sees."""

import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

_OUR_ROOT = Path(__file__).parents[2]
OUR_FOLDERS = tuple(str(_OUR_ROOT / package) + os.sep for package in ("cosim", "scheduler"))
INSTALLED = (*OUR_FOLDERS, sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def own_location(module: object) -> Path | None:
    """The file or folder of a module that is the user's own. None for cosim, Python and installed packages."""
    if not isinstance(module, ModuleType):
        return None
    attributes = object.__getattribute__(module, "__dict__")  # Any other way would load a lazy module.
    location = attributes.get("__file__")
    if location is None and attributes.get("__spec__"):  # A package with no __init__.py.
        with suppress(KeyError):
            location = next(iter(attributes["__spec__"].submodule_search_locations or ()), None)
    if not isinstance(location, str) or not os.path.isabs(location) or location.startswith(INSTALLED):
        return None
    return Path(location)


class Workspace:
    """The working folder that a piece of users' code sees, and for code from a file, also its imports.

    Two folders may each have a `helper.py`. So the modules that code imports from its own folder are in
    `sys.modules` only while that code runs.
    """

    running = 0
    """How many pieces of users' code are running in this process."""

    def __init__(self, folder: Path | None = None) -> None:
        self.modules: dict[str, ModuleType] = {}
        self._folder, self._entered = folder, False
        self._working_folder: str | None = None
        if folder:
            self._names = {path.name.partition(".")[0] for path in folder.glob("*")}
            self._outer_path = list(sys.path)
            # The folder comes after installed packages, which it must not hide, but before the user's other folders.
            libraries = [entry for entry in sys.path if entry.startswith(INSTALLED)]
            self._path = list(dict.fromkeys([*libraries, str(folder), *sys.path]))

    @contextmanager
    def entered(self) -> Iterator[None]:
        if self._entered:
            yield
            return
        outside = os.getcwd()
        if self._working_folder:
            os.chdir(self._working_folder)
        self._entered = True
        Workspace.running += 1
        try:
            if self._folder:
                with self._own_imports(self._folder):
                    yield
            else:
                yield
        finally:
            self._entered = False
            Workspace.running -= 1
            if self._working_folder or os.getcwd() != outside:
                self._working_folder = os.getcwd()
                os.chdir(outside)

    @contextmanager
    def _own_imports(self, folder: Path) -> Iterator[None]:
        hidden = {name: sys.modules.pop(name) for name in self._clashing(folder)}
        outer_path, sys.path[:] = list(sys.path), self._path
        # Cached bytecode can miss a quick edit, and would be left beside the user's files.
        outer_setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        before = set(sys.modules)
        sys.modules.update(self.modules)
        try:
            yield
        finally:
            self._path, sys.path[:], sys.dont_write_bytecode = list(sys.path), outer_path, outer_setting
            added = sys.modules.keys() - before
            roots = [folder, *(Path(entry).absolute() for entry in self._path if entry not in self._outer_path)]
            locations = {name: own_location(sys.modules[name]) for name in added - self.modules.keys()}
            own = [name for name, place in locations.items() if place and any(map(place.is_relative_to, roots))]
            self.modules = {name: sys.modules.pop(name) for name in (*own, *(added & self.modules.keys()))}
            sys.modules.update(hidden)

    def _clashing(self, folder: Path) -> list[str]:
        """Modules of the user's from elsewhere that have the name of one of this folder's."""
        tops = {name.partition(".")[0] for name in self.modules.keys() & sys.modules.keys()}
        for name in self._names & sys.modules.keys() - {"__main__"}:
            place = own_location(sys.modules[name])
            if place and not place.is_relative_to(folder):
                tops.add(name)
        return [name for name in list(sys.modules) if name.partition(".")[0] in tops] if tops else []
