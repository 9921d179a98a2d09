import csv
import re
import zlib
from datetime import datetime
from pathlib import Path
from unittest.mock import Mock
from zoneinfo import ZoneInfo

import pytest

from controller.errors import InputError
from controller.habits.history import Session, Trip, Uptime
from controller.habits.logs.reading import load_log, read_log, read_plug_log, read_trip_log
from tests.support.prices import ZONE, at

OUT, BACK = at("2026-01-13T07:30+01:00"), at("2026-01-13T08:00+01:00")


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        path = tmp_path / "log.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "lines",
    [
        ("start,end,distance_km", "2026-01-13T07:30+01:00,2026-01-13T08:00+01:00,16.09344"),
        ("Departure (UTC),Arrival (UTC),Miles", "2026-01-13 06:30,2026-01-13 07:00,10"),
        ("STARTTIME,ENDTIME,DISTANCEMILES", "2026-01-13 07:30,2026-01-13 08:00,10"),
        ("Datum;Abfahrt;Ankunft;Strecke", "13.01.2026;07:30;08:00;16,09344 km"),
        ("Start Date,Start Time,End Date,End Time,Distance (m)",
         "1/13/26,7:30 AM,1/13/26,8:00 AM,16093.44"),
        ("start,duration,distance,Consumption (kWh/100 km)", "2026-01-13 07:30,0:30,10 mi,18"),
        ("From,To,Start,Minutes,km", "12 High St,Work,2026-01-13 07:30,30,16.09344"),
        ("date,start,end,km", "2026-01-13 00:00:00,07:30,08:00,16.09344"),
        ("Date, Start time, Drive time, Idle time, Distance", "20260113,73000,30,4,16.09344"),
        ("Date,Start time,Drive time,Distance", "-,-,-,km", "20260113.0,73000.0,30.0,16.09344"),
    ],
    ids=lambda lines: lines[0],
)  # fmt: skip
def test_trip_logs_in_common_layouts(saved, lines):
    history = read_log(saved(*lines), ZONE, 0.9)
    assert history.trips == [Trip(OUT, BACK, 16.09344)]
    assert history.uptimes == [Uptime(OUT, BACK)]


@pytest.mark.parametrize(
    ("header", "energy"),
    [
        ("plug_in,plug_out,energy_kwh", "10"),
        ("Plugged In,Unplugged,Energy (K Wh)", "10"),
        ("connectionTime,disconnectTime,kWhDelivered", "10"),
        ("Session start,Session end,Energy [Wh]", "10000"),
        ("Arrival,Departure,Charged energy", "10 kWh"),
    ],
)
def test_plug_logs_in_common_layouts(saved, header, energy):
    path = saved(header, f"2026-01-13 07:30,2026-01-13 08:00,{energy}")
    assert (
        read_log(path, ZONE, 0.9).sessions
        == read_plug_log(path, ZONE, 0.9)
        == [Session(OUT, BACK, 9)]
    )


def test_a_log_of_the_wrong_or_an_unclear_kind_says_so(saved):
    row = "2026-01-13 07:30,2026-01-13 08:00,10"
    with pytest.raises(InputError, match="pass it as --plug-log"):
        read_trip_log(saved("plug_in,plug_out,energy_kwh", row), ZONE)
    with pytest.raises(InputError, match="pass it as --trips"):
        read_plug_log(saved("start,end,km", row), ZONE, 0.9)
    unclear = saved("start,end,kwh", row)
    with pytest.raises(InputError, match="may be trips or plug-ins"):
        read_log(unclear, ZONE, 0.9)
    assert read_trip_log(unclear, ZONE) == [Trip(OUT, BACK, kwh=10)]
    assert read_plug_log(unclear, ZONE, 0.5) == [Session(OUT, BACK, 5)]


def test_the_kind_that_the_user_gives_counts_where_the_headings_do_not_tell(saved, caplog):
    nights = saved("start,end", "2026-01-12 18:00,2026-01-13 07:30")
    assert read_log(nights, ZONE, 1, "plug-log").sessions == [Session(OUT - 48600, OUT)]
    with pytest.raises(InputError, match="like charging sessions; pass the file as --plug-log"):
        read_log(nights, ZONE, 1)
    assert read_trip_log(nights, ZONE) == [Trip(OUT - 48600, OUT)]
    assert "like charging sessions" in caplog.messages[-1]
    read_log(saved("start,end,km", "2026-01-12 18:00,2026-01-13 07:30,60"), ZONE, 1)
    assert sum("like charging sessions" in message for message in caplog.messages) == 2
    read_plug_log(saved("start,end,kwh", "2026-01-13 07:30,2026-01-13 08:00,3"), ZONE, 1)
    assert "as short as trips" in caplog.text


