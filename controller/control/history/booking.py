"""Enters the energy that flows, or is only offered, in the accounts."""

from controller.control.car.estimate import CarEstimator
from controller.control.constraints import Constraints
from controller.control.events import Now
from controller.control.history.savings import Accounts, Billing
from controller.control.known_prices import KnownPrices
from controller.time import HOUR_S, local_date

EARLIEST = 1e9  # a clock that is before this cannot even give a date to book on


def book_energy(
    accounts: Accounts,
    estimator: CarEstimator,
    constraints: Constraints,
    prices: KnownPrices,
    surplus_kw: float | None,
    since: Now,
    elapsed_s: float,
) -> None:
    car, config, hours = estimator.car, constraints.config, elapsed_s / HOUR_S
    on_cable = car.at_our_charger or estimator.grid_kw or estimator.unconfirmed_kw
    if since.wall < EARLIEST or not on_cable:
        return
    priced = prices.billing(config, since.wall)
    billing = priced or Billing(local_date(since.wall, config.zone), 0.0, 0.0)
    soc = car.soc if priced and not (car.guest or since.doubt) else None
    surplus_kwh = (surplus_kw or 0.0) * hours
    accounts.book(constraints, soc, estimator.grid_kw * hours, billing, elapsed_s, surplus_kwh)
    if estimator.unconfirmed_kw:
        accounts.hold(estimator.unconfirmed_kw * hours, billing, surplus_kwh)
