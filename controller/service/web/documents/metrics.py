"""The state in Prometheus's text format. A value that is unknown is left out."""

from collections.abc import Iterator

from controller.control.reasons import Reason
from controller.control.status.view import View
from controller.service.mqtt.payloads import status_of

Samples = dict[str, float | None]  # by their labels


def metrics_of(view: View) -> str:
    lines = []
    for name, meaning, samples in _metrics(view):
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP chargetide_{name} {meaning}", f"# TYPE chargetide_{name} {kind}"]
        lines += [
            f"chargetide_{name}{labels} {float(value)}"
            for labels, value in samples.items()
            if value is not None
        ]
    return "\n".join(lines) + "\n"


def _metrics(view: View) -> Iterator[tuple[str, str, Samples]]:
    """Every label's value is a code of our own, so none needs escaping."""
    status, days = status_of(view), view.days
    money = f'{{currency="{status.currency}"}}'
    reasons: Samples = {f'{{code="{reason}"}}': reason is view.reason for reason in Reason}
    plan_age_s = view.mono - view.plan.request.mono if view.plan else None
    prices_end = float(view.prices.end[-1]) if len(view.prices) else None

    yield "soc_percent", "State of charge.", {"": status.soc}
    yield "plugged", "1 while the car is plugged in.", {"": status.plugged}
    yield "driving", "1 while the car is driving.", {"": status.driving}
    yield "set_kw", "The setpoint, positive into the car.", {"": status.set_kw}
    yield "power_kw", "Metered power, positive into the car.", {"": status.power_kw}
    yield "limit_kw", "The grid's cap on import that is in force.", {"": status.limit_kw}
    yield "price_per_kwh", "What the driver pays now.", {money: status.price_per_kwh}
    yield "reason", "1 for the reason of the setpoint.", reasons
    yield "alerts", "How many alerts are raised.", {"": len(view.alerts)}
    yield "alert", "1 for each raised alert.", {f'{{code="{code}"}}': 1 for code in view.alerts}
    yield "energy_kwh", "Net energy drawn at home, in all.", {"": sum(day.kwh for day in days)}
    yield "cost", "What that energy cost.", {money: sum(day.cost for day in days)}
    yield "saved", "Saved against charging on arrival.", {money: sum(day.saved for day in days)}
    yield "solves_total", "Plans made since the start.", {"": view.solves}
    yield "plan_age_seconds", "The age of the plan.", {"": plan_age_s}
    yield "prices_end_timestamp_seconds", "When the known prices end.", {"": prices_end}
    if house := status.house:
        yield (
            "house_grid_kw",
            "The whole house with the car, positive on import.",
            {"": house.grid_kw},
        )
        yield "house_surplus_kw", "What it would export without the car.", {"": house.surplus_kw}
        yield "house_limit_kw", "The grid's cap on the whole house's import.", {"": house.limit_kw}
        yield "solar_energy_kwh", "Charged from the surplus, in all.", {"": house.solar_kwh}
        yield "solar_share_ratio", "Of what was charged in 30 days.", {"": house.solar_share}
