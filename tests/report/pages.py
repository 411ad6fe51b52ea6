"""For tests of pages, in which the figures' pixels do not matter."""

from pathlib import Path
from unittest import mock

from cosim.report import build

# How far each table reaches past the room that it has.
HIDDEN_PX = "[...document.querySelectorAll('.scroll')].map((one) => one.scrollWidth - one.clientWidth)"
# The words and numbers of the page's tables and sentences that a line break has cut in two.
BROKEN_WORDS = """() => {
  const broken = [];
  const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode;
    if (text.parentElement.closest("script, pre, svg, select")) continue;
    for (const word of text.data.matchAll(/[\\w.]+/g)) {
      const range = new Range();
      range.setStart(text, word.index);
      range.setEnd(text, word.index + word[0].length);
      if (range.getClientRects().length > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


def page_only(folder="out", **options):
    with mock.patch.object(build, "render", lambda chart: {"png": b""}):
        return build.build_report(Path(folder), **options)
