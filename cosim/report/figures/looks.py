"""A colour and a marker for each scheduler. No two share a marker, so that they can be told apart in greyscale."""

import itertools
import string
from collections.abc import Iterable
from typing import Any, NamedTuple

import matplotlib
from matplotlib.colors import to_hex
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D


class Look(NamedTuple):
    color: str
    marker: Any

    def line(self, **more: Any) -> dict[str, Any]:
        """As keyword arguments for Matplotlib."""
        is_letter = not isinstance(self.marker, str)
        if is_letter or self.marker in "*PX":  # Slender ones need more room.
            more["ms"] = (1.3 if self.marker in ("P", "X") else 1.6) * more.get(
                "ms", matplotlib.rcParams["lines.markersize"]
            )
            more["mew"] = 0.3 if is_letter else 0.5
        return {"color": self.color, "marker": self.marker, **more}


Looks = dict[str, Look]

# Colours of Okabe and Ito, and of Paul Tol, chosen for colour-blind readers.
_BUILT_IN = {
    "noncoop": Look("#777777", "o"),
    "irrs": Look("#E69F00", "v"),
    "msrs": Look("#0072B2", "s"),
    "delivery_aware": Look("#D55E00", "^"),
    "proportional_fair": Look("#009E73", "D"),
    "reactive": Look("#000000", "X"),
    "lookahead_direct": Look("#56B4E9", "d"),
    "lookahead": Look("#CC3311", "p"),
    "planned_direct": Look("#44AA99", "<"),
    "planned": Look("#882255", "*"),
    "planned_reuse": Look("#332288", "h"),
    "streaming": Look("#117733", "P"),
    "msrs_exact": Look("#56B4E9", "P"),
    "max_min": Look("#CC79A7", "X"),
    "nearest": Look("#999933", "<"),
    "random": Look("#AA7744", ">"),
    "hindsight": Look("#000000", "*"),
}
_OWN_COLORS = ("#AA4499", "#6699CC", "#661100", "#999933", "#332288", "#CC6677")
_SHAPES = "PX*><^vsD"


def looks(names: Iterable[str]) -> Looks:
    """In the order given. If the current style has colours of its own, they are used in that order."""
    names = list(dict.fromkeys(names))
    found: Looks = {}
    for name, look in _BUILT_IN.items():
        if name in names and look.marker not in [other.marker for other in found.values()]:
            found[name] = look
    free = [shape for shape in _SHAPES if shape not in [look.marker for look in found.values()]]
    letters = map(_letter, itertools.chain(string.ascii_uppercase, map(str, itertools.count(2))))
    spare = zip(itertools.cycle(_OWN_COLORS), itertools.chain(free, letters))
    for name, (color, marker) in zip(sorted(set(names) - found.keys()), spare, strict=False):
        found[name] = Look(_BUILT_IN[name].color if name in _BUILT_IN else color, marker)
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    if cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys:
        colors = map(to_hex, itertools.cycle(cycle.by_key()["color"]))
        return {name: found[name]._replace(color=color) for name, color in zip(names, colors, strict=False)}
    return {name: found[name] for name in names}


def _letter(text: str) -> Any:
    path = TextPath((0, 0), text, usetex=False)
    box = path.get_extents()
    return path.transformed(Affine2D().translate(-(box.x0 + box.x1) / 2, -(box.y0 + box.y1) / 2))
