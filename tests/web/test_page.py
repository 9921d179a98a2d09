"""What a phone shows in each state, with the daemon in lockstep."""

from selenium.webdriver import Keys

from controller.prices.series import PriceSeries
from controller.service.web.server import serve_page
from hw.sim.broker import free_port
from tests.support.browser import WIDTH
from tests.support.page import TOKEN, stepping
from tests.support.rig import HOUR, night_prices
from tests.support.waiting import until

MARKUP = "<img src=x onerror=alert(1)>"


def fits(phone):
    return phone.run("return document.documentElement.scrollWidth") == WIDTH


def test_waiting_says_why_and_when_in_the_cars_time(serve, phone):
    page = serve()
    rig = page.rig.prices(night_prices(days=1)).run(60)
    phone.visit(page.address)
    assert f"{phone.text('#reason')}. {phone.text('#readiness')}." == rig.status.summary
    assert "Waiting for cheaper power at 0" in rig.status.summary
    assert (phone.text("#clock"), phone.text("#soc")) == ("Mon 18:01", "60%")
    assert phone.text("#runs").startswith(f"Tue {rig.status.reason[-5:]}")
    assert all(phone.count(f"#chart .{part}") for part in ("charging", "estimated", "leaving"))
    assert "cautious guess" in phone.text("#learnt")
    assert fits(phone)


def test_the_chart_can_be_read_with_keys(serve, phone):
    page = serve()
    page.rig.prices().run(60)
    phone.visit(page.address)
    chart = phone.find("#chart")
    chart.send_keys(Keys.PAGE_UP * 3, Keys.ARROW_RIGHT)
    assert phone.text("#readout").startswith("Tue 03:15 · €0.020/kWh · battery")
    chart.send_keys(Keys.END)
    assert chart.get_attribute("aria-valuetext").startswith("Wed 1")


def test_negative_prices_and_selling_are_drawn(serve, phone):
    page = serve(currency="DKK", battery={"discharge_kw": 7.4})
    swings = [(start, end, 9 if price > 0.1 else -2) for start, end, price in night_prices()]
    page.rig.prices(PriceSeries.of(swings)).run(60)
    phone.visit(page.address)
    assert "sells" in phone.text("#runs") and "earns kr" in phone.text("#runs")
    assert "NaN" not in phone.find("#chart").get_attribute("innerHTML")
    assert fits(phone)


def test_with_no_prices_it_says_so_and_a_control_still_works(serve, phone):
    page = serve()
    rig = page.rig.run(120)
    phone.visit(page.address)
    assert "no prices" in phone.text("#alerts")
    assert "as soon as prices arrive" in phone.text("#no-plan")
    assert phone.text("#flow") == "Charging at 7.4 kW"
    with stepping(rig):
        phone.tap("[data-opens=pause]")
        assert phone.quote() == "No cost can be given: there are no prices to quote on."
        phone.tap("[name=confirm]")
        phone.sees("#reason", "Paused until 21:00")
    assert rig.kw == 0


def test_driving_and_a_fault_promise_nothing(serve, phone):
    page = serve()
    rig = page.rig.prices().run(60)
    rig.charger.says = {"fault": MARKUP}
    rig.run(60)
    phone.visit(page.address)
    assert MARKUP in phone.text("#alerts .grave")
    assert (phone.text("#readiness"), phone.text("#premise")) == ("", "if charging worked")

    rig.charger.says = {}
    rig.car.drive(30, HOUR)
    rig.run(60)
    phone.sees("#reason", "Driving")
    assert (phone.text("#readiness"), phone.text("#premise")) == ("", "if you plugged in now")


