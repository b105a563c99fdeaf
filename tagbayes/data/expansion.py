"""Returns from a catch of which only part was searched, so that each tag stands for several.

Expanded returns have the right mean, but vary more than counts do. If tags stand for w returns
each, their sum has k = sum(w^2) / sum(w) times the variance of a count. Divided by k, it has a
count's variance again, so models fit returns and expectations that are both divided by k. Where w
is the same throughout a year and fleet, that is exactly the likelihood of the tags that were found.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.tables.counts import heading_words

#: The standard names of the returns that a tag stands for, the share of the catch that was
#: searched, and the returns that a whole row stands for.
FACTOR, FRACTION, TOTAL = "expansion", "sampling_fraction", "expanded_count"
#: What a heading is if it could be one of those, or something else.
DOUBTFUL = "doubtful"

#: Finds a word for looking through a catch.
SEARCHED = (
    r"\b(sampl(e|ed|ing)|search(ed)?|scan(ned|ning)?|examined|inspect(ed|ion)|screen(ed|ing)"
    r"|checked|observer|muestre\w+|echantillonn\w+)\b"
)
_SHARE = r"\b(frac(tion|cion)?|rate|prop(ortion|orcion)?|share|pct|percent(age)?|coverage|p|taux"
_SHARE += r"|prob(ability)?|ratio|tasa|porcentaje|pourcentage)\b"
_FACTOR = (
    r"\b(expansion|raising|extrapolation|sampling weight|catch sample ratio)\b|引き?[伸延]"
    r"|\b(exp|expan|expand|raise|inflation|weighting) (factor|fac|f)\b|\bexpfactor\b"
    r"|\b(factor|facteur|coefficient) de? (elevacion|elevation|ponderacion)\b"
)
_RAISED = r"est|estim(ated?|ad[oa]s?|ee?s?)|exp|expanded|expandid[oa]s?|raised|extrapolated"
_RETURNS = (
    r"n|no|num|numbers?|numero|nombre|counts?|total|tags|fish|recover(y|ies|ed)|recs?"
    r"|recap(s|tur(e|a|es|as|ed))?|return(s|ed)?"
)
# These expand the tagged fish to the untagged, or are about something other than the catch.
_OTHERWISE = r"\b(release[ds]?|rel|juvenile|production|hatchery|mark(ing)?|tagging|report(ing)?)\b"


def expansion_named(heading: str) -> str:
    """Return `FACTOR`, `FRACTION`, `TOTAL` or `DOUBTFUL` if a heading suggests it, or else ''."""
    words = heading_words(re.sub("[%\uff05]", " percent ", heading))
    if re.search(_OTHERWISE, words):
        return ""
    if re.search(_FACTOR, words):
        return FACTOR
    if (re.search(SEARCHED, words) and re.search(_SHARE, words)) or re.search(
        "抽出率|調査率", words
    ):
        return FRACTION
    each = [word for word in words.split() if word not in ("of", "de")]
    raised = [word for word in each if re.fullmatch(_RAISED, word)]
    counted = [word for word in each if re.fullmatch(_RETURNS, word)]
    if (raised and counted and len(raised + counted) == len(each)) or words == "expanded":
        return TOTAL
    vague = "factor|multiplier|weighting|fraction|coverage|raised"
    return DOUBTFUL if re.fullmatch(vague, words) else ""


def expanded(returns: pd.DataFrame) -> pd.Series:
    """Return the number of returns that each row stands for."""
    if FACTOR not in returns:
        return returns["count"]
    return returns["count"] * returns[FACTOR].fillna(1)


@dataclass(frozen=True, eq=False)
class Sampling:
    """How expanded returns are scaled to the information that they carry.

    Attributes
    ----------
    found : ndarray, (period,)
        The tags that were found in each period since release.
    expanded : float
        The returns that they stand for.
    divisor : float
        The k of all the returns together.
    weights : ndarray, (event, period, recovery type)
        That divisor over the k of each cell's own year and recovery type; 1 where no tag was found.
    """

    found: NDArray[np.float64]
    expanded: float
    divisor: float
    weights: NDArray[np.float64]

    @classmethod
    def of(
        cls,
        returns: pd.DataFrame,
        event: Any,
        recovery_type: Any,
        years: NDArray[np.int64],
        recovery_types: int,
    ) -> "Sampling | None":
        """Weigh some returns, unless none is expanded.

        Parameters
        ----------
        returns : pandas.DataFrame
            Returns with their ``period`` since release.
        event, recovery_type : ndarray
            Those of each return.
        years : ndarray, (event, period)
            The year of each period.
        recovery_types : int
            The number of recovery types.
        """
        total = expanded(returns).to_numpy()
        if FACTOR not in returns or not total.any():
            return None
        squares = total * returns[FACTOR].fillna(1).to_numpy()
        years = years - years.min()
        sums = np.zeros((2, years.max() + 1, recovery_types))
        for summed, values in zip(sums, (total, squares), strict=True):
            np.add.at(summed, (years[event, returns["period"]], recovery_type), values)
        divisor = float(squares.sum() / total.sum())
        weights = np.divide(divisor * sums[0], sums[1], np.ones_like(sums[0]), where=sums[1] > 0)
        found = np.bincount(returns["period"], returns["count"], years.shape[1]).astype(float)
        return cls(found, float(total.sum()), divisor, weights[years])

    @property
    def note(self) -> str:
        """What a summary says of it."""
        return (
            f"The {self.found.sum():,.0f} tags that are used stand for {self.expanded:,.0f} "
            "returns. Rates follow the expanded numbers. The returns in checks and plots are "
            "scaled back to about the numbers found."
        )
