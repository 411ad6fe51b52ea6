"""The note that keeps a comparison fair: a scheduler that relays has used more spectrum than one that does not."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cosim.scenario.schema import RadioSection


def spectrum_notes(
    rows: Iterable[Mapping[str, Any]], radio: RadioSection, station_blocks: Iterable[float] = ()
) -> list[str]:
    """A note if some of the schedulers relayed and others did not, and otherwise none.

    Parameters
    ----------
    rows
        Rows of summaries, of one run or of several. A scheduler has used the V2V band if any of its rows has a
        `relayed_pct` above zero.
    radio
        The scenario's section.
    station_blocks
        The width of each station's band, in blocks. By default all have the radio's.
    """
    has_relayed: dict[str, bool] = {}
    for row in rows:
        if row["relayed_pct"] is not None:
            has_relayed[row["scheduler"]] = has_relayed.get(row["scheduler"], False) or row["relayed_pct"] > 0
    relaying = [label for label in has_relayed if has_relayed[label]]
    direct = [label for label in has_relayed if not has_relayed[label]]
    if not (relaying and direct):
        return []

    widths = sorted(set(station_blocks)) or [radio.v2i.blocks]
    v2i_blocks = f"{widths[0]:g}" if len(widths) == 1 else f"{widths[0]:g} to {widths[-1]:g}"
    note = (
        f"Besides a station's {v2i_blocks} blocks, {_listed(relaying)} also used the V2V band of {radio.v2v.blocks} "
        f"blocks, which {_listed(direct)} did not."
    )
    if widths == [radio.v2i.blocks]:
        note += f" For equal spectrum, run the latter with radio.v2i.blocks = {radio.v2i.blocks + radio.v2v.blocks}."
    return [note]


def _listed(labels: Sequence[str]) -> str:
    if len(labels) == 1:
        return labels[0]
    return f"{', '.join(labels[:-1])} and {labels[-1]}"
