"""A run's answer: which trips fail and where, on its page and in the terminal's last lines."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import cli, replay, saved, sets, steady_traffic
from pages import BROKEN_WORDS, page_only
from playwright.sync_api import expect

import cosim
from cosim.report import replay as replay_module
from cosim.report.degrees import Degrees
from cosim.report.gap_words import gap_meanings
from cosim.report.trouble import worst_places
from cosim.report.verdicts import Verdict, best_scheduler
from cosim.scenario.schema import Wants
from cosim.traffic.geo import Projection

# Two cells on a road, with a hole between them from x = 900 to 1100 m.
HOLE = {
    "cell.stations_m": [[400, -27], [1600, -27]],
    "cell.radius_m": 501,
    "radio.preset": "tr37885",
    "radio.v2i.shadowing_sigma_db": 0,
    "radio.v2v.shadowing_sigma_db": 0,
    "period_s": 2,
    "traffic.track_end": "vanish",
}


def traffic_past_a_hole():
    """Ten cars cross the hole one after the other, the later the slower. The others stay within the first cell."""
    drives = [(f"car{n}", 3 + 2 * n, 800, 1200, 40 - n) for n in range(10)]
    drives += [(f"van_on_its_round{n}", 3 + n, 300, 500, 20) for n in range(3)]
    drives += [("parked", 0, 400, 401, 1 / 44), ("latecomer", 30, 300, 500, 20)]
    rows = []
    for name, start_s, from_m, to_m, speed_mps in drives:
        for after_s in np.arange(0, (to_m - from_m) / speed_mps + 1e-9, 0.5):
            rows.append((start_s + after_s, name, from_m + speed_mps * after_s, 0.0))
    return pd.DataFrame(rows, columns=["time", "id", "x", "y"]).sort_values("time")


def run_past_the_hole(folder, schedulers, keys):
    """The stored run, with its page, and what it printed."""
    trace = saved(traffic_past_a_hole(), folder / "trace.csv")
    options = ("--schedulers", schedulers, "--no-report", "--out", folder / "out")
    printed = cli("--scenario", trace, *sets(HOLE | keys), *options).stdout
    page_only(folder / "out")
    return cosim.load(folder / "out"), " ".join(printed.split())


@pytest.fixture(scope="module")
def streams(tmp_path_factory):
    keys = {"demand.rate_mbps": 0.5, "demand.max_buffer_s": 0.5}
    return run_past_the_hole(tmp_path_factory.mktemp("hole"), "noncoop", keys)


@pytest.fixture(scope="module")
def page(opened, streams):
    with opened(streams[0].folder) as page:
        yield page


def test_the_page_starts_with_the_trips_that_fail_and_then_the_map(page, streams):
    run, printed = streams
    answer = f"10 of {len(run.trips)} trips fail under noncoop, mostly near A."
    expect(page.locator("h1 + #answer p").first).to_have_text(answer)
    expect(page.locator("#road")).to_be_in_viewport(ratio=1)
    expect(page.locator("#layer")).to_have_value("failures")
    expect(page.locator("#places text")).to_have_text(page.locator("#answer dt").all_inner_texts())
    place = page.locator("#answer dd").first.inner_text()
    assert 950 < float(re.search(r"x = (\d+) m", place)[1]) < 1060
    assert "mainly outside the cells" in place
    assert place.endswith("from 10 failed trips.")
    assert f"{answer} A: {place}" in printed


def test_lost_time_is_drawn_between_the_stations_that_leave_the_hole(page):
    west, east = (mast.bounding_box()["x"] for mast in page.locator("#road .mast").all())
    discs = page.locator("#losses").bounding_box()
    middle_m = 400 + 1200 * (discs["x"] + discs["width"] / 2 - west) / (east - west)
    assert middle_m == pytest.approx(1030, abs=60)


def test_a_stream_is_judged_by_its_trips_and_not_by_its_total(page, streams):
    assert not re.search("total|gain|edge", page.inner_text("#answer"))
    n_trips = len(streams[0].trips)
    expect(page.locator("#failed td")).to_have_text(f"10 of {n_trips} ({1000 / n_trips:.1f}%)")
    expect(page.locator("#streams")).to_contain_text(f"({n_trips - 10} of {n_trips})")


def test_only_failed_trips_are_listed_the_worst_first_and_all_on_request(page, streams):
    trips = streams[0].trips.assign(share=lambda trips: 100 * trips.stall_s / trips.duration_s)
    failed = trips.query("share > 1").sort_values("share", ascending=False)
    assert len(failed) == 10 < len(trips)
    shares = [f"{share:.1f}" for share in failed.share]
    expect(page.locator("#lists td:last-child:visible")).to_have_text(shares[:8])
    page.click("#lists summary")
    expect(page.locator("#lists td:last-child:visible")).to_have_text(shares)
    assert sorted(page.locator("#lists button").all_inner_texts()) == sorted(failed.vehicle)
    page.click("#lists summary")


def test_the_channels_gap_is_blamed_on_what_is_on(page, streams):
    meaning = page.locator("dt:text-is('Channel') + dd").inner_text()
    assert meaning.startswith("Random blockage by vehicles, which schedulers cannot foresee; fast fading")
    assert "channel: random blockage by vehicles" in streams[1]
    assert "shadowing" not in streams[1] + meaning
    assert gap_meanings({"shadowing_sigma_db": 8}, {})["channel"] == "shadowing, which schedulers cannot foresee"
    assert gap_meanings({}, {"vehicle_blockage": True})["channel"] == "nothing in it is random here"


def test_the_baseline_is_called_equal_shares(page):
    page.fill("#find", "parked")
    expect(page.locator("#vehicle")).to_contain_text("with equal shares")
    assert "no relaying" not in page.inner_text("body")


def test_without_javascript_the_tables_are_all_there(opened, page, streams):
    with opened(streams[0].folder, java_script_enabled=False) as plain:
        tables = "table:visible:not(#replay table)"
        assert plain.locator(tables).all_inner_texts() == page.locator(tables).all_inner_texts()
        expect(plain.locator("#lists tbody tr:visible")).to_have_count(8)
        expect(plain.locator("#lists button").first).to_be_disabled()


def test_a_replay_that_is_cut_keeps_the_failed_trips_and_says_where_it_ends(opened, streams, monkeypatch):
    run = streams[0]
    shutil.copytree(run.folder, "out")
    monkeypatch.setattr(replay_module, "_MOST_ROWS", 120)
    page_only()
    with opened() as page:
        end_s = float(re.search(r"periods, until (\S+) s", page.inner_text("#cut"))[1])
        linked = page.locator("#lists button").all_text_contents()
        assert 0 < len(linked) < 10
        rows = run.vehicles[run.vehicles.vehicle == linked[0]]
        first_stall_s = rows.time_s[rows.stall_s > 0].min()
        assert first_stall_s >= end_s
        page.locator("#lists button").first.click()
        expect(page.locator("#clock")).to_contain_text(f"{first_stall_s:.1f} s")
        expect(page.locator("#trip .stall")).to_have_count(len(rows))
        expect(page.locator("#counts")).to_contain_text(f"After {end_s:g} s the replay has only the worst trips.")

        page.fill("#find", "parked")
        expect(page.locator("#trip-title")).to_contain_text(f"until the replay ends at {end_s:g} s")
        later = set(run.trips.vehicle[run.trips.start_s >= end_s]) - set(linked)
        page.fill("#find", min(later))
        expect(page.locator("#found")).to_contain_text(f"comes only after {end_s:g} s")


def test_a_replay_is_cut_until_it_fits_its_bytes(streams, monkeypatch):
    def replay_bytes():
        html = page_only().page.read_text()
        return len(re.search(r'id="replay-data">(.*?)</script>', html)[1])

    shutil.copytree(streams[0].folder, "out")
    most_bytes = replay_bytes() - 100
    monkeypatch.setattr(replay_module, "_MOST_BYTES", most_bytes)
    assert replay_bytes() <= most_bytes


def test_a_failed_download_says_how_it_failed_and_marks_its_deadline(opened):
    keys = {"demand__download_mb": 40, "demand__deadline_s": 8, "period_s": 4}
    run = replay(saved(steady_traffic()), ["noncoop"], out="out", **keys)
    trips = run.trips.set_index("vehicle")
    unfinished = trips[trips.download_s.isna()].sort_values("realized_bits")
    late = trips.query("download_s > 8").sort_values("download_s", ascending=False)
    in_time = trips.query("download_s <= 8")
    assert len(unfinished) and len(late) and len(in_time)
    page_only()
    with opened() as page:
        expect(page.locator("#answer")).to_contain_text(f"{6 - len(in_time)} of 6 trips fail")
        statuses = ["unfinished"] * len(unfinished) + [f"late, after {seconds:.1f} s" for seconds in late.download_s]
        expect(page.locator("#lists td:last-child")).to_have_text(statuses)
        arrived_mb = unfinished.realized_bits.iloc[0] / 8e6
        expect(page.locator("#lists td:nth-last-child(2)").first).to_have_text(f"{arrived_mb:.1f}")
        page.locator("#lists button").first.click()
        expect(page.locator("#trip-download.failed")).to_contain_text(f"is unfinished: {arrived_mb:.3g} MB arrived.")
        bars = [bar.bounding_box() for bar in page.locator("#trip .arrived").all()]
        assert bars[-1]["height"] == pytest.approx(56 * arrived_mb / 40, abs=1)
        assert page.locator("path.deadline").bounding_box()["x"] == pytest.approx(bars[2]["x"], abs=5)
        page.fill("#find", late.index[0])
        expect(page.locator("#trip-download.failed")).to_contain_text("is late")
        page.fill("#find", in_time.index[0])
        expect(page.locator("#trip-download:not(.failed)")).to_contain_text("Its download of 40 MB took")


@pytest.fixture(scope="module")
def classes(tmp_path_factory):
    """In the uplink. The cars' class has markup for a name."""
    keys = {
        "radio.direction": "up",
        "demand.classes": """{"<i>cars"={ids=["car*"],rate_mbps=0.2,max_buffer_s=0.5,priority=1},"""
        """vans={ids=["van*"],rate_mbps=0.1,max_buffer_s=1}}""",
    }
    return run_past_the_hole(tmp_path_factory.mktemp("classes"), "noncoop", keys)


