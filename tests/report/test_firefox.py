"""The replay in Firefox. Playwright drives only its own build of that, so this speaks WebDriver BiDi to it."""

import itertools
import json
import os
import re
import shutil
import subprocess

import pytest
from helpers import replay, wait_until
from pages import HIDDEN_PX, page_only
from websockets.sync.client import connect

PAGE_UP, ENTER = "\ue00e", "\ue007"


class Tab:
    def __init__(self, socket):
        self._socket, self._numbers = socket, itertools.count()
        self.ask("session.new", capabilities={})
        self.context = self.ask("browsingContext.create", type="tab")["context"]

    def ask(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._numbers), "method": method, "params": params}))
        answer = json.loads(self._socket.recv(timeout=120))
        assert answer["type"] == "success", answer
        return answer["result"]

    def value(self, code):
        found = self.ask("script.evaluate", expression=code, target={"context": self.context}, awaitPromise=False)
        return found["result"].get("value")

    def type(self, name, text):
        self.value(f"document.getElementById('{name}').focus()")
        keys = [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")]
        self.ask("input.performActions", context=self.context, actions=[{"type": "key", "id": "keys", "actions": keys}])

    def wait_for(self, name, text):
        wait_until(lambda: text in self.value(f"document.getElementById('{name}').textContent"))


@pytest.fixture
def tab(tmp_path):
    if (path := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        (pytest.fail if os.environ.get("COSIM_REQUIRE_BROWSER") else pytest.skip)("no firefox on the path")
    (profile := tmp_path / "profile").mkdir()
    command, log = [path, "--headless", "--profile", profile, "--remote-debugging-port", "0"], tmp_path / "firefox.log"
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=os.environ | {"HOME": str(tmp_path)})
    try:
        listening = re.compile(r"listening on (ws://\S+)\n")
        wait_until(lambda: listening.search(log.read_text()))
        with connect(f"{listening.search(log.read_text())[1]}/session", proxy=None, open_timeout=120) as socket:
            yield Tab(socket)
    finally:
        process.terminate()
        process.wait()


@pytest.mark.slow
def test_the_replay_marks_stalls_and_shows_a_trip(tab):
    run = replay(schedulers=["msrs", "planned"], out="out", demand__rate_mbps=3)
    rows = run.vehicles.query("scheduler == 'planned' and period == 1")
    tab.ask("browsingContext.navigate", context=tab.context, url=page_only().page.resolve().as_uri(), wait="complete")
    tab.wait_for("clock", "0.0 s, period 0")
    tab.type("scheduler", "planned")
    tab.type("scrub", PAGE_UP)
    tab.wait_for("clock", "8.0 s, period 1")
    assert tab.value("document.querySelectorAll('#vehicles .stalls').length") == (rows.stall_s >= 0.01).sum() > 0
    tab.type("find", rows.vehicle.iloc[0] + ENTER)
    tab.wait_for("vehicle", f"realized {rows.realized_bits.iloc[0] / 8e6:.3f}\N{NO-BREAK SPACE}Mbit/s")
    assert tab.value("document.getElementById('trip-chart').getBoundingClientRect().height") > 100
    assert tab.value(f"Math.max(...{HIDDEN_PX})") == 0
