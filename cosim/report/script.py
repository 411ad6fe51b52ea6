"""The JavaScript of a run's page."""

from pathlib import Path

_FOLDER = Path(__file__).with_name("page") / "script"
# They become one module, in this order. A file's constants may use only those of the files before it.
_FILES = (
    "data.js",
    "tracks.js",
    "answers.js",
    "state.js",
    "words.js",
    "shapes.js",
    "view.js",
    "ground.js",
    "stations.js",
    "failures.js",
    "links.js",
    "vehicles.js",
    "counts.js",
    "picked.js",
    "download.js",
    "chart.js",
    "trip.js",
    "frame.js",
    "playing.js",
    "search.js",
    "gestures.js",
    "controls.js",
)


def page_script() -> str:
    """All files joined, since a page that is opened from a disk cannot import modules."""
    return "\n".join((_FOLDER / name).read_text("utf-8") for name in _FILES)