def test_an_operators_text_is_not_markup_and_its_limit_cannot_be_cancelled(serve, phone):
    page = serve()
    rig = page.rig.prices()
    rig.command("driver", "charge_now")
    rig.command("grid", "limit", id=MARKUP + "w" * 90, max_kw=0, end=rig.time(HOUR))
    rig.command("grid", "price_offset", per_kwh=-0.05, end=rig.time(HOUR))
    rig.command("grid", "dispatch", kw=7.4, start=rig.time(HOUR), end=rig.time(2 * HOUR))
    phone.visit(page.address)
    assert phone.text("#reason") == "Held back by a grid limit until 19:00"
    standing = phone.text("#standing")
    assert f"Grid limit: no charging Until 19:00 · {MARKUP}" in standing
    assert "Discount of €0.050/kWh" in standing and "charge at 7.4 kW 19:00 to 20:00" in standing
    assert (phone.count("main img"), phone.count("#standing button")) == (0, 1)
    assert phone.count("#chart .limit") and fits(phone)


def test_a_target_that_will_be_missed_or_refused_says_so(serve, phone):
    page = serve(battery={"max_soc": 90})
    rig = page.rig.prices().run(60)
    phone.visit(page.address)
    with stepping(rig):
        phone.tap("[data-opens=ready_by]")
        phone.fill("soc", 100)
        phone.fill("time", "19:00")
        assert phone.text("#target") == "90 %"
        assert "It will miss by about" in phone.quote()
    for minute in range(32):
        rig.command("driver", "ready_by", soc=50, time=f"09:{minute:02}")
    with stepping(rig):
        phone.tap("[name=confirm]")
        phone.sees("#quote .problem", "At most 32 commands")


def test_savings_show_by_day_and_month(serve, phone):
    page = serve(battery={"max_soc": 80})
    page.rig.prices().run(12 * HOUR, step_s=300)
    saved = sum(day.saved for day in page.rig.daemon.view.days)
    phone.visit(page.address)
    assert saved > 1
    assert f"Saved this month €{saved:.2f}" in phone.text("#facts")
    phone.tap("summary")
    assert phone.text("tbody").startswith("6 Jan")
    phone.tap("[value=month]")
    assert phone.text("tbody").startswith("Jan 2026")
    export = phone.find("#export").get_attribute("pathname")
    assert page.get(export).text.splitlines()[1].startswith("2026-01,")


def test_it_says_when_the_daemon_is_gone_and_recovers(rig, phone):
    car = rig(web={"enabled": True, "port": free_port()}).run(60)
    with serve_page(car.daemon) as address:
        phone.visit(address)
    phone.sees("#offline", "cannot be reached. This is how things stood on Mon 18:01")
    assert not phone.find("[data-opens=charge_now]").is_enabled()
    with serve_page(car.run(60).daemon):
        phone.sees("#clock", "18:02")
        assert phone.text("#offline") == ""
        assert phone.find("[data-opens=charge_now]").is_enabled()
    assert all("Failed to fetch" in complaint for complaint in phone.complaints())
    phone.leave()


def test_a_token_is_asked_for_once(serve, phone, token_file):
    page = serve({"token_file": token_file})
    phone.visit(page.address, link="locked")
    assert phone.text("main") == ""
    field = phone.find("[name=token]")
    field.send_keys("wrong", Keys.ENTER)
    phone.sees("#sign-in", "That is not the token")
    field.clear()
    field.send_keys(TOKEN, Keys.ENTER)
    until(lambda: phone.link == "live")
    phone.visit(page.address)
    assert phone.run("return document.cookie") == ""


def test_every_control_has_a_name(serve, phone):
    page = serve()
    page.rig.prices().command("driver", "charge_now")
    phone.visit(page.address)
    roles = {"button", "slider", "radio", "checkbox", "link", "image", "dialog", "InputTime"}
    for control in (None, "ready_by", "caution"):
        with stepping(page.rig):
            if control:
                phone.tap(f"[data-opens={control}]")
                phone.quote()
            nodes = phone.chrome.execute_cdp_cmd("Accessibility.getFullAXTree", {})["nodes"]
            names = [n["name"]["value"] for n in nodes if n["role"]["value"] in roles]
            assert len(names) > 4 and all(names)
            if control:
                phone.tap("[name=close]")
