"""The tunnels of the traffic's network, and what a run says of them."""

from cosim.scenario.schema import Scenario
from cosim.traffic.maps.net_file import Lane
from cosim.traffic.maps.scanning import mentions
from cosim.traffic.maps.underground import SIGNS, Underground
from cosim.traffic.source import Traffic
from scheduler.arrays import length
from scheduler.radio.tunnels import REACH_M, Tunnels

_LOW_LAND_NOTE = (
    "Some lanes lie below z = 0. That is taken as the elevation of the land, so they are on the surface. "
    'To mark a tunnel, give its edges <param key="tunnel" value="yes"/>.'
)


def find_tunnels(scenario: Scenario, traffic: Traffic) -> tuple[Tunnels | None, list[str]]:
    """The tunnels of the traffic's network, or None if it has none or is not known, and the notes to make of them."""
    if not traffic.net_file or not mentions(traffic.net_file, *SIGNS) or not traffic.road_map:
        return None, []
    underground = traffic.road_map.underground
    notes = [_LOW_LAND_NOTE] if underground.has_low_land else []
    if not _length_m(underground.tunnels):
        return None, notes
    tunnels = Tunnels(
        underground_m=[lane.shape_m for lane in underground.tunnels],
        surface_m=[lane.shape_m for lane in _near_tunnels(underground)],
    )
    return tunnels, [*notes, _note(underground, has_coverage=scenario.radio.tunnel_coverage)]


def _near_tunnels(underground: Underground) -> list[Lane]:
    """The surface lanes that could be nearer than a tunnel to a position in its reach."""
    import shapely

    tunnels = shapely.STRtree([shapely.LineString(lane.shape_m) for lane in underground.tunnels])
    surface = [shapely.LineString(lane.shape_m) for lane in underground.surface]
    if not surface:
        return []
    near, _ = tunnels.query(surface, predicate="dwithin", distance=2 * REACH_M)
    return [underground.surface[number] for number in sorted(set(near))]


def _note(underground: Underground, has_coverage: bool) -> str:
    tunnels_m = _length_m(underground.tunnels)
    share = tunnels_m / (tunnels_m + _length_m(underground.surface))
    percent = f"{100 * share:.3g}" if share >= 0.01 else f"{100 * share:.1g}"
    extent = f"{tunnels_m:,.0f} m of lanes are underground, which is {percent}% of the road."
    if has_coverage:
        return (
            f"{extent} A vehicle there has the V2I signal of the surface (radio.tunnel_coverage = true), "
            "but no link to vehicles on the surface."
        )
    return (
        f"{extent} A vehicle there has no V2I signal, and no link to vehicles on the surface. "
        "If the tunnels have coverage, set radio.tunnel_coverage = true."
    )


def _length_m(lanes: list[Lane]) -> float:
    """Of those that are not inside a junction."""
    shapes_m = [lane.shape_m for lane in lanes if not lane.edge.is_inside_junction]
    return float(sum(length(shape_m[1:] - shape_m[:-1]).sum() for shape_m in shapes_m))
