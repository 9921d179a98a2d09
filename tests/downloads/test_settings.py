import re
from zoneinfo import available_timezones

import pytest
from pydantic import ValidationError

from controller.config import Config
from controller.config.price_sources import AREAS_OF_ZONE, area_at, source_named, suggest_source
from controller.config.reloading import reloaded


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("energy-charts", "Energy-Charts energy_charts energycharts api.energy-charts.info"),
        ("energi-data-service", "EnergiDataService energidataservice.dk Energinet eds"),
        ("awattar", "aWATTar awattar.at"),
        ("octopus", "octopus-agile Octopus_Energy octopus.energy"),
        ("elprisetjustnu", "https://www.elprisetjustnu.se/ elpriset-just-nu"),
        ("hvakosterstrommen", "hvakosterstrømmen.no hva-koster-strommen"),
        ("entsoe", "ENTSO-E entso_e"),
    ],
)
def test_a_source_is_known_by_its_other_spellings(name, spellings):
    assert {source_named(text) for text in spellings.split()} == {name}


@pytest.mark.parametrize(
    ("source", "area", "meant"),
    [
        ("awattar", "de", "DE-LU"),
        ("entsoe", "10YDK-1--------W", "DK1"),
        ("octopus", "_c", "E-1R-AGILE-24-10-01-C"),
        ("octopus", "go-var-22-10-14-h", "E-1R-GO-VAR-22-10-14-H"),
        ("octopus", "E-1R-AGILE-FLEX-22-11-25-A", "E-1R-AGILE-FLEX-22-11-25-A"),
    ],
)
def test_an_area_is_known_by_its_other_names(source, area, meant):
    assert area_at(source, area) == meant


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        ({"source": "tiber"}, "did you mean tibber?"),
        ({"source": "nordpool"}, "choose one of energy-charts, "),
        ({"source": "elering"}, "needs an area; set area to one of EE, FI, LT, LV"),
        ({"source": "awattar", "area": "SE3"}, "or source to energy-charts or elprisetjustnu"),
        ({"source": "entsoe", "area": "GB"}, "entsoe has no area 'GB'"),
        ({"source": "octopus", "area": "DK1"}, "your tariff code"),
        ({"source": "octopus", "area": "E-2R-VAR-22-11-01-C"}, "your tariff code"),
        ({"source": "octopus", "area": "../../x-C"}, "your tariff code"),
        ({"source": "octopus", "area": "C"}, "has prices in GBP, but currency is EUR"),
        ({"source": "tibber", "url": "http://127.0.0.1/gql"}, "only a scheme, host and port"),
        ({"source": "tibber", "url": "127.0.0.1:80"}, "starts with https://"),
        ({"source": "tibber", "url": "http://127.0.0.1:port"}, "valid host and port"),
        ({"url": "http://127.0.0.1"}, "set source too"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(prices, cause):
    with pytest.raises(ValidationError, match=re.escape(cause)):
        Config(prices=prices)


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        ("Europe/Copenhagen", ("energi-data-service", "DK2", "DKK", ("DK1",))),
        ("Europe/Helsinki", ("elering", "FI", "EUR", ())),
        ("Europe/Berlin", ("energy-charts", "DE-LU", "EUR", ())),
        ("Europe/Warsaw", ("energy-charts", "PL", "EUR", ())),
        ("Europe/Dublin", ("entsoe", "IE-SEM", "EUR", ())),
        ("America/Chicago", None),
        ("UTC", None),
    ],
)
def test_a_source_is_suggested_from_the_time_zone(zone, expected):
    assert suggest_source(zone) == expected


def test_every_suggestion_is_a_valid_configuration():
    found = list(filter(None, map(suggest_source, available_timezones())))
    assert len(found) >= len(AREAS_OF_ZONE)
    for source, area, currency, others in found:
        for each in (area, *others):
            Config(currency=currency, prices={"source": source, "area": each})


def test_a_new_source_or_notification_address_needs_a_restart():
    new = Config(prices={"source": "tibber"}, notify={"url": "http://127.0.0.1/topic"})
    assert reloaded(Config(), new) == (Config(), ["prices", "notify"])
