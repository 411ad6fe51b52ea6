"""The loss in the walls of buildings, for a law that has no NLOS form."""

from scheduler.arrays import Floats
from scheduler.radio.paths import Paths


def loss_db(paths: Paths) -> Floats | None:
    """The loss [link, time] for each wall that a path crosses, and for each metre inside a building."""
    if paths.building_loss != "walls":
        return None
    return paths.buildings_in_the_way(as_walls=True)
