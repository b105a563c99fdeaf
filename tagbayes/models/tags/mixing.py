"""Fishing during the mixing period, and the sum of expected returns over release groups."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.kernels.removal import removing
from tagbayes.kernels.survival import Course
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.study import Study

if TYPE_CHECKING:
    from tagbayes.models.tags.graph import Graph


class Expectation(NamedTuple):
    """What a model's equations give.

    Attributes
    ----------
    returns : (event, cell)
        Expected returns.
    removal : (unit, mixing period) or None
        F' times the length of its period.
    fishing : (event, scored period)
        The mean F that an event's fish meet.
    """

    returns: Any
    removal: Any
    fishing: Any


def mixing_bounds(study: Study, groups: pd.DataFrame) -> NDArray[np.float64]:
    """Return the bounds (mixing period + 1, path) of the mixing periods, in years from release."""
    first = np.bincount(groups["path"], groups["first"]) / np.bincount(groups["path"])
    ends = first + study.clock.step.years * np.arange(study.settings.mixing)[:, None]
    return np.vstack([0 * first, ends])


def after_mixing(
    graph: "Graph", cells: Cells, groups: pd.DataFrame, unfished: Course | None, chances: Any,
    met: Any, selected: Any = None,
) -> Expectation:  # fmt: skip
    """Return the expected returns of release groups, given one fish's chances.

    In each mixing period a unit has its own F', at which its expected returns equal those seen
    (Hampton 2000, "Incomplete mixing of new releases").

    Parameters
    ----------
    graph : Graph
        The model's parameters.
    cells : Cells
        The data.
    groups : pandas.DataFrame
        The columns of `Cells.groups`, with each group's ``path`` and ``watch``.
    unfished : Course
        What each path meets during mixing, but for fishing.
    chances : (watch, scored period, outlet)
        The chance of being returned, for a fish that escapes fishing during mixing.
    met : (watch, scored period, 2)
        Such a fish's chance of being fished out, and its years alive and tagged.
    selected : (mixing period, path), optional
        The mean selectivity of each path's fish, by which a unit's F' is shared among them.
    """
    study, outlets, mixing = cells.study, cells.study.outlets, cells.study.settings.mixing
    shape = (*cells.counts.shape[:3], len(outlets))
    event, cohort, unit, path, watch = (
        groups[name].to_numpy() for name in ("event", "cohort", "unit", "path", "watch")
    )
    usable = study.binned.events["usable"].to_numpy()[event]
    R, count = groups["fish"].to_numpy() * usable, groups["count"].to_numpy()
    at_large, early, removal = R, None, None

    if mixing and unfished:
        exposure, units = None, (unit.max() + 1, mixing)
        if selected is not None:
            own, weight = selected.T[path], (count / np.bincount(unit, count)[unit])[:, None]
            exposure = own / pt.zeros(units)[unit].inc(weight * own)[unit]
        place, stratum, seen = cells.early
        caught = pt.zeros((np.prod(units), shape[3]))[place].inc(seen / graph.reporting[stratum])
        caught = caught.reshape((*units, shape[3]))
        lost, bounds = graph.tags_lost(caught), mixing_bounds(study, groups)
        removal, taken, spared = removing(lost, unfished, bounds, unit, path, count, exposure)
        none = np.bincount(place, seen @ outlets.final).reshape(units) == 0
        reported = graph.reporting[study.strata_by_period[:mixing, groups["scheduled"]].T]
        early = taken[..., None] * (caught / (lost + none)[..., None])[unit] * reported
        at_large = R * spared
        if cells.unscored:  # these fish are known not to have been returned for good during mixing
            gone = (early if outlets.final.all() else early * outlets.final).sum(axis=(1, 2))
            at_large, early = at_large / (1 - usable * gone), None

    row, rows = event * shape[1] + cohort, shape[0] * shape[1]
    flat = chances.reshape((watch.max() + 1, shape[2] * shape[3]))
    returns = pt.zeros((rows, shape[2] * shape[3]))[row].inc(at_large[:, None] * flat[watch])
    if early is not None:
        returns = returns.reshape((rows, *shape[2:]))
        early = pt.zeros((rows, mixing, shape[3]))[row].inc(R[:, None, None] * early)
        returns = returns[:, :mixing].inc(early)
    if outlets.some_unknown:
        returns = returns.reshape((*shape[:3], outlets.places, len(outlets.fates), 1))
        returns = (returns * cells.recording[:, None, :, None]).sum(axis=4)
    if not (recorded := study.binned.recorded[:, cells.unscored :]).all():
        returns = returns.reshape(cells.counts.shape) * recorded[:, None, :, None]
    if cells.weights is not None:
        returns = returns.reshape(cells.counts.shape) * cells.weights
    met = pt.zeros((shape[0], shape[2], 2))[event].inc(count[:, None, None] * met[watch])
    fishing = met[..., 0] / (met[..., 1] + 1e-30)
    return Expectation(returns.reshape((shape[0], cells.counts[0].size)), removal, fishing)
