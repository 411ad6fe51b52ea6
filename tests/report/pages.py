"""For tests of pages, in which the figures' pixels do not matter."""

from pathlib import Path
from unittest import mock

from cosim.report import build

# How far each table reaches past the room that it has.
HIDDEN_PX = "[...document.querySelectorAll('.scroll')].map((one) => one.scrollWidth - one.clientWidth)"


def page_only(folder="out", **options):
    with mock.patch.object(build, "render", lambda chart: {"png": b""}):
        return build.build_report(Path(folder), **options)
