"""For every kind of traffic and every key, a point of a sweep equals the same run alone.

Runs that share a pass get the traffic of the first of them. So each key is changed in turn, and the changed run comes
after the unchanged one. The keys are taken from the schema, so that a new one is tested at once.
"""

import typing
from pathlib import Path

import pytest
from helpers import saved, steady_traffic
from pydantic import BaseModel

import cosim
from cosim.plugins.code import Code
from cosim.plugins.packing import pack
from cosim.processes.parallel import Failure, no_progress
from cosim.results import provenance
from cosim.results.tally import Tally
from cosim.scenario.job import prepare
from cosim.simulation.simulator import Simulator
from cosim.studies.sweeps.grid import grid_run
from cosim.studies.sweeps.passes import run_pass, traffic_key
from cosim.studies.sweeps.workers import Orders
from cosim.traffic.sources import open_traffic

COMMON = {"period_s": 2, "duration_s": 4, "schedulers": ["msrs"], "cell.radius_m": 300, "demand.rate_mbps": 9}
HIGHWAY = {"traffic.length_m": 1200, "traffic.density_veh_per_km": 10, "traffic.step_s": 1, "start_s": 4}
GRID = {"start_s": 6, "predictor": "constant_velocity", "traffic.scale": 0.2, "buildings.file": ""}
# Values that cannot be told from a key's type.
OTHER_VALUES = {
    "description": ["another"],
    "schedulers": [["reactive"]],
    "predictor": ["kalman", "route"],
    "params": [{"msrs": {"search": "bisection"}}],
    "cell.stations_m": [[[100, -20]]],
    "cell.sites": ["other sites.csv"],
    "cell.interferers_m": [[[500, 0]]],
    "buildings.file": ["house.poly.xml"],
    "radio.v2i.measurements": [["drive.csv"]],
    "demand.area": ["cells", "road"],
    "demand.download_mb": [1],
    "demand.classes": [{"heavy": {"types": ["truck"], "download_mb": 1}, "few": {"share": 0.5, "priority": 1}}],
    "radio.v2v.vehicle_blockage": [True, False],
}
# No scenario here can take these: they need a map in degrees, a download, measurements, or the user's code, which
# shares no pass.
NOT_VARIED = {"cell.stations_lonlat", "cell.sites_crs", "demand.deadline_s", "controller"}
NOT_VARIED |= {"radio.v2i.measured_sites", "radio.v2i.measured_sites_crs"}
HOUSE = '<additional><poly id="h" type="building" shape="20,-15 90,-15 90,-8 20,-8 20,-15"/></additional>'


def base_of(kind):
    """A short run, as its source and its keys."""
    Path("house.poly.xml").write_text(HOUSE)
    points = [f"{x_m},0,1,{-80 - abs(x_m) / 20}" for x_m in range(-600, 600, 10)]
    Path("drive.csv").write_text("\n".join(["x,y,station,rsrp_dbm", *points]))
    Path("other sites.csv").write_text("x,y\n50,-30\n")
    if kind == "trace with sites":
        Path("sites.csv").write_text("x,y,azimuth_deg\n0,-27,80\n0,-27,280\n200,-450,\n")
        return saved(steady_traffic()), COMMON | {"cell.sites": "sites.csv"}
    if kind == "trace":
        return saved(steady_traffic()), COMMON | {"cell.stations_m": [[0, -27]]}
    if kind == "sumo":
        return "city_grid", COMMON | GRID
    traffic = HIGHWAY if kind == "highway" else {"traffic.kind": "drops", "traffic.vehicles": 6}
    Path("plain.toml").write_text("seed = 1")
    return "plain.toml", COMMON | traffic


def other_values(section, prefix=""):
    """Each dotted key of a scenario, with some values that it might take instead of its own."""
    for name, field in type(section).model_fields.items():
        key = prefix + name
        value = getattr(section, name)
        choices = [choice for part in field.metadata for choice in getattr(part, "choices", ())]
        types = typing.get_args(field.annotation) or [field.annotation]
        if isinstance(value, BaseModel):
            yield from other_values(value, f"{key}.")
        elif key in OTHER_VALUES or choices:
            yield key, [other for other in OTHER_VALUES.get(key, choices) if other != value]
        elif bool in types:
            yield key, [not value]
        elif int in types or float in types:
            yield key, [(value or 0) + 1, (value or 1) / 2]
        else:
            yield key, []


