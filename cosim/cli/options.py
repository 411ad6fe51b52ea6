"""The command line's options, and how their text is read."""

import shlex
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cosim.errors import InputError

if TYPE_CHECKING:
    from cosim.plugins.code import Code
    from cosim.scenario.job import Job

# The options that change no result: those that take a value, and the flags.
_NEUTRAL_OPTIONS = ("--out", "--jobs", "--cluster")
_NEUTRAL_FLAGS = ("--overwrite", "--quiet", "--debug")


def _option(kind: Any, flag: str, about: str, metavar: str | None = None, **more: Any) -> Any:
    """The annotation from which Typer makes an option with a value of the type `kind`."""
    return Annotated[kind, Option(flag, metavar=metavar, help=about, **more)]


def _flag(flag: str, about: str) -> Any:
    return _option(bool, flag, about)


_OWN = "FILE.py:NAME"
# What to run. These are the arguments of `cosim.run`.
JOB = {
    "scenario": _option(
        list[str], "--scenario", "A bundled name (see `list`), a TOML file, a .sumocfg or a trace.", "S"
    ),
    "settings": _option(list[str], "--set", "Override a scenario key. Repeatable.", "KEY=VALUE"),
    "schedulers": _option(str, "--schedulers", f"Built-in names, or {_OWN}.", "A,B"),
    "station": _option(list[str], "--station", "In the traffic's own coordinates. Repeatable.", "X,Y"),
    "sites": _option(str, "--sites", "A table or GIS file of stations, with heights, sectors and more.", "FILE"),
    "measurements": _option(list[str], "--measurements", "Drive tests to fit the radio to. Repeatable.", "FILE"),
    "predictor": _option(str, "--predictor", f"A built-in name, or {_OWN}.", "P"),
    "v2i_loss": _option(str, "--v2i-loss", "Your own path loss from a station.", _OWN),
    "v2v_loss": _option(str, "--v2v-loss", "Your own path loss between vehicles.", _OWN),
    "controller": _option(str, "--controller", "Your own TraCI code, called after each step.", _OWN),
    "seed": _option(int, "--seed", "Drives everything random, SUMO included.", "N"),
}
TALK = {"quiet": _flag("--quiet", "Show no progress."), "debug": _flag("--debug", "Show a traceback on errors.")}
OUTPUT = {
    "out": _option(Path, "--out", "By default a new folder under runs/.", "DIR"),
    "overwrite": _flag("--overwrite", "Replace cosim's own files in DIR."),
    "no_report": _flag("--no-report", "Skip report.html and the figures."),
} | TALK
RUN = JOB | OUTPUT | {"gui": _flag("--gui", "Watch the traffic in sumo-gui.")}
_JOBS = {"jobs": _option(int, "--jobs", "Processes at once. By default one a core.", "N", min=1)}
WORKERS = _JOBS | {"cluster": _option(str, "--cluster", "Run on this Dask scheduler.", "ADDRESS")}
SWEEP = {
    "vary": _option(list[str], "--vary", "A key's values. Repeatable.", "KEY=V1,V2"),
    "seeds": _option(int, "--seeds", "How many seeds, counting up from --seed. By default 5.", "N"),
    "compare_to": _option(str, "--compare-to", "The baseline for paired differences. By default msrs.", "NAME"),
    "keep_runs": _flag("--keep-runs", "Keep every run's tables, and draw CDFs over all seeds."),
}
PLACE = {
    "target": _option(float, "--target", "The share of trips to serve, in per cent. By default 95.", "PCT"),
    "stations": _option(int, "--stations", "Find the best N sites, and not the fewest.", "N"),
    "candidates": _option(Path, "--candidates", "A table of x,y or lon,lat, or SUMO's points of interest.", "FILE"),
    "keep_stations": _flag("--keep-stations", "Keep the scenario's own stations, and add to them."),
}
CALIBRATE = {name: JOB[name] for name in ("sites", "measurements")} | {
    "test": _option(list[str], "--test", "Other measurements, which are only predicted. Repeatable.", "FILE"),
    "scenario": _option(str, "--scenario", "Gives the radio and the buildings. Its traffic is not run.", "S"),
    "settings": JOB["settings"],
    "v2i_loss": JOB["v2i_loss"],
}
PAPER = {"drops": _option(int, "--drops", "Drops for each point. By default the paper's numbers.", "N", min=1)} | _JOBS
IMPORT = {
    "map": Annotated[str, Argument(metavar="MAP.osm", help="A map from OpenStreetMap. It may be gzipped.")],
    "vehicles_per_hour": _option(
        float, "--vehicles-per-hour", "Random trips. By default, enough to fill the roads.", "N"
    ),
    "counts": _option(str, "--counts", "A table of lon, lat, vehicles_per_hour and perhaps direction.", "FILE"),
    "line": _option(list[str], "--line", "Vehicles of the type NAME follow this line. Repeatable.", "NAME=FILE"),
    "line_every_s": _option(float, "--line-every-s", "The time between a line's vehicles. By default 120.", "S"),
    "sites": _option(str, "--sites", "A table of stations, with lon and lat.", "FILE"),
    "sites_crs": _option(str, "--sites-crs", "Its coordinate system, if it has x and y.", "EPSG:N"),
    "driving_side": _option(str, "--driving-side", "By default it is told from the map.", "left|right"),
    "seed": _option(int, "--seed", "Draws the trips. By default 1.", "N"),
    "out": OUTPUT["out"],
    "overwrite": OUTPUT["overwrite"],
} | TALK
REPORT = {
    "folder": Annotated[Path, Argument(metavar="DIR", help="A folder that cosim wrote.")],
    "schedulers": _option(str, "--schedulers", "Show only these.", "A,B"),
    "style": _option(Path, "--style", "A Matplotlib style, on top of ours.", "FILE.mplstyle"),
}


