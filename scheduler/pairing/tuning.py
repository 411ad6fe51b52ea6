"""The pair searches' tuned numbers, each with its unit and its reason. The margins of ties are in scheduler/ties.py."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SortSelectTuning:
    """For `irrs`, `msrs`, `nearest` and `random`."""

    bound_rounding: float = 2e-6
    """Bounds are in single precision, which is twice as fast, and are raised by this fraction to stay bounds."""
    worth_pricing: int = 4000
    """With no more entries than this, an assignment is solved faster than it is priced."""


@dataclass(frozen=True)
class ExactTuning:
    """For the exact search. All but the first only affect its speed."""

    tolerance: float = 2e-7
    """The proof stops this close to the optimum, as a fraction of the utility's scale.

    A millionth is promised. The rest is left for single precision and for settling ties.
    """
    price_precision: float = 0.1
    """The errors of all vehicles' prices add up to at most this fraction of the tolerance."""
    spare_vehicles: int = 8
    """The first relaxation for k pairs takes in this many vehicles beyond the 2k likeliest."""
    pairs_per_spare_vehicle: int = 32
    """It takes in one more for every so many pairs, since more vehicles are then near the threshold."""
    extra_wanted: int = 4
    """After a relaxation that used stand-ins, this many more vehicles are taken in than it lacked."""
    partners: int = 7
    """Before a relaxation, each vehicle's pairs with this many likely partners are valued exactly."""
    leeway: float = 0.15
    """A pair that was valued at a count within this fraction is at first not valued again: its bound is near exact."""
    most_covers: int = 20
    """The most rounds of cheap price updates before a relaxation."""
    least_progress: float = 0.15
    """Those rounds go on while each shrinks the gap by this fraction, or rules out several counts."""
    worth_sampling: int = 100
    """With more counts than this, a rough search in a sample of the vehicles first shows where to start."""
    sample_stride: int = 3
    """The sample has one of every so many vehicles in the ranking."""
    sample_tolerance: float = 1e-4
    """As `tolerance`, for the sample."""
    sample_resolution: float = 0.1
    """The sample's best count is found to within this fraction."""


SORT_SELECT = SortSelectTuning()
EXACT = ExactTuning()