def test_page_and_terminal_say_whether_each_class_gets_what_it_needs(opened, classes):
    run, printed = classes
    other_mbps = run.classes.vehicle_mbps.iloc[-1]
    sentences = [
        "The class '<i>cars' does not get what it needs: a live stream of 0.2 Mbit/s up with 0.5 s of slack. "
        "10 of 10 trips fail under noncoop, mostly near A.",
        "The class 'vans' gets what it needs: a live stream of 0.1 Mbit/s up with 1 s of slack. "
        "None of 3 trips fails under noncoop.",
        "The class 'other' takes all that it can get, "
        f"which is {other_mbps:.1f} Mbit/s for each vehicle under noncoop.",
    ]
    assert all(sentence in printed for sentence in sentences)
    with opened(run.folder, width=360) as page:
        expect(page.locator("#answer p:not(.muted)")).to_have_text(sentences)
        expect(page.locator("#failed td")).to_have_text(["10 of 10 (100.0%)", "0 of 3 (0.0%)"])
        expect(page.locator("#classes tbody").nth(1)).to_contain_text("100.0 (3 of 3)")
        expect(page.locator("#about")).to_contain_text("in the uplink")
        page.fill("#scrub", "8")
        page.select_option("#class", "Class vans")
        expect(page.locator("#vehicles [opacity='1']")).to_have_count(3)
        expect(page.locator("#losses circle")).to_have_count(0)
        page.fill("#find", "round1")
        expect(page.locator("#vehicle")).to_contain_text("round1, of class vans, sends directly to station 0.")
        assert page.evaluate(BROKEN_WORDS) == []


