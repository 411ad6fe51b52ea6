"""What each command prints."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.cli.terminal import WIDTH, paragraph, say, table, warn

if TYPE_CHECKING:
    from cosim.results.writer import Tally


def run(tally: "Tally") -> None:
    from cosim.results import metrics
    from cosim.simulation.warnings import FITTED_NOTE

    run, rows = tally.simulator, tally.totals.rows()
    scenario, cells = run.job.scenario, len(run.traffic.stations_m)
    for note in run.notes:
        if note != FITTED_NOTE:
            say(note, error=True)
    first = rows[0]
    paragraph(
        f"{Path(run.job.name).name}, seed {scenario.seed}: {run.periods} scheduling "
        f"period{'s' * (run.periods != 1)} of {scenario.period_s:g} s. On average a cell held "
        f"{first['mean_vehicles']:.1f} vehicles, driving at {first['mean_speed_mps']:.1f} m/s. Of all vehicles with "
        f"a radio, {first['covered_pct']:.0f}% were in a cell."
        + (f" Rates are summed over the {cells} cells." if cells > 1 else "")
    )
    for _, names, note in metrics.tables(rows):
        say("")
        shown = {row["scheduler"]: [metrics.METRICS[name].show(row[name]) for name in names] for row in rows}
        _by_scheduler(names, shown, tally.planners)
        paragraph(note)
    _gap(rows, run.periods * scenario.period_s * 1e6)
    if FITTED_NOTE in run.notes:
        paragraph(FITTED_NOTE)
    warn(tally.warnings())


def _gap(rows: list[dict[str, Any]], megaseconds: float) -> None:
    """The account is shown for the paper's scheme, or else for the widest gap."""
    from cosim.simulation.credit import GAP_CAUSES

    row = max(rows, key=lambda row: (row["scheduler"] == "msrs", abs(row["realized_bits"] - row["predicted_bits"])))
    gap_mbps = (row["realized_bits"] - row["predicted_bits"]) / megaseconds
    paragraph(f"For {row['scheduler']}, realized minus predicted is {gap_mbps:+z.2f} Mbit/s. The causes, in Mbit/s:")
    for cause, meaning in GAP_CAUSES.items():
        say(f"  {row[f'gap_{cause}_bits'] / megaseconds:+z8.2f}  {cause}: {meaning}")


def _by_scheduler(names: Sequence[str], cells: dict[str, list[str]], planners: Collection[str]) -> None:
    """A table with a column for each of these metrics. Those that choose when to send stand apart."""
    from cosim.results.metrics import METRICS

    header = ["\n".join([*METRICS[name].words.lower().split(), METRICS[name].unit]) for name in names]
    widths = [max(map(len, column)) + 2 for column in zip(*cells.values(), strict=True)]
    if sum(widths) + max(map(len, cells)) > WIDTH:  # Intervals go below their means.
        cells = {name: [cell.replace(" ", "\n") for cell in row] for name, row in cells.items()}
    fixed, planned = ([[name, *row] for name, row in cells.items() if (name in planners) == is_it] for is_it in (0, 1))
    table(
        ["scheduler", *header], [*fixed, *([["planners:"]] if planned else []), *planned], WIDTH + 10 * (len(names) > 6)
    )
    say("")


def sweep(folder: Path, info: dict[str, Any]) -> None:
    from cosim.results.metrics import METRICS, tables
    from cosim.studies.sweeps.carried import ENOUGH_PCT, RATE, carried_rates
    from cosim.studies.sweeps.findings import points_of
    from cosim.studies.sweeps.load import load_study

    def estimate(row: dict[str, Any], name: str) -> str:
        mean, interval = METRICS[name].show_interval(row[name], row[f"{name}_low"], row[f"{name}_high"])
        count = row[f"{name}_seeds"]
        fewer = f" n={count}" if 0 < count < row["seeds"] else ""
        return f"{mean} {interval.replace('± ', '+-').replace(' to ', '..').strip('()')}".strip() + fewer

    study = load_study(folder)
    for point in (points := points_of(study)):
        name, *values = point.values.items()
        paragraph(f"{', '.join([name[1], *(f'{key}={value}' for key, value in values)])}: {point.about}")
        for _, names, _ in tables(point.means) if point.means else ():
            names = [name for name in names if name != "predicted_mbps"]
            shown = {row["scheduler"]: [estimate(row, name) for name in names] for row in point.means}
            _by_scheduler(names, shown, info["planners"])
        for metric, groups in point.standings():
            verdicts = "; ".join(f"{word}: {', '.join(names)}" for word, names in groups.items())
            paragraph(f"{METRICS[metric].words} against {info['compare_to']}, {verdicts}.")
        if point.lacks_baseline:
            paragraph(f"{info['compare_to']} did not run here, so nothing is compared.")
        say("")
    for point, answers in carried_rates(points):
        where = ", ".join(f"{key}={value}" for key, value in point.values.items() if key != RATE)
        paragraph(f"The highest stream rate that satisfies {ENOUGH_PCT}% of trips, with {where}:")
        for scheduler, answer in answers.items():
            paragraph(f"{scheduler}: {answer.rate} ({answer.certainty})")
        say("")
    paragraph(
        "These are means and 95% intervals across seeds; n= marks a value that fewer seeds have. A scheduler is ahead "
        "or behind only if the interval of its difference, paired by seed, leaves out zero. "
        + " ".join(shown.note for shown in tables(study.summary.to_dict("records")))
    )
    say(f"{info['reused']} of {len(info['runs'])} runs were reused.")
    for note in info["notes"]:
        paragraph(note)
    warn(info["warnings"])


