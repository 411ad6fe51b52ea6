"""The carrier of the sites that are added to a network. One with a carrier to itself does much better."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cosim.scenario.schema import RadioSection
from cosim.studies.place.signals import Signals
from cosim.traffic.sites.placing import Sites
from scheduler.radio.bands import PRESETS


def on_the_kept_carrier(candidates: Sites, kept: Sites, radio: RadioSection) -> Sites:
    """The candidates, with those that name no carrier on the commonest band of the kept stations.

    They stay on the radio's own carrier if the scenario has chosen one, or if that is the commonest.
    """
    if radio.v2i.carrier_ghz != PRESETS[radio.preset].v2i.carrier_ghz:
        return candidates
    # In these counts, 0 stands for a value that the table leaves to the radio.
    [(carrier_ghz, _)] = Counter(np.nan_to_num(kept.carrier_ghz).tolist()).most_common(1)
    if not carrier_ghz:
        return candidates
    widths_mhz = np.nan_to_num(kept.bandwidth_mhz[kept.carrier_ghz == carrier_ghz])
    [(width_mhz, _)] = Counter(widths_mhz.tolist()).most_common(1)

    names_none = np.isnan(candidates.carrier_ghz)
    if not names_none.any():
        return candidates
    takes_width = names_none & np.isnan(candidates.bandwidth_mhz)
    note = f"New sites that name no carrier are on {carrier_ghz:g} GHz, which is the commonest of the kept stations."
    return replace(
        candidates,
        carrier_ghz=np.where(names_none, carrier_ghz, candidates.carrier_ghz),
        bandwidth_mhz=np.where(takes_width, width_mhz or np.nan, candidates.bandwidth_mhz),
        notes=(*candidates.notes, note),
    )


def carrier_notes(signals: Signals, kept: int) -> list[str]:
    """A note if the user has put all new sites on carriers that none of the first `kept` sites uses."""
    kept_ghz = signals.carrier_ghz[signals.site < kept]
    new_ghz = np.unique(signals.carrier_ghz[signals.site >= kept])
    if not len(kept_ghz) or not len(new_ghz) or np.isin(new_ghz, kept_ghz).any():
        return []
    carriers = ", ".join(f"{one_ghz:g}" for one_ghz in new_ghz)
    return [f"New sites are on {carriers} GHz, which no kept station uses, so the two do not interfere."]
