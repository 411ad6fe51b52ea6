"""What every source of traffic offers, and what it can be asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cosim.traffic.geo import Projection
from cosim.traffic.maps.net import RoadMap
from scheduler.arrays import Flags, Floats, Indices, Point
from scheduler.radio.blockage import CAR_SIZE_M, TRUCK_SIZE_M

if TYPE_CHECKING:
    from cosim.traffic.sites.placing import Sites

# SUMO's classes that are as high as a truck. All others are as high as a car.
SUMO_TRUCK_CLASSES = (
    *("truck", "trailer", "bus", "coach", "delivery", "emergency"),
    *("tram", "subway", "rail", "rail_urban", "rail_electric", "rail_fast"),
)
# A pattern for the names that traces give to such vehicles.
TRUCK_WORDS = (
    "(?i)truck|trailer|bus(?!iness|y)|coach|lorry|delivery|subway|(?<![a-z])(?:van|tram|train|rail)s?(?![a-z])"
)
# In a trace, a vehicle longer than this is a truck.
LONGEST_CAR_M = 7.5


def sizes_m(length_m: Floats, width_m: Floats, is_truck: Flags) -> Floats:
    """Vehicles' sizes, filled in with those of a usual car or truck.

    Parameters
    ----------
    length_m, width_m : array [vehicle]
        NaN or zero where it is not known.
    is_truck : array [vehicle]

    Returns
    -------
    array [vehicle, (length, width, height)]
    """
    size_m = np.where(is_truck[:, None], TRUCK_SIZE_M, CAR_SIZE_M)
    size_m[:, 0] = np.where(length_m > 0, length_m, size_m[:, 0])
    size_m[:, 1] = np.where(width_m > 0, width_m, size_m[:, 1])
    return size_m


def sumo_type(type_id: str) -> str:
    """The type as its file names it. SUMO calls it `bus@line_3` once a controller has changed that one vehicle."""
    return type_id.partition("@")[0]


# Times closer than this are the same time.
SAME_TIME_S = 1e-6
# The id of the one blank sample that stands for a step with nobody on the road.
NOBODY = ""


class Frames(NamedTuple):
    """Samples in order of time. A NaN position ends a track; a NaN speed or heading is not known."""

    times_s: Floats
    ids: NDArray[np.object_]
    xy_m: Floats
    speed_mps: Floats
    heading_deg: Floats
    """The direction of motion, clockwise from north."""
    step_s: Floats
    """The usual time between this vehicle's samples."""
    size_m: Floats
    """[sample, (length, width, height)]. Like speed and heading, it is needed only at snapshots."""
    types: NDArray[np.object_]
    """SUMO's type, or the value in a trace's type column. It is empty where it is not known or not needed."""

    def take(self, rows: slice | Indices) -> "Frames":
        """Some of the samples."""
        return Frames._make(column[rows] for column in self)

    def between(self, after_s: float, until_s: float) -> "Frames":
        """The samples after the first time, up to and including the second."""
        first, last = np.searchsorted(self.times_s, [after_s + SAME_TIME_S, until_s + SAME_TIME_S])
        return self.take(slice(first, last))

    def with_blanks(self, times_s: Sequence[float] | Floats, step_s: float) -> "Frames":
        """The same, with a blank sample at each of these rising times."""
        if not len(times_s):
            return self
        rows = np.searchsorted(self.times_s, times_s)
        return Frames(
            times_s=np.insert(self.times_s, rows, times_s),
            ids=np.insert(self.ids, rows, NOBODY),
            xy_m=np.insert(self.xy_m, rows, np.nan, axis=0),
            speed_mps=np.insert(self.speed_mps, rows, np.nan),
            heading_deg=np.insert(self.heading_deg, rows, np.nan),
            step_s=np.insert(self.step_s, rows, step_s),
            size_m=np.insert(self.size_m, rows, np.nan, axis=0),
            types=np.insert(self.types, rows, ""),
        )

    @classmethod
    def join(cls, parts: Sequence["Frames"]) -> "Frames":
        """The samples of all parts, one part after another. There may be no parts."""
        columns: Iterator[tuple[Any, ...]] = zip(_NO_FRAMES, *parts, strict=True)
        return cls._make(np.concatenate(column) for column in columns)


