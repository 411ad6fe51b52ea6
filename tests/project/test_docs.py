"""The docs' commands and code run as they are shown, only shorter. So do those of release 2.0's docs."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, TRACE, cli, sets

from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.scenario.schema import Highway
from cosim.traffic.sumo import highway
from tools import results, scenario_keys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
RELEASE_2 = "7cc425c"


def blocks_by_page():
    return {page.name: BLOCK.findall(page.read_text()) for page in PAGES if BLOCK.search(page.read_text())}


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=ROOT, encoding="utf-8", stderr=subprocess.DEVNULL)


def changed_pages_of_release_2():
    """The blocks of each old page whose code is no longer all on today's page, where it would be run anyway."""
    try:
        files = git("ls-tree", "-r", "--name-only", RELEASE_2, "README.md", "docs").split()
    except (OSError, subprocess.CalledProcessError):
        return [pytest.param([], id="2.0", marks=pytest.mark.skip(reason="needs the project's git history"))]
    today = blocks_by_page()
    changed = []
    for file in (Path(file) for file in files if file.endswith(".md")):
        blocks = BLOCK.findall(git("show", f"{RELEASE_2}:{file.as_posix()}"))
        if not set(blocks) <= set(today.get(file.name, [])):
            changed.append(pytest.param(blocks, id=f"2.0-{file.name}"))
    return changed


def run_command(words):
    if words[0] in ("paper", "place"):
        cli(*words, "--help")  # Their own tests run them.
    elif words[0] in ("list", "check", "report", "import"):
        cli(*words)
    else:
        cli(*words, *sets({"start_s": 0, "duration_s": 16}), "--no-report", *(["--seeds", 1] * (words[0] == "sweep")))


@pytest.mark.examples
@pytest.mark.parametrize(
    "blocks",
    [*(pytest.param(blocks, id=name) for name, blocks in blocks_by_page().items()), *changed_pages_of_release_2()],
)
def test_examples(blocks):
    Path("trace.csv").write_bytes(TRACE.read_bytes())
    Path("masts.csv").write_text("x,y,azimuth_deg\n0,-47,80\n0,-47,280\n")
    highway.build(Highway(density_veh_per_km=20), 1, 20, Path.cwd()).rename("my.sumocfg")
    for language, text in blocks:
        if language == "sh":
            for command in re.findall(r"^python -m cosim (.*)", text.replace("\\\n", " "), re.MULTILINE):
                run_command(shlex.split(command, comments=True))
            continue
        name = re.match(r"(?:# (\S+\.(?:py|toml))\n)?", text)[1] or "example.py"
        Path(name).write_text(text)
        if language == "toml":
            assert prepare(name, {}, Code()).scenario.cell.has_stations
        else:
            assert subprocess.run([sys.executable, name], timeout=200, check=False).returncode == 0


def test_the_reference_of_keys_is_current():
    assert scenario_keys.PAGE.read_text() == scenario_keys.page(), "run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", BLOCK.sub("", page.read_text())):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_each_table_of_results_stands_once():
    marked = [found[2] for page in PAGES for found in results.MARKED.finditer(page.read_text())]
    assert sorted(marked) == sorted(results.BLOCKS)
