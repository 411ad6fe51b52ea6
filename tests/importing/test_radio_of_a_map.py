import tomllib

import pytest
from towns import map_of

import cosim


def road(from_m, to_m, maxspeed):
    return [(from_m, 0), (to_m, 0)], {"highway": "primary", "maxspeed": maxspeed}


@pytest.mark.parametrize(
    ("ways", "preset", "said"),
    [
        ([road(0, 600, "50"), road(600, 3000, "100")], "tr38901_rural", "that of open country"),
        ([road(0, 2400, "60"), road(2400, 3000, "100")], "tr37885_urban", "that of a town"),
    ],
    ids=["a village on a country road", "a town with a fast road"],
)
def test_the_radio_goes_by_the_speed_limit_of_most_roads(ways, preset, said):
    imported = cosim.import_map(map_of(ways), "imported")
    assert tomllib.loads(imported.scenario.read_text(encoding="utf-8"))["radio"]["preset"] == preset
    assert said in " ".join(imported.notes)
