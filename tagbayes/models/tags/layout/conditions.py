"""The distinct conditions that tagged fish meet, which are the rows of the table of hazards."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tagbayes.models.tags.layout.plan import Plan

type Ints = NDArray[np.int64]


class Conditions(NamedTuple):
    """All that sets a fish's hazards, apart from its class and region.

    Attributes
    ----------
    rate_cell, tag_group : ndarray, (row,)
    mixed : ndarray of bool, (row,)
        Whether the mixing period is over.
    period, first : ndarray, (row,)
        Where an excess of F fades, the period since release and the length (years) of period 0.
    open_share : ndarray, (row, fate)
        The factor on F that closed months give.
    """

    rate_cell: Ints
    tag_group: Ints
    mixed: NDArray[np.bool_]
    period: Ints
    first: NDArray[np.float64]
    open_share: NDArray[np.float64]


def distinct(*keys: Any) -> tuple[list[Any], Ints]:
    """Return the distinct combinations of some arrays that broadcast, and each entry's number."""
    codes = [np.unique(key, return_inverse=True)[1].reshape(np.shape(key)) for key in keys]
    number = np.ravel_multi_index(tuple(codes), [code.max() + 1 for code in codes])
    _, first, which = np.unique(number, return_index=True, return_inverse=True)
    found = [np.broadcast_to(key, number.shape).flat[first] for key in keys]
    return found, which.reshape(number.shape)


def find_conditions(
    plan: Plan, rate_cell: Any, tag_group: Any, period: Any, first: Any, open_share: Any
) -> tuple[Conditions, Ints]:
    """Return the distinct conditions among arrays that broadcast, and the row of each entry.

    `open_share` has a last axis of fates.
    """
    mixed = plan.layout.mixed[period]
    if not plan.settings.mixing_fade:
        period, first = 0, 0.0
    shares = np.moveaxis(open_share, -1, 0)
    found, row = distinct(rate_cell, tag_group, mixed, period, first, *shares)
    return Conditions._make([*found[:5], np.column_stack(found[5:])]), row


def along_paths(plan: Plan) -> tuple[Conditions, Ints]:
    """Return the conditions that the paths meet, and the row of each (interval, path)."""
    schedule = plan.layout.schedule
    month = schedule.along_paths(schedule.intervals["month"])
    return find_conditions(
        plan,
        rate_cell=schedule.along_paths(plan.layout.rate_cell),
        tag_group=schedule.tag_group,
        period=schedule.period,
        first=schedule.period_ends[0],
        open_share=plan.formulas.open_months[month],
    )
