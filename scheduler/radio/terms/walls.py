"""The loss in the walls of buildings, for a law that has no NLOS form."""

from scheduler.arrays import Floats
from scheduler.radio.paths import Paths


def loss_db(paths: Paths) -> Floats | None:
    """The loss [link, time] for each wall that a path crosses, and for each metre inside a building."""
    buildings = paths.surroundings.buildings
    if not buildings or paths.building_loss != "walls":
        return None
    return buildings.in_the_way(paths.from_m, paths.to_m, paths.receivers.step_s, as_walls=True)