@pytest.mark.slow
def test_a_sweep_prints_each_class():
    keys = HOLE | {"demand.classes": '{cars={ids=["car*"],rate_mbps=0.5,max_buffer_s=0.5}}'}
    options = ("--schedulers", "noncoop", "--seeds", 2, "--jobs", 1, "--no-report", "--out", "out")
    printed = cli("sweep", "--scenario", saved(traffic_past_a_hole()), *sets(keys), *options).stdout
    of_cars = printed.split("The class 'cars'")[1].split("The class 'other'")[0]
    assert re.search(r"noncoop +0\.0 .*\b10\b", of_cars)


def test_a_run_that_judges_no_trip_says_so_and_still_says_where_streams_stall(opened):
    keys = {key.replace(".", "__"): value for key, value in HOLE.items()}
    keys |= {"start_s": 3, "duration_s": 8, "demand__rate_mbps": 0.5, "demand__max_buffer_s": 0.5}
    traffic = traffic_past_a_hole().query("id == 'car1' or id == 'parked' and time < 7")
    run = replay(saved(traffic), ["noncoop"], out="out", **keys)
    assert run.trips.empty
    page_only()
    with opened() as page:
        stalls = f"Streams stall for {run.summary.stall_pct[0]:.2f}% of their time under noncoop, mostly near A."
        expect(page.locator("#answer p").first).to_have_text(f"No trip is judged. {stalls}")
        expect(page.locator("#lists button")).to_have_text(["car1"])