_NO_FRAMES = Frames(
    times_s=np.zeros(0),
    ids=np.zeros(0, dtype=object),
    xy_m=np.zeros((0, 2)),
    speed_mps=np.zeros(0),
    heading_deg=np.zeros(0),
    step_s=np.zeros(0),
    size_m=np.zeros((0, 3)),
    types=np.zeros(0, dtype=object),
)


EdgesByVehicle = dict[str, tuple[str, ...]]
"""Each vehicle's edges, from a few behind it to its route's end."""


class Batch(NamedTuple):
    """The next samples, and the time up to which there will be no others."""

    frames: Frames
    until_s: float
    routes: dict[float, EdgesByVehicle] | None = None
    """By the time at which they were read."""


class Clock(NamedTuple):
    """When snapshots are taken, and how long before each one a state is needed too."""

    start_s: float
    period_s: float
    n_periods: int | None
    """None for as many as the traffic has."""
    lags_s: tuple[float, ...] = (0.0,)
    wants_routes: bool = False

    def time_s(self, period: int) -> float:
        """The time of a period's snapshot. Periods count from 0."""
        return round(self.start_s + period * self.period_s, 6)


class Request(NamedTuple):
    """What a pass must deliver. A source may send more.

    That is: vehicles within `radius_m` of a station at a snapshot, with their states at each lag before it,
    and their positions at every step until the period ends. An infinite radius means everyone. With a radius of 0,
    everyone's states are wanted, but nobody's positions in between.
    """

    stations_m: tuple[Point, ...]
    radius_m: float
    clocks: tuple[Clock, ...]


class Positions(Protocol):
    """Where a trace's vehicles go."""

    @property
    def xy_m(self) -> Floats:
        """[position, xy]"""


@dataclass
class Traffic:
    """An open source. `batches` may be called once."""

    batches: Callable[[Request], Iterator[Batch]]
    step_s: float
    """The usual time between one vehicle's samples."""
    first_s: float
    """The time of the first step, which may be empty."""
    usable_s: float
    """The first time at which velocities are known."""
    last_s: float | None
    """None if it is not known beforehand."""
    stations_m: tuple[Point, ...]
    road_m: list[list[Point]] = field(default_factory=list)
    """Centre lines of the lanes, where the source knows them."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """As of the latest batch."""
    sumo_files: list[Path] = field(default_factory=list)
    """Files for the run folder's `sumo/`."""
    has_polygons: bool = False
    """Whether a live SUMO has loaded any, which may be buildings."""
    additional_files: list[Path] = field(default_factory=list)
    """Those that an attached SUMO has loaded, if they can be found."""
    net_file: Path | None = None
    """The SUMO network, if it is known."""
    frame: Projection | None = None
    """Set where the user's own coordinates are degrees."""
    longest_step_s: float = 0.0
    """If some vehicles are sampled more rarely than `step_s`."""
    from_sumo: bool = False
    """SUMO's vehicles may cross a whole junction in one step, if the network has no lanes inside junctions."""
    tracks_vanish: bool = True
    """Whether a vehicle is gone when its track ends. Otherwise it has only left the picture, and drives on."""
    is_live: bool = False
    """No sample is ever missing, so a period is whole as soon as its last step has been read."""
    after_step: Callable[[Any, float], None] | None = None
    """The caller's to set, in a scenario with a controller. It gets the `traci` module and the step's time."""
    trace_positions: Positions | None = None
    """Set for a trace."""
    sites: "Sites | None" = None
    """The rows of `cell.sites` that are within reach. `stations_m` is then empty."""
    is_loop: bool = False
    """Whether it is the built-in highway with its ends joined, on which each lap is a trip."""

    @cached_property
    def road_map(self) -> RoadMap | None:
        """The network of `net_file`, if there is one. It is parsed when it is first needed, and only once."""
        return RoadMap(self.net_file, self.frame) if self.net_file else None


def no_batches(request: Request) -> Iterator[Batch]:
    """For traffic whose periods are not cut from samples."""
    return iter(())
