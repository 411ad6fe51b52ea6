"""A colour and a marker for each scheduler. No two share a marker, so that they can be told apart in greyscale."""

import itertools
import string
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.colors import to_hex
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from cosim.errors import InputError, suggest
from cosim.results.kinds import kind_of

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
# For users' schedulers, and for a second copy of a built-in one.
_SPARE_COLORS = ("#AA4499", "#6699CC", "#661100", "#999933", "#332288", "#CC6677")
_SPARE_SHAPES = "PX*><^vsD"


def chosen_looks(schedulers: Sequence[str], wanted: Sequence[str] | None, info: Mapping[str, Any]) -> Looks:
    """The looks of the schedulers that a report shows. Each keeps its look whichever others are left out.

    Parameters
    ----------
    schedulers : sequence of str
        The labels of all schedulers in the folder.
    wanted : sequence of str, or None
        Those to show, in order. None is all.
    info : mapping
        The folder's manifest, which says what each label stands for. Planners go last.
    """
    for name in wanted or ():
        if name not in schedulers:
            raise InputError(f"--schedulers: this folder has no scheduler {name!r}. {suggest(name, schedulers)}")
    all_looks = looks(schedulers, built_in={label: kind_of(info, label)["built_in"] for label in schedulers})
    planners = info.get("planners", ())
    in_order = sorted(wanted or schedulers, key=lambda name: name in planners)
    return {name: all_looks[name] for name in in_order}


def looks(labels: Iterable[str], built_in: Mapping[str, str | None] | None = None) -> Looks:
    """A look for each scheduler, in the order given. If the current style has colours of its own, they are used.

    Parameters
    ----------
    labels : iterable of str
    built_in : mapping, optional
        For each label, the built-in scheduler that it stands for, or None. The first that stands for one gets that
        scheduler's usual look. By default, the labels are taken to be the schedulers' own names.
    """
    labels = list(dict.fromkeys(labels))
    first_label_of: dict[str | None, str] = {}
    for label in labels:
        first_label_of.setdefault(label if built_in is None else built_in[label], label)
    usual = {first_label_of[name]: look for name, look in _BUILT_IN.items() if name in first_label_of}

    found: Looks = {}
    taken_markers = set()
    for label, look in usual.items():
        if look.marker not in taken_markers:
            found[label] = look
            taken_markers.add(look.marker)
    spare_colors = itertools.cycle(_SPARE_COLORS)
    spare_markers = _spare_markers(taken_markers)
    for label in labels:
        if label not in found:
            color = usual[label].color if label in usual else next(spare_colors)
            found[label] = Look(color=color, marker=next(spare_markers))
    for label, color in zip(labels, itertools.cycle(_colors_of_style())):
        found[label] = found[label]._replace(color=color)
    return {label: found[label] for label in labels}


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
