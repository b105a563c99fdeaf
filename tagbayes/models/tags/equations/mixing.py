"""Fishing during the mixing period, and the sum of expected returns over release groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.kernels.removal import removing
from tagbayes.kernels.survival import Course
from tagbayes.models.tags.equations.catchability import uneven_fishing
from tagbayes.models.tags.equations.fade import period_spans
from tagbayes.models.tags.equations.parameters import Parameters
from tagbayes.models.tags.layout.cells import Cells
from tagbayes.models.tags.layout.groups import Layout


class Chances(NamedTuple):
    """What either way of growing gives, for one fish that escapes fishing during mixing.

    Attributes
    ----------
    groups : pandas.DataFrame
        The columns of `Cells.groups`, with each group's ``path`` and ``follow_up``.
    returned : (follow-up, scored period, region, fleet, fate)
        Its chance of being returned.
    fished : (follow-up, scored period, 2) or None
        Its chance of being fished out, and its years alive and tagged, where those are needed.
    unfished : Course or None
        What each path meets during any mixing, but for fishing.
    selected : (mixing period, path) or None
        The mean selectivity of each path's fish, by which a unit's F' is shared among them.
    """

    groups: pd.DataFrame
    returned: Any
    fished: Any
    unfished: Course | None
    selected: Any


class Expectation(NamedTuple):
    """What the equations give.

    Attributes
    ----------
    returns : (event, cohort, period, region, fleet, fate)
        Expected returns.
    removal : (unit, mixing period) or None
        F' times the length of its period.
    fishing : (event, scored period) or None
        The mean steady F that an event's fish meet, where that is needed.
    """

    returns: Any
    removal: Any
    fishing: Any


def mixing_bounds(layout: Layout, groups: pd.DataFrame) -> NDArray[np.float64]:
    """Return the bounds (mixing period + 1, path) of the mixing periods, in years from release."""
    first = np.bincount(groups["path"], groups["first"]) / np.bincount(groups["path"])
    ends = first + layout.clock.step.years * np.flatnonzero(~layout.mixed)[:, None]
    return np.vstack([0 * first, ends])


def mixing_selectivity(p: Parameters, layout: Layout) -> Any:
    """Return the mean F (tag group, class) that mixed fish meet in their region of release."""
    tag_group = layout.schedule.tag_group[layout.schedule.intervals["path"]]
    shares = np.zeros((len(layout.tag_groups), len(layout.rate_cells)))
    np.add.at(shares, (tag_group, layout.rate_cell), layout.after_mixing)
    home = np.zeros((len(layout.rate_cells), 1, len(layout.recovery.fished)))
    home[layout.rate_cell, 0] = layout.homes[tag_group]
    F = (p.F.sum(axis=(3, 4)) * home).sum(axis=2)
    return (shares / shares.sum(axis=1, keepdims=True)) @ F + 1e-30


def expected_returns(p: Parameters, cells: Cells, chances: Chances) -> Expectation:
    """Return the expected returns of the release groups, given one fish's chances."""
    layout, groups, recovery = cells.layout, chances.groups, cells.layout.recovery
    events, cohorts = cells.fish.shape
    event, follow_up, count = (groups[name].to_numpy() for name in ("event", "follow_up", "count"))
    row = event * cohorts + groups["cohort"].to_numpy()
    usable = layout.binned.events["usable"].to_numpy()[event]
    at_large = R = groups["fish"].to_numpy() * usable
    removal, scored_early, spared = None, None, np.ones(len(groups))

    def by_cohort(values: Any) -> Any:
        shape = values.type.shape[1:]
        return (
            pt.zeros((events * cohorts, *shape))[row].inc(values).reshape((events, cohorts, *shape))
        )

    if not layout.mixed.all():
        removal, early, spared = _during_mixing(p, cells, chances)
        at_large = R * spared
        if layout.scores_mixing:
            scored_early = by_cohort(_each(R) * early)
        else:  # these fish are known not to have been returned for good during mixing
            at_large /= 1 - usable * (early * recovery.final).sum(axis=(1, 2, 3, 4))
    returns, fishing = by_cohort(_each(at_large) * chances.returned[follow_up]), None

    if chances.fished is not None:
        met = by_cohort(count[:, None, None] * chances.fished[follow_up])
        caught, years = met[..., 0], met[..., 1]
        if p.is_uneven:
            share = count / np.bincount(row, count)[row]
            escaped = by_cohort(pt.as_tensor(share * spared)) + 1e-30
            returns *= _uneven(p, cells, caught / (years + 1e-30), escaped)[..., None, None, None]
        fishing = caught.sum(axis=1) / (years.sum(axis=1) + 1e-30)
    if scored_early is not None:
        returns = returns[:, :, : scored_early.type.shape[2]].inc(scored_early)

    if recovery.some_unknown:
        returns = (returns[..., None] * cells.recording[:, None, :, None, None]).sum(axis=-2)
    if not (recorded := layout.binned.recorded[:, cells.periods]).all():
        returns *= recorded[:, None, :, None, None, None]
    if cells.weights is not None:
        returns *= cells.weights
    return Expectation(returns, removal, fishing)


