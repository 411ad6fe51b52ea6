"""Every scenario key, with its range, default and meaning. docs/scenario-keys.md is made from this file."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, Strict, model_validator

from cosim.errors import suggest
from scheduler import Band, Radio
from scheduler.radio.bands import ALLOCATIONS, DEFAULT_PRESET, DIRECTIONS, PRESETS, Uplink
from scheduler.radio.buildings import BUILDING_LOSSES
from scheduler.radio.own_loss import OwnLoss
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES
from scheduler.radio.rates import RATES
from scheduler.radio.relay_rules import RELAY_RULES

MAX_MEMBERS = 2000  # In one cell, whose pair searches hold all members by all members.
MAX_VEHICLES = 50_000  # At once.
MAX_STATIONS = 500
MAX_CLASSES = 50
MAX_RADIUS_M = 100_000
MAX_SEED = 2**31 - 1  # SUMO's limit.
LANE_WIDTH_M = 4.0
CAR_LENGTH_M = 5.0
TRUCK_LENGTH_M = 12.0
MIN_GAP_M = 2.5  # Between vehicles that stand in a queue.

METRES_PER_UNIT = {"m": 1.0, "ft": 0.3048, "km": 1000.0, "cm": 0.01, "mm": 0.001}
SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
MPS_PER_UNIT = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "ft/s": 0.3048, "knots": 1852 / 3600}


class OneOf(AfterValidator):
    """Accepts only these names."""

    choices: tuple[str, ...]

    def __init__(self, *choices: str) -> None:
        def check(value: str | None) -> str | None:
            if value is not None and value not in choices:
                raise ValueError(f"is unknown. {suggest(value, choices)}")
            return value

        super().__init__(check)
        object.__setattr__(self, "choices", choices)


class Names:
    """Lists the built-in names of a key that may also name a user's own code. They are checked along with that."""

    def __init__(self, choices: Iterable[str]) -> None:
        self.choices = tuple(choices)


Coordinate = Annotated[float, Strict(), Field(ge=-1e8, le=1e8)]
Points = Annotated[tuple[Annotated[tuple[Coordinate, Coordinate], Strict(False)], ...], Strict(False)]
Longitude = Annotated[float, Strict(), Field(ge=-180, le=180)]
Latitude = Annotated[float, Strict(), Field(ge=-90, le=90)]
Places = Annotated[tuple[Annotated[tuple[Longitude, Latitude], Strict(False)], ...], Strict(False)]
Texts = Annotated[tuple[Annotated[str, Strict(), Field(min_length=1)], ...], Strict(False)]
ColumnKey = str | Annotated[int, Field(ge=1)]


STATION_KEYS = ("stations_m", "stations_lonlat", "sites")
"""The keys of `[cell]` that say where the stations are. A scenario uses one of them."""
FILE_KEYS = (
    ("traffic", "file"),
    ("traffic", "activity_file"),
    ("traffic", "net_file"),
    ("cell", "sites"),
    ("radio", "v2i", "measurements"),
    ("radio", "v2i", "measured_sites"),
    ("buildings", "file"),
)
"""The keys that name a file, or a list of files."""
MAX_MEASUREMENT_FILES = 1000
PICKING_KEYS = ("types", "ids", "share")
"""The keys of a class of demand that say which vehicles are in it. A class uses one of them."""
OTHER = "other"
"""What the results call the vehicles that are in no class."""
_INITIAL_S = 2.0


