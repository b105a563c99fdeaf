"""Ages at release, in a table of fish, batches or a matrix."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.ages import read_fish_ages
from tagbayes.data.dates import as_days
from tagbayes.data.other_columns import describes_recapture
from tagbayes.data.periods import Step, decimal_years
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import entries
from tagbayes.data.reading import mark_used
from tagbayes.data.tables.age_headings import says_age, says_release_age
from tagbayes.data.tables.table import heading_key, label_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing

NAME = "release_age"
# With fewer of the fish aged than this, lengths and a growth curve use more of the data.
_MOST_FISH = 0.9
_UNREAD = "not read as the age at release"


def age_columns(source: Columns, bare: bool = False) -> list[str]:
    """Return the columns that may give ages at release; with `bare`, even under a plain "Age"."""
    if NAME in source.given or NAME in source:
        return [source.found[NAME]] if NAME in source else []
    exact = [column for column in source.unread if heading_key(column) == heading_key(NAME)]
    stated = [column for column in source.unread if says_release_age(column)]
    plain = [column for column in source.unread if bare and says_age(column)]
    return [column for column in exact or stated or plain if len(entries(source.table, column))]


def add_age_keys(out: Columns, back: Columns, ours: dict[str, Any], theirs: dict[str, Any]) -> None:
    """Add the age at release to the keys that join grouped counts, if both tables give it."""
    columns = age_columns(out, bare=True), age_columns(back)
    if len(columns[0]) == len(columns[1]) == 1:
        for keys, side, (column,) in zip((ours, theirs), (out, back), columns, strict=True):
            keys["release age"] = pd.Series(side.table.labels(column)).map(label_key)


def read_release_ages(tags: TagData) -> TagData:
    """Give the releases their ``release_age`` (years), if the table has a column of them.

    A column that the user has not named is left unread, with a note, unless it is fit for use.
    """
    source = tags.columns
    if source is None or not tags.dated or not (columns := age_columns(source, bare=True)):
        return tags
    if NAME in source:
        return _with_ages(tags, source, columns[0])
    if len(columns) > 1:
        why = f'Say which is, with columns = {{ {NAME} = "{columns[0]}" }} or the like.'
    elif describes_recapture(tags, source.table, columns[0]):
        return tags
    else:
        try:
            aged = _with_ages(tags, source, columns[0])
        except InputError as fault:
            why = str(fault)
        else:
            if not (why := _why_unfit(aged)):
                return aged
            why += f' To use it all the same, say columns = {{ {NAME} = "{columns[0]}" }}.'
    note = f"{listing(map(repr, columns))}: {_UNREAD}. {why}"
    return replace(tags, notes=(*tags.notes, note))


def notes_on_unread_ages(tags: TagData) -> list[str]:
    """Return any note that says why a column of ages was left unread."""
    return [note for note in tags.notes if _UNREAD in note]


def _with_ages(tags: TagData, source: Columns, column: str) -> TagData:
    if column in source.merged:
        raise InputError(
            f"{source.table.name}, column '{column}' differs among releases that the recaptures "
            f"cannot tell apart. Add {NAME} to the recaptures."
        )
    table = replace(source.table, notes=[], warnings=[])
    place = np.searchsorted(table.rows, tags.releases["row"])
    ages, plus = (each[place] for each in read_fish_ages(table, column, None))
    if plus.any():
        table.note(f"In '{column}', the plus group is taken to be of age {ages[plus].min():g}.")
    releases = tags.releases.assign(release_age=ages)
    if not (np.nan_to_num(ages) % 1).any():
        first_day, year = as_days(releases["first_day"]), Step("year", table.year_starts)
        passed = decimal_years(first_day, 0.0) - year.begins(year.period(first_day))
        releases["since_birthday"] = np.where(np.isnat(first_day), 0.0, passed).round(9)
        table.note(
            f"The ages in '{column}' are whole years, so fish become a year older as each "
            f"{'fishing year' if table.year_starts > 1 else 'year'} begins."
        )
    return replace(
        tags,
        releases=releases,
        reading=mark_used(tags.reading, column, NAME),
        notes=(*tags.notes, *table.notes),
        warnings=(*tags.warnings, *table.warnings),
    )


def _why_unfit(tags: TagData) -> str:
    """Say why a model should not use the ages unasked, or return ''."""
    count, known = tags.releases["count"], tags.releases[NAME].notna()
    aged, measured = count[known].sum(), count[tags.releases["length"].notna()].sum()
    if not aged or aged < _MOST_FISH * measured:
        return f"Only {aged:,.0f} of the {count.sum():,.0f} fish have an age."
    back = np.minimum(tags.recaptured(), count)
    if min(back.sum(), (count - back).sum()) >= 20:
        returned, never = (np.average(~known, weights=fish) for fish in (back, count - back))
        # Leaving out the fish without an age would then raise the share that was returned.
        if never > 0.02 and returned < never / 2:
            return (
                f"It is missing for {returned:.0%} of the fish that were returned and {never:.0%} "
                "of the rest, as if it was filled in at recapture, which would bias F and M."
            )
    return ""
