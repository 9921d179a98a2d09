"""The page beside a house."""

from tests.support.browser import WIDTH
from tests.support.house import MeteredHouse, day_prices, site_limit, store_sunny_weeks
from tests.support.rig import local, make_config

NOON = local("2026-06-06 12:00")


def test_the_house_the_sun_and_a_site_limit_are_shown(serve, phone, tmp_path):
    store_sunny_weeks(make_config(state_dir=tmp_path / "state"), NOON)
    page = serve(
        soc=50,
        start=NOON,
        stationary=True,
        charger={"current_steps": True},
        house={"max_import_kw": 11},
        tariff={"export_per_kwh": 0.05},
    )
    home = MeteredHouse(page.rig.prices(day_prices(NOON)), sun=8.4).run(600, step_s=20)
    phone.visit(page.address)
    assert phone.text("#house") == "House exports 0.6 kW Solar surplus 8 kW Main fuse 11 kW"
    assert phone.text("#totals").endswith("Solar, 30 days 100 %")
    assert "100 % solar" in phone.text("#runs")
    assert phone.count("#chart .sun") and phone.count("#chart .surplus")
    assert phone.run("return document.documentElement.scrollWidth") == WIDTH
    assert "chargetide_house_surplus_kw 8.0" in page.get("/metrics").text
    assert ",currency,solar_kwh,discharged_kwh" in page.get("/api/savings-by-day.csv").text

    site_limit(page.rig, 5)
    home.alive = False
    home.run(200, step_s=20)
    phone.sees("#house", "House No reading Grid limit 5 kW")
    assert "import up to 5 kW for the whole house" in phone.text("#standing")
    assert "meter is silent" in phone.text("#alerts")
    assert phone.count("#chart .limit")


def test_with_no_house_nothing_of_it_is_shown(serve, phone):
    page = serve(soc=10)
    page.rig.prices().run(600)
    phone.visit(page.address)
    phone.tap("#savings summary")
    assert "Twin paid" in phone.text("main")
    assert not {"solar", "house", "surplus"} & set(phone.text("main").lower().split())
