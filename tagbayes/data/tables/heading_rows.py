"""Finding a table's headings below any titles, and joining those that take several rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import pandas as pd

from tagbayes.data.tables.date_spellings import is_date
from tagbayes.data.tables.date_words import season_year, seasons_among
from tagbayes.data.tables.glossary import UNIT
from tagbayes.data.tables.headings import is_about_recapture
from tagbayes.data.tables.sections import section_labels
from tagbayes.data.tables.table import NOTHING, plain_label

#: Tells how many of a row's cells are headings that the caller knows.
Recogniser = Callable[[Sequence[str]], int]
#: Headings are looked for among this many rows.
HEAD_ROWS = 50
#: How a note begins.
REMARK = re.compile(
    r"(?i)((data )?sources?|not[ae]s?|n\.?b\.?|key|fuentes?|remarques?|出典|出所|資料|注\d?|備考)"
    r"\s*[:\uff1a)\uff09]|※|n\s*=\s*\d|\(?\d\)\s*[^\W\d]{3}|[*#†]+\s*[^\W\d]+\s"
)

_TIME_UNITS = "years?|yrs?|quarters?|months?|days?|años|meses|días|ans|mois|jours"
_UNITS = re.compile(rf"[(\[]?({UNIT}|%|[dmyaj]{{2,4}}([-/.][dmyaj]{{2,4}}){{2}})[)\]]?", re.I)
_PER_TIME = re.compile(rf"[(\[]?((per |1?/)?({_TIME_UNITS}))[)\]]?", re.I)
_WITH_UNIT = re.compile(rf"[(\[](.*\b(?:{UNIT})\b.*)[)\]]", re.I)
_PADDING = r"(?i)\b(data|details?|info(rmation)?|datos( del?)?|données( de)?)\b|情報|データ"
_SEASON = r"(?i)(fishing[ _]?)?season|temporada|campaña|saison|campagne|漁期"


@dataclass
class Grid:
    """A table as it was cut from its file, before its layout is understood.

    Attributes
    ----------
    cells : pandas.DataFrame
        Everything below the headings, indexed by row number.
    above : list of str
        The row above the headings.
    heading_row : int
        The headings' row number, or 0 in a data frame.
    """

    headings: list[str]
    cells: pd.DataFrame
    above: list[str] = field(default_factory=list)
    heading_row: int = 0
    from_1904: bool = False
    hidden: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_numeric(cell: str) -> bool:
    """Tell whether a cell starts as a number or a date does."""
    return bool(re.match(r"[-+<>$]?\.?\d", cell))


def row_text(cells: pd.DataFrame, position: int) -> list[str]:
    """Return a row's cells as text."""
    return ["" if pd.isna(cell) is True else str(cell).strip() for cell in cells.iloc[position]]


def numeric_columns(cells: pd.DataFrame) -> list[bool]:
    """Tell which columns hold mostly numbers or dates, from their first rows."""
    found = []
    for _, column in cells[:HEAD_ROWS].items():
        texts = [str(cell).strip() for cell in column.dropna()]
        texts = [text for text in texts if text.lower() not in NOTHING - {"0"}]
        numeric = sum(is_numeric(text) or is_date(text) for text in texts[:12])
        found.append(numeric > len(texts[:12]) / 2)
    return found


def find_headings(head: Sequence[Sequence[str]], recognise: Recogniser) -> int:
    """Return the position of the row of headings, below any title rows."""
    rows = [[cell for cell in map(str.strip, row) if cell] for row in head]
    known, widest_text = [], 0
    for row in rows:
        # Below a row of words that is as wide, a row with numbers is data, whatever else it says.
        numbers = any(map(is_numeric, row))
        count = 0 if numbers and widest_text >= len(row) else recognise(list(dict.fromkeys(row)))
        known.append(count if count > 1 else 0)  # one known word may be a title's
        widest_text = widest_text if numbers else max(widest_text, len(set(row)))
    if any(known):
        return max(range(len(rows)), key=lambda k: (known[k], len(set(rows[k]))))
    filled = [len(row) for row in rows]
    return next(k for k, count in enumerate(filled) if count > max(filled) / 2 or not any(filled))


def join_headings(grid: Grid, recognise: Recogniser) -> tuple[list[str], list[list[str]], int]:
    """Return each column's whole heading, the rows that they came from, and how many are cells."""
    headings = [plain_label(heading) for heading in grid.headings]
    above = [*map(plain_label, grid.above), *[""] * len(headings)][: len(headings)]
    rows, taken = [headings], 0
    if _spans_headings(above, headings, recognise):
        headings, rows = _joined(above, headings, recognise), [above, *rows]
        grid.notes.append("The row above the headings is read as part of them.")
    while taken < min(2, len(grid.cells) - 1):
        below = [plain_label(cell) for cell in row_text(grid.cells, taken)]
        if not _continues_headings(headings, below, grid.cells[taken + 1 :]):
            break
        grid.notes.append(f"Row {grid.cells.index[taken]} is read as part of the headings.")
        headings, rows, taken = _joined(headings, below, recognise), [*rows, below], taken + 1
    return _seasons_as_years(headings, grid, taken), rows, taken


