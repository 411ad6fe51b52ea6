"""The command line's options, and how their text is read."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cosim.errors import InputError

_SCENARIO_HELP = "A bundled name (see `list`), a TOML file, a .sumocfg or a trace."

Scenario = Annotated[list[str] | None, Option("--scenario", metavar="S", help=_SCENARIO_HELP)]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a scenario key. Repeatable.")]
Schedulers = Annotated[str | None, Option("--schedulers", metavar="A,B", help="Built-in names, or FILE.py:NAME.")]
Station = Annotated[
    list[str] | None, Option("--station", metavar="X,Y", help="In the traffic's own coordinates. Repeatable.")
]
Predictor = Annotated[str | None, Option("--predictor", metavar="P", help="A built-in name, or FILE.py:NAME.")]
V2ILoss = Annotated[str | None, Option("--v2i-loss", metavar="FILE.py:NAME", help="Your own path loss from a station.")]
V2VLoss = Annotated[
    str | None, Option("--v2v-loss", metavar="FILE.py:NAME", help="Your own path loss between vehicles.")
]
Controller = Annotated[
    str | None, Option("--controller", metavar="FILE.py:NAME", help="Your own TraCI code, called after each step.")
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Drives everything random, SUMO included.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="By default a new folder under runs/.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace cosim's own files in DIR.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip report.html and the figures.")]
Gui = Annotated[bool, Option("--gui", help="Watch the traffic in sumo-gui.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Debug = Annotated[bool, Option("--debug", help="Show a traceback on errors.")]
Jobs = Annotated[int | None, Option("--jobs", metavar="N", min=1, help="Processes at once. By default one a core.")]
Vary = Annotated[list[str] | None, Option("--vary", metavar="KEY=V1,V2", help="A key's values. Repeatable.")]
Seeds = Annotated[int, Option("--seeds", metavar="N", help="How many seeds, counting up from --seed.")]
CompareTo = Annotated[
    str | None,
    Option("--compare-to", metavar="NAME", help="The baseline for paired differences. By default msrs."),
]
KeepRuns = Annotated[bool, Option("--keep-runs", help="Keep every run's tables, and draw CDFs over all seeds.")]
Cluster = Annotated[str | None, Option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler.")]
Drops = Annotated[
    int | None,
    Option("--drops", metavar="N", min=1, help="Drops for each point. By default the paper's numbers."),
]
Drawn = Annotated[str | None, Option("--schedulers", metavar="A,B", help="Show only these.")]
Style = Annotated[Path | None, Option("--style", metavar="FILE.mplstyle", help="A Matplotlib style, on top of ours.")]


def names(text: str | None) -> list[str] | None:
    if text is None:
        return None
    if not (found := [name.strip() for name in text.split(",") if name.strip()]):
        raise InputError("--schedulers needs at least one name.")
    return found


def overrides(settings: list[str] | None, stations: list[str] | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in settings or ():
        key, value = _assignment("--set", text)
        found.pop(key, None)  # Later settings win, also over a whole table set in between.
        found[key] = _value(value)
    if stations:
        found.pop("cell.stations_lonlat", None)
        found["cell.stations_m"] = [_point(text) for text in stations]
    return found


def grid(varied: list[str] | None) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for text in varied or ():
        key, values = _assignment("--vary", text)
        if key in found:
            raise InputError(f"--vary {key} is given twice. List all its values once, with commas between.")
        listed = _value(f"[{values}]")
        found[key] = listed if isinstance(listed, list) else [_value(value.strip()) for value in values.split(",")]
    return found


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
    try:
        x, y = (float(part) for part in text.strip("()[] ").replace("\u2212", "-").split(","))
    except ValueError:
        raise InputError(f"--station {text}: write two numbers as X,Y, as in --station 0,-27") from None
    return [x, y]
