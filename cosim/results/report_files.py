"""The names that a report can write, so that a clash with a user's file is refused before any work is done."""

RUN_FIGURES = ("service", "scatter", "gap", "tradeoff", "distance", "distribution", "cells", "rate_map", "stall_map")
SWEEP_FIGURES = (
    *("rate", "gain", "edge", "vehicle_edge", "fairness", "stalls", "satisfied", "difference_gain", "difference_edge"),
    *("distribution", "vehicle_distribution", "stall_distribution", "time"),
)
PAPER_FIGURES = (
    *("1_optimum_n20", "2_optimum_n40", "3_optimum_sorted", "4_loss_ratio", "5_three_schemes"),
    *("6_against_number", "7_against_speed_n50", "8_against_speed_n100"),
)
# With several varied keys, each combination of the others gets its own figures, up to this many.
MOST_GROUPS = 8


def report_files(manifest: str) -> list[str]:
    figures = {
        "run.json": list(RUN_FIGURES),
        "sweep.json": [f"sweep_{name}{group or ''}" for name in SWEEP_FIGURES for group in range(MOST_GROUPS + 1)],
        "paper.json": [f"paper_fig{name}" for name in PAPER_FIGURES],
    }
    return ["report.html", *(f"figures/{name}.{kind}" for name in figures[manifest] for kind in ("pdf", "png", "csv"))]
