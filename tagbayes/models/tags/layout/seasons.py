"""The seasons of the year, and the months in which nobody fishes."""

from calendar import month_abbr

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.covariates import Covariates
from tagbayes.data.dates import as_days, month_number
from tagbayes.data.fates import has_fate
from tagbayes.data.periods import Step
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing, unknown
from tagbayes.models.tags.layout.columns import columns_named
from tagbayes.models.tags.layout.recovery_types import RATES
from tagbayes.models.tags.settings import ClosedMonths

#: The dimension whose levels are the periods of a year.
SEASON = "season"


def season_taken(tags: TagData, covariates: Covariates | None, regional: bool) -> str:
    """Say whose column, if any, the word season means in a formula.

    Where fish move it is never one of the releases, since they move by the seasons that they meet.
    """
    if covariates and covariates.table.find(SEASON) in covariates.names:
        return "the covariates"
    return "the releases" if not regional and columns_named([SEASON], tags, None) else ""


def season_labels(step: Step) -> list[str]:
    """Name the periods of a fishing year by their months."""
    months = np.roll(month_abbr[1:], 1 - step.year_starts).reshape(-1, step.months)
    return ["-".join(dict.fromkeys([str(own[0]), str(own[-1])])) for own in months]


def monthly_shares(closed: ClosedMonths, rates: list[str]) -> NDArray[np.float64]:
    """Return the factor (calendar month, rate) that gathers a year's fishing into open months."""
    by_rate = closed if isinstance(closed, dict) else dict.fromkeys(rates, closed or ())
    if stray := set(by_rate) - set(rates):
        raise unknown("rate in closed_months:", min(stray), rates)
    fished = np.column_stack([~np.isin(np.arange(1, 13), by_rate.get(r, ())) for r in rates])
    if not fished.any(axis=0).all():
        raise InputError("closed_months has all twelve months. Leave out those with fishing.")
    return np.asarray(fished / fished.mean(axis=0))


def switches(shares: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return the months, from 0 for January, with which a season opens or closes."""
    return np.flatnonzero((shares != np.roll(shares, 1, axis=0)).any(axis=1))


def out_of_season(tags: TagData, fates: list[str], shares: NDArray[np.float64]) -> list[str]:
    """Warn of returns that are dated to a closed month."""
    if shares.all():
        return []
    dated = tags.returns.dropna(subset="first_day").query("count > 0")
    first, last = (month_number(as_days(dated[end])) for end in ("first_day", "last_day"))
    closed = [has_fate(dated, fate) & (shares[first % 12, k] == 0) for k, fate in enumerate(fates)]
    found = dated[np.any(closed, axis=0) & (first == last)]
    if found.empty or tags.truth is not None:  # `simulate` places returns anywhere in their period
        return []
    rates = listing(RATES[fate] for fate, own in zip(fates, closed, strict=True) if own.any())
    return [
        f"{found['count'].sum():,.0f} returns ({spell_rows(np.unique(found['row']), 4)}) are dated "
        f"to months that closed_months closes to {rates}. Check those dates, or the months."
    ]
