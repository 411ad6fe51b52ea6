"""The two bands, their presets, and how their blocks are shared."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from scheduler.arrays import Floats
from scheduler.radio.buildings import BUILDING_LOSSES
from scheduler.radio.fading import under_fading
from scheduler.radio.own_loss import OwnLoss
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES, PathLoss, Values, law_of, log10
from scheduler.radio.rates import RATES, mean_efficiency
from scheduler.radio.relay_rules import RELAY_RULES

BLOCK_HZ = 180e3
THERMAL_NOISE_DBM_PER_HZ = -174
LEAST_FADING_ORDER = 0.5
"""Nakagami fading has no lower order."""
ALLOCATIONS = ("equal", "floor")
DIRECTIONS = ("down", "up")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise a ValueError that lists the choices, unless the value of that name is one of them."""
    if value not in choices:
        raise ValueError(f"{name} is {value!r}, but must be one of: {', '.join(choices)}")


@dataclass(frozen=True, kw_only=True)
class Band:
    """The radio of one kind of link: station to vehicle (V2I), or vehicle to vehicle (V2V).

    The fields are the keys of a scenario's `[radio.v2i]` and `[radio.v2v]`. docs/channels.md lists the models.

    Attributes
    ----------
    blocks : int
        The band's width, in blocks of 180 kHz.
    power_dbm : float
        The sender's power over the whole band.
    excess_loss_db : float
        On top of the path loss.
    noise_figure_db : float
        Of the receiver.
    path_loss : str or function
        A law's name, or your own function from antenna positions `from_m` and `to_m` [..., xyz] to dB [...].
    rate : str
        The name of the model that turns an SINR into bit/s/Hz.
    shadowing_sigma_db : float
        The standard deviation of the shadowing.
    carrier_ghz : float or None
        By default 2 for V2I and 5.9 for V2V. The paper's laws ignore it.
    antenna_gain_db : float
        Of both ends together.
    vehicle_blockage : bool or "chance"
        V2V only: whether vehicles in the way weaken a link. True is the real ones, and "chance" is 3GPP's draw.
    overhead : float
        The share of the rate that is lost to control and reference signals.
    building_loss : str or None
        What a building does to a link: "nlos", "walls" or "none". By default that depends on the path loss.
    fading_order : float
        Of the fast fading: 1 is Rayleigh fading, a higher order is milder, and 0 turns it off.
    """

    blocks: int
    power_dbm: float
    excess_loss_db: float = 0.0
    noise_figure_db: float = 9.0
    path_loss: str | OwnLoss = "paper"
    rate: str = "shannon"
    shadowing_sigma_db: float = 0.0
    carrier_ghz: float | None = None
    antenna_gain_db: float = 0.0
    vehicle_blockage: bool | Literal["chance"] = False
    overhead: float = 0.0
    building_loss: str | None = None
    fading_order: float = 0.0

    def lossless_snr_db(self, power_dbm: Values, blocks: Values) -> Values:
        """The signal to noise ratio before the channel's loss, for a sender with this power over that many blocks."""
        noise_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * log10(BLOCK_HZ * blocks) + self.noise_figure_db
        return power_dbm - self.excess_loss_db + self.antenna_gain_db - noise_dbm

    def bps(self, sinr_db: Floats) -> Floats:
        """The rate [...] in bit/s of a link that has the whole band, at an SINR [...] in dB."""
        return under_fading(self.rate, self.fading_order).efficiency(sinr_db) * self._useful_hz

    def step_bps(self, sinr_db: Floats) -> Floats:
        """The mean rate [..., step] from each sample of the SINR [..., time] to the next."""
        return mean_efficiency(under_fading(self.rate, self.fading_order), sinr_db) * self._useful_hz

    @property
    def _useful_hz(self) -> float:
        return self.blocks * BLOCK_HZ * (1 - self.overhead)


@dataclass(frozen=True, kw_only=True)
class Uplink:
    """What differs on the V2I band when vehicles send. The fields are the keys of a scenario's `[radio.uplink]`.

    Attributes
    ----------
    power_dbm : float
        A vehicle's most, over all its blocks.
    target_dbm, compensation : float
        Power control's P0 for one block, and its alpha: the share of the loss that a vehicle makes up for. The
        defaults are those of 3GPP TR 38.858.
    noise_figure_db : float
        Of the station.
    noise_rise_db : float
        Assumed. It stands for the interference of users who are not simulated.
    """

    power_dbm: float = 23.0
    target_dbm: float = -80.0
    compensation: float = 0.8
    noise_figure_db: float = 5.0
    noise_rise_db: float = 3.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not math.isfinite(value):
                raise ValueError(f"uplink.{name} is {value!r}, but must be finite")
        if not 0 <= self.compensation <= 1:
            raise ValueError(f"uplink.compensation is {self.compensation!r}, but must be from 0 to 1")

    @property
    def noise_dbm(self) -> float:
        """The noise in one block at a station, with the rise."""
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(BLOCK_HZ) + self.noise_figure_db + self.noise_rise_db


