"""From a scenario to its open source of traffic."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from cosim.errors import InputError
from cosim.scenario.layers import locate
from cosim.scenario.resolve import traffic_file
from cosim.scenario.schema import Attach, Drops, Highway, Scenario, Trace
from cosim.scenario.sumo_config import Config, read_config
from cosim.traffic import drops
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
    with _open_source(scenario, gui) as traffic:
        if scenario.traffic.track_end:
            traffic.tracks_vanish = scenario.traffic.track_end == "vanish"
        if not traffic.road_m and traffic.road_map:
            traffic.road_m = [[(x, y) for x, y in lane_m] for lane_m in traffic.road_map.roads.lanes_m]
        if scenario.traffic.kind not in ("highway", "drops"):
            traffic.notes.append(_VANISH_NOTE if traffic.tracks_vanish else _EXTRAPOLATE_NOTE)
        yield traffic


@contextmanager
def _open_source(scenario: Scenario, gui: bool) -> Iterator[Traffic]:
    settings, cell = scenario.traffic, scenario.cell
    if gui and isinstance(settings, Trace | Drops):
        raise InputError(f'--gui shows live SUMO, and this traffic is "{settings.kind}". Open report.html instead.')
    if isinstance(settings, Attach):
        if gui:
            raise InputError("--gui cannot show a SUMO that you started. Start that one as sumo-gui instead.")
        with open_attached(settings, cell, _named_net_file(settings)) as traffic:
            yield traffic
        return
    if isinstance(settings, Drops):
        stations_m = cell.stations_m or ()
        road_m = drops.road_m(stations_m[0], cell.radius_m)
        yield Traffic(no_batches, 0.0, -float("inf"), 0.0, None, stations_m, road_m)
        return
    if isinstance(settings, Trace):
        from cosim.traffic.traces.formats import open_trace  # Loads pandas.

        traffic = open_trace(settings, cell)
        traffic.net_file = _named_net_file(settings)
        traffic.trace_positions = TracePositions(partial(open_trace, settings, cell))
        yield traffic
        return
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        if isinstance(settings, Highway):
            end_s = (scenario.start_s or 0) + (scenario.duration_s or 0)
            config = Config(highway.build(settings, scenario.seed, end_s, scratch), {"net-file": "highway.net.xml"})
        else:
            config = read_config(traffic_file(settings))
        with open_live(config, scenario, gui, scratch) as traffic:
            if isinstance(settings, Highway):
                traffic.sumo_files += [scratch / name for name in highway.FILES]
            yield traffic


def _named_net_file(settings: Trace | Attach) -> Path | None:
    return locate(settings.net_file, Path.cwd()) if settings.net_file else None


def sumo_file_names(scenario: Scenario) -> list[str]:
    """The names of `Traffic.sumo_files`, known before anything starts."""
    return {"highway": [LOG_FILE, *highway.FILES], "sumo": [LOG_FILE]}.get(scenario.traffic.kind, [])


def period_stream(scenario: Scenario, traffic: Traffic, clocks: Iterable[Clock], radius_m: float) -> PeriodStream:
    """The open traffic's periods, for each of the clocks, with the vehicles within `radius_m` of a station."""
    distinct = list(dict.fromkeys(clocks))
    if isinstance(scenario.traffic, Drops):
        return drops.DropPeriods(scenario, scenario.traffic, distinct)
    return SampledPeriods(traffic, radius_m, distinct)
