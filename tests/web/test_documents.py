import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.control.history.savings import Day
from controller.service.web.documents.savings import savings_csv
from controller.service.web.routes import DOCUMENTS
from tests.support.rig import HOUR, local, night_prices

MANUAL = Path(__file__).parents[2] / "docs" / "page.md"


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {
        (sample.name.removeprefix("chargetide_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_status_and_plan_are_those_of_mqtt(serve):
    client = serve()
    rig = client.rig.prices().run(60)
    assert client.get("/api/status").json == rig.status.model_dump(mode="json")
    assert client.get("/api/plan").json == rig.plan.model_dump(mode="json")


def test_a_quote_gives_a_cost_and_changes_nothing(serve):
    client = serve()
    client.rig.prices().run(60)
    reply = client.command({"id": "q", "type": "quote", "command": {"type": "charge_now"}})
    assert reply.json["quote"]["cost"] > 1
    assert (client.rig.kw, client.rig.status.commands) == (0, [])


def test_the_chart_shows_what_then_happens_and_what_it_costs(serve):
    client = serve(battery={"max_soc": 80})
    rig = client.rig.prices(night_prices(days=1)).run(60)
    rig.command("grid", "limit", max_kw=0, start=rig.time(HOUR), end=rig.time(2 * HOUR))
    rig.command("driver", "ready_by", soc=80, time="07:00")
    chart = client.get("/page/overview").json["chart"]

    assert chart["end"] - chart["start"] == pytest.approx(48 * HOUR, abs=300)
    assert chart["holds"] == [
        {"kind": "limit", "max_kw": 0, "start": rig.now + HOUR, "end": rig.now + 2 * HOUR}
    ]
    assert [mark["time"] for mark in chart["deadlines"]] == [local("2026-01-06 07:00")]
    estimated = [slot["start"] for slot in chart["prices"] if slot["estimated"]]
    assert estimated[0] == local("2026-01-06 18:00")
    assert 0.5 < sum(quarter["chance"] for quarter in chart["leaving"]) <= 1.01

    kwh, cost = (sum(run[name] for run in chart["runs"]) for name in ("kwh", "cost"))
    assert kwh == pytest.approx(0.2 * 60 / 0.9, rel=0.03)
    assert cost == pytest.approx(0.02 * kwh, rel=0.01)
    assert rig.run_until("2026-01-06 07:00").car.imported_kwh == pytest.approx(kwh, rel=0.03)


def test_savings_add_up_by_day_and_month(rig):
    days = (
        Day("2026-02-01", 5, 1, 5, 0.5, -0.5),
        Day("2026-01-30", 10, 1, 10, 3, 2),
        Day("2026-01-31", 1 / 3, -0.1, 0, 0, -1e-9),
    )
    view = replace(rig().daemon.view, days=days)
    assert savings_csv(view, "month").splitlines() == [
        "month,kwh,cost,twin_kwh,twin_cost,saved,currency",
        "2026-01,10.3333,0.9,10.0,3.0,2.0,EUR",
        "2026-02,5.0,1.0,5.0,0.5,-0.5,EUR",
    ]
    assert savings_csv(view, "day").splitlines()[2] == "2026-01-31,0.3333,-0.1,0.0,0.0,0.0,EUR"


def test_page_export_and_metrics_agree_on_a_night_of_charging(serve):
    client = serve(battery={"max_soc": 80})
    client.rig.prices().command("driver", "ready_by", soc=80, time="07:00")
    client.rig.run(12 * HOUR, step_s=120)
    saved = client.get("/page/history").json["savings"]["this_month"]
    assert saved == pytest.approx(0.2 * 60 / 0.9 * (0.30 - 0.02), rel=0.05)
    rows = csv.DictReader(io.StringIO(client.get("/api/savings-by-day.csv").text))
    assert sum(float(row["saved"]) for row in rows) == pytest.approx(saved, abs=1e-3)
    assert metrics(client)["saved", "EUR"] == pytest.approx(saved, abs=1e-3)


def test_metrics_leave_out_what_is_unknown(serve):
    client = serve()
    client.rig.run(60)
    blind = metrics(client)
    assert blind["alert", "no_prices"] == blind["reason", "no_prices"] == blind["plugged",] == 1
    assert not {("price_per_kwh", "EUR"), ("limit_kw",), ("plan_age_seconds",)} & blind.keys()

    rig = client.rig.prices()
    rig.command("grid", "limit", max_kw=0, end=rig.time(HOUR))
    limited = metrics(client)
    assert (limited["limit_kw",], limited["price_per_kwh", "EUR"]) == (0, 0.3)
    assert (limited["alerts",], limited["reason", "no_prices"]) == (0, 0)


def test_the_manual_names_every_metric_and_public_route(serve):
    names = re.findall(r"# TYPE (\w+)", serve(house={}).get("/metrics").text)
    names += [path for path in DOCUMENTS if not path.startswith("/page/")]
    assert [name for name in names if f"{name}`" not in MANUAL.read_text()] == []
