"""Tags with different rewards, released together to show how often standard ones are reported."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.rates.formula import Formula
from tagbayes.data.rewards import HIGH, STANDARD
from tagbayes.data.tables.counts import heading_words
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError


@dataclass(frozen=True, eq=False)
class Rewards:
    """The levels of reward, from the lowest to the highest.

    Attributes
    ----------
    level : ndarray
        That of each release.
    labels : list of str
    amounts : ndarray or None
        The reward at each level, if the data give amounts.
    steps : ndarray, (level - 1,)
        The share of the gap in reporting that each rise is expected to close.
    carriers : set of str
        The columns of the releases that say no more than the reward does.
    """

    level: NDArray[np.int64]
    labels: list[str]
    amounts: NDArray[np.float64] | None
    steps: NDArray[np.float64]
    carriers: set[str]

    def beside(self, formula: Formula) -> Formula:
        """Return a formula of reporting without its term for the reward, which is built in."""
        terms = [t for t in formula.terms if not (len(t) == 1 and t[0].names <= self.carriers)]
        rest = replace(formula, terms=tuple(terms))
        if clash := rest.names & self.carriers:
            raise InputError(
                f"this is the reporting of standard tags, so it cannot differ by {min(clash)}. "
                "Remove that, or set rewards = false."
            )
        return rest


def find_rewards(tags: TagData, priors: PriorSet, asked: bool | None) -> Rewards | None:
    """Return the rewards, if amounts differ or some types of tag are called high-reward.

    Unless they are `asked` for, a prior on each type of tag's reporting takes their place.
    """
    releases, types = tags.releases, tags.releases["tag_type"]
    if asked is False or (asked is None and priors.labels("reporting") & set(types.unique())):
        return None
    amounts = None
    if "reward" in releases:
        level, found = pd.factorize(releases["reward"], sort=True)
        # Reporting rises fast at first, and then levels off.
        labels, steps = [f"{amount:g}" for amount in found], np.diff(np.sqrt(found))
        amounts = np.asarray(found, dtype=np.float64)
    else:
        high = [each for each in types.unique() if heading_words(each) in (HIGH, "high reward")]
        level, labels, steps = types.isin(high).to_numpy(int), [STANDARD, HIGH], np.ones(1)
    if len(np.unique(level)) > 1:
        alike = (types.groupby(level).nunique() == 1).all() and types.nunique() == len(labels)
        carriers = {"reward", "tag_type"} if alike else {"reward"}
        return Rewards(level, labels, amounts, steps / steps.sum(), carriers)
    if asked:
        raise InputError(
            f"The model uses rewards, but every tag in {tags.source} has the same. Name the column "
            'with columns = { reward = "..." }, or remove that setting.'
        )
    return None
