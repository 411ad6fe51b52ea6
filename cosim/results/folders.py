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

from filelock import BaseFileLock, FileLock, Timeout

from cosim.errors import InputError
from cosim.results.columns import FORMAT
from cosim.results.migrate import upgraded_manifest

# The keys that each kind of manifest must have, with their types.
_COMMON: dict[str, type] = {"status": str, "command": str, "notes": list, "versions": dict}
_NEEDED: dict[str, dict[str, type]] = {
    "run.json": _COMMON | {"periods": int, "rows": dict, "scenario": str, "stations_m": list, "warnings": list},
    "sweep.json": _COMMON | {"varied": list, "runs": list, "compare_to": str, "warnings": list, "failures": list},
    "place.json": _COMMON | {"answers": dict, "demand": dict, "schedulers": list, "warnings": list},
    "calibrate.json": _COMMON | {"sites": str, "path_loss": str, "shown": str, "carriers": list, "warnings": list},
    "paper.json": _COMMON,
    "import.json": _COMMON,
}
MANIFESTS = tuple(_NEEDED)
"""The file that says what a folder holds, for each kind of folder."""
# On a file system with no locks, as on some clusters, the folder is used without one.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_LOCK = ".cosim.lock"
_PARTIAL = ".cosim-partial"
JOURNAL = ".cosim-journal"
"""The digests of the files that were written since the manifest. A folder has one only until its next manifest."""
# A reader on Windows holds a file only briefly, so replacing it is tried again for this long.
_REPLACE_TRIES = 50
_REPLACE_PAUSE_S = 0.1
_LONGEST_STEM = 60


def default_folder(name: str) -> Path:
    """Make a new folder under runs/, named for the scenario and the time."""
    scenario = re.sub(r"[^\w-]+", "_", Path(name).name.split(".")[0])
    stem = scenario[:_LONGEST_STEM] + time.strftime("-%Y%m%d-%H%M%S")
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
    """Hold a folder for writing, and make it if need be. If it was made and stays empty, it is removed again.

    Parameters
    ----------
    folder : Path
    overwrite : bool
        Whether the folder may hold files already.
    resumes : str or None
        The name of a manifest. A folder that has it may be used without `overwrite`.

    Raises
    ------
    InputError
        If the folder holds files, is in use, or cannot be written.
    """

    def refuse_if_used() -> None:
        if overwrite or (resumes and (folder / resumes).is_file()):
            return
        if any(entry.name not in (_LOCK, _PARTIAL, JOURNAL) for entry in folder.iterdir()):
            raise InputError(f"{folder} already holds files. Choose another --out, or add --overwrite.")

    is_new = not os.path.exists(folder)
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _LOCK).exists():  # So that no lock is put into a folder that will be refused.
            refuse_if_used()
        lock.acquire()
    except NotImplementedError:  # This file system has no locks.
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
        _release(folder, lock)
        if is_new:
            remove_if_empty(folder)


def _release(folder: Path, lock: BaseFileLock) -> None:
    for name in (_PARTIAL, _LOCK):
        with suppress(OSError):
            (folder / name).unlink()
    with suppress(OSError):
        lock.release()


def remove_if_empty(folder: Path) -> None:
    """Remove the folder, unless it holds anything."""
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
    target = folder / name
    partial = folder / _PARTIAL
    with naming_file(target):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(as_bytes(content))
            _replace_when_free(partial, target)
        except OSError:
            with suppress(OSError):
                partial.unlink()
            raise


def _replace_when_free(source: Path, target: Path) -> None:
    for _ in range(_REPLACE_TRIES - 1):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(_REPLACE_PAUSE_S)
    source.replace(target)


def write_manifest(folder: Path, name: str, content: dict[str, Any]) -> None:
    """Write one of the `MANIFESTS`. It is of today's format, unless `content` says otherwise."""
    write_whole(folder, name, json.dumps({"format": FORMAT, **content}, indent=2, ensure_ascii=False) + "\n")


def read_manifest(path: Path) -> dict[str, Any]:
    """Read one of the `MANIFESTS`, with every key of today's format. A damaged or later one is an `InputError`."""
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
