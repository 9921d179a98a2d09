"""The fleet in Prometheus's text format. No label names a car, so their number does not grow."""

from collections.abc import Iterator

from controller.fleet.coordinator.status import FleetStatus

Values = float | None | dict[str, float]  # one, or one for each label


def fleet_metrics(status: FleetStatus) -> str:
    lines = []
    for short, meaning, values in _metrics(status):
        name, kind = f"chargetide_fleet_{short}", "counter" if short.endswith("_total") else "gauge"
        lines += [f"# HELP {name} {meaning}", f"# TYPE {name} {kind}"]
        if isinstance(values, dict):
            lines += [f"{name}{{{label}}} {float(value)}" for label, value in values.items()]
        elif values is not None:
            lines.append(f"{name} {float(values)}")
    return "\n".join(lines) + "\n"


def _metrics(status: FleetStatus) -> Iterator[tuple[str, str, Values]]:
    traffic, forecast = status.traffic, status.forecast
    allowed_kw = forecast.allowed_kw[0] if forecast else None
    assured_s = (status.assured_until or status.time) - status.time
    cars: dict[str, float] = {f'state="{state}"': n for state, n in status.states.items()}
    reports: dict[str, float] = {f'outcome="{word}"': n for word, n in status.reports.items()}

    yield "connected", "1 while the broker is connected.", status.connected
    yield "problems", "How many problems the page shows.", len(status.problems)
    yield "cap_kw", "The cap in force.", status.cap_kw
    yield "load_kw", "The power that cars have metered.", status.load_kw
    yield "unmetered_kw", "The most that the other cars may be drawing.", status.unmetered_kw
    yield "allowed_kw", "The most that all may draw now.", allowed_kw
    yield "assured_seconds", "For how long the cap holds with no further word.", assured_s
    yield "congestion_timestamp_seconds", "When bids first exceed the cap.", status.congested_at
    yield "cars", "The cars in each state.", cars
    yield "schedules_total", "New schedules sent.", status.schedules
    yield "reports_total", "Reports on schedules that have ended.", reports
    yield "reported_kwh_total", "The energy in those reports.", status.reported_kwh
    yield "messages_total", "Messages handled.", traffic.heard
    yield "unusable_messages_total", "Messages that were bad or too large.", traffic.unusable
    yield "dropped_messages_total", "Messages that found the queue full.", traffic.dropped
    yield "unsent_messages", "Messages that wait to be sent.", traffic.unsent
    yield "lag_seconds", "How long the last messages waited to be handled.", traffic.lag_s
    yield "longest_lag_seconds", "The longest such wait.", traffic.longest_lag_s
