"""What a phone shows in each state, with the daemon in lockstep."""

import re
from dataclasses import replace
from urllib.parse import quote

from selenium.webdriver import Keys

from controller.control.events import CalendarEntry, CalendarRead
from controller.control.reasons import Reason
from controller.prices.series import PriceSeries
from controller.service.web.server import serve_page
from hw.sim.broker import free_port
from tests.support.browser import WIDTH
from tests.support.page import TOKEN, stepping
from tests.support.rig import HOUR, local, night_prices
from tests.support.waiting import until

MARKUP = "<img src=x onerror=alert(1)>"


def fits(phone):
    return phone.run("return document.documentElement.scrollWidth") == WIDTH


def test_waiting_says_why_and_when_in_the_cars_time(serve, phone):
    page = serve()
    rig = page.rig.prices(night_prices(days=1)).run(60)
    phone.visit(page.address)
    soc, km = map(int, re.match(r"(\d+) % \((\d+) km\) by", phone.text("#readiness")).groups())
    readiness = phone.text("#readiness").replace(f" ({km} km)", "")
    assert (f"{phone.text('#reason')}. {readiness}.", km) == (rig.status.summary, 3 * soc)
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
        assert phone.text("#target") == "90 % (270 km)"
        assert "It will miss by about" in phone.quote()
    for minute in range(32):
        rig.command("driver", "ready_by", soc=50, time=f"09:{minute:02}")
    with stepping(rig):
        phone.tap("[name=confirm]")
        phone.sees("#quote .problem", "At most 32 commands")


def test_a_journey_takes_two_taps_and_is_listed_drawn_and_cancelled(serve, phone):
    page = serve()
    rig = page.rig.prices().run(60)
    phone.visit(page.address)
    with stepping(rig):
        phone.tap("[data-opens=journey]")
        assert "It will leave with at least 94 % (282 km)." in phone.quote()
        assert phone.text("#above") == "" and not rig.status.commands
        phone.tap("[name=confirm]")
        phone.sees("#standing", "Journey of 200 km Tue 0")
        phone.sees("#chart", "200 km")
        assert "aiming for 94 % (282 km)" in phone.text("#standing") and fits(phone)
        phone.tap("#standing button")
        until(lambda: not phone.count("#chart .journey"))
    assert not rig.status.commands


def test_a_journey_is_in_the_cars_time_across_a_clock_change_and_may_go_above(serve, phone):
    start = local("2026-03-27 18:00")
    page = serve(start=start, battery={"max_soc": 80})
    rig = page.rig.prices(night_prices(start)).run(60)
    phone.visit(page.address)
    with stepping(rig):
        phone.tap("[data-opens=journey]")
        phone.tap("#day [value=Fri]")
        phone.fill("leaves", "09:37")
        assert "has passed" in phone.quote() and not phone.find("[name=confirm]").is_enabled()
        phone.tap("#day [value=Sun]")
        phone.fill("km", "")
        assert "Give a distance" in phone.quote()
        phone.tap("#distances [value='100']")
        assert phone.text("#above") == ""
        phone.tap("#distances [value='200']")
        assert phone.quote().endswith("80 % (240 km) may not be enough, so plan a charging stop.")
        phone.tap("#above input")
        assert "at least 94 %" in phone.quote()
        phone.tap("[name=confirm]")
        phone.sees("#standing", "Journey of 200 km Sun 09:37")
    (journey,) = rig.daemon.view.commands
    assert (journey.due, journey.above_max_soc) == (local("2026-03-29 09:37"), True)


def test_a_target_goes_above_max_soc_once_the_offer_is_taken(serve, phone):
    page = serve(battery={"max_soc": 80})
    rig = page.rig.prices().run(60)
    phone.visit(page.address)
    with stepping(rig):
        phone.tap("[data-opens=ready_by]")
        assert phone.text("#above") == ""
        phone.fill("soc", 95)
        phone.tap("#above input")
        phone.tap("[name=confirm]")
        phone.sees("#standing", "95 % (285 km) by 07:00")