class Section(BaseModel):
    """A table of a scenario. It is frozen, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class _Moving(Section):
    kind: str
    track_end: Annotated[str | None, OneOf("vanish", "extrapolate")] = Field(
        None,
        description="A track that ends in mid-period carries nothing more, or goes straight on. By default it "
        "vanishes in SUMO, SUMO's outputs and ns-2, and goes on in any other recording.",
    )


class _Live(_Moving):
    connection: Annotated[str, OneOf("libsumo", "socket")] = Field(
        "libsumo", description="How SUMO is stepped. The results are identical; the socket is slower."
    )


class Highway(_Live):
    """A straight two-way road, built for SUMO from these keys."""

    kind: Literal["highway"] = "highway"
    density_veh_per_km: float = Field(100.0, ge=1, description="All lanes of both directions together.")
    speed_limit_mps: float = Field(35.0, ge=5, le=60, description="Trucks drive at up to 25 m/s.")
    lanes: int = Field(3, ge=1, le=12, description="For each direction, 4 m wide.")
    length_m: float = Field(3000.0, ge=200, le=200_000, description="Along x, centred on the origin.")
    truck_share: float = Field(0.1, ge=0, le=1, description="The fraction of vehicles that are trucks.")
    step_s: float = Field(0.1, ge=0.01, le=1, description="SUMO's step, in whole milliseconds.")

    @property
    def footprint_m(self) -> float:
        """The length of lane that the mean vehicle takes up in a standing queue."""
        return CAR_LENGTH_M + self.truck_share * (TRUCK_LENGTH_M - CAR_LENGTH_M) + MIN_GAP_M


class Sumo(_Live):
    """Any SUMO configuration, with its own step, begin, end and files."""

    kind: Literal["sumo"] = "sumo"
    file: str = Field(description="The `.sumocfg`. A path after `sumo:` or `cosim:` is in that one's installation.")
    scale: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="Multiplies the demand, as SUMO's `--scale`. By default the configuration's own.",
    )


class _Foreign(_Moving):
    net_file: str | None = Field(None, description="The SUMO network that it drives on, for the predictor `road`.")


class Attach(_Foreign):
    """A SUMO that you have started with `--remote-port` and `--num-clients`. cosim joins it as one more client."""

    kind: Literal["attach"] = "attach"
    port: int = Field(8813, ge=1, le=65535, description="On this machine.")
    order: int = Field(2, ge=0, lt=2**29, description="TraCI's order among the clients. Each needs its own.")


class Trace(_Foreign):
    """Recorded trajectories. Only `file` is needed, unless cosim asks for more."""

    kind: Literal["trace"] = "trace"
    file: str = Field(description="FCD, ns-2, Parquet or a text table; plain or gzipped.")
    format: Annotated[str | None, OneOf("fcd", "table", "ns2_samples", "ns2_waypoints")] = Field(
        None, description="Detected by default."
    )
    time_column: ColumnKey | None = Field(
        None, description="Tables: the column of times or frame numbers, by name or by number from 1."
    )
    id_column: ColumnKey | None = Field(
        None, description='Tables: the column of vehicle ids; `""` if the file is one vehicle.'
    )
    x_column: ColumnKey | None = Field(None, description="Tables: the column of x, or longitude.")
    y_column: ColumnKey | None = Field(None, description="Tables: the column of y, or latitude.")
    speed_column: ColumnKey | None = Field(None, description='Tables: the column of speeds; `""` for none.')
    heading_column: ColumnKey | None = Field(None, description='Tables: the column of headings; `""` for none.')
    position_unit: Annotated[str | None, OneOf(*METRES_PER_UNIT, "deg")] = Field(
        None, description="`deg` is longitude and latitude."
    )
    time_unit: Annotated[str | None, OneOf(*SECONDS_PER_UNIT)] = Field(None, description="Tables.")
    time_format: str | None = Field(
        None,
        min_length=1,
        description="Tables: how time stamps are written, for Python's `strptime`, such as `%Y.%m.%d_%H.%M.%S`.",
    )
    speed_unit: Annotated[str | None, OneOf(*MPS_PER_UNIT)] = Field(None, description="Tables.")
    frame_rate_hz: float | None = Field(None, ge=0.01, le=1000, description="Tables whose times count frames.")
    decimal: Annotated[str | None, OneOf(".", ",")] = Field(None, description="Tables: the decimal mark.")
    activity_file: str | None = Field(
        None, description="ns-2: SUMO's file of names and lifetimes. By default, the one beside `file`."
    )


class Drops(_Moving):
    """The paper's random placements: each period is a new, independent one."""

    kind: Literal["drops"] = "drops"
    vehicles: int = Field(100, ge=1, le=MAX_MEMBERS, description="In each drop.")
    speed_mps: float | None = Field(
        None, ge=0, le=100, description="Everyone's speed. By default each is uniform from 0 to 35."
    )


TRAFFIC_KINDS: dict[str, type[Section]] = {
    "highway": Highway,
    "sumo": Sumo,
    "attach": Attach,
    "trace": Trace,
    "drops": Drops,
}


