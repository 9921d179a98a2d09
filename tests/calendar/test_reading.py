"""From iCalendar to entries. All calendars are synthetic, and the car is in Copenhagen."""

import contextlib
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.service.calendar import reader, reader_child
from tests.support.calendars import calendar, event
from tests.support.rig import DAY, MONDAY_EVENING, ZONE, local

OSLO = ";TZID=Europe/Oslo:"
DAILY = "RRULE:FREQ=DAILY;COUNT=3"
OWN_ZONE = """BEGIN:VTIMEZONE
TZID:Customized Time Zone
BEGIN:STANDARD
DTSTART:16010101T020000
TZOFFSETFROM:-0400
TZOFFSETTO:-0500
RRULE:FREQ=YEARLY;BYDAY=1SU;BYMONTH=11
END:STANDARD
BEGIN:DAYLIGHT
DTSTART:16010101T020000
TZOFFSETFROM:-0500
TZOFFSETTO:-0400
RRULE:FREQ=YEARLY;BYDAY=2SU;BYMONTH=3
END:DAYLIGHT
END:VTIMEZONE"""


def read(data, start=MONDAY_EVENING):
    return reader_child.read(data, ZONE, start, start + 7 * DAY)


def found(*parts, start=MONDAY_EVENING):
    """Each entry's day, time and distance. The copy must give the same."""
    result = read(calendar(*parts), start)
    assert (result["skipped"], read(result["copy"].encode(), start)) == ([], result)
    return [
        f"{datetime.fromtimestamp(e['time'], ZONE):%d %H:%M} {e.get('km') or e['soc']:g}"
        for e in result["entries"]
    ]


@pytest.mark.parametrize(
    ("start", "time"),
    [
        ("20260106T070000", "07:00"),
        ("20260106T070000Z", "08:00"),
        (";VALUE=DATE:20260106", "06:00"),
        (";TZID=America/New_York;VALUE=DATE:20260106", "06:00"),
        (";TZID=America/New_York:20260106T070000", "13:00"),
        (";TZID=GMT Standard Time:20260106T070000", "08:00"),
        (';TZID="Eastern Standard Time";VALUE=DATE-TIME:20260106T070000', "13:00"),
        (";TZID=/mozilla.org/20070129_1/Europe/London:20260106T070000", "08:00"),
        (";TZID=Customized Time Zone:20260106T070000", "13:00"),
        (";TZID=(UTC+01:00) Nowhere, Known:20260106T070000", "07:00"),
    ],
)
def test_a_start_is_read_in_its_time_zone(start, time):
    assert found(event("80 km", start), OWN_ZONE) == [f"06 {time} 80"]


@pytest.mark.parametrize(
    ("start", "times"),
    [
        (OSLO + "20250101T070000", ["07:00", "07:00"]),
        ("20250101T070000", ["07:00", "07:00"]),
        ("20250101T070000Z", ["08:00", "09:00"]),
        (";TZID=Customized Time Zone:20250101T070000", ["12:00", "13:00"]),
        (OSLO + "20250101T023000", ["02:30", "03:30"]),
        (";VALUE=DATE:20250101", ["06:00", "06:00"]),
    ],
)
def test_a_series_keeps_to_its_own_clock_when_the_clocks_change(start, times):
    weekend = event("80 km", start, "RRULE:FREQ=WEEKLY;BYDAY=SA,SU")
    result = found(OWN_ZONE, weekend, start=local("2026-03-27 12:00"))
    assert result == [f"28 {times[0]} 80", f"29 {times[1]} 80"]


