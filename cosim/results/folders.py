"""Output folders: claimed by one process at a time, and never cleared of anything but cosim's own files."""

import itertools
import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cosim.errors import InputError
from cosim.results.columns import FORMAT

MANIFESTS = ("run.json", "sweep.json", "paper.json")
_LOCK = ".cosim.lock"
_PARTIAL = ".cosim-partial"
_FIGURES = "service|scatter|gap|tradeoff|distance|distribution|paper_fig[0-9]+_[a-z0-9_]+|sweep_[a-z_]+[0-9]*"
_OWN_FILES = {
    "run.json": r"(summary|periods|vehicles|tracks)\.csv|scenario\.toml|road\.json"
    r"|sumo/(highway\.(sumocfg|net\.xml|rou\.xml)|sumo\.log)",
    "sweep.json": r"(sweep|sweep_summary|differences)\.csv|runs/[0-9a-f]{32}\.json",
    "paper.json": r"(claims|drops)\.csv",
}


def default_folder(name: str) -> Path:
    """Make a new folder under runs/, named for the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "_", Path(name).name.split(".")[0])[:60] + time.strftime("-%Y%m%d-%H%M%S")
    for attempt in itertools.count(1):
        folder = Path("runs") / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if not folder.exists():
                raise _unwritable(folder, error) from error
        else:
            break
    return folder


@contextmanager
def claim(folder: Path, overwrite: bool, resumes: str | None = None) -> Iterator[None]:
    """Hold a folder for writing. One that holds anything needs `overwrite`, or the manifest named in `resumes`."""

    def refuse_if_used() -> None:
        used = any(entry.name not in (_LOCK, _PARTIAL) for entry in folder.iterdir())
        if used and not overwrite and not (resumes and (folder / resumes).is_file()):
            raise InputError(f"{folder} already holds files. Choose another --out, or add --overwrite.")

    lock, is_new = FileLock(folder / _LOCK, timeout=0), not os.path.exists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _LOCK).exists():
            refuse_if_used()
        lock.acquire()
    except Timeout as error:
        raise InputError(f"{folder} is in use by another cosim. Wait for it, or choose another --out.") from error
    except OSError as error:
        raise _unwritable(folder, error) from error
    try:
        refuse_if_used()
        yield
    finally:
        for name in (_PARTIAL, _LOCK):
            with suppress(OSError):
                (folder / name).unlink()
        lock.release()
        if is_new:
            remove_if_empty(folder)


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _unwritable(folder: Path, error: OSError) -> InputError:
    cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot write to the folder {folder}: {cause}. Use one that you may write to.")


def own_files(folder: Path, manifest: str) -> list[Path]:
    """What a new run, sweep or study replaces here: its own kind of files, and those of any earlier one."""
    kinds = [name for name in MANIFESTS if name == manifest or (folder / name).exists()]
    patterns = [rf"report\.html|figures/({_FIGURES})\.(pdf|png|csv)", *(_OWN_FILES[kind] for kind in kinds)]
    below = [path for name in ("sumo", "figures", "runs") for path in (folder / name).glob("*")]
    ours = re.compile("|".join(patterns))
    found = [path for path in (*folder.iterdir(), *below) if ours.fullmatch(path.relative_to(folder).as_posix())]
    return [folder / kind for kind in kinds] + found


def clear(folder: Path, manifest: str, keep: tuple[str, ...] = ()) -> None:
    for path in own_files(folder, manifest):
        if path.relative_to(folder).parts[0] not in keep:
            path.unlink(missing_ok=True)


def write_whole(folder: Path, name: str, content: str | bytes) -> None:
    """Replace a file in one step, so that a reader finds the old one or the new one, never a part."""
    target, partial = folder / name, folder / _PARTIAL
    try:
        target.parent.mkdir(exist_ok=True)
        partial.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        partial.replace(target)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(target)) from error


def write_manifest(folder: Path, name: str, content: dict[str, Any]) -> None:
    write_whole(folder, name, json.dumps({"format": FORMAT, **content}, indent=2, ensure_ascii=False) + "\n")


def read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        newer = manifest["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or was not written by cosim ({error}).") from error
    if newer:
        problem = f"is of format {manifest['format']}, from a later cosim, and this one reads format {FORMAT}"
        raise InputError(f"{path.parent} {problem}. Upgrade cosim to open it.")
    return manifest
