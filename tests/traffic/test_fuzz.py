"""Any input gives a result or a clear error. `make fuzz` runs these for minutes."""

import contextlib
from pathlib import Path

import pytest
from helpers import as_fcd, replay, steady_traffic
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.scenario.layers import leaves
from cosim.scenario.resolve import to_toml
from cosim.scenario.schema import TRAFFIC_KINDS

pytestmark = pytest.mark.slow

SMALL = steady_traffic(("a", "b"), step_s=1, until_s=3)
NS2 = "".join(f'$ns_ at {r.time} "$node_(0) setdest {r.x} {r.y} 20"\n' for r in SMALL[SMALL.id == "a"].itertuples())
TRACES = {
    "table": SMALL.to_csv(index=False),
    "german": SMALL.iloc[:, :4].to_csv(index=False, sep=";", decimal=","),
    "stamps": SMALL.assign(time=SMALL.time.map("01/02/2024 10:00:0{:.1f}".format)).to_csv(index=False),
    "ngsim": SMALL.assign(time=1_113_433_135 + 1000 * SMALL.time, n=4, f=SMALL.time * 10, length=4.5).to_csv(
        index=False,
        header=[
            "Global_Time",
            "Vehicle_ID",
            "Local_X",
            "Local_Y",
            "v_Vel",
            "a",
            "Total_Frames",
            "Frame_ID",
            "v_length",
        ],
    ),
    "fcd": as_fcd(SMALL),
    "ns2 samples": "$node_(0) set X_ -430\n$node_(0) set Y_ -2\n" + NS2,
    "ns2 waypoints": '$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$ns_ at 9 "$node_(0) switch OFF"\n' + NS2,
}
DEFAULT = prepare("highway_2way", {}, Code()).scenario
KEYS = [".".join(key) for key, _ in leaves(DEFAULT.model_dump())]
KEYS += [f"traffic.{key}" for model in TRAFFIC_KINDS.values() for key in model.model_fields]
KEYS += ["extends", "traffic", "radio", "radio.v2i", "cell", "params.msrs", "params.msrs.search", "params.x.y"]

NASTY = ["", "\n", ",", ";", '"', "-", ".", ":", " ", "#", "\0", "nan", "inf", "1e308", "1e-300", "1e19", "9" * 30, "0"]
NASTY += ["<", "&", "[", "]", "=", "é", "true", "\ufeff", "{}", "\\", "2024-01-01", "9999"]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1), st.sampled_from([0, 0, 1, 1, 2, 5, 40, 10_000]), st.sampled_from(NASTY) | st.text(max_size=3)
    ),
    min_size=1,
    max_size=4,
)
VALUES = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.dates()
    | st.sampled_from([*NASTY, *TRAFFIC_KINDS, "msrs", "/", "~x"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "file", "x"]), inner, max_size=2)
    ),
    max_leaves=5,
)


def edited(text, edits):
    for where, cut, pasted in edits:
        at = int(where * len(text))
        text = text[:at] + pasted + text[at + cut :]
    return text.encode(errors="surrogatepass")


@pytest.mark.parametrize("kind", TRACES)
@settings(max_examples=settings().max_examples // 3)
@given(edits=EDITS)
def test_traces(kind, edits):
    Path("trace").write_bytes(edited(TRACES[kind], edits))
    try:
        run = replay("trace", period_s=1, duration_s=3)
    except cosim.InputError as error:
        assert "trace" in str(error)
    else:
        assert (run.vehicles.realized_bits >= 0).all()


def accepted_or_refused(source, overrides):
    with contextlib.suppress(cosim.InputError):
        scenario = prepare(source, overrides, Code()).scenario
        Path("again.toml").write_text(to_toml(scenario), encoding="utf-8")
        assert to_toml(prepare("again.toml", {}, Code()).scenario) == to_toml(scenario)


@given(EDITS)
def test_scenario_text(edits):
    Path("mine.toml").write_bytes(edited('extends = "highway_rough"\n' + to_toml(DEFAULT), edits))
    accepted_or_refused("mine.toml", {})


@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3))
def test_scenario_values(overrides):
    accepted_or_refused("highway_2way", overrides)
