import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import TRACE

from cosim import InputError
from cosim.cli import options
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.scenario.layers import bundled
from cosim.scenario.resolve import to_toml


def load(source="highway_2way", **overrides):
    return prepare(source, {key.replace("__", "."): value for key, value in overrides.items()}, Code()).scenario


def written(text, name="mine.toml", encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    return name


@pytest.mark.parametrize("name", bundled())
def test_a_resolved_scenario_resolves_to_itself(name):
    assert load(written(to_toml(load(name)))) == load(name)


def test_the_default_is_the_highway_with_the_standard_radio():
    assert load(written("seed = 1")) == load(description="", radio__preset="tr37885")


def test_later_settings_win_and_paths_follow_their_file():
    Path("data").mkdir()
    Path("data/t.csv").write_bytes(TRACE.read_bytes())
    Path("data/weights.txt").write_text("1")
    written('period_s = 2\nseed = 5\n[traffic]\nfile = "t.csv"\n[params.msrs]\nsearch = "all"', "data/base.toml")
    scenario = load(
        written("extends = '..\\data\\base.toml'\nperiod_s = 4\nseed = 6", "top/mine.toml"), seed=np.int64(7)
    )
    assert (scenario.period_s, scenario.seed, scenario.traffic.kind) == (4, 7, "trace")
    assert scenario.traffic.file == str(Path("data/t.csv").resolve())


def test_a_change_of_kind_or_preset_always_takes_effect():
    resolved = written(to_toml(load("highway_rough")))
    radio = load(resolved, radio__preset="nominal").radio
    assert (radio.v2i.excess_loss_db, radio.v2v.power_dbm, radio.v2i.shadowing_sigma_db) == (0, 20, 8)
    assert load(resolved, radio__v2v__power_dbm=23, radio__preset="nominal").radio.v2v.power_dbm == 23
    standard = load(resolved, radio__preset="tr37885")
    assert (standard.radio, standard.cell.height_m) == (load("highway_3gpp").radio, 33.5)
    assert load(written(to_toml(standard), "back.toml"), radio__preset="fitted").radio == load().radio
    assert load(resolved, traffic__kind="drops").traffic.vehicles == 100
    assert load("motorway_a10kw", cell__stations_m=[[1, 2]]).cell.stations_lonlat is None
    assert load(traffic__lanes=5).cell.stations_m == ((0, -35),)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(encoding):
    scenario = load(written('description = "Königs €"\r\n[cell]\r\nradius_m = 300\r\n', encoding=encoding))
    assert (scenario.description, scenario.cell.radius_m) == ("Königs €", 300)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[traffic]\ndensty = 5", "unknown key traffic.densty. Did you mean traffic.density_veh_per_km?"),
        ("radius_m = 5", "Did you mean cell.radius_m?"),
        ("[gps]\nperiod_s = 5", "Did you mean period_s, at the top"),
        ("[radio.v2v]\npower = 5", "Did you mean radio.v2v.power_dbm?"),
        ("[traffic]\nvehicles = 5", 'belongs to traffic.kind = "drops"'),
        ("[traffic]\nkind = 'higway'", "Did you mean highway?"),
        ("[traffic]\nkind = 'sumo'", "traffic.file is missing"),
        ("[traffic]\nfile = 'gone.csv'", "no such file"),
        ("[traffic]\ndensity_veh_per_km = 900", "Use at most 658"),
        ("[traffic]\nlanes = true", "traffic.lanes = True should be a valid integer"),
        ("[radio]\npreset = 'nominl'", "Did you mean nominal?"),
        ("[radio]\npair_setup_s = 8", "less than period_s"),
        ("[cell]\nstations_m = [0, -27]", "such as [[0, -27]]"),
        ("[cell]\nstations_lonlat = [[13, 52]]", "nowhere on the map"),
        ("radio = 3", "radio must be a table"),
        ("period_s = -1", "period_s = -1 should be greater than"),
        ("period_s = nan", "finite"),
        ("seed = 2147483648", "seed = 2147483648 should be less"),
        ("duration_s = 7", "shorter than one period"),
        ("schedulers = ['mrss']", "Did you mean msrs?"),
        ("schedulers = ['evil.py:run']", "a scenario never loads code"),
        ("predictor = 'evil.py:run'", "a scenario never loads code"),
        ("schedulers = []", "one or more names"),
        ("schedulers = ['msrs', 'msrs']", "listed twice"),
        ("[params.mrss]\nsearch = 'all'", "Did you mean msrs?"),
        ("extends = 'mine.toml'", "in a loop: mine.toml -> mine.toml"),
        ("extends = 'highway'", "unknown scenario 'highway'. Did you mean highway_2way?"),
        ("period_s 8", "broken TOML"),
        ("", "sets no key"),
        ("# only a comment", "sets no key"),
        ('[traffic]\nfile = "C:\\Users\\me.csv"', "'single quotes'"),
    ],
)
def test_bad_scenarios_name_the_file_the_cause_and_the_fix(text, message):
    with pytest.raises(InputError, match=r"mine\.toml: .*" + re.escape(message)):
        load(written(text))


def test_the_file_at_fault_is_named():
    written("period_s = 0", "base.toml")
    with pytest.raises(InputError, match=r"base\.toml: period_s"):
        load(written("extends = 'base.toml'"))


@pytest.mark.parametrize(
    ("params", "message"),
    [({"serch": "all"}, "Did you mean params.msrs.search"), ({"search": "exact"}, "all, bisection")],
)
def test_parameters_are_checked_beforehand(params, message):
    with pytest.raises(InputError, match=message):
        load(params__msrs=params)


def test_command_line_values():
    assert options.overrides(["a=1", "b=nominal", "c=[1, 2]", "d=x=y", "e=true"], ["-27,0"]) == {
        "a": 1,
        "b": "nominal",
        "c": [1, 2],
        "d": "x=y",
        "e": True,
        "cell.stations_m": [[-27, 0]],
    }
    assert options.grid(["a=1,2.5", "b=x, y", "c=[[0,1]],[[2,3]]"]) == {
        "a": [1, 2.5],
        "b": ["x", "y"],
        "c": [[[0, 1]], [[2, 3]]],
    }


def test_a_sumo_configuration_brings_its_own_seed():
    assert load(written("<configuration/>", "a.sumocfg")).seed == 23423
    assert load(written('<configuration><seed value="9"/></configuration>', "a.xml")).seed == 9
    assert tomllib.loads(to_toml(load("a.xml", seed=3)))["seed"] == 3
