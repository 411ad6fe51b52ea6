"""What each command prints when its work is done. Each function imports what it needs, so that `--help` is instant."""

import textwrap
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.cli.terminal import WIDTH, paragraph, say, table, warn

if TYPE_CHECKING:
    from cosim.results.tally import Tally
    from cosim.simulation.simulator import Simulator
    from cosim.studies.sweeps.findings import GridPoint

# A table with more columns of figures than this may be wider than other text, so that no number is broken.
_MOST_NARROW_COLUMNS = 6
_WIDE_TABLE = WIDTH + 10
_LETTERS_BETWEEN_COLUMNS = 2


def run(tally: "Tally", folder: Path) -> None:
    """Print a run's summary, why its realized bits differ from the predicted ones, its warnings, and its answer."""
    from cosim.results.metrics import METRICS, tables
    from cosim.simulation.warnings import FITTED_NOTE

    simulator = tally.simulator
    rows = tally.totals.rows()
    for note in simulator.notes:
        if note != FITTED_NOTE:
            say(note, error=True)
    paragraph(_about_run(simulator, rows[0]))
    for shown in tables(rows):
        say("")
        cells = {row["scheduler"]: [METRICS[metric].show(row[metric]) for metric in shown.metrics] for row in rows}
        _table_by_scheduler(shown.metrics, cells, tally.planners)
        if shown.name == "summary":
            _relaying(rows, notes=[note for note in tally.notes() if note not in simulator.notes])
        paragraph(shown.note)
    _gap(simulator, rows)
    if FITTED_NOTE in simulator.notes:
        paragraph(FITTED_NOTE)
    warn(tally.warnings())
    # A run in which no cell had a member may have written nothing.
    if simulator.job.scenario.demand.any_has_target and rows[0]["mean_vehicles"]:
        _verdicts(folder)


def _verdicts(folder: Path) -> None:
    """Print whether each class of the run in `folder` got what it needs under the best scheduler, and where not."""
    from cosim.report.verdict_words import in_words, rules, share_failed, without_target
    from cosim.report.verdicts import best_scheduler, verdicts_of
    from cosim.results.load import load_run

    finished = load_run(folder)
    verdicts = verdicts_of(finished)
    if not verdicts:
        return
    best = best_scheduler(verdicts, finished.info)
    say("")
    paragraph(rules(finished))
    for number, said in enumerate(in_words(verdicts, finished)[best]):
        say("")
        paragraph(f"{said.need} {said.failing}{said.where}".strip())
        for letter, sentence in said.places.items():
            paragraph(f"{letter}: {sentence}")
        others = [f"{name} {share_failed(own[number])}" for name, own in verdicts.items() if name != best]
        if others and any(own[number].n_judged for own in verdicts.values()):
            paragraph(f"Failed trips under the other schedulers: {', '.join(others)}.")
    for sentence in without_target(finished, best):
        say("")
        paragraph(sentence)
    say("")


def _about_run(simulator: "Simulator", row: dict[str, Any]) -> str:
    """`row` is any row of the summary, since the traffic is the same for all."""
    from cosim.results.metrics import rate

    scenario = simulator.job.scenario
    periods = "period" if simulator.periods == 1 else "periods"
    about = (
        f"{Path(simulator.job.name).name}, seed {scenario.seed}: {simulator.periods} scheduling {periods} of "
        f"{scenario.period_s:g} s. On average a cell held {rate(row['mean_vehicles'])} vehicles, driving at "
        f"{row['mean_speed_mps']:.1f} m/s. Of all vehicles with a radio, {row['covered_pct']:.0f}% were in a cell."
    )
    n_cells = simulator.scene_maker.stations.n_serving
    if n_cells > 1:
        about += f" Rates are summed over the {n_cells} cells."
    return about


def _relaying(rows: list[dict[str, Any]], notes: Sequence[str] = ()) -> None:
    """Print what the gains in a table have cost. `notes` are any further sentences about the spectrum."""
    from cosim.results.relaying_words import relaying_in_words

    text = " ".join([relaying_in_words(rows), *notes]).strip()
    if text:
        paragraph(text)
        say("")


