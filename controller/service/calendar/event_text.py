"""Finds the distance and the percentage that an event's title or description names."""

import html
import re
import unicodedata
from typing import NamedTuple

MAX_TITLE, MAX_DESCRIPTION = 500, 5000  # characters that are looked at
MAX_KM = 5000  # as for the journey command; more is an odometer reading
KM_PER_MILE = 1.609344

# "1 200 km" is one number, but "Day 2 120 km" and "Day 1 120 km" are two.
_SPACED = r"(?<!day )(?<!tag )(?<!dag )1 \d{3}|\d{1,3} 0\d\d"
_GROUPED = rf"[1-9]\d{{0,2}}(?:[.,'\u2019]\d{{3}})+|{_SPACED}"
_DISTANCE = re.compile(
    rf"""(?<!\w)(?<!\d[.,:'])
    (?:(?P<times>[1-9])\s?[x\u00d7*]\s?|ca\.?)?
    (?:(?P<grouped>{_GROUPED.replace(" ", "[ ]")})|(?P<whole>\d{{1,7}}))(?:[.,](?P<part>\d{{1,4}}))?
    [ -]?(?:(?P<km>kms?|kilom[eèé]t(?:er|re|ro|ri)[sn]?|км)|miles?|meilen|(?-i:mi))
    (?:\s?[x\u00d7*]\s?(?P<times_after>[1-9]))?(?!\w)
    (?!\s?/\s?(?:h|hr|hour|t|u|s|kwh|l)\b|\s(?:per|an|pro)\s(?:hour|stunde|kwh)|\sh\b(?!&))
    (?P<both_ways>[\s(,]{{1,3}}(?:each\sway|each\sdirection|(?:je|pro)\s(?:richtung|strecke)))?""",
    re.IGNORECASE | re.VERBOSE,
)
_SPORT = r"(?:run|running|jog|walk|hike|swim|race|bike ride|lauf|laufen|wanderung|løb|løp)"
_SPORT_AFTER = re.compile(rf"[ -](?:fun |trail |charity )?{_SPORT}\b(?! to\b)", re.IGNORECASE)
_SPORT_BEFORE = re.compile(rf"(?:long |easy |morning )?{_SPORT}[ :]+", re.IGNORECASE)

_PERCENTAGE = re.compile(
    r"(?<![\w+\u2212])(?<!\d[.,])(?<!^-)(?<!\s-)(\d{1,3}(?:[.,]\d{1,2})?) ?"
    r"(?:%|(?:per ?cent|pro[zcs]ent)\b)",
    re.IGNORECASE,
)
_ABOUT_CHARGING = re.compile(
    r"\b(?:(?:re)?charg(?:e|ed|ing|er)|chargetide|batter\w+|soc|akku|(?:auf|op)?lad(?:en|e|da)?)\b",
    re.IGNORECASE,
)
_ABOUT_SOMETHING_ELSE = re.compile(
    r"\b(?:sale|discounts?|save|coupon|voucher|cashback|deposit|interest|mortgage|tax|vat|pay|"
    r"payment|raise|bonus|done|complete|rain|chance|remote|part.time|"
    r"rabatt?|korting|soldes|tilbud|rea|mwst|zinsen|teilzeit)\b",
    re.IGNORECASE,
)
_A_SHARE = re.compile(r" ?(?:off|of|more|less)\b", re.IGNORECASE)
_A_FIGURE_OF_SPEECH = re.compile(r" (?!(?:by|at|for|before|to|bis|um|für|til|kl)\b)[^\W\d]", re.I)
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*>|\b(?:https?://|www\.)[^\s<>]*")


class Need(NamedTuple):
    km: float | None = None
    soc: float | None = None

    def __bool__(self) -> bool:
        return self.km is not None or self.soc is not None

    def as_description(self) -> str:
        """A text that `need_in` reads as this need."""
        parts = (("{:.1f} km", self.km), ("charge to {:.2f} %", self.soc))
        return "\n".join(form.format(amount) for form, amount in parts if amount)


def need_in(title: str, description: str = "") -> Need:
    """The description counts only if the title names nothing."""
    title = _plain(title[:MAX_TITLE])
    if need := Need(_km_in(title), _soc_in(title)):
        return need
    lines = [_plain(line) for line in _MARKUP.sub(_gap, description[:MAX_DESCRIPTION]).splitlines()]
    # Descriptions are full of other percentages.
    targets = [n for n in lines if _ABOUT_CHARGING.search(n) or _PERCENTAGE.fullmatch(n)]
    return Need(
        max(filter(None, map(_km_in, lines)), default=None),
        max(filter(None, map(_soc_in, targets)), default=None),
    )


def text_line(name: str, text: str) -> str:
    """An iCalendar property. Whatever the text holds, it stays on this one line."""
    escaped = re.sub(r"[\\;,\n]", lambda m: "\\" + m[0].replace("\n", "n"), text)
    return f"{name}:" + re.sub(r"[\x00-\x1f]", " ", escaped)


def _gap(markup: re.Match[str]) -> str:
    return "\n" if re.match(r"</?(?:br|p|div|li|tr)\b", markup[0], re.IGNORECASE) else " "


def _plain(text: str) -> str:
    text = _MARKUP.sub(" ", html.unescape(re.sub(r"&#\d{8,}", "", text)))
    text = re.sub(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}\b)", "'", text)  # typeset thousands
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _km_in(text: str) -> float | None:
    """Distances joined by + are added. Of any others the longest counts."""
    sums: list[float] = []
    end = 0
    for found in _DISTANCE.finditer(text):
        if _SPORT_AFTER.match(text, found.end()) or _SPORT_BEFORE.fullmatch(text, 0, found.start()):
            continue
        whole = found["whole"] or re.sub(r"\D", "", found["grouped"])
        km = float(f"{whole}.{found['part'] or 0}") * (1 if found["km"] else KM_PER_MILE)
        km *= int(found["times"] or found["times_after"] or (2 if found["both_ways"] else 1))
        if sums and "+" in text[end : found.start()]:
            sums[-1] += km
        else:
            sums.append(km)
        end = found.end()
    return max((round(km, 1) for km in sums if 0.1 <= km <= MAX_KM), default=None)


def _soc_in(text: str) -> float | None:
    about_charging = _ABOUT_CHARGING.search(text)
    if _ABOUT_SOMETHING_ELSE.search(text) and not about_charging:
        return None
    socs = []
    for found in _PERCENTAGE.finditer(text):
        soc = float(found[1].replace(",", "."))
        idiom = soc == 100 and _A_FIGURE_OF_SPEECH.match(text, found.end()) and not about_charging
        if 0 < soc <= 100 and not idiom and not _A_SHARE.match(text, found.end()):
            socs.append(soc)
    return max(socs, default=None)