def test_disorder_is_fixed_and_every_change_is_reported(saved, caplog):
    rows = ["10:00,11:00,50", "07:30,08:00,10", "07:30,08:00,10", "10:30,12:00,20", "10:00,10:20,3"]
    path = saved("date,start,end,km", *(f"2026-01-13,{row}" for row in [*rows, "23:00,,"]))
    assert read_trip_log(path, ZONE) == [Trip(OUT, BACK, 10), Trip(OUT + 9000, BACK + 14400, 70)]
    assert re.findall(r"line (\d)", "".join(caplog.messages)) == ["7", "4", "2", "5"]


def test_an_end_without_a_date_may_be_on_the_next_day(saved):
    (session,) = read_plug_log(
        saved("date,plug_in,plug_out,kwh", "2026-01-12,18:00,07:30,"), ZONE, 1
    )
    assert session == Session(at("2026-01-12T18:00+01:00"), OUT, None)


def test_a_stay_over_a_clock_change_has_its_true_length(saved, caplog):
    rows = ["2025-10-25 22:00,2025-10-26 01:00,1", "2025-10-26 02:30,2025-10-26 07:00,1"]
    sessions = read_plug_log(saved("plug_in,plug_out,kwh", *rows), ZONE, 1)
    assert [(session.end - session.start) / 3600 for session in sessions] == [3, 5.5]
    assert "line 3: '2025-10-26 02:30' under 'plug_in' came twice" in caplog.text


BAD_ROWS = {
    "2026-01-13 09:00,2026-01-13 08:00,1": "is before the start",
    "2026-01-12 09:00,NA,1": "gives no end",
    ",2026-01-13 08:00,1": "is empty",
    "yesterday,2026-01-13 08:00,1": "is not a date",
    "2026-03-29 02:30,2026-03-29 08:00,1": "does not exist",
    "2026-01-14 07:00,2026-01-14 08:00,-1": "not between 0 and 1000 kWh",
    "2026-01-14 07:00,2026-01-14 08:00,lots": "not a finite number",
    "2026-01-14 07:00,2026-01-14 08:00,12,5": "more cells than the header",
    "on holiday": "a remark",
}
GOOD_ROWS = [f"2026-02-{day} 18:00,2026-02-{day} 22:00,{day}" for day in range(10, 29)]


@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_first_row_is_left_out_and_named(saved, caplog, row):
    path = saved(
        "plug_in,plug_out,energy_kwh", GOOD_ROWS[0] if "holiday" in row else "", row, *GOOD_ROWS[1:]
    )
    assert read_plug_log(path, ZONE, 1)[-1].used_kwh == 28
    (warning,) = caplog.messages
    assert re.search(f"log.csv: left out 1 of .* line 3: .*{BAD_ROWS[row]}", warning)


def test_one_warning_names_every_bad_row(saved, caplog):
    path = saved("plug_in,plug_out,energy_kwh", GOOD_ROWS[0], *BAD_ROWS, *BAD_ROWS, *GOOD_ROWS[1:])
    assert [session.used_kwh for session in read_plug_log(path, ZONE, 1)] == list(range(10, 29))
    (warning,) = caplog.messages
    named = re.findall(r"(?:line|likewise) (\d+)", warning)
    assert sorted(map(int, named)) == list(range(3, 3 + 2 * len(BAD_ROWS)))


def test_a_log_whose_rows_are_mostly_bad_is_refused(saved):
    in_wh = [f"{row}000" for row in GOOD_ROWS[1:]]
    with pytest.raises(
        InputError, match=r"line 3: .*name its unit.*4-20\) \(18 of 19 rows are bad"
    ):
        read_plug_log(saved("plug_in,plug_out,energy", GOOD_ROWS[0], *in_wh), ZONE, 1)


@pytest.mark.parametrize(
    ("written", "minutes"),
    [("2h10m0s", 130), ("0h 28m", 28), ("1d 2h", 1560), ("26:30:00", 1590), ("1.02:30:00", 1590),
     ("1 day, 2:30:00", 1590), ("PT2H10M", 130), ("1 Std. 5 Min.", 65), ("1,5 h", 90)],
)  # fmt: skip
def test_duration_spellings(saved, written, minutes):
    path = saved("plug_in;duration;kwh", f"2026-01-13 07:30;{written};1")
    assert read_plug_log(path, ZONE, 1) == [Session(OUT, OUT + minutes * 60, 1)]


@pytest.mark.parametrize(
    ("more", "cells", "warning"),
    [
        ("Consumption (kWh/100 km)", "18", "'Consumption (kWh/100 km)' cannot be used"),
        ("Odometer (km)", "51000", "distance of each row is unknown, as 'Odometer (km)'"),
        ("Consumption", "18 kWh/100km", "'Consumption' cannot be used"),
        ("Pellter", "20", "no distance_km or energy_kwh among 'start', 'end', 'Pellter'"),
        ("Distance (yd)", "20", "'yd' in 'Distance (yd)' is no known unit"),
        ("Distance,GPS distance", "20,21", "from 'Distance', not from 'GPS distance'"),
        ("Distance", "2100", "usual speed comes to 4.2e+03 km/h"),
    ],
)
def test_no_distance_or_energy_is_dropped_or_doubtful_in_silence(
    saved, caplog, more, cells, warning
):
    read_trip_log(saved(f"start,end,{more}", f"2026-01-13 07:30,2026-01-13 08:00,{cells}"), ZONE)
    assert warning in caplog.text


