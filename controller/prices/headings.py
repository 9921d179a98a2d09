"""Which headings and keys name a price, and which to take where there are several."""

import re

from controller.errors import InputError
from controller.files.words import key_of, other_words, says, vocabulary, words_in
from controller.prices.areas import area_code
from controller.prices.units import Unit, unit_in

PRICE = vocabulary("price preis pris prij prix prezzo precio preco hinta", "cena hind kaina")
VALUE = vocabulary("", "values? rate cost total amount wert tariff? tarief spot auction nps")
NOT_A_PRICE = "price(area|unit|level|currency|rank|type|zone)|(area|unit|level)ofprice"
OTHER_PRODUCT = vocabulary("export feed~in einspeis teruglever prosumer", "sell gas")
STATISTIC = vocabulary("average forecast predict prognos estimat aggregat", "avg mean min max")
TAX = vocabulary("", "vat tax(es)? mwst ust btw moms mva alv tva iva gst")
WITHOUT = vocabulary(
    "", "no ex exc excl exkl excluding without ohne uden uten utan zonder net netto"
)
WITH = vocabulary("", "with inc incl inkl including included mit med gross brutto")
PART = vocabulary("markup surcharge levy levies", "fee fees")


def is_price(heading: str) -> bool:
    """By a word, an area's name, or a unit such as EUR/MWh or per_kwh."""
    key = key_of(heading)
    if re.fullmatch(NOT_A_PRICE, key):
        return False
    if says(heading, PRICE) or re.fullmatch("value|rate|cost", key) or area_code(key):
        return True
    unit = _unit(heading)
    return unit.kwh is not None and (unit.names_money or "per" in words_in(heading))


def may_be_price(heading: str) -> bool:
    """Weaker, for a table in which no heading `is_price`: total, value_inc_vat or rce_pln."""
    return is_price(heading) or says(heading, VALUE, "entry per area") or _unit(heading).names_money


def _unit(heading: str) -> Unit:
    try:
        return unit_in(heading)
    except InputError:
        return Unit()


def likeliest(names: list[str]) -> list[str]:
    """Leaves out export prices, forecasts and parts of a price, while there is anything else."""
    for unlikely in (_is_other_product, is_statistic, _is_part):
        names = [name for name in names if not unlikely(name)] or names
    return names


def _is_other_product(name: str) -> bool:
    return says(name, OTHER_PRODUCT)


def is_statistic(name: str) -> bool:
    return says(name, STATISTIC)


def _is_part(name: str) -> bool:
    return says(name, TAX, PART) and not says(name, WITH, WITHOUT)


def without_tax(names: list[str]) -> str | None:
    """The market's price before tax, if the names tell which it is. The tariff adds the rest."""
    untaxed = [name for name in names if says(name, WITHOUT) or not says(name, WITH)]
    if any(says(name, "all in") for name in untaxed):
        untaxed = [name for name in untaxed if not says(name, "all in")]
    if len(untaxed) > 1:
        untaxed = [name for name in untaxed if says(name, WITHOUT)] or untaxed
    return untaxed[0] if len(untaxed) == 1 else None


def plainest(names: list[str]) -> str | None:
    """One that says no more than price and unit, such as price_eur_per_mwh beside grid_price."""

    def is_plain(name: str) -> bool:
        rest = other_words(name, r"\bper\b", rf"\b({PRICE}|value)s?\b")
        return all(_unit(word) != Unit() for word in rest)

    plain = sorted(filter(is_plain, names), key=lambda name: _unit(name).kwh is None)
    with_unit = [name for name in plain if _unit(name).kwh]
    return plain[0] if with_unit or len(plain) == 1 else None
