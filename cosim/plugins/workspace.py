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
"""The folders of cosim's own two packages."""
INSTALLED = (*OUR_FOLDERS, sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
"""Code below these folders is not the user's own."""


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

    Parameters
    ----------
    folder : Path, optional
        The folder of the code's file. Code that was passed from Python has none, and imports as its caller does.
    """

    running = 0
    """How many pieces of users' code are running in this process."""

    def __init__(self, folder: Path | None = None) -> None:
        self.modules: dict[str, ModuleType] = {}
        """The modules that the code has imported from its own folders, by name."""
        self._folder = folder
        self._entered = False
        self._working_folder: str | None = None
        if folder:
            self._names = {path.name.partition(".")[0] for path in folder.glob("*")}
            self._outer_path = list(sys.path)
            # The folder comes after installed packages, which it must not hide, but before the user's other folders.
            libraries = [entry for entry in sys.path if entry.startswith(INSTALLED)]
            self._path = list(dict.fromkeys([*libraries, str(folder), *sys.path]))

    @contextmanager
    def entered(self) -> Iterator[None]:
        """A block in which the code sees its own working folder and imports. Blocks may be nested."""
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
        """Swap in this workspace's `sys.path` and modules, and swap them out again afterwards."""
        hidden = {name: sys.modules.pop(name) for name in self._clashing(folder)}
        outer_path = list(sys.path)
        sys.path[:] = self._path
        # Cached bytecode can miss a quick edit, and would be left beside the user's files.
        outer_bytecode_setting = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        names_before = set(sys.modules)
        sys.modules.update(self.modules)
        try:
            yield
        finally:
            self._path = list(sys.path)  # The code may have added to it.
            sys.path[:] = outer_path
            sys.dont_write_bytecode = outer_bytecode_setting
            own_names = self._own_among(sys.modules.keys() - names_before, folder)
            self.modules = {name: sys.modules.pop(name) for name in own_names}
            sys.modules.update(hidden)

    def _own_among(self, names: set[str], folder: Path) -> list[str]:
        """Those of these imported modules that come from the code's folder, or from one that it put on its path."""
        own_names = list(names & self.modules.keys())
        added_folders = [Path(entry).absolute() for entry in self._path if entry not in self._outer_path]
        for name in names - self.modules.keys():
            location = own_location(sys.modules[name])
            if location and any(location.is_relative_to(root) for root in (folder, *added_folders)):
                own_names.append(name)
        return own_names

    def _clashing(self, folder: Path) -> list[str]:
        """Modules of the user's from elsewhere that have the name of one of this folder's."""
        imported_twice = self.modules.keys() & sys.modules.keys()
        packages = {name.partition(".")[0] for name in imported_twice}
        for name in (self._names & sys.modules.keys()) - {"__main__"}:
            location = own_location(sys.modules[name])
            if location and not location.is_relative_to(folder):
                packages.add(name)
        if not packages:
            return []
        return [name for name in list(sys.modules) if name.partition(".")[0] in packages]