def building_loss_of(band: Band, laws: dict[str, PathLoss]) -> str:
    """What a building does to a band's links: the band's own choice, or else the default for its path loss.

    Raises
    ------
    ValueError
        If the choice is unknown, or is "nlos" for a path loss that has no NLOS law.
    """
    law = laws.get(band.path_loss) if isinstance(band.path_loss, str) else None
    has_nlos_law = law is not None and law.nlos_db is not None
    if band.building_loss:
        loss = band.building_loss
    elif law is None:  # A user's own loss may well know the buildings already.
        loss = "none"
    else:
        loss = "nlos" if has_nlos_law else "walls"
    require_choice("building_loss", loss, BUILDING_LOSSES)
    if loss == "nlos" and not has_nlos_law:
        suitable = ", ".join(name for name, one in laws.items() if one.nlos_db)
        raise ValueError(f'building_loss = "nlos" needs a path loss that has an NLOS law: {suitable}')
    return loss


class Preset(NamedTuple):
    """Both bands, and the kind of cell that goes with them."""

    about: str
    v2i: Band
    v2v: Band
    height_m: float = 0.0
    """Of its stations, above the vehicles' antennas."""
    radius_m: float = 500.0
    has_neighbours: bool = False
    """Whether a lone station is surrounded by six that interfere."""
    handover_s: float = 0.0


# Assumed. It loses about as much as a receiver with two antennas, on a band with eight independent parts.
_STANDARD_FADING_ORDER = 8.0
# Between the measured medians of 34 ms in LTE and 66 ms in 5G.
_STANDARD_HANDOVER_S = 0.05
# The set-up of 3GPP TR 37.885. docs/channels.md says where each value is from.
_STANDARD_V2I = Band(
    blocks=100,
    power_dbm=49.0,
    carrier_ghz=4.0,
    antenna_gain_db=11.0,
    path_loss="rma_los",
    shadowing_sigma_db=4.0,
    rate="lte_cqi",
    overhead=0.2,
    fading_order=_STANDARD_FADING_ORDER,
)
_STANDARD_V2V = Band(
    blocks=50,
    power_dbm=23.0,
    carrier_ghz=5.9,
    antenna_gain_db=6.0,
    path_loss="tr37885",
    shadowing_sigma_db=3.0,
    rate="lte_cqi",
    vehicle_blockage="chance",
    overhead=0.27,
    fading_order=_STANDARD_FADING_ORDER,
)
DEFAULT_PRESET = "tr37885"
PRESETS = {
    "tr37885": Preset(
        about="the highway of 3GPP TR 37.885, with nothing tuned",
        v2i=_STANDARD_V2I,
        v2v=_STANDARD_V2V,
        height_m=33.5,
        radius_m=866.0,
        has_neighbours=True,
        handover_s=_STANDARD_HANDOVER_S,
    ),
    "tr37885_urban": Preset(
        about="the city of 3GPP TR 37.885, with nothing tuned",
        v2i=replace(_STANDARD_V2I, path_loss="uma"),
        v2v=replace(_STANDARD_V2V, path_loss="tr37885_urban"),
        height_m=23.5,
        radius_m=250.0,
        has_neighbours=True,
        handover_s=_STANDARD_HANDOVER_S,
    ),
    "tr38901_rural": Preset(
        about="TR 37.885's radios under the rural law of 3GPP TR 38.901, with line of sight by chance",
        v2i=replace(_STANDARD_V2I, path_loss="rma"),
        v2v=_STANDARD_V2V,
        height_m=33.5,
        radius_m=866.0,
        has_neighbours=True,
        handover_s=_STANDARD_HANDOVER_S,
    ),
    "nominal": Preset(
        about="the MSRS paper's own powers",
        v2i=Band(blocks=200, power_dbm=52.0),
        v2v=Band(blocks=25, power_dbm=20.0),
    ),
    "fitted": Preset(
        about="tuned to give the MSRS paper's two headline gains",
        v2i=Band(blocks=200, power_dbm=52.0, excess_loss_db=27.0),
        v2v=Band(blocks=25, power_dbm=34.0),
    ),
}


