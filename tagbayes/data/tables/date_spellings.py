"""Reading dates in the ways that people and spreadsheets write them."""

import calendar
import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from tagbayes.data.dates import EARLIEST_YEAR, LATEST_YEAR, month_number, month_span
from tagbayes.data.tables.date_words import month_named, plain_date, season_year, seasons_among
from tagbayes.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
Span = tuple[np.datetime64, np.datetime64]

#: A time of day at the end of a date.
TIME_OF_DAY = r"(?:T|,?\s+(?:at |à |a las )?)\d\d?[:h]\d\d.*$"
#: What stands for a month or a day that is not known.
UNKNOWN_PART = r"99|98|88|xx|uu|nk|un|unk|\?\??"
_ISO = re.compile(r"(19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}")
# Day 0 of Excel's two date systems.
_SERIAL_ZERO, _SERIAL_ZERO_1904 = np.datetime64("1899-12-30"), np.datetime64("1904-01-01")
_FORMS = (
    f"Write it as 2008-03-17, with a year from {EARLIEST_YEAR} to {LATEST_YEAR}; or as 2008-03, "
    "2008-Q1 or 2008 if the day is not known."
)


class BadDate(InputError):
    """An unreadable date, with its text, so that a table can say where it is."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(f"{text!r} {problem}")
        self.text = text


def read_date(value: object, year_starts: int = 1) -> Span:
    """Return the first and last day that one date, month, quarter or year may stand for.

    A year is the fishing year that begins in its month `year_starts`.
    """
    text = re.sub(TIME_OF_DAY, "", str(value).strip())
    if _is_serial(text):
        raise BadDate(text, f"is not a date that can be read. {_FORMS}")
    try:
        return read_dates([text], year_starts=year_starts)[0][text]
    except BadDate:
        raise BadDate(text, f"is not a date that can be read in one way. {_FORMS}") from None


def read_dates(
    texts: Sequence[str],
    order: DateOrder | None = None,
    likely: str = "",
    from_1904: bool = False,
    year_starts: int = 1,
) -> tuple[dict[str, Span], list[str], str]:
    """Read all of a table's dates together, since one can settle how the others are meant.

    `order` is binding; `likely` is an order to use only if the dates leave a doubt.
    `from_1904` says that serial dates count from that year, and `year_starts` is the month in
    which a year begins.

    Returns
    -------
    spans : dict
        The first and last day of each text.
    notes : list of str
        How any doubtful form was read.
    order : str
        The order that was found, or ''.
    """
    spans, notes = _season_spans(texts, year_starts)
    texts = [text for text in texts if text not in spans]
    readings: dict[str, dict[str, Span]] = {}
    serials = [text for text in texts if _is_serial(text)]
    decimal_years = any(
        re.fullmatch(r"\d{4}\.(\d{3,}|[2-9]\d|1[3-9])", text) for text in texts if "." in text
    )
    for text in texts:
        if _ISO.fullmatch(text):  # by far the commonest, so spared the rest
            with suppress(ValueError):
                day = np.datetime64(text)
                spans[text] = day, day
                continue
        if not _is_serial(text):
            found = _readings(text, decimal_years, order)
            if not found:
                raise BadDate(text, f"is not a date that can be read. {_FORMS}")
            if "" in found:
                spans[text] = in_fishing_year(found[""], year_starts)
            else:
                readings[text] = found
    chosen = ""
    if readings:
        chosen = _choose_order(readings, order, likely)
        spans |= {text: found[chosen] for text, found in readings.items()}
        example = next(iter(readings))
        notes.append(f"Dates are read in the order {chosen}: {example} is {spans[example][0]}.")
    if serials:
        spans |= _serial_spans(serials, spans, _SERIAL_ZERO_1904 if from_1904 else _SERIAL_ZERO)
        notes.append(
            f"Numbers are read as Excel dates{', in its 1904 system' * from_1904}: {serials[0]} is "
            f"{spans[serials[0]][0]}."
        )
    return spans, notes, chosen


def in_fishing_year(span: Span, year_starts: int) -> Span:
    """Return a calendar year as the fishing year that begins in it, and any other span as it is."""
    whole = span[1] - span[0] > np.timedelta64(300, "D")
    return month_span(month_number(np.array(span))[0] + year_starts - 1, 12) if whole else span


def _season_spans(texts: Sequence[str], year_starts: int) -> tuple[dict[str, Span], list[str]]:
    """Read any fishing seasons, and their quarters.

    Unless `year_starts` places them, they are read as their first years, which suits only a table
    kept by season.
    """
    seasons = seasons_among(texts, expected=year_starts > 1)
    spans = {text: month_span(12 * year + year_starts - 1, 12) for text, year in seasons.items()}
    if year_starts > 1:
        for match in filter(None, map(re.compile(r"(?i)(.{7,9}?)\W*q([1-4])").fullmatch, texts)):
            if year := season_year(match[1]):
                spans[match[0]] = month_span(12 * year + year_starts + 3 * int(match[2]) - 4, 3)
    if not seasons or year_starts > 1:
        return spans, []
    first, year = next(iter(seasons.items()))
    if other := next((t for t in texts if t not in seasons and not re.fullmatch(r"\d{4}", t)), ""):
        raise BadDate(
            first,
            f"is a fishing season, but {other!r} is not. Give every date as a season or a year, or "
            "none; or give the month in which a season begins, as in year_starts = 7.",
        )
    return spans, [f"Fishing seasons are read as their first years: {first} is {year}."]


def date_of_parts(year: int, month: int = 0, day: int = 0) -> Span | None:
    """Return the span of a date whose month or day may be 0 for unknown; None if impossible."""
    if not (EARLIEST_YEAR <= year <= LATEST_YEAR and 0 <= month <= 12) or (day and not month):
        return None
    if not day:
        return month_span(12 * year + max(month - 1, 0), 1 if month else 12)
    if not 0 < day <= calendar.monthrange(year, month)[1]:
        return None
    exact = np.datetime64(datetime.date(year, month, day))
    return exact, exact


def _is_serial(text: str) -> bool:
    return "-" not in text and bool(re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text))


def _serial_spans(
    serials: list[str], others: dict[str, Span], zero: np.datetime64
) -> dict[str, Span]:
    days = {text: zero + np.timedelta64(int(text[:5]), "D") for text in serials}
    known = np.array([first for first, last in others.values() if first == last])
    # A year with a digit too many, such as 20006, is also a serial date: one far from the rest.
    reference = np.sort(known if others else np.array(list(days.values())))
    gap = np.timedelta64(20 * 365, "D")
    for text, day in days.items():
        near = np.searchsorted(reference, [day - gap, day + gap]) if len(reference) else [0, 0]
        if near[1] - near[0] < (1 if others or len(days) < 3 else 2):
            raise BadDate(
                text,
                f"would be the Excel date {day}, which is unlike the other dates. If it is a "
                f"mistyped year, correct it. {_FORMS}",
            )
    return {text: (day, day) for text, day in days.items()}


def _year(digits: str) -> int:
    if len(digits) != 2:
        return int(digits)
    return int(digits) + (2000 if 2000 + int(digits) <= datetime.date.today().year + 1 else 1900)


def _readings(text: str, decimal_years: bool, order: DateOrder | None) -> dict[str, Span]:
    """Return a text's readings by the order that each supposes, or under '' if it has just one."""
    low = plain_date(text).replace("??", "xx")
    if match := re.fullmatch(r"(\d{4})\W*q([1-4])|q([1-4])\W*(\d{4})", low):
        year, quarter = int(match[1] or match[4]), int(match[2] or match[3])
        return {"": month_span(12 * year + 3 * quarter - 3, 3)} if date_of_parts(year) else {}
    if re.fullmatch(r"\d{4}\.\d+", low) and decimal_years and (span := date_of_parts(int(low[:4]))):
        day = span[0] + (span[1] - span[0] + np.timedelta64(1, "D")) * (float(low) % 1)
        return {"": (day, day)}
    low = re.sub(r"^(\d{4,8})[.,]0+$", r"\1", low)
    if match := re.fullmatch(r"(\d{4}(?=\d{4})|19[5-9]\d|20\d\d)(\d\d)(\d\d)?", low):
        low = "-".join(filter(None, match.groups()))
    if re.fullmatch(r"\d+[.,]\d+", low) and not re.fullmatch(r"\d\d?\.\d{4}", low):
        return {}  # 2008.3 may be a month, a quarter or a fraction of a year
    if not re.fullmatch(r"[a-z0-9][a-z0-9\s/.,-]*", low):
        return {}
    if re.fullmatch(r"\d\d?\W*[a-z]+|[a-z]+\.?\s+\d\d?|[a-z]+\W*\d", low):
        return {}  # 15-Sep and Sep 25 have no year, unlike Excel's Mar-08
    parts = re.findall(r"[a-z]+|\d+", low)
    build: Callable[..., Span | None] = date_of_parts
    # Unless the year is written in full, 99 may be 1999.
    if any(re.fullmatch(r"\d{4}", part) for part in parts):
        known = ["00" if re.fullmatch(UNKNOWN_PART, part) else part for part in parts]
        if known != parts:
            parts, build = known, _date_of_known_parts
    return {key: span for key, span in _arrangements(parts, order, build).items() if span}


