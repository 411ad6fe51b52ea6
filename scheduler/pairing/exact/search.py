"""The best schedule for any utility. The variables are the pairs, and with them their number k.

    maximize    the sum over all vehicles of the utility of their bits, where each pair has share(k) of the V2V band
    subject to  no vehicle is in two pairs, and every relay is willing

For each k this is a maximum-weight matching. `bounding.py` rules most k out without solving them.
"""

from bisect import bisect_left

import numpy as np

from scheduler.links import Links
from scheduler.pairing.counts import golden_section, visit_peak_first
from scheduler.pairing.exact import covers
from scheduler.pairing.exact.bounding import BoundedSearch
from scheduler.pairing.exact.gains import Gains, Utility
from scheduler.pairing.tie_breaking import best_pairing
from scheduler.pairing.tuning import EXACT
from scheduler.ties import SAME_PAIRING, SAME_TOTAL


def optimal_pairs(links: Links, rule: str, utility: Utility) -> list[tuple[int, int]]:
    """The disjoint pairs that maximize the sum of a utility of each vehicle's bits.

    This is the optimum that the paper finds by exhaustive search: "Mobile Service-Based Cooperative Scheduling for
    High-Mobility Vehicular Networks", arXiv 1511.07570.

    Parameters
    ----------
    links : Links
        The cell's rates.
    rule : str
        The relay rule by which a pair's bits are valued.
    utility : Utility
        What bits are worth.

    Returns
    -------
    list of (relay, aided)
    """
    if links.n_vehicles < 2 or utility.scale <= 0:
        return []
    search = BoundedSearch(Gains(links, rule, utility), tolerance=EXACT.tolerance * utility.scale)
    counts = _counts_worth_trying(links, stride=1)
    start = None
    if len(counts) > EXACT.worth_sampling:
        start = _start_from_a_sample(search, counts, links, rule, utility)
    visit_peak_first(counts, search.improves, start)
    search.close_gaps()
    search.prefer_fewer_pairs(margin=SAME_TOTAL * utility.scale)
    return _with_ties_settled(search, links, tolerance=SAME_PAIRING * utility.scale)


def _counts_worth_trying(links: Links, stride: int) -> list[int]:
    """The numbers of pairs, rising. Of those with one share, the largest allows all that the others do."""
    most_pairs = links.n_vehicles // stride // 2
    largest_with_share = {links.radio.v2v_share(k * stride): k for k in range(1, most_pairs + 1)}
    return [k for share, k in largest_with_share.items() if share > 0]


def _start_from_a_sample(search: BoundedSearch, counts: list[int], links: Links, rule: str, utility: Utility) -> int:
    """Search roughly in a sample of the vehicles, give the full search its prices, and return an index of `counts`."""
    stride = EXACT.sample_stride
    tolerance = EXACT.sample_tolerance * utility.scale / stride
    sample = BoundedSearch(Gains(links, rule, utility, stride), tolerance)
    sample_counts = _counts_worth_trying(links, stride)
    peak = golden_section(sample_counts, sample.improves, resolution=EXACT.sample_resolution)
    sample_k = sample_counts[peak]

    start = min(bisect_left(counts, sample_k * stride), len(counts) - 1)
    if sample_k in sample.prices:
        # Each vehicle is worth its best offer from those in the sample.
        k = counts[start]
        search.gains.select(k)
        offers = search.gains.upper[:, ::stride] - covers.lifted(sample.prices[sample_k], sample_k)
        search.prices[k] = offers.max(axis=1)
    return start


def _with_ties_settled(search: BoundedSearch, links: Links, tolerance: float) -> list[tuple[int, int]]:
    """The best (relay, aided) pairs, chosen anew so that the order of the search decides no tie."""
    k = len(search.best.first)
    if k == 0:
        return []
    gains = search.gains
    gains.select(k)
    found_relays, found_aided = gains.relays_and_aided(search.best.first, search.best.second)
    rounding = 2 * search.tolerance  # More than single precision can move a bound.
    could_tie = search.pairs_that_could_reach(search.best.gain - tolerance - rounding, k)  # [aided, relay]
    could_tie[found_aided, found_relays] = True

    # A vehicle that was left out could replace an aided one with the same direct bits, or else a relay.
    level = links.direct_level[gains.members]
    may_be_aided = np.isin(level, level[found_aided])
    may_be_aided[found_relays] = False
    could_tie &= may_be_aided[:, None] & ~may_be_aided
    aided = np.flatnonzero(could_tie.any(axis=1))
    relays = np.flatnonzero(could_tie.any(axis=0))

    row, column = np.nonzero(could_tie[np.ix_(aided, relays)])
    pair_gains = gains.exact(relays[column], aided[row])
    better_relay, _ = gains.relays_and_aided(relays[column], aided[row])
    is_useful = (better_relay == relays[column]) & (pair_gains > 0)
    worth = np.full((len(aided), len(relays)), -np.inf)
    worth[row[is_useful], column[is_useful]] = pair_gains[is_useful]
    # The pairs that were found are always allowed, so that there is an answer.
    found_rows = np.searchsorted(aided, found_aided)
    found_columns = np.searchsorted(relays, found_relays)
    worth[found_rows, found_columns] = gains.exact(found_relays, found_aided)
    return best_pairing(
        links,
        aided=gains.members[aided],
        relays=gains.members[relays],
        worth=worth,
        v2v_bits=gains.v2v_bits[np.ix_(aided, relays)],
        n_pairs=k,
        tolerance=tolerance,
    )
