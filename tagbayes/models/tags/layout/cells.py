"""The cells that the likelihood scores."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.errors import InputError
from tagbayes.models.tags.layout.groups import Layout
from tagbayes.models.tags.layout.plan import Plan

_MOST_CELLS = 3e7
_UNITS = {
    "event": ["event"],
    "class": ["event", "release_class"],
    "group": ["event", "length", "tag_group"],
}


class MixingReturns(NamedTuple):
    """Returns (row, region, fleet, fate) during mixing, divided by their events' usable shares.

    Each row is of one `unit` in one `period`, and has a rate cell.
    """

    unit: NDArray[np.int64]
    period: NDArray[np.int64]
    rate_cell: NDArray[np.int64]
    counts: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Cells:
    """Observed returns, with any of unknown fate apart.

    A cohort is a release group under the multinomial likelihood, and otherwise as in `Layout`. A
    *unit* is the fish that share one F in each mixing period.

    Attributes
    ----------
    counts : ndarray, (event, cohort, period, region, fleet, fate)
        Returns, with 0 in cells that could not be observed.
    observed : ndarray of bool, (event, cohort, period)
        The cells that could.
    fish : ndarray, (event, cohort)
        Fish that could be returned in the scored periods.
    groups : pandas.DataFrame
        The layout's groups, with their ``cohort``, ``unit``, such ``fish``, and the ``scheduled``
        path whose rate cells they meet.
    weights : ndarray, (event, 1, period, region, fleet, fate), or None
        Where returns are expanded, the factors on both `counts` and their expectations.
    unscored : int
        The number of periods from release that have no cells.
    """

    layout: Layout
    counts: NDArray[np.float64]
    observed: NDArray[np.bool_]
    fish: NDArray[np.float64]
    groups: pd.DataFrame
    weights: NDArray[np.float64] | None
    unscored: int

    @property
    def by_type(self) -> NDArray[np.float64]:
        """The counts as the likelihoods take them: (event, cohort, period, recovery type)."""
        return self.counts.reshape(*self.observed.shape, -1)

    @property
    def periods(self) -> NDArray[np.int64]:
        """The periods since release that are scored."""
        return self.unscored + np.arange(self.counts.shape[2])

    @cached_property
    def during_mixing(self) -> MixingReturns:
        """The returns that set each unit's F."""
        layout, groups = self.layout, self.groups
        period = np.flatnonzero(~layout.mixed)
        returns = layout.recovery.apportioned(layout.binned.recoveries)[:, period]
        usable = layout.binned.events["usable"].to_numpy()[groups["event"]]
        rate_cell = layout.main_rate_cells[period][:, groups["path"]].T
        keys = np.stack(np.broadcast_arrays(groups[["unit"]].to_numpy(), period, rate_cell))
        (unit, period, rate_cell), row = np.unique(keys.reshape(3, -1), axis=1, return_inverse=True)
        counts = np.zeros((len(unit), *layout.recovery.shape))
        np.add.at(counts, row.reshape(keys.shape[1:]), returns / usable[:, None, None, None, None])
        return MixingReturns(unit, period, rate_cell, counts)

    @cached_property
    def recording(self) -> NDArray[np.float64]:
        """The chance (event, period, fate, fate as recorded) of each record of a fate."""
        layout = self.layout
        year = layout.clock.step.year_of(layout.binned.events[["start"]].to_numpy() + self.periods)
        return np.asarray(layout.recovery.recording(self.counts.sum(axis=1), year))

    @property
    def possible(self) -> NDArray[np.bool_]:
        """Mark the cells in which a return could have been recorded."""
        recovery = self.layout.recovery
        possible = self.observed[..., None, None, None] & recovery.fished[:, None, None]
        if recovery.some_unknown:
            possible = possible & self.recording.any(axis=2)[:, None, :, None, None]
        return np.broadcast_to(possible, self.counts.shape)


def count_cells(plan: Plan, by_group: bool | None = None, mixing_by: str = "") -> Cells:
    """Count the returns in each cell. `by_group` and `mixing_by` override the settings."""
    s, layout = plan.settings, plan.layout
    binned, groups = layout.binned, layout.groups.copy()
    unscored = 0 if layout.scores_mixing else int((~layout.mixed).sum())
    cohorts = layout.n_cohorts
    if s.likelihood == "multinomial" if by_group is None else by_group:
        groups["cohort"] = groups.groupby("event").cumcount()
        cohorts = groups["cohort"].max() + 1
    groups["unit"] = groups.groupby(_UNITS[mixing_by or s.mixing_by]).ngroup()
    gone = layout.recovery.removed(binned.recoveries[:, :unscored]).sum(axis=1)
    groups = groups.assign(fish=np.maximum(groups["count"] - gone, 0), scheduled=groups["path"])

    scored = binned.recoveries[:, unscored:]
    shape = (len(binned.events), cohorts, *scored.shape[1:])
    if np.prod(shape) > _MOST_CELLS:
        raise InputError(
            f"These settings make {np.prod(shape):,} cells, which is too many to fit. Group "
            'the fleets, shorten the horizon, or use likelihood = "event".'
        )
    where = (groups["event"].to_numpy(), groups["cohort"].to_numpy())
    counts, fish, weights = np.zeros(shape), np.zeros(shape[:2]), None
    np.add.at(counts, where, scored)
    if binned.sampling:
        weights = binned.sampling.weights[:, unscored:].reshape(shape[0], 1, *shape[2:])
        counts *= weights
    np.add.at(fish, where, groups["fish"].to_numpy())
    followed = np.arange(unscored, len(layout.mixed)) < groups[["periods"]].to_numpy()
    observed = np.zeros(shape[:3], dtype=bool)
    np.logical_or.at(observed, where, followed & (groups[["fish"]].to_numpy() > 0))
    observed &= binned.recorded[:, None, unscored:]
    return Cells(layout, counts, observed, fish, groups, weights, unscored)


def fingerprint(plan: Plan, cells: Cells) -> dict[str, Any]:
    """Describe what is scored, so that only like fits are compared. Programmes are left out."""
    s, tags, recovery = plan.settings, plan.tags, plan.layout.recovery
    by_fish, arrays = s.likelihood == "multinomial", [cells.fish, cells.by_type]
    if by_fish:  # without its coefficient, it does not depend on how fish are grouped
        arrays = [array.sum(axis=1) for array in arrays]
    digest = sha256(str([array.shape for array in arrays]).encode())
    for array in arrays:
        digest.update((array.round(4) + 0.0).tobytes())
    columns = [] if by_fish else plan.formulas.release_columns
    own = {"release_columns": columns, "regions": list(recovery.regions)}
    return {key: value for key, value in own.items() if value} | {
        "data": f"{tags.n_released:,.1f} released, {tags.n_returned:,.0f} returned",
        "study_end": str(tags.study_end),
        "likelihood": "multinomial" if by_fish else "event or negative-binomial",
        "step": s.step,
        "mixing": cells.unscored,
        "horizon": s.horizon,
        "clock": s.clock if cells.groups["own_clock"].any() else "calendar",
        "fleets": len(recovery.fleets),
        "release_classes": None if by_fish else list(plan.layout.release_classes or ()),
        "events": len(cells.counts),
        "cells": digest.hexdigest(),
    }
