"""Synthetic feeds in the shapes of price APIs and Home Assistant integrations."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.files import json_input
from controller.time import DAY_S
from tests.support.prices import (
    CENTS,
    EPOCH,
    FEEDS,
    LOCAL,
    NORDPOOL,
    PER_MWH,
    PORTAL,
    TWO_HOURS,
    UTC_TIMES,
    at,
    entsoe_document,
    entsoe_series,
    parse,
    records,
    refusal,
    slots,
)

PLAIN = records("start", None, "price")
OTHER = records("start", None, "price", values=(1, 2))
KWH, MWH = {"unit": "EUR/kWh"}, {"unit": "EUR/MWh"}
ELERING = {
    "success": True,
    "data": {
        "ee": records("timestamp", None, "price", EPOCH, (1, 2)),
        "fi": records("timestamp", None, "price", EPOCH, PER_MWH),
        "lv": [],
    },
}
ENERGY_CHARTS = {"unix_seconds": EPOCH, "price": [*PER_MWH, None], "unit": "EUR / MWh"}
ONE_SECOND_LATE = [text.replace(":00+", ":01+") for text in LOCAL]


def amber(start, end, price, spot, values, **more):
    found = records(start, None, price, ONE_SECOND_LATE, values, date="2026-01-13", **more)
    return [{**record, end: LOCAL[i + 1], spot: 1} for i, record in enumerate(found)]


# Each reads as TWO_HOURS with these settings.
WRAPPED = {
    "energy-charts": (ENERGY_CHARTS, {}),
    "energy-charts in words": (ENERGY_CHARTS | {"unit": "EUR/megawatt_hour"}, {}),
    "elering": (ELERING, {"area": "FI"}),
    "nord pool indices": ({"currency": "EUR", "multiIndexEntries": PORTAL}, {}),
    "nord pool action beside a unit in cents": (FEEDS["nord pool action"], {"unit": "ct/kWh"}),
    "a home by name": ({"prices": {"Cabin": OTHER, "Flat": PLAIN}}, KWH | {"area": "Flat"}),
    "an event around a sensor": (
        {
            "event": {
                "data": {"old_state": None, "new_state": {"attributes": KWH | {"rates": PLAIN}}}
            }
        },
        {},
    ),
    "encoded twice": ({"topic": "a", "payload": json.dumps(FEEDS["native"])}, {}),
    "a list of one sensor": ([{"entity_id": "sensor.a", "attributes": FEEDS["native"]}], {}),
    "unit outside the wrapper": ({"unit": "EUR/kWh", "result": {"list": PLAIN}}, {}),
    "zone in the wrapper": (
        {"timezone": "UTC", "data": records("time", None, "price", [t[:-1] for t in UTC_TIMES])},
        KWH,
    ),
    "days apart, tomorrow unpublished": (
        {"prices_yesterday": PLAIN[:1], "prices_today": [PLAIN[1], None], "prices_tomorrow": None},
        KWH,
    ),
    "a forecast beside the prices": ({"forecast": OTHER, "hourly": PLAIN}, KWH),
    "lists with and without tax": (
        {"all_in": OTHER, "all_in_with_vat": OTHER, "base": PLAIN, "base_with_vat": OTHER},
        KWH,
    ),
    "columns with and without tax": (records("DateTime", None, "PriceNoTax", PriceWithTax=1), KWH),
    "parts of the price": (
        records("from", "till", "marketPrice", marketPriceTax=1, sourcingMarkupPrice=1),
        KWH,
    ),
    "one price in two units": (
        {
            "data": records(
                "start_time", "end_time", "price_ct_per_kwh", values=CENTS, price_eur_per_mwh=1
            )
        },
        {},
    ),
    "a level beside the price": (records("startsAt", None, "pricePerKwh", price_class="LOW"), {}),
    "an unknown name for the time": ({"Prices": records("readingDate", None, "price")}, KWH),
    "only the ends": ({"data": records("period_end", None, "price", LOCAL[1:])}, KWH),
    "suppliers beside the market": ({"data": records("datum", None, "prijs", prijsZP=1)}, KWH),
    "objects under times": ({LOCAL[0]: {"price": 125}, LOCAL[1]: {"price": -4}}, MWH),
    "pairs": ({"series": [[EPOCH[0] * 1000, 125], [EPOCH[1] * 1000, -4]]}, MWH),
    "times as keys": ({"prices": dict(zip(LOCAL, PER_MWH, strict=False))}, MWH),
    "amounts with their units": (
        {
            "prices": records(
                "start_timestamp",
                "end_timestamp",
                "integrated",
                values=[[{"unit": "CHF_kWh", "value": value}] for value in (0.125, -0.004)],
            )
        },
        {"currency": "CHF"},
    ),
    "esios": (
        {
            "indicator": {
                "values": records(
                    "datetime_utc", None, "value", UTC_TIMES, PER_MWH, geo_name="Península"
                )
                + records("datetime_utc", None, "value", UTC_TIMES, geo_name="Ceuta")
            }
        },
        MWH | {"area": "Península"},
    ),
    "cents under a currency": (
        {"currency": "EUR", "prices": records("start", None, "price", values=CENTS)},
        {"unit": "ct/kWh"},
    ),
    "a nordpool sensor in cents with no flag": (
        {
            "unit": "kWh",
            "currency": "EUR",
            "raw_today": records("start", "end", "value", values=CENTS),
        },
        {"unit": "ct/kWh"},
    ),
    "a nordpool sensor that says it is not in cents": (
        FEEDS["nordpool sensor"],
        {"unit": "ct/kWh"},
    ),
    "octopus in home assistant": (
        {"rates": records("start", "end", "value_inc_vat")},
        {"currency": "GBP"},
    ),
    "amber in home assistant": (
        {"forecasts": amber("start_time", "end_time", "per_kwh", "spot_per_kwh", (0.125, -0.004))},
        {"currency": "AUD"},
    ),
    "amber": (
        amber("startTime", "endTime", "perKwh", "spotPerKwh", (1, 2), channelType="feedIn")
        + amber("startTime", "endTime", "perKwh", "spotPerKwh", CENTS, channelType="general"),
        {"currency": "AUD"},
    ),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_prices_are_found_inside_wrappers(name):
    feed, configured = WRAPPED[name]
    assert parse(feed, **configured) == TWO_HOURS


@pytest.fixture
def as_large(monkeypatch):
    monkeypatch.setattr(json_input, "WHOLE_VALUES", 0)


@pytest.mark.parametrize("name", WRAPPED)
def test_a_large_document_reads_like_a_small_one(name, as_large):
    feed, configured = WRAPPED[name]
    if name != "encoded twice":  # the texts of a large document are cut short
        assert parse(json.dumps(feed, indent=2), **configured) == TWO_HOURS


def test_a_list_of_many_pieces_keeps_every_slot_and_names_the_line_of_a_fault(as_large):
    entries = [{"start": EPOCH[0] + 900 * n, "price": n, "note": "é]," * 30} for n in range(4000)]
    text = json.dumps({"homes2": [{"unit": "EUR/kWh", "slots": entries}]}, indent=1)
    assert parse(text) == slots(LOCAL[0], 15, *range(4000))
    line = text[: text.index('"price": 3999')].count("\n") + 1
    assert f"line {line}, column" in refusal(text.replace('"price": 3999', "'price': 3999"))
    assert "cut short" in refusal(text[:-20])


@pytest.mark.parametrize(
    ("feed", "configured"),
    [
        ({"unix_seconds": EPOCH, "price": [None] * 3}, {}),
        ({"unix_seconds": [], "price": []}, {}),
        ({"success": True, "data": {"ee": [], "fi": []}}, {}),
        (ELERING, {"area": "LV"}),
        ({"raw_today": [], "forecast": PLAIN}, KWH),
        ({"raw_today": [None, None], "raw_tomorrow": None}, {}),
        ({"prices": records("start", "end", "price", values=("unavailable", None))}, {}),
        ({"prices": [{"start": None, "end": None, "price": None}]}, {}),
    ],
)
def test_what_is_not_published_yet_is_empty_and_no_error(feed, configured):
    assert parse(feed, **configured) == []


@pytest.mark.parametrize(
    ("feed", "cause"),
    [
        (ELERING, "several areas: 'EE', 'FI'"),
        ({"prices": {"Cabin": OTHER, "Flat": PLAIN}}, "several lists of prices"),
        ({"unix_seconds": EPOCH, "price": [1]}, "not equally long"),
        ({"data": None, "errors": [{"message": "invalid token"}]}, "'invalid token'"),
        (records("start", "end", "price", values=(2.4, 0.8)), "set unit under [prices]"),
    ],
)
def test_what_could_be_misread_is_refused(feed, cause):
    assert cause in refusal(feed)


def test_a_bare_list_in_utc_is_read_per_kwh_only_with_a_warning(caplog):
    in_utc = [text.replace("Z", "+00:00") for text in UTC_TIMES]
    assert parse(NORDPOOL) == TWO_HOURS
    assert not caplog.messages
    assert parse(records("start", "end", "price", in_utc)) == TWO_HOURS
    assert "name no unit" in caplog.text
    assert parse(records("start", "end", "price", in_utc, PER_MWH), **MWH) == TWO_HOURS


def test_pse_gives_the_end_of_each_quarter():
    feed = records("dtime", None, "rce_pln", ["2026-01-13 00:15", "2026-01-13 00:30"], PER_MWH)
    assert parse({"value": feed}, "PLN") == slots(LOCAL[0], 15, 0.125, -0.004)


def rate(since, until, pence, method="DIRECT_DEBIT"):
    return {
        "valid_from": since,
        "valid_to": until,
        "value_inc_vat": pence,
        "payment_method": method,
    }


@pytest.mark.parametrize("with_earlier_rate", [False, True])
def test_a_price_without_an_end_holds_from_years_ago_until_well_after_now(with_earlier_rate):
    rates = [
        rate("2023-04-01T00:00Z", None, 25),
        rate("2021-01-01T00:00Z", "2023-04-01T00:00Z", 20),
    ]
    read = parse(rates[: 1 + with_earlier_rate], "GBP", now=EPOCH[0])
    since = [slot for slot in read if slot[0] >= at("2023-04-01T00:00Z")]
    assert {price for _, _, price in since} == {0.25}
    assert sum(end - start for start, end, _ in read) == read[-1][1] - read[0][0]
    assert read[-1][1] > EPOCH[0] + 300 * DAY_S


def test_the_last_of_a_table_of_fixed_prices_may_have_no_end():
    text = "from,to,ct/kWh\n2025-01-01 00:00,2026-01-01 00:00,30\n2026-01-01 00:00,,28"
    assert parse(text, now=EPOCH[0])[-1][1] > EPOCH[0] + 300 * DAY_S


def test_of_two_payment_methods_direct_debit_is_taken_unless_another_is_set(caplog):
    rates = [rate(*LOCAL[:2], 26, "NON_DIRECT_DEBIT"), rate(*LOCAL[:2], 25)]
    assert parse(rates, "GBP") == slots(LOCAL[0], 60, 0.25)
    assert "'payment_method' has the values" in caplog.text
    assert parse(rates, "GBP", area="NON_DIRECT_DEBIT") == slots(LOCAL[0], 60, 0.26)


def test_one_point_that_spans_years_gives_a_slot_a_day():
    series = entsoe_series({1: 50}, resolution="PT15M")
    read = parse(entsoe_document(series).replace("2026-01-13T01", "2039-01-12T23"))
    assert (read[0], read[-1][1]) == ((EPOCH[0], EPOCH[0] + DAY_S, 0.05), at("2039-01-12T23:00Z"))
    assert len(read) == (read[-1][1] - EPOCH[0]) / DAY_S


KEYS = ["start", "end", "price", "data", "homes", "today", "unit", "DK1", "errors", "timezone"]
DOCUMENTS = st.recursive(
    st.sampled_from([None, True, 0.1, 1e300, EPOCH[0], *LOCAL, "EUR/kWh", "[", "\0", "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=15,
)


@settings(max_examples=150)
@given(DOCUMENTS, st.sampled_from([0, json_input.WHOLE_VALUES]))
def test_any_document_gives_prices_or_an_input_error(document, whole_values):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_input, "WHOLE_VALUES", whole_values)
        try:
            series = parse(json.dumps(document), **KWH)
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert all(start < end for start, end, _ in series)


def test_a_bare_list_may_spike_but_one_that_looks_per_mwh_needs_its_unit():
    def bare(*values):
        return records("start", "end", "price", values=values)

    assert [per_kwh for *_, per_kwh in parse(bare(0.3, 1.4))] == [0.3, 1.4]
    assert "may be per MWh" in refusal(bare(*PER_MWH))
