"""From the key `radio.v2i.measurements` to a channel's corrections, and to what a run says of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.scenario.layers import locate
from cosim.scenario.schema import Scenario
from cosim.simulation.channels import all_stations_of, radio_of
from cosim.traffic.measurements.matching import Matched, match, places_on_map
from cosim.traffic.measurements.reading import Measurements, read_measurements
from cosim.traffic.sites.metres import on_map
from cosim.traffic.sites.opening import MAX_ROWS_IN_REACH, REACH_M
from cosim.traffic.sites.placing import place_sites
from cosim.traffic.sites.reading import SiteTable, read_sites
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats
from scheduler.radio.channel import Channel
from scheduler.radio.measured.corrections import Corrections
from scheduler.radio.measured.fit import fit
from scheduler.radio.measured.held_out import SQUARE_M, error_of, on_held_out_squares
from scheduler.radio.measured.points import Points, Predicted
from scheduler.radio.paths import Surroundings
from scheduler.radio.stations import Stations

# To find the sites within reach of the points, one point in each square of this side is enough.
_COARSE_M = 500.0


@dataclass(frozen=True, eq=False)
class Campaign:
    """Measurements, matched to the network in which they were made.

    Attributes
    ----------
    channel : Channel
        That network's, with no corrections.
    files : list of Matched
    site_notes : tuple of str
        On how the table of sites was read.
    """

    channel: Channel
    files: list[Matched]
    site_notes: tuple[str, ...]

    @cached_property
    def points(self) -> Points:
        """The usable rows of all files."""
        return Points.join([file.points for file in self.files])

    @cached_property
    def corrections(self) -> Corrections:
        """Fitted to all points."""
        return fit(self.channel, self.points)

    @cached_property
    def held_out(self) -> Predicted:
        """Each point's values, from a fit that has not seen its square."""
        return on_held_out_squares(self.channel, self.points)

    def notes(self, stations: Stations | None = None) -> list[str]:
        """What was used and left out, and how good the fit is. A run gives its own `stations`."""
        corrections = self.corrections
        offsets = zip(corrections.offsets_db, corrections.carriers_ghz, strict=True)
        listed = ", ".join(f"{offset_db:+z.1f} dB at {carrier_ghz:g} GHz" for offset_db, carrier_ghz in offsets)
        notes = [
            f"The V2I radio was fitted to {len(self.points.station):,} measured points. {self._error_sentence()}",
            f"The measurements add to the law's signal: {listed}.",
            *(note for file in self.files for note in file.notes),
        ]
        if stations is not None and len(others_ghz := np.setdiff1d(stations.carrier_ghz, corrections.carriers_ghz)):
            notes.append(
                f"Nothing was measured at {', '.join(f'{ghz:g}' for ghz in others_ghz)} GHz. Signals there get the "
                f"mean of all points, {corrections.other_offset_db:+z.1f} dB."
            )
        if np.isnan(self.points.sinr_db).all():
            notes.append("No SINR was measured, so the interference is the model's own. Rates depend on that.")
        return notes

    def _error_sentence(self) -> str:
        rsrp = error_of(self.held_out.rsrp_dbm, self.points.rsrp_dbm)
        sinr = error_of(self.held_out.sinr_db, self.points.sinr_db)
        if not rsrp.rows:
            return f"They lie too close together to hold out squares of {SQUARE_M:g} m, so its error is not known."
        in_sinr = f", and {sinr.rms_db:.1f} dB in SINR" if sinr.rows else ""
        return f"On held-out squares of {SQUARE_M:g} m, its RMS error is {rsrp.rms_db:.1f} dB in RSRP{in_sinr}."


def campaign_of(job: Job, traffic: Traffic, surroundings: Surroundings) -> Campaign:
    """Read the scenario's measurements, and match them to their stations on the traffic's map."""
    sites, files = read_tables(job.scenario)
    return matched_campaign(job, traffic, surroundings, sites, files)


def read_tables(scenario: Scenario) -> tuple[SiteTable, list[Measurements]]:
    """The table of the stations that were measured, and the files of `radio.v2i.measurements`."""
    name, crs = scenario.measured_sites
    assert name, "a scenario with measurements and no sites is refused"
    paths = [locate(file, Path.cwd()) for file in scenario.radio.v2i.measurements or ()]
    return read_sites(locate(name, Path.cwd()), crs), read_measurements(list(dict.fromkeys(paths)), crs)


def matched_campaign(
    job: Job,
    traffic: Traffic,
    surroundings: Surroundings,
    sites: SiteTable,
    files: Sequence[Measurements],
    also_near: Sequence[Measurements] = (),
) -> Campaign:
    """Put the tables on the traffic's map, and match each row of the files to its station.

    The stations are those within reach of the rows, or of those in `also_near`, wherever the traffic itself drives.
    """
    places_m = [places_on_map(file, traffic) for file in files]
    coarse_m = _coarse(np.concatenate(places_m))
    _refuse_elsewhere(files[0].path, coarse_m, sites, traffic)
    coarse_m = np.concatenate([coarse_m, *(_coarse(places_on_map(file, traffic)) for file in also_near)])
    in_reach = place_sites(sites, replace(traffic, road_m=[]), REACH_M, coarse_m, most=MAX_ROWS_IN_REACH)
    stations = all_stations_of(job.scenario, replace(traffic, sites=in_reach), surroundings.buildings)
    matched = [match(file, xy_m, stations, sites) for file, xy_m in zip(files, places_m, strict=True)]
    return Campaign(Channel(radio_of(job), stations, surroundings), matched, in_reach.notes)


def _coarse(places_m: Floats) -> Floats:
    """The middles [square, xy] of the squares that have any of these places [row, xy]."""
    column, row = (places_m[np.isfinite(places_m).all(axis=1)] // _COARSE_M).T
    squares = np.unique(column + 1j * row)
    return np.asarray((np.column_stack([squares.real, squares.imag]) + 0.5) * _COARSE_M)


def _refuse_elsewhere(path: Path, places_m: Floats, sites: SiteTable, traffic: Traffic) -> None:
    sites_m = on_map(sites, traffic).xy_m
    distance_m, _ = KDTree(places_m).query(sites_m[np.isfinite(sites_m).all(axis=1)], distance_upper_bound=REACH_M)
    if not np.isfinite(distance_m).any():
        problem = f"no row is within {REACH_M / 1000:g} km of any station of {sites.path.name}"
        fix = "Are both tables in the same coordinates, with longitude and latitude the right way round?"
        raise InputError(f"{path}: {problem}. {fix}")
