"""The words of headings, and those that speak of time in the languages of Europe.

A vocabulary is a pattern that is searched for in a heading's words, in lower case and without
accents. Its stems are therefore found inside compounds, as in Ladebeginn or STARTTIME.
"""

import re
import unicodedata
from functools import lru_cache

MAX_CELL_LENGTH = 200  # of a heading, a time or a number
MAX_WORDS_LENGTH = 2000
PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ß": "ss", "ł": "l", "\u0131": "i"})
CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=k)Wh)|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})")


def vocabulary(stems: str, whole_words: str = "") -> str:
    """Both are separated by spaces. A tilde stands for a space that may be missing."""
    patterns = [*stems.split(), *(rf"\b{word}\b" for word in whole_words.split())]
    return "|".join(patterns).replace("~", " ?")


START = vocabulary(
    "start begin anfang debut inici inizio comienzo alku alkoi aloitus poczat rozpocz zacat zacet "
    "zahajen kezd algus baslama baslangic validfrom datefrom timefrom datumvon zeitvon",
    "from(date|time)?(utc)? von ab fra fran van vanaf desde dal od",
)
END = vocabulary(
    r"\bend(?!urance) (?<!week)end(e|ed|et)?\b end(time|date|zeit) stop finish eind termin "
    "(?<!an)(?<!til)slut "
    "finaliz finito loppu paatty f(a|ae)rd[ie]g fullfort koniec konec koncz?[ae]n befejez lopp "
    "pabaig pabeig zavrs bitis validto dateto timeto datumbis zeitbis",
    "to(date|time)?(utc)? until bis till? tot fin fine final fim hasta do",
)
TIME = vocabulary(
    r"time date datum dato zeit tid\b tids tijd klokke paiva aika czas godzin fecha heure",
    "hours? day tag dag data hora ora uhr kl at on utc gmt local cet cest iso unix epoch ts",
)
FILLER = vocabulary("", "de di du of the in la le am and und et og och")


def tidy(text: str) -> str:
    """In lower case, with full-width letters and special spaces made plain."""
    return unicodedata.normalize("NFKC", text[:MAX_CELL_LENGTH]).lower().strip()


def key_of(heading: str) -> str:
    """Plug-In (UTC), plug_in and plugIn all give plugin."""
    return re.sub(r"[\W_]", "", name_of(tidy(heading)))


def name_of(heading: str) -> str:
    """Without what follows in brackets."""
    return re.split(r"[(\[]", heading)[0] or heading


def words_in(text: str) -> list[str]:
    """The words and money signs of a heading or a unit, also in camelCase. K Wh is one word."""
    plain = " ".join(map(tidy, CAMEL_CASE.sub(" ", text[:MAX_WORDS_LENGTH]).split()))
    plain = re.sub(r"(?<![a-z])([km])(?:ilo|ega)[ _]?watt[ _-]?(?:hours?|stunden?)", r"\1wh", plain)
    plain = re.sub(r"(?<![a-z])([km])[ _.-]?w[ _.-]?h(?:e\b)?", r"\1wh", plain)
    plain = re.sub(r"(?<=[a-z])(?=kwh)|(?<=kwh)(?=[a-z]{2})|(?<=per)(?=mwh)", " ", plain)
    return re.findall(r"[^\W\d_]+|[€£$¢]", plain)


def says(heading: str, *vocabularies: str) -> bool:
    """Whether it has a word of any of them."""
    return any(re.search(words, _plain_words(heading)) for words in vocabularies)


def other_words(heading: str, *vocabularies: str) -> list[str]:
    """The words of a heading, before any brackets, that are in none of the vocabularies."""
    known = "|".join([*vocabularies, FILLER])
    return re.sub(rf"\w*(?:{known})\w*", "", _plain_words(name_of(heading))).split()


@lru_cache(maxsize=1024)
def _plain_words(heading: str) -> str:
    letters = unicodedata.normalize("NFKD", " ".join(words_in(heading)).translate(PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
