"""Reading settings in layers, where later ones win: `extends`, then the file, then the command line."""

import copy
import os
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, suggest
from cosim.scenario.schema import FILE_KEYS, PICKING_KEYS, STATION_KEYS, TRAFFIC_KINDS
from cosim.scenario.sumo_config import CONFIG_ROOTS
from cosim.sumo_install import sumo_home
from cosim.textfiles import read_text, xml_root
from scheduler.radio.bands import DEFAULT_PRESET, PRESETS


def bundled() -> dict[str, Path]:
    """The scenarios, by name."""
    return {path.stem: path for path in sorted(_bundle().glob("*.toml"))}


def _bundle() -> Path:
    """An editable install has the scenarios at the top of the checkout, and a wheel inside the package."""
    package = Path(__file__).parents[1]
    return package / "_scenarios" if (package / "_scenarios").is_dir() else package.parent / "scenarios"


# A path with such a prefix names a file that comes with SUMO or with cosim, wherever they are installed.
_HOMES = {"sumo:": sumo_home, "cosim:": _bundle}

Tree = dict[str, Any]
Key = tuple[str, ...]

MAX_SCENARIO_BYTES = 1 << 20
_MAX_DEPTH = 20
# Real sites do not all see the road, as those of the default preset do.
_PRESET_WITH_SITES = "tr38901_rural"


class Layer(NamedTuple):
    """The settings from one file, or from the command line."""

    origin: str
    """What an error message calls it."""
    settings: Tree
    file: Path | None = None


def read_layers(source: str, folder: Path, chain: tuple[Path, ...] = ()) -> list[Layer]:
    """The layers of a scenario, the most basic first.

    Parameters
    ----------
    source : str
        A bundled name, a TOML file, a SUMO configuration or a trace.
    folder : Path
        Where a relative path starts.
    chain : tuple of Path
        The files whose `extends` have led here.
    """
    path = _find(source, folder, chain)
    if ".toml" not in [suffix.lower() for suffix in path.suffixes]:
        return [Layer(source, {"traffic": {"kind": _kind_of(path), "file": str(path)}})]
    origin = str(path) if chain and source not in bundled() else source
    settings = _read_toml(path, origin)
    if not settings:
        raise InputError(f'{origin}: the file sets no key. Was it saved? It might start with extends = "highway_2way".')
    parent = settings.pop("extends", None)
    if not isinstance(parent, str | None):
        raise InputError(f'{origin}: extends must be one name or path in quotes, such as "highway_2way".')
    below = [] if parent is None else read_layers(parent, path.parent, (*chain, path))
    return [*below, Layer(origin, _with_paths(settings, path.parent), path)]


def _find(source: str, folder: Path, chain: tuple[Path, ...]) -> Path:
    where = f"{chain[-1]}: extends: " if chain else ""
    path = bundled().get(source) or locate(source, folder)
    if not os.path.isfile(path):
        if os.path.isdir(path) and source:
            raise InputError(f"{where}{source} is a folder. Name the scenario file or the trace in it.")
        if path.suffix or os.sep in source:
            raise InputError(f"{where}no such file: {path}. Check the path.")
        raise InputError(f"{where}unknown scenario {source!r}. {suggest(source, bundled())}")
    if any(path.samefile(earlier) for earlier in chain):
        loop = " -> ".join(link.name for link in (*chain, path))
        raise InputError(f"{where}these files extend each other in a loop: {loop}. Remove one `extends`.")
    if len(chain) > _MAX_DEPTH:
        raise InputError(f"{where}over {_MAX_DEPTH} files extend each other. Merge some of them.")
    return path


def override_layer(overrides: Mapping[str, Any], origin: str) -> Layer:
    """Dotted keys and their values, as `--set` gives them."""
    settings: Tree = {}
    for dotted, value in overrides.items():
        nested = plain(value)
        for part in reversed(str(dotted).strip().split(".")):
            nested = {part: nested}
        _update(settings, nested)
    if "extends" in settings:
        raise InputError(f"{origin}: extends belongs in a file. Give that scenario as --scenario instead.")
    return Layer(origin, _with_paths(settings, Path.cwd()))


