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

# Attributes of a class that Python itself keeps there, or that cannot change what the class does.
_IGNORED_IN_A_CLASS = ("_abc_impl", "__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__doc__")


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
        """Bytes that change whenever the object or the user's code in it does."""

    def persistent_id(self, value: object) -> Any:
        """What pickle writes in place of this value, or None to let it pickle the value as usual."""
        if isinstance(value, set | frozenset):  # A set's own order differs from process to process.
            return [type(value).__name__, *sorted(value, key=repr)]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, types.FunctionType | type | types.ModuleType):
            return self._describe_code(value)
        return None

    def _describe_code(self, value: types.FunctionType | type | types.ModuleType) -> Any:
        """The user's own code by its contents. Installed code, and any that has been met before, by its name."""
        name = getattr(value, "__qualname__", value.__name__)
        module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
        module_name = module.__name__ if module else "__main__"
        file = own_location(module)
        is_in_main = module_name == "__main__"
        is_in_own_module = not is_in_main and file is not None and file.suffix == ".py"
        is_nested = "<locals>" in name  # Its name does not say which values it encloses.
        if id(value) in self.own_code or not (is_in_main or is_in_own_module or is_nested):
            return f"{module_name}.{name}"
        self.own_code[id(value)] = value
        if module and is_in_own_module and module not in self.own_modules:
            self.own_modules.append(module)
        return [name, _contents(value)]


def _contents(value: types.FunctionType | type | types.ModuleType) -> Any:
    """All that decides what a module, a class or a function does."""
    if isinstance(value, types.ModuleType):
        return {name: item for name, item in vars(value).items() if not name.startswith("__")}
    if isinstance(value, type):
        attributes = {name: item for name, item in vars(value).items() if name not in _IGNORED_IN_A_CLASS}
        return value.__bases__, attributes
    enclosed = []
    for variable in value.__closure__ or ():
        with suppress(ValueError):  # It has no value yet.
            enclosed.append(variable.cell_contents)
    names_read = sorted(_globals_read(value.__code__))
    globals_used = {name: value.__globals__[name] for name in names_read if name in value.__globals__}
    return value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), enclosed, globals_used


def _globals_read(code: types.CodeType) -> Iterator[str]:
    """The global names that some code reads, also in the functions that it defines."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _globals_read(constant)
