"""One fleet's reporting rate relative to another's, from their shares of tags and of catch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tagbayes.components.growth.choice import median_curve
from tagbayes.components.priors.prior_set import PriorSet, PriorsSpec
from tagbayes.data.catch_at_age import read_catch_at_age
from tagbayes.data.periods import Step, StepName
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import label_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located, unknown
from tagbayes.models.fitted_priors import resolve_fits


def relative_reporting(tag_ratio: Any, catch_ratio: Any) -> Any:
    """Return a fleet's reporting rate over a reference fleet's (Maunder et al. 2009, Table 2).

    Parameters
    ----------
    tag_ratio, catch_ratio : float or array
        The fleet's returns over the reference's, and likewise their catches of the same ages.

    Examples
    --------
    >>> relative_reporting([0.35, 1.75], [1.28, 2.43]).round(2).tolist()
    [0.27, 0.72]
    """
    if not (np.min(tag_ratio) >= 0 and np.min(catch_ratio) > 0):
        raise InputError("tag_ratio must be 0 or more, and catch_ratio above 0. Check them.")
    return np.divide(tag_ratio, catch_ratio)


def reporting_from_catch(
    tags: TagData,
    catch: TableSource,
    fleet: str,
    reference: str,
    *,
    priors: PriorsSpec,
    mixing: Sequence[int] = range(5),
    step: StepName = "quarter",
) -> pd.DataFrame:
    """Estimate a fleet's reporting rate relative to another's, after each period of mixing.

    Had the fleet reported as the reference does, each of the reference's returns would be matched
    by the ratio of their catches at that age. A rate that rises with mixing is a sign that the
    tagged fish had not yet reached the fleet, and not of low reporting.

    Parameters
    ----------
    tags : TagData
        The fish, of one tag type, with release lengths and the fleets of their returns.
    catch : path or pandas.DataFrame
        The ``count`` caught by each ``fleet`` from each ``age`` (years) to the next.
    fleet, reference : str
        The two fleets.
    priors : str or mapping
        ``Linf``, ``K`` and ``t0``, or a growth fit, whose medians give the ages.
    mixing : sequence of int
        The numbers of periods after release whose returns are left out.
    step : {"month", "quarter", "year"}
        The length of a period.

    Returns
    -------
    pandas.DataFrame
        For each ``mixing``: both fleets' returns, ``tag_ratio``, ``catch_ratio``, and
        ``relative_reporting`` with a 95% interval that treats the returns as independent.
    """
    with located("catch"):
        caught = read_catch_at_age(catch, columns={"curve": "fleet"}).frame
    by_age = caught.groupby(["age", caught["curve"].map(label_key)])["count"].sum().unstack()
    keys, of_return = [label_key(fleet), label_key(reference)], tags.returns["fleet"].map(label_key)
    for name, key in zip((fleet, reference), keys, strict=True):
        for place, known in (("catch", set(by_age)), (tags.source, set(of_return))):
            if key not in known:
                with located(place):
                    raise unknown("fleet", name, sorted(known))
    own, other = (by_age[key].fillna(0).to_numpy() for key in keys)
    years, curve = tags.years_at_liberty(), median_curve(None, PriorSet(resolve_fits(priors)))
    age = curve.age_at(tags.releases["length"].to_numpy()[tags.returns["release"]]) + years
    row = np.maximum(np.searchsorted(by_age.index, age, side="right") - 1, 0)
    # At ages that the reference does not catch, it can say nothing of the other fleet.
    count = tags.returns["count"].to_numpy() * (~np.isnan(age) & (other[row] > 0))
    ratio, rows = own[row] / np.where(other[row] > 0, other[row], 1), []
    for periods in mixing:
        mixed = count * (years >= periods * Step(step).years)
        returns, matched = (mixed * (of_return == key).to_numpy() for key in keys)
        rows.append((periods, returns.sum(), matched.sum(), matched @ ratio))
    periods, returns, matched, expected = np.array(rows).T
    if not expected.all():
        raise InputError(
            f"After mixing = {periods[expected == 0][0]:g}, {reference} has no returns at the ages "
            f"that {fleet} catches. Try shorter mixing."
        )
    ratios = {"tag_ratio": returns / matched, "catch_ratio": expected / matched}
    table = pd.DataFrame({"mixing": periods.astype(int), "returns": returns})
    table = table.assign(reference_returns=matched, **ratios)
    table["relative_reporting"] = relative_reporting(**ratios)
    for end, probability in (("lower", 0.025), ("upper", 0.975)):
        odds = stats.betaprime.ppf(probability, returns + 0.5, matched + 0.5)
        table[end] = relative_reporting(odds, ratios["catch_ratio"])
    return table