def merge(layers: list[Layer]) -> Tree:
    """All settings as one tree. Traffic that names a file and no kind gets the kind of that file."""
    merged: Tree = {}
    for layer in layers:
        _drop_outdated(merged, layer.settings)
        _update(merged, copy.deepcopy(layer.settings))
    traffic = table(merged, "traffic")
    if "kind" not in traffic and isinstance(traffic.get("file"), str):
        path = locate(traffic["file"], Path.cwd())
        traffic["kind"] = _kind_of(path) if os.path.isfile(path) else "trace"
    return merged


def origin_of(key: Key, layers: list[Layer]) -> str:
    """The last layer that sets a key, or else the scenario itself."""
    setters = [layer for layer in layers if any(path[: len(key)] == key for path, _ in leaves(layer.settings))]
    if setters:
        return setters[-1].origin
    scenario_itself = layers[max(len(layers) - 2, 0)]  # The last layer holds the overrides.
    return scenario_itself.origin


def leaves(tree: Mapping[str, Any], above: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Each value in a tree of settings, with its whole key. An empty table counts as a value."""
    for name, value in tree.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, (*above, name))
        else:
            yield (*above, name), value


def locate(name: str, folder: Path) -> Path:
    """The absolute path that a name means when it is written in `folder`."""
    for prefix, home in _HOMES.items():
        if name.startswith(prefix):
            return home() / name.removeprefix(prefix)
    if "\0" in name:
        raise InputError(f"{name!r} is no valid path.")
    path = folder / os.path.expanduser(name)
    if not os.path.exists(path):
        path = folder / os.path.expanduser(name.replace("\\", "/"))  # As written on Windows.
    return Path(os.path.realpath(path.parent)) / path.name


def _kind_of(path: Path) -> str:
    is_config = path.name.lower().endswith((".sumocfg", ".sumo.cfg"))
    root = None if is_config else xml_root(path)
    if root == "osm" or path.name.lower().endswith((".pbf", ".osm.bz2")):
        folder = path.name.partition(".")[0] or "map"
        command = shlex.join(["python", "-m", "cosim", "import", str(path), "--out", folder])
        raise InputError(f"{path} is a map, which has no traffic yet. Make a scenario of it first:\n  {command}")
    return "sumo" if is_config or root in CONFIG_ROOTS else "trace"


def _read_toml(path: Path, origin: str) -> Tree:
    text = read_text(path, MAX_SCENARIO_BYTES)
    try:
        settings = tomllib.loads(text)
        if max((len(key) for key, _ in leaves(settings)), default=0) > _MAX_DEPTH:
            raise RecursionError
    except RecursionError as error:
        raise InputError(f"{origin}: broken TOML: it is nested too deeply.") from error
    except ValueError as error:
        fix = "Write paths with / or in 'single quotes'." if "\\" in text else 'Text needs "straight quotes".'
        raise InputError(f"{origin}: broken TOML: {error}. Each line is key = value. {fix}") from error
    return settings


def _with_paths(settings: Tree, folder: Path) -> Tree:
    """Make the paths absolute. In `[params]`, a path is any text with a dot or a slash that names a file."""

    def resolved(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: resolved(item) for name, item in value.items()}
        if isinstance(value, list):
            return [resolved(item) for item in value]
        if isinstance(value, str) and set(value) & set("./\\") and "\0" not in value:
            path = locate(value, folder)
            return str(path) if os.path.isfile(path) else value
        return value

    def located(name: Any) -> Any:
        if isinstance(name, str) and name and not name.startswith(tuple(_HOMES)):
            return str(locate(name, folder))
        return name

    v2i = table(table(settings, "radio"), "v2i")
    if isinstance(v2i.get("measurements"), str):  # One file need not be written as a list.
        v2i["measurements"] = [v2i["measurements"]] if v2i["measurements"] else []
    for *tables, key in FILE_KEYS:
        section = reduce(table, tables, settings)
        if isinstance(section.get(key), list):
            section[key] = [located(name) for name in section[key]]
        elif key in section:
            section[key] = located(section[key])
    if "params" in settings:
        settings["params"] = resolved(settings["params"])
    return settings


def plain(value: Any) -> Any:
    """Python values as TOML would give them: no tuples, paths or NumPy types."""
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _update(base: Tree, changes: Tree) -> None:
    for name, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(name), dict):
            _update(base[name], value)
        else:
            base[name] = value


def table(tree: Tree, name: str) -> Tree:
    """A table of the settings, or an empty one where it is missing or of the wrong type."""
    found = tree.get(name)
    return found if isinstance(found, dict) else {}


def preset_of(settings: Tree) -> object:
    """The name of the preset that the settings give, or else of their default one."""
    default = _PRESET_WITH_SITES if table(settings, "cell").get("sites") else DEFAULT_PRESET
    return table(settings, "radio").get("preset", default)


def preset_settings(name: object) -> dict[Key, Tree]:
    """The defaults that a preset gives to each table. An unknown name is reported later, by the schema."""
    preset = PRESETS.get(str(name), PRESETS[DEFAULT_PRESET])
    return {
        ("cell",): {"radius_m": preset.radius_m, "height_m": preset.height_m},
        ("radio",): {"handover_s": preset.handover_s},
        ("radio", "v2i"): {key: value for key, value in vars(preset.v2i).items() if key != "vehicle_blockage"},
        ("radio", "v2v"): vars(preset.v2v),
    }


def _drop_outdated(base: Tree, changes: Tree) -> None:
    """Forget the inherited keys that would keep a change of kind, preset, station or class from taking effect."""
    _drop_keys_of_old_kind(table(base, "traffic"), table(changes, "traffic").get("kind"))
    new_preset = table(changes, "radio").get("preset")
    if new_preset:
        _drop_keys_of_old_preset(base, new_preset)
    _drop_other_ways(table(base, "cell"), table(changes, "cell"), STATION_KEYS)
    old_classes = table(table(base, "demand"), "classes")
    new_classes = table(table(changes, "demand"), "classes")
    for name in new_classes:
        _drop_other_ways(table(old_classes, name), table(new_classes, name), PICKING_KEYS)
    if table(changes, "cell").get("sites") and not table(base, "cell").get("sites"):
        _drop_radius_of_preset(base)


def _drop_other_ways(inherited: Tree, changes: Tree, ways: tuple[str, ...]) -> None:
    """A table uses only one of the keys `ways`, so a new one replaces the inherited one."""
    if changes.keys() & set(ways):
        for key in set(ways) - changes.keys():
            inherited.pop(key, None)


def _drop_radius_of_preset(base: Tree) -> None:
    """A stored scenario states its preset's radius, which is no default for a table of sites."""
    cell = table(base, "cell")
    if cell.get("radius_m") == preset_settings(preset_of(base))["cell",]["radius_m"]:
        del cell["radius_m"]


def _drop_keys_of_old_kind(traffic: Tree, new_kind: object) -> None:
    """Keys that no kind has are kept, so that they are reported as unknown."""
    old_kind = traffic.get("kind", new_kind if "file" in traffic else "highway")
    if not isinstance(new_kind, str) or new_kind not in TRAFFIC_KINDS or new_kind == old_kind:
        return
    still_valid = set(TRAFFIC_KINDS[new_kind].model_fields) - {"file"}
    of_any_kind = {key for model in TRAFFIC_KINDS.values() for key in model.model_fields}
    for key in of_any_kind - still_valid:
        traffic.pop(key, None)


def _drop_keys_of_old_preset(base: Tree, new_preset: object) -> None:
    """The keys in which the two presets differ are dropped. A cell of the user's own stays."""
    old_settings = preset_settings(preset_of(base))
    for path, new_defaults in preset_settings(new_preset).items():
        inherited = reduce(table, path, base)
        for key, new_default in new_defaults.items():
            old_default = old_settings[path][key]
            is_users_cell = path == ("cell",) and inherited.get(key) != old_default
            if new_default != old_default and not is_users_cell:
                inherited.pop(key, None)
