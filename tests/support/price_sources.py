"""Stand-ins for the price sources, with synthetic prices.

The requests that they take, and their errors and empty replies, follow the sources' guides and
what other clients and their users report. None was recorded from a source.
"""

import json
import math
import re
from datetime import UTC, date, datetime, time, timedelta
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from tests.support.web_server import WebServer, as_html, as_json

CET = ZoneInfo("Europe/Copenhagen")
TOKEN = "5f1c2d3e-synthetic-token-9a8b7c6d"
TARIFF = "E-1R-AGILE-24-10-01-C"
KRONER_PER_EURO = 10


def eur_per_mwh(instant):
    """Cheap from 01:00 to 05:00, and a little different in each quarter hour."""
    return (20 if 1 <= datetime.fromtimestamp(instant, CET).hour < 5 else 300) + instant // 900 % 7


def midnight(day, zone=CET):
    return int(datetime.combine(day, time(), zone).timestamp())


def utc(instant, pattern="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(instant, UTC).strftime(pattern)


def local(instant, timespec="seconds"):
    return datetime.fromtimestamp(instant, CET).isoformat(timespec=timespec)


def stamp(text):
    return datetime.fromisoformat(text).timestamp()


class Source(WebServer):
    """Tomorrow's prices appear at `publishes`, and none after `last_day` if that is set."""

    publishes = time(12, 55)
    last_day = date.max
    step_s = 900
    currency = "EUR"
    needs_token = False

    def per_kwh(self, instant):
        return eur_per_mwh(instant // self.step_s * self.step_s) / 1000

    def starts(self, start, end):
        now = datetime.fromtimestamp(self.clock.now(), CET)
        last = min(now.date() + timedelta(days=now.time() >= self.publishes), self.last_day)
        end = min(end, midnight(last + timedelta(days=1)))
        return range(math.ceil(start / self.step_s) * self.step_s, math.ceil(end), self.step_s)

    def on_day(self, day):
        return self.starts(midnight(day), midnight(day + timedelta(days=1)))


class EnergyCharts(Source):
    """Dates are the zone's own, and the end is inclusive."""

    name, area = "energy-charts", "DK1"

    def answer(self, received):
        query = received.query
        zones = {"DK1": CET, "DE-LU": CET, "IT-North": CET, "FI": ZoneInfo("Europe/Helsinki")}
        if received.path != "/price" or query["bzn"] not in zones:
            return 400, {}, b"invalid bidding zone"
        first, last = (date.fromisoformat(query[key]) for key in ("start", "end"))
        zone = zones[query["bzn"]]
        starts = self.starts(midnight(first, zone), midnight(last + timedelta(days=1), zone))
        if not starts:
            return 404, {"Content-Type": "text/plain"}, b"no content available"
        prices = {"unix_seconds": list(starts), "price": [eur_per_mwh(t) for t in starts]}
        licence = {"license_info": "CC BY 4.0 from Bundesnetzagentur | SMARD.de"}
        return as_json(licence | prices | {"unit": "EUR / MWh", "deprecated": False})


class EnergiDataService(Source):
    """Times in the query are Danish. Records come newest first, and areas are mixed."""

    name, area, currency = "energi-data-service", "DK2", "DKK"

    def per_kwh(self, instant):
        return KRONER_PER_EURO * super().per_kwh(instant)

    def answer(self, received):
        query = received.query
        if received.path != "/dataset/DayAheadPrices":
            return 404, {}, b""
        start, end = (
            datetime.strptime(query[key], "%Y-%m-%dT%H:%M").replace(tzinfo=CET).timestamp()
            for key in ("start", "end")
        )
        areas = json.loads(query.get("filter", "{}")).get("PriceArea", ["DK1", "DK2"])
        records = [
            {
                "TimeUTC": utc(t)[:-1],
                "TimeDK": local(t)[:19],
                "PriceArea": area,
                "DayAheadPriceEUR": eur_per_mwh(t),
                "DayAheadPriceDKK": KRONER_PER_EURO * eur_per_mwh(t),
            }
            for t in reversed(self.starts(start, end))
            for area in areas
        ]
        shown = records[: int(query.get("limit", 100)) or None]
        return as_json({"total": len(records), "dataset": "DayAheadPrices", "records": shown})


class Awattar(Source):
    name, area, step_s, publishes = "awattar", "AT", 3600, time(14)

    def answer(self, received):
        if received.path != "/v1/marketdata":
            return 404, {}, b""
        data = [
            {
                "start_timestamp": 1000 * t,
                "end_timestamp": 1000 * (t + 3600),
                "marketprice": eur_per_mwh(t),
                "unit": "Eur/MWh",
            }
            for t in self.starts(*(int(received.query[key]) / 1000 for key in ("start", "end")))
        ]
        return as_json({"object": "list", "data": data, "url": "/at/v1/marketdata"})


class Elering(Source):
    name, area = "elering", "FI"

    def answer(self, received):
        if received.path != "/api/nps/price":
            return 404, {}, b""
        starts = self.starts(stamp(received.query["start"]), stamp(received.query["end"]) + 1)
        data = {
            area: [{"timestamp": t, "price": eur_per_mwh(t) + extra} for t in starts]
            for area, extra in {"ee": 1, "fi": 0, "lv": 2, "lt": 3}.items()
        }
        return as_json({"success": True, "data": data})


class Octopus(Source):
    """Newest first, in pages whose links name `links_to`."""

    name, area, currency, step_s, publishes = "octopus", TARIFF, "GBP", 1800, time(17, 5)
    largest_page = 1500
    links_to = None

    def answer(self, received):
        query = received.query
        known = f"/v1/products/AGILE-24-10-01/electricity-tariffs/{TARIFF}/standard-unit-rates/"
        if received.path != known:
            return as_json({"detail": "No EnergyTariff matches the given query."}, 404)
        starts = self.starts(stamp(query["period_from"]), stamp(query["period_to"]))[::-1]
        page = int(query.get("page", 1))
        size = min(int(query.get("page_size", 100)), self.largest_page)
        results = [
            {
                "value_exc_vat": round(eur_per_mwh(t) / 10.5, 4),
                "value_inc_vat": eur_per_mwh(t) / 10,
                "valid_from": utc(t),
                "valid_to": utc(t + 1800),
                "payment_method": None,
            }
            for t in starts[(page - 1) * size : page * size]
        ]
        link = f"{self.links_to or self.url}{known}?{urlencode(query | {'page': page + 1})}"
        link = link if page * size < len(starts) else None
        return as_json({"count": len(starts), "next": link, "previous": None, "results": results})


class Elprisetjustnu(Source):
    """A file for each day. Its ends are worked out on the local clock, to try the worst case."""

    name, area, currency = "elprisetjustnu", "SE3", "SEK"

    def per_kwh(self, instant):
        return KRONER_PER_EURO * super().per_kwh(instant)

    def answer(self, received):
        pattern = rf"/api/v1/prices/(\d{{4}})/(\d\d)-(\d\d)_{self.area}\.json"
        match = re.fullmatch(pattern, received.path)
        starts = match and self.on_day(date(*map(int, match.groups())))
        if not starts:
            return as_html("404 Not Found", 404)
        step = timedelta(seconds=self.step_s)
        return as_json(
            [
                {
                    f"{self.currency}_per_kWh": round(self.per_kwh(t), 5),
                    "EUR_per_kWh": eur_per_mwh(t) / 1000,
                    "EXR": KRONER_PER_EURO,
                    "time_start": local(t),
                    "time_end": (datetime.fromtimestamp(t, CET) + step).isoformat(),
                }
                for t in starts
            ]
        )


class Hvakosterstrommen(Elprisetjustnu):
    name, area, currency, step_s = "hvakosterstrommen", "NO1", "NOK", 3600


class Entsoe(Source):
    """Whole days, whatever the period. No data is an acknowledgement, under `empty_status`."""

    name, area, needs_token = "entsoe", "NL", True
    empty_status = 200

    def answer(self, received):
        query = received.query
        if query.get("securityToken") != TOKEN:
            return as_html("Unauthorized. Missing or invalid security token", 401)
        asked = received.path, query["documentType"], query["in_Domain"], query["out_Domain"]
        start, end = (
            datetime.strptime(query[key], "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp()
            for key in ("periodStart", "periodEnd")
        )
        days = sorted({datetime.fromtimestamp(t, CET).date() for t in self.starts(start, end)})
        if not days or asked != ("/api", "A44", "10YNL----------L", "10YNL----------L"):
            text = "No matching data found for Data item Day-ahead Prices [12.1.D]"
            return self.acknowledgement(self.empty_status, text)
        series = "".join(self._series(self.on_day(day), query["in_Domain"]) for day in days)
        return 200, {}, self._document("Publication", "451-3:publicationdocument:7:3", series)

    def acknowledgement(self, status, text):
        reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
        kind = "451-1:acknowledgementdocument:7:0"
        return status, {}, self._document("Acknowledgement", kind, reason)

    def _document(self, name, kind, content):
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<{name}_MarketDocument xmlns="urn:iec62325.351:tc57wg16:{kind}">'
            f"<mRID>1</mRID>{content}</{name}_MarketDocument>"
        ).encode()

    def _series(self, starts, area):
        points = "".join(
            f"<Point><position>{n}</position><price.amount>{eur_per_mwh(t)}</price.amount></Point>"
            for n, t in enumerate(starts, 1)
        )
        start, end = (utc(t, "%Y-%m-%dT%H:%MZ") for t in (starts[0], starts[-1] + 900))
        return (
            f'<TimeSeries><in_Domain.mRID codingScheme="A01">{area}</in_Domain.mRID>'
            "<currency_Unit.name>EUR</currency_Unit.name>"
            "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType>"
            f"<Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
            f"<resolution>PT15M</resolution>{points}</Period></TimeSeries>"
        )


class Tibber(Source):
    """Errors come in the body: under status 200 since January 2025, and under 400 before."""

    name, area, needs_token = "tibber", None, True
    error_status = 200
    homes = (("Home", 0),)  # the nickname, and what is added to its prices; None with no contract

    def answer(self, received):
        if (received.path, received.headers["Content-Type"]) != (
            "/v1-beta/gql",
            "application/json",
        ):
            return 400, {}, b"POST body missing"
        if received.headers["Authorization"] != f"Bearer {TOKEN}":
            error = {"message": "invalid token", "extensions": {"code": "UNAUTHENTICATED"}}
            return as_json({"errors": [error], "data": None}, self.error_status)
        query = json.loads(received.body)["query"]
        assert query.count("{") == query.count("}")
        assert "QUARTER_HOURLY" in query
        homes = [
            {"appNickname": name, "currentSubscription": self._subscription(extra)}
            for name, extra in self.homes
        ]
        return as_json({"data": {"viewer": {"homes": homes}}})

    def _subscription(self, extra):
        if extra is None:
            return None
        today = datetime.fromtimestamp(self.clock.now(), CET).date()
        days = {
            key: [
                {
                    "startsAt": local(t, "milliseconds"),
                    "total": self.per_kwh(t) + extra,
                    "currency": "EUR",
                }
                for t in self.on_day(today + timedelta(days=ahead))
            ]
            for ahead, key in enumerate(("today", "tomorrow"))
        }
        return {"priceInfo": days}


STAND_INS = (
    *(EnergyCharts, EnergiDataService, Awattar, Elering, Octopus),
    *(Elprisetjustnu, Hvakosterstrommen, Entsoe, Tibber),
)


def settings_for(source, folder, token=TOKEN):
    """The configuration's sections for a stand-in."""
    prices = {"source": source.name, "area": source.area, "url": source.url}
    if source.needs_token:
        prices["token_file"] = folder / "token"
        prices["token_file"].write_text(f"{token}\n")
    return {"currency": source.currency, "prices": prices}
