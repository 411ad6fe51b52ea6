"""A sweep's finished runs: one small file each, named by the digest of all that it depends on."""

import json
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.plugins.watching import digest
from cosim.results.ownership import Folder
from cosim.results.writer import RUN_FILES

KEPT = (*RUN_FILES, "run.json")


def save_run(folder: Folder, key: str, record: dict[str, Any]) -> None:
    """Takes any kept files out of the record. The record is written last, so that it vouches for them."""
    for name, packed in record.pop("kept", {}).items():
        folder.write(f"runs/{key}/{name}", zlib.decompress(packed))
    folder.write(record_file(key), json.dumps(record, indent=1) + "\n")


def finished_runs(folder: Path, keys: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The records of the planned runs, by key. One that cannot be read counts as not yet run."""
    found = {}
    for key in keys:
        with suppress(OSError, ValueError, TypeError):
            record = json.loads((folder / record_file(key)).read_bytes())
            if {"summary", "traffic_sha256", "notes", "warnings"} <= set(record):
                found[key] = record
    return found


def still_valid(records: dict[str, dict[str, Any]], known: dict[str, str]) -> dict[str, dict[str, Any]]:
    """The records whose code and files have not changed since. `known` has the hashes of what is no file."""
    names = {name for record in records.values() for name in record.get("used_sha256", ())}
    hashes = {name: digest(name) for name in names - known.keys()} | known
    return {key: record for key, record in records.items() if record.get("used_sha256", {}).items() <= hashes.items()}


def record_file(key: str) -> str:
    return f"runs/{key}.json"


def key_of(file: str) -> str:
    """The run to which a file under runs/ belongs."""
    return file.split("/")[1].partition(".")[0]


def kept_files(key: str) -> list[str]:
    """With `--keep-runs`, each run has a run folder of its own."""
    return [f"runs/{key}/{name}" for name in KEPT]


def has_tables(folder: Path, key: str) -> bool:
    """Those of every format. The record is written after all of them."""
    return all((folder / f"runs/{key}/{name}").is_file() for name in ("run.json", "periods.csv", "vehicles.csv"))


def run_files(folder: Folder) -> set[str]:
    """The files of the runs that the folder holds."""
    return {name for name in folder.ledger.listed if name.startswith("runs/")}
