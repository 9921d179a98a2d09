"""The plan that the daemon would make, without the daemon."""

import contextlib
from dataclasses import replace
from pathlib import Path

from controller.config import Config
from controller.control.commands.messages import ReadyBy
from controller.control.commands.validation import apply_command
from controller.control.constraints import Constraints
from controller.control.history.saved_state import SavedState
from controller.control.house.estimate import HouseEstimator
from controller.control.plan import Plan, PlanRequest, make_plan
from controller.control.status.readiness import missed_deadline
from controller.control.switch import Switch
from controller.errors import InputError
from controller.habits.history import History
from controller.habits.learning import learn
from controller.prices.reading import read_prices
from controller.prices.scale_check import scale_warning
from controller.prices.series import PriceSeries
from controller.service.downloads.weather import saved_forecast
from controller.service.kernel_cache import warm_up
from controller.service.store import connect_to_read
from controller.service.store.schema import FILE_NAME
from controller.service.store.serialization import read_history, read_saved_state
from controller.time import iso
from hw.backends import charger_capabilities


def preview(
    config: Config,
    price_file: Path | None,
    soc: float,
    wall: float,
    ready: tuple[float, str] | None,
) -> tuple[Plan, list[str]]:
    """With the habits learnt so far, and without the daemon's commands. Also returns warnings."""
    saved, history, warnings = _remembered(config)
    price_file = price_file or config.prices.file
    known = read_prices(price_file, config.price_format) if price_file else saved.prices
    levels_kw = charger_capabilities(config.charger, config.battery.rating).levels_kw
    constraints = Constraints(config, levels_kw, learn(history, wall, config))
    if ready:
        command = ReadyBy(id="plan", type="ready_by", soc=ready[0], time=ready[1])
        constraints = constraints.following(
            apply_command(command, "driver", constraints, wall), wall
        )

    warm_up()
    request = PlanRequest(constraints, known, soc, Switch(settled=wall), None, wall, wall)
    if config.house:
        house = HouseEstimator(saved.house, wall, speed=1)
        if config.solar:
            house.record.take_forecast(saved_forecast(config.state_dir, config.solar), wall)
        loaded = replace(constraints, load_kw=house.load_kw(wall))
        request = house.added_to(replace(request, constraints=loaded))
        if config.solar and request.weather is None:
            warnings.append("the service has saved no weather forecast, so none is used")
    plan = make_plan(request)
    if plan is None:
        raise InputError(_no_prices(known, wall, config))
    if plan.prices.estimated[plan.price_index(wall)]:
        warnings.append(f"{_no_prices(known, wall, config)}, so it is estimated")
    warnings += [scale_warning(known, PriceSeries.of([]), config.currency) or ""]
    warnings += [missed_deadline(plan, wall) or ""]
    return plan, [warning for warning in warnings if warning]


def _remembered(config: Config) -> tuple[SavedState, History, list[str]]:
    try:
        if (config.state_dir / FILE_NAME).exists():
            with contextlib.closing(connect_to_read(config.state_dir)) as db:
                return read_saved_state(db, config), read_history(db), []
    except (OSError, ValueError) as error:
        return SavedState(), History(), [f"the learnt habits are not used: {error}"]
    return SavedState(), History(), []


def _no_prices(known: PriceSeries, wall: float, config: Config) -> str:
    if not len(known):
        return "there are no prices: give --prices, or set file under [prices]"
    first, last, now = (iso(t, config.zone) for t in (known.start[0], known.end[-1], wall))
    return f"the prices run from {first} to {last} and have none for {now}"