def numbered(headings: Sequence[str]) -> list[str]:
    """Add a number to any heading that comes again: Date, Date (2)."""
    seen: Counter[str] = Counter()
    names = []
    for heading in headings:
        seen[heading] += 1
        names.append(f"{heading} ({seen[heading]})" if heading and seen[heading] > 1 else heading)
    return names


def _spans_headings(above: list[str], headings: list[str], recognise: Recogniser) -> bool:
    """Tell whether the row above the headings groups them, and is not a title."""
    labels = set(above) - {""}
    if not labels or (len(labels) == 1 and above[0]) or any(map(is_numeric, labels)):
        return False
    return any(
        upper and (recognise([_both(upper, lower)]) if lower else recognise([upper]))
        for upper, lower in zip(_spread(above, headings), headings, strict=True)
    )


def _continues_headings(headings: list[str], row: list[str], below: pd.DataFrame) -> bool:
    """Tell whether the row under the headings is more of them, and not data."""
    if re.fullmatch("[-=]+", "".join(row)):  # a rule, or a row of no units
        return True
    own = [k for k, cell in enumerate(row) if cell.lower() not in NOTHING and cell != headings[k]]
    numbers = [k for k in own if is_numeric(row[k]) or is_date(row[k])]
    spanned = [k for k in own if k and headings[k] in ("", headings[k - 1])]
    if numbers:  # periods or ages, under one heading for them all
        under_one = len(numbers) > 1 and set(numbers[1:]) <= set(spanned)
        return under_one and (row[0] in ("", headings[0]) or not headings[0]) and numbers[0] > 0
    if not own or (not spanned and any(re.search(r"\d", row[k]) for k in own)):
        return False
    unit = any(pattern.fullmatch(row[0]) for pattern in (_UNITS, _PER_TIME, _WITH_UNIT))
    if not (unit or any(row[1:])) and section_labels(below):
        return False
    numeric = numeric_columns(below)
    return any(numeric[k] for k in own)


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """Carry each upper heading rightward over its group, unless merged cells have done so."""
    if any(left == right != "" for left, right in pairwise(upper)):
        return upper
    spread = list(upper)
    for k in range(1, len(upper)):
        if not upper[k] and lower[k] and lower[k - 1]:
            spread[k] = spread[k - 1]
    return spread


def _both(upper: str, lower: str) -> str:
    return " ".join([*re.sub(_PADDING, "", upper).split(), lower])


def _joined(upper: list[str], lower: list[str], recognise: Recogniser) -> list[str]:
    spread = _spread(upper, lower)

    def join(top: str, bottom: str) -> str:
        if not top or not bottom.strip("-=") or top == bottom:
            return top or bottom.strip("-=")
        if is_numeric(bottom) or is_date(bottom):
            return f"{top} {bottom}" if re.fullmatch(r"\d\d?\+?", bottom) else bottom
        alone, both = spread.count(top) == 1, _both(top, bottom)
        if (unit := _UNITS.fullmatch(bottom)) and (alone or not recognise([both])):
            return f"{top} ({unit[1]})"
        if recognise([both]):
            return both
        if alone and (unit := _PER_TIME.fullmatch(bottom) or _WITH_UNIT.fullmatch(bottom)):
            return f"{top} ({unit[1]})"
        # What is said of a recapture must not pass for the release's.
        if recognise([bottom]) and lower.count(bottom) == 1 and not is_about_recapture(top):
            return top if alone and recognise([top]) else bottom
        return top if alone else both

    return [join(top, bottom) for top, bottom in zip(spread, lower, strict=True)]


def _seasons_as_years(headings: list[str], grid: Grid, taken: int) -> list[str]:
    """Head each fishing season with its first year, and a column of seasons as one of years."""
    seasons = seasons_among(headings)
    if seasons:
        first, year = next(iter(seasons.items()))
        grid.notes.append(f"Fishing seasons are read as their first years: {first} is {year}.")
    names = [str(seasons.get(heading, heading)) for heading in headings]
    for k, heading in enumerate(headings):
        if re.search(_SEASON, heading):
            texts = {str(cell).strip() for cell in grid.cells.iloc[taken:1000, k].dropna()}
            if sum(map(bool, map(season_year, texts))) > len(texts - NOTHING) / 2:
                names[k] = re.sub(_SEASON, "year", heading)
                grid.notes.append(
                    f"'{heading}' holds fishing seasons, and is read as '{names[k]}'."
                )
    return names
