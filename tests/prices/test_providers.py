import json
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from tests.support.prices import (
    EDS,
    FEEDS,
    HA_EDS,
    LOCAL,
    TIBBER_HOME,
    TWO_HOURS,
    entsoe_document,
    entsoe_series,
    parse,
    records,
    refusal,
    slots,
)

NAMING_NO_CURRENCY = ("cents", "output", "evcc", "portal list", "action", "date column")


def currency_of(name):
    return "GBP" if "octopus" in name else "EUR"


def text_of(name):
    feed = FEEDS[name]
    return feed if isinstance(feed, str) else json.dumps(feed)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FEEDS)
def test_each_format_is_recognised_and_read(name, encoding):
    assert parse(text_of(name).encode(encoding), currency_of(name), area="DK1") == TWO_HOURS


@pytest.mark.parametrize("name", [name for name in FEEDS if "date column" not in name])
def test_a_feed_with_its_own_zone_reads_the_same_anywhere(name):
    zone = ZoneInfo("America/New_York")
    assert parse(FEEDS[name], currency_of(name), zone, area="DK1") == TWO_HOURS


@pytest.mark.parametrize("name", [n for n in FEEDS if not any(w in n for w in NAMING_NO_CURRENCY)])
def test_euros_are_never_read_as_kronor(name):
    message = refusal(FEEDS[name], currency="SEK", area="DK1")
    assert currency_of(name) in message and "SEK" in message


def test_the_column_in_the_configured_currency_is_taken():
    assert parse(EDS, "DKK") == slots(LOCAL[0], 60, 0.009, 0.009)
    assert "'DKK', 'EUR'" in refusal(EDS, currency="NOK")


@pytest.mark.parametrize(
    "feed",
    [
        EDS + [{**record, "PriceArea": "DE", "SpotPriceEUR": 1} for record in EDS],
        {
            "DK1": records("start", "end", "price", values=(125, -4)),
            "GER": records("start", "end", "price"),
        },
        FEEDS["smard"].replace("Belgien", "Deutschland/Luxemburg"),
        entsoe_document(
            entsoe_series({1: 125, 2: -4}), entsoe_series({1: 1}, area="10Y1001A1001A82H")
        ),
    ],
)
def test_several_areas_are_listed_and_one_code_picks_from_any_provider(feed):
    assert "several areas: 'DE-LU', 'DK1'; set area under [prices]" in refusal(feed)
    assert "no prices for area 'NO1', only for 'DE-LU', 'DK1'" in refusal(feed, area="NO1")
    assert parse(feed, area="dk1") == TWO_HOURS
    assert parse(feed, area="DE-LU") != TWO_HOURS


@pytest.mark.parametrize("name", ["nordpool sensor", "entsoe csv, old layout", "nord pool portal"])
def test_a_feed_of_another_area_is_refused(name):
    assert "only for 'DK1'" in refusal(FEEDS[name], area="DK2")


def test_a_list_that_has_lost_its_unit_needs_a_configured_one():
    assert "set unit under [prices]" in refusal(HA_EDS)
    assert parse(HA_EDS, unit="EUR/kWh") == TWO_HOURS


def test_a_configured_unit_overrides_what_evcc_defines_but_not_what_a_feed_states():
    in_cents = records("start", "end", "value", values=(12.5, -0.4))
    assert parse(in_cents, "SEK", unit="öre/kWh") == TWO_HOURS
    assert parse(FEEDS["native"], unit="ct/kWh") == TWO_HOURS


def test_tibber_homes_with_different_prices_are_chosen_by_name():
    cabin = json.loads(json.dumps(TIBBER_HOME).replace("0.125", "0.5")) | {"appNickname": "Cabin"}
    feed = {"data": {"viewer": {"homes": [TIBBER_HOME, cabin]}}}
    assert "'1', 'Cabin'" in refusal(feed)
    assert parse(feed, area="Cabin")[0][2] == 0.5


def test_an_omitted_entsoe_position_repeats_the_price_only_on_curve_a03():
    def read(curve):
        return parse(
            entsoe_document(entsoe_series({1: 10, 3: 30}, resolution="PT30M", curve=curve))
        )

    assert read("A03") == slots(LOCAL[0], 30, 0.01, 0.01, 0.03, 0.03)
    assert read("A01") == slots(LOCAL[0], 30, 0.01, None, 0.03)


def test_the_first_entsoe_auction_wins_whatever_its_place_and_resolution():
    second = entsoe_series({1: 99}, resolution="PT15M", sequence=2)
    first = entsoe_series({1: 125, 2: -4})
    assert (
        parse(entsoe_document(second, first)) == parse(entsoe_document(first, second)) == TWO_HOURS
    )


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (entsoe_document(entsoe_series({3: 1})), "not one of its 2 slots"),
        (entsoe_document(entsoe_series({1: "NaN"})), "'NaN' is not a finite number"),
        (entsoe_document(entsoe_series({1: 1}, resolution="P1D")), "resolution 'P1D'"),
        (FEEDS["entsoe xml"][:-30], "cut short"),
        (FEEDS["entsoe xml"].replace("2026-01-13T01", "2099-01-13T01"), "limit of 500,000 rows"),
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "entities is refused"),
        (f'<a xmlns:b="{"c" * 600}"/>', "limit of 500 characters"),
        ("<a>" + "".join(f"<b{n}/>" for n in range(1001)), "limit of 1,000 different names"),
        ("<a>" * 1000, "limit of 20 levels"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason>"
            "</Acknowledgement_MarketDocument>",
            "No matching data",
        ),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_xml_is_refused_with_its_cause(document, cause):
    assert cause in refusal(document)


@settings(max_examples=200)
@given(st.sampled_from(list(FEEDS)), st.data())
def test_a_damaged_feed_gives_prices_or_an_input_error(name, data):
    text = text_of(name)
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(
        st.sampled_from(["", "9", "e999", "-", '"', "null", "[]", "{}", "\n", ";", "é"])
    )
    damaged = text[:start] + patch + text[start + data.draw(st.integers(0, 12)) :]
    try:
        series = parse(damaged, currency_of(name), area="DK1")
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert all(start < end for start, end, _ in series)