def _uneven(p: Parameters, cells: Cells, F: Any, spared: Any) -> Any:
    """Return the factor of `uneven_fishing`, given each cohort's F (event, cohort, period)."""
    layout, cv = cells.layout, p.catchability_cv
    years = period_spans(layout.first_periods[:, None], cells.periods, layout.clock.step.years)[1]
    cv = None if cv is None else cv[layout.event_programmes][:, None, None]
    drift = 1.0 if p.drift is None else p.drift[:, None, cells.unscored :]
    return uneven_fishing(F * years[:, None], spared[..., None], cv, drift)


def _during_mixing(p: Parameters, cells: Cells, chances: Chances) -> tuple[Any, Any, Any]:
    """Solve for each unit's F' in each mixing period, at which it returns the tags that were seen.

    This is Hampton's (2000) "Incomplete mixing of new releases".

    Returns
    -------
    removal : (unit, mixing period)
    early : (group, mixing period, region, fleet, fate)
        A fish's chance of being returned then.
    spared : (group,)
        Its chance of escaping F'.
    """
    assert chances.unfished
    layout, groups, seen = cells.layout, chances.groups, cells.during_mixing
    unit, path, count = (groups[name].to_numpy() for name in ("unit", "path", "count"))
    bounds = mixing_bounds(layout, groups)
    shape, exposure = (unit.max() + 1, len(bounds) - 1), None
    if chances.selected is not None:
        own, weight = chances.selected.T[path], (count / np.bincount(unit, count)[unit])[:, None]
        exposure = own / pt.zeros(shape)[unit].inc(weight * own)[unit]

    place = np.ravel_multi_index((seen.unit, seen.period), shape)
    caught = pt.zeros((np.prod(shape), *layout.recovery.shape))
    caught = caught[place].inc(seen.counts / p.reporting[seen.rate_cell])
    caught = caught.reshape((*shape, *layout.recovery.shape))
    lost = p.tags_lost(caught).sum(axis=2)
    removal, taken, spared = removing(lost, chances.unfished, bounds, unit, path, count, exposure)

    for_good = (seen.counts @ layout.recovery.final).sum(axis=(1, 2))
    none = np.bincount(place, for_good).reshape(shape) == 0
    shares = caught / (lost + none)[..., None, None, None]
    reported = p.reporting[layout.main_rate_cells[: shape[1], groups["scheduled"]].T]
    return removal, taken[..., None, None, None] * shares[unit] * reported, spared


def _each(fish: Any) -> Any:
    """Give a number for each group the axes (period, region, fleet, fate)."""
    return fish[:, None, None, None, None]
