"""Fishing during the mixing period, and the sum of expected returns over release groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from tagbayes.components.kernels.removal import removing
from tagbayes.components.kernels.survival import Course
from tagbayes.models.returns.cells import Cells


class Expectation(NamedTuple):
    """Expected `returns` (event, cell), and F' times its period (unit, mixing period) or None."""

    returns: Any
    removal: Any


def after_mixing(
    cells: Cells, groups: pd.DataFrame, reporting: Any, unfished: Course, chances: Any
) -> Expectation:
    """Return the expected returns of release groups, given one fish's chances.

    In each mixing period a unit has its own F', at which its expected returns equal those seen
    (Hampton 2000, "Incomplete mixing of new releases").

    Parameters
    ----------
    cells : Cells
        The data.
    groups : pandas.DataFrame
        The columns of `Cells.groups`, with each group's ``path`` and ``watch``.
    reporting : (kind, fleet)
        Reporting rates.
    unfished : Course
        What each path meets during mixing, but for fishing.
    chances : (watch, scored period, fleet)
        The chance of being returned, for a fish that escapes fishing during mixing.
    """
    study, shape = cells.study, cells.counts.shape
    event, cohort, unit, kind, path, watch = (
        groups[name].to_numpy() for name in ("event", "cohort", "unit", "kind", "path", "watch")
    )
    usable = study.binned.events["usable"].to_numpy()[event]
    R = groups["fish"].to_numpy() * usable
    at_large, early, removal = R, None, None

    if study.settings.mixing:
        first = np.bincount(path, groups["first"]) / np.bincount(path)
        ends = first + study.clock.step.years * np.arange(study.settings.mixing)[:, None]
        caught = (cells.early / reporting).sum(axis=2)  # (unit, mixing period, fleet)
        removal, taken, spared = removing(
            caught.sum(axis=2), unfished, np.vstack([0 * first, ends]), unit, path, groups["count"]
        )
        by_fleet = caught / (caught.sum(axis=2) + ~cells.early.any(axis=(2, 3)))[..., None]
        early = taken[..., None] * by_fleet[unit] * reporting[kind][:, None]
        at_large = R * spared
        if cells.unscored:  # these fish are known not to have been returned during mixing
            at_large, early = at_large / (1 - usable * early.sum(axis=(1, 2))), None

    row, rows = event * shape[1] + cohort, shape[0] * shape[1]
    flat = chances.reshape((watch.max() + 1, shape[2] * shape[3]))
    returns = pt.zeros((rows, shape[2] * shape[3]))[row].inc(at_large[:, None] * flat[watch])
    if early is not None:
        returns = returns.reshape((rows, *shape[2:]))
        early = pt.zeros((rows, study.settings.mixing, shape[3]))[row].inc(R[:, None, None] * early)
        returns = returns[:, : study.settings.mixing].inc(early)
    return Expectation(returns.reshape((shape[0], cells.counts[0].size)), removal)
