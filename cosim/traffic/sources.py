"""From a scenario to its open source of traffic."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path

from cosim.errors import InputError
from cosim.scenario.layers import locate
from cosim.scenario.resolve import traffic_file
from cosim.scenario.schema import Attach, Cell, Drops, Highway, Scenario, Sumo, Trace
from cosim.scenario.sumo_config import Config, read_config
from cosim.traffic import drops
from cosim.traffic.maps.globe import credit_notes
from cosim.traffic.maps.positions import TracePositions
from cosim.traffic.periods.stream import PeriodStream, SampledPeriods
from cosim.traffic.source import Clock, Traffic, no_batches
from cosim.traffic.sumo import highway
from cosim.traffic.sumo.attach import open_attached
from cosim.traffic.sumo.live import LOG_FILE, open_live

_VANISH_NOTE = 'A vehicle whose track ends has left the traffic (traffic.track_end = "vanish").'
_EXTRAPOLATE_NOTE = 'A vehicle whose track ends drives on until the period is over (traffic.track_end = "extrapolate").'


@contextmanager
def open_traffic(scenario: Scenario, gui: bool = False) -> Iterator[Traffic]:
    """Open a scenario's traffic for one pass. A SUMO that this starts is stopped when the block is left.

    Parameters
    ----------
    scenario : Scenario
    gui : bool
        Whether a live SUMO is shown in sumo-gui.
    """
    table = None
    if scenario.cell.sites:  # It is read first, so that a fault in it costs no SUMO its run.
        from cosim.traffic.sites.opening import read_stations, stations_in_reach  # Loads pandas.

        table = read_stations(scenario.cell)
    with _open_source(scenario, gui) as traffic:
        if scenario.traffic.track_end:
            traffic.tracks_vanish = scenario.traffic.track_end == "vanish"
        if not traffic.road_m and traffic.road_map:
            traffic.road_m = [[(x, y) for x, y in lane_m] for lane_m in traffic.road_map.roads.lanes_m]
        if table:
            traffic.sites = stations_in_reach(table, traffic)
        if scenario.traffic.kind not in ("highway", "drops"):
            traffic.notes.append(_VANISH_NOTE if traffic.tracks_vanish else _EXTRAPOLATE_NOTE)
            traffic.notes += credit_notes(traffic)
        yield traffic


def _open_source(scenario: Scenario, gui: bool) -> AbstractContextManager[Traffic]:
    settings = scenario.traffic
    if gui and isinstance(settings, Trace | Drops):
        raise InputError(f'--gui shows live SUMO, and this traffic is "{settings.kind}". Open report.html instead.')
    if gui and isinstance(settings, Attach):
        raise InputError("--gui cannot show a SUMO that you started. Start that one as sumo-gui instead.")

    if isinstance(settings, Attach):
        return open_attached(settings, scenario.cell, _named_net_file(settings))
    if isinstance(settings, Drops):
        return nullcontext(_drops(scenario.cell))
    if isinstance(settings, Trace):
        return nullcontext(_trace(settings, scenario.cell))
    if isinstance(settings, Highway):
        return _open_highway(settings, scenario, gui)
    return _open_configuration(settings, scenario, gui)


def _drops(cell: Cell) -> Traffic:
    """Drops have no samples. `period_stream` draws their periods."""
    stations_m = cell.stations_m or ()
    return Traffic(
        batches=no_batches,
        step_s=0.0,
        first_s=-math.inf,
        usable_s=0.0,
        last_s=None,
        stations_m=stations_m,
        road_m=drops.road_m(stations_m[0], cell.radius_m),
    )


def _trace(settings: Trace, cell: Cell) -> Traffic:
    from cosim.traffic.traces.formats import open_trace  # Loads pandas.

    traffic = open_trace(settings, cell)
    traffic.net_file = _named_net_file(settings)
    traffic.trace_positions = TracePositions(partial(open_trace, settings, cell))
    return traffic


@contextmanager
def _open_highway(settings: Highway, scenario: Scenario, gui: bool) -> Iterator[Traffic]:
    end_s = (scenario.start_s or 0) + (scenario.duration_s or 0)
    with _scratch_folder() as scratch:
        config = Config(highway.build(settings, scenario.seed, end_s, scratch), {"net-file": "highway.net.xml"})
        with open_live(config, scenario, gui, scratch) as traffic:
            traffic.sumo_files += [scratch / name for name in highway.FILES]
            traffic.net_file = highway.build_map(settings, scratch)
            traffic.is_loop = highway.is_loop(settings)
            if traffic.is_loop:
                traffic.notes.append(highway.LOOP_NOTE)
            yield traffic


@contextmanager
def _open_configuration(settings: Sumo, scenario: Scenario, gui: bool) -> Iterator[Traffic]:
    config = read_config(traffic_file(settings))
    with _scratch_folder() as scratch, open_live(config, scenario, gui, scratch) as traffic:
        yield traffic


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _named_net_file(settings: Trace | Attach) -> Path | None:
    return locate(settings.net_file, Path.cwd()) if settings.net_file else None


def sumo_file_names(scenario: Scenario) -> list[str]:
    """The names of `Traffic.sumo_files`, known before anything starts."""
    if scenario.traffic.kind == "highway":
        return [LOG_FILE, *highway.FILES]
    if scenario.traffic.kind == "sumo":
        return [LOG_FILE]
    return []


def period_stream(scenario: Scenario, traffic: Traffic, clocks: Iterable[Clock], radius_m: float) -> PeriodStream:
    """The open traffic's periods, for each of the clocks, with the vehicles within `radius_m` of a station."""
    distinct = list(dict.fromkeys(clocks))
    if isinstance(scenario.traffic, Drops):
        return drops.DropPeriods(scenario, scenario.traffic, distinct)
    return SampledPeriods(traffic, radius_m, distinct)
