"""Turning the chances of return into simulated tag data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.components.random_returns import draw_fates
from tagbayes.data.account import Account
from tagbayes.data.binning import Binned
from tagbayes.data.dates import ONE_DAY, as_days
from tagbayes.data.fates import RELEASED_TAGGED
from tagbayes.data.periods import DAYS_A_YEAR
from tagbayes.data.tags import TagData
from tagbayes.data.timing import Clock


def draw_returns(
    tags: TagData, binned: Binned, clock: Clock, chances: Any, rng: np.random.Generator, truth: Any
) -> TagData:
    """Return the releases with returns drawn from their `chances` (group, cell).

    The cells are those of ``binned.recoveries``: period, region, fleet and fate.
    """
    group = binned.group_of
    tags = tags.keep(group >= 0)
    fish = np.floor(tags.releases["count"].to_numpy() + rng.random(len(tags.releases)))
    chances, regions = chances[group[group >= 0]], binned.regions or ("",)
    types = len(regions), len(binned.fleets), len(binned.fates)
    again = np.resize(np.array(binned.fates) == RELEASED_TAGGED, chances.shape[1])
    fates = draw_fates(fish, chances * ~again, rng)
    if again.any():  # such a fish can come back any number of times
        fates += rng.poisson(fish[:, None] * chances * again)
    row, cell = np.nonzero(fates)
    period, region, fleet, fate = np.unravel_index(cell, (chances.shape[1], *types))

    timing = clock.time_releases(tags).iloc[row]
    released = as_days(tags.releases["first_day"])[row]
    first, last = clock.step.span(timing["start"].to_numpy() + period)
    # Dated fish come back on a day inside their period; the others keep just the period.
    days = np.ceil(np.stack([period, period + 1]) * clock.step.years * DAYS_A_YEAR).astype("m8[D]")
    own_clock = timing["own_clock"].to_numpy()
    earliest = np.where(own_clock, released + days[0], np.maximum(first, released))
    latest = np.minimum(np.where(own_clock, released + days[1] - ONE_DAY, last), tags.study_end)
    day = earliest + ONE_DAY * rng.integers(np.maximum((latest - earliest).astype(int), 0) + 1)
    dated = released == as_days(tags.releases["last_day"])[row]
    returns = {
        "fleet": pd.array(binned.fleets, dtype="str")[fleet],
        "species": pd.array([""] * len(row), dtype="str"),
        "length": np.nan,
        "row": tags.releases["row"].to_numpy()[row],
        "release": row,
        "first_day": np.where(dated, day, first),
        "last_day": np.where(dated, day, last),
        "count": fates[row, cell],
    }
    if len(binned.fates) > 1:
        returns["fate"] = pd.array(binned.fates, dtype="str")[fate]
    if binned.regions:
        returns["region"] = pd.array(regions, dtype="str")[region]
    simulated = replace(
        tags,
        releases=tags.releases.assign(count=fish),
        returns=pd.DataFrame(returns),
        simulated=True,
        account=Account(fish.sum(), fates.sum()),
        returns_source=tags.source,
        notes=(),
        warnings=(),
        truth=truth,
    )
    return simulated.keep(fish > 0)
