"""The unit of a price: which money, for how much energy. Read or configured, never guessed."""

import re
from dataclasses import dataclass
from itertools import pairwise

from controller.errors import InputError
from controller.files.text import listed
from controller.files.words import words_in
from controller.prices.scale_check import ROUGHLY_PER_EURO
from hw.text import quoted

KWH_IN = {"wh": 0.001, "kwh": 1, "mwh": 1000}
SIGNS = {
    **dict.fromkeys(["€", "euro", "euros", "eurocent", "eurocents"], "EUR"),
    **dict.fromkeys(["£", "p", "pence", "gbx"], "GBP"),
    **dict.fromkeys(["kr", "øre", "öre", "ore"], "DKK NOK SEK ISK"),
    **{"$": "USD CAD AUD NZD SGD MXN", "zł": "PLN", "kč": "CZK", "ft": "HUF", "rp": "CHF"},
}
HUNDREDTHS = {
    *("c", "ct", "cts", "cent", "cents", "¢", "snt", "eurocent", "eurocents"),
    *("p", "pence", "gbx", "øre", "öre", "ore", "rp"),
}
FILLER = {"per", "pro", "pr", "inc", "incl", "inkl", "exc", "excl", "exkl", "vat", "tax", "net"}


@dataclass(frozen=True)
class Unit:
    """As much as a text says."""

    currencies: frozenset[str] | None = None  # "kr" leaves several
    in_cents: bool = False
    kwh: float | None = None

    @property
    def names_money(self) -> bool:
        return self.in_cents or self.currencies is not None


def unit_in(text: str, currency: str = "") -> Unit:
    """Finds the unit in such texts as EUR/MWh, price_ct_per_kwh or SpotPriceDKK."""
    words = words_in(re.sub(r"(?i)(?<=price)(?=[a-z]{3}\b)", " ", text.replace("GBp", "pence")))
    before_energy = [word for word, after in pairwise(_without_filler(words)) if after in KWH_IN]
    rarer = [word.upper() for word in before_energy if _may_be_code(word)]
    codes = {*ROUGHLY_PER_EURO, currency, *rarer}
    named = [
        frozenset(SIGNS.get(word, word.upper()).split())
        for word in words
        if word in SIGNS or word.upper() in codes
    ]
    currencies = frozenset.intersection(*named) if named else None
    amounts = {KWH_IN[word] for word in words if word in KWH_IN}
    if len(amounts) > 1 or currencies == frozenset():
        raise InputError(f"the units disagree: {quoted(text.strip())}; keep to one")
    return Unit(currencies, not HUNDREDTHS.isdisjoint(words), amounts.pop() if amounts else None)


def _without_filler(words: list[str]) -> list[str]:
    return [word for word in words if word not in FILLER]


def _may_be_code(word: str) -> bool:
    return len(word) == 3 and not any(word in known for known in (KWH_IN, SIGNS, HUNDREDTHS))


def declared(text: str, currency: str) -> str:
    """A field that is there to name the unit may hold nothing that we do not know."""
    for word in _without_filler(words_in(text)):
        if unit_in(word, currency) != Unit():
            continue
        if _may_be_code(word):
            raise wrong_currency([word.upper()], currency)
        raise InputError(f'the unit {quoted(text)} is unknown; write it like "{currency}/MWh"')
    return text


def check_unit(text: str) -> str:
    """For the configuration, where a unit must be complete."""
    unit = unit_in(text)
    if not unit.names_money or unit.kwh is None:
        raise InputError(f'{quoted(text)} is not a unit like "EUR/MWh", "DKK/kWh" or "ct/kWh"')
    return text


def factor_to_kwh(stated: str, currency: str, configured: str | None, defined: str = "") -> float:
    """What a price is multiplied by to be in `currency` per kWh.

    Money and energy are each taken from the first that names them: what the feed has `stated`,
    what is `configured`, and what the format has `defined`.
    """
    units = [unit_in(text, currency) for text in (stated, configured or "", defined)]
    kwh = next((unit.kwh for unit in units if unit.kwh), None)
    # A configured ct/kWh does not turn prices that are stated per MWh into cents.
    money = next((unit for unit in units if unit.names_money and unit.kwh in (None, kwh)), Unit())
    if money.currencies and currency not in money.currencies:
        raise wrong_currency(sorted(money.currencies), currency)
    if kwh is None:
        raise InputError(
            "the prices do not say whether they are per kWh or per MWh; state their unit, "
            f'or set unit under [prices], such as "{currency}/MWh" or "ct/kWh"'
        )
    return (0.01 if money.in_cents else 1) / kwh


def wrong_currency(found: list[str], currency: str) -> InputError:
    return InputError(
        f"the prices are in {listed(found)}, but the configured currency is {currency}; "
        f"change currency, or use prices in {currency} (nothing is converted)"
    )
