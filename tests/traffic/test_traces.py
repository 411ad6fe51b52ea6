"""Every way of saving one small trace gives the same result, or a clear error."""

import gzip
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import as_fcd, replay, saved, steady_traffic
from numpy.testing import assert_allclose
from pyproj import Proj

import cosim
from cosim.traffic.tables import body, values

IDS = ("007", "7", "NA", "Köln", "1e3", "x y")
NODES = tuple("012345")
NGSIM_IDS = tuple(f"1,01{n}{again}" for n in range(3) for again in ("", "#2"))
CLEAN = steady_traffic(IDS)
TEXT = CLEAN.to_csv(index=False)
LINES = TEXT.splitlines(keepends=True)
NOON = pd.Timestamp("2024-02-01 23:59:55") + pd.to_timedelta(CLEAN.time, unit="s")


def result(content, name="trace.dat", **keys):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return replay(name, **{"start_s": 0.5, **keys})


@cache
def clean_vehicles():
    return result(TEXT, "clean.csv").vehicles


def assert_same(run, rtol=1e-6, ids=IDS):
    """Each vehicle has the clean file's bits. `ids` are this run's names for the vehicles in IDS."""
    key = ["period", "scheduler", "vehicle"]
    expected = clean_vehicles().set_index(key)
    renamed = run.vehicles.vehicle.map(dict(zip(ids, IDS, strict=True)))
    found = run.vehicles.assign(vehicle=renamed).set_index(key)
    assert sorted(found.index) == sorted(expected.index)
    bits = ["predicted_bits", "realized_bits"]
    assert_allclose(found.loc[expected.index, bits], expected[bits], rtol=rtol)


def csv(frame=CLEAN, names=None, **options):
    return frame.to_csv(index=False, header=names.split("|") if names else True, **options)


