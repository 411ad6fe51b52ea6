"""The steps of an import. All is made in a scratch folder first, so that bad input leaves nothing behind."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from cosim.errors import InputError
from cosim.importing import amount, convert, files, fitting, words
from cosim.importing.counts import Count, place_counts, read_count_table
from cosim.importing.driving_side import DrivingSide, driving_side
from cosim.importing.imported import ImportedMap
from cosim.importing.lines import read_line
from cosim.importing.matching import Match, match_line
from cosim.importing.osm import no_road_error, read_osm
from cosim.importing.radio import choose_preset
from cosim.importing.request import Request
from cosim.importing.sites import check_sites, copy_sites
from cosim.importing.streets import Streets
from cosim.importing.trips import random_routes, trip_ends
from cosim.processes.parallel import Progress
from cosim.processes.signals import raise_if_stopped, uninterrupted
from cosim.results.folder_writer import Folder
from cosim.results.provenance import file_hash, versions
from cosim.spreadsheets import escape
from cosim.traffic.sites.reading import read_sites
from scheduler import keyed

MANIFEST = "import.json"
FIT_FILE = "count_fit.csv"

_ALWAYS_WRITTEN = (convert.NET_FILE, files.TRAFFIC_FILE, files.CONFIG_FILE, files.SCENARIO_FILE)
# Reading the map, its roads, its buildings and the routes. Counts add one more.
_N_STEPS = 4


@dataclass
class _Work:
    """An import that is under way."""

    request: Request
    scratch: Path
    progress: Progress
    steps_done: int = 0
    made: list[str] = field(default_factory=lambda: list(_ALWAYS_WRITTEN))
    """The files in the scratch folder that are to be kept."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def start(self, doing: str) -> None:
        raise_if_stopped()
        n_steps = _N_STEPS + 1 if self.request.counts else _N_STEPS
        self.progress(self.steps_done, n_steps, doing)
        self.steps_done += 1


def import_into(out: Path, request: Request, progress: Progress) -> ImportedMap:
    """Import a map into a folder that has been claimed. Nothing there is touched until all has been made."""
    folder = Folder(out, MANIFEST, _ALWAYS_WRITTEN, request.inputs, with_report=False)
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        work = _Work(request, Path(scratch), progress)
        imported = _make(work, out)
        _keep(work, folder)
    return imported


def _make(work: _Work, out: Path) -> ImportedMap:
    request = work.request
    work.start("Reading the map")
    # The small files are read first, so that a fault in one is reported at once.
    count_table = read_count_table(request.counts) if request.counts else None
    courses = {name: read_line(path) for name, path in request.lines.items()}
    site_table = read_sites(request.sites, request.sites_crs) if request.sites else None

    streets, side = _make_streets(work)
    counts = place_counts(count_table, streets) if count_table else []
    lines = {name: match_line(request.lines[name], lonlat, streets) for name, lonlat in courses.items()}
    sites_file = None
    if site_table:
        check_sites(site_table, streets)
        sites_file, copies = copy_sites(site_table.path, out, work.scratch)
        work.made += copies

    work.start("Converting the buildings")
    n_buildings = convert.make_buildings(request.map, work.scratch)
    if n_buildings:
        work.made.append(convert.BUILDINGS_FILE)
    work.notes.append(words.map_note(streets, n_buildings, side))
    preset = choose_preset(streets)
    work.notes.append(words.radio_note(preset))

    work.start("Finding routes")
    flows = _choose_flows(work, streets, counts, lines)
    times = amount.choose_times(streets, flows, [match.route for match in lines.values()])
    files.write_traffic(streets, flows, lines, request.line_every_s, times, work.scratch)
    files.write_config(times, request.seed, has_buildings=n_buildings > 0, folder=work.scratch)
    files.write_scenario(request, times, preset, sites_file, work.scratch)
    vehicles_per_hour = round(sum(flows.values()), 3)
    work.notes.append(words.traffic_note(vehicles_per_hour, has_counts=bool(counts), times=times))
    for name, match in lines.items():
        work.notes.append(words.line_note(name, match, request.line_every_s))
        work.warnings += words.line_warnings(name, match)

    fit = _check_fit(work, streets, counts, times) if counts else None
    return ImportedMap(
        folder=out,
        vehicles_per_hour=vehicles_per_hour,
        counts=fit,
        has_sites=site_table is not None,
        notes=work.notes,
        warnings=work.warnings,
    )


def _make_streets(work: _Work) -> tuple[Streets, DrivingSide]:
    request = work.request
    osm = read_osm(request.map)
    side = DrivingSide(request.driving_side, "as was asked") if request.driving_side else driving_side(osm)
    work.start("Converting the roads")
    convert.copy_map(request.map, work.scratch)
    convert.make_network(request.map, osm, keeps_left=side.side == "left", folder=work.scratch)
    try:
        streets = Streets(work.scratch / convert.NET_FILE)
    except InputError as error:  # All its roads are closed to cars.
        raise no_road_error(request.map) from error
    return streets, side


def _choose_flows(work: _Work, streets: Streets, counts: list[Count], lines: dict[str, Match]) -> amount.Flows:
    """The traffic that follows no line."""
    request = work.request
    if request.vehicles_per_hour == 0:
        return {}
    generator = keyed.generator(request.seed, "import")
    ends = trip_ends(streets)
    routes = random_routes(streets, ends, generator)
    if not routes:
        raise InputError(f"{request.map}: its roads do not join, so no trip can be driven. Export a larger area.")

    if counts:
        line_routes = [match.route for match in lines.values()]
        line_flows = amount.spread_over(line_routes, len(lines) * amount.HOUR_S / request.line_every_s)
        return fitting.fit_flows(
            streets,
            counts,
            usual_routes=routes,
            more_routes=fitting.routes_at_counts(streets, counts, ends, generator),
            line_flow=amount.street_flows(streets, line_flows),
            seed=request.seed,
            folder=work.scratch,
        )
    default_per_hour = amount.default_vehicles_per_hour(streets, routes)
    vehicles_per_hour = request.vehicles_per_hour or default_per_hour
    work.warnings += words.jam_warnings(vehicles_per_hour, default_per_hour)
    return amount.spread_over(routes, vehicles_per_hour)


def _check_fit(work: _Work, streets: Streets, counts: list[Count], times: amount.Times) -> pd.DataFrame:
    work.start("Checking the counts in an hour of SUMO")
    fit = fitting.check_fit(streets, counts, times, work.scratch)
    for_spreadsheets = fit.assign(id=fit["id"].map(escape))
    for_spreadsheets.to_csv(work.scratch / FIT_FILE, index=False, lineterminator="\n", encoding="utf-8")
    work.made.append(FIT_FILE)
    work.notes.append(words.fit_note(fit))
    work.warnings += words.fit_warnings(fit)
    return fit


def _keep(work: _Work, folder: Folder) -> None:
    """Move the finished files into the user's folder. The manifest has no time or path, so equal imports are equal."""
    info = {
        "command": work.request.command,
        "inputs_sha256": {path.name: file_hash(path) for path in work.request.inputs},
        "notes": work.notes,
        "warnings": work.warnings,
        "versions": versions(),
    }
    folder.files.update(work.made)
    folder.ledger.refuse_clashes(folder.files, work.request.inputs)
    raise_if_stopped()
    with uninterrupted():
        folder.begin(info | {"status": "running"})
        try:
            for name in work.made:
                folder.write(name, (work.scratch / name).read_bytes())
        except OSError:  # The disk is full, and half an import is of no use.
            folder.ledger.clear()
            raise
        folder.finish(info | {"status": "complete"}, tables={})
