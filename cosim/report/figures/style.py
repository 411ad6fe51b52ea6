"""One look for every figure, and one colour and marker for each scheduler."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

COLUMN_IN, PAGE_IN = 3.5, 7.0
GREY = "#555555"


class Look(NamedTuple):
    color: str
    marker: str


# Colours of Okabe and Ito, and of Paul Tol, chosen for colour-blind readers. The markers serve in greyscale.
_BUILT_IN = {
    "noncoop": Look("#777777", "o"),
    "irrs": Look("#E69F00", "v"),
    "msrs": Look("#0072B2", "s"),
    "msrs_exact": Look("#56B4E9", "P"),
    "delivery_aware": Look("#D55E00", "^"),
    "proportional_fair": Look("#009E73", "D"),
    "max_min": Look("#CC79A7", "X"),
    "nearest": Look("#999933", "<"),
    "random": Look("#DDCC77", ">"),
    "hindsight": Look("#000000", "*"),
}
_OWN_COLORS = ("#882255", "#332288", "#117733", "#AA4499", "#44AA99")
_OWN_MARKERS = ("p", "h", "d", "H")

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # A $ in a user's text is a dollar sign.
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "figure.constrained_layout.use": True,
}


class Drawn(NamedTuple):
    name: str
    caption: str
    figure: Figure


def looks(names: Iterable[str]) -> dict[str, Look]:
    names = list(dict.fromkeys(names))
    own = sorted(name for name in names if name not in _BUILT_IN)
    spare = {name: Look(_OWN_COLORS[n % 5], _OWN_MARKERS[n % 4]) for n, name in enumerate(own)}
    return {name: (_BUILT_IN | spare)[name] for name in names}


def short(text: object, most: int = 28) -> str:
    return str(text) if len(str(text)) <= most else f"{str(text)[: most - 1]}…"


def legend(figure: Figure, styles: dict[str, Look], columns: int, more: Iterable[Artist] = ()) -> None:
    keys = [Line2D([], [], color=look.color, marker=look.marker) for look in styles.values()]
    more = list(more)
    labels = [*map(short, styles), *(str(artist.get_label()) for artist in more)]
    figure.legend([*keys, *more], labels, loc="outside lower center", ncols=columns, columnspacing=1.2)


def predicted_and_realized(marker: str = "") -> list[Artist]:
    realized = Line2D([], [], color=GREY, marker=marker, label="realized")
    return [realized, Line2D([], [], color=GREY, marker=marker, mfc="white", ls="--", label="predicted")]


@contextmanager
def house_style() -> Iterator[None]:
    """Ours, whatever the user's own Matplotlib settings, which are left as they were."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def render(figure: Figure) -> dict[str, bytes]:
    """The figure as PNG and as PDF, the same bytes every time."""
    files = {}
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        stream = io.BytesIO()
        figure.savefig(stream, format=kind, dpi=200, metadata=metadata)
        figure.set_layout_engine("none")
        files[kind] = stream.getvalue()
    return files
