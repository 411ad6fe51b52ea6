"""The Matplotlib settings of every figure: ours, a user's on top, and fonts for labels in other scripts."""

import logging
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib import font_manager

from cosim.errors import InputError
from cosim.textfiles import read_text

GREY = "#555555"
# A larger file is surely no style.
_MOST_BYTES = 1 << 20
_REGULAR_WEIGHT = 400

# Sizes are relative to the font's, and heights to the figure's, so that a user's style scales all of it.
_OURS: dict[Any, Any] = {
    "figure.figsize": (3.5, 2.5),
    "figure.titlesize": "medium",
    "figure.labelsize": "medium",
    "savefig.dpi": 200,
    "text.parse_math": False,  # A $ in a user's text is a dollar sign.
    "font.size": 8,
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.title_fontsize": "small",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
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


@contextmanager
def house_style(users: Mapping[str, Any]) -> Iterator[None]:
    """A block with our Matplotlib settings, and `users` on top. The caller's own settings come back afterwards."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        matplotlib.rcdefaults()
        matplotlib.style.use([_OURS, dict(users)])
        yield


def read_style(path: Path) -> dict[str, Any]:
    """A `.mplstyle` file's settings. Matplotlib would only log a line that it cannot use, and go on without it."""
    log = logging.getLogger("matplotlib")
    complaints = BufferingHandler(capacity=_MOST_BYTES)
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, path.name)  # Matplotlib reads only UTF-8.
        copy.write_text(read_text(path, _MOST_BYTES), "utf-8")
        log.addHandler(complaints)
        try:
            settings = matplotlib.rc_params_from_file(str(copy), use_default_template=False)
        except ValueError as error:
            raise InputError(f"{path} is no valid Matplotlib style. {error}") from error
        finally:
            log.removeHandler(complaints)
    for record in complaints.buffer:
        problem = record.getMessage().strip().splitlines()[0].replace(str(copy), path.name)
        if record.levelno >= logging.WARNING and not problem.startswith("Duplicate"):
            raise InputError(f"{path} is no valid Matplotlib style. {problem}")
    return {str(key): value for key, value in settings.items()}


def add_fonts_for(labels: Iterable[str]) -> str:
    """Add installed fonts to the current style for letters that its own lack. Returns those that none has."""
    missing = {letter for label in labels for letter in label if not letter.isascii()}
    if not missing:
        return ""
    own_file = font_manager.findfont(font_manager.FontProperties())
    missing -= _letters_in(own_file, missing)
    for family, file in _installed_fonts():
        if not missing:
            break
        found = _letters_in(file, missing)
        if found:
            matplotlib.rcParams["font.family"] = [*matplotlib.rcParams["font.family"], family]
            missing -= found
    return "".join(sorted(missing))


def _installed_fonts() -> list[tuple[str, str]]:
    """The family and file of each regular font. Matplotlib's own are left out: they are for mathematics, or boxes."""
    regular = [font for font in font_manager.fontManager.ttflist if font.weight == _REGULAR_WEIGHT]
    return sorted((font.name, font.fname) for font in regular if not font.fname.startswith(matplotlib.get_data_path()))


def _letters_in(font_file: str, letters: set[str]) -> set[str]:
    """Those of the letters that a font has. One that cannot be read has none."""
    try:
        font = font_manager.get_font(font_file)
    except (OSError, RuntimeError):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}
