"""What became of a returned fish: the values of ``returns["fate"]``, and the words for them."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.tables.counts import heading_words
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.table import MISSING, label_key

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

KEPT = "kept"
#: The tag was removed, and the fish let go.
RELEASED = "released"
#: The fish was let go with its tag still on, and can be caught again.
RELEASED_TAGGED = "released with tag"
UNKNOWN_FATE = ""

#: Words that say that a fish was let go, and that it was killed.
LET_GO = frozenset({"release", "released", "rel", "rereleased"})
KILLED = frozenset({"kept", "harvest", "dead"})
# These say so only under a heading that is about fates.
_CODES = dict.fromkeys(["r", "cr", "alive", "returned water", "returned to water"], RELEASED)
_CODES |= dict.fromkeys(["k", "h", "harv", "creel", "creeled", "eaten", "consumed", "taken"], KEPT)
_CODES |= dict.fromkeys(["u", "unknown", "not known", "not reported", "not stated"], UNKNOWN_FATE)
# A fish that is kept in one of these, or for so long, is only held.
_HELD = {"tank", "livewell", "cage", "pen", "net", "water", "overnight", "min", "minutes", "hours"}

_TAG = r"(?:the |its |la |sa )?(?:tag|marca|marque|etiqueta|etiquette)s?"
_OFF = r"(?:removed?|cut(?: off)?|clipped|pulled|taken off|off|retirada|quitada|retiree|enlevee)"
_ON = r"(?:(?:still |left )?(?:on|in|intact[ae]?|attached)|left|puesta|en place|laissee)"
_TAG_OFF = re.compile(
    rf"\b(?:(?:without|w o|wo|no|sin|sans|{_OFF}) {_TAG}|(?:with )?{_TAG} (?:was )?{_OFF})\b"
    rf"|^{_OFF}$|(?:標識|タグ)を?(?:除去|回収|なし|無し|外し)"
)
_TAG_ON = re.compile(
    rf"\b(?:(?:with|w|con|avec) {_TAG}(?: {_ON})?|{_TAG} (?:was )?(?:not {_OFF}|{_ON}))\b"
    rf"|^(?:not {_OFF}|{_ON})$|(?:標識|タグ)(?:付き?|あり|装着の?まま)"
)


def tag_stays_on(text: str) -> bool | None:
    """Tell whether a heading or entry says that the tag stayed on, or came off, or neither."""
    words = heading_words(text)
    return False if _TAG_OFF.search(words) else True if _TAG_ON.search(words) else None


def fate_named(text: str, codes: bool = True) -> str | None:
    """Return the fate that some words mean, or None. `codes` allows such as K and R."""
    rest = english_words(_TAG_ON.sub(" ", _TAG_OFF.sub(" ", heading_words(text))))
    if label_key(text) in MISSING:
        return UNKNOWN_FATE
    words = set(rest) - {"kept"} if _HELD & set(rest) else set(rest)
    killed, freed = bool(words & KILLED), bool(words & LET_GO)
    if words & {"not", "no", "non"} and (killed or freed):
        fate = None if killed == freed or "dead" in words else KEPT if freed else RELEASED
    elif killed or freed:
        fate = KEPT if "dead" in words or not freed else None if killed else RELEASED
    else:
        fate = _CODES.get(" ".join(rest)) if codes else None
    return RELEASED_TAGGED if fate == RELEASED and tag_stays_on(text) else fate


def has_fate(returns: pd.DataFrame, *fates: str) -> NDArray[np.bool_]:
    """Mark the returns with any of some fates. In data without fates, every fish was kept."""
    if "fate" not in returns:
        return np.full(len(returns), KEPT in fates)
    return np.asarray(returns["fate"].isin(fates))


def without_live_tags(tags: "TagData") -> "TagData":
    """Set aside the recaptures after which the fish swam on with its tag."""
    why = "the fish was let go with its tag on, and so is still at liberty"
    return tags.set_aside_returns(has_fate(tags.returns, RELEASED_TAGGED), why)


def counted_as_killed(tags: "TagData") -> list[str]:
    """Warn of the fish that were let go, for a use that takes every return to be a death."""
    freed = tags.returns[has_fate(tags.returns, RELEASED)]
    if freed.empty:
        return []
    return [
        f"{freed['count'].sum():,.0f} of the {tags.returned().sum():,.0f} returns were released "
        f"alive, by their 'fate' ({spell_rows(np.unique(freed['row']), 3)}). F includes them, as "
        "if they had been killed, so it is above the rate of harvest."
    ]
