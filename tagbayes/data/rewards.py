"""The reward that a tag offers, as an amount or as a level such as "high"."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.tables.counts import heading_words
from tagbayes.data.tables.table import Table, heading_key, label_key, spread

HIGH, STANDARD = "high", "standard"
#: The headings of a column of rewards, other than "high_reward".
REWARD_HEADINGS = (
    "reward reward_amount reward_value reward_level reward_type tag_value "
    "recompensa recompense premio prime 報奨金 謝礼 謝礼金"
)
CURRENCY = r"(?i)[a-z]{0,3}\$|[€£¥円]|\b(?:usd|eur|euros?|dollars?|yen)\b"

_HIGH = "high high_reward high-reward 1 true yes y alta alto elevee haute forte si oui 高 高額"
_STANDARD = (
    "standard low normal regular none 0 false no n estandar baja bajo faible non 低 標準 通常"
)
_LEVELS = {
    heading_words(word): level
    for words, level in ((_HIGH, 1.0), (f"{_STANDARD} standard_reward low_reward no_reward", 0.0))
    for word in words.split()
}
_HEADINGS = {*map(heading_key, REWARD_HEADINGS.split()), "highreward", "tagreward"}
_REWARD = r"rewards?|rwd|bounty|incentive|prize|recompensas?|recompenses?|premio|報奨金|謝礼金?"
# Words that a heading can have beside that, and still name what a tag offers.
_BESIDE = r"amount|amt|value|val|level|type|class|category|code|cash|offer(ed)?|printed|tags?"
_BESIDE += r"|on|of|per|in|de|la|monto|importe|valor|montant|marca|marque"
# Which of a fish's tags a heading is about.
_WHICH = r"[123ab]|first|second|1st|2nd|left|right|primary|secondary|anterior|posterior"
_NO_REWARD = r"none|nil|nr|n r|zero|no|n|(no|non|not|without|sin|sans) ?(reward(ed)?|recompens[ae])"
_NO_REWARD += r"|no cash|unrewarded|ninguna|aucune|なし|無し?"
_GIFT = r"(ball |baseball )?(hat|cap)s?|(t ?|tee )?shirts?|tee|towel|mug|lure|patch|sticker|decal"
_GIFT += r"|pin|certificate|letter|gift|gorra|camiseta|casquette|帽子|記念品|タオル"
_AMOUNT = r"\d(?:[\d\s.,]*\d)?(?:[eE]\+?\d+)?"
# What may stand beside an amount, and leave it the tag's worth.
_WITH_AMOUNT = rf"(?:(?:{_REWARD}|{_GIFT}|cash|high|low|standard|tag|or|and|plus|a|hr|r)\b ?)*"


def _words(heading: str) -> list[str]:
    text = re.sub(r"(?<=[^\W\d])(?=\d)|(?<=\d)(?=(?!st|nd)[^\W\d])", " ", heading)
    return heading_words(re.sub(CURRENCY, " ", text)).split()


def mentions_reward(heading: str) -> bool:
    """Tell whether a heading has a word for a reward."""
    return any(re.fullmatch(_REWARD, word) for word in _words(heading))


def says_reward(heading: str) -> bool:
    """Tell whether a heading names the reward on a tag."""
    bare = re.sub(r"[(\[].*", "", heading)
    if heading_key(re.sub(CURRENCY, "", bare)) in _HEADINGS:
        return True
    words = _words(bare)
    known = all(re.fullmatch(f"{_REWARD}|{_BESIDE}|{_WHICH}", word) for word in words)
    return known and mentions_reward(bare)


def says_which_tag(heading: str) -> bool:
    """Tell whether a heading is about one of a fish's tags, as "Reward 2" is."""
    return any(re.fullmatch(_WHICH, word) for word in _words(heading))


def is_no_reward(label: str) -> bool:
    """Tell whether a label says that a tag offers nothing."""
    return bool(re.fullmatch(_NO_REWARD, heading_words(label)))


def is_token(label: str) -> bool:
    """Tell whether a label names a small gift, or a standard reward, and no amount."""
    words = heading_words(label)
    gift = re.fullmatch(rf"(?:{_GIFT})(?: (?:or |and )?(?:{_GIFT}))*", words)
    return bool(gift) or (reward_level(label) == 0 and not is_no_reward(label) and words != "0")


def reward_level(label: str) -> float:
    """Return 1 for a label that means a high reward, 0 for a standard one, and otherwise NaN."""
    return _LEVELS.get(heading_words(label_key(label)), np.nan)


def reward_amounts(table: Table, column: str) -> NDArray[np.float64]:
    """Read amounts in any currency, with 0 for "none" or "NR", and NaN for any other cell."""
    codes, words = table.words(column)
    table.refuse_failed_formulas(column, codes, words)
    bare = words.str.normalize("NFKC").str.replace(CURRENCY, "", regex=True).str.strip()
    cells = pd.DataFrame({column: spread([*map(_amount_in, bare)], codes)}, table.cells.index)
    return replace(table, cells=cells).numbers(column)


def _amount_in(text: str) -> str:
    """Return the number in a cell such as "100" or "100 + hat", or ''."""
    if is_no_reward(text):
        return "0"
    parts = re.fullmatch(rf"([^\d-]*)({_AMOUNT})(\D*)", text)
    if parts and re.fullmatch(_WITH_AMOUNT, heading_words(f"{parts[1]} {parts[3]}")):
        return parts[2]
    return ""
