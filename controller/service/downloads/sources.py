"""How each source is asked for prices, and what its errors and empty replies mean."""

import contextlib
import json
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode, urljoin, urlsplit

from controller.config import Config
from controller.config.price_sources import SOURCES, area_at
from controller.errors import InputError
from controller.prices.areas import OTHER_NAMES
from controller.prices.reading import parse_prices
from controller.prices.series import PriceSeries
from controller.service.downloads.delivery_days import WantedDays
from controller.service.http_client import (
    TOTAL_S,
    HttpReply,
    RequestError,
    origin_of,
    read_token,
    request,
)
from hw.text import quoted

CREDENTIAL = "prices_token"
DOWNLOAD_S = 60  # for all the requests of one download
MAX_PAGES = 20
SHORTEST_REAL_TOKEN = 8
DAY_FILES = ("elprisetjustnu", "hvakosterstrommen")
TIBBER_QUERY = (
    "{viewer{homes{appNickname currentSubscription{priceInfo(resolution:QUARTER_HOURLY)"
    "{today{startsAt total currency} tomorrow{startsAt total currency}}}}}}"
)
TIBBER_BAD_TOKEN = r"UNAUTHENTICATED|invalid token|valid access token|Invalid Compact JWS"
# The readers' errors that the configuration causes. Any other may be a passing fault of the source.
WRONG_SETTING = r"configured currency|area under \[prices\]|no Tibber home"


class DownloadError(Exception):
    """`needs_fix` if waiting will not help; the text then says what to change."""

    def __init__(
        self, text: str, needs_fix: bool = False, connected: bool = True, retry_after_s: float = 0
    ) -> None:
        super().__init__(text)
        self.needs_fix, self.connected, self.retry_after_s = needs_fix, connected, retry_after_s


class _Query(NamedTuple):
    target: str  # the path and the query
    body: bytes | None = None


