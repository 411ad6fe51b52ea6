"""Which files in a folder are cosim's. Only those that its manifest lists are ever replaced or removed."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from cosim.errors import InputError
from cosim.results.folders import MANIFESTS, read_manifest, write_manifest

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


_SWEEP_FIGURES = "sweep_(rate|gain|edge|fairness|difference_gain|difference_edge)[1-8]?"
_PAPER_FIGURES = f"paper_fig({'|'.join(PAPER_FIGURES)})"
# A manifest of format 1 has no list. These are the names that release 1.0 writes, besides its report.html.
_FORMAT_1 = {
    "run.json": r"(summary|periods|vehicles|tracks)\.csv|scenario\.toml|road\.json"
    r"|sumo/(highway\.(sumocfg|net\.xml|rou\.xml)|sumo\.log)"
    r"|figures/(service|scatter|gap|tradeoff|distance|distribution)\.(pdf|png)",
    "sweep.json": rf"(sweep|sweep_summary|differences)\.csv|runs/[0-9a-f]{{32}}\.json"
    rf"|figures/{_SWEEP_FIGURES}\.(pdf|png)",
    "paper.json": rf"(claims|drops)\.csv|figures/{_PAPER_FIGURES}\.(pdf|png|csv)",
}


def listed_files(folder: Path) -> set[str]:
    """All that the folder's manifests list, and those themselves. A damaged manifest is an error."""
    listed: set[str] = set()
    for kind in (name for name in MANIFESTS if (folder / name).exists()):
        names = read_manifest(folder / kind).get("files")
        if not isinstance(names, list):
            below = [path for name in ("sumo", "figures", "runs") for path in (folder / name).glob("*")]
            present = (path.relative_to(folder).as_posix() for path in (*folder.iterdir(), *below))
            names = [name for name in present if name == "report.html" or re.fullmatch(_FORMAT_1[kind], name)]
        listed |= {kind, *(name for name in names if _is_inside(name))}
    return listed


def _is_inside(name: object) -> bool:
    """A manifest may have been edited, or have come from someone else."""
    return isinstance(name, str) and bool(re.fullmatch(r"(\w[\w.-]*/)*\w[\w.-]*", name))


def refuse_clashes(folder: Path, names: Collection[str], inputs: Iterable[Path] = ()) -> None:
    """Before any work: refuse if writing `names`, or clearing the listed files, would cost a file of the user's."""
    listed = listed_files(folder)
    for path in inputs:
        if path.resolve().is_relative_to(folder.resolve()):
            name = path.resolve().relative_to(folder.resolve()).as_posix()
            if name in listed or name in names:
                raise InputError(f"{path} is an input, and the results would replace it. Choose another --out.")
    for name in names:
        above = (folder / name).parent
        blocked = above if os.path.lexists(above) and not above.is_dir() else folder / name
        if os.path.lexists(blocked) and name not in listed:
            raise InputError(f"{blocked} is in the way, and cosim did not write it. Move it, or choose another folder.")


def clear(folder: Path, keep: Collection[str] = ()) -> None:
    """Remove the listed files. The manifests go last, so that what is left after a kill is still listed."""
    for name in sorted(listed_files(folder) - set(keep), key=lambda name: name in MANIFESTS):
        (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            for above in list(Path(name).parents)[:-1]:
                (folder / above).rmdir()


def relist(folder: Path, kind: str, names: Iterable[str]) -> None:
    """Make the manifest list these files. A name is listed before its file is written."""
    write_manifest(folder, kind, read_manifest(folder / kind) | {"files": sorted(set(names) - {kind})})
