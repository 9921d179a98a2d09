"""Files as the providers wrote them. Expected values come from other files or from the raw text."""

import csv
import json
import re
from decimal import Decimal

import pytest

from tests.support.prices import at, parse, refusal, slots


def per_kwh(per_mwh):
    return float(Decimal(str(per_mwh).replace(",", ".")) / 1000)


@pytest.fixture
def export(real_data):
    return lambda name: (real_data / "exports" / name).read_bytes()


def energinet_by_utc(data, area):
    rows = csv.DictReader(data.decode().splitlines(), delimiter=";")
    hours = {at(r["HourUTC"] + "Z"): r["SpotPriceEUR"] for r in rows if r["PriceArea"] == area}
    return [(start, start + 3600, per_kwh(hours[start])) for start in sorted(hours)]


def test_energinet_csv_runs_newest_first_through_the_long_day(export):
    data = export("energidataservice_elspotprices_dst.csv")
    read = parse(data, area="DK1")
    assert read == energinet_by_utc(data, "DK1")
    assert (len(read), read[0][0]) == (73, at("2024-10-26T00:00+02:00"))
    assert parse(data, "DKK", area="DK1")[-1][2] == 0.764150024


def test_smard_keeps_the_two_hours_from_two_apart(export):
    read = parse(export("smard_hourly_dst.csv"), area="DE-LU")
    assert read[25:29] == slots("2024-10-26T23:00Z", 60, 0.084, 0.08223, 0.08043, 0.07941)


# Not DE-LU, for which Energinet gives both of those hours their mean.
@pytest.mark.parametrize("area", ["DK1", "NO2", "SE4"])
def test_smard_in_local_time_agrees_with_energinet_in_utc(export, area):
    read = parse(export("smard_hourly_dst.csv"), area=area)
    other = energinet_by_utc(export("energidataservice_elspotprices_dst.csv"), area)
    assert [slot[:2] for slot in read] == [slot[:2] for slot in other]
    assert [slot[2] for slot in read] == pytest.approx([slot[2] for slot in other], abs=1e-7)


def test_energinet_records_repeat_themselves_and_are_in_kroner(export):
    data = export("energidataservice_records.json")
    assert parse(data, "DKK", area="SE3") == slots("2024-08-26T20:00Z", 60, -0.00075, -0.00672)
    assert "in 'DKK'" in refusal(data, area="SE3")
    assert "'DK1', 'DK2', 'NO2', 'SE3', 'SE4', 'SYSTEM'" in refusal(data, currency="DKK")


def test_awattar_agrees_with_smard_for_austria(export):
    read = parse(export("awattar_at_dst.json"))
    assert read[:3] == slots("2024-10-27T00:00+02:00", 60, 0.09268, 0.08407, 0.08223)
    assert read == parse(export("smard_hourly_dst.csv"), area="AT")[24:48]


def test_entsoe_csv_over_the_short_day_agrees_with_the_hourly_history(export, real_data):
    history = dict(csv.reader((real_data / "prices/dk1_2021_2025-09.csv").read_text().split()[1:]))
    hours = [p for start, p in history.items() if "2025-03-28T23" <= start < "2025-03-31T22"]
    quarters = [per_kwh(price) for price in hours for _ in range(4)]
    read = parse(export("entsoe_dk1_15min_spring_dst.csv"), area="DK1")
    assert len(read) == 71 * 4
    assert read == slots("2025-03-28T23:00Z", 15, *quarters)


def hourly_points(xml):
    """The hourly periods' prices, where an omitted position repeats the one before."""
    prices = []
    for period in re.findall(r"PT60M(.*?)</Period>", xml.decode(), re.DOTALL):
        points = dict(re.findall(r"<position>(\d+)</position>\s*<price.amount>(.*?)<", period))
        for position in range(1, 25):
            prices.append(points.get(str(position)) or prices[-1])
    return map(per_kwh, prices)


@pytest.mark.parametrize(
    ("name", "area", "start", "hours"),
    [
        ("entsoe_be_60m.xml", "BE", "2024-10-07T22:00Z", 24),
        ("entsoe_de_60m_15m_overlap.xml", "DE-LU", "2024-10-05T22:00Z", 48),
    ],
)
def test_entsoe_xml_gives_the_main_auction(export, name, area, start, hours):
    read = parse(export(name), area=area)
    assert len(read) == hours
    assert read == slots(start, 60, *hourly_points(export(name)))


def test_nord_pool_portal_has_the_mean_that_it_states(export):
    data = export("nordpool_dataportal_se3.json")
    read = parse(data, area="SE3")
    assert read[:2] == slots("2024-11-04T23:00Z", 60, 0.02154, 0.00656)
    stated = json.loads(data)["areaAverages"][0]["price"]
    assert sum(slot[2] for slot in read) / 24 * 1000 == pytest.approx(stated, abs=0.005)


@pytest.mark.parametrize(
    ("name", "step_s"),
    [("dk1_2011.csv", 3600), ("dk1_2021_2025-09.csv", 3600), ("dk1_15min_2025q4.csv", 900)],
)
def test_the_histories_read_row_for_row_and_a_missing_hour_stays_a_gap(real_data, name, step_s):
    text = (real_data / "prices" / name).read_text()
    rows = csv.reader(text.split()[1:])
    assert parse(text) == [(at(start), at(start) + step_s, per_kwh(p)) for start, p in rows]