def place(folder: Path) -> None:
    from cosim.results.metrics import METRICS
    from cosim.studies.place.load import load_placement

    found = load_placement(folder)
    names, info = list(dict.fromkeys([*found.measures, "vehicle_edge_mbps"])), found.info
    rows = [
        [row["scheduler"], str(row["stations"]), *(METRICS[name].show(row[name]) for name in names)]
        for _, row in found.layouts.iterrows()
    ]
    table(["scheduler", "stations", *(f"{METRICS[name].words.lower()}\n{METRICS[name].unit}" for name in names)], rows)
    say(f"\nEach row is a full run of one layout. {info['reused']} of the {len(rows)} were reused.")
    for note in info["notes"]:
        paragraph(note)
    warn(info["warnings"])
    say("")
    for sentence in found.sentences():
        paragraph(sentence)
    say(f"Ready to run: {', '.join(str(folder / own['file']) for own in info['answers'].values())}")


def paper(claims: list[dict[str, Any]], drops: int | None) -> None:
    from cosim.simulation.warnings import FITTED_NOTE
    from cosim.studies.paper.claims import few_drops_warnings

    full = [row for row in claims if row["search"] == "all"]
    cells = [
        [fitted["claim"], *(f"{row['verdict']}\n{row['value']:g}" for row in (fitted, nominal))]
        for fitted, nominal in zip(full[::2], full[1::2], strict=True)
    ]
    table(["claim", "fitted", "nominal"], cells)
    counts = "; ".join(f"{count} {verdict}" for verdict, count in Counter(row["verdict"] for row in claims).items())
    say("")
    paragraph(f"Under both searches: {counts}. claims.csv has each value and its rule.")
    paragraph(FITTED_NOTE)
    warn(few_drops_warnings(drops))


def report(page: Path, warnings: list[str]) -> None:
    say(f"Report:  {page}")
    warn(warnings)


def _first_line(function: object) -> str:
    return (function.__doc__ or "").partition("\n")[0]


def catalogue() -> None:
    import tomllib

    from cosim.scenario.layers import bundled
    from scheduler import PLANNERS, SCHEDULERS
    from scheduler.prediction import PREDICTORS
    from scheduler.radio import bands, path_loss, rates
    from scheduler.registry import NETWORK_WIDE

    sections: dict[str, dict[str, Any]] = {
        "Scenarios (--scenario)": {
            name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in bundled().items()
        },
        "Schedulers that keep their pairs and shares for a whole period (--schedulers)": {
            name: _first_line(function) for name, function in SCHEDULERS.items()
        },
        "Planners, which also choose when, and so have more freedom (--schedulers)": {
            name: _first_line(function) for name, function in PLANNERS.items()
        },
        "Network-wide schedulers, which hear the channel before each slot (--schedulers)": {
            name: _first_line(kind) for name, kind in NETWORK_WIDE.items()
        },
        "Predictors (--predictor)": {name: _first_line(function) for name, function in PREDICTORS.items()},
        "Radio presets (radio.preset)": {name: preset.about for name, preset in bands.PRESETS.items()},
        "V2I path loss (radio.v2i.path_loss)": {name: row.about for name, row in path_loss.V2I_PATH_LOSSES.items()},
        "V2V path loss (radio.v2v.path_loss)": {name: row.about for name, row in path_loss.V2V_PATH_LOSSES.items()},
        "Rates (radio.v2i.rate, radio.v2v.rate)": {name: row.about for name, row in rates.RATES.items()},
    }
    for title, entries in sections.items():
        width = max(map(len, entries))
        say("\n".join([title, *(f"  {name:{width}}  {about or ''}" for name, about in entries.items()), ""]))