def _gap(simulator: "Simulator", rows: list[dict[str, Any]]) -> None:
    """Print the causes of one scheduler's gap: the paper's scheme if that ran, or else the one with the widest gap."""
    from cosim.report.gap_words import gap_meanings
    from cosim.results.kinds import scheduler_kinds

    def gap_bits(row: dict[str, Any]) -> int:
        return int(row["realized_bits"] - row["predicted_bits"])

    scenario = simulator.job.scenario
    kinds = scheduler_kinds(simulator.job.code, scenario.schedulers)
    msrs_rows = [row for row in rows if kinds[row["scheduler"]]["built_in"] == "msrs"]
    row = max(msrs_rows or rows, key=lambda row: abs(gap_bits(row)))
    bits_per_mbps = simulator.periods * scenario.period_s * 1e6
    gap_mbps = gap_bits(row) / bits_per_mbps
    paragraph(f"For {row['scheduler']}, realized minus predicted is {gap_mbps:+z.2f} Mbit/s. The causes, in Mbit/s:")
    radio = simulator.scene_maker.radio
    for cause, meaning in gap_meanings(vars(radio.v2i), vars(radio.v2v)).items():
        part_mbps = row[f"gap_{cause}_bits"] / bits_per_mbps
        figure = f"  {part_mbps:+z8.2f}  "
        say(textwrap.fill(f"{cause}: {meaning}", WIDTH, initial_indent=figure, subsequent_indent=" " * len(figure)))


def _table_by_scheduler(metrics: Sequence[str], cells: dict[str, list[str]], planners: Collection[str]) -> None:
    """Print a table in which the planners stand apart. `cells` has each scheduler's text for each of the metrics."""
    column_widths = [max(map(len, column)) + _LETTERS_BETWEEN_COLUMNS for column in zip(*cells.values(), strict=True)]
    label_width = max(map(len, cells))
    if label_width + sum(column_widths) > WIDTH:  # Intervals go below their means.
        cells = {name: [cell.replace(" ", "\n") for cell in row] for name, row in cells.items()}
    rows = [[name, *row] for name, row in cells.items() if name not in planners]
    planner_rows = [[name, *row] for name, row in cells.items() if name in planners]
    if planner_rows:
        rows += [["planners:"], *planner_rows]
    width = _WIDE_TABLE if len(metrics) > _MOST_NARROW_COLUMNS else WIDTH
    table(["scheduler", *map(_heading, metrics)], rows, width)
    say("")


def _heading(metric: str) -> str:
    """A word on each line, and then the unit."""
    from cosim.results.metrics import METRICS

    words = METRICS[metric].words.lower().split()
    return "\n".join([*words, METRICS[metric].unit])


def sweep(folder: Path, info: dict[str, Any]) -> None:
    """Print each point of the sweep in `folder`, and what the sweep found. `info` is its manifest."""
    from cosim.results.metrics import tables
    from cosim.studies.sweeps.findings import points_of
    from cosim.studies.sweeps.load import load_study

    study = load_study(folder)
    points = points_of(study)
    for point in points:
        _point(point, info)
    _carried_rates(points)
    notes = [shown.note for shown in tables(study.summary.to_dict("records"))]
    paragraph(
        "These are means and 95% intervals across seeds; n= marks a value that fewer seeds have. A scheduler is ahead "
        "or behind only if the interval of its difference, paired by seed, leaves out zero. " + " ".join(notes)
    )
    say(f"{info['reused']} of {len(info['runs'])} runs were reused.")
    for note in info["notes"]:
        paragraph(note)
    warn(info["warnings"])


def _point(point: "GridPoint", info: dict[str, Any]) -> None:
    from cosim.report.class_table import class_columns
    from cosim.results.metrics import tables

    settings = [str(value) if key == "scenario" else f"{key}={value}" for key, value in point.values.items()]
    paragraph(f"{', '.join(settings)}: {point.about}")
    if point.means:
        for shown in tables(point.means):
            metrics = [metric for metric in shown.metrics if metric != "predicted_mbps"]  # Intervals take its room.
            _estimates(point, metrics, info)
            if shown.name == "summary":
                _relaying(point.means)
    _standings(point, info)
    for name, own in point.classes.items():
        say("")
        paragraph(f"The class '{name}': {own.about}")
        _estimates(own, class_columns(own.means), info)
        _standings(own, info)
    if point.lacks_baseline:
        paragraph(f"{info['compare_to']} did not run here, so nothing is compared.")
    say("")


