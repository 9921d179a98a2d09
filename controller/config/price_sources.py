"""The sources that prices can be downloaded from, and the areas and currencies that each has."""

import difflib
import re
from typing import NamedTuple

from controller.errors import InputError
from controller.prices.areas import OTHER_NAMES, area_code
from hw.text import quoted

AGILE = "AGILE-24-10-01"  # the Octopus product that a region's letter alone stands for
NO_LONGER_PUBLISHED = ("DE-AT-LU", "GB", "SYSTEM")
EUROPE = tuple(code for code in OTHER_NAMES if code not in NO_LONGER_PUBLISHED)
SWEDEN = ("SE1", "SE2", "SE3", "SE4")
NORWAY = ("NO1", "NO2", "NO3", "NO4", "NO5")


class PriceSource(NamedTuple):
    title: str
    origin: str
    areas: tuple[str, ...]  # empty where `area` is not a bidding zone
    currencies: tuple[str, ...]  # empty where only the reply tells
    token_from: str | None = None  # where to get one, if one is needed


SOURCES = {
    "energy-charts": PriceSource(
        "Energy-Charts",
        "https://api.energy-charts.info",
        tuple(code for code in EUROPE if code != "IE-SEM"),
        ("EUR",),
    ),
    "energi-data-service": PriceSource(
        "Energi Data Service", "https://api.energidataservice.dk", ("DK1", "DK2"), ("DKK", "EUR")
    ),
    "awattar": PriceSource("aWATTar", "https://api.awattar.de", ("AT", "DE-LU"), ("EUR",)),
    "elering": PriceSource(
        "Elering", "https://dashboard.elering.ee", ("EE", "FI", "LT", "LV"), ("EUR",)
    ),
    "octopus": PriceSource("Octopus Energy", "https://api.octopus.energy", (), ("GBP",)),
    "elprisetjustnu": PriceSource(
        "elprisetjustnu.se", "https://www.elprisetjustnu.se", SWEDEN, ("SEK", "EUR")
    ),
    "hvakosterstrommen": PriceSource(
        "hvakosterstrommen.no", "https://www.hvakosterstrommen.no", NORWAY, ("NOK", "EUR")
    ),
    "entsoe": PriceSource(
        "ENTSO-E", "https://web-api.tp.entsoe.eu", EUROPE, (), "transparency.entsoe.eu"
    ),
    "tibber": PriceSource("Tibber", "https://api.tibber.com", (), (), "developer.tibber.com"),
}
OTHER_SPELLINGS = {
    "eds": "energi-data-service",
    "energinet": "energi-data-service",
    "energydataservice": "energi-data-service",
    "octopusenergy": "octopus",
    "octopusagile": "octopus",
    "hvakosterstroemmen": "hvakosterstrommen",
}
# The areas of each time zone, with its capital's first.
AREAS_OF_ZONE = {
    **{"Amsterdam": "NL", "Athens": "GR", "Belgrade": "RS", "Berlin": "DE-LU", "Bratislava": "SK"},
    **{"Brussels": "BE", "Bucharest": "RO", "Budapest": "HU", "Busingen": "DE-LU", "Lisbon": "PT"},
    **{"Ljubljana": "SI", "Luxembourg": "DE-LU", "Madrid": "ES", "Paris": "FR", "Prague": "CZ"},
    **{"Sofia": "BG", "Vaduz": "CH", "Vienna": "AT", "Warsaw": "PL", "Zagreb": "HR"},
    **{"Zurich": "CH", "Helsinki": "FI", "Riga": "LV", "Tallinn": "EE", "Vilnius": "LT"},
    **{"Copenhagen": "DK2 DK1", "Oslo": "NO1 NO2 NO3 NO4 NO5", "Stockholm": "SE3 SE1 SE2 SE4"},
    **{"Dublin": "IE-SEM", "Belfast": "IE-SEM", "Mariehamn": "SE3"},
    "Rome": "IT-CSUD IT-NORD IT-CNOR IT-SUD IT-SARD IT-SICI",
}
PREFERRED = (
    *("energi-data-service", "elprisetjustnu", "hvakosterstrommen", "elering"),
    *("energy-charts", "entsoe"),
)


class SourceSuggestion(NamedTuple):
    source: str
    area: str  # the capital's
    currency: str
    other_areas: tuple[str, ...]  # if there are any, the driver must be asked


def suggest_source(timezone: str) -> SourceSuggestion | None:
    """For a name like Europe/Oslo. None where no source has prices."""
    continent, _, city = timezone.partition("/")
    if timezone in ("Europe/London", "GB"):
        return SourceSuggestion("octopus", "C", "GBP", tuple("ABDEFGHJKLMNP"))
    if continent != "Europe" or city not in AREAS_OF_ZONE:
        return None
    area, *others = AREAS_OF_ZONE[city].split()
    name = next(name for name in PREFERRED if area in SOURCES[name].areas)
    currencies = SOURCES[name].currencies if city != "Mariehamn" else ()
    return SourceSuggestion(name, area, next(iter(currencies), "EUR"), tuple(others))


def source_named(text: str) -> str:
    """The key in SOURCES, whatever the case and punctuation, and with or without its domain."""
    bare = re.sub(r"^(https?://)?(www\.|api\.)?|\.[a-z]{2,6}/?$", "", text.strip().lower())
    key = re.sub("[^a-z]", "", bare.replace("ø", "o").replace("ö", "o"))
    names = {name.replace("-", ""): name for name in SOURCES} | OTHER_SPELLINGS
    if key in names:
        return names[key]
    near = difflib.get_close_matches(key, names, 1)
    advice = f"did you mean {names[near[0]]}?" if near else f"choose one of {', '.join(SOURCES)}"
    raise InputError(f"{quoted(text)} is not a price source; {advice}")


def area_at(name: str, area: str | None) -> str:
    """A bidding zone's code, an Octopus tariff code, or the name of a Tibber home if any."""
    source = SOURCES[name]
    if name == "octopus":
        return _octopus_tariff(area or "")
    if not source.areas:
        return area or ""
    code = area_code(area or "")
    if code and code in source.areas:
        return code
    problem = f"has no area {quoted(area)}" if area else "needs an area"
    elsewhere = [other for other in SOURCES if code in SOURCES[other].areas]
    hint = f", or source to {' or '.join(elsewhere)}" if elsewhere else ""
    raise InputError(f"{name} {problem}; set area to one of {', '.join(source.areas)}{hint}")


def check_currency(name: str, currency: str) -> None:
    offered = SOURCES[name].currencies
    if offered and currency not in offered:
        raise InputError(
            f"{name} has prices in {' or '.join(offered)}, but currency is {currency}; "
            "change currency or the source (nothing is converted)"
        )


def _octopus_tariff(area: str) -> str:
    code = area.strip().upper()
    match = re.fullmatch(r"(?:(?:E-1R-)?(?![EG]-\dR-)([A-Z0-9][A-Z0-9-]+)-|_)?([A-HJ-NP])", code)
    if not match:
        raise InputError(
            f"for octopus, set area to your tariff code, like E-1R-{AGILE}-C, or for Agile to your "
            f"region's letter, A to P{f'; {quoted(area)} is neither' if area else ''}"
        )
    return f"E-1R-{match[1] or AGILE}-{match[2]}"
