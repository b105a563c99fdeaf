"""Checking what a heading suggests against the values beneath it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tagbayes.data.expansion import TOTAL, expansion_named
from tagbayes.data.tables import counts
from tagbayes.data.tables.date_spellings import is_date
from tagbayes.data.tables.glossary import UNITS, english_words
from tagbayes.data.tables.headings import (
    Role,
    candidate_columns,
    choose_columns,
    is_about_recapture,
    setting_for,
    side_named,
)
from tagbayes.data.tables.table import NOTHING, Table, heading_key, pruned
from tagbayes.errors import InputError

# The rows that are enough to judge a column by, and the fewest that show a pattern.
_SAMPLE, _FEWEST = 10_000, 10
_COUNTED = "tagged released marked releases recaptured recaptures returned returns".split()
_LOOKS_LIKE = {
    "programme": {"study", "program", "project", "survey", "cruise", "agency", "scheme"},
    "region": {"site", "region", "area", "stock", "basin", "section"},
}


def locate_columns(table: Table, role: Role, given: Mapping[str, str]) -> dict[str, str]:
    """Return a table's column for each standard name that it has.

    `given` holds the user's own choices, where '' says that the table has no such column. They
    are taken as they stand; every other choice must agree with its column's values.
    """
    found, candidates = candidate_columns(table, role, given)
    returned = "count" if role == "recaptures" else "recapture_count"
    if role == "recaptures" and "recapture_count" in found:
        # A count that is named too is the size of the batch, which the releases give.
        found["count"] = found.pop("recapture_count")
        candidates.pop("count", None)
    # Of "Returns (observed)" and "Returns (expanded)", the first is the count.
    if seen := [each for each in candidates.get(returned, []) if expansion_named(each[1]) != TOTAL]:
        candidates[returned] = seen
    named = {name: min(ranked)[1] for name, ranked in candidates.items()} | found
    checked: dict[str, list[tuple[float, str]]] = {}
    for guess, ranked in candidates.items():
        for rank, column in ranked:
            name = _by_values(table, role, guess, column, named)
            if name and name not in given:
                checked.setdefault(name, []).append((rank + (name != guess), column))
    found = choose_columns(table, role, found, checked, given)
    unread = [column for column in table.cells if column and column not in found.values()]
    for column in unread:
        name = _without_heading(table, role, column, found, unread)
        if name and name not in found and name not in given:
            found[name] = column
    if role == "fish" and "recapture_count" in found and "count" not in found:
        column = found.pop("recapture_count")
        if "recapture_count" in given:
            raise InputError(
                f"{table.name}, column '{column}' is named as the returns from each batch, but no "
                "column gives the number tagged. Name that as columns.count. If each row is one "
                f"fish, name '{column}' as columns.recovered instead."
            )
    elif "count" not in found and "recapture_count" not in given:
        found.pop("recapture_count", None)
    return found


def note_lookalikes(table: Table, role: Role, found: Mapping[str, str]) -> None:
    """Name the unread columns that may hold the programme or the place of release."""
    for column in table.cells:
        if column in found.values() or role == "recaptures" or is_about_recapture(column):
            continue
        for name, words in _LOOKS_LIKE.items():
            headed = name not in found and words & set(english_words(column))
            if headed and len(entries(table, column)) > 1:
                table.note(
                    f"'{column}' may be the {name} of release, but is not read as that. If it is, "
                    f'say columns = {{ {name} = "{column}" }}. To let M, F or reporting differ by '
                    "it, name it in their formulas."
                )


def unread_counts(table: Table, columns: Iterable[str]) -> list[str]:
    """Return those of some unread columns that may say how many fish each row stands for."""
    return [
        column
        for column in columns
        if expansion_named(column) != TOTAL
        and counts.possible_counts(
            table, [column], any_heading=english_words(column) in [(word,) for word in _COUNTED]
        )
    ]


def batch_sizes(table: Table, columns: Iterable[str], dated: str) -> list[str]:
    """Return the columns whose values behave as counts do, whatever their headings.

    Rows without a recapture in the column `dated` then stand for many more fish than the rest.
    """
    if len(table.cells) > _SAMPLE:
        return []
    never, found = table.where(dated, lambda words: words.isin(NOTHING)), []
    if never.any() and not never.all():
        # The count may be left empty for a single fish, and so in every row with a recapture.
        at_large = replace(table, cells=pruned(table.cells[never]))
        columns = list(columns)
        whole = counts.possible_counts(table, columns, any_heading=True)
        whole += counts.possible_counts(at_large, [c for c in columns if c not in whole])
        for column in whole:
            values = np.nan_to_num(counts.legible_numbers(table, column), nan=1)
            code = never.sum() >= _FEWEST and np.ptp(values[never]) == 0
            if np.median(values[never]) >= _FEWEST * np.median(values[~never]) > 0 and not code:
                found.append(column)
    return found


def entries(table: Table, column: str) -> pd.Series:
    """Return the distinct entries among a sample of a column's cells, in lower case."""
    cells = table.cells[column]
    sample = pd.unique(cells.array[:: len(cells) // _SAMPLE + 1].dropna())
    if isinstance(sample, pd.Categorical):
        sample = sample.categories.take(sample.codes)
    words = pd.Series(sample).astype("str").str.strip().str.lower()
    return words[~words.isin(NOTHING)]


def holds_dates(table: Table, column: str) -> bool:
    """Tell whether a column's entries are dates, and could not be plain numbers."""
    words = entries(table, column).iloc[:50]
    in_parts = words.str.contains(r"\d+\s*[-/.年 ]\s*\w+\s*[-/.月 ]\s*\d")
    dated = in_parts | (words.map(is_date).astype(bool) & ~written_as_numbers(words))
    return len(words) > 0 and dated.mean() > 0.8


def written_as_numbers(words: pd.Series) -> pd.Series:
    """Mark the lower-case entries that are numbers."""
    return words.str.fullmatch(r"[-+]?[\d\s,']*\.?\d*(e[-+]?\d+)?\s*%?")


def yes_or_no(table: Table, column: str) -> bool:
    """Tell whether a column has answers, each of which is yes or no."""
    try:
        return not np.isnan(table.flags(column)).all()
    except InputError:
        return False


def _by_values(table: Table, role: Role, name: str, column: str, named: Mapping[str, str]) -> str:
    """Return what a column is, given its heading's suggestion; or '' if it is nothing to read."""
    if name in ("count", "recovered", "tagged") and holds_dates(table, column):
        side = side_named(column)
        return f"{side}_date" if side and f"{side}_year" not in named else ""
    if name.endswith("_day") and holds_dates(table, column):
        return f"{name.removesuffix('day')}date"
    if name == "count" or (name == "recapture_count" and role == "recaptures"):
        return _count(table, role, column, named)
    if name == "tagged" and not yes_or_no(table, column):
        return ""
    if name == column == "recapture_count" and role == "fish":
        return name
    if name in ("recovered", "recapture_count", "tags"):
        words = entries(table, column)
        values = pd.to_numeric(words.str.replace(r"[\s,]", "", regex=True), errors="coerce")
        if name == "tags":
            batches = values.median() > 2 and not {"count", "tag_id"} & set(named)
            return "count" if batches else name
        if values.max() > 1 and not counts.not_a_count(table, column):
            return "recapture_count" if role == "fish" else ""
        return name if name == "recovered" or values.max() == 1 else ""
    if name == "length_unit":
        return name if entries(table, column).isin(UNITS).any() else ""
    if name == "programme" and not heading_key(column).endswith(
        ("program", "programme", "project")
    ):
        gaps = table.where(column, lambda words: words == "").mean() > 0.5
        return "" if gaps or len(entries(table, column)) > max(len(table.cells) / 3, 30) else name
    return name


def _count(table: Table, role: Role, column: str, named: Mapping[str, str]) -> str:
    """Tell whether a column headed like a count is one, or the tags on a fish, or neither."""
    setting, words = setting_for(role), entries(table, column)
    if len(words) and written_as_numbers(words).mean() < 0.5 and heading_key(column) != "count":
        return "tagged" if side_named(column) == "release" and yes_or_no(table, column) else ""
    other = counts.not_a_count(table, column)
    if other == counts.PERCENTAGE:
        return _passed_over(table, role, column, other)
    step = slice(None, _SAMPLE)
    values = table.numbers(column)[step]
    of_tags = bool({"tag", "tags", "tagged"} & set(english_words(column)))
    if "tag_id" in named:
        ids = table.identifiers(named["tag_id"], step)
        own = values[(ids != "").to_numpy()]
        # A code that is in one row only, row after row, is the number of a single fish.
        unique = len(own) >= _FEWEST and ids[ids != ""].nunique() > 0.7 * len(own)
        if unique and (own > 1).any() and "recapture_count" not in named:
            if of_tags and np.nanmax(own) == 2 and (own == 2).sum() > 1:
                return "tags" if role != "recaptures" else ""
            if other or heading_key(column).startswith("freq"):
                return _passed_over(table, role, column, other or counts.FREQUENCY)
            if role == "fish" or (role == "releases" and np.nanmedian(own) < _FEWEST):
                other = "something else, since each row has a tag number of its own"
    elif other == counts.SERIAL and len(values) >= 2 * _FEWEST:
        return _passed_over(table, role, column, other)
    elif of_tags and role == "fish" and len(values) >= 2 * _FEWEST and set(values) == {1, 2}:
        raise InputError(
            f"{table.name}, column '{column}' holds only 1 and 2. If these are the tags on one "
            f'fish, say columns = {{ tags = "{column}" }}; if they are numbers of fish, say '
            f'columns = {{ count = "{column}" }}.'
        )
    if other:
        raise counts.count_in_doubt(table, column, other, setting)
    return "count"


def _passed_over(table: Table, role: Role, column: str, other: str) -> str:
    table.note(
        f"'{column}' seems to hold {other}, and is not read as a number of fish. If it is one, "
        f'say {setting_for(role)} = {{ count = "{column}" }}.'
    )
    return ""


def _side_of(column: str, found: Mapping[str, str]) -> str:
    again = "catch" in english_words(column) and "release_date" in found
    return side_named(column) or "recapture" * again


def _of_captures(table: Table, found: Mapping[str, str], unread: list[str]) -> bool:
    """Tell whether a table has tag numbers and just one date, as a log of captures does."""
    if "tag_id" not in found or {"recapture_date", "recapture_year"} & set(found):
        return False
    return sum(holds_dates(table, column) for column in unread) == 1


def _without_heading(
    table: Table, role: Role, column: str, found: Mapping[str, str], unread: list[str]
) -> str:
    """Return what an unread column is, where its values leave no doubt."""
    own = "recapture" if role == "recaptures" else "release"
    for side in ("release", "recapture") if role == "fish" else (own,):
        if not {f"{side}_date", f"{side}_year"} & set(found):
            # A table of releases, recaptures or captures need not say whose its only date is.
            alone = role != "fish" or (side == "release" and _of_captures(table, found, unread))
            sides = (side, "") if alone else (side,)
            dated = [c for c in unread if _side_of(c, found) in sides and holds_dates(table, c)]
            if dated == [column]:
                return f"{side}_date"
    if "recapture_count" in found and unread_counts(table, unread) == [column]:
        return "count"
    cells = entries(table, column)
    # Alone, "m" may be a sex, and "ft" a depth.
    if len(cells) and cells.isin(UNITS).all() and not cells.isin(["m", "ft"]).all():
        return "recapture_length_unit" if is_about_recapture(column) else "length_unit"
    return ""