def test_the_answer_speaks_of_the_scheduler_that_serves_the_first_class_and_of_no_ceiling():
    def failing(*counts):
        return [Verdict("", "", Wants(), 100, pd.DataFrame(index=range(n)), np.nan, None, []) for n in counts]

    info = {"scheduler_kinds": {"oracle": {"built_in": "hindsight", "true_scene": True}}}
    verdicts = {"oracle": failing(0, 0), "first": failing(5, 60), "second": failing(6, 0)}
    assert best_scheduler(verdicts, info) == "first"
    assert best_scheduler(verdicts | {"both": failing(5, 5), "perfect_first": failing(0, 6)}, info) == "both"


def test_the_worst_places_hold_what_they_are_said_to():
    draw = np.random.default_rng(0)
    middles_m = np.repeat([[0, 0], [900, 300], [-700, 500]], [600, 350, 50], axis=0)
    x_m, y_m = (middles_m + draw.normal(0, 20, middles_m.shape)).T
    losses = pd.DataFrame({"vehicle": np.arange(1000) // 10, "station": 0, "x_m": x_m, "y_m": y_m, "lost_s": 1.0})
    places = worst_places(losses, radius_m=100)
    np.testing.assert_allclose([place.xy_m for place in places], [[0, 0], [900, 300]], atol=35)
    assert [place.share for place in places] == pytest.approx([0.6, 0.35], abs=0.005)
    assert [place.vehicles for place in places] == [60, 35]


@pytest.mark.parametrize("origin", [(7.4, 51.5), (179.99, -17.0)])
def test_degrees_agree_with_the_projection_across_100_km(origin):
    draw = np.random.default_rng(0)
    lonlat = origin + draw.uniform(-0.45, 0.45, (300, 2))
    lonlat[:, 0] = (lonlat[:, 0] + 180) % 360 - 180
    xy_m = Projection(origin, utm=False).to_metres(lonlat)
    degrees = Degrees.fitted_to(pd.DataFrame(np.hstack([xy_m, lonlat])[:200], columns=["x_m", "y_m", "lon", "lat"]))
    np.testing.assert_allclose([degrees.at(place_m) for place_m in xy_m[200:]], lonlat[200:], rtol=0, atol=1e-4)


def test_two_rows_give_the_degrees_between_them():
    rows = pd.DataFrame({"x_m": [0, 200], "y_m": [0, 0], "lon": [7.4, 7.403], "lat": [51.5, 51.5]})
    assert Degrees.fitted_to(rows).at(np.array([50, 0])) == pytest.approx((7.40075, 51.5), abs=1e-6)
    assert Degrees.fitted_to(rows[["x_m", "y_m"]]) is None
