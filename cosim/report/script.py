"""The JavaScript of a run's page."""

from pathlib import Path

_PAGE_FOLDER = Path(__file__).with_name("page")
# They become one module, in this order. A file's constants may use only those of the files before it.
_FILES = ("data.js", "map.js", "frame.js", "trip.js", "controls.js")


def page_script() -> str:
    """All files joined, since a page that is opened from a disk cannot import modules."""
    return "\n".join((_PAGE_FOLDER / name).read_text("utf-8") for name in _FILES)
