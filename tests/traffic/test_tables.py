"""The reader of users' tables, on a table that is no trace."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cosim
from cosim.traffic.tables.columns import Role, TableSpec
from cosim.traffic.tables.coordinates import LENGTH_UNITS, X, Y
from cosim.traffic.tables.numbers import decimal_mark, parse_numbers
from cosim.traffic.tables.reader import read_table

MASTS = TableSpec(
    {"name": Role("name site", holds="text"), "x": X, "y": Y, "height": Role("height", units=LENGTH_UNITS)}
)
CLEAN = "site,lon,lat,height_ft\n007,4.4,51.2,30\nNA,-4.5,51.25,\n"


def read(text):
    Path("masts.csv").write_text(text, encoding="utf-8")
    return read_table(Path("masts.csv"), MASTS, limit_bytes=1 << 20)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        f"Masts of 2024\n\n{CLEAN}\n# the end\n",
        "Height\tLatitude\tLongitude\tName\n[ft]\tdeg\tdeg\t-\n30\t51.2\t4.4\t007\nn/a\t51.25\t-4.5\tNA\n",
        CLEAN.replace("NA,", "site,lon,lat,height_ft\nNA,"),
    ],
)
def test_every_form_gives_the_same_masts(text):
    table = read(text)
    assert table.rows["name"].tolist() == ["007", "NA"]
    assert_allclose(table.rows[["x", "y", "height"]], [[4.4, 51.2, 30], [-4.5, 51.25, np.nan]], rtol=1e-12)
    assert [table.named_unit(role) for role in ("x", "y", "height")] == ["deg", "deg", "ft"]


def test_a_callers_error_names_the_line():
    table = read("A title\n" + CLEAN.replace("007", '"two\nlines"'))
    assert str(table.error("it has no height.", table.rows.index[1])) == "masts.csv, line 5: it has no height."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("only words", "no table with the columns x, y"),
        (CLEAN.replace("lat", "phi"), "cannot tell the y column among: site, lon, phi"),
        (CLEAN.replace("30", "tall"), "line 2: height_ft is 'tall', which is no number"),
        (CLEAN + "c,1,2,3,4\n", "line 4: there are more fields"),
        ('x,y\n"1,400",30\n"1,500",30\n', "could be a decimal mark or mark thousands. Write the numbers as"),
        ("lon,ew,lat,ns\n4.4,W,51.2,N\n", "hemisphere stands apart"),
    ],
)
def test_a_refusal_names_its_cause_and_no_key(text, message):
    with pytest.raises(cosim.InputError, match=message) as refusal:
        read(text)
    assert "traffic." not in str(refusal.value)
    assert "None" not in str(refusal.value)


@pytest.mark.parametrize(("thousands", "decimal"), [("", "."), (",", "."), ("'", "."), (".", ","), (" ", ",")])
def test_numbers_come_back_from_any_notation(thousands, decimal):
    draw = np.random.default_rng(0)
    numbers = np.round(draw.normal(size=200) * 10.0 ** draw.integers(0, 9, 200), 2)
    fields = [f"{number:,.2f}".translate({ord(","): thousands, ord("."): decimal}) for number in numbers]
    found, is_broken = parse_numbers(pd.Series(fields), decimal_mark(fields))
    assert not is_broken.any()
    assert_allclose(found, numbers, rtol=1e-12)
