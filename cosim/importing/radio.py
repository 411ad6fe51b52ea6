"""Whether a map gets the radio of a town or that of open country.

The town's radio has small cells, and a link in it has a line of sight wherever no building is in the way. Along a
country road, `place` would therefore ask for far too many stations, and a few farms would leave every link in sight.
"""

from cosim.importing.streets import Streets

TOWN_PRESET = "tr37885_urban"
COUNTRY_PRESET = "tr38901_rural"
TOWN_KMH = 60
"""The highest speed limit that is usual in built-up areas."""
_KMH_PER_MPS = 3.6


def choose_preset(streets: Streets) -> str:
    """The country's preset if most of the roads' length is too fast for a built-up area, and else the town's.

    The speed limits decide, and not the buildings, because many maps of towns come without those.
    """
    limit_kmh = (streets.limit_mps * _KMH_PER_MPS).round()  # SUMO stores 60 km/h as 16.67 m/s, which is a little more.
    is_fast = limit_kmh > TOWN_KMH
    is_country = streets.length_m[is_fast].sum() > streets.length_m[~is_fast].sum()
    return COUNTRY_PRESET if is_country else TOWN_PRESET
