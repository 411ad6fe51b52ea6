"""Why realized bits differ from predicted ones, in the words that fit one run's radio."""

from collections.abc import Mapping
from typing import Any

from cosim.simulation.credit import GAP_CAUSES


def gap_meanings(v2i: Mapping[str, Any], v2v: Mapping[str, Any]) -> dict[str, str]:
    """The meaning of each of the `GAP_CAUSES`. The arguments hold the resolved keys of the two bands.

    The channel's part is named after what is drawn at random in this run. Fast fading never is.
    """
    drawn = []
    if v2i.get("shadowing_sigma_db") or v2v.get("shadowing_sigma_db"):
        drawn.append("shadowing")
    if v2v.get("vehicle_blockage") == "chance":
        drawn.append("random blockage by vehicles")
    channel = "nothing in it is random here"
    if drawn:
        channel = f"{' and '.join(drawn)}, which schedulers cannot foresee"
    if v2i.get("fading_order") or v2v.get("fading_order"):
        channel += "; fast fading is a mean loss, and is predicted"
    return GAP_CAUSES | {"channel": channel}
