"""Writing a folder of results, so that it is whole and readable whenever the work stops."""

import hashlib
import os
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

from cosim.errors import InputError
from cosim.processes.signals import uninterrupted
from cosim.results.figure_names import report_files
from cosim.results.folders import MANIFESTS, as_bytes, naming_file
from cosim.results.ledger import Ledger

# Room that is held back for the last manifest: this much, and more for each file's name and digest.
_RESERVE_BYTES = 1 << 16
_RESERVE_BYTES_PER_FILE = 200


class _GrowingFile:
    """What has been appended to one file so far."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        self.size = 0

    def add(self, content: bytes) -> None:
        self._hash.update(content)
        self.size += len(content)

    def digest(self) -> str:
        """In the form that `Ledger` has for a file that is still growing."""
        return f"{self._hash.hexdigest()}:{self.size}"


class Folder:
    """A claimed folder that a run or a study writes.

    Nothing in it is touched before `begin`, so that bad input does not cost an earlier result.

    Parameters
    ----------
    path : Path
    manifest : str
        The name of its manifest, such as `run.json`.
    files : iterable of str
        The files that will be written. More may be added to the attribute `files` later.
    inputs : iterable of Path
        The files that the work reads, and that it must therefore not replace.
    with_report : bool
        Whether a report will follow.

    Raises
    ------
    InputError
        If writing those files would cost a file of the user's.
    """

    def __init__(
        self, path: Path, manifest: str, files: Iterable[str], inputs: Iterable[Path], with_report: bool
    ) -> None:
        self.path = path
        self.files = set(files)
        self.ledger = Ledger(path)
        self._manifest = manifest
        self._reserve: IO[bytes] | None = None
        self._growing: dict[str, _GrowingFile] = {}
        # The digests of the growing files, as far as the manifest vouches for them.
        self._committed: dict[str, str] = {}
        report = report_files(manifest) if with_report else []
        self.ledger.refuse_clashes(self.files.union(report), inputs)

    @property
    def has_begun(self) -> bool:
        """Whether the earlier results have been replaced."""
        return self._reserve is not None

    @property
    def is_unused(self) -> bool:
        """Whether the folder holds no results."""
        return not any((self.path / name).exists() for name in MANIFESTS)

    def begin(self, info: Mapping[str, Any], keep: Collection[str] = ()) -> None:
        """Remove what an earlier start wrote, except the files in `keep`, and write a first manifest with `info`."""
        if self.has_begun:
            return
        with uninterrupted():
            self.ledger.refuse_clashes(self.files)
            reserve = self._hold_back_room(info, n_files=len(self.files) + len(keep))
            self.ledger.clear(keep={*keep, self._manifest} if keep else ())
            self._reserve = reserve
            self.files.update(keep)
            self.commit(info)

    def _hold_back_room(self, info: Mapping[str, Any], n_files: int) -> IO[bytes]:
        """A nameless file. Closing it frees room for the final status, even on a full disk."""
        size = _RESERVE_BYTES + 2 * len(str(info)) + _RESERVE_BYTES_PER_FILE * n_files
        with naming_file(self.path):
            reserve = tempfile.TemporaryFile(dir=self.path, buffering=0)  # noqa: SIM115
            try:
                with open(reserve.fileno(), "wb", closefd=False) as file:
                    file.write(os.urandom(size))  # Random, so that no file system compresses it.
            except OSError:
                reserve.close()
                raise
        return reserve

    def write(self, name: str, content: str | bytes) -> None:
        """Write or replace a whole file."""
        self.ledger.write(name, content)

    def append(self, name: str, text: str) -> None:
        """Add to the end of a file. That counts only after the next `commit`."""
        if name not in self._growing:
            self._growing[name] = _GrowingFile()
            self._committed[name] = self._growing[name].digest()
            self.ledger.announce(name, self._committed[name])
        content = as_bytes(text)
        with naming_file(self.path / name), (self.path / name).open("ab") as file:
            file.write(content)
        self._growing[name].add(content)

    def commit(self, info: Mapping[str, Any]) -> None:
        """Write the manifest, with `info`. It vouches for all that has been written and appended so far."""
        digests = {name: growing.digest() for name, growing in self._growing.items()}
        for name, digest in digests.items():
            self.ledger.record(name, digest)
        self.ledger.save(self._manifest, info, self.files)
        self._committed = digests

    def finish(self, info: Mapping[str, Any], tables: Mapping[str, str]) -> None:
        """Write the last tables, by their file names, and the last manifest.

        After an error, a table that cannot be written is left out. Loading then works it out.
        """
        assert self._reserve
        with uninterrupted():
            self._close_growing_files()
            try:
                for name, text in tables.items():
                    self.write(name, text)
            except (OSError, InputError):
                if info["status"] == "complete":
                    raise
            self._reserve.close()
            self.files = {name for name in self.files if (self.path / name).exists()}
            self.commit(info)

    def _close_growing_files(self) -> None:
        """Cut off whatever was appended after the last commit."""
        for name, committed in self._committed.items():
            self.ledger.record(name, committed)
            digest, _, size = committed.partition(":")
            path = self.path / name
            if path.exists() and path.stat().st_size > int(size) and self.ledger.may_replace(name):
                os.truncate(path, int(size))
            self.ledger.record(name, digest)
        self._growing = {}
        self._committed = {}
