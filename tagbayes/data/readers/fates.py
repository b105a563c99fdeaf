"""Columns that say what became of a fish: released alive when caught, or dead when tagged."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import entries
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.table import MISSING
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

#: How the reasons in the account begin; each ends with the name of its column.
RELEASED_ALIVE = "released alive after recapture, by column"
FATE_UNREAD = "a fate in codes that are not known, in column"
NOT_RELEASED = "no recapture, yet marked as dead or kept, by column"

_LET_GO = {"release", "released", "rel", "rereleased"}
_KILLED = {"kept", "harvest", "dead"}
# A fish that is kept in one of these, or for so long, is only held.
_HELD = {"tank", "livewell", "cage", "pen", "net", "water", "overnight", "min", "minutes", "hours"}
# A column with more distinct entries than the first is of remarks, and than the second, of values.
_MOST_FATES, _MOST_REMARKS = 30, 1000


def remark_fates(tags: TagData, source: Columns) -> TagData:
    """Enter in the account what a table's unread columns say of the fate of its fish."""
    for column in source.unread:
        labels = entries(source.table, column)
        worded = len(labels) <= _MOST_REMARKS and labels.str.contains(r"[^\d\s.,:/-]").any()
        if not (worded or 0 < len(labels) <= _MOST_FATES):
            continue
        alive, killed = _fates(source, column)
        heading = set(english_words(column))
        if not (alive.any() or killed.any() or "fate" in heading):
            continue
        rows = source.table.rows
        returned = np.isin(rows, tags.returns["row"]) & (source.role != "releases")
        at_large = ~returned & (source.role != "recaptures")
        # What is said of the fish never returned, too, is said of their tagging.
        share = alive[returned].mean() if returned.any() else 0
        of_tagging = at_large.any() and alive[at_large].mean() > share / 2
        usual = killed[at_large].mean() if at_large.any() else 0
        of_catch = returned.any() and killed[returned].mean() > max(0.1, 2 * usual)
        if (alive & returned).any() and (not of_tagging or of_catch):
            marked = tags.returns["row"].isin(rows[alive & returned])
            tags = tags.remark_returns(marked, f"{RELEASED_ALIVE} '{column}'")
        elif "fate" in heading and not of_tagging:
            codes, words = source.table.words(column)
            coded = returned & ~killed & ~words.str.lower().isin(MISSING).to_numpy()[codes]
            if len(np.unique(codes[coded])) > 1:
                marked = tags.returns["row"].isin(rows[coded])
                tags = tags.remark_returns(marked, f"{FATE_UNREAD} '{column}'")
        if len(labels) <= _MOST_FATES and 0 < killed[at_large].sum() < at_large.sum() / 2:
            dead = tags.releases["row"].isin(rows[killed & at_large]) & (tags.returned() == 0)
            tags = tags.remark(dead, f"{NOT_RELEASED} '{column}'")
    return tags


def _fates(source: Columns, column: str) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the rows in which a column says that the fish was let go, and that it was not."""
    heading = set(english_words(column))
    question = heading - {"fish", "was", "is", "recapture", "after"}
    if question and question <= {*_LET_GO, "alive", *_KILLED}:
        try:
            flags = source.table.flags(column)
        except InputError:
            pass
        else:
            yes, no = flags == 1, flags == 0
            return (no, yes) if question & _KILLED else (yes, no)
    codes, labels = source.table.words(column)
    of_fate = bool(heading & {"fate", "status", *_LET_GO, *_KILLED})
    let_go = _LET_GO | ({"alive", "r", "cr"} if of_fate else set())
    dead = _KILLED | ({"k", "h"} if of_fate else set())
    words = pd.Series([set(english_words(label)) for label in labels])
    words = words.map(lambda each: each - {"kept"} if each & _HELD else each)
    denied = words.map(lambda each: bool(each & {"not", "no", "non"}))
    freed, killed = (words.map(meant.intersection).astype(bool) for meant in (let_go, dead))
    alive = freed & ~killed & ~denied
    return alive.to_numpy()[codes], ((killed ^ denied) & (killed | freed)).to_numpy()[codes]