class SourceClient:
    """One download. The token is read afresh for each, so a new one needs no restart."""

    def __init__(self, config: Config, now: float) -> None:
        settings = config.prices
        assert settings.source
        self._name, self._source = settings.source, SOURCES[settings.source]
        self._area = area_at(self._name, settings.area)
        self._own_origin = self._source.origin
        if (self._name, self._area) == ("awattar", "AT"):
            self._own_origin = self._own_origin.removesuffix("de") + "at"
        self._origin = origin_of(settings.url or self._own_origin)
        self._format = replace(config.price_format, unit=None)  # each source states its own
        self._token_file, self._token = settings.token_file, ""
        self._now, self._deadline = now, time.monotonic() + DOWNLOAD_S

    def download(self, days: WantedDays) -> Iterator[PriceSeries]:
        """The prices of each reply, so that a later failure loses none. Raises DownloadError."""
        self._token = self._read_token()
        for query in self._queries(days):
            if self._name == "octopus":
                yield from self._pages(query, days.end)
            elif (body := self._ask(query)) is not None:
                yield self._parse(_without_ends(body) if self._name in DAY_FILES else body)

    def _read_token(self) -> str:
        if not self._source.token_from:
            return ""
        try:
            token = read_token(self._token_file, CREDENTIAL)
        except InputError as error:
            raise DownloadError(str(error), needs_fix=True, connected=False) from None
        if token is None:
            raise DownloadError(f"it needs a token; {self._token_advice}", True, connected=False)
        return token

    @property
    def _token_advice(self) -> str:
        place = self._token_file or "a file that token_file under [prices] names"
        return f"get one at {self._source.token_from}, and save it in {place}"

    def _queries(self, days: WantedDays) -> list[_Query]:
        area, start, end = self._area, days.start, days.end
        match self._name:
            case "energy-charts":
                zone = OTHER_NAMES[area].split(", ")[1] if area.startswith("IT-") else area
                return [_get("/price", bzn=zone, start=days.first, end=days.tomorrow)]
            case "energi-data-service":  # its times are Danish, like the delivery days
                return [
                    _get(
                        "/dataset/DayAheadPrices",
                        start=f"{days.first}T00:00",
                        end=f"{days.after_tomorrow}T00:00",
                        filter=json.dumps({"PriceArea": [area]}, separators=(",", ":")),
                        limit=5000,
                    )
                ]
            case "awattar":
                return [_get("/v1/marketdata", start=int(start * 1000), end=int(end * 1000))]
            case "elering":  # its end is inclusive
                return [_get("/api/nps/price", start=_utc(start), end=_utc(end - 1))]
            case "octopus":
                path = f"/v1/products/{area[5:-2]}/electricity-tariffs/{area}/standard-unit-rates/"
                return [_get(path, period_from=_utc(start), period_to=_utc(end), page_size=1500)]
            case "entsoe":
                code = OTHER_NAMES[area].split(", ")[0]
                return [
                    _get(
                        "/api",
                        documentType="A44",
                        in_Domain=code,
                        out_Domain=code,
                        periodStart=_utc(start, "%Y%m%d%H%M"),
                        periodEnd=_utc(end, "%Y%m%d%H%M"),
                        securityToken=self._token,
                    )
                ]
            case "tibber":
                return [_Query("/v1-beta/gql", json.dumps({"query": TIBBER_QUERY}).encode())]
        return [_get(f"/api/v1/prices/{day:%Y/%m-%d}_{area}.json") for day in days.missing]

    def _pages(self, query: _Query, end: float) -> Iterator[PriceSeries]:
        for _ in range(MAX_PAGES):
            body = self._ask(query) or b"[]"
            # A rate may hold for months. Cut short, it is asked for daily, and a change is seen.
            slots = self._parse(body).between(0, end)
            yield PriceSeries(slots.start, slots.end.clip(max=end), slots.per_kwh)
            if not (link := _json_object(body).get("next")):
                return
            query = self._next_page(query, link)
        raise DownloadError(f"the reply has more than {MAX_PAGES} pages")

    def _next_page(self, query: _Query, link: object) -> _Query:
        with contextlib.suppress(ValueError):
            url = urljoin(self._origin + query.target, str(link))
            # Behind `url`, a proxy passes on links to the source itself.
            if origin_of(url) in (self._origin, self._own_origin):
                parts = urlsplit(url)
                return _Query(f"/{parts.path.lstrip('/')}?{parts.query}")
        raise DownloadError("its next page is on another server, and was not asked for")

    def _ask(self, query: _Query) -> bytes | None:
        """The reply's body, or None if it says that there are no prices yet."""
        headers = {"Accept": "application/xml" if self._name == "entsoe" else "application/json"}
        if self._name == "tibber":
            headers |= {"Authorization": f"Bearer {self._token}", "Content-Type": headers["Accept"]}
        if (left_s := self._deadline - time.monotonic()) <= 0:
            raise DownloadError(f"the download took more than {DOWNLOAD_S} s")
        url, secret, total_s = self._origin + query.target, bool(self._token), min(left_s, TOTAL_S)
        try:
            reply = request(url, query.body, headers, secret=secret, total_s=total_s)
        except RequestError as error:
            raise DownloadError(str(error), connected=error.connected) from None
        body = self._without_token(reply.body)
        if self._is_empty(reply, body):
            return None
        self._check(reply, body)
        return body

    def _without_token(self, body: bytes) -> bytes:
        """An error page may repeat the request, and our errors quote the page."""
        if len(self._token) >= SHORTEST_REAL_TOKEN:
            for form in (self._token, quote(self._token, safe="")):
                body = body.replace(form.encode(), b"...")
        return body

    def _is_empty(self, reply: HttpReply, body: bytes) -> bool:
        if self._name == "entsoe" and reply.status in (200, 400):
            return b"Acknowledgement_MarketDocument" in body and b"No matching data" in body
        not_found = reply.status == 404 and self._name in ("energy-charts", *DAY_FILES)
        return not_found or reply.status == 204

    def _check(self, reply: HttpReply, body: bytes) -> None:
        # Tibber reports errors in the body, under status 200 or 400.
        errors = _json_object(body).get("errors") if self._name == "tibber" else None
        refused = reply.status == 401 or re.search(TIBBER_BAD_TOKEN, str(errors), re.IGNORECASE)
        if self._token and (refused or (reply.status == 403 and not _is_web_page(body))):
            raise DownloadError(f"it refused the token; {self._token_advice}", needs_fix=True)
        if self._name == "octopus" and reply.status == 404 and not _is_web_page(body):
            text = f"it has no tariff {self._area}; set area under [prices] to your tariff code"
            raise DownloadError(text, needs_fix=True)
        if not reply.ok:
            reason = re.search(rb"<text>([^<]+)", body)  # as ENTSO-E explains itself
            said = f", {quoted(reason[1].decode(errors='replace'))}" if reason else ""
            raise DownloadError(
                f"it answered {reply.status_text}{said}",
                retry_after_s=reply.retry_after_s(self._now),
            )
        if _is_web_page(body):
            raise DownloadError("it sent a web page, as a network that wants a login does")

    def _parse(self, body: bytes) -> PriceSeries:
        try:
            return parse_prices(body, self._format, self._now)
        except InputError as error:
            raise DownloadError(str(error), bool(re.search(WRONG_SETTING, str(error)))) from None


def _get(path: str, **parameters: str | int | date) -> _Query:
    return _Query(f"{path}?{urlencode(parameters)}" if parameters else path)


def _utc(instant: float, pattern: str = "%Y-%m-%dT%H:%M:%SZ") -> str:
    return datetime.fromtimestamp(instant, UTC).strftime(pattern)


def _without_ends(day_file: bytes) -> bytes:
    """The starts suffice, and a local end time is easily wrong in the hour that occurs twice."""
    return re.sub(rb',\s*"time_end"\s*:\s*"[^"]*"', b"", day_file)


def _is_web_page(body: bytes) -> bool:
    return bool(re.search(rb"(?i)<(!doctype html|html)", body[:1000]))


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
