"""Every tuned number of `reactive`."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReactiveTuning:
    """The tuned numbers of `Reactive`. Most say how many bits a vehicle is taken to hold.

    They were chosen on `highway_corridor`, `highway_streaming` and `highway_3gpp`, with seeds 101 to 103.
    """

    slots_per_buffer: float = 2.0
    """The shortest buffer lasts for at least this many slots, so that a stream survives one that brings nothing."""
    buffer_scale: float = 4.0
    """In root seconds. A stream holds this times the root of its buffered seconds, as seconds of play. A larger value
    gives each slot to fewer vehicles."""
    buffer_cushion_s: float = 1.0
    """Added to each buffer under the root, so that an empty buffer on a weak link does not take the whole band."""
    urgent_slots: float = 1.5
    """A stream's bits are urgent until its buffer covers this many slots: the coming one, and a margin for errors."""
    urgent_factor: float = 2.0
    """Urgent bits are worth this many times more. With 4, weak links take so much time that more trips stall."""
    allowed_stall_share: float = 0.01
    """A trip has failed once it has stalled for more than this share of its time, as in `satisfied_pct`."""
    shortest_trip_s: float = 100.0
    """A trip is taken to last at least this long, so that one short stall at its start does not fail it."""
    failed_trip_factor: float = 2.0
    """The stream of a failed trip holds this many times more. With 3, more trips are satisfied under overload, but the
    time stalled grows by a fifth."""
    download_scale: float = 1e4
    """In root bits. A download holds this times the root of the bits that are left, so short ones go first."""
    late_download_factor: float = 1e4
    """A download past its deadline holds this many times more, so it gets only what the others cannot use."""
    carrier_margin: float = 0.05
    """A vehicle changes its carrier only for about this share more rate, so that it does not go back and forth."""
    time_to_trigger_s: float = 0.25
    """A vehicle is held on its carrier until another one has been better for this long."""
    least_stay_s: float = 2.0
    """It is also held for this long after a change of carrier."""
    escape_factor: float = 3.0
    """A vehicle that is held still changes its carrier for this many times the rate, as when its link fails. These
    three were chosen on drives through Dortmund's sites: longer times or a larger factor cost throughput."""
    uplink_pieces: int = 8
    """In the uplink, a link's bits against its share are taken as this many straight pieces."""
    typical_uplink_share: float = 0.05
    """In the uplink, a vehicle's stations are compared by their rates on this share of their bands."""
    power_cost_exponent: float = 0.4
    """In the uplink, a vehicle holds more by its power on a block to this power, since it disturbs other cells. A
    larger value raises the total, and starves the cells' edges."""
