"""The plan that the daemon would make, without the daemon."""

import contextlib
from pathlib import Path

from controller.config import Config
from controller.control.commands.admission import admit
from controller.control.commands.models import ReadyBy
from controller.control.display.alerts import missed_deadline
from controller.control.plan import Plan, PlanRequest, make_plan
from controller.control.records.memory import Memory
from controller.control.rules import Rules
from controller.control.switch import Switch
from controller.errors import InputError
from controller.habits.history import History
from controller.habits.learning import learn
from controller.instants import iso
from controller.prices.plausibility import scale_warning
from controller.prices.reading import read_prices
from controller.prices.series import PriceSeries
from controller.service.store import connect_to_read
from controller.service.store.contents import read_history, read_memory
from controller.service.store.schema import FILE_NAME
from hw.backends import charger_capabilities


def preview(
    config: Config,
    price_file: Path | None,
    soc: float,
    wall: float,
    ready: tuple[float, str] | None,
) -> tuple[Plan, list[str]]:
    """With the habits learnt so far, and without the daemon's commands. Also returns warnings."""
    memory, history, warnings = _remembered(config)
    price_file = price_file or config.prices.file
    known = read_prices(price_file, config.price_format) if price_file else memory.prices
    levels_kw = charger_capabilities(config.charger, config.battery.rating).levels_kw
    rules = Rules(config, levels_kw, learn(history, wall, config))
    if ready:
        command = ReadyBy(id="plan", type="ready_by", soc=ready[0], time=ready[1])
        rules = rules.following(admit(command, "driver", rules, wall), wall)

    plan = make_plan(PlanRequest(rules, known, soc, Switch(settled=wall), None, wall, wall))
    if plan is None:
        raise InputError(_no_prices(known, wall, config))
    if plan.prices.estimated[plan.price_index(wall)]:
        warnings.append(f"{_no_prices(known, wall, config)}, so it is estimated")
    warnings += [scale_warning(known, PriceSeries.of([]), config.currency) or ""]
    warnings += [missed_deadline(plan, wall, wall) or ""]
    return plan, [warning for warning in warnings if warning]


def _remembered(config: Config) -> tuple[Memory, History, list[str]]:
    try:
        if (config.state_dir / FILE_NAME).exists():
            with contextlib.closing(connect_to_read(config.state_dir)) as db:
                return read_memory(db, config), read_history(db), []
    except (OSError, ValueError) as error:
        return Memory(), History(), [f"the learnt habits are not used: {error}"]
    return Memory(), History(), []


def _no_prices(known: PriceSeries, wall: float, config: Config) -> str:
    if not len(known):
        return "there are no prices: give --prices, or set file under [prices]"
    first, last, now = (iso(t, config.zone) for t in (known.start[0], known.end[-1], wall))
    return f"the prices run from {first} to {last} and have none for {now}"
