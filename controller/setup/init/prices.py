"""The questions about the tariff, and about where market prices come from."""

from functools import partial

from controller.config.price_sources import (
    SOURCES,
    SourceSuggestion,
    area_at,
    check_currency,
    suggest_source,
)
from controller.errors import InputError
from controller.setup.init.answers import number
from controller.setup.init.home_assistant import EntityQuestions
from controller.setup.init.interview import Interview, earlier_secret

TARIFFS = {
    "spot": "Prices that follow the market",
    "day-night": "One price by day and a lower one at night",
    "fixed": "One price at all hours",
}
OTHER_SOURCES = {
    "home-assistant": "A price sensor in Home Assistant",
    "mqtt": "Another program sends them over MQTT",
}
WITH_TAXES = ("octopus", "tibber")
BILLED_IN_CENTS = ("EUR", "GBP", "CHF", "USD", "CAD", "AUD", "NZD")
MOST_PER_KWH = 2  # in those currencies
TOKEN_NAME = "prices_token"
REGIONS = {
    **{"DK1": "Jutland and Funen", "DK2": "Zealand and Bornholm"},
    **{"NO1": "Oslo", "NO2": "Kristiansand", "NO3": "Trondheim", "NO4": "Tromsø", "NO5": "Bergen"},
    **{"SE1": "Luleå", "SE2": "Sundsvall", "SE3": "Stockholm", "SE4": "Malmö"},
}


def ask_prices(interview: Interview, entities: EntityQuestions) -> str | None:
    """Returns the source of market prices, if the tariff needs one."""
    answers, ask = interview.answers, interview.ask
    tariff = answers.choose("tariff", "The tariff", TARIFFS, "spot")
    zone = ask("timezone", "timezone", "The time zone", interview.previous.timezone)
    local = suggest_source(zone) if answers.suggests or answers.has("source") else None
    if tariff == "spot":
        return _ask_market(interview, local, entities)
    ask("currency", "currency", "The currency", local.currency if local else "EUR")
    _ask_amount(interview, "price", "tariff.price_per_kwh", "The price, all in")
    if tariff == "day-night":
        _ask_amount(interview, "night-price", "tariff.band.price_per_kwh", "The night's price")
        ask("night", "tariff.band.hours", "The night's hours", "00:00-06:00")
    return None


def _ask_market(
    interview: Interview, local: SourceSuggestion | None, entities: EntityQuestions
) -> str:
    answers, ask = interview.answers, interview.ask
    menu = {name: _described(name) for name in SOURCES if _serves(name, local)} | OTHER_SOURCES
    default = local.source if local else None if answers.suggests else "mqtt"
    source = answers.choose("source", "Where the prices come from", menu, default, SOURCES)
    currency = local.currency if local else "EUR"
    if source in SOURCES:
        _ask_download(interview, source, local, currency)
    else:
        ask("currency", "currency", "The currency", currency)
        if source == "home-assistant":
            entities.ask_price()
        else:
            ask("area", "prices.area", "The bidding zone, like DK1, if a feed has several", "")
    if source not in WITH_TAXES:
        vat = "VAT in %" if source in SOURCES else "VAT in %, unless the feed has it"
        _ask_amount(interview, "fee", "tariff.fee_per_kwh", "Fees before VAT", "0")
        ask("vat", "tariff.vat_percent", vat, "0", partial(number, unit="%"))
    return source


def _ask_amount(
    interview: Interview, flag: str, key: str, question: str, default: str | None = None
) -> None:
    with interview.draft.trial() as config:
        currency = config.currency

    def read(text: str) -> float:
        amount = number(text, currency)
        if interview.answers.suggests and currency in BILLED_IN_CENTS and amount > MOST_PER_KWH:
            raise InputError(f"that looks like cents; write {amount / 100:g} for {amount:g} cents")
        return amount

    interview.ask(flag, key, f"{question}, in {currency} per kWh", default, read)


def _ask_download(
    interview: Interview, name: str, local: SourceSuggestion | None, currency: str
) -> None:
    answers, source = interview.answers, SOURCES[name]

    def offered(text: str) -> str:
        check_currency(name, text.upper())
        return text.upper()

    if source.currencies and currency not in source.currencies:
        currency = source.currencies[0]
    interview.ask("currency", "currency", "The currency", currency, offered)
    question, default = _area_question(name, local)

    def put(area: str) -> None:
        area_at(name, area)
        entries = {"prices.source": (name, f"Prices are downloaded from {source.title}")}
        if area:
            entries["prices.area"] = area, question.partition(":")[0]
        interview.draft.put_together(entries)

    answers.take("area", question, default, put)
    if source.token_from:
        old = interview.previous.prices
        interview.ask_secret(
            "source-token-file",
            "prices.token_file",
            TOKEN_NAME,
            f"Your token from {source.token_from}",
            earlier_secret(old.token_file, TOKEN_NAME) if old.source == name else None,
        )
    interview.ask("source-url", "prices.url", "A mirror's address to ask in its place, if any", "")


def _area_question(name: str, local: SourceSuggestion | None) -> tuple[str, str | None]:
    """Where a country has several areas there is no default, as a wrong one would go unnoticed."""
    if name == "octopus":
        return "Your tariff code from the bill, or for Agile your region's letter, A to P", None
    if name == "tibber":
        return "The home's nickname, if you have several", ""
    areas = SOURCES[name].areas
    if local and local.area in areas:
        areas = (local.area, *local.other_areas)
    listed = ", ".join(f"{a} ({REGIONS[a]})" if a in REGIONS else a for a in sorted(areas))
    if len(areas) == 1:
        return "The bidding zone", areas[0]
    return f"The bidding zone: {listed if len(areas) < 10 else 'like DE-LU or NL'}", None


def _serves(name: str, local: SourceSuggestion | None) -> bool:
    if local is None or name == local.source:
        return True
    return local.area in SOURCES[name].areas or (name == "tibber" and local.source != "octopus")


def _described(name: str) -> str:
    source = SOURCES[name]
    return source.title + (", with a token of yours" if source.token_from else "")
