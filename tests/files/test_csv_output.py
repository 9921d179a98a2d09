import csv
import io

import pytest

from controller.files.csv_output import write_csv


def written(*cells):
    stream = io.StringIO()
    write_csv(stream, ["heading"], [cells])
    return list(csv.reader(io.StringIO(stream.getvalue())))[1]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\uff1d1"])
def test_text_that_a_spreadsheet_would_run_stays_text(text):
    assert written(text) == ["'" + text]


def test_a_formula_cannot_start_after_another_locales_separator():
    assert written("a;=1", "a\t=1", "a\r=1") == ["a;'=1", "a\t'=1", "a\n'=1"]


def test_numbers_and_ordinary_text_are_untouched():
    cells = (-3.7, "-3.70", -2, None, 'a "b", c', "2026-01-13T00:00:00+01:00")
    assert written(*cells) == ["-3.7", "-3.70", "-2", "", *cells[4:]]
