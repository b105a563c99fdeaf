"""What tag numbers show: which rows are one fish, and which fish were never tagged."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.readers.columns import Columns
from tagbayes.data.repeats import Repeats
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

NOT_TAGGED = "marked as not tagged"
NO_NUMBER = "no tag number, so no recapture could be matched"
#: Labels that tell apart two tags with one number.
QUALIFIERS = ("programme", "tag_colour", "tag_type")
# Were unnumbered fish tagged, so many returns would be due before their absence shows anything.
_EXPECTED_BACK = 1.5
_UNTAGGED = (
    r"UN-?(TAGGED|MARKED)|NOT?[ _-]?(TAG(GED)?|MARK(ED)?)|NT|SIN MARCAR?|NO MARCAD[OA]"
    r"|(NON|SANS) MARQU[EÉ]E?|なし|無し?|無標識|未標識|標識なし"
)


def tag_numbers(source: Columns, name: str, positions: NDArray[np.intp] | None = None) -> pd.Series:
    """Read tag numbers by position, with '' for a fish that has none."""
    chosen = slice(None) if positions is None else positions
    ids = source.table.identifiers(source.found[name], chosen)
    return ids.mask(ids.str.fullmatch(_UNTAGGED), "")


def rounded(ids: pd.Series) -> pd.Series:
    """Mark the numbers whose last digits a spreadsheet has lost, as in 9.85121E+14."""
    return ids.str.fullmatch(r"\d[.,]\d{1,8}E\+?\d\d|\dE\+\d\d")


def warn_of_rounding(source: Columns, ids: pd.Series, outcome: str) -> list[str]:
    """Warn of tag numbers in scientific notation, saying what becomes of them."""
    if (lost := ids[rounded(ids)]).empty:
        return []
    return [
        f"{len(lost):,} tag numbers in '{source.found['tag_id']}' are in scientific notation, such "
        f"as {lost.iloc[0]} ({spell_rows(source.table.rows[lost.index], 5)}), so a spreadsheet has "
        f"dropped their last digits. {outcome} Save the column as text from the original records."
    ]


def names_single_fish(source: Columns) -> bool:
    """Tell whether a table has tag numbers that each belong to one fish, not to a batch."""
    if "tag_id" not in source or "count" not in source:
        return "tag_id" in source
    several = np.flatnonzero(source.counts() > 1)
    unnumbered = tag_numbers(source, "tag_id", several) == ""
    return bool(unnumbered.all()) and len(several) < source.size and "recapture_count" not in source


def doubtful_numbers(source: Columns) -> pd.Series:
    """Return, by position, the tag numbers that may repeat or be missing."""
    if not names_single_fish(source):
        return pd.Series(dtype="str")
    positions = source.table.possible_repeats(source.found["tag_id"])
    if "count" in source:
        positions = np.union1d(positions, np.flatnonzero(source.counts() > 1))
    return tag_numbers(source, "tag_id", positions)


def repeats_among_fish(source: Columns, ids: pd.Series) -> Repeats | None:
    """Find the rows of a table of fish that have the same tag."""
    ids = ids[ids.duplicated(keep=False) & (ids != "") & ~rounded(ids)]
    keys = ids
    for name in (name for name in QUALIFIERS if name in source and len(ids)):
        labels = pd.Series(source.labels(name)[ids.index], ids.index)
        # A row that leaves the label out is no sign of another tag.
        keys = keys + "\t" + labels.mask((labels == "").groupby(ids).transform("any"), "")
    keys = keys[keys.duplicated(keep=False)]
    refuse_common_numbers(source, keys)
    marks = {"fish": pd.factorize(keys)[0], "numbers": "", "colour": ""}
    return Repeats(pd.DataFrame(marks, source.table.rows[keys.index]), False) if len(keys) else None


def refuse_common_numbers(source: Columns, keys: pd.Series) -> None:
    """Refuse a column of tag numbers most of which repeat."""
    if keys.duplicated().sum() > max(source.size / 2, 20):
        example = source.identifiers("tag_id")[keys.index[keys.duplicated()][0]]
        raise InputError(
            f"{source.table.name}, column '{source.found['tag_id']}': most values repeat, as "
            f"{example!r} does, so they are not the numbers of single tags. Name the right column, "
            'or none with columns = { tag_id = "" }.'
        )


def without_untagged(tags: TagData, source: Columns, ids: pd.Series | None = None) -> TagData:
    """Set aside the fish that are marked as not tagged, or that have no number among `ids`.

    Fish without a number count as tagged in a programme where any of them came back, where they
    are too few for that to be expected, or where only those that came back have numbers.
    """
    unnumbered = np.zeros(source.size, dtype=bool)
    if ids is not None and (ids == "").any():
        blank = ids.index[ids == ""]
        unnumbered[blank] = True
        if "second_tag_id" in source:
            unnumbered &= (tag_numbers(source, "second_tag_id") == "").to_numpy()
        returned, programme = pd.Series(tags.recaptured() > 0), tags.releases["programme"]
        any_back = (returned & unnumbered).groupby(programme).transform("any")
        share = returned.astype(float).mask(unnumbered).groupby(programme).transform("mean")
        telling = (share * tags.releases["count"])[unnumbered].sum() >= _EXPECTED_BACK
        in_words = (source.table.identifiers(source.found["tag_id"], blank) != "").any()
        unnumbered &= (~any_back & (share < 0.9)).to_numpy() & (telling or in_words)
    marked = (tags.releases["tags"] == 0).to_numpy()
    if "tagged" in source:
        marked = marked | (source.table.flags(source.found["tagged"]) == 0)
    if "tag_type" in source:
        pattern = f"(?i)NONE|{_UNTAGGED}"
        none = source.table.where(source.found["tag_type"], lambda w: w.str.fullmatch(pattern))
        marked = marked | (none & (none.any() and not tags.recaptured()[none].any()))
    why = "no tag number, and none like them came back, so taken to be untagged"
    return tags.set_aside(marked, NOT_TAGGED).set_aside(unnumbered[~marked], why)