@pytest.mark.parametrize(
    ("lines", "days"),
    [
        ([DAILY], [6, 7, 8]),
        (["RRULE:FREQ=DAILY;INTERVAL=3;X-OWN=1;"], [6, 9, 12]),
        (["RRULE:FREQ=WEEKLY;BYDAY=TH"], [6, 8]),
        (["RRULE:FREQ=DAILY;UNTIL=20260108"], [6, 7, 8]),
        (["RRULE:FREQ=DAILY;UNTIL=20260108T060000Z"], [6, 7, 8]),
        (["RRULE:FREQ=DAILY;UNTIL=20260108T055959Z"], [6, 7]),
        ([DAILY, f"EXDATE{OSLO}20260106T070000,20260108T070000"], [7]),
        ([DAILY, "EXDATE:20260107T060000Z", "EXDATE;VALUE=DATE:20260108"], [6]),
        (["RDATE;VALUE=PERIOD:20260109T060000Z/PT1H", "RDATE:20260106T070000"], [6, 9]),
        (["RRULE:FREQ=DAILY;UNTIL=20260105"], []),
        ([DAILY, "STATUS:CANCELLED"], []),
    ],
)
def test_repeats_and_exceptions(lines, days):
    series = event("80 km", OSLO + "20260106T070000", *lines)
    assert found(series) == [f"{day:02} 07:00 80" for day in days]


@pytest.mark.parametrize(
    ("edit", "rest"),
    [
        (["90 km", "20260107T100000"], ["07 10:00 90", "08 07:00 80"]),
        (["80 km", "20260301T070000"], ["08 07:00 80"]),
        (["By train", "20260107T070000"], ["08 07:00 80"]),
        (["Canceled: 80 km", "20260107T070000"], ["08 07:00 80"]),
        (["80 km", "20260107T070000", "STATUS:CANCELLED"], ["08 07:00 80"]),
    ],
)
def test_one_occurrence_is_edited(edit, rest):
    edited = event(*edit, "RECURRENCE-ID:20260107T060000Z")
    assert found(edited, event("80 km", "20260106T070000", DAILY)) == ["06 07:00 80", *rest]


def test_edits_that_reach_further():
    series = event("80 km", "20260106T070000", DAILY)
    onward = event("50 km", "20260107T090000", "RECURRENCE-ID;RANGE=THISANDFUTURE:20260107T070000")
    assert found(series, onward) == ["06 07:00 80", "07 09:00 50", "08 09:00 50"]
    monthly = event("Visit", "20251201T070000", "RRULE:FREQ=MONTHLY")
    moved_in = event("Visit 70 km", "20260109T070000", "RECURRENCE-ID:20260301T070000")
    assert found(monthly, moved_in) == found(moved_in) == ["09 07:00 70"]
    newer = event("60 km", "20260106T080000", "SEQUENCE:10")
    assert found(newer, event("80 km", "20260106T070000", "SEQUENCE:9")) == ["06 08:00 60"]


@pytest.mark.parametrize(
    "change", [[DAILY, "EXDATE:20260107T070000"], ["RRULE:FREQ=DAILY;COUNT=1"]]
)
def test_an_edit_that_was_left_behind_by_a_deletion_does_not_count(change):
    edited = event("90 km", "20260107T100000", "RECURRENCE-ID:20260107T070000", "SEQUENCE:1")
    series = event("80 km", "20260106T070000", *change, "SEQUENCE:2")
    assert found(series, edited) == found(series)
    kept = event("80 km", "20260106T070000", DAILY, "SEQUENCE:2")
    assert "07 10:00 90" in found(kept, edited)


def test_an_all_day_series_takes_exceptions_as_dates_or_midnights():
    lines = DAILY, "EXDATE;VALUE=DATE:20260106", f"EXDATE{OSLO}20260108T000000"
    assert found(event("90 %", ";VALUE=DATE:20260106", *lines)) == ["07 06:00 90"]


def test_alarms_and_tasks_are_not_events():
    alarm = "BEGIN:VALARM", "DESCRIPTION:500 km", "END:VALARM"
    task = event("300 km", uid="b").replace("VEVENT", "VTODO")
    trip = event("Coast", "20260106T070000", *alarm, r"DESCRIPTION:Towels\n12\,5 km")
    assert found(task, trip) == ["06 07:00 12.5"]


def test_an_occurrence_keeps_its_id_when_its_text_is_edited():
    def ids(title):
        return [e["id"] for e in read(calendar(event(title, "20260106T070000", DAILY)))["entries"]]

    assert (ids("80 km"), len(set(ids("80 km")))) == (ids("Coast 90 km"), 3)


