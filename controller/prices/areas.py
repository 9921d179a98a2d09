"""Bidding zones, so that one code such as DK1 finds each provider's name for it."""

import re
from collections.abc import Iterable

from controller.errors import InputError
from controller.files.text import listed
from hw.text import quoted

OTHER_NAMES = {  # ENTSO-E's EIC code first, then the names that SMARD and Nord Pool use
    "AT": "10YAT-APG------L, Österreich, Oesterreich, Austria",
    "BE": "10YBE----------2, Belgien, Belgium",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ, Schweiz, Switzerland",
    "CZ": "10YCZ-CEPS-----N, Tschechien, Czech Republic",
    "DE-AT-LU": "10Y1001A1001A63L",
    "DE-LU": "10Y1001A1001A82H, Deutschland/Luxemburg, Germany/Luxembourg, Germany, DE, GER, LU",
    "DK1": "10YDK-1--------W, Dänemark 1, Daenemark 1, Denmark 1",
    "DK2": "10YDK-2--------M, Dänemark 2, Daenemark 2, Denmark 2",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C, Frankreich, France",
    "GB": "10YGB----------A",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U, Ungarn, Hungary",
    "IE-SEM": "10Y1001A1001A59C, IE",
    "IT-CALA": "10Y1001C--00096J, IT-Calabria",
    "IT-CNOR": "10Y1001A1001A70O, IT-Centre-North",
    "IT-CSUD": "10Y1001A1001A71M, IT-Centre-South",
    "IT-NORD": "10Y1001A1001A73I, IT-North, Italien (Nord), Northern Italy",
    "IT-SARD": "10Y1001A1001A74G, IT-Sardinia",
    "IT-SICI": "10Y1001A1001A75E, IT-Sicily",
    "IT-SUD": "10Y1001A1001A788, IT-South",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L, Niederlande, Netherlands",
    "NO1": "10YNO-1--------2, Oslo",
    "NO2": "10YNO-2--------T, Norwegen 2, Norway 2, Kr.sand",
    "NO3": "10YNO-3--------J, Tr.heim, Molde",
    "NO4": "10YNO-4--------9, Tromsø",
    "NO5": "10Y1001A1001A48H, Bergen",
    "PL": "10YPL-AREA-----S, Polen, Poland",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J, Schweden 4, Sweden 4",
    "SI": "10YSI-ELES-----O, Slowenien, Slovenia",
    "SK": "10YSK-SEPS-----K",
    "SYSTEM": "SYS",
}


def _key(name: str) -> str:
    """Letters beyond ASCII are left out, as a wrong code page garbles them."""
    return re.sub(r"^bzn\||[^a-z0-9]", "", name.strip().lower()) or name


CODES = {
    _key(name): code for code, names in OTHER_NAMES.items() for name in (code, *names.split(", "))
}


def area_code(name: str) -> str | None:
    return CODES.get(_key(name))


def names_of_area(names: Iterable[str], wanted: str | None) -> set[str]:
    """Those of a feed's `names` that mean the wanted area, or its only one."""
    areas = {name: area_code(name) or name for name in dict.fromkeys(names)}
    there = {_key(area): area for area in areas.values()}
    if wanted is None and len(there) > 1:
        raise InputError(
            f"there are prices for several areas: {listed(sorted(there.values()))}; "
            "set area under [prices] to one of them"
        )
    if wanted is None or not areas:
        return set(areas)
    key = _key(area_code(wanted) or wanted)
    if key not in there:
        raise InputError(
            f"there are no prices for area {quoted(wanted)}, only for "
            f"{listed(sorted(there.values()))}; change area under [prices]"
        )
    return {name for name, area in areas.items() if _key(area) == key}