class Cell(Section):
    """The stations. Several are cells that run at once, and a vehicle belongs to the one with the strongest signal."""

    stations_m: Points | None = Field(
        None,
        min_length=1,
        max_length=MAX_STATIONS,
        description="`[[x, y], ...]`. On the highway, by default mid-way and 15 m from the roadside.",
    )
    stations_lonlat: Places | None = Field(
        None, min_length=1, max_length=MAX_STATIONS, description="The same as `[[longitude, latitude], ...]`."
    )
    sites: str | None = Field(
        None, description="Or a table or GIS file of stations, with their heights, sectors and carriers."
    )
    sites_crs: str | None = Field(
        None, description="The coordinate system of `sites` and of a placement's candidates, such as `EPSG:27700`."
    )
    sectors: int = Field(
        1, ge=1, le=6, description="How many sectors each station with no azimuth becomes. 3 face 30, 150 and 270°."
    )
    load: float = Field(0.0, ge=0, lt=1, description="The share of each station's time that other users take.")
    radius_m: float = Field(
        ge=1,
        allow_inf_nan=True,
        description="Vehicles this near at a snapshot are members. `inf` sets no limit. It is the default with `sites`,"
        " and in an uplink with several stations.",
    )
    height_m: float = Field(ge=0, le=10_000, description="Of the stations, above the vehicles' antennas.")
    shared_band: bool = Field(True, description="If false, each cell has both bands to itself.")
    interferers_m: Points | None = Field(
        None,
        max_length=MAX_STATIONS,
        description="More stations, which only interfere. Under a 3GPP preset a lone station has six by default.",
    )

    @property
    def has_stations(self) -> bool:
        """Whether any station is given."""
        return any(getattr(self, key) for key in STATION_KEYS)

    @property
    def is_one_station(self) -> bool:
        """Whether the keys give just one station that serves, with no sectors."""
        return len(self.stations_m or self.stations_lonlat or ()) == 1 and self.sectors == 1

    @property
    def metres_look_like_degrees(self) -> bool:
        """Whether `stations_m` holds a point that could be on the globe, with more decimals than metres need."""
        return any(abs(x) <= 180 and abs(y) <= 90 and round(x, 2) != x for x, y in self.stations_m or ())


class _Link(Section):
    blocks: int = Field(ge=1, le=100_000, description="Of 180 kHz each.")
    power_dbm: float = Field(ge=-100, le=120, description="Over the whole band.")
    excess_loss_db: float = Field(ge=-50, le=200, description="On top of the path loss.")
    noise_figure_db: float = Field(ge=0, le=100, description="Of the receiver.")
    rate: Annotated[str, OneOf(*RATES)] = Field(description="From SINR to bit/s/Hz.")
    shadowing_sigma_db: float = Field(ge=0, le=20, description="Correlated log-normal shadowing.")
    carrier_ghz: float | None = Field(
        None, ge=0.1, le=100, description="Unset, it is 2 for V2I and 5.9 for V2V. The paper's laws ignore it."
    )
    antenna_gain_db: float = Field(0.0, ge=-50, le=100, description="Of both ends together.")
    overhead: float = Field(ge=0, lt=1, description="The share of the rate that is lost to control signals.")
    fading_order: float = Field(
        ge=0, le=1000, description="Of the fast fading: 1 is Rayleigh, more is milder, and 0 turns it off."
    )
    building_loss: Annotated[str | None, OneOf(*BUILDING_LOSSES)] = Field(
        None,
        description="By default `nlos` for a law that has an NLOS form, else `walls`; for your own, `none`.",
    )

    def build(self, own_loss: OwnLoss | None = None) -> Band:
        """The band that these keys describe, with a user's own loss in place of the one that it names."""
        band = Band(**{key: value for key, value in self if key in Band.__dataclass_fields__})
        return replace(band, path_loss=own_loss) if own_loss else band


class V2ILink(_Link):
    """From the station to a vehicle. Defaults come from the preset."""

    path_loss: Annotated[str, Names(V2I_PATH_LOSSES)] = Field(
        description="The mean loss over distance, or the name of your own."
    )
    measurements: Annotated[tuple[str, ...], Strict(False)] | None = Field(
        None,
        max_length=MAX_MEASUREMENT_FILES,
        description="Tables of drive tests, or of a planning tool's points, to which the signal is fitted.",
    )
    measured_sites: str | None = Field(
        None, description="The table of stations as they were when measured, if `cell` has others by now."
    )
    measured_sites_crs: str | None = Field(None, description="The coordinate system of `measured_sites`.")


class V2VLink(_Link):
    """From a relay to its aided vehicle. Defaults come from the preset."""

    path_loss: Annotated[str, Names(V2V_PATH_LOSSES)] = Field(
        description="The mean loss over distance, or the name of your own."
    )
    vehicle_blockage: bool | Literal["chance"] = Field(
        description='Whether vehicles in the way weaken a link: `true` for the real ones, `"chance"` for a draw.'
    )


