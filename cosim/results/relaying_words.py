"""The sentences that go beside a table of gains: how much was relayed, and how many handovers there were."""

from collections.abc import Iterable, Mapping
from typing import Any

from cosim.results.metrics import METRICS


def relaying_in_words(rows: Iterable[Mapping[str, Any]]) -> str:
    """Up to two sentences, from a row for each scheduler of a run's or a sweep's summary.

    Schedulers that relayed nothing or made no handover are not named, and nor are those of a folder too old to say.
    """
    rows = list(rows)
    sentences = []
    relayed = _above_zero(rows, "relayed_pct", unit="%")
    if relayed:
        sentences.append(f"Bits that came through a relay, and so also used the V2V band: {relayed}.")
    handovers = _above_zero(rows, "handovers_per_min")
    if handovers:
        sentences.append(f"Handovers between stations, for each vehicle and minute: {handovers}.")
    return " ".join(sentences)


def _above_zero(rows: list[Mapping[str, Any]], metric: str, unit: str = "") -> str:
    found = [row for row in rows if row[metric] is not None and row[metric] > 0]
    return ", ".join(f"{row['scheduler']} {METRICS[metric].show(row[metric])}{unit}" for row in found)