def test_the_copy_holds_only_what_is_needed_and_ignores_the_servers_stamps_and_order():
    trip = "Coast", "20260106T070000", "DESCRIPTION:private 80 km", "ATTENDEE:mailto:private@x"
    others = [
        event("private", uid="b"),
        event("private 9 km", "20250101T070000", DAILY, uid="c"),
        event("Far off 9 km", "20270101T070000", uid="d"),
    ]
    copy = read(calendar(event(*trip, "DTSTAMP:20260101T000000Z"), *others))["copy"]
    assert ("private" in copy, "Far off" in copy) == (False, True)
    assert read(calendar(*others, event(*trip, "DTSTAMP:20260102T000000Z")))["copy"] == copy


EVERY_SECOND = ";".join(
    f"BY{unit}={','.join(map(str, range(count)))}"
    for unit, count in (("HOUR", 24), ("MINUTE", 60), ("SECOND", 60))
)


@pytest.mark.parametrize(
    ("start", "rule", "cause"),
    [
        ("tomorrow", "", "not a time"),
        ("20261345T070000", "", "20261345"),
        ("19700101T000000", "FREQ=SECONDLY", "daily, weekly"),
        ("20260106T070000", "FREQ=DAILY;INTERVAL=0", "INTERVAL"),
        ("20260106T070000", "FREQ=DAILY;BYDAY=XX", "BYDAY"),
        ("20260106T070000", f"FREQ=DAILY;{EVERY_SECOND}", "too often"),
        ("19700101T000000", f"FREQ=DAILY;{EVERY_SECOND}", "too long"),
        ("20260106T070000", "FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30", "too long"),
    ],
)
def test_a_bad_event_is_named_and_costs_only_itself(monkeypatch, start, rule, cause):
    monkeypatch.setattr(reader_child, "EVENT_CPU_S", 0.3)
    bad = event("Bad 9 km", start, f"RRULE:{rule}").replace("END:VEVENT", "no colon")
    result = read(calendar(bad, event("80 km", uid="b"), event("Other", start, uid="c")))
    ((title, reason),) = result["skipped"]
    assert ([e["km"] for e in result["entries"]], title, cause in reason) == (
        [80],
        "Bad 9 km",
        True,
    )


TEXT = calendar(event("Tromsø 80 km")).decode()


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(TEXT.replace("\r\n", end).encode() for end in ("\n", "\r", " \r\n\r\n")),
        TEXT.replace("80", "8\r\n 0").encode("utf-16"),
        TEXT.encode().replace(b"\xc3", b"\xc3\r\n\t"),
        TEXT.replace("SUMMARY", 'summary;ALTREP="cid:1"').encode(),
        calendar() + TEXT.encode(),
    ],
)
def test_a_file_as_it_is_really_saved_reads_like_a_clean_one(data):
    assert read(data)["entries"] == read(TEXT.encode())["entries"] != []


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "not iCalendar"), (b"<html>Sign in", "not iCalendar"), (TEXT[:-16].encode(), "short")],
)
def test_what_is_not_a_whole_calendar_is_refused_by_the_child(data, cause):
    with pytest.raises(InputError, match=cause):
        reader.read_calendar(data, ZONE.key, MONDAY_EVENING)


def test_a_child_that_takes_too_long_is_ended(monkeypatch):
    monkeypatch.setattr(reader, "CHILD_S", 0.01)
    with pytest.raises(InputError, match="took over"):
        reader.read_calendar(calendar(), ZONE.key, MONDAY_EVENING)


SEED = calendar(
    OWN_ZONE,
    event("80 km", OSLO + "20260106T070000", DAILY, "EXDATE:20260108T060000Z"),
    event("90 %", ";VALUE=DATE:20260109", "RECURRENCE-ID;RANGE=THISANDFUTURE:20260107T070000"),
)
insertions = st.binary(max_size=4) | st.sampled_from([b"\n", b":", b";", b'"', b"9", b"\nEND:"])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(SEED)), st.integers(0, 9), insertions), max_size=4))
def test_a_damaged_calendar_is_read_or_refused(changes):
    data = SEED
    for at, length, insertion in changes:
        data = data[:at] + insertion + data[at + length :]
    with contextlib.suppress(InputError):
        for entry in read(data)["entries"]:
            assert MONDAY_EVENING <= entry["time"] <= MONDAY_EVENING + 7 * DAY
            assert entry["title"].isprintable()
