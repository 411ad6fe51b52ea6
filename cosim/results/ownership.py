"""Writing a folder of results. Only the files that its manifest lists are ever replaced or removed."""

import os
import re
import tempfile
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from cosim.errors import InputError
from cosim.processes.signals import uninterrupted
from cosim.results.folders import MANIFESTS, read_manifest, write_manifest, write_whole

RUN_FIGURES = (
    *("service", "scatter", "gap", "tradeoff", "distance", "distribution", "cells"),
    *("rate_map", "stall_map", "place_time"),
)
SWEEP_FIGURES = (
    *("rate", "gain", "edge", "vehicle_edge", "fairness", "stalls", "satisfied", "difference_gain", "difference_edge"),
    *("completed", "distribution", "vehicle_distribution", "stall_distribution", "time"),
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
        "place.json": ["place_stations", "place_sites"],
        "paper.json": [f"paper_fig{name}" for name in PAPER_FIGURES],
    }
    return ["report.html", *(f"figures/{name}.{kind}" for name in figures[manifest] for kind in ("pdf", "png", "csv"))]


_RESERVE_BYTES = 1 << 16


class Folder:
    """A claimed folder that a run or a study writes. It is whole and readable whenever that stops.

    Nothing in it is touched before `begin`, so that bad input does not cost an earlier result.
    """

    def __init__(
        self, path: Path, manifest: str, files: Iterable[str], inputs: Iterable[Path], with_report: bool
    ) -> None:
        self.path, self._manifest, self.files = path, manifest, set(files)
        refuse_clashes(path, self.files | set(report_files(manifest) if with_report else ()), inputs)
        self._reserve: IO[bytes] | None = None
        self._sizes: dict[str, int] = {}
        """Of the files that are appended to, as far as the manifest vouches for them."""

    @property
    def has_begun(self) -> bool:
        return self._reserve is not None

    @property
    def is_unused(self) -> bool:
        return not any((self.path / name).exists() for name in MANIFESTS)

    def begin(self, info: Mapping[str, Any], keep: Collection[str] = ()) -> None:
        """Replace what an earlier start wrote. Room is held back, so that a full disk can take the final status."""
        if self.has_begun:
            return
        with uninterrupted():
            reserve = tempfile.TemporaryFile(dir=self.path, buffering=0)  # noqa: SIM115
            try:
                with open(reserve.fileno(), "wb", closefd=False) as file:
                    file.write(os.urandom(_RESERVE_BYTES + 2 * len(str(info))))
            except OSError as error:
                reserve.close()
                raise OSError(error.errno, error.strerror, str(self.path)) from error
            clear(self.path, {*keep, self._manifest} if keep else ())
            self._reserve = reserve
            self.files |= set(keep)
            self.commit(info)

    def write(self, name: str, content: str | bytes) -> None:
        write_whole(self.path, name, content)

    def append(self, name: str, text: str) -> None:
        self._sizes.setdefault(name, 0)
        try:
            with (self.path / name).open("ab") as file:
                file.write(text.encode(errors="replace"))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path / name)) from error

    def commit(self, info: Mapping[str, Any]) -> None:
        """What has been appended counts once the manifest says so."""
        write_manifest(self.path, self._manifest, {**info, "files": sorted(self.files)})
        self._sizes = {name: (self.path / name).stat().st_size for name in self._sizes}

    def finish(self, info: Mapping[str, Any], tables: Mapping[str, str]) -> None:
        """After an error the tables may not fit on the disk. Loading then works them out."""
        assert self._reserve
        with uninterrupted():
            for name, size in self._sizes.items():
                with suppress(FileNotFoundError):
                    os.truncate(self.path / name, size)
            try:
                for name, text in tables.items():
                    self.write(name, text)
            except OSError:
                if info["status"] == "complete":
                    raise
            self._reserve.close()
            self.files, self._sizes = {name for name in self.files if (self.path / name).exists()}, {}
            self.commit(info)


def listed_files(folder: Path) -> set[str]:
    """All that the folder's manifests list, and those themselves. A damaged manifest is an error."""
    listed: set[str] = set()
    for kind in (name for name in MANIFESTS if (folder / name).exists()):
        listed |= {kind, *filter(_is_inside, read_manifest(folder / kind)["files"])}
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
    for name in sorted(names, reverse=True):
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
