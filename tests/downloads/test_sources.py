"""Each source's requests, replies and errors, through `check` and the client itself."""

import traceback
from datetime import date
from functools import reduce

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controller.prices.series import PriceSeries
from controller.service.downloads import sources
from controller.service.downloads.delivery_days import wanted_days
from controller.service.downloads.sources import DownloadError, SourceClient
from controller.service.http_client import RequestError
from controller.setup.check.online import check_price_source
from hw.clock import ManualClock
from tests.support.price_sources import (
    STAND_INS,
    TOKEN,
    Awattar,
    EnergyCharts,
    Entsoe,
    Octopus,
    Tibber,
    settings_for,
)
from tests.support.rig import DAY, MONDAY_EVENING, local, make_config
from tests.support.web_server import WebServer, as_html, as_json

NOTHING = PriceSeries.of([])
each_source = pytest.mark.parametrize("kind", STAND_INS, ids=lambda kind: kind.name)


@pytest.fixture
def start(serve):
    return lambda kind, now=MONDAY_EVENING: serve(kind, ManualClock(now))


@pytest.fixture
def config(tmp_path):
    def make(source, token=TOKEN, currency=None, **prices):
        sections = settings_for(source, tmp_path, token)
        return make_config(currency=currency or source.currency, prices=sections["prices"] | prices)

    return make


def download(config, now=MONDAY_EVENING):
    parts = SourceClient(config, now).download(wanted_days(config.prices.source, NOTHING, now))
    return reduce(PriceSeries.merged, parts, NOTHING)


def failure(config):
    with pytest.raises(DownloadError) as caught:
        download(config)
    assert TOKEN[:12] not in "".join(traceback.format_exception(caught.value))
    return caught.value


@each_source
@pytest.mark.parametrize(
    ("today", "end"), [("2026-03-28", "2026-03-30"), ("2026-10-24", "2026-10-26")]
)
def test_the_prices_are_right_across_a_clock_change(start, config, kind, today, end):
    now = local(f"{today} 18:00")
    source = start(kind, now)
    prices = download(config(source, unit="ct/kWh"), now)
    assert prices.per_kwh.tolist() == pytest.approx([source.per_kwh(t) for t in prices.start])
    assert set(prices.end - prices.start) == {source.step_s}
    assert (prices.start[1:] == prices.end[:-1]).all()
    past_days = 0 if kind.name in ("tibber", *sources.DAY_FILES) else 14
    assert (prices.start[0], prices.end[-1]) == (local(today) - past_days * DAY, local(end))
    assert len(source.received) == (2 if kind.name in sources.DAY_FILES else 1)


@each_source
def test_an_empty_reply_is_no_error_but_fails_the_check(start, config, kind):
    source = start(kind)
    source.last_day = date(2025, 1, 1)
    assert len(download(config(source))) == 0
    finding = check_price_source(kind.name, config(source), MONDAY_EVENING)
    assert (finding.status, "no price for the present" in finding.detail) == ("failed", True)


@each_source
def test_the_faults_of_any_server_are_taken_as_passing(start, config, kind):
    source = start(kind)
    limited = {"statusCode": 429, "message": "Rate limit is exceeded. Try again in 57 seconds."}
    for source.instead, cause, retry_after_s in (
        (as_json(limited, 429, **{"Retry-After": "57"}), "429 Too Many Requests", 57),
        (as_html("Bad gateway", 502), "502 Bad Gateway", 0),
        (as_html("Checking your browser", 403), "403 Forbidden", 0),
        (as_html("Log in to use this WiFi"), "wants a login", 0),
        ((200, {}, b'{"data": [{"sta'), "JSON", 0),
    ):
        error = failure(config(source))
        assert cause in str(error)
        assert (error.needs_fix, error.retry_after_s) == (False, retry_after_s)


def test_the_check_really_asks(start, config):
    source = start(Awattar)
    finding = check_price_source(source.name, config(source), MONDAY_EVENING)
    assert (finding.status, finding.detail) == (
        "ok",
        "aWATTar has 384 prices, up to 2026-01-07 00:00",
    )
    source.go_offline()
    finding = check_price_source(source.name, config(source), MONDAY_EVENING)
    assert (finding.status, "connection refused" in finding.detail) == ("failed", True)


@pytest.mark.parametrize(("refusals", "status"), [(1, "ok"), (2, "failed")])
def test_the_check_waits_once_for_a_short_rate_limit(start, config, refusals, status):
    source = start(Awattar)
    limited, answer = [(429, {"Retry-After": "0.1"}, b"")] * refusals, source.answer
    source.answer = lambda received: limited.pop() if limited else answer(received)
    finding = check_price_source(source.name, config(source), MONDAY_EVENING)
    assert (finding.status, len(source.received)) == (status, 2)