def test_a_calendars_title_stays_text_and_its_journey_can_be_cancelled(serve, phone):
    page = serve()
    entry = CalendarEntry("calendar-a", local("2026-01-06 09:00"), MARKUP + "w" * 90, km=120)
    page.rig.daemon.post(CalendarRead((entry,)))
    rig = page.rig.prices().run(60)
    phone.visit(page.address)
    assert f"From the calendar: {entry.title}" in phone.text("#standing")
    assert phone.count("main img") == 0 and fits(phone)
    with stepping(rig):
        phone.tap("#standing button")
        until(lambda: phone.text("#standing") == "")


def test_the_fill_up_link_survives_signing_in_and_is_one_tap_from_given(serve, phone, token_file):
    page = serve({"token_file": token_file}, battery={"max_soc": 90})
    rig = page.rig.prices().run(60)
    phone.visit(f"{page.address}#fill-up", link="locked")
    with stepping(rig):
        phone.find("[name=token]").send_keys(TOKEN, Keys.ENTER)
        phone.sees("#full", "90 % (270 km) by Tue 0")
        assert phone.quote().startswith("Costs") and not rig.status.commands
        time = phone.text("#full")[-5:]
        phone.tap("[name=confirm]")
        phone.sees("#standing", f"90 % (270 km) by {time}")
        assert phone.text("#full") == ""
        phone.visit(f"{page.address}#fill-up")  # in a tab that is open already
        phone.sees("#above", "Go above your 90 % limit")
        phone.tap("#above input")
        assert phone.text("#full").startswith("100 % (300 km)")
        phone.quote()


SPLIT_WORDS = """
const texts = document.createTreeWalker(document.querySelector("#now"), NodeFilter.SHOW_TEXT);
const split = [], range = new Range();
while (texts.nextNode()) {
  for (const word of texts.currentNode.data.matchAll(/[^ \\n]+/g)) {
    range.setStart(texts.currentNode, word.index);
    range.setEnd(texts.currentNode, word.index + word[0].length);
    if (range.getClientRects().length > 1) split.push(word[0]);
  }
}
return split;
"""


def test_the_first_card_says_what_is_known_without_splitting_a_word(serve, phone):
    page = serve(currency="CHF", stationary=True)
    rig = page.rig.prices().run(900)

    def shows(selector, words):
        phone.visit(page.address)
        assert words in phone.text(selector)
        assert phone.run(SPLIT_WORDS) == [] and fits(phone)

    shows("#fallback", "holds no fallback")
    rig.charger.says = {"fallback_start": local("2026-01-06 03:10")}
    rig.run(60)
    shows("#fallback", "has not been tested")
    view = rig.daemon.view
    rig.daemon.view = replace(view, fallback_tested=True, car=view.car._replace(soc_estimated=True))
    shows("#fallback", "starts by itself at 03:10")
    shows("#range", "km, estimated")
    guest = view.car._replace(guest=True, soc=None, power_kw=3.7)
    rig.daemon.view = replace(view, car=guest, reason=Reason.LIMIT, fallback_start=None)
    shows(".level", "?% Your car: unknown Another car draws 3.7 kW")
    assert phone.text("#fallback") == phone.text("#readiness") == ""


def test_a_shortfall_is_grave_and_given_in_km_too(serve, phone):
    page = serve(soc=30)
    rig = page.rig.prices()
    rig.command("driver", "ready_by", soc=90, time="19:00")
    rig.run(120)
    phone.visit(page.address)
    assert phone.text("#alerts .grave").startswith("90 % (270 km) by 19:00 is missed")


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


def test_the_link_in_the_qr_code_signs_in_and_leaves_the_address_bar(serve, phone, token_file):
    page = serve({"token_file": token_file})
    phone.visit(f"{page.address}#token=wrong%", link="locked")
    phone.visit(f"{page.address}#token={quote(TOKEN, safe='')}")
    assert phone.run("return location.hash") == ""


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
    roles |= {"spinbutton"}
    for control in (None, "journey", "ready_by", "caution"):
        with stepping(page.rig):
            if control:
                phone.tap(f"[data-opens={control}]")
                phone.quote()
            nodes = phone.chrome.execute_cdp_cmd("Accessibility.getFullAXTree", {})["nodes"]
            names = [n["name"]["value"] for n in nodes if n["role"]["value"] in roles]
            assert len(names) > 4 and all(names)
            if control:
                phone.tap("[name=close]")