def _estimates(point: "GridPoint", metrics: Sequence[str], info: dict[str, Any]) -> None:
    cells = {row["scheduler"]: [_estimate(row, metric) for metric in metrics] for row in point.means}
    _table_by_scheduler(metrics, cells, info["planners"])


def _standings(point: "GridPoint", info: dict[str, Any]) -> None:
    from cosim.results.metrics import METRICS

    for metric, by_verdict in point.standings():
        verdicts = "; ".join(f"{verdict}: {', '.join(names)}" for verdict, names in by_verdict.items())
        paragraph(f"{METRICS[metric].words} against {info['compare_to']}, {verdicts}.")


def _estimate(row: dict[str, Any], metric: str) -> str:
    """A mean and its interval in ASCII, such as "9.4 +-0.3" or "99.1 97.0..100.0 n=3". Only spaces part them."""
    from cosim.results.metrics import METRICS

    mean, interval = METRICS[metric].show_interval(row[metric], row[f"{metric}_low"], row[f"{metric}_high"])
    parts = [mean]
    if interval:
        parts.append(interval.replace("± ", "+-").replace(" to ", "..").strip("()"))
    seeds_with_value = row[f"{metric}_seeds"]
    if 0 < seeds_with_value < row["seeds"]:
        parts.append(f"n={seeds_with_value}")
    return " ".join(parts)


def _carried_rates(points: list["GridPoint"]) -> None:
    from cosim.results.trips import ENOUGH_PCT
    from cosim.studies.sweeps.carried import carried_rates

    for point, answers in carried_rates(points):
        settings = ", ".join(f"{key}={value}" for key, value in point.values.items())
        paragraph(f"The highest stream rate that satisfies {ENOUGH_PCT}% of trips, with {settings}:")
        for scheduler, answer in answers.items():
            paragraph(f"{scheduler}: {answer.rate} ({answer.certainty})")
        say("")


def place(folder: Path) -> None:
    """Print each layout that the placement in `folder` ran, and then its answer."""
    from cosim.results.metrics import METRICS
    from cosim.studies.place.load import load_placement

    found = load_placement(folder)
    info = found.info
    metrics = found.shown_columns
    rows = []
    for _, layout in found.layouts.iterrows():
        figures = [METRICS[metric].show(layout[metric]) for metric in metrics]
        rows.append([layout["scheduler"], str(layout["stations"]), *figures])
    table(["scheduler", "stations", *map(_heading, metrics)], rows)
    say(f"\nEach row is a full run of one layout. {info['reused']} of the {len(rows)} were reused.")
    for note in info["notes"]:
        paragraph(note)
    warn(info["warnings"])
    say("")
    for sentence in found.sentences():
        paragraph(sentence)
    commands = found.commands(folder)
    if commands:
        say("Ready to run:")
    for command in commands.values():
        say(f"  {command}")


def paper(claims: list[dict[str, Any]], drops: int | None) -> None:
    """Print the verdict on each of the paper's claims. `claims` are the rows of `claims.csv`, from so many `drops`."""
    from cosim.simulation.warnings import FITTED_NOTE
    from cosim.studies.paper.claims import few_drops_warnings

    # The table shows only the full search. Each claim has a row for the fitted radio, and then one for the nominal.
    cells_by_claim: dict[str, list[str]] = {}
    for row in claims:
        if row["search"] == "all":
            cells_by_claim.setdefault(row["claim"], []).append(f"{row['verdict']}\n{row['value']:g}")
    table(["claim", "fitted", "nominal"], [[claim, *cells] for claim, cells in cells_by_claim.items()])
    verdicts = Counter(row["verdict"] for row in claims)
    counts = "; ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    say("")
    paragraph(f"Under both searches: {counts}. claims.csv has each value and its rule.")
    paragraph(FITTED_NOTE)
    warn(few_drops_warnings(drops))


def report(page: Path, warnings: list[str]) -> None:
    """Print where the report is, and any warnings about it."""
    say(f"Report:  {page}")
    warn(warnings)