def preset_like(band: Band) -> Preset:
    """The preset whose cell suits a V2I band's path loss. A law of 3GPP's needs a mast, and the others do not."""
    is_standard = law_of(band.path_loss, V2I_PATH_LOSSES).least_mast_m > 0
    same_law = (one for one in PRESETS.values() if band.path_loss in (one.v2i.path_loss, f"{one.v2i.path_loss}_los"))
    return next(same_law, PRESETS[DEFAULT_PRESET if is_standard else "nominal"])


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Both bands and the rules for using them. The fields are the keys of a scenario's `[radio]`.

    Attributes
    ----------
    v2i, v2v : Band
        By default those of the preset `tr37885`.
    allocation : str
        "equal" shares a band in time. "floor" deals out whole blocks, as the paper does.
    relay : str
        The relay rule: "buffered", "unbuffered" or "bound". docs/model.md defines them.
    pair_setup_s : float
        A new V2V link carries nothing for this long.
    handover_s : float
        A vehicle receives nothing for this long from a station other than the last one that sent to it.
    direction : str
        "down" if stations send to vehicles, or "up" if vehicles send to stations. docs/uplink.md has the model.
    uplink : Uplink
        The vehicles' power control and the stations' noise. The downlink ignores it.
    """

    v2i: Band = PRESETS[DEFAULT_PRESET].v2i
    v2v: Band = PRESETS[DEFAULT_PRESET].v2v
    allocation: str = "equal"
    relay: str = "buffered"
    pair_setup_s: float = 0.0
    handover_s: float = PRESETS[DEFAULT_PRESET].handover_s
    direction: str = "down"
    uplink: Uplink = Uplink()

    def __post_init__(self) -> None:
        require_choice("direction", self.direction, DIRECTIONS)
        require_choice("allocation", self.allocation, ALLOCATIONS)
        require_choice("relay", self.relay, RELAY_RULES)
        for name, band, laws in (("v2i", self.v2i, V2I_PATH_LOSSES), ("v2v", self.v2v, V2V_PATH_LOSSES)):
            require_choice(f"{name}.rate", band.rate, RATES)
            if not 0 <= band.overhead < 1:
                raise ValueError(f"{name}.overhead is {band.overhead!r}, but must be from 0 to below 1")
            if not (band.fading_order == 0 or LEAST_FADING_ORDER <= band.fading_order < math.inf):
                problem = f"{name}.fading_order is {band.fading_order!r}"
                raise ValueError(f"{problem}, but must be 0, or at least {LEAST_FADING_ORDER}")
            if not callable(band.path_loss):
                require_choice(f"{name}.path_loss", band.path_loss, laws)
            building_loss_of(band, laws)
        if self.v2v.vehicle_blockage not in (False, True, "chance"):
            raise ValueError(
                f"v2v.vehicle_blockage is {self.v2v.vehicle_blockage!r}, but must be True, False or 'chance'"
            )
        if not 0 <= self.handover_s < math.inf:
            raise ValueError(f"handover_s is {self.handover_s!r}, but must be finite, and not negative")
        if self.v2i.vehicle_blockage:
            raise ValueError("v2i.vehicle_blockage is set, but links from a mast are never blocked")

    @classmethod
    def preset(
        cls,
        name: str,
        *,
        allocation: str = "equal",
        relay: str = "buffered",
        pair_setup_s: float = 0.0,
        direction: str = "down",
    ) -> "Radio":
        """The radio of a named preset.

        Parameters
        ----------
        name : str
            One of the presets that `python -m cosim list` shows, such as "tr37885" or "fitted".
        allocation, relay, pair_setup_s, direction
            As the attributes.
        """
        require_choice("preset", name, PRESETS)
        preset = PRESETS[name]
        return cls(
            v2i=preset.v2i,
            v2v=preset.v2v,
            allocation=allocation,
            relay=relay,
            pair_setup_s=pair_setup_s,
            handover_s=preset.handover_s,
            direction=direction,
        )

    @property
    def is_uplink(self) -> bool:
        """Whether vehicles send, and stations receive."""
        return self.direction == "up"

    def v2i_share(self, n_vehicles: int) -> float:
        """The fraction of the V2I band that each member holds: paper, eq. (4)."""
        return self._share(self.v2i.blocks, n_vehicles)

    def v2v_share(self, n_pairs: int) -> float:
        """The fraction of the V2V band that each pair holds: paper, eq. (5)."""
        return self._share(self.v2v.blocks, n_pairs)

    def _share(self, blocks: int, holders: int) -> float:
        holders = max(holders, 1)
        if self.allocation == "floor":
            return blocks // holders / blocks
        return 1 / holders