def changes(source, keys):
    """A valid new value for each key that has one. A radius changes enough for other vehicles to be in reach."""
    found = {}
    scenario = prepare(source, keys, Code()).scenario
    for key, values in other_values(scenario):
        for value in [600] if key == "cell.radius_m" else values:
            if is_valid(source, keys | {key: value}):
                found[key] = value
                break
        else:
            # All keys of the traffic set a pass apart together, so its files and columns need no values here.
            assert key in NOT_VARIED or key.startswith("traffic.") or values, f"add {key} to OTHER_VALUES"
    return found


def is_valid(source, keys):
    try:
        prepare(source, keys, Code())
    except cosim.InputError:
        return False
    return True


def alone(job):
    """The summary of a run that has its traffic to itself, or else its error."""
    try:
        with open_traffic(job.scenario) as traffic:
            simulator = Simulator(job, traffic)
            tally = Tally(simulator)
            for period in simulator.until_end(simulator.stream()):
                tally.add(simulator.step(period))
    except cosim.InputError as error:
        return str(error)
    return tally.totals.rows()


def assert_as_if_alone(source, keys, variants):
    """`variants` has changed keys, by a label. One that gets a pass of its own is alone anyway."""
    jobs = {label: prepare(source, keys | changed, Code()) for label, changed in ({"nothing": {}} | variants).items()}
    shared = traffic_key(jobs["nothing"].scenario)
    jobs = {label: job for label, job in jobs.items() if traffic_key(job.scenario) == shared}
    assert len(jobs) > len(variants) / 2
    runs = [grid_run(job.name, {}, job.scenario, "", {}) for job in jobs.values()]
    orders = Orders(pack(Code())[0], provenance.own_source_hash())
    records = run_pass(runs, orders, no_progress)
    assert records[0]["summary"][0]["realized_bits"] > 0
    for (label, job), record in zip(jobs.items(), records, strict=True):
        found = record.message if isinstance(record, Failure) else record["summary"]
        assert found == alone(job), f"with {label} changed"


# Changing each key on its own is slow for these.
OTHERS = ["highway", "sumo", "trace with sites"]


@pytest.mark.parametrize("kind", ["drops", "trace", *OTHERS])
@pytest.mark.slow
def test_each_key_on_its_own(kind):
    source, keys = base_of(kind)
    assert_as_if_alone(source, keys, {key: {key: value} for key, value in changes(source, keys).items()})


@pytest.mark.parametrize("kind", OTHERS)
def test_all_keys_that_share_a_pass_at_once(kind):
    """If any of them moved the traffic, then so would all together."""
    source, keys = base_of(kind)
    shared = traffic_key(prepare(source, keys, Code()).scenario)
    together = {}
    for key, value in changes(source, keys).items():
        tried = keys | together | {key: value}
        if is_valid(source, tried) and traffic_key(prepare(source, tried, Code()).scenario) == shared:
            together[key] = value
    together.pop("fleet.equipped_share")  # Of so few vehicles, none might have a radio.
    assert len(together) > 30
    assert_as_if_alone(source, keys, {"everything": together})


@pytest.mark.parametrize("vary", [{"cell.radius_m": [200, 800]}, {"radio.preset": ["fitted", "tr37885"]}])
@pytest.mark.slow
def test_drops_fill_each_points_own_cell(vary):
    source, _ = base_of("drops")
    keys = {"traffic.kind": "drops", "duration_s": 8, "schedulers": ["noncoop"]}
    study = cosim.sweep(source, overrides=keys, vary=vary, seeds=1, jobs=1)
    ((key, values),) = vary.items()
    alone_bits = [cosim.run(source, overrides=keys | {key: value}).summary.realized_bits[0] for value in values]
    assert study.runs.realized_bits.tolist() == alone_bits
