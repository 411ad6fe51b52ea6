"""Which files in a folder are cosim's to replace or delete: those that it wrote, and that nobody has changed since.

A folder's manifest lists the files under `files`, and has the digest of each under `files_sha256`. Rewriting the
manifest for every file would be slow, so the digests of newer files wait in a journal until the next manifest is
written. A digest is always recorded before its file is written. So a folder can be judged even after a kill.
"""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.results.folders import JOURNAL, MANIFESTS, as_bytes, naming_file, read_manifest, write_manifest, write_whole

# The digest of a file that is listed, but not yet written. It matches no content.
_UNWRITTEN = ""
_CHUNK_BYTES = 1 << 20


class Ledger:
    """The files that cosim has written to one folder, and what it wrote to each.

    A digest is a SHA-256 in hexadecimal. That of a file which is still growing is followed by a colon and the number
    of bytes that it covers.

    Parameters
    ----------
    folder : Path
        It need not hold a manifest yet. A damaged manifest is an `InputError`.

    Attributes
    ----------
    listed : set of str
        The names that the folder's manifests list, and those of the manifests themselves.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.listed: set[str] = set()
        # A file has several digests if cosim was killed while it replaced that file. The newest is last.
        self._digests = defaultdict[str, list[str]](list)
        for manifest in MANIFESTS:
            if (folder / manifest).exists():
                self._read_manifest(manifest)
        self._read_journal()

    def _read_manifest(self, manifest: str) -> None:
        info = read_manifest(self.folder / manifest)
        self.listed.add(manifest)
        self.listed.update(name for name in info["files"] if _is_inside(name))
        digests = info.get("files_sha256")
        if isinstance(digests, dict):
            for name, digest in digests.items():
                self._digests[name].append(str(digest))

    def _read_journal(self) -> None:
        with suppress(FileNotFoundError):
            for line in (self.folder / JOURNAL).read_text(encoding="utf-8", errors="replace").splitlines():
                digest, _, name = line.partition(" ")
                self._digests[name].append(digest)

    def may_replace(self, name: str) -> bool:
        """Whether nothing of the user's is lost if this file is replaced or deleted."""
        path = self.folder / name
        if not os.path.lexists(path):
            return True
        if name not in self.listed or not path.is_file():
            return False
        # A manifest cannot hold its own digest. An empty file, as a power cut leaves them, has nothing to lose.
        if path.name in MANIFESTS or path.stat().st_size == 0:
            return True
        if name not in self._digests:  # The manifest is too old to tell.
            return True
        return self._matches(name) or self._matches_inner_run(path)

    def _matches(self, name: str) -> bool:
        return any(_has_digest(self.folder / name, digest) for digest in self._digests.get(name, ()))

    def _matches_inner_run(self, path: Path) -> bool:
        """A run that a sweep keeps is a folder of its own, and may have got a new report as such."""
        if path.parent == self.folder or not (path.parent / "run.json").is_file():
            return False
        return Ledger(path.parent)._matches(path.name)

    def refuse_clashes(self, names: Collection[str], inputs: Iterable[Path] = ()) -> None:
        """Raise an `InputError` if writing these files, or clearing the folder, would cost a file of the user's.

        Parameters
        ----------
        names : collection of str
            The files that are to be written, relative to the folder.
        inputs : iterable of Path
            The files that the work reads.
        """
        folder = self.folder.resolve()
        for path in inputs:
            if path.resolve().is_relative_to(folder):
                name = path.resolve().relative_to(folder).as_posix()
                if name in names or (name in self.listed and self.may_replace(name)):
                    raise InputError(f"{path} is an input, and the results would replace it. Choose another --out.")
        for name in sorted(names, reverse=True):
            self._refuse_clash(name)

    def _refuse_clash(self, name: str) -> None:
        path = self.folder / name
        fix = "Move it, or choose another folder."
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            raise InputError(f"{path.parent} is in the way, and cosim did not write it. {fix}")
        if self.may_replace(name):
            return
        if name in self.listed:
            raise InputError(f"{path} has changed since cosim wrote it, so cosim will not replace it. {fix}")
        raise InputError(f"{path} is in the way, and cosim did not write it. {fix}")

    def write(self, name: str, content: str | bytes) -> None:
        """Write or replace a whole file. One that the user has changed in the meantime is an `InputError`."""
        content = as_bytes(content)
        digest = hashlib.sha256(content).hexdigest()
        if self._digests.get(name) == [digest] and (self.folder / name).exists():
            return  # There is nothing new to write.
        self._refuse_clash(name)
        self.announce(name, digest)
        try:
            write_whole(self.folder, name, content)
        except OSError:
            self._digests[name].pop()  # The file is still the old one.
            raise
        self.record(name, digest)

    def announce(self, name: str, digest: str) -> None:
        """Put a file's digest into the journal, before the file is written."""
        with naming_file(self.folder / name), (self.folder / JOURNAL).open("a", encoding="utf-8") as journal:
            journal.write(f"{digest} {name}\n")
        self._digests[name].append(digest)

    def record(self, name: str, digest: str) -> None:
        """Take note of what a file now holds, for the next manifest."""
        self.listed.add(name)
        self._digests[name] = [digest]

    def remove(self, name: str) -> None:
        """Delete a file, and the folders that this leaves empty. A file that has changed stays, as the user's."""
        if self.may_replace(name):
            (self.folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                for above in list(Path(name).parents)[:-1]:
                    (self.folder / above).rmdir()
        self.listed.discard(name)
        self._digests.pop(name, None)

    def clear(self, keep: Collection[str] = ()) -> None:
        """Remove all listed files but these. The manifests go last, so that what a kill leaves is still listed."""
        for name in sorted(self.listed - set(keep), key=lambda name: name in MANIFESTS):
            self.remove(name)
        if not self.listed:
            (self.folder / JOURNAL).unlink(missing_ok=True)

    def save(self, manifest: str, info: Mapping[str, Any], names: Iterable[str]) -> None:
        """Write the manifest, which then stands in for the journal.

        Parameters
        ----------
        manifest : str
            Its file name, such as `run.json`.
        info : mapping
            All that it says besides the files.
        names : iterable of str
            The files to list. Some may be yet to be written.
        """
        files = sorted(set(names) - {manifest})
        digests = {}
        for name in files:
            if self._digests.get(name):
                digests[name] = self._current_digest(name)
            elif name not in self.listed or name in self._digests:
                digests[name] = _UNWRITTEN
        write_manifest(self.folder, manifest, {**info, "files": files, "files_sha256": digests})
        self.listed = {manifest, *files}
        self._digests = defaultdict(list, {name: [digest] for name, digest in digests.items()})
        (self.folder / JOURNAL).unlink(missing_ok=True)

    def _current_digest(self, name: str) -> str:
        *older, newest = self._digests[name]
        for digest in older:
            if _has_digest(self.folder / name, digest):
                return digest
        return newest


def _is_inside(name: object) -> bool:
    """A manifest may have been edited, or have come from someone else."""
    return isinstance(name, str) and bool(re.fullmatch(r"(\w[\w.-]*/)*\w[\w.-]*", name))


def _has_digest(path: Path, digest: str) -> bool:
    """Whether the file has this digest, or, if it was still growing, whether its beginning has."""
    expected, _, covered = digest.partition(":")
    if digest == _UNWRITTEN or not path.is_file():
        return False
    left_bytes = int(covered) if covered.isdecimal() else path.stat().st_size
    found = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(min(left_bytes, _CHUNK_BYTES)):
            found.update(chunk)
            left_bytes -= len(chunk)
    return found.hexdigest() == expected


def replace_files(folder: Path, manifest: str, files: Mapping[str, bytes], outdated: Collection[str] = ()) -> None:
    """Add files to a finished folder, as a report does. If any would cost a file of the user's, nothing is written.

    Parameters
    ----------
    folder : Path
        A claimed folder.
    manifest : str
        The name of its manifest.
    files : mapping
        Each file's content, by its name in the folder. A file in a run that a sweep keeps is listed by that run too.
    outdated : collection of str
        Files to delete, if cosim wrote them and they are not among `files`.
    """
    ledger = Ledger(folder)
    ledger.refuse_clashes(files)
    info = read_manifest(folder / manifest)
    ledger.save(manifest, info, ledger.listed | files.keys())
    for name, content in files.items():
        ledger.write(name, content)
        path = folder / name
        if path.parent != folder and (path.parent / "run.json").is_file():
            inner = Ledger(path.parent)
            inner.record(path.name, hashlib.sha256(content).hexdigest())
            inner.save("run.json", read_manifest(path.parent / "run.json"), inner.listed)
    for name in ledger.listed & set(outdated) - files.keys():
        ledger.remove(name)
    ledger.save(manifest, info, ledger.listed)
