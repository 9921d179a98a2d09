"""Synthetic price feeds, and short ways to read them."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.errors import InputError
from controller.prices.reading import PriceFormat, parse_prices

ZONE = ZoneInfo("Europe/Copenhagen")


def at(text):
    return datetime.fromisoformat(text).timestamp()


def parse(payload, currency="EUR", zone=ZONE, now=None, **configured):
    if not isinstance(payload, str | bytes):
        payload = json.dumps(payload)
    data = payload.encode() if isinstance(payload, str) else payload
    return list(parse_prices(data, PriceFormat(currency, zone, **configured), now))


def refusal(payload, **options):
    with pytest.raises(InputError) as caught:
        parse(payload, **options)
    return str(caught.value)


def slots(start, minutes, *prices):
    """Slots that follow one another; None leaves a gap."""
    first, step = at(start), minutes * 60
    return [
        (first + index * step, first + (index + 1) * step, price)
        for index, price in enumerate(prices)
        if price is not None
    ]


def entsoe_series(points, *, resolution="PT60M", sequence=1, curve="A03", area="10YDK-1--------W"):
    """From midnight to 02:00 on 13 January 2026, Danish time."""
    sequence_tag = "classificationSequence_AttributeInstanceComponent.position"
    body = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in points.items()
    )
    return (
        f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID>"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<{sequence_tag}>{sequence}</{sequence_tag}><curveType>{curve}</curveType><Period>"
        "<timeInterval><start>2026-01-12T23:00Z</start><end>2026-01-13T01:00Z</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{body}</Period></TimeSeries>"
    )


def entsoe_document(*series):
    root = "Publication_MarketDocument"
    return (
        f'<?xml version="1.0" encoding="utf-8"?><{root} xmlns="urn:7:3">{"".join(series)}</{root}>'
    )


LOCAL = [f"2026-01-13T0{hour}:00:00+01:00" for hour in range(3)]
UTC_TIMES = ["2026-01-12T23:00:00Z", "2026-01-13T00:00:00Z", "2026-01-13T01:00:00Z"]
EPOCH = [int(at(text)) for text in LOCAL]
TWO_HOURS = slots(LOCAL[0], 60, 0.125, -0.004)


def records(start, end, price, times=LOCAL, values=(0.125, -0.004), **constant):
    return [
        {start: times[i], **({end: times[i + 1]} if end else {}), price: values[i], **constant}
        for i in range(2)
    ]


PER_MWH, CENTS = (125, -4), (12.5, -0.4)
NORDPOOL = records("start", "end", "value")
HA_EDS = records("hour", None, "price", [text.replace("T", " ") for text in LOCAL])
TIBBER = records("startsAt", None, "total", energy=0.01, tax=0.02, currency="EUR")
TIBBER_HOME = {"currentSubscription": {"priceInfo": {"today": TIBBER, "tomorrow": []}}}
AWATTAR = records(
    "start_timestamp",
    "end_timestamp",
    "marketprice",
    [s * 1000 for s in EPOCH],
    PER_MWH,
    unit="Eur/MWh",
)
OCTOPUS = records("valid_from", "valid_to", "value_inc_vat", UTC_TIMES, CENTS, value_exc_vat=1)[
    ::-1
]
BARE_UTC = [text[:-1] for text in UTC_TIMES]
EDS = records("HourUTC", None, "SpotPriceEUR", BARE_UTC, PER_MWH, PriceArea="DK1", SpotPriceDKK=9)
PORTAL = records(
    "deliveryStart", "deliveryEnd", "entryPerArea", UTC_TIMES, [{"DK1": p} for p in PER_MWH]
)

# Each reads as TWO_HOURS, in pounds for Octopus and otherwise in euros.
FEEDS = {
    "native": {"unit": "EUR/MWh", "slots": records("start", "end", "price", values=PER_MWH)},
    "native in cents": {"unit": "ct/kWh", "slots": records("start", None, "price", values=CENTS)},
    "our own output": {"slots": records("start", "end", "price_per_kwh")},
    "nordpool sensor": {
        "today": [0.125, -0.004],
        "raw_today": NORDPOOL,
        "raw_tomorrow": [{"start": LOCAL[2], "end": "2026-01-13T03:00+01:00", "value": None}],
        "tomorrow_valid": False,
        "currency": "EUR",
        "unit": "kWh",
        "region": "DK1",
        "price_in_cents": False,
    },
    "nordpool sensor in cents, as a state": {
        "state": "12.5",
        "attributes": {
            "raw_today": records("start", "end", "value", values=CENTS),
            "raw_tomorrow": [],
            "currency": "EUR",
            "unit": "kWh",
            "price_in_cents": True,
        },
    },
    "energidataservice sensor": {
        "raw_today": HA_EDS[:1],
        "raw_tomorrow": HA_EDS[1:],
        "forecast": [{"hour": LOCAL[2], "price": 9}],
        "currency": "EUR",
        "unit": "kWh",
        "region": "West of the great belt",
        "region_code": "DK1",
    },
    "energidataservice sensor before noon": {
        "raw_today": records("hour", None, "price", values=CENTS),
        "raw_tomorrow": None,
        "currency": "EUR",
        "unit": "kWh",
        "use_cent": True,
    },
    "evcc": NORDPOOL,
    "evcc before 2025": {"result": {"rates": records("start", "end", "price")}},
    "evcc triples": [[EPOCH[0], EPOCH[1], 0.125], [EPOCH[1], EPOCH[2], -0.004]],
    "tibber": {"data": {"viewer": {"homes": [{"currentSubscription": None}, TIBBER_HOME]}}},
    "tibber list": TIBBER,
    "awattar": {"object": "list", "data": AWATTAR},
    "awattar list": AWATTAR,
    "octopus": {"count": 2, "next": None, "results": OCTOPUS},
    "octopus list": OCTOPUS,
    "elspotprices": {"total": 2, "records": EDS[::-1]},
    "dayaheadprices list": records("TimeUTC", None, "DayAheadPriceEUR", BARE_UTC, PER_MWH),
    "nord pool portal": {"currency": "EUR", "multiAreaEntries": PORTAL},
    "nord pool portal list": PORTAL,
    "nord pool action": {"DK1": records("start", "end", "price", UTC_TIMES, PER_MWH)},
    "entsoe xml": entsoe_document(entsoe_series({1: 125, 2: -4})),
    "entsoe csv": (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price"\n'
        '"13/01/2026 00:00:00 - 13/01/2026 01:00:00","BZN|DK1","Sequence 1","125.00",""\n'
        '"13/01/2026 00:00:00 - 13/01/2026 01:00:00","BZN|DK1","Sequence 2","130.00",""\n'
        '"13/01/2026 01:00:00 - 13/01/2026 02:00:00","BZN|DK1","Sequence 1","-4.00",""\n'
    ),
    "entsoe csv, old layout": (
        '"MTU (UTC)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK1"\n'
        '"12.01.2026 23:00 - 13.01.2026 00:00","125.00","EUR"\n'
        '"13.01.2026 00:00 - 13.01.2026 01:00","-4.00","EUR"\n'
        '"13.01.2026 01:00 - 13.01.2026 02:00","-",""\n'
    ),
    "smard": (
        "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen;Dänemark 1 [€/MWh] Original\n"
        "13.01.2026 00:00;13.01.2026 01:00;1.001,00;125,00\n"
        "13.01.2026 01:00;13.01.2026 02:00;-;-4,00\n"
    ),
    "smard in english": (
        "Start date;End date;Belgium [€/MWh] Original resolutions;Denmark 1 [€/MWh] Original\n"
        "Jan 13, 2026 12:00 AM;Jan 13, 2026 1:00 AM;1,001.00;125.00\n"
        "Jan 13, 2026 1:00 AM;Jan 13, 2026 2:00 AM;-;-4.00\n"
    ),
    "plain csv": f"start,price_eur_per_mwh\n{UTC_TIMES[0]},125\n{UTC_TIMES[1]},-4\n",
    "plain csv by area": f"time,DK1 (EUR/MWh),DK2 (EUR/MWh)\n{LOCAL[0]},125,1\n{LOCAL[1]},-4,2\n",
    "plain csv with a date column": (
        "Datum;Uhrzeit;Preis in ct/kWh\n13.01.26;00:00 - 01:00;12,5\n13.01.26;01:00 - 02:00;-0,4\n"
    ),
    "openadr": {
        "programID": "p",
        "payloadDescriptors": [{"payloadType": "PRICE", "units": "KWH", "currency": "EUR"}],
        "intervalPeriod": {"start": UTC_TIMES[0], "duration": "PT2H"},
        "intervals": [{"id": 0, "payloads": [{"type": "PRICE", "values": [0.125, -0.004]}]}],
    },
}