class UplinkSection(Section):
    """From a vehicle to the station, with `radio.direction = "up"`. All else is as in `[radio.v2i]`."""

    power_dbm: float = Field(Uplink.power_dbm, ge=-100, le=120, description="A vehicle's most, over all its blocks.")
    target_dbm: float = Field(Uplink.target_dbm, ge=-200, le=120, description="Power control: P0, for one block.")
    compensation: float = Field(
        Uplink.compensation, ge=0, le=1, description="Power control: the share of the loss that it makes up for."
    )
    noise_figure_db: float = Field(Uplink.noise_figure_db, ge=0, le=100, description="Of the station.")
    noise_rise_db: float = Field(
        Uplink.noise_rise_db, ge=0, le=100, description="Assumed, for users who are not simulated."
    )


class RadioSection(Section):
    """The radios, and the rules for sharing them."""

    preset: Annotated[str, OneOf(*PRESETS)] = Field(
        DEFAULT_PRESET,
        description="3GPP's highway, city or country; the paper's powers, `nominal`; or tuned to its gains, `fitted`.",
    )
    direction: Annotated[str, OneOf(*DIRECTIONS)] = Field(
        "down", description="Whether stations send to vehicles, or vehicles to stations."
    )
    allocation: Annotated[str, OneOf(*ALLOCATIONS)] = Field(
        "equal", description="Blocks are shared in time, or dealt out whole as in the paper."
    )
    relay: Annotated[str, OneOf(*RELAY_RULES)] = Field("buffered", description="What a relay delivers.")
    pair_setup_s: float = Field(0.0, ge=0, description="A new V2V link carries nothing for this long.")
    handover_s: float = Field(
        ge=0, le=60, description="A vehicle receives nothing for this long when another station starts to send to it."
    )
    report_delay_s: float = Field(0.0, ge=0, le=10, description="The age of what a scheduler that adjusts measures.")
    report_error_db: float = Field(0.0, ge=0, le=30, description="The standard deviation of those measurements.")
    tunnel_coverage: bool = Field(
        False, description="If true, stations reach a vehicle in a tunnel as if it were in the open above it."
    )
    v2i: V2ILink
    v2v: V2VLink
    uplink: UplinkSection = Field(default_factory=lambda: UplinkSection.model_validate({}))

    def build(self, v2i_loss: OwnLoss | None = None, v2v_loss: OwnLoss | None = None) -> Radio:
        """A band that names a user's own loss must be given that function."""
        return Radio(
            v2i=self.v2i.build(v2i_loss),
            v2v=self.v2v.build(v2v_loss),
            allocation=self.allocation,
            relay=self.relay,
            pair_setup_s=self.pair_setup_s,
            handover_s=self.handover_s,
            direction=self.direction,
            uplink=Uplink(**dict(self.uplink)),
        )


class BuildingsSection(Section):
    """The buildings that block links."""

    file: str | None = Field(
        None, description='SUMO polygons. By default those among SUMO\'s additional files; `""` for none.'
    )
    height_m: float = Field(15.0, gt=0, le=10_000, description="Assumed for a building that states none.")


class Gps(Section):
    """Errors in the fixes that predictions start from."""

    position_sigma_m: float = Field(0.0, ge=0, le=1000, description="For each axis.")
    speed_sigma_mps: float = Field(0.0, ge=0, le=100, description="Standard deviation of the speed error.")
    heading_sigma_deg: float = Field(0.0, ge=0, le=180, description="Standard deviation of the heading error.")
    correlation_s: float = Field(30.0, ge=0, description="The errors' correlation falls to 1/e in this time.")
    delay_s: float = Field(0.0, ge=0, le=60, description="The age of the newest fix at the snapshot.")


class Fleet(Section):
    """Which vehicles take part. Raising a share only adds vehicles."""

    equipped_share: float = Field(
        1.0, gt=0, le=1, description="The others have no radio and count in no result, but still block."
    )
    relay_share: float = Field(1.0, ge=0, le=1, description="Of the equipped vehicles, those willing to relay.")


