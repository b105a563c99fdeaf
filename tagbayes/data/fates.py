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
# A negation does not reach past one of these. The stroke of "w/o tag" is not one.
_BREAK = r"(?i)[,;:.!?()\[\]\u3001\u3002\uff08\uff09\u2013\u2014]|\s-|-\s|(?<!\bw)/|\bbut\b"
# The "t" is what is left of "wasn't".
_NOT = {"not", "no", "non", "never", "nor", "neither", "t", "cannot", "unable", "failed", "without"}
_NOT |= {
    "wasnt",
    "didnt",
    "couldnt",
    "un",
    "pas",
    "jamais",
    "sans",
    "sin",
    "ni",
    "nunca",
    "未",
    "非",
}
_NOT_AFTER = ("せず", "しな", "してな", "されず", "されな", "でき", "なし", "無し", "不可", "ず")
_AUXILIARY = {"be", "been", "being", "was", "to", "yet", "fue", "se", "ete"}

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
# These hold the words for a tag that came off, and deny them.
_TAG_KEPT_ON = re.compile(
    rf"\b(?:(?:not|t|never|without|unable to) (?:{_OFF}|removing|cutting) {_TAG}"
    rf"|no {_TAG} (?:was )?{_OFF}|{_TAG} (?:wasn t|never|could not be|no|non|pas) {_OFF})\b"
)


def tag_stays_on(text: str) -> bool | None:
    """Tell whether a heading or entry says that the tag stayed on, or came off, or neither."""
    words = heading_words(text)
    if _TAG_KEPT_ON.search(words):
        return True
    return False if _TAG_OFF.search(words) else True if _TAG_ON.search(words) else None


def fate_named(text: str, codes: bool = True) -> str | None:
    """Return the fate that some words mean, or None. `codes` allows such as K and R.

    A negation applies only to the word that it stands by, so "released, not measured" is released.
    """
    if label_key(text) in MISSING:
        return UNKNOWN_FATE
    clauses = [english_words(_about_fish(part)) for part in re.split(_BREAK, text)]
    rest = [word for clause in clauses for word in clause]
    telling = LET_GO | (KILLED - {"kept"} if _HELD & set(rest) else KILLED)
    if not telling & set(rest):
        fate = _CODES.get(" ".join(rest)) if codes else None
    elif said := _affirmed_and_denied(clauses, telling):
        fate = _fate_of(*said)
    else:
        fate = None
    return RELEASED_TAGGED if fate == RELEASED and tag_stays_on(text) else fate


def _about_fish(text: str) -> str:
    """Return the words of an entry, without those that say what became of the tag."""
    words = heading_words(text)
    for phrase in (_TAG_KEPT_ON, _TAG_OFF, _TAG_ON):
        words = phrase.sub(" ", words)
    return words


def _affirmed_and_denied(
    clauses: list[tuple[str, ...]], telling: frozenset[str]
) -> tuple[set[str], set[str]] | None:
    """Sort the `telling` words by whether they are negated; or return None if that is in doubt."""
    affirmed, denied = set[str](), set[str]()
    for clause in clauses:
        words = [word for word in clause if word not in _AUXILIARY]
        # As in "released: no", or "released? no", which may be a question and its answer.
        if (affirmed or telling & set(words)) and words[-1:] in (["no"], ["not"], ["n"], ["non"]):
            return None
        for k, word in enumerate(words):
            if word not in telling:
                continue
            before, after = words[:k], "".join(words[k + 1 : k + 2])
            if _NOT & set(before[-1:]) or after.startswith(_NOT_AFTER):
                denied.add(word)
            elif _NOT & set(before) and not telling & set(before[-1:]):
                return None  # as in "not measured or released"
            else:
                affirmed.add(word)
    return affirmed, denied


def _fate_of(affirmed: set[str], denied: set[str]) -> str | None:
    if "dead" in affirmed:
        return None if "dead" in denied else KEPT
    killed, freed = bool(affirmed & KILLED), bool(affirmed & LET_GO)
    if not affirmed:  # a fish that is "not dead" may yet be kept
        killed, freed = bool(denied & LET_GO), bool(denied & (KILLED - {"dead"}))
    if killed == freed or affirmed & denied:
        return None
    return KEPT if killed else RELEASED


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
