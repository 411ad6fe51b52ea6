"""Which files and folders a user's code reads. A stored run stays valid only for as long as they do not change."""

import hashlib
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from cosim.plugins.workspace import INSTALLED, Workspace

# Put before a folder's path, this stands for the list of its names, and not for its files.
_LISTING = "names in "
_NOT_DATA = (*INSTALLED, "/proc/", "/sys/", "/dev/")
# Python's audit events. The first argument of each is a path or a file descriptor.
_OPENING_EVENTS = ("open", "sqlite3.connect")
_LISTING_EVENTS = ("os.listdir", "os.scandir")
_EVENTS = (*_OPENING_EVENTS, *_LISTING_EVENTS)


class Watcher:
    """Notes what users' code opens. Python cannot remove the hook, so use it in a worker with one run."""

    def __init__(self) -> None:
        # The notes go to a file, so that those of a forked pool arrive too.
        self._notes, self._path = tempfile.mkstemp()
        self._seen: set[str] = set()
        self._is_hashing = False
        self._ignored = (*_NOT_DATA, tempfile.gettempdir() + os.sep)
        sys.addaudithook(self._on_event)

    def watch(self, name: str) -> None:
        """Note a file or a folder. Its digest is taken at once, before the code can change it."""
        if name not in self._seen:
            self._seen.add(name)
            self._is_hashing = True
            os.write(self._notes, json.dumps([name, digest(name)]).encode() + b"\n")
            self._is_hashing = False

    def digests(self) -> dict[str, str]:
        """The `digest` of all that has been noted, by name."""
        notes = Path(self._path).read_text().splitlines()
        return dict(json.loads(note) for note in notes)

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or self._is_hashing:
            return
        if not Workspace.running or isinstance(arguments[0], int):
            return
        path = os.path.abspath(os.fsdecode(arguments[0] or "."))
        if (path + os.sep).startswith(self._ignored) or "__pycache__" in path:
            return
        if event in _LISTING_EVENTS:
            if path not in map(os.path.abspath, sys.path):  # An import lists those.
                self.watch(_LISTING + path)
            return
        if event == "open":
            _, _, flags = arguments
            if flags & (os.O_WRONLY | os.O_TRUNC):  # What the file held before cannot matter.
                return
        if not os.path.isdir(path):
            self.watch(path)


def digest(name: str) -> str:
    """A hash of a file, of all files in a folder, or of a folder's list of names. Empty for what cannot be read."""
    path = Path(name.removeprefix(_LISTING))
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        if name.startswith(_LISTING):
            content: list[Any] = sorted(os.listdir(path))
        else:
            content = [(str(file), digest(str(file))) for file in sorted(path.rglob("*")) if file.is_file()]
    except OSError:
        return ""
    return hashlib.sha256(repr(content).encode()).hexdigest()


def named_folders(params: Any) -> list[str]:
    """The folders that `[params]` names. A text such as "." or "/" is more likely a separator."""
    if isinstance(params, dict):
        return named_folders(list(params.values()))
    if isinstance(params, list):
        return [folder for item in params for folder in named_folders(item)]
    if isinstance(params, str) and params.strip("./\\") and os.path.isdir(params):
        return [os.path.abspath(params)]
    return []
