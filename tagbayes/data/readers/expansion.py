"""Finding how many returns each tag stands for, where only part of the catch was searched."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from tagbayes.data.expansion import (
    DOUBTFUL,
    FACTOR,
    FRACTION,
    SEARCHED,
    TOTAL,
    expanded,
    expansion_named,
)
from tagbayes.data.fates import RELEASED_TAGGED, has_fate
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import entries, written_as_numbers
from tagbayes.data.tables.counts import heading_words, says_measure, says_percent
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.headings import setting_for
from tagbayes.data.tables.table import NOTHING
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

_MEANINGS = {
    TOTAL: "the number of returns that the row stands for",
    FACTOR: "the number of returns that each tag stands for",
    FRACTION: "the share of the catch that was searched",
}
# Rounding alone can make two columns' totals differ by this share.
_ROUNDING = 0.05


def read_expansion(tags: TagData, source: Columns) -> TagData:
    """Give each return its ``expansion``, if a table of returns or of releases says what it is."""
    if FACTOR in tags.returns or tags.returns.empty:
        return tags
    table, count = source.table, tags.returns["count"].to_numpy()
    rows = tags.returns["row"]
    if source.role == "releases":
        rows = tags.releases["row"].iloc[tags.returns["release"]]
    place = np.searchsorted(table.rows, rows)
    if any(name in source.given for name in _MEANINGS):
        columns = [(name, source.found[name]) for name in _MEANINGS if name in source]
    else:
        columns = _headed(source, place)
    if not columns:
        _warn_of_expanded_counts(source)
        return tags
    factors = [_factors(source, name, column, place, count) for name, column in columns]
    totals = [float(each @ count) for each in factors]
    if np.ptp(totals) > _ROUNDING * max(totals):
        each = (
            f'{total:,.0f} with {setting_for(source.role)} = {{ {name} = "{column}" }}'
            for (name, column), total in zip(columns, totals, strict=True)
        )
        raise InputError(
            f"{table.name}: its columns disagree about how many returns the tags stand for. Name "
            f"just one. There are {', and '.join(each)}."
        )
    name, column = columns[0]
    source.found[name] = column
    if (factors[0] == 1).all():
        return tags
    returns = tags.returns.assign(**{FACTOR: factors[0]})
    if expanded(returns)[~has_fate(returns, RELEASED_TAGGED)].sum() > tags.n_released:
        raise InputError(
            f"{table.name}, column '{column}': as {_MEANINGS[name]}, it makes {totals[0]:,.0f} "
            f"returns of {tags.n_released:,.0f} fish. Correct it, or if it is something else, say "
            f'{setting_for(source.role)} = {{ {name} = "" }}.'
        )
    said = (
        f"the {count.sum():,.0f} tags that were found stand for {totals[0]:,.0f} returns, by "
        f"'{column}'. A prior on reporting must not allow for the unsearched catch again"
    )
    return replace(tags, returns=returns, reading={**tags.reading, "Expansion": said})


def _numeric(source: Columns, column: str) -> bool:
    words = entries(source.table, column)
    return len(words) > 0 and written_as_numbers(words).mean() > 0.5


def _headed(source: Columns, place: Any) -> list[tuple[str, str]]:
    """Return the columns whose headings say that they expand returns, with their standard names."""
    table, setting = source.table, setting_for(source.role)
    named = [(expansion_named(column), column) for column in source.unread]
    named = [(name, column) for name, column in named if name and _numeric(source, column)]
    sure = [(name, column) for wanted in _MEANINGS for name, column in named if name == wanted]
    at_large = np.ones(source.size, dtype=bool)
    at_large[place] = False
    for name, column in sure or named:
        # What is known of a fish that never came back may be about its release.
        of_release = source.role == "releases"
        if source.role == "fish" and "recapture_count" not in source:
            of_release = not table.where(column, lambda w: w.isin(NOTHING))[at_large].all()
        if name == DOUBTFUL:
            name = FACTOR if np.nanmax(table.numbers(column, suffix="%")) > 1 else FRACTION
            name = FRACTION if says_percent(table, column) else name
        elif not of_release:
            continue
        if name == TOTAL and source.role == "releases":  # an estimate of the number released
            return []
        raise InputError(
            f"{table.name}, column '{column}' may be {_MEANINGS[name]}, which would change F and "
            f'M. If it is, say {setting} = {{ {name} = "{column}" }}; if not, say '
            f'{setting} = {{ {name} = "" }}.'
        )
    if not sure and source.role != "releases":
        _refuse_unfilled(source)
        _refuse_searched_catch(source)
    return sure


def _refuse_unfilled(source: Columns) -> None:
    """Refuse a column that is headed as an expansion and left empty, as if its figures are lost."""
    for column in source.unread:
        name = expansion_named(column)
        if name in _MEANINGS and entries(source.table, column).empty:
            raise InputError(
                f"{source.table.name}, column '{column}' has no values. Give {_MEANINGS[name]}, or "
                f'if every catch was searched, say {setting_for(source.role)} = {{ {name} = "" }}.'
            )


def _refuse_searched_catch(source: Columns) -> None:
    """Refuse a table that gives both a catch and the smaller part of it that was searched."""
    table = source.table
    searched = [c for c in source.unread if re.search(SEARCHED, heading_words(c))]
    caught = [c for c in source.unread if {"catch", "harvest"} & set(english_words(c))]
    for part, whole in ((a, b) for a in searched for b in caught if a != b):
        if says_measure(part) or not (_numeric(source, part) and _numeric(source, whole)):
            continue
        some, every = table.numbers(part), table.numbers(whole)
        if (some < every).any() and not (some > every).any():
            raise InputError(
                f"{table.name}: '{part}' and '{whole}' suggest that only part of the catch was "
                "searched for tags. If so, add a column sampling_fraction, of the one over the "
                f'other; if not, say {setting_for(source.role)} = {{ {FRACTION} = "" }}.'
            )


def _factors(source: Columns, name: str, column: str, place: Any, count: Any) -> Any:
    """Return the number of returns that each tag stands for."""
    table, setting = source.table, setting_for(source.role)
    values, used = table.numbers(column, suffix="%"), np.zeros(source.size, dtype=bool)
    used[place[count > 0]] = True
    if name == FRACTION:
        percent = says_percent(table, column)
        if percent and not (values > 1).any():
            remedy = "Write a quarter as 25, or head a column of proportions sampling_fraction."
            table.refuse(column, used, f"It may be a percentage or a proportion. {remedy}")
        values = values / 100 if percent else values
        remedy = (
            f"Give {_MEANINGS[name]}, above 0 and up to 1, or up to 100 with % in the heading. If "
            f'this is {_MEANINGS[FACTOR]}, say {setting} = {{ {FACTOR} = "{column}" }}.'
        )
        table.refuse(column, used & ~((values > 0) & (values <= 1)), remedy)
        return 1 / np.where(used, values, 1)[place]
    remedy = f"Give {_MEANINGS[name]}, which is 0 for a tag from outside the searched catch."
    table.refuse(column, used & ~(values >= 0), remedy)
    factors = np.where(used, values, 1)[place]
    if name == TOTAL:
        in_row = np.bincount(place, count)[place]
        factors = np.divide(factors, in_row, np.ones(len(place)), where=in_row > 0)
    if factors @ count < count.sum():
        raise InputError(
            f"{table.name}, column '{column}' makes fewer returns than the tags that were found, "
            f"so it is not {_MEANINGS[name]}. If it is {_MEANINGS[FRACTION]}, say {setting} = "
            f'{{ {FRACTION} = "{column}" }}; otherwise say {setting} = {{ {name} = "" }}.'
        )
    return factors


def _warn_of_expanded_counts(source: Columns) -> None:
    name = "count" if source.role == "recaptures" else "recapture_count"
    if expansion_named(column := source.found.get(name, "")) in (TOTAL, FACTOR):
        source.table.warn(
            f"'{column}' is read as tags that were found. If its numbers are expanded from part "
            "of the catch, the intervals are too narrow. Give the tags found as the count, unless "
            f'each row is one, and say {setting_for(source.role)} = {{ {TOTAL} = "{column}" }}.'
        )
