"""A colour and a marker for each scheduler. No two share a marker, so that they can be told apart in greyscale."""

import itertools
import string
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.colors import to_hex
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from cosim.errors import InputError, suggest

# Slender markers look as large as the others only if they are drawn larger, by these factors.
_ENLARGED = {"P": 1.3, "X": 1.3, "*": 1.6}
_LETTER_ENLARGED = 1.6


class Look(NamedTuple):
    """How one scheduler is drawn."""

    color: str
    marker: Any
    """Matplotlib's name for a marker, or the outline of a letter."""

    def line(self, **style: Any) -> dict[str, Any]:
        """The keyword arguments for a line of Matplotlib's that has this look, and also that `style`."""
        size = style.get("ms", matplotlib.rcParams["lines.markersize"])
        if not isinstance(self.marker, str):
            style |= {"ms": _LETTER_ENLARGED * size, "mew": 0.3}
        elif self.marker in _ENLARGED:
            style |= {"ms": _ENLARGED[self.marker] * size, "mew": 0.5}
        return {"color": self.color, "marker": self.marker, **style}


Looks = dict[str, Look]
"""By the schedulers' labels, in the order in which they are shown."""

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
# For users' schedulers, and for a built-in one whose marker is taken.
_SPARE_COLORS = ("#AA4499", "#6699CC", "#661100", "#999933", "#332288", "#CC6677")
_SPARE_SHAPES = "PX*><^vsD"


def chosen_looks(schedulers: Sequence[str], wanted: Sequence[str] | None, planners: Sequence[str] = ()) -> Looks:
    """The looks of the schedulers that a report shows. Each keeps its look whichever others are left out.

    Parameters
    ----------
    schedulers : sequence of str
        The labels of all schedulers in the folder.
    wanted : sequence of str, or None
        Those to show, in order. None is all.
    planners : sequence of str
        Those that also choose when to send. They go last.
    """
    for name in wanted or ():
        if name not in schedulers:
            raise InputError(f"--schedulers: this folder has no scheduler {name!r}. {suggest(name, schedulers)}")
    all_looks = looks(schedulers)
    in_order = sorted(wanted or schedulers, key=lambda name: name in planners)
    return {name: all_looks[name] for name in in_order}


def looks(names: Iterable[str]) -> Looks:
    """A look for each label, in the order given. If the current style has colours of its own, they are used."""
    names = list(dict.fromkeys(names))
    found: Looks = {}
    taken_markers = set()
    for name, look in _BUILT_IN.items():
        if name in names and look.marker not in taken_markers:
            found[name] = look
            taken_markers.add(look.marker)
    spare_colors = itertools.cycle(_SPARE_COLORS)
    spare_markers = _spare_markers(taken_markers)
    for name in sorted(set(names) - found.keys()):
        spare_color = next(spare_colors)
        color = _BUILT_IN[name].color if name in _BUILT_IN else spare_color
        found[name] = Look(color=color, marker=next(spare_markers))
    for name, color in zip(names, itertools.cycle(_colors_of_style())):
        found[name] = found[name]._replace(color=color)
    return {name: found[name] for name in names}


def _colors_of_style() -> list[str]:
    """The colours that a user's style sets. Empty if it leaves them alone."""
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    if cycle == matplotlib.rcParamsDefault["axes.prop_cycle"] or "color" not in cycle.keys:
        return []
    return [to_hex(color) for color in cycle.by_key()["color"]]


def _spare_markers(taken: set[str]) -> Iterator[Any]:
    """Without end: the shapes that are not taken, then the letters, and then numbers."""
    for shape in _SPARE_SHAPES:
        if shape not in taken:
            yield shape
    for letter in string.ascii_uppercase:
        yield _marker_of_text(letter)
    for number in itertools.count(2):  # 0 and 1 look like O and I.
        yield _marker_of_text(str(number))


def _marker_of_text(text: str) -> Any:
    outline = TextPath((0, 0), text, usetex=False)
    box = outline.get_extents()
    middle_x = (box.x0 + box.x1) / 2
    middle_y = (box.y0 + box.y1) / 2
    return outline.transformed(Affine2D().translate(-middle_x, -middle_y))
