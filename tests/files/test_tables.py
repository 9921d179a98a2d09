"""The one table reader, which prices and logs share."""

import math

import numpy as np
import pytest

from controller.errors import InputError
from controller.files.cells import Cells
from controller.files.csv_input import read_table
from controller.files.numbers import read_numbers
from controller.files.table import Column
from controller.files.time_ranges import When, read_spans, reject_missing
from hw.text import PIECE_LENGTH, decode
from tests.support.prices import ZONE, at

CLEAN = "start,km,note\n2026-01-13 07:30,1.5,Århus\n2026-01-14 07:30,2,b\n"
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: CLEAN.encode(name) for name in ("utf-32", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "title": 'My "trips", 2026\nStart:,2026-01-13\n\n' + CLEAN,
    "group names": "When,How far,\n" + CLEAN,
    "header case": CLEAN.replace("start,km", '"Start","KM"'),
    "units row": CLEAN.replace("note\n", "note\nlocal,km,\n"),
    "empty rows and comments": CLEAN.replace("hus\n", "hus\n\n  \n# holiday\n"),
    "joined files": CLEAN.replace("hus\n", "hus\n\ufeffstart,km,note\n"),
    "total and footnote": CLEAN + "Total,3.5,\nSource: my car\n",
    "code fence": f"```csv\n{CLEAN}```\n",
}


def table_of(data):
    data = data.encode() if isinstance(data, str) else data
    return read_table(data, lambda heading: heading.strip().lower() in ("start", "km"), "start")


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(form):
    assert {column.key: list(column.cells) for column in table_of(FORMS[form]).columns} == {
        "start": ["2026-01-13 07:30", "2026-01-14 07:30"],
        "km": ["1.5", "2"],
        "note": ["Århus", "b"],
    }


def test_a_stray_quote_does_not_swallow_the_rows_after_it():
    with pytest.raises(InputError, match="line 4: a quote is not closed"):
        table_of("title\n\n" + CLEAN.replace("Århus", '"Århus'))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_table_of_many_pieces_and_blocks_keeps_every_cell_in_place(encoding):
    notes = [f"€ {number}\n{'x' * (number % 150)}." for number in range(PIECE_LENGTH // 40)]
    rows = (f'{number},1,"{note}"' for number, note in enumerate(notes))
    text = "\n".join(["start,km,note", *rows])
    data = text.replace("\n", "\r\n").encode(encoding)
    assert decode(data) == text
    read = table_of(data).columns[2]
    assert list(read.cells) == notes
    assert (read.cells[3000], read.places[3000]) == (notes[3000], 6002)


def column(*cells, separator=","):
    return Column("x", Cells(cells), range(2, len(cells) + 2), separator=separator)


def numbers(*cells, separator=","):
    """Raises for a bad cell, as a table of bad rows does."""
    read = column(*cells, separator=separator)
    values = read_numbers(read, {"": 1, "km": 1}.get)
    read.problems.warnings(good_rows=0)
    return [None if math.isnan(value) else value for value in values]


@pytest.mark.parametrize(
    "cell",
    ["-1234.5", "-1234,5", "-1,234.5", "-1.234,5", "-1\u00a0234,5", "-1'234.50", "\u22121234.5",
     "(1234.5)", "1234.5-", "-1.2345E+3", "-1234.5 km", "-\uff11234.5"],
)  # fmt: skip
def test_number_spellings(cell):
    assert numbers(cell, "n/a") == [-1234.5, None]


@pytest.mark.parametrize(
    ("cells", "separator", "first"),
    [
        (["1,234", "0,5"], ",", 1.234),
        (["1,234", "2,345.6"], ";", 1234),
        (["1.234", "2.345,6"], ";", 1234),
        (["1,234", "2,345"], ";", 1.234),
        (["1.234", "2"], ",", 1.234),
        (["1.234", "2.5"], ";", 1.234),
    ],
)
def test_a_mark_before_three_digits_is_settled_by_its_column(cells, separator, first):
    assert numbers(*cells, separator=separator)[0] == first


@pytest.mark.parametrize(
    ("cells", "separator"),
    [(["1,234", "987"], ","), (["1.234", "987"], ";"), (["1.234", "9,5"], ";")],
)
def test_an_ambiguous_number_is_named_with_both_readings(cells, separator):
    with pytest.raises(InputError, match=r"line 2: '1.234' under 'x' may be 1234 or 1\.2340"):
        numbers(*cells, separator=separator)


@pytest.mark.parametrize(
    "cell", ["NaN", "inf", "1e999", "about 3", "1.2.3", "#DIV/0!", "1_0", "--1"]
)
def test_what_is_not_a_number_is_refused(cell):
    with pytest.raises(InputError, match=r"line 2: .* number"):
        numbers(cell)


def starts(*cells):
    when = When(column(*cells))
    found, _ = read_spans(when, ZONE, consecutive=False)
    reject_missing(when, ZONE, np.isnan(found))
    when.start.problems.warnings(good_rows=0)
    return found.tolist()


@pytest.mark.parametrize(
    "cell",
    ["2026-01-13T17:30:00.000+01:00", "2026-01-13 16:30Z", "2026-01-13 22:00 +0530",
     "2026-01-13 16:30 UTC", "2026-01-13 17:30 (CET)", "2026-01-13 18:30 EET", "2026/1/13 17:30",
     "2026-01-13 05:30 PM", "20260113T173000", "202601131730", "13.01.2026 17.30",
     "13.1.26, 17:30 Uhr", "13/01/2026 17:30", "1/13/2026 5:30 pm", "13-Jan-26 17:30",
     "13. Januar 2026 17:30", "January 13th, 2026 at 5:30 p.m.", "Tue, 13 Jan 2026 16:30:00 GMT",
     "2026年1月13日 17:30", "1768321800", "1768321800000", "1.7683218e12", "46035.72917",
     "13.01.2026.17:30", "2026-01-13 17:30:00 +0100 CET", "2026-01-13 16:30:00+00"],
)  # fmt: skip
def test_date_spellings(cell):
    assert starts(cell) == [at("2026-01-13T17:30+01:00")]


@pytest.mark.parametrize("cell", ["2026-01-12 24:00", "01/13/2026 12:00 AM", "2026-01-13"])
def test_midnight_spellings(cell):
    assert starts(cell) == [at("2026-01-13T00:00+01:00")]


@pytest.mark.parametrize(
    ("other", "date"),
    [
        ("25/02/2026", "02-01"),
        ("02/25/2026", "01-02"),
        ("02/02/2026", "02-01"),
        ("01/03/2026", "01-02"),
    ],
)
def test_day_and_month_are_told_apart_by_the_other_dates(other, date):
    assert starts("01/02/2026 12:00", f"{other} 12:00")[0] == at(f"2026-{date}T12:00+01:00")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("01/02/2026 12:00", "the day or the month may come first"),
        ("2026-02-30 12:00", "not a date"),
        ("2026-01-13 25:00", "not a date"),
        ("2026-01-13 12:00 CST", "unknown time zone"),
        ("2026-03-29 02:30", "does not exist"),
        ("1970-01-01 00:05", "outside the years"),
    ],
)
def test_a_bad_or_ambiguous_date_is_named(cell, cause):
    with pytest.raises(InputError, match=f"line 2: '{cell}' under 'x' .*{cause}"):
        starts(cell)
