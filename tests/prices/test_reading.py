import json
import re

import pytest

from controller.errors import InputError
from controller.prices.reading import LIMIT_BYTES
from controller.prices.units import check_unit
from tests.support.prices import LOCAL, TWO_HOURS, at, parse, records, refusal, slots


def table(*rows, header="start,price_eur_per_kwh"):
    return "\n".join([header, *rows])


def native(*entries, unit="EUR/kWh"):
    keys = ("start", "end", "price")
    return {"unit": unit, "slots": [dict(zip(keys, entry, strict=True)) for entry in entries]}


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_a_repeated_local_hour_is_told_apart_by_the_order_of_rows(order, minutes):
    times = [f"0{hour}:{minute:02}" for hour in (1, 2, 2, 3) for minute in range(0, 60, minutes)]
    rows = [f"2025-10-26 {time},{price}" for price, time in enumerate(times)]
    assert parse(table(*rows[::order])) == slots("2025-10-25T23:00Z", minutes, *range(len(rows)))


@pytest.mark.parametrize("first_end", ["03:00", "02:00"])
def test_the_first_of_two_hours_may_end_at_either_wall_time(first_end):
    day = "26.10.2025"
    rows = [f"{day} 02:00,{day} {first_end},1", f"{day} 02:00,{day} 03:00,2"]
    assert parse(table(*rows, header="from,to,EUR/kWh")) == slots("2025-10-26T00:00Z", 60, 1, 2)


def test_a_repeated_hour_in_shuffled_rows_is_named_as_ambiguous():
    rows = [f"2025-10-26 0{hour}:00,1" for hour in (5, 2, 7, 0, 6, 2, 8, 1, 4)]
    assert "line 3: '2025-10-26 02:00' under 'start' came twice" in refusal(table(*rows))


def test_the_skipped_hour_may_stand_empty_but_a_price_for_it_is_left_out(caplog):
    rows = ["2026-03-29 01:00,1", "2026-03-29 02:00,", "2026-03-29 03:00,2"]
    assert parse(table(*rows)) == slots("2026-03-29T00:00Z", 60, 1, 2)
    assert not caplog.messages
    assert parse(table(rows[0], rows[1] + "5", rows[2])) == slots("2026-03-29T00:00Z", 60, 1, 2)
    assert "line 3: '2026-03-29 02:00' under 'start' does not exist in Europe/Co" in caplog.text


def test_bad_rows_become_gaps_and_one_warning_names_them_all(caplog):
    cells = ["1", "oops", "3", "4", "1e30", "6", "#REF!", "8"]
    rows = [f"2026-01-13T0{hour}:00Z,{cell}" for hour, cell in enumerate(cells)]
    read = parse(table(*rows, "soon,9"))
    assert read == slots("2026-01-13T00:00Z", 60, 1, None, 3, 4, None, 6, None, 8)
    (warning,) = caplog.messages
    assert re.findall(r"(?:line|likewise) (\d+)", warning) == ["3", "8", "6", "10"]


def test_a_feed_whose_rows_are_mostly_bad_is_refused():
    rows = [f"2026-01-13T0{hour}:00Z,{cell}" for hour, cell in enumerate(["1", "x", "y"])]
    assert "2 of 3 rows are bad" in refusal(table(*rows))


def test_slots_without_ends_keep_their_gaps_and_follow_a_change_of_resolution():
    times = ["00:00", "01:00", "02:00", "04:00", "05:00", "05:15", "05:30", "06:00", "06:15"]
    assert parse(table(*(f"2026-01-13T{time}Z,1" for time in times))) == [
        *slots("2026-01-13T00:00Z", 60, 1, 1, 1, None, 1),
        *slots("2026-01-13T05:00Z", 15, 1, 1, 1, None, 1, 1),
    ]


def test_a_lone_slot_without_an_end_is_refused():
    assert "length of a slot is unknown" in refusal(table(f"{LOCAL[0]},1"))


def test_zero_and_negative_prices_are_ordinary_and_null_is_a_gap():
    rows = [f"2026-01-13T0{hour}:00Z,{price}" for hour, price in enumerate(["0", "", "-0.5"])]
    assert parse(table(*rows)) == slots("2026-01-13T00:00Z", 60, 0, None, -0.5)


@pytest.mark.parametrize("feed", [[], records("start", "end", "value", values=(None, None))])
def test_tomorrow_before_it_is_published_is_empty_and_no_error(feed):
    assert parse(feed) == []


def test_repeats_are_read_once_and_overlaps_that_disagree_are_refused():
    first, second = (LOCAL[0], LOCAL[1], 0.125), (LOCAL[1], LOCAL[2], -0.004)
    assert parse(native(second, first, second)) == TWO_HOURS
    message = refusal(native(first, ("2026-01-13T00:15+01:00", LOCAL[2], 0.2)))
    assert "entry 1 and entry 2 overlap at 2026-01-12T23:15:00+00:00" in message


