"""Reading a table of sites from any kind of file. It serves both a run's stations and a placement's candidates."""

import difflib
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.spreadsheets import unescape
from cosim.textfiles import xml_root
from cosim.traffic.sites import positions
from cosim.traffic.sites.columns import QUANTITIES, Column, recognize
from cosim.traffic.sites.gis import gis_suffix, read_gis
from cosim.traffic.sites.pois import read_pois
from cosim.traffic.sites.sheet import Rows, Sheet, Texts
from cosim.traffic.sites.text import read_text_table
from cosim.traffic.sites.values import Fault, read_values, refuse_faults
from cosim.traffic.tables.columns import plain
from scheduler.arrays import Floats

RADIO_COLUMNS = ("height_m", "power_dbm", "azimuth_deg", "tilt_deg", "carrier_ghz", "bandwidth_mhz", "load")

_TILT_PARTS = ("mechanical_tilt_deg", "electrical_tilt_deg")
# Columns of these names may hold words of another meaning, such as an operator's name or "northbound".
_ALSO_FOR_WORDS = ("carrier", "power", "direction", "orientation", "heading")
# A note names no more unused columns than this.
_MOST_NAMED = 30
# How alike, from 0 to 1, a name must be to a known one for the note to offer that.
_ALIKE = 0.8


@dataclass(frozen=True, eq=False)
class SiteTable:
    """All rows of a file, in its order. `placing.place_sites` takes those that matter to some traffic."""

    rows: Rows
    ids: Texts
    """[row]. They may be repeated."""
    positions: positions.Positions
    radio: dict[str, Floats]
    """[row], for each of `RADIO_COLUMNS`. It is NaN where the file gives nothing."""
    faults: list[Fault]
    """Wrong values in `radio`. They are errors only in rows that matter, since any large register has some."""
    notes: tuple[str, ...]

    @property
    def path(self) -> Path:
        """The file."""
        return self.rows.path


def read_sites(path: Path, crs: str | None = None) -> SiteTable:
    """Read a text table, SUMO's points of interest, GeoJSON, KML, a GeoPackage or a Shapefile.

    Parameters
    ----------
    path : Path
        The format is told by the content, and the file may be gzipped.
    crs : str, optional
        The coordinate system of its x and y, such as "EPSG:27700". It goes before one that the file states.

    Raises
    ------
    InputError
        If the file cannot be read, has no sites, or has a row with no proper position.
    """
    sheet = _read_sheet(path)
    n_rows = len(sheet.rows.labels)
    if not n_rows:
        raise InputError(f"{path}: it has 0 sites.")
    columns = _columns_to_use(sheet)
    values = read_values(sheet, [column for role, column in columns.items() if role != "id"])
    in_positions = [fault for fault in values.faults if fault.column.role in positions.ROLES]
    refuse_faults(in_positions, sheet.rows, matters=np.ones(n_rows, dtype=bool))

    radio = {role: values.by_role.get(role, np.full(n_rows, np.nan)) for role in RADIO_COLUMNS}
    if tilt_parts := [values.by_role[role] for role in _TILT_PARTS if role in columns]:
        radio["tilt_deg"] = np.where(np.isnan(tilt_parts).all(axis=0), np.nan, np.nansum(tilt_parts, axis=0))
    return SiteTable(
        rows=sheet.rows,
        ids=_ids(sheet, columns.get("id")),
        positions=positions.read_positions(sheet, columns, values.by_role, crs),
        radio=radio,
        faults=values.faults,
        notes=(*sheet.notes, *values.notes, *_unused_note(sheet, columns)),
    )


def _read_sheet(path: Path) -> Sheet:
    if suffix := gis_suffix(path):
        return read_gis(path, suffix)
    root = xml_root(path)
    if root is None:
        return read_text_table(path)
    sheet = read_pois(path)
    if not len(sheet.rows.labels):
        raise InputError(f"{path}: it has 0 sites. This XML, with the root <{root}>, is no KML and has no <poi>.")
    return sheet


def _columns_to_use(sheet: Sheet) -> dict[str, Column]:
    """The likeliest column for each role. One that is empty throughout gives way to any other."""
    known = [column for column in recognize(sheet.names) if not _holds_words(sheet, column)]
    known.sort(key=lambda column: (not any(sheet.fields[column.place]), column.rank))
    columns: dict[str, Column] = {}
    for column in known:
        first = columns.setdefault(column.role, column)
        if first is not column and plain(first.name) == plain(column.name):
            raise InputError(f"{sheet.rows.path}: two columns are called {column.name!r}. Rename one.")

    unwanted: list[str] = []
    for pair in (("x", "y"), ("lon", "lat")):
        if sheet.xy is not None or not columns.keys() >= set(pair):
            unwanted += pair
    if "tilt_deg" in columns:
        unwanted += _TILT_PARTS
    return {role: column for role, column in columns.items() if role not in unwanted}


def _holds_words(sheet: Sheet, column: Column) -> bool:
    if plain(column.name) not in _ALSO_FOR_WORDS:
        return False
    fields = set(sheet.fields[column.place]) - {""}
    n_numbers = sum(bool(re.match(r"[-+.,]?\d", field)) for field in fields)
    return n_numbers < len(fields) / 2


def _ids(sheet: Sheet, column: Column | None) -> Texts:
    """Each row's id, or else its number among the rows, from 1."""
    fields = sheet.fields[column.place].tolist() if column else [""] * len(sheet.rows.labels)
    # pandas writes whole numbers so, once their column has had a gap.
    if all(re.fullmatch(r"\d+\.0", field) for field in fields if field):
        fields = [field.removesuffix(".0") for field in fields]
    return np.array([_on_one_line(unescape(field)) or str(row + 1) for row, field in enumerate(fields)], dtype=object)


def _on_one_line(text: str) -> str:
    """With one space for any white space or control characters, and accents written in one way."""
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", unicodedata.normalize("NFC", text)).strip()


def _unused_note(sheet: Sheet, columns: dict[str, Column]) -> list[str]:
    """Names the columns that were not used, so that a misspelt one is noticed."""
    used = {column.place for column in columns.values()}
    unused = [_on_one_line(name) for place, name in enumerate(sheet.names) if name and place not in used]
    if not unused:
        return []
    lacking = {QUANTITIES[role].names.split()[0]: role for role in RADIO_COLUMNS if role not in columns}
    named = []
    for name in unused[:_MOST_NAMED]:
        first_word = re.split(r"[\W_]", name.lower())[0]
        alike = difflib.get_close_matches(first_word, lacking, n=1, cutoff=_ALIKE)
        named.append(f"{name[:60]} (is it {lacking[alike[0]]}?)" if alike else name[:60])
    more = f", and {len(unused) - _MOST_NAMED} more" if len(unused) > _MOST_NAMED else ""
    return [f"These columns of {sheet.rows.path.name} were not used: {', '.join(named)}{more}."]
