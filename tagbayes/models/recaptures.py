"""The recaptured fish that a model of growth or shedding can use."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import Account
from tagbayes.data.read import read_tags
from tagbayes.data.repeats import SECOND_RECAPTURE
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, read_plainly


def as_tags(data: TagData | TableSource) -> TagData:
    """Return tag data, reading them if they are a file or a table."""
    return data if isinstance(data, TagData) else read_plainly(read_tags, data)


def usable(tags: TagData, faults: Iterable[tuple[Any, str, str]]) -> TagData:
    """Keep the returned fish that have a time at liberty and none of some faults.

    Each fault is a mark for each return, its reason, and the remedy if no fish is left.
    """
    undated = (
        np.isnan(tags.years_at_liberty()),
        "no time at liberty to within a quarter",
        "Give release_date and recapture_date, or years_at_liberty.",
    )
    left = np.ones(len(tags.returns), dtype=bool)
    if not left.any():
        raise InputError(f"No fish in {tags.source} was returned. Check the recapture columns.")
    for marked, reason, remedy in (undated, *faults):
        marked = np.asarray(marked)
        if marked[left].all():
            raise InputError(f"{tags.source}: every remaining return has {reason}. {remedy}")
        tags, left = tags.set_aside_returns(marked[left], reason), left & ~marked
    if "fate" in tags.returns:  # the recaptures of one fish are not independent
        single = tags.releases["count"].to_numpy()[tags.returns["release"]] == 1
        again = tags.returns.sort_values("first_day").duplicated("release").sort_index() & single
        tags = tags.set_aside_returns(again, SECOND_RECAPTURE)
        tags = replace(tags, returns=tags.returns.drop(columns="fate"))
    return tags.set_aside(tags.returned() == 0, "no return that this model can use")


def simulated(tags: TagData, returns: pd.DataFrame, truth: Any) -> TagData:
    """Return the same releases with simulated returns."""
    returns = returns[returns["count"] > 0].reset_index(drop=True)
    account = Account(tags.n_released, float(returns["count"].sum()))
    blank: dict[str, Any] = {"notes": (), "warnings": (), "columns": None}
    return replace(tags, returns=returns, account=account, simulated=True, truth=truth, **blank)
