"""Notices prices whose unit is probably wrong, such as per MWh declared as per kWh."""

import numpy as np

from controller.prices.series import PriceSeries
from controller.time import DAY_S

# Orders of magnitude only: they scale the bounds below and never convert a price.
ROUGHLY_PER_EURO = {
    **dict.fromkeys(["EUR", "GBP", "CHF", "USD", "CAD", "AUD", "NZD", "SGD", "BGN", "BAM"], 1),
    **dict.fromkeys(["PLN", "RON", "BRL", "ILS"], 5),
    **dict.fromkeys(["DKK", "NOK", "SEK", "CNY"], 10),
    **dict.fromkeys(["CZK", "ZAR", "MXN", "UAH", "TRY"], 30),
    **dict.fromkeys(["RSD", "ISK", "JPY", "INR"], 130),
    "HUF": 400,
    "KRW": 1500,
}
HIGHEST_EUR_PER_KWH = 3.0  # as a typical price; single hours go higher
LOWEST_EUR_PER_KWH = 0.0005
JUMP = 300  # a windy day after a calm week can be tens of times cheaper
ENOUGH_S = DAY_S / 2  # a few hours near zero are ordinary


def scale_warning(new: PriceSeries, known: PriceSeries, currency: str) -> str | None:
    """A sentence if `new` looks about 1000 times off, by itself or beside the `known` prices."""
    size = np.abs(new.per_kwh)
    if not size.any():
        return None
    typical, highest = float(np.median(size)), float(size.max())
    usual = float(np.median(np.abs(known.per_kwh))) if _spans_enough(known) else 0.0
    if scale := ROUGHLY_PER_EURO.get(currency):
        ceiling, floor = HIGHEST_EUR_PER_KWH * scale, LOWEST_EUR_PER_KWH * scale
        if floor < usual < ceiling:  # otherwise the known prices are suspect too
            floor = max(floor, usual / JUMP)
    elif usual:
        ceiling, floor = usual * JUMP, usual / JUMP
    else:
        return None
    if typical > ceiling:
        return _sentence(f"about {typical:.4g} {currency}/kWh", "100 or 1000 times too high")
    if highest < floor and _spans_enough(new):
        return _sentence(f"at most {highest:.2g} {currency}/kWh", "1000 times too low")
    return None


def _spans_enough(series: PriceSeries) -> bool:
    return bool((series.end - series.start).sum() >= ENOUGH_S)


def _sentence(level: str, fault: str) -> str:
    return (
        f"prices of {level} look {fault}; "
        "check whether the feed is per kWh, per MWh or in cents, and its unit or [prices] unit"
    )
