"""What `place` says in the terminal and on its page."""

import shlex
from pathlib import Path

import pytest
from helpers import TRACE, cli
from pages import page_only
from playwright.sync_api import expect

import cosim

ONE_STATION = ("place", "--scenario", TRACE, "--stations", 1, "--jobs", 1, "--no-report", "--out", "out")


@pytest.mark.slow
def test_the_trips_are_counted_and_the_command_for_an_own_scheduler_runs(opened):
    Path("mine.py").write_text("from scheduler import Schedule\ndef mine(problem):\n    return Schedule()\n")
    printed = cli(*ONE_STATION, "--set", "demand.rate_mbps=0.01", "--schedulers", "mine.py:mine").stdout
    trips = str(cosim.load("out").layouts.trips[0])
    first_row = next(line for line in printed.splitlines() if line.startswith("mine"))
    assert first_row.split()[-1] == trips
    command = printed.partition("Ready to run:")[2].splitlines()[1]
    _, _, _, *arguments = shlex.split(command)
    assert "\nmine " in cli(*arguments, "--no-report").stdout
    page_only()
    with opened(width=360) as page:
        expect(page.locator("#layouts td:last-child").first).to_have_text(trips)
        expect(page.locator("#commands")).to_contain_text("--scenario mine.toml --schedulers")


@pytest.mark.slow
def test_nothing_is_ready_to_run_if_nothing_was_found(opened):
    printed = cli(*ONE_STATION, "--set", "demand.rate_mbps=1000", "--schedulers", "noncoop").stdout
    assert "Ready to run" not in printed
    page_only()
    with opened() as page:
        expect(page.locator("#commands")).to_have_count(0)