SAVED_AS = {
    "semicolons and decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "minus signs": TEXT.replace("-", "\N{MINUS SIGN}"),
    "tabs": csv(sep="\t"),
    "pipes": csv(sep="|"),
    "spaces": csv(sep=" "),
    "spaces after commas": TEXT.replace(",", ", "),
    "all quoted": csv(quoting=1),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "windows-1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "gzip": gzip.compress(TEXT.encode()),
    "capitals and units": csv(names="Time (s)|Vehicle ID|X [m]|Y [m]|SPEED|Heading_deg"),
    "title": "sep=,\nExport of time, id, x, y\n\n" + TEXT,
    "comments": "# made up\n#" + TEXT + "# the end\n",
    "empty rows": "".join([*LINES[:9], "\n,,,,,\n  \n", *LINES[9:], "\n\n"]),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "two files joined": "".join([*LINES[:50], *LINES[:1], *LINES[45:]]),
    "any order": csv(CLEAN.sample(frac=1, random_state=0).iloc[:, ::-1]),
    "an index and a note": CLEAN.assign(note='two\nlines, "quoted"').to_csv(),
    "iso stamps": csv(CLEAN.assign(time=NOON.map(pd.Timestamp.isoformat) + "+01:00")),
    "day first": csv(CLEAN.assign(time=NOON.dt.strftime("%d.%m.%Y %H:%M:%S,%f")), sep=";"),
    "month first": csv(CLEAN.assign(time=NOON.dt.strftime("%m/%d/%Y %I:%M:%S.%f %p"))),
    "date and clock apart": csv(CLEAN.assign(time=NOON.dt.strftime("%H:%M:%S.%f"), date=NOON.dt.date)),
    "clock": csv(CLEAN.assign(time=(NOON - pd.Timedelta("5h")).dt.strftime("%H:%M:%S.%f"))),
    "epoch seconds": csv(CLEAN.assign(time=CLEAN.time + 1_700_000_000.1)),
    "epoch milliseconds": csv(CLEAN.assign(time=(1000 * CLEAN.time + 1_700_000_000_000).astype(int))),
    "named units": csv(CLEAN.assign(time=1000 * CLEAN.time, speed=3.6 * CLEAN.speed), "time_ms|id|x|y|speed_kmh|angle"),
    "another convention for headings": csv(CLEAN.assign(heading=90 - CLEAN.heading)),
    "km/h, unnamed": csv(CLEAN.assign(speed=CLEAN.speed * 3.6)),
    "milliseconds, unnamed": csv(CLEAN.assign(time=CLEAN.time * 1000)),
    "knots": csv(CLEAN.assign(speed=CLEAN.speed * 3600 / 1852), "time|id|x|y|speed (knots)|heading"),
    "metres along and across": csv(names="time|id|lon_m|lat_m|speed|heading"),
    "a row of units": "".join([LINES[0], "ms,,m,m,[km/h],deg\n"])
    + CLEAN.assign(time=1000 * CLEAN.time, speed=3.6 * CLEAN.speed).to_csv(index=False, header=False),
    "radians from east": csv(CLEAN.assign(heading=np.radians(90 - CLEAN.heading))),
    "speeds signed by direction": csv(CLEAN.assign(speed=CLEAN.speed * np.where(CLEAN.heading == 90, 1, -1))),
    "negative speeds, reversing": csv(
        CLEAN.assign(speed=CLEAN.speed * np.where(CLEAN.heading == 90, 1, -1), heading=90)
    ),
    "hhmmss as one number": csv(CLEAN.assign(time=(NOON - pd.Timedelta("5h")).dt.strftime("%H%M%S.%f"))),
    "a clock that passes midnight": csv(CLEAN.assign(time=NOON.dt.strftime("%H:%M:%S.%f"))),
    "a clock of minutes that passes the hour": csv(CLEAN.assign(time=NOON.dt.strftime("%M:%S.%f"))),
    "seconds of the day that pass midnight": csv(CLEAN.assign(time=(CLEAN.time + 86_395) % 86_400)),
    "a row commented out": "".join([*LINES[:9], "# 1,z,5,5,20,90\n", *LINES[9:]]),
    "fcd in the encoding that it declares": as_fcd(CLEAN).replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "some speeds unknown": csv(CLEAN.assign(speed=CLEAN.speed.mask(CLEAN.index % 5 == 0)), na_rep="n/a"),
    "sumo csv": csv(names="timestep_time|vehicle_id|vehicle_x|vehicle_y|vehicle_speed|vehicle_angle", sep=";")
    + "17.5;;;;;\n",
    "sumo csv that starts with a person": "timestep_time,person_id,person_x,person_y,person_speed,person_angle,"
    + "person_lane,person_edge\n0,7,1,1,0,0,,e\n"
    + CLEAN.assign(lane="e_0", edge="").to_csv(index=False, header=False),
    "fcd": as_fcd(CLEAN),
    "fcd in utf-16": as_fcd(CLEAN).encode("utf-16"),
    "fcd gzipped": gzip.compress(as_fcd(CLEAN).encode()),
    "fcd with positions only": re.sub(r' (angle|speed)="[^"]*"', "", as_fcd(CLEAN)),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_as_people_save_it(variant):
    assert_same(result(SAVED_AS[variant]))


def test_rows_keep_their_line_numbers_across_blocks(monkeypatch):
    monkeypatch.setattr(body, "_CHUNK_ROWS", 20)
    assert_same(result(SAVED_AS["month first"]))
    with pytest.raises(cosim.InputError, match="line 151: x is 'oops'"):
        result("".join([*LINES[:150], "3,a,oops,1,1,1\n", *LINES[150:]]))


def test_keys_name_columns_units_and_a_frame_rate():
    frame = CLEAN.assign(time=2 * CLEAN.time, x=CLEAN.x / 0.3048, y=CLEAN.y / 0.3048, speed=CLEAN.speed / 0.44704)
    keys = {f"traffic__{role}_column": name for role, name in zip(CLEAN, "ABCDEF", strict=True)}
    keys |= {"traffic__frame_rate_hz": 2, "traffic__position_unit": "ft", "traffic__speed_unit": "mph"}
    run = result(csv(frame, "a|b|c|d|e|f"), **keys)
    assert_same(run)
    assert "frames at 2 Hz, positions in ft, speeds in mph" in run.info["notes"][0]


def test_thousands_separators():
    far = CLEAN.assign(x=(CLEAN.x + 5000).map("{:,.3f}".format))
    assert_same(result(csv(far), cell__stations_m=[[5000, -27]]))
    german = far.assign(x=far.x.str.translate(str.maketrans(",.", ".,")))
    assert_same(result(csv(german, sep=";", decimal=","), cell__stations_m=[[5000, -27]]))


@pytest.mark.parametrize("form", ["fcd", "named", "unnamed"])
def test_longitude_and_latitude(form):
    project = Proj(proj="utm", zone=33, ellps="WGS84") if form == "fcd" else Proj(proj="aeqd", lon_0=13.6, lat_0=52.3)
    east, north = project(13.6, 52.3)
    lon, lat = project(CLEAN.x + east, CLEAN.y + north + 27, inverse=True)
    frame = CLEAN.assign(x=lon, y=lat)
    text = as_fcd(frame) if form == "fcd" else csv(frame, "t|id|lon|lat|speed|course" if form == "named" else None)
    assert_same(result(text, cell__stations_m=[[13.6, 52.3]]), rtol=1e-4)
    assert_same(result(text, cell__stations_m=None, cell__stations_lonlat=[[13.6, 52.3]]), rtol=1e-4)
    with pytest.raises(cosim.InputError, match=r"--station 13\.\d+,52\.\d+"):
        result(text)


def ngsim(unit_m, length):
    number = CLEAN.id.map({name: 1010 + n // 2 for n, name in enumerate(IDS)})  # Each id is two vehicles at once.
    columns = {"Vehicle_ID": number.map("{:,}".format), "Total_Frames": 35 + CLEAN.id.map(IDS.index)}
    columns |= {"Global_Time": (1_113_433_135 + 1000 * CLEAN.time).astype(int), "Local_X": CLEAN.x / unit_m}
    return pd.DataFrame(columns | {"Local_Y": CLEAN.y / unit_m, "v_length": length, "v_Vel": CLEAN.speed / unit_m})


def test_ngsim_in_feet_or_metres():
    assert_same(result(csv(ngsim(0.3048, 14.5))), ids=NGSIM_IDS)
    assert_same(result(csv(ngsim(1, 4.4))), ids=NGSIM_IDS)
    with pytest.raises(cosim.InputError, match="feet or metres"):
        result(csv(ngsim(1, 4.4).drop(columns="v_length")))


def test_ns2_as_sumo_writes_it():
    lines, lives = [], []
    for node, name in enumerate(IDS):
        own = CLEAN[CLEAN.id == name]
        lines += [f"$node_({node}) set X_ {own.x.iloc[0]}", f"$node_({node}) set Y_ {own.y.iloc[0]}"]
        lines += [f'$ns_ at {r.time} "$node_({node}) setdest {r.x} {r.y} {r.speed}"' for r in own.itertuples()]
        lives += [f'$ns_ at {t} "$g({node}) {verb}"; # SUMO-ID: {name}' for t, verb in ((0, "start"), (17.5, "stop"))]
    assert_same(result("\n".join(lines)), ids=NODES)
    Path("a.activity.tcl").write_text("\n".join(lives), encoding="utf-8")
    assert_same(result("\n".join(lines), "a.mobility.tcl"))


def test_ns2_waypoints():
    lines = ['$ns_ at 0 "$node_(9) switch OFF"', '$ns_ at 0 "$node_(9) setdest 5 5 1000000000"']
    for node, name in enumerate(IDS):
        start, middle, end = CLEAN[(CLEAN.id == name) & CLEAN.time.isin([0, 5.5, 17])].itertuples()
        lines += [f'$ns_ at 5.5 "$node_({node}) setdest {end.x} {end.y} {end.speed}"']
        lines += [f"$node_({node}) set X_ {start.x}", f"$node_({node}) set Y_ {start.y}"]
        lines += [f'$ns_ at 0.0 "$node_({node}) setdest {middle.x} {middle.y} {middle.speed}" ;# onwards']
    run = result("\n".join(lines))
    assert_same(run, ids=NODES)
    assert "waypoint" in run.info["notes"][0]


def broken(row):
    return "".join([*LINES[:20], row + "\n", *LINES[20:]])


BOMB = '<!DOCTYPE a [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'
REFUSED = {
    "": "empty",
    "just words\n": "no trace that cosim knows",
    LINES[0]: "no rows",
    broken("1,z,12o.5,1,1,1"): "line 21: x is '12o.5'",
    broken("1,z,inf,1,1,1"): "line 21: x is 'inf'",
    csv(
        CLEAN.assign(time=(45321.51 + CLEAN.time / 86_400).round(4))
    ): "serial dates, which 4 decimals give only to 8.6 s",
    broken("1,,5,1,1,1"): "line 21: there is no id",
    broken("1,z,1"): "line 21: there are fewer fields",
    broken("1,z,1,1,1"): "line 21: there are fewer fields",
    broken("1,z,1,5,1,1,1"): "line 21: there are more fields",
    broken("1,z,1,5,1,5,1,1"): "line 21: there are more fields",
    broken('1,"z,1,1,1,1'): "line 21: a quote is never closed",
    broken("0,007,9,9,20,90"): "line 21: vehicle '007' is somewhere else at the same time in line 2",
    broken("99999999,z,1,1,1,1"): "31 days",
    csv(names="when|who|x|y|a|b"): "Set traffic.time_column, traffic.id_column",
    csv(names="time|id|x|y|X|b"): "two columns are called",
    csv(CLEAN.assign(time=CLEAN.time * 2), "frame|id|x|y|a|b"): "traffic.frame_rate_hz",
    csv(names="time|id|x (furlongs)|y (furlongs)|a|b"): "traffic.position_unit",
    csv(CLEAN.assign(speed=CLEAN.speed * 3.6), "t|id|x|y|speed_mph|a"): 'would fit with traffic.speed_unit = "km/h".',
    csv(CLEAN.assign(speed=CLEAN.speed * 1.944)): 'would fit with traffic.speed_unit = "knots"',
    csv(CLEAN.assign(time=CLEAN.time * 10)): "would fit with traffic.frame_rate_hz = 10.",
    csv(CLEAN.assign(time=CLEAN.time * 1000).iloc[:, :4]): "traffic.time_unit",
    csv(CLEAN.assign(time=CLEAN.time * 2, x=CLEAN.x / 5).iloc[:, :4]): "fastest vehicles move at 2.5 m/s",
    csv(CLEAN.assign(x=CLEAN.x * 100).iloc[:, :4]): "vehicles move at",
    csv(CLEAN.assign(x=CLEAN.x / 1e5).iloc[:, :4]): "could be longitude and latitude",
    'time,id,x,y\n0,a,"1,234",5\n1,a,"1,250",5\n': "traffic.decimal",
    "<net/>": "not a trace",
    as_fcd(CLEAN)[:-400]: "broken XML",
    as_fcd(CLEAN).replace('x="-430.0"', 'x="abc"'): "line 4: could not convert",
    as_fcd(CLEAN).replace('time="9.0"', 'time="1.0"'): "Times must rise",
    as_fcd(CLEAN).replace("<fcd-export>", BOMB + "<fcd-export>"): "entities",
    '$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) setdest 1 2"\n': "line 2: cannot read",
    gzip.compress(TEXT.encode())[:-30]: "cut short",
    b"PK\x03\x04": "save a workbook as CSV",
}


@pytest.mark.parametrize("content", REFUSED, ids=list(REFUSED.values()))
def test_refused(content):
    with pytest.raises(cosim.InputError, match=re.escape(REFUSED[content])):
        result(content)


def test_limits_on_size(monkeypatch):
    with pytest.raises(cosim.InputError, match="200 times its size"):
        result(gzip.compress(LINES[0].encode() + b"\n" * 70_000_000, compresslevel=6))
    monkeypatch.setattr(values, "MAX_ROWS", 100)
    with pytest.raises(cosim.InputError, match="limit of 100 rows"):
        result(TEXT)


def test_formulas_stay_text_and_come_back_unchanged():
    ids = ("=1+1", "+a", "-5", "@x", "'q", 'a;=b,"c"')
    keys = {"description": "=cmd()", "schedulers": {"-mine": "msrs"}}
    replay(saved(steady_traffic(ids)), out="out", **keys)
    for name in ("summary.csv", "periods.csv", "vehicles.csv", "tracks.csv"):
        table = pd.read_csv(f"out/{name}", dtype=str, keep_default_na=False)
        text = table[table.columns.intersection(["scheduler", "vehicle", "partner"])]
        assert not text.map(lambda cell: cell.startswith(("=", "+", "-", "@"))).any().any()
    run = cosim.load("out")
    assert set(run.vehicles.vehicle) == set(ids)
    assert set(run.vehicles.partner) - {""} <= set(ids)
    assert (run.summary.scheduler[0], run.scenario["description"]) == ("-mine", "=cmd()")


def test_a_gzip_file_that_understates_its_size_is_stopped_while_it_unpacks():
    # The size at a gzip file's end is that of its last part alone.
    bomb = gzip.compress(as_fcd(CLEAN).encode() + b"\n" * 70_000_000) + gzip.compress(b"\n")
    with pytest.raises(cosim.InputError, match="200 times its size"):
        result(bomb, duration_s=80)


def test_an_id_may_start_like_a_comment():
    ids = tuple(f"# {name}" for name in IDS)
    frame = steady_traffic(ids)[["id", "time", "x", "y", "speed", "heading"]]
    assert_same(result(csv(frame) + "# the end\n"), ids=ids)


def test_columns_go_by_number_with_or_without_a_header():
    keys = {f"traffic__{role}_column": number for number, role in enumerate(CLEAN, 1)}
    for header in ("", "a,b,c,d,e,f\n", "0,1,2,3,4,5\n"):
        assert_same(result(header + "".join(LINES[1:]), **keys))


def test_the_users_keys_win_over_the_motion():
    keys = {"traffic__time_unit": "s", "traffic__position_unit": "m", "traffic__speed_unit": "m/s"}
    run = result(csv(CLEAN.assign(speed=2 * CLEAN.speed)), **keys)
    assert run.summary.mean_speed_mps[0] == 45
    assert "2 times what the positions and times give" in run.info["notes"][1]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_short_ids_with_accents(encoding):
    ids = ["é1", "é2", "ü3"]
    assert set(replay(saved(steady_traffic(ids), encoding=encoding)).vehicles.vehicle) == set(ids)


@pytest.mark.parametrize(("step_s", "decimals"), [(0.5, 10), (1, 5)])
def test_a_spreadsheets_serial_dates(step_s, decimals):
    frame = steady_traffic(step_s=step_s)
    dated = frame.assign(time=(45321 + (86_390 + frame.time) / 86_400).round(decimals))
    assert replay(saved(dated)).vehicles.equals(replay(saved(frame)).vehicles)


@pytest.mark.parametrize("mark", [np.nan, 0, -9999, -(2**30)])
def test_a_row_with_no_position_is_a_missing_sample(mark):
    frame = steady_traffic().eval("x = x + 400_000")
    lost, keys = (frame.id == "b") & frame.time.isin([3, 8]), {"cell__stations_m": [[400_000, -27]]}
    marked = frame.assign(x=frame.x.mask(lost, mark), y=frame.y.mask(lost, mark))
    assert replay(saved(marked), **keys).vehicles.equals(replay(saved(frame[~lost]), **keys).vehicles)


@pytest.mark.parametrize("mark", [0, -1, 255, 65_535])
def test_a_speed_that_the_positions_contradict_is_unknown(mark):
    frame = steady_traffic()
    marked = frame.assign(speed=frame.speed.mask(frame.index % 7 == 5, mark))
    assert_allclose(
        replay(saved(marked), start_s=1).summary.predicted_bits, replay(saved(frame), start_s=1).summary.predicted_bits
    )
