"""Amounts of reward that so few tags offer that they may be slips of the keyboard.

The highest amount is taken to be always reported, and a prior on reporting is for the lowest, so
one slip at either end would change F and M for every tag.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import spell_rows
from tagbayes.data.remarks import about_rows
from tagbayes.data.tables.table import Table
from tagbayes.errors import InputError

# An amount on fewer tags than this, and on a smaller share, can show nothing about reporting.
_FEW_TAGS, _SMALL_SHARE = 10, 0.02
# If such amounts together are on a larger share of the tags, they are the study's design.
_ALL_RARE = 0.05
# An amount in just one batch is odd if every other is in at least so many.
_MANY_BATCHES = 3


def without_slips(
    table: Table, column: str, releases: pd.DataFrame, amount: Any, confirmed: Collection[float]
) -> Any:
    """Return the releases' amounts, with each that very few tags have joined to its neighbour.

    Slip or not, those tags are reported much as their neighbours are. An amount that may be a slip
    and is on more tags is refused, unless it is among those that the user has `confirmed`.
    """
    fish = releases["count"].groupby(amount).sum()
    fish = fish[fish > 0]
    own, share = fish.index.isin(confirmed), fish / fish.sum()
    rare = (fish < _FEW_TAGS) & (share < _SMALL_SHARE) & ~own
    if rare.any() and share[rare].sum() < _ALL_RARE:
        usual, amount = fish.index[~rare].to_numpy(), amount.copy()
        for odd in fish.index[rare]:
            nearest = usual[np.abs(np.log1p(usual) - np.log1p(odd)).argmin()]
            before = f"Very few tags have the reward {odd:g} in '{column}' ("
            after = (
                f"), so it may be a slip, and is read as {nearest:g}. Correct it, or to keep it "
                f'apart, say reward_values = {{ "{odd:g}" = {odd:g} }}.'
            )
            table.warn(about_rows(before, table.name, releases["row"][amount == odd], after))
            amount[amount == odd] = nearest
    _refuse_shifted_digits(table, column, releases, amount, confirmed)
    return amount


def _refuse_shifted_digits(
    table: Table, column: str, releases: pd.DataFrame, amount: Any, confirmed: Collection[float]
) -> None:
    """Refuse a scarce highest or lowest amount that is another with a digit gained or lost."""
    levels = releases["count"].groupby(amount).agg(["sum", "size"])
    if len(levels) < 3:
        return
    for odd in levels.index[[-1, 0]]:
        others = levels.drop(odd)
        lone = levels["size"][odd] == 1 and others["size"].min() >= _MANY_BATCHES
        scarce = levels["sum"][odd] < _SMALL_SHARE / 2 * levels["sum"].sum()
        meant = [a for a in others.index if odd and np.isclose(a / odd, [0.01, 0.1, 10, 100]).any()]
        if meant and (lone or scarce) and odd not in confirmed:
            likely = min(meant, key=lambda each: abs(np.log(each / odd)))
            rows = spell_rows(np.unique(releases["row"][amount == odd]), 5)
            raise InputError(
                f"{table.name}, column '{column}': the reward {odd:g} is only in {rows}, and may "
                f"be a slip for {likely:g}, which would change F and M. If it is, say "
                f'reward_values = {{ "{odd:g}" = {likely:g} }}; if it is right, say '
                f'reward_values = {{ "{odd:g}" = {odd:g} }}.'
            )
