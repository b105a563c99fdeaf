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


def says_reward(heading: str) -> bool:
    """Tell whether a heading names the reward on a tag."""
    return heading_key(re.sub(CURRENCY, "", re.sub(r"[(\[].*", "", heading))) in _HEADINGS


def reward_level(label: str) -> float:
    """Return 1 for a label that means a high reward, 0 for a standard one, and otherwise NaN."""
    return _LEVELS.get(heading_words(label_key(label)), np.nan)


def reward_amounts(table: Table, column: str) -> NDArray[np.float64]:
    """Read amounts in any currency, with 0 for "none" and NaN for any other cell."""
    codes, words = table.words(column)
    bare = words.str.normalize("NFKC").str.replace(CURRENCY, "", regex=True).str.strip()
    bare = bare.mask(bare.str.lower().isin(["none", "no reward"]), "0")
    bare = bare.where(bare.str.fullmatch(r"\d[\d\s.,]*([eE]\+?\d+)?"), "")
    cells = pd.DataFrame({column: spread(bare.tolist(), codes)}, table.cells.index)
    return replace(table, cells=cells).numbers(column)
