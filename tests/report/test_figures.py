"""What the figures show, and that they are fit for print."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, replay, saved, steady_traffic
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from numpy.testing import assert_allclose
from pages import page_only
from PIL import Image

import cosim
from cosim.report import run_page, sweep_page
from cosim.report.figures.chart import Chart, render
from cosim.report.figures.ground import draw_ground
from cosim.report.figures.looks import looks
from cosim.report.figures.style import add_fonts_for, house_style
from cosim.report.ground import RoadMap, with_courtyards
from cosim.report.words import axis_label
from cosim.results import columns
from scheduler import PLANNERS, SCHEDULERS
from tools.scenario_keys import SECTIONS


def road_map(lanes_m=(), buildings_m=(), tunnels_m=()):
    return RoadMap(lanes_m=lanes_m, buildings_m=buildings_m, tunnels_m=tunnels_m, measured_m=np.zeros((0, 2)))


def drawn(page, folder="out"):
    """Each figure's table and Matplotlib figure, by name."""
    with house_style({}):
        return {chart.name: (chart.table, chart.draw(chart.table)) for chart in page.content(Path(folder), None).charts}


def assert_legible(figure):
    """No label leaves the figure, and no two ticks or legend entries are the same or run into each other."""
    with house_style({}):
        FigureCanvasAgg(figure).draw()
        groups = [legend.get_texts() for legend in figure.legends]
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            low, high = sorted(axis.get_view_interval())
            groups.append(
                [
                    tick.label1
                    for tick in axis.get_major_ticks(len(axis.get_majorticklocs()))
                    if low <= tick.get_loc() <= high
                ]
            )
        groups = [[text for text in group if text.get_visible() and text.get_text()] for group in groups]
        titles = [text for axes in figure.axes for text in (axes.xaxis.label, axes.yaxis.label, *axes.texts)]
        for text in [*itertools.chain(*groups), *titles, *figure.texts, *figure.legends]:
            if not isinstance(text, Text) or text.get_text():
                assert all(map(figure.bbox.padded(1).contains, *text.get_window_extent().get_points().T)), text
        for group in groups:
            assert len({text.get_text() for text in group}) == len(group)
            for one, other in itertools.combinations(group, 2):
                assert not one.get_window_extent().overlaps(other.get_window_extent()), (one, other)


