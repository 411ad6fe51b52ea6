"""The name of every figure that a report can have.

They are listed here, below the report, because a run must know before it starts which files its report will write.
"""

from enum import StrEnum

MOST_GROUPS = 8
"""With several varied keys, each combination of the others gets its own figures, up to this many."""
_ENDINGS = ("pdf", "png", "csv")


class RunFigure(StrEnum):
    """The figures of one run."""

    SERVICE = "service"
    SCATTER = "scatter"
    GAP = "gap"
    TRADEOFF = "tradeoff"
    DISTANCE = "distance"
    DISTRIBUTION = "distribution"
    CELLS = "cells"
    CELL_MAP = "cell_map"
    SINR_MAP = "sinr_map"
    RATE_MAP = "rate_map"
    STALL_MAP = "stall_map"
    PLACE_TIME = "place_time"


class SweepFigure(StrEnum):
    """The figures of a sweep. If its points fall into several groups, the group's number follows the name."""

    RATE = "sweep_rate"
    GAIN = "sweep_gain"
    EDGE = "sweep_edge"
    VEHICLE_EDGE = "sweep_vehicle_edge"
    FAIRNESS = "sweep_fairness"
    STALLS = "sweep_stalls"
    SATISFIED = "sweep_satisfied"
    COMPLETED = "sweep_completed"
    CLASS_A = "sweep_class_a"
    CLASS_B = "sweep_class_b"
    CLASS_C = "sweep_class_c"
    CLASS_D = "sweep_class_d"
    DIFFERENCE_SATISFIED = "sweep_difference_satisfied"
    DIFFERENCE_COMPLETED = "sweep_difference_completed"
    DIFFERENCE_GAIN = "sweep_difference_gain"
    DIFFERENCE_EDGE = "sweep_difference_edge"
    DISTRIBUTION = "sweep_distribution"
    VEHICLE_DISTRIBUTION = "sweep_vehicle_distribution"
    STALL_DISTRIBUTION = "sweep_stall_distribution"
    TIME = "sweep_time"


class PlaceFigure(StrEnum):
    """The figures of a placement."""

    STATIONS = "place_stations"
    SITES = "place_sites"


class CalibrateFigure(StrEnum):
    """The figures of a calibration."""

    MAP = "calibrate_map"
    DRIVE = "calibrate_drive"
    RSRP = "calibrate_rsrp"
    SINR = "calibrate_sinr"


class PaperFigure(StrEnum):
    """The eight result figures of the MSRS paper."""

    OPTIMUM_N20 = "paper_fig1_optimum_n20"
    OPTIMUM_N40 = "paper_fig2_optimum_n40"
    OPTIMUM_SORTED = "paper_fig3_optimum_sorted"
    LOSS_RATIO = "paper_fig4_loss_ratio"
    THREE_SCHEMES = "paper_fig5_three_schemes"
    AGAINST_NUMBER = "paper_fig6_against_number"
    AGAINST_SPEED_N50 = "paper_fig7_against_speed_n50"
    AGAINST_SPEED_N100 = "paper_fig8_against_speed_n100"


def report_files(manifest: str) -> list[str]:
    """All files that the report of a folder may write, relative to that folder.

    Parameters
    ----------
    manifest : str
        The name of the folder's manifest, such as "run.json", which tells what kind of folder it is.
    """
    group_numbers = ["", *range(1, MOST_GROUPS + 1)]
    figures_by_manifest: dict[str, list[str]] = {
        "run.json": list(RunFigure),
        "sweep.json": [f"{name}{number}" for name in SweepFigure for number in group_numbers],
        "place.json": list(PlaceFigure),
        "calibrate.json": list(CalibrateFigure),
        "paper.json": list(PaperFigure),
    }
    figure_files = [f"figures/{name}.{ending}" for name in figures_by_manifest[manifest] for ending in _ENDINGS]
    return ["report.html", *figure_files]
