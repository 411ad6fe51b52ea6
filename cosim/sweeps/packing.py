"""Users' code, packed to travel to other processes and machines, and fingerprinted to notice when it changes."""

import dis
import hashlib
import importlib.util
import io
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import cloudpickle

from cosim.errors import InputError, describe
from cosim.plugins import OUR_FOLDERS, Code
from cosim.results.provenance import file_hash

_INSTALLED = (*OUR_FOLDERS, sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def pack(code: Code) -> tuple[bytes, str]:
    """A pickle that carries users' own modules along, and a digest that is the same in every process."""
    stream = io.BytesIO()
    describer = _Describer(stream)
    try:
        describer.dump((code.schedulers, code.predictors, sorted(code.sources.values())))
        with ExitStack() as stack:
            for module in describer.own_modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(code), hashlib.sha256(stream.getvalue()).hexdigest()
    except Exception as error:
        fix = "Open files, locks and the like inside a class's __init__, and pass the class."
        raise InputError(
            f"a sweep copies your scheduler to other processes, and cannot: {describe(error)}. {fix}"
        ) from error


def _is_own_file(file: str | None) -> bool:
    return bool(file and file.endswith(".py") and not file.startswith(_INSTALLED) and Path(file).is_file())


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes what code is made of, without the addresses and random ids that a real pickle holds."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.own_modules: list[types.ModuleType] = []
        self._seen: dict[int, object] = {}

    def persistent_id(self, value: object) -> Any:
        if isinstance(value, set | frozenset):
            return [type(value).__name__, *sorted(value, key=repr)]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if not isinstance(value, types.FunctionType | type | types.ModuleType):
            return None
        name = getattr(value, "__qualname__", value.__name__)
        module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
        file = getattr(module, "__file__", None)
        in_script = module is None or module.__name__ == "__main__"
        if id(value) in self._seen or not (in_script or _is_own_file(file) or "<locals>" in name):
            return f"{getattr(module, '__name__', '')}.{name}"
        self._seen[id(value)] = value
        source = None
        if module and not in_script and _is_own_file(file):
            source = file_hash(Path(str(file)))
            if module not in self.own_modules:
                self.own_modules.append(module)
        return [name, source, self._contents(value)]

    def _contents(self, value: types.FunctionType | type | types.ModuleType) -> Any:
        if isinstance(value, types.ModuleType):
            return {name: item for name, item in vars(value).items() if not name.startswith("__")}
        if isinstance(value, type):
            hidden = ("_abc_impl", "__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__doc__")
            return value.__bases__, {name: item for name, item in vars(value).items() if name not in hidden}
        steps = [step for code in _codes(value.__code__) for step in dis.get_instructions(code)]
        used = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        held = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # An empty cell.
                held.append(cell.cell_contents)
        imported = []
        for module in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
            with suppress(ImportError, ValueError):
                if (spec := importlib.util.find_spec(module)) and _is_own_file(spec.origin):
                    imported.append(file_hash(Path(str(spec.origin))))
        names = {name: value.__globals__[name] for name in sorted(used) if name in value.__globals__}
        return value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), held, names, imported
