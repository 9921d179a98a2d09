import csv
import re
from datetime import datetime
from pathlib import Path

import pytest

from controller.errors import InputError
from controller.habits.history import Session, Trip, Uptime
from controller.habits.logs.reading import read_log, read_plug_log, read_trip_log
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


def test_disorder_is_mended_and_every_change_is_reported(saved, caplog):
    rows = ["10:00,11:00,5", "07:30,08:00,1", "07:30,08:00,1", "10:30,12:00,2", "10:00,10:20,3"]
    path = saved("date,start,end,km", *(f"2026-01-13,{row}" for row in [*rows, "23:00,,"]))
    assert read_trip_log(path, ZONE) == [Trip(OUT, BACK, 1), Trip(OUT + 9000, BACK + 14400, 7)]
    assert [message.rpartition(": ")[2] for message in caplog.messages] == [
        f"line {number}" for number in (7, 4, 2, 5)
    ]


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


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2026-01-13 09:00,2026-01-13 08:00,1", "is before the start"),
        ("2026-01-12 09:00,,1", "gives no end"),
        (",2026-01-13 08:00,1", "is empty"),
        ("2026-01-14 07:00,2026-01-14 08:00,-1", "not between 0 and 1000 kwh"),
        ("2026-01-14 07:00,2026-01-14 08:00,12000", "name its unit"),
        ("2026-01-14 07:00,2026-01-14 08:00,12,5", "more cells than the header"),
    ],
)
def test_a_bad_row_is_named_and_never_skipped(saved, row, cause):
    path = saved("plug_in,plug_out,energy_kwh", "2026-01-13 07:30,2026-01-13 08:00,1", row)
    with pytest.raises(InputError, match=f"log.csv: line 3: .*{cause}"):
        read_plug_log(path, ZONE, 0.9)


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
