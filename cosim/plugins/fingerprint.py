"""A description of users' functions and objects that is the same in every process.

Code from a notebook has no file to hash, and a pickle of it holds addresses and random ids.
"""

import dis
import io
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import cloudpickle

from cosim.plugins.workspace import own_location


class Fingerprint(cloudpickle.Pickler):  # type: ignore[misc]
    """Walks through an object as pickling does, and writes down what the user's own code in it is made of."""

    def __init__(self, described: object) -> None:
        stream = io.BytesIO()
        super().__init__(stream)
        self.own_modules: list[types.ModuleType] = []
        """The user's importable modules that the object draws on."""
        self.own_code: dict[int, Any] = {}
        """The user's functions, classes and modules that were met, by id."""
        self.dump(described)
        self.description = stream.getvalue()

    def persistent_id(self, value: object) -> Any:
        if isinstance(value, set | frozenset):
            return [type(value).__name__, *sorted(value, key=repr)]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if not isinstance(value, types.FunctionType | type | types.ModuleType):
            return None
        name = getattr(value, "__qualname__", value.__name__)
        module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
        home = module.__name__ if module else "__main__"
        file = own_location(module)
        is_own = home != "__main__" and file is not None and file.suffix == ".py"
        if id(value) in self.own_code or not (home == "__main__" or is_own or "<locals>" in name):
            return f"{home}.{name}"
        self.own_code[id(value)] = value
        if module and is_own and module not in self.own_modules:
            self.own_modules.append(module)
        return [name, _contents(value)]


def _contents(value: types.FunctionType | type | types.ModuleType) -> Any:
    if isinstance(value, types.ModuleType):
        return {name: item for name, item in vars(value).items() if not name.startswith("__")}
    if isinstance(value, type):
        hidden = ("_abc_impl", "__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__doc__")
        return value.__bases__, {name: item for name, item in vars(value).items() if name not in hidden}
    enclosed = []
    for variable in value.__closure__ or ():
        with suppress(ValueError):  # It has no value yet.
            enclosed.append(variable.cell_contents)
    used = {
        name: value.__globals__[name] for name in sorted(_globals_read(value.__code__)) if name in value.__globals__
    }
    return value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), enclosed, used


def _globals_read(code: types.CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _globals_read(constant)