def test_a_runs_figures_plot_what_was_realized():
    long_names = {f"_A Long Name That Differs Only At Its Very Far End, Number {n}": "msrs" for n in (1, 2)}
    run = replay(schedulers=long_names, out="out", demand__rate_mbps=9, demand__area="cells")
    figures, rows = drawn(run_page), run.vehicles[run.vehicles.scheduler == next(iter(long_names))]
    line = {name: figure.axes[0].lines[0] for name, (_, figure) in figures.items()}
    mbps, totals_mbps = rows.realized_bits / 8e6, run.periods.realized_bits[::2] / 8e6
    assert_allclose(line["service"].get_ydata(), totals_mbps, rtol=1e-9)
    assert_allclose(line["scatter"].get_ydata(), totals_mbps, rtol=1e-9)
    assert_allclose(line["distribution"].get_xdata()[[0, 10]], mbps.quantile([0, 0.05]), rtol=1e-9)
    farthest = mbps.groupby(pd.cut(np.hypot(rows.x_m, rows.y_m + 27), 12)).mean().iloc[-1]
    assert line["distance"].get_ydata()[-1] == pytest.approx(farthest)
    tracks = pd.read_csv("out/tracks.csv").dropna().groupby(["period", "vehicle"]).x_m
    rows = rows.join((tracks.last() > tracks.first()).rename("is_eastbound"), on=["period", "vehicle"])
    for panel, is_eastbound in enumerate((True, False)):
        stalls, rates = (figures[name][1].axes[panel].lines[0] for name in ("stall_map", "rate_map"))
        stretch = rows[(rows.x_m // 50 == -9) & (rows.is_eastbound == is_eastbound)]
        seconds = stretch.active_s.sum()
        assert dict(stalls.get_xydata())[-425] == pytest.approx(100 * stretch.stall_s.sum() / seconds)
        assert dict(rates.get_xydata())[-425] == pytest.approx(stretch.realized_bits.sum() / seconds / 1e6)
        late = rows[(rows.x_m // 100 == 3) & (rows.is_eastbound == is_eastbound) & (rows.period == 2)]
        image = figures["place_time"][1].axes[panel].images[0]
        buffer_s = image.get_array()[2, int((350 - image.get_extent()[0]) // 100)]
        assert buffer_s == pytest.approx(np.average(late.buffered_s, weights=late.active_s))
    for _, figure in figures.values():
        assert_legible(figure)


def test_the_road_is_grey_only_where_no_cell_is_and_its_rate_counts_who_got_nothing():
    convoy = [(time_s, x_m, x_m + 2 * time_s, 0) for time_s in range(10) for x_m in range(-440, 400, 10)]
    trace = saved(pd.DataFrame(convoy, columns=["time_s", "id", "x_m", "y_m"]))
    replay(trace, ["noncoop"], out="out", cell__radius_m=150, cell__stations_m=[[-200, 0]])
    table, figure = drawn(run_page)["rate_map"]
    assert table.along_m.max() > 350 and (table.realized_mbps[table.along_m > 0] == 0).all()
    grey = figure.axes[0].collections[0].get_paths()
    for x_m, is_grey in ((-400, True), (-330, False), (-200, False), (-70, False), (-30, True), (300, True)):
        assert any(path.contains_point((x_m, 0.5)) for path in grey) == is_grey


def test_traffic_in_the_plane_gets_a_map_that_fits_a_page():
    traffic = steady_traffic().assign(x=lambda rows: rows.x + 5e5, y=lambda rows: rows.y * 60 + 5e6)
    names = ["noncoop", "msrs", "irrs", "nearest", "random"]
    rows = replay(saved(traffic), names, out="out", cell__stations_m=[[5e5, 5e6], [5e5, 5e6 + 400]]).vehicles
    figures = drawn(run_page)
    table, figure = figures["rate_map"]
    assert (table.realized_mbps * table.vehicle_periods).sum() == pytest.approx(rows.realized_bits.sum() / 8e6)
    assert figure.axes[1].images[0].get_array().max() == table.query("scheduler == 'msrs'").realized_mbps.max()
    assert figure.get_figheight() < 6
    assert_legible(figure)
    assert_legible(figures["cells"][1])


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_roads_have_the_colour_of_their_station_and_not_of_the_nearest():
    # The western mast is so weak that the eastern one serves the road right past it.
    Path("masts.csv").write_text("id,x,y,power_dbm\nweak,-300,-27,-20\nstrong,300,-27,46\n")
    keys = {"cell.sites": "masts.csv", "radio.preset": "nominal", "cell.radius_m": 2000}
    run = cosim.run(saved(steady_traffic()), overrides=keys, schedulers=["noncoop"], out="out", report=False)
    assert set(run.vehicles.station) == {1} and run.vehicles.x_m.min() < -300
    figures = drawn(run_page)
    *_, symbols, roads = figures["cell_map"][1].axes[0].collections
    assert (roads.get_colors() == symbols.get_facecolors()[1]).all()
    assert "a change of cell" not in legend_of(figures["rate_map"][1])
    table, figure = figures["sinr_map"]
    assert run.vehicles.sinr_db.min() <= table.sinr_db.min() < table.sinr_db.max() <= run.vehicles.sinr_db.max()
    assert abs(table.x_m[table.sinr_db.idxmax()] - 300) < 100
    assert_legible(figure)


@pytest.mark.parametrize("road_deg", [0, 40])
def test_sectors_are_wedges_with_their_ids_also_on_a_road_that_is_laid_level(road_deg):
    turn = np.exp(1j * np.radians(road_deg))
    traffic = steady_traffic().drop(columns="heading")
    places = (traffic.x + 1j * traffic.y).to_numpy() * turn
    masts = np.array([-200 - 27j, 200 - 27j]) * turn
    keys = {"cell__stations_m": np.stack([masts.real, masts.imag], axis=1).tolist(), "cell__sectors": 3}
    run = replay(saved(traffic.assign(x=places.real, y=places.imag)), ["noncoop"], out="out", **keys)
    _, figure = drawn(run_page)["cell_map"]
    (axes,) = figure.axes
    assert [text.get_text() for text in axes.texts] == run.stations.id.tolist()
    for wedge, azimuth_deg in zip(axes.collections[-2].get_paths(), run.stations.azimuth_deg, strict=True):
        ahead = 0.7 * np.exp(1j * np.radians(90 - azimuth_deg)) / turn
        assert wedge.contains_point((ahead.real, ahead.imag))
        assert not wedge.contains_point((-ahead.real, -ahead.imag))
    assert_legible(figure)
    for one, other in itertools.combinations(axes.texts, 2):
        assert not one.get_window_extent().overlaps(other.get_window_extent())


@pytest.mark.slow
def test_nine_schedulers_get_two_panels_and_the_distribution_passes_through_the_edge():
    run = replay(
        saved(steady_traffic()), dict.fromkeys("abcdefghi", "msrs"), out="out", demand__rate_mbps=1, cell__radius_m=300
    )
    figures = drawn(run_page)
    assert [len(axes.lines) for axes in figures["distance"][1].axes] == [5, 4]
    assert (run.vehicles.station < 0).any()
    assert_allclose(figures["distribution"][0].query("percent == 5").realized_mbps, run.summary.edge_mbps, atol=1e-6)
    for name in ("scatter", "distance", "distribution", "stall_map"):
        assert_legible(figures[name][1])


def test_the_ground_is_drawn_from_plain_arrays_as_far_as_it_is_in_view():
    square_m, axes = np.array([[0.0, 0], [10, 0], [10, 10], [0, 10]]), Figure().subplots()
    lanes_m = [np.array([[-900.0, 20], [900, 20]]), np.array([[-900.0, 500], [900, 500]])]
    draw_ground(axes, np.array([[-50, -50], [50, 50]]), road_map(lanes_m, [square_m + 300, square_m], lanes_m))
    buildings, lanes, tunnels = ([path.vertices for path in shapes.get_paths()] for shapes in axes.collections)
    assert (len(buildings), len(lanes), len(tunnels)) == (1, 1, 1)
    assert_allclose(buildings[0][:4], square_m, rtol=0)
    assert_allclose(lanes[0], lanes_m[0], rtol=0)


@pytest.mark.parametrize("turn", [1, -1])
def test_a_courtyard_is_left_open_and_a_shed_in_it_is_drawn(turn):
    square_m = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    outlines_m = [5 * square_m, 40 * square_m[::turn]]
    courtyards_m = [20 * square_m, 4 * square_m + [30, 0]]
    canvas = FigureCanvasAgg(Figure())
    axes = canvas.figure.subplots()
    corners_m = np.array([[-50, -50], [50, 50]])
    draw_ground(axes, corners_m, road_map(buildings_m=with_courtyards(outlines_m, courtyards_m)))
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    for x_m, is_built in {0: True, 12: False, 23: True, 30: False, 37: True, 45: False}.items():
        column, row = axes.transData.transform((x_m, 0)).astype(int)
        assert (pixels[row, column] != 255).any() == is_built


@pytest.mark.slow
def test_many_long_labels_along_x_are_all_drawn_whole():
    sites = [[[x, -27.125]] for x in range(-300, 301, 100)]
    keys = {"traffic.kind": "drops", "traffic.vehicles": 4, "duration_s": 8}
    cosim.sweep("highway_2way", overrides=keys, vary={"cell.stations_m": sites}, seeds=1, out="out", report=False)
    _, figure = drawn(sweep_page)["sweep_rate"]
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == list(map(str, sites))
    assert_legible(figure)


def test_no_two_schedulers_share_a_marker():
    with house_style({}):
        markers = [look.marker for look in looks([*SCHEDULERS, *PLANNERS, *map(str, range(30))]).values()]
    assert len({marker if isinstance(marker, str) else marker.vertices.tobytes() for marker in markers}) == 44


def test_every_key_has_an_axis_label_in_words():
    tables = {title.split("`")[1].strip("[]") + "." if "`" in title else "": model for title, model in SECTIONS.items()}
    labels = {table + name: axis_label(table + name) for table, model in tables.items() for name in model.model_fields}
    assert [label for label in labels.values() if "_" in label or "." in label] == []
    assert labels["radio.v2i.shadowing_sigma_db"] == "V2I shadowing (dB)"
    assert axis_label("traffic.density_veh_per_km") == "Density (veh/km)"
    assert axis_label("params.mine.window_s") == "Window of mine (s)"


def test_letters_that_no_font_has_are_reported():
    with house_style({}):
        assert add_fonts_for(["café", "Планировщик", "a\U000f0042"]) == "\U000f0042"


@pytest.mark.slow
def test_report_takes_schedulers_and_a_style():
    replay(schedulers=["noncoop", "msrs", "irrs"], out="out")
    Path("out/figures").mkdir()
    Path("out/figures/mine.pdf").write_text("mine")
    Path("print.mplstyle").write_text("figure.figsize: 2, 2\r\nsavefig.dpi: 50\r\nfont.size: 5\r\n", "utf-16")
    cli("report", "out", "--schedulers", "msrs, noncoop", "--style", "print.mplstyle")
    assert Image.open("out/figures/gap.png").width == 100
    for pdf in set(Path("out/figures").glob("*.pdf")) - {Path("out/figures/mine.pdf")}:
        assert set(pd.read_csv(pdf.with_suffix(".csv")).scheduler) == {"msrs", "noncoop"}
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    for words, message in [
        (["--schedulers", "mrs"], "Did you mean msrs"),
        (["--style", "none.mplstyle"], "none.mplstyle"),
        (["--style", "font.sise: 3"], "Bad key font.sise"),
        (["--style", "font.size: large-ish"], "Bad value"),
    ]:
        if ":" in words[1]:
            Path("bad.mplstyle").write_text(words.pop())
            words.append("bad.mplstyle")
        assert message in cli("report", "out", *words, status=2).stderr
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}


def test_a_figure_that_is_no_longer_drawn_is_removed():
    keys = {"traffic.kind": "drops", "traffic.vehicles": 4, "duration_s": 8}
    cosim.sweep("highway_2way", overrides=keys, seeds=1, out="out", report=False)
    page_only()
    assert Path("out/figures/sweep_difference_gain.png").exists()
    page_only(schedulers=["msrs"])
    assert not Path("out/figures/sweep_difference_gain.png").exists()


def test_a_figure_is_laid_out_once_and_drawn_once_for_each_file():
    draws = []
    layouts = []

    class CountedLayout(ConstrainedLayoutEngine):
        def execute(self, figure):
            layouts.append(figure)
            return super().execute(figure)

    def draw(table):
        figure = Figure(layout=CountedLayout())
        figure.subplots().plot(table.x_m)
        figure.canvas.mpl_connect("draw_event", draws.append)
        return figure

    table = pd.DataFrame({"x_m": [0.1 + 0.2, np.nan], "id": ["=a,b", None], "count": [1, 2]})
    with house_style({}):
        files = render(Chart(name="", caption="", table=table, draw=draw))
    assert (len(layouts), len(draws)) == (1, 2)
    assert files["csv"].decode() == columns.table(list(table), table.round(9).to_dict("records"))
