"""A sweep's finished runs: one small file each, named by the digest of all that it depends on."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.results.folders import write_whole


def save_run(folder: Path, key: str, record: dict[str, Any]) -> None:
    write_whole(folder, f"runs/{key}.json", json.dumps(record, indent=1) + "\n")


def finished_runs(folder: Path, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The records of the planned runs, by key. One that cannot be read counts as not yet run."""
    found = {}
    for run in info["runs"]:
        with suppress(OSError, ValueError, TypeError):
            record = json.loads((folder / "runs" / f"{run['key']}.json").read_bytes())
            if {"summary", "traffic_sha256", "notes", "warnings"} <= set(record):
                found[run["key"]] = record
    return found