@pytest.mark.parametrize(("area", "host"), [("AT", "api.awattar.at"), ("DE", "api.awattar.de")])
def test_awattar_has_a_host_for_each_country(monkeypatch, area, host):
    def unsent(url, *_, **__):
        raise RequestError(url)

    monkeypatch.setattr(sources, "request", unsent)
    error = failure(make_config(prices={"source": "awattar", "area": area}))
    assert str(error).startswith(f"https://{host}/v1/marketdata?")


@pytest.mark.parametrize("area", ["IT-NORD", "de", "FI"])
def test_energy_charts_has_its_own_names_and_days(start, config, area):
    prices = download(config(start(EnergyCharts), area=area))
    assert wanted_days("energy-charts", prices, MONDAY_EVENING).missing == ()


@pytest.mark.parametrize(("kind", "status"), [(Entsoe, 401), (Tibber, 200), (Tibber, 400)])
def test_a_wrong_or_missing_token_says_where_to_get_one(start, config, kind, status):
    source = start(kind)
    source.error_status = status
    for token_file in ({}, {"token_file": None}):
        error = failure(config(source, TOKEN + "x", **token_file))
        assert (error.needs_fix, "get one at" in str(error)) == (True, True)
    assert len(source.received) == 1


def test_entsoe_may_send_its_empty_reply_as_an_error(start, config):
    source = start(Entsoe)
    source.empty_status, source.last_day = 400, date(2025, 1, 1)
    assert len(download(config(source))) == 0


@pytest.mark.parametrize("status", [200, 400])
def test_a_reply_that_repeats_the_token_is_quoted_without_it(start, config, status):
    source = start(Entsoe)
    source.instead = source.acknowledgement(status, f"Invalid request, with securityToken={TOKEN}")
    assert "Invalid request" in str(failure(config(source)))


@pytest.mark.parametrize("kind", [Entsoe, Tibber])
def test_a_token_does_not_follow_a_redirect(start, serve, config, kind):
    source, other = start(kind), serve(WebServer)
    source.answer = lambda received: (307, {"Location": other.url + received.target}, b"")
    assert "another server" in str(failure(config(source)))
    assert other.received == []


def test_a_wrong_currency_tariff_or_home_must_be_fixed(start, config):
    tibber = start(Tibber)
    tibber.homes = (("Home", 0), ("Cabin", 1), ("Sold", None))
    assert download(config(tibber, area="Cabin")).per_kwh.min() > 1
    nowhere = start(Tibber)
    nowhere.homes = (("Sold", None),)
    for wrong, fix in (
        (lambda: config(start(Entsoe), currency="DKK"), "change currency"),
        (lambda: config(tibber, area="Home", currency="NOK"), "change currency"),
        (lambda: config(tibber), "set area under [prices]"),
        (lambda: config(nowhere), "no Tibber home"),
        (lambda: config(start(Octopus), area="AGILE-99-C"), "no tariff E-1R-AGILE-99-C"),
    ):
        error = failure(wrong())
        assert (error.needs_fix, fix in str(error)) == (True, True), error


def test_pages_are_followed_on_the_same_origin_only(start, serve, config):
    source, other = start(Octopus), serve(WebServer)
    source.largest_page = 100
    assert (len(download(config(source))), len(source.received)) == (16 * 48, 8)
    source.links_to = other.url
    assert "another server" in str(failure(config(source)))
    assert other.received == []
    source.instead = as_json({"next": f"{source.url}/again", "results": []})
    assert "more than 20 pages" in str(failure(config(source)))


def test_a_rate_until_further_notice_is_asked_for_again_each_day(start, config):
    source = start(Octopus)
    rate = {"value_inc_vat": 24.5, "valid_from": "2025-10-01T00:00:00Z", "valid_to": None}
    source.instead = as_json({"next": None, "results": [rate]})
    prices = download(config(source))
    assert wanted_days("octopus", prices, MONDAY_EVENING).missing == ()
    assert wanted_days("octopus", prices, MONDAY_EVENING + DAY).missing == (date(2026, 1, 7),)


KEYS = st.sampled_from(["next", "errors", "results", "data", "homes", "price", "unix_seconds"])
DOCUMENTS = st.recursive(
    st.none() | st.integers() | st.sampled_from(["", "/next", "?page=2", "http://[", "a b\n"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
)


@pytest.mark.parametrize("kind", [Octopus, Tibber])
def test_any_reply_gives_prices_or_a_download_error(start, config, kind):
    source = start(kind)

    @settings(suppress_health_check=list(HealthCheck))
    @given(DOCUMENTS.map(as_json) | st.binary().map(lambda body: (200, {}, body)))
    def answer_with(answer):
        source.instead = answer
        try:
            assert len(download(config(source))) == 0
        except DownloadError as error:
            assert str(error).isprintable()

    answer_with()