def _date_of_known_parts(year: int, month: int = 0, day: int = 0) -> Span | None:
    """Return the span of a date, which is its whole year if only its month is unknown."""
    return date_of_parts(year, month, day if month or day > 31 else 0)


def _arrangements(
    parts: list[str], order: DateOrder | None, build: Callable[..., Span | None]
) -> dict[str, Span | None]:
    words, numbers = [p for p in parts if p.isalpha()], [p for p in parts if p.isdigit()]
    widths = [len(number) for number in numbers]
    if words:
        month = month_named(words[0])
        if len(words) > 1 or not month or len(numbers) not in (1, 2):
            return {}
        year, *day = numbers if widths[0] == 4 or order == "ymd" else numbers[::-1]
        return {"": build(_year(year), month, *map(int, day))}
    if widths[0] == 4 and len(numbers) <= 3 and max(widths[1:], default=1) <= 2:
        return {"": build(*map(int, numbers))}
    if len(numbers) == 2 and widths[0] <= 2 and widths[1] == 4:
        return {"": build(int(numbers[1]), int(numbers[0]))}
    if len(numbers) != 3 or max(widths[:2]) > 2 or widths[2] not in (2, 4):
        return {}
    a, b, c = map(int, numbers)
    year_last = _year(numbers[2])
    year_first = build(_year(numbers[0]), b, c) if widths == [2, 2, 2] else None
    found = {"dmy": build(year_last, b, a), "mdy": build(year_last, a, b)}
    return found | {"ymd": year_first}


