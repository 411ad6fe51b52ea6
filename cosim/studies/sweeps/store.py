"""A study's finished runs: one small file each, named by the digest of all that it depends on."""

import json
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.plugins.packing import Packed, random_hashes
from cosim.plugins.watching import digest
from cosim.results import migrate
from cosim.results.folder_writer import Folder
from cosim.results.map_file import MAP_FILE
from cosim.results.writer import RUN_FILES

Record = dict[str, Any]
"""What is kept of a finished run: its figures, notes, warnings and timings, and digests of what it used."""

KEPT = (*RUN_FILES, MAP_FILE, "run.json")
"""The files of a run that `--keep-runs` keeps. Only a run that lies on the globe has the map."""
_NEEDED_KEYS = {"summary", "traffic_sha256", "notes", "warnings"}
# What `Study.periods` and `Study.vehicles` read.
_GATHERED = ("run.json", "periods.csv", "vehicles.csv")


def save_run(folder: Folder, key: str, record: Record) -> None:
    """Store a run. Any kept files are taken out of the record, which is written last, so that it vouches for them."""
    for name, compressed in record.pop("kept", {}).items():
        folder.write(f"runs/{key}/{name}", zlib.decompress(compressed))
    folder.write(record_file(key), json.dumps(record, indent=1) + "\n")


def finished_runs(folder: Path, keys: Iterable[str]) -> dict[str, Record]:
    """The stored records of these runs, by key. One that cannot be read counts as not yet run."""
    found = {}
    for key in keys:
        with suppress(OSError, ValueError, TypeError):
            record = json.loads((folder / record_file(key)).read_bytes())
            if _NEEDED_KEYS.issubset(record):
                found[key] = migrate.upgraded_record(record)
    return found


def reusable_runs(folder: Path, keys: Iterable[str], code: Packed) -> dict[str, Record]:
    """Those stored records for which nothing that the user's code drew on has changed since."""
    records = finished_runs(folder, keys)
    digests = random_hashes(code.random_state)
    for record in records.values():
        for name in record["used_sha256"].keys() - digests.keys():
            digests[name] = digest(name)
    return {key: record for key, record in records.items() if record["used_sha256"].items() <= digests.items()}


def record_file(key: str) -> str:
    """The name of a run's record in the study's folder."""
    return f"runs/{key}.json"


def kept_files(key: str) -> list[str]:
    """The names of a kept run's files, which are a run folder of their own."""
    return [f"runs/{key}/{name}" for name in KEPT]


def run_files(folder: Folder) -> set[str]:
    """The files of all the runs that the folder holds."""
    return {name for name in folder.ledger.listed if name.startswith("runs/")}


def key_of(file: str) -> str:
    """The run to which a file under runs/ belongs."""
    return file.split("/")[1].partition(".")[0]


def has_tables(folder: Path, key: str) -> bool:
    """Whether the folder has kept this run's tables."""
    return all((folder / "runs" / key / name).is_file() for name in _GATHERED)
