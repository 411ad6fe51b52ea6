"""Loads users' Python files, as modules that any other process can import by name.

A module's name is this module's, a dot, and the file's path in hexadecimal. So no two files share a name, and a
process that `multiprocessing` spawns finds the file from the name alone.
"""

import importlib.abc
import importlib.machinery
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType

PREFIX = f"{__name__}."
__path__: list[str] = []  # Makes this module a package, so that names below it reach the finder.


def new_module(path: Path) -> ModuleType:
    """An empty module for this file."""
    module = ModuleType(PREFIX + os.fsencode(path).hex())
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    return module


class _Finder(importlib.abc.MetaPathFinder):
    def find_spec(self, name: str, path: object, target: object = None) -> importlib.machinery.ModuleSpec | None:
        if not name.startswith(PREFIX):
            return None
        file = os.fsdecode(bytes.fromhex(name.removeprefix(PREFIX)))
        return importlib.util.spec_from_loader(name, importlib.machinery.SourceFileLoader(name, file))


sys.meta_path.append(_Finder())