@pytest.mark.parametrize(
    ("unit", "currency", "per_kwh"),
    [
        ("EUR/MWh", "EUR", 0.05),
        ("€ / M Wh", "EUR", 0.05),
        ("eur_per_kwh", "EUR", 50),
        ("EUR/Wh", "EUR", 50_000),
        ("Cent/kWh", "EUR", 0.5),
        ("p/kWh", "GBP", 0.5),
        ("GBp/kWh", "GBP", 0.5),
        ("øre/kWh", "NOK", 0.5),
        ("kr/kWh", "SEK", 50),
        ("THB/kWh", "THB", 50),
    ],
)
def test_units_are_converted_exactly(unit, currency, per_kwh):
    assert parse(native((*LOCAL[:2], 50), unit=unit), currency) == slots(LOCAL[0], 60, per_kwh)
    assert check_unit(unit) == unit


@pytest.mark.parametrize("unit", ["THB/kWh", "thb/kwh", "THB", "kr/kWh", "p/kWh", "$/MWh"])
def test_another_currency_is_refused(unit):
    assert "configured currency is EUR" in refusal(native((*LOCAL[:2], 50), unit=unit))


@pytest.mark.parametrize("unit", ["EUR", "kWh", "EUR/GJ", ""])
def test_a_configured_unit_must_be_complete(unit):
    with pytest.raises(InputError, match="is not a unit like"):
        check_unit(unit)


def test_a_bare_price_column_takes_its_unit_from_a_row_a_cell_or_the_configuration():
    rows = [f"{LOCAL[0]},125", f"{LOCAL[1]},-4"]
    assert "per kWh or per MWh" in refusal(table(*rows, header="start,price"))
    assert parse(table(*rows, header="start,price"), unit="EUR/MWh") == TWO_HOURS
    assert parse(table(",EUR/MWh", *rows, header="start,price")) == TWO_HOURS
    assert parse(table(*(row + " €/MWh" for row in rows), header="start,price")) == TWO_HOURS


def test_a_unit_that_is_stated_but_unknown_is_not_replaced_by_the_configured_one():
    assert "'EUR/GJ'" in refusal(native((*LOCAL[:2], 50), unit="EUR/GJ"), unit="EUR/kWh")


REFUSALS = {
    "'nan' under 'price' is not a finite number": native((*LOCAL[:2], float("nan"))),
    "'inf' under 'price'": json.dumps(native((*LOCAL[:2], 7))).replace("7", "1e999"),
    "'True' under 'price'": native((*LOCAL[:2], True)),
    "beyond the limit of 1,000,000": native((*LOCAL[:2], 1e30)),
    "not after its start": native((LOCAL[1], LOCAL[0], 1)),
    "between a minute and a year": native((LOCAL[0], "2099-01-01T00:00Z", 1)),
    "outside the years 1990 to 2099": native(("0001-01-01T00:00Z", LOCAL[0], 1)),
    "'soon' under 'end' is not a date": native((LOCAL[0], "soon", 1)),
    "entries are empty": [{}],
    "entry 1: '0.1' is not an object": [0.1, 0.2],
    "no list of prices among the keys ['hello']": {"hello": 1},
    "limit of 20 levels": "[" * 100_000,
    "20 levels": "[" * 22 + "]" * 22,
    "too many digits": "[" + "9" * 5000 + "]",
    "cut short": '{"unit": "EUR/MWh", "slots": [',
    "add | to_json": "[{'start': datetime.datetime(2026, 1, 13, 0, 0)}]",
    "it is empty": " \n",
    "the text starts with 'unavailable'": "unavailable",
    "binary data": b"\x89PNG\0\0\0\rIHDR",
    "save it as CSV": b"PK\x03\x04",
    "units disagree": table(f"{LOCAL[0]},1,EUR/kWh", header="start,price_eur_per_mwh,unit"),
    "several columns hold prices": table(f"{LOCAL[0]},1,2", header="start,spot price,total price"),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_bad_input_is_refused_with_its_cause(cause):
    assert cause in refusal(REFUSALS[cause])


@pytest.mark.parametrize(
    ("start", "repeated", "times", "limit"),
    [
        ("", " ", LIMIT_BYTES + 1, "32 MiB"),
        ("start,price\n", "1,1\n", 500_001, "500,000 rows"),
        ("start,price\n", ",", 30_000, "20,000 characters"),
        ("[", "0,", 3_000_001, "3,000,000 values"),
        ("start,price", ",a", 6000, "500,000 rows, 200 columns"),
        ("<a>", "<b/>", 1_000_001, "1,000,000 tags"),
    ],
)
def test_input_past_a_limit_is_refused_before_it_is_parsed(start, repeated, times, limit):
    assert f"limit of {limit}" in refusal(start + repeated * times)


def test_a_slot_may_be_as_long_as_a_fixed_price_lasts():
    month = ("2026-01-01T00:00Z", "2026-02-01T00:00Z")
    assert parse(native((*month, 0.3))) == [(at(month[0]), at(month[1]), 0.3)]
