"""For `tools/results.py`: the figure of what relays bring, against the four things on which that depends most."""

from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.report.figures.style import house_style
from scheduler import Radio
from tools.carrying import Search, search_all
from tools.measuring import FEW_SEEDS, ROOT, Case, case, of_seeds

FILE = "when-relays-pay.png"
ROAD_M = 3464
"""A third of the corridor. A trip takes about two minutes."""
ROAD = {
    "traffic.length_m": ROAD_M,
    "traffic.density_veh_per_km": 40,
    "traffic.step_s": 1,
    "start_s": 120,
    "duration_s": 256,
}
STATION_Y_M = -47
RADIUS_M = 1000
"""As on the corridor. Where the stations are further apart, their cells grow until they meet."""


class Setting(NamedTuple):
    """A point of the figure. The defaults are the corridor's."""

    spacing_m: int = 1732
    v2v_blocks: int = Radio().v2v.blocks
    buffer_s: float = 30
    willing_pct: int = 100


class Panel(NamedTuple):
    """One field of a `Setting` is varied."""

    field: str
    label: str
    values: tuple[float, ...]


PANELS = (
    Panel("spacing_m", "spacing of the stations, m", (866, 1732, 3464)),
    Panel("v2v_blocks", "V2V band, blocks", (10, 25, 50, 100)),
    Panel("buffer_s", "buffer, s", (2, 8, 30)),
    Panel("willing_pct", "vehicles willing to relay, %", (3, 10, 30, 100)),
)
EQUAL = "reactive, equal spectrum"
LINES = {
    "lookahead": {"color": "#CC3311", "marker": "p"},
    EQUAL: {"color": "#000000", "marker": "o", "linestyle": "--", "markerfacecolor": "white"},
    "reactive": {"color": "#000000", "marker": "X"},
}


def _as_it_matters(line: str, setting: Setting) -> Setting:
    """The setting with the default for whatever that line does not depend on, so that it is run only once."""
    if line == "lookahead":
        return setting
    without_relays = setting._replace(willing_pct=Setting().willing_pct)
    return without_relays if line == EQUAL else without_relays._replace(v2v_blocks=Setting().v2v_blocks)


def _case(line: str, setting: Setting) -> Case:
    n_stations = ROAD_M // setting.spacing_m
    middle = (n_stations - 1) / 2
    first, *serving, last = [[(one - middle) * setting.spacing_m, STATION_Y_M] for one in range(-1, n_stations + 1)]
    keys = {
        **ROAD,
        "cell.stations_m": serving,
        "cell.interferers_m": [first, last],
        "cell.radius_m": RADIUS_M * max(1, setting.spacing_m / Setting().spacing_m),
        "radio.v2i.blocks": Radio().v2i.blocks + (setting.v2v_blocks if line == EQUAL else 0),
        "radio.v2v.blocks": setting.v2v_blocks,
        "demand.max_buffer_s": setting.buffer_s,
        "demand.initial_s": setting.buffer_s / 2,
        "fleet.relay_share": setting.willing_pct / 100,
    }
    return case("highway_corridor", ["lookahead" if line == "lookahead" else "reactive"], keys)


def _guess_mbps(line: str, setting: Setting) -> float:
    """Where the search starts. It changes only how long that takes."""
    by_buffer = {2: 0.23, 8: 0.38, 30: 0.71}[setting.buffer_s]
    by_spacing = {866: 2.2, 1732: 1.0, 3464: 0.6}[setting.spacing_m]
    by_planning = 1.6 if setting.buffer_s == Setting().buffer_s else 1.0
    by_line = {"lookahead": by_planning, EQUAL: 1 + setting.v2v_blocks / Radio().v2i.blocks, "reactive": 1.0}[line]
    return by_buffer * by_spacing * by_line


def _settings(panel: Panel, line: str) -> list[Setting]:
    return [_as_it_matters(line, Setting(**{panel.field: value})) for value in panel.values]


def _draw_panel(axes: Axes, panel: Panel, searches: dict[tuple[str, Setting], Search]) -> None:
    for line, look in LINES.items():
        carried_mbps = [searches[line, setting].carried_mbps for setting in _settings(panel, line)]
        print(f"{panel.label} {panel.values}: {line} carries {carried_mbps}", flush=True)
        axes.plot(panel.values, carried_mbps, label=line, **look)
    axes.set_xscale("log")
    axes.set_xticks(panel.values, [f"{value:,}" for value in panel.values])
    axes.minorticks_off()
    axes.set_xlabel(panel.label)


def relays() -> str:
    """Draw the figure into docs/, and return the Markdown that shows it."""
    points = dict.fromkeys((line, one) for panel in PANELS for line in LINES for one in _settings(panel, line))
    searches = {point: Search(_case(*point), _guess_mbps(*point), first_stride=2) for point in points}
    search_all(searches, FEW_SEEDS)
    with house_style({}):
        figure = Figure(figsize=(7.5, 2.7))
        all_axes = figure.subplots(ncols=len(PANELS), sharey=True)
        for axes, panel in zip(all_axes, PANELS, strict=True):
            _draw_panel(axes, panel, searches)
        all_axes[0].set_ylabel("stream for 95% of trips, Mbit/s")
        all_axes[0].set_ylim(bottom=0)
        figure.legend(handles=all_axes[0].lines, loc="outside upper center", ncols=len(LINES), fontsize="medium")
        figure.savefig(ROOT / "docs" / FILE)
    return (
        f"![The stream that lookahead and reactive carry, in four panels]({FILE})\n\n"
        f"The shares of trips are {of_seeds(FEW_SEEDS)}.\n"
    )
