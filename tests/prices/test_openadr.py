import math

import pytest

from controller.errors import InputError
from controller.prices.openadr import Interval, event_intervals, is_event
from tests.support.prices import at, parse, refusal, slots

START = "2026-01-13T00:00:00Z"
T0, HOUR, DAY = at(START), 3600, 86400
LIMIT = "IMPORT_CAPACITY_LIMIT"


def interval(*values, kind="PRICE", **period):
    own = {"intervalPeriod": period} if period else {}
    return {"id": 0, "payloads": [{"type": kind, "values": list(values)}], **own}


def event(*intervals, start=START, each="PT1H", **more):
    return {
        "programID": "p",
        "payloadDescriptors": [
            {"payloadType": "PRICE", "units": "KWH", "currency": "EUR"},
            {"payloadType": LIMIT, "units": "kW"},
        ],
        "intervalPeriod": {"start": start, "duration": each},
        "intervals": list(intervals),
        **more,
    }


def test_an_event_is_told_from_a_command():
    assert is_event(event(interval(1)))
    assert not any(map(is_event, [{"id": "a", "type": "limit"}, [], "programID", None]))


def test_intervals_follow_one_another_unless_they_say_otherwise():
    document = event(
        interval(1),
        interval(2, 3, duration="PT30M"),
        interval(4, start="2026-01-13T05:00:00Z"),
        interval(5, start="0001-01-01"),
    )
    assert parse(document) == [
        *slots(START, 60, 1),
        *slots("2026-01-13T01:00Z", 15, 2, 3),
        *slots("2026-01-13T05:00Z", 60, 4, 5),
    ]


@pytest.mark.parametrize("start", ["0001-01-01", "0001-01-01T00:00:00Z"])
def test_a_limit_may_start_now_and_never_end(start):
    document = event(interval(4.2, kind=LIMIT), start=start, each="P9999Y")
    assert event_intervals(document, T0) == [Interval(LIMIT, T0, math.inf, 4.2, "KW", None)]


def test_a_price_that_never_ends_is_spelled_out_for_a_week():
    document = event(interval(0.3), start="0001-01-01", each="P9999Y")
    assert parse(document, now=T0) == [(T0, T0 + 7 * DAY, 0.3)]


def test_the_events_duration_cuts_or_repeats_its_intervals():
    hours = [interval(1), interval(2)]
    assert parse(event(*hours, duration="PT1H"), now=T0) == slots(START, 60, 1)
    assert parse(event(*hours, duration="PT5H"), now=T0) == slots(START, 60, 1, 2, 1, 2, 1)
    daily = event(*hours, each="PT12H", duration="P9999Y")
    assert parse(daily, now=at("2027-01-13T00:00Z")) == slots("2027-01-13T00:00Z", 720, *[1, 2] * 7)


def test_payloads_of_text_are_passed_over_and_a_limit_is_no_price():
    document = event(interval("storm", kind="ALERT_OTHER"), interval(3, kind=LIMIT))
    assert [each.start for each in event_intervals(document, T0)] == [T0 + HOUR]
    assert "has no PRICE" in refusal(document)


def test_a_price_without_a_descriptor_needs_the_configured_unit():
    document = event(interval(170), payloadDescriptors=None)
    assert "set unit under [prices]" in refusal(document)
    assert parse(document, unit="EUR/MWh") == slots(START, 60, 0.17)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"programID": "p"}, "intervals is missing"),
        (event(interval(1), each="soon"), "intervalPeriod.duration"),
        (event(interval(1), each="PT0S"), "duration above zero"),
        (event(interval(1), duration="-PT1H"), "duration above zero"),
        (event(interval(1), start="9999-01-01T00:00:00Z"), "outside the years"),
        (event(interval(math.nan)), "finite numbers"),
        (event(interval(True, kind=LIMIT)), "finite numbers"),
        (event(interval(1), interval(2), each="P9999Y"), "follows one that never ends"),
        (event(interval(1, 2), each="P9999Y"), "cannot divide"),
        (event(interval(*[1] * 10_001)), "limit of 10,000"),
        (event(interval(1), each="PT1S", duration="P9999Y"), "limit of 10,000"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(document, cause):
    with pytest.raises(InputError, match=cause):
        event_intervals(document, T0)
