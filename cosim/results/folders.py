"""Output folders: claimed by one process at a time, and written so that a reader never finds half a file."""

import errno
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
from cosim.results.migrate import upgraded_manifest

_COMMON: dict[str, type] = {"status": str, "command": str, "notes": list, "versions": dict}
_NEEDED: dict[str, dict[str, type]] = {
    "run.json": _COMMON | {"periods": int, "rows": dict, "scenario": str, "stations_m": list, "warnings": list},
    "sweep.json": _COMMON | {"varied": list, "runs": list, "compare_to": str, "warnings": list, "failures": list},
    "place.json": _COMMON | {"answers": dict, "demand": dict, "schedulers": list, "warnings": list},
    "paper.json": _COMMON,
}
MANIFESTS = tuple(_NEEDED)
# On a file system with no locks, as on some clusters, the folder is used without one.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_LOCK = ".cosim.lock"
_PARTIAL = ".cosim-partial"
JOURNAL = ".cosim-journal"
"""The digests of the files that were written since the manifest. A folder has one only until its next manifest."""
# A reader on Windows holds a file only briefly, so replacing it is tried again for this long.
_REPLACE_TRIES, _REPLACE_PAUSE_S = 50, 0.1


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
        used = any(entry.name not in (_LOCK, _PARTIAL, JOURNAL) for entry in folder.iterdir())
        if used and not overwrite and not (resumes and (folder / resumes).is_file()):
            raise InputError(f"{folder} already holds files. Choose another --out, or add --overwrite.")

    lock, is_new = FileLock(folder / _LOCK, timeout=0), not os.path.exists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _LOCK).exists():
            refuse_if_used()
        lock.acquire()
    except NotImplementedError:
        pass
    except Timeout as error:
        raise InputError(f"{folder} is in use by another cosim. Wait for it, or choose another --out.") from error
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise _unwritable(folder, error) from error
    try:
        refuse_if_used()
        yield
    finally:
        for name in (_PARTIAL, _LOCK):
            with suppress(OSError):
                (folder / name).unlink()
        with suppress(OSError):
            lock.release()
        if is_new:
            remove_if_empty(folder)


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _unwritable(folder: Path, error: OSError) -> InputError:
    cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot write to the folder {folder}: {cause}. Use one that you may write to.")


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Make an `OSError` name this file. That of a full disk names none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def as_bytes(content: str | bytes) -> bytes:
    """Text as it is stored."""
    return content.encode(errors="replace") if isinstance(content, str) else content


def write_whole(folder: Path, name: str, content: str | bytes) -> None:
    """Replace a file in one step, so that a reader finds the old one or the new one, never a part."""
    target, partial = folder / name, folder / _PARTIAL
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(as_bytes(content))
        for tries_left in reversed(range(_REPLACE_TRIES)):
            try:
                partial.replace(target)
                break
            except PermissionError:
                if not tries_left:
                    raise
                time.sleep(_REPLACE_PAUSE_S)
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
    for key, kind in _NEEDED[path.name].items():
        if not isinstance(manifest.get(key), kind):
            raise InputError(f"{path} is damaged: its key {key!r} is missing or of the wrong kind. Restore it.")
    return upgraded_manifest(path, manifest)