def names(text: str | None) -> list[str] | None:
    """The labels in the text of `--schedulers`, or None if that was not given."""
    if text is None:
        return None
    found = [name.strip() for name in text.split(",") if name.strip()]
    if not found:
        raise InputError("--schedulers needs at least one name.")
    return found


def overrides(
    settings: list[str] | None,
    stations: list[str] | None,
    sites: str | None = None,
    measurements: list[str] | None = None,
) -> dict[str, Any]:
    """Dotted scenario keys and their values, from the text of `--set`, `--station`, `--sites` and `--measurements`."""
    if stations and sites is not None:
        raise InputError("--station and --sites both give the stations. Add that station to the table as a row.")
    found: dict[str, Any] = {}
    for text in settings or ():
        key, value = _assignment("--set", text)
        found.pop(key, None)  # Later settings win, also over a whole table set in between.
        found[key] = _value(value)
    if stations:
        _replace_stations(found, "cell.stations_m", [_point(text) for text in stations])
    if sites is not None:
        _replace_stations(found, "cell.sites", sites)
    if measurements:
        found.pop("radio.v2i.measurements", None)
        found["radio.v2i.measurements"] = list(measurements)
    return found


def _replace_stations(keys: dict[str, Any], key: str, value: object) -> None:
    """Give the stations by this key, in place of any other way in which `--set` gave them."""
    from cosim.scenario.schema import STATION_KEYS

    for other in STATION_KEYS:
        keys.pop(f"cell.{other}", None)
    keys[key] = value


def grid(varied: list[str] | None) -> dict[str, list[Any]]:
    """Dotted scenario keys, each with its list of values, from the text of each `--vary`."""
    found: dict[str, list[Any]] = {}
    for text in varied or ():
        key, values = _assignment("--vary", text)
        if key in found:
            raise InputError(f"--vary {key} is given twice. List all its values once, with commas between.")
        found[key] = _values(values)
    return found


def _values(text: str) -> list[Any]:
    """The inside of a TOML list, in which a value may have commas of its own. Or else bare values between commas."""
    as_list = _value(f"[{text}]")
    if isinstance(as_list, list):
        return as_list
    return [_value(part.strip()) for part in text.split(",")]


def _assignment(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        example = "period_s=2,8" if flag == "--vary" else "period_s=2"
        raise InputError(f"{flag} {text}: write KEY=VALUE, as in {flag} {example}")
    return key.strip(), value.strip()


def _value(text: str) -> Any:
    """TOML, or else a bare string."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    return parsed["value"] if len(parsed) == 1 else text


def _point(text: str) -> list[float]:
    numbers = text.strip("()[] ").replace("\N{MINUS SIGN}", "-").split(",")
    try:
        x, y = map(float, numbers)
    except ValueError:
        raise InputError(f"--station {text}: write two numbers as X,Y, as in --station 0,-27") from None
    return [x, y]


def scenario_names(given: Any) -> list[str]:
    """The value of each `--scenario`, of which there must be at least one."""
    if not given.scenario:
        raise InputError("name a scenario, as in: python -m cosim --scenario highway_2way (see also: list, --help)")
    return list(given.scenario)


def keys_and_code(given: Any) -> tuple[dict[str, Any], "Code"]:
    """The scenario keys and the users' code that the options in `JOB` give."""
    from cosim.plugins.code import ROLES, load_code

    others = {role: getattr(given, role) for role in ROLES if role != "scheduler"}
    keys = overrides(given.settings, given.station, given.sites, given.measurements)
    return load_code(keys, seed=given.seed, schedulers=given.schedulers, **others)


def job_of(given: Any) -> "Job":
    """The one run that the options in `JOB` describe."""
    from cosim.scenario.job import prepare

    name, *more = scenario_names(given)
    if more:
        raise InputError("--scenario is given twice. To compare scenarios, use: python -m cosim sweep")
    keys, code = keys_and_code(given)
    return prepare(name, keys, code)


def command_line(to_repeat: bool = False) -> str:
    """The command that is being carried out, to be stored with its results.

    A study's page offers it `to_repeat` the study. It then lacks the options that change no result, such as `--out`,
    whose folder would be refused. So a study that is resumed also keeps the same report.
    """
    words = ["python", "-m", "cosim", *sys.argv[1:]]
    if not to_repeat:
        return shlex.join(words)
    kept = []
    remaining = iter(words)
    for word in remaining:
        option = word.partition("=")[0]
        if word in _NEUTRAL_OPTIONS:
            next(remaining, None)  # Its value is the next word.
        elif option not in _NEUTRAL_OPTIONS and option not in _NEUTRAL_FLAGS:
            kept.append(word)
    return shlex.join(kept)
