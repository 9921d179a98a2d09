"""Checks of the house: its meter, the meter's sign, the main fuse and the weather forecast."""

from collections.abc import Iterator

from controller.config import Config
from controller.config.sections import Solar
from controller.control.commands.active import ActiveCommands
from controller.control.house.fuse import within_house
from controller.habits.surplus import USUAL_LOAD_KW
from controller.service.house.settings import NO_METER, meter_topic
from controller.service.house.sign import fix, flow
from controller.setup.check.finding import Finding
from controller.setup.check.meter_listener import MeterListener
from controller.time import DAY_S, HOUR_S, QUARTER_S
from hw.clock import Clock
from hw.devices import Capabilities, Charger

SLOWEST_FOR_FUSE_S = 12  # many utility meters report every 10 s
SLOW_CHARGERS = {
    "home-assistant": "if Home Assistant reaches the charger through a cloud, it may take minutes",
    "ovms": "OVMS may take a minute to obey",
}


def check_house(
    config: Config, charger: Charger, clock: Clock, wait_s: float | None
) -> Iterator[Finding]:
    assert config.house
    heard = MeterListener(config, charger, clock)
    if source := config.house.entities.grid or meter_topic(config):
        heard.listen(wait_s)
        yield _check_meter(config, source, heard)
        yield _check_sign(config, heard)
    else:
        yield Finding("meter", "failed", NO_METER)
    if fuse_kw := config.house.max_import_kw:
        yield _check_fuse(config, fuse_kw, charger.capabilities, heard.car_kw() is not None)
    if config.solar:
        yield _check_weather(config.solar, clock.now())


def _check_meter(config: Config, source: str, heard: MeterListener) -> Finding:
    assert config.house
    if heard.reading is None:
        silence = f"no reading in {heard.listened_s:.0f} s"
        hint = "check the topic, and that the broker's access list lets this user read it"
        return Finding("meter", "failed", f"{source}: {heard.error or f'{silence}; {hint}'}")
    gap_s, problems = heard.gap_s, list(heard.ignored)
    pace = f"every {round(gap_s, 1):g} s" if gap_s else f"only once in {heard.listened_s:.0f} s"
    if gap_s is None and config.house.entities.grid:  # it may be written only when it changes
        pace = f"unchanged for {heard.listened_s:.0f} s, so whether it is quick enough is not known"
    elif config.house.max_import_kw and (gap_s or heard.listened_s) > SLOWEST_FOR_FUSE_S:
        problems.append("that is too slow to guard the fuse; have it report every 10 s or oftener")
    if config.house.entities.grid and config.house.meter_topic:
        problems.append("meter_topic is not used beside entities; remove one of them")
    detail = "; ".join([f"{source}: {flow(heard.reading.grid_kw)}, {pace}", *problems])
    return Finding("meter", "failed" if problems else "ok", detail)


def _check_sign(config: Config, heard: MeterListener) -> Finding:
    if heard.reading is None:
        return Finding("meter sign", "skipped", "it needs a reading")
    if (verdict := heard.verdict) is None:
        detail = (
            f"there was no evidence either way; it shows {flow(heard.reading.grid_kw)}. Check "
            "again after dark, or start a charge during `check --wait 120`"
        )
        return Finding("meter sign", "skipped", detail)
    if verdict.is_reversed:
        detail = f"the sign is reversed: {verdict.evidence}; {fix(config)}"
        if heard.reading.battery_kw is None and "export" in verdict.evidence:
            detail += ". If a home battery exports that, report its power too"
        return Finding("meter sign", "failed", detail)
    return Finding("meter sign", "ok", verdict.evidence)


def _check_fuse(
    config: Config, fuse_kw: float, charger: Capabilities, reports_power: bool
) -> Finding:
    steps_kw = [kw for kw in charger.levels_kw if kw > 0]
    least_kw = steps_kw[0]
    if least_kw + USUAL_LOAD_KW > fuse_kw:
        detail = (
            f"{fuse_kw:g} kW leaves no room for the charger's least power, {least_kw:.1f} kW, "
            "beside the house; correct max_import_kw, or charge on fewer phases or amps"
        )
        return Finding("fuse", "failed", detail)
    notes = [f"the car waits while the house takes over {fuse_kw - least_kw:.1f} of {fuse_kw:g} kW"]
    if len(steps_kw) == 1:
        notes.append("the charger is only on or off, so it stops rather than slows")
    if not (charger.metered or reports_power):
        notes.append("the charger reports no power, so the car's share is estimated")
    if slow := SLOW_CHARGERS.get(config.charger.backend):
        notes.append(f"{slow}, which is too slow for a fuse")
    silent_kw = within_house(ActiveCommands().at(0), fuse_kw, None, least_kw).max_kw
    silent = f"charges at {silent_kw:.1f} kW" if silent_kw else "cannot charge"
    return Finding("fuse", "ok", "; ".join([*notes, f"with a silent meter it {silent}"]))


def _check_weather(solar: Solar, now: float) -> Finding:
    from controller.service.downloads.weather_source import WeatherError, download_forecast

    try:
        forecast = download_forecast(solar, now)
    except WeatherError as error:
        advice = "check the network, the clock and the keys under [solar]"
        return Finding("weather", "failed", f"Open-Meteo: {error}; {advice}")
    kwh = sum(kw for start, kw in forecast.items() if start < now + DAY_S) * QUARTER_S / HOUR_S
    days = (max(forecast) - now) // DAY_S
    detail = f"{kwh:.0f} kWh from the roof in the next 24 hours, and {days:.0f} days known"
    return Finding("weather", "ok", f"{detail}; weather data by Open-Meteo.com")