def test_an_odometer_that_may_have_a_thousands_mark_is_refused(saved):
    path = saved("start;end;start km;end km", "2026-01-13 07:30;2026-01-13 08:00;5.000;5.021")
    with pytest.raises(InputError, match=r"'5.021' under 'end km' may have a thousands mark"):
        read_trip_log(path, ZONE)


def test_running_out_of_memory_ends_in_a_message(saved, monkeypatch):
    monkeypatch.setattr(zlib, "compress", Mock(side_effect=MemoryError))
    with pytest.raises(InputError, match=r"log\.csv: there is not enough free memory"):
        read_plug_log(saved("plug_in,plug_out,kwh", *GOOD_ROWS), ZONE, 1)


def test_several_cars_in_one_log_are_pointed_out(saved, caplog):
    rows = [f"{GOOD_ROWS[0]},Zoe", f"{GOOD_ROWS[1]},Leaf"]
    read_plug_log(saved("plug_in,plug_out,kwh,Vehicle", *rows), ZONE, 1)
    assert "'Vehicle' has several values ('Zoe', 'Leaf')" in caplog.text


def test_a_logbook_of_both_kinds_gives_only_the_rows_asked_for(saved, caplog):
    rows = [
        "2026-01-13 07:30,2026-01-13 08:00,20,,Fahrt",
        "2026-01-13 08:00,2026-01-13 12:00,0,9,Laden",
    ]
    path = saved("Start,Ende,km,kWh,Ereignis", *rows)
    assert read_trip_log(path, ZONE) == [Trip(OUT, BACK, 20)]
    assert "1 rows that are 'Laden'" in caplog.text
    assert read_plug_log(path, ZONE, 1) == [Session(BACK, BACK + 14400, 9)]


def test_a_duration_needs_a_unit(saved):
    with pytest.raises(InputError, match="has no unit"):
        read_trip_log(saved("start,duration", "2026-01-13 07:30,30"), ZONE)


def test_the_manuals_examples_are_read(saved):
    manual = (Path(__file__).parents[2] / "docs" / "logs.md").read_text(encoding="utf-8")
    logs = [read_log(saved(text), ZONE, 1) for text in re.findall("```csv\n([^`]*)", manual)]
    assert [(len(log.trips), len(log.sessions)) for log in logs] == [(2, 0), (0, 2)]


def test_the_bluelink_export_gives_each_trip_once(real_data):
    path = real_data / "exports" / "trips_bluelink_monitor_tripinfo.csv"
    rows = sorted(set(map(tuple, csv.reader(path.read_text().splitlines()[1:]))))
    starts = [datetime.fromisoformat(f"{r[0]}T{r[1]}+01:00").timestamp() for r in rows]
    assert read_trip_log(path, ZONE) == [
        Trip(start, start + (int(row[2]) * 60 or 30), float(row[4]))
        for start, row in zip(starts, rows, strict=True)
    ]
    assert len(rows) == 117


def test_every_household_reads_row_for_row(real_data):
    paths = sorted((real_data / "households").glob("*.csv"))
    assert paths
    for path in paths:
        rows = csv.reader(path.read_text().splitlines()[1:])
        expected = [Session(at(start), at(end), float(kwh) * 0.9) for start, end, kwh in rows]
        assert read_plug_log(path, ZONE, 0.9) == expected


def with_zones(tmp_path, *zones, separator=","):
    rows = [
        f"2026-01-{day} 17:30{separator}{zone},2026-01-{day} 22:00,5"
        for day, zone in enumerate(zones, 13)
    ]
    heading = "plug_in,timezone,plug_out,kwh" if separator == "," else "plug_in,plug_out,kwh"
    (tmp_path / "log.csv").write_text("\n".join([heading, *rows]))
    return load_log(tmp_path / "log.csv", ZoneInfo("UTC"), "plug-log")


@pytest.mark.parametrize("zones", [("Europe/Oslo",) * 2, ("CET", "CEST")])
def test_a_column_of_time_zones_is_shown_as_used(tmp_path, zones):
    log = with_zones(tmp_path, *zones)
    assert (log.rows[0, 0] % 86400 / 3600, log.unused, log.warnings) == (16.5, [], [])


@pytest.mark.parametrize("zones", [("PST", "PST"), ("Europe/Oslo", "America/Chicago")])
def test_a_column_of_time_zones_that_cannot_be_used_is_pointed_out(tmp_path, zones):
    [warning] = with_zones(tmp_path, *zones).warnings
    assert zones[1] in warning and "is not used" in warning


def test_an_unknown_time_zone_in_the_cells_is_named_as_the_cause(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*PST.*has an unknown time zone"):
        with_zones(tmp_path, "PST", "PST", separator=" ")