class Wants(Section):
    """The keys that `[demand]` and each of its classes have."""

    rate_mbps: float = Field(0.0, ge=0, le=100_000, description="A stream that each vehicle plays from a buffer.")
    initial_s: float = Field(
        _INITIAL_S,
        ge=0,
        description="Seconds of play in the buffer at the stream's start, by default no more than `max_buffer_s`. "
        "The uplink ignores it, since a stream there starts with nothing waiting.",
    )
    max_buffer_s: float = Field(
        30.0, ge=0.01, le=100_000, description="Bits that arrive at a full buffer go to the download, or are wasted."
    )
    download_mb: float = Field(0.0, ge=0, le=1e9, description="Megabytes that each vehicle downloads, once.")
    deadline_s: float | None = Field(
        None, gt=0, le=1e9, description="For the download, from its start. By default the end of the trip."
    )
    endless: bool | None = Field(
        None,
        description="Whether a vehicle with no stream and no download wants all that it can get, as it does by "
        "default. If false, it wants nothing, and can still relay.",
    )
    priority: int = Field(0, ge=-1000, le=1000, description="`reactive` and `lookahead` serve a higher one first.")

    @model_validator(mode="before")
    @classmethod
    def _fit_first_buffer(cls, keys: Any) -> Any:
        max_buffer_s = keys.get("max_buffer_s") if isinstance(keys, dict) else None
        if isinstance(max_buffer_s, int | float) and 0 < max_buffer_s < _INITIAL_S:
            return {"initial_s": float(max_buffer_s)} | keys
        return keys

    @property
    def has_target(self) -> bool:
        """Whether there is a stream or a download, so that a trip can succeed or fail."""
        return bool(self.rate_mbps or self.download_mb)

    @property
    def is_endless(self) -> bool:
        """Whether a vehicle wants all that it can get."""
        return not self.has_target and self.endless is not False


class DemandClass(Wants):
    """Some of the vehicles, with a demand of their own. A class inherits nothing, and the first that fits wins."""

    types: Texts | None = Field(None, min_length=1, description="SUMO's types, or values of a trace's type column.")
    ids: Texts | None = Field(
        None, min_length=1, description="Or patterns of ids, where `*` is any text and `?` any one character."
    )
    share: float | None = Field(None, ge=0, le=1, description="Or this fraction of the vehicles, drawn by the seed.")


class DemandSection(Wants):
    """What each vehicle wants, unless it is in a class. With no stream and no download, it wants all it can get."""

    area: Annotated[str, OneOf("road", "cells")] = Field(
        "road", description="Whether demand lasts for a vehicle's whole trip, or counts only while it is a member."
    )
    classes: dict[str, DemandClass] = Field({}, max_length=MAX_CLASSES)

    @property
    def any_has_target(self) -> bool:
        """Whether this table or any class has a stream or a download."""
        return self.has_target or any(own.has_target for own in self.classes.values())

    @property
    def counts_outside(self) -> bool:
        """Whether any vehicles count in the results while they are in no cell."""
        return self.area == "road" and self.any_has_target


class Scenario(Section):
    """The top level of a scenario file."""

    description: str = Field("", description="Shown by `list`. A report describes its run from the other keys.")
    seed: int = Field(
        1, ge=0, le=MAX_SEED, description="Drives all that is random. For a `.sumocfg`, by default its own."
    )
    period_s: float = Field(8.0, ge=0.01, le=300, description="How long one schedule holds.")
    start_s: float | None = Field(
        None,
        ge=-1e10,
        le=1e10,
        description="Traffic time of the first snapshot. By default 200 on the highway, a `.sumocfg`'s "
        "begin, or a trace's first sample with a known velocity.",
    )
    duration_s: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="From `start_s`. By default 400 for the highway and drops, else until the traffic ends.",
    )
    schedulers: Annotated[tuple[str, ...], Strict(False)] = Field(
        ("noncoop", "irrs", "msrs", "delivery_aware", "proportional_fair"),
        min_length=1,
        description="Names from `python -m cosim list`. With several stations, `reactive` joins this default.",
    )
    predictor: str = Field("constant_velocity", description="A name from `python -m cosim list`.")
    controller: str | None = Field(None, description="The name of your own, which `--controller` must then supply.")
    traffic: Annotated[Highway | Sumo | Attach | Trace | Drops, Field(discriminator="kind")]
    cell: Cell
    radio: RadioSection
    buildings: BuildingsSection
    gps: Gps
    fleet: Fleet
    demand: DemandSection
    params: dict[str, dict[str, Any]] = Field(
        {}, description="`[params.NAME]` holds keyword arguments for the scheduler or controller of that name."
    )

    @property
    def measured_sites(self) -> tuple[str | None, str | None]:
        """The file of the stations that the measurements name, and its coordinate system."""
        v2i = self.radio.v2i
        if v2i.measured_sites:
            return v2i.measured_sites, v2i.measured_sites_crs
        return self.cell.sites, self.cell.sites_crs

    @property
    def n_periods(self) -> int | None:
        """The whole periods asked for, or None for as many as the traffic has."""
        return None if self.duration_s is None else math.floor(self.duration_s / self.period_s + 1e-9)