def _choose_order(
    readings: dict[str, dict[str, Span]], order: DateOrder | None, likely: str
) -> str:
    possible: list[str] = [order] if order else ["dmy", "mdy", "ymd"]
    settled_by = f'date_order = "{order}"'
    for text, found in readings.items():
        left = [each for each in possible if each in found]
        if not left:
            raise BadDate(
                text,
                f"cannot be in the order {' or '.join(possible)}, as {settled_by} requires. Write "
                "every date the same way.",
            )
        if left != possible:
            possible, settled_by = left, repr(text)
    possible = [likely] if likely in possible else _unscattered(readings, possible)
    for text, found in readings.items():
        if len(days := dict.fromkeys(str(found[each][0]) for each in possible)) > 1:
            choices = " or ".join(f'date_order = "{each}"' for each in possible)
            raise BadDate(text, f"could be {' or '.join(days)}. Say which, with {choices}.")
    return possible[0]


def _unscattered(readings: dict[str, dict[str, Span]], possible: list[str]) -> list[str]:
    """Drop an order that takes days for years, and so scatters a study over decades."""
    year_last = [order for order in possible if order != "ymd"]
    if not year_last or "ymd" not in possible:
        return possible
    last, first = (
        np.ptp([found[order][0].astype("M8[Y]").astype(int) for found in readings.values()])
        for order in (year_last[0], "ymd")
    )
    # 12/05/01 and its like may all be the first of a month.
    firsts = all(text.endswith("01") for text in readings)
    if not firsts and (first >= max(15, 2 * last) or first > 5 * last > 0):
        return year_last
    # Years seldom come first in two digits, so that reading needs stronger evidence.
    return ["ymd"] if last > 60 and 2 * first < last else possible


def is_date(value: object) -> bool:
    """Tell whether a value, such as a heading, reads as a date."""
    try:
        return bool(re.search(r"\d", str(value))) and bool(read_date(value))
    except InputError:
        return False


def half_converted(texts: list[str]) -> tuple[str, str] | None:
    """Return a date of each form, if a spreadsheet seems to have misread those that it could.

    Expecting the other order, it makes a wrong date of 05/04/2012 and leaves 25/04/2012 as text.
    """
    left = list(filter(None, map(re.compile(r"(\d\d?)[/.-](\d\d?)[/.-]\d{2,4}").fullmatch, texts)))
    if len(left) < 4 or any(max(int(m[1]), int(m[2])) <= 12 for m in left):
        return None
    turned = [m for text in texts if (m := re.fullmatch(r"\d{4}-\d\d-(\d\d)", text))]
    if len(turned) < 4 or any(int(m[1]) > 12 for m in turned):
        return None
    return turned[0][0], left[0][0]
