"""What each command prints."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.cli.terminal import paragraph, say, table, warn

if TYPE_CHECKING:
    from cosim.results.runner import Runner


def _number(value: float | None, form: str) -> str:
    return "" if value is None or value != value else format(value, f"z{form}")


def run(runner: "Runner") -> None:
    from cosim.results.warnings import EDGES_NOTE, FITTED_NOTE
    from cosim.simulation.credit import GAP_CAUSES

    scenario, rows = runner.job.scenario, runner.summary.rows()
    for note in runner.notes:
        if note != FITTED_NOTE:
            say(note, error=True)
    first = rows[0]
    paragraph(
        f"{Path(runner.job.name).name}, seed {scenario.seed}: {runner.periods} scheduling "
        f"period{'s' * (runner.periods != 1)} of {scenario.period_s:g} s. On average a cell held "
        f"{first['mean_vehicles']:.1f} vehicles, driving at {first['mean_speed_mps']:.1f} m/s."
    )
    say("")
    shown = {
        "predicted_mbps": ("predicted\nMbit/s", ".1f"),
        "realized_mbps": ("realized\nMbit/s", ".1f"),
        "predicted_gain_pct": ("predicted\ngain %", ".1f"),
        "gain_pct": ("realized\ngain %", ".1f"),
        "edge_mbps": ("period\nedge\nMbit/s", ".3f"),
        "vehicle_edge_mbps": ("vehicle\nedge\nMbit/s", ".3f"),
    }
    cells = [[row["scheduler"], *(_number(row[name], form) for name, (_, form) in shown.items())] for row in rows]
    table(["scheduler", *(title for title, _ in shown.values())], cells)
    say("")
    paragraph(f"Gains are over no relaying. {EDGES_NOTE}")
    # The account is shown for the paper's scheme, or else for the widest gap.
    row = max(rows, key=lambda row: (row["scheduler"] == "msrs", abs(row["realized_bits"] - row["predicted_bits"])))
    megaseconds = runner.periods * scenario.period_s * 1e6
    gap_mbps = (row["realized_bits"] - row["predicted_bits"]) / megaseconds
    paragraph(f"For {row['scheduler']}, realized minus predicted is {gap_mbps:+z.2f} Mbit/s. The causes, in Mbit/s:")
    for cause, meaning in GAP_CAUSES.items():
        say(f"  {row[f'gap_{cause}_bits'] / megaseconds:+z8.2f}  {cause}: {meaning}")
    if FITTED_NOTE in runner.notes:
        paragraph(FITTED_NOTE)
    warn(runner.warnings())


def sweep(folder: Path, info: dict[str, Any]) -> None:
    from cosim.sweeps.load import load_study

    def estimate(row: dict[Any, Any], metric: str, form: str) -> str:
        half = _number(row[f"{metric}_high"] - row[metric], form)
        return _number(row[metric], form) + (f" +-{half}" if half else "")

    keys = ["scenario", *info["varied"]]
    for point, rows in load_study(folder).summary.groupby(keys, sort=False, dropna=False):
        name, *values = point
        title = ", ".join([str(name), *(f"{key}={value}" for key, value in zip(keys[1:], values, strict=True))])
        paragraph(f"{title}: {rows['seeds'].max()} seeds, {rows['mean_vehicles'].iloc[0]:.1f} vehicles a cell")
        shown = {"realized_mbps": ".1f", "predicted_gain_pct": ".1f", "gain_pct": ".1f", "edge_mbps": ".3f"}
        cells = [[row["scheduler"], *(estimate(row, *one) for one in shown.items())] for row in rows.to_dict("records")]
        table(["scheduler", "realized\nMbit/s", "predicted\ngain %", "realized\ngain %", "edge\nMbit/s"], cells)
        say("")
    say(f"Means and 95% intervals across seeds. {info['reused']} of {len(info['runs'])} runs were reused.")
    for note in info["notes"]:
        paragraph(note)
    warn(info["warnings"])


def paper(claims: list[dict[str, Any]]) -> None:
    from cosim.results.warnings import FITTED_NOTE

    full = [row for row in claims if row["search"] == "all"]
    cells = [
        [fitted["claim"], *(f"{row['verdict']}\n{row['value']:g}" for row in (fitted, nominal))]
        for fitted, nominal in zip(full[::2], full[1::2], strict=True)
    ]
    table(["claim", "fitted", "nominal"], cells)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(row["verdict"] for row in claims).items())
    say("")
    paragraph(f"Under both searches: {counts}. claims.csv has each value and its rule.")
    paragraph(FITTED_NOTE)


def _first_line(function: object) -> str:
    return (function.__doc__ or "").partition("\n")[0]


def catalogue() -> None:
    import tomllib

    from cosim.scenario.bundled import bundled
    from scheduler import PLANNERS, SCHEDULERS
    from scheduler.prediction import PREDICTORS
    from scheduler.radio import path_loss, rates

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
        "Predictors (--predictor)": {name: _first_line(function) for name, function in PREDICTORS.items()},
        "Radio presets (radio.preset)": {
            "fitted": "tuned to give the MSRS paper's two headline gains",
            "nominal": "that paper's own powers",
            "tr37885": "the highway set-up of 3GPP TR 37.885, with nothing tuned",
        },
        "V2I path loss (radio.v2i.path_loss)": {name: row.about for name, row in path_loss.V2I_PATH_LOSSES.items()},
        "V2V path loss (radio.v2v.path_loss)": {name: row.about for name, row in path_loss.V2V_PATH_LOSSES.items()},
        "Rates (radio.v2i.rate, radio.v2v.rate)": {name: row.about for name, row in rates.RATES.items()},
    }
    for title, entries in sections.items():
        width = max(map(len, entries))
        say("\n".join([title, *(f"  {name:{width}}  {about or ''}" for name, about in entries.items()), ""]))
