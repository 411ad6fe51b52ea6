"""Users' code, packed to travel to other processes and machines, and fingerprinted to notice when it changes."""

import ast
import dis
import hashlib
import importlib.machinery
import io
import pickle
import site
import sys
import sysconfig
import tempfile
import types
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from cosim.errors import InputError, describe
from cosim.scenario.user_code import LOADED_PREFIX, OUR_FOLDERS, Code, load_module

_INSTALLED = (*OUR_FOLDERS, sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


class Packed(NamedTuple):
    pickled: bytes
    sources: dict[Path, bytes]
    """Files named as FILE.py:NAME, which are loaded again."""
    helpers: dict[Path, tuple[Path, bytes]]
    """The user's modules that any of the code imports: each one's place below `sys.path`, and its source."""


def pack(code: Code) -> tuple[Packed, str]:
    """The code, and a digest of it that is the same in every process.

    Objects passed from Python travel by value, as they are in memory, so those from a notebook do too.
    """
    stream = io.BytesIO()
    describer = _Describer(stream)
    try:
        describer.dump((code.schedulers, code.predictors))
        with ExitStack() as stack:
            for module in describer.own_modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            pickled = cloudpickle.dumps(code)
    except Exception as error:
        problem = f"a sweep copies your scheduler to other processes, and cannot: {describe(error)}"
        raise InputError(f"{problem}. Open files and the like in a class's __init__, and pass the class.") from error
    imported = [name for source in code.sources.values() for name in _imports(source)]
    helpers = _own_imports(describer.imports + imported)
    sources = [*code.sources.values(), *(helpers[path][1] for path in sorted(helpers))]
    digest = hashlib.sha256(b"\0".join([stream.getvalue(), *sources])).hexdigest()
    return Packed(pickled, code.sources, helpers), digest


def unpack(packed: Packed) -> Code:
    """A copy that shares no state with any other. This changes the process's modules, so it is for workers."""
    if not all(path.is_file() and path.read_bytes() == source for path, (_, source) in packed.helpers.items()):
        folder = tempfile.mkdtemp()
        for place, source in packed.helpers.values():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(source)
        sys.path.insert(0, folder)
    tops = {place.parts[0].removesuffix(".py") for place, _ in packed.helpers.values()}
    for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
        del sys.modules[name]
    for path, source in packed.sources.items():
        load_module(path, source)
    code: Code = pickle.loads(packed.pickled)
    return code


def _imports(source: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module


def _own_imports(names: list[str]) -> dict[Path, tuple[Path, bytes]]:
    """The files of those modules and packages that are the user's own, and of all that they import in turn."""
    found: dict[Path, tuple[Path, bytes]] = {}
    seen = {"", "__main__"}
    while names:
        top = names.pop().partition(".")[0]
        spec = None if top in seen else importlib.machinery.PathFinder.find_spec(top)
        seen.add(top)
        if spec is None:
            continue
        folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
        own_folders = [folder for folder in folders if not str(folder).startswith(_INSTALLED)]
        files = [(path, path.relative_to(folder.parent)) for folder in own_folders for path in folder.rglob("*.py")]
        for path, place in files if folders else [(Path(str(spec.origin)), Path(f"{top}.py"))]:
            if _is_own_file(str(path)):
                found[path] = (place, path.read_bytes())
                names += _imports(found[path][1])
    return found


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
        self.imports: list[str] = []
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
        home = module.__name__ if module else "__main__"
        is_own = not home.startswith(("__main__", LOADED_PREFIX)) and _is_own_file(getattr(module, "__file__", None))
        if id(value) in self._seen or not (home == "__main__" or is_own or "<locals>" in name):
            return f"{home}.{name}"
        self._seen[id(value)] = value
        if module and is_own and module not in self.own_modules:
            self.own_modules.append(module)
            self.imports.append(home)
        return [name, self._contents(value)]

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
        self.imports += [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        names = {name: value.__globals__[name] for name in sorted(used) if name in value.__globals__}
        return value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), held, names
