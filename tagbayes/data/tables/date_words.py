"""The words in dates: months, weekdays, Japanese eras and fishing seasons."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

_LANGUAGES = ("en", "es", "fr", "pt")
_ENGLISH = "january february march april may june july august september october november december"
_ENGLISH_MONTHS = {name: k for k, name in enumerate(_ENGLISH.split(), start=1)}
# The year before the first of each Japanese era.
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018, "s": 1925, "h": 1988, "r": 2018}
_ERA = r"^(昭和|平成|令和|[shr](?=\d\d?(?:年|[./-]\d\d?[./-]\d)))\s*(\d\d?|元)"
_SEASON = re.compile(r"((?:19|20)\d\d) ?[/_\u2013-] ?((?:19|20)?\d\d)")


def without_accents(text: str) -> str:
    """Return text with plain Latin letters and digits, leaving other scripts as they are."""
    if text.isascii():
        return text
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return unicodedata.normalize("NFC", plain)


def month_named(word: str) -> int:
    """Return the month (1 to 12) that a name or its first letters mean, or 0."""
    word = without_accents(word).lower().rstrip(".")
    if numbered := re.fullmatch(r"(1[0-2]|0?[1-9])月", word):
        return int(numbered[1])
    if len(word) < 3:
        return 0
    months = {k for name, k in _ENGLISH_MONTHS.items() if name.startswith(word)}
    months = months or {k for name, k in _names("months").items() if name.startswith(word)}
    return months.pop() if len(months) == 1 else 0


def plain_date(text: str) -> str:
    """Reduce a date to its numbers and the name of its month, in lower case."""
    text = without_accents(text).lower()
    text = re.sub(_ERA, lambda m: str(_ERAS[m[1]] + int(m[2].replace("元", "1"))), text)
    if not text.isascii():
        text = re.sub(
            r"\(?[月火水木金土日]曜日?\)?|\([月火水木金土日]\)|\s*(午[前後])?\d+時.*$", "", text
        )
        text = re.sub(r"第(\d)四半期", r"q\1", text)
        text = re.sub(r"\s*(?:年度?|[月日])\s*", "-", text).strip("- ")
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er|o|°)(?!\w)|\b(of|the|del?|le|el)\b", " ", text).strip()
    text = re.sub(r"(?<![a-z])t(?=[1-4]\b)", "q", text)  # trimestre
    # "mar" is March, unless a whole date follows it: then it is martes or mardi.
    first = re.match(r"([a-z]{3,})\W+(?=.*[a-z]{3}|\d+\D+\d+\D+\d)", text)
    if first and any(name.startswith(first[1]) for name in _names("days")):
        return text[first.end() :]
    return text


def season_year(text: str) -> int:
    """Return the first year of a fishing season, such as 2001/02, or 0 if it is not one."""
    match = _SEASON.fullmatch(text)
    follows = match and int(match[2]) in (int(match[1]) + 1, (int(match[1]) + 1) % 100)
    return int(match[1]) if match and follows else 0


def seasons_among(texts: Iterable[str], expected: bool = False) -> dict[str, int]:
    """Return the first year of each text that is a fishing season, unless they are months.

    2001/02 is also February 2001, but a table of months would have others, such as 2001/03.
    Where seasons are `expected`, one such text is enough, unless it is written 2001-02.
    """
    years = {
        text: season_year(text) for text in texts if len(text) < 12 and _SEASON.fullmatch(text)
    }
    sure = {t: y for t, y in years.items() if y and not re.search(r"\D(0[1-9]|1[0-2])$", t)}
    enough = sure or len(years) > 1 or (expected and not any("-" in text for text in years))
    return years if all(years.values()) and enough else sure


@cache
def _names(kind: str) -> dict[str, int]:
    """Return the number of each month or weekday by its name in any of the languages."""
    from babel import Locale

    return {
        without_accents(name).lower(): number
        for language in _LANGUAGES
        for number, name in getattr(Locale(language), kind)["format"]["wide"].items()
    }
