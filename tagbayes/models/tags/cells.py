"""The cells that the likelihood scores."""

from functools import cached_property
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tagbayes.errors import InputError
from tagbayes.models.tags.study import Study

_MOST_CELLS = 3e7
_UNITS = {
    "event": ["event"],
    "class": ["event", "release_class"],
    "group": ["event", "length", "kind"],
}


class Early(NamedTuple):
    """Returns (row, outlet), divided by their events' usable shares.

    Each row has a `place` in (unit, mixing period), and a stratum.
    """

    place: NDArray[np.int64]
    stratum: NDArray[np.int64]
    counts: NDArray[np.float64]


class Cells:
    """Observed returns by event, cohort, period and outlet, with any of unknown fate apart.

    A cohort is a release group under the multinomial likelihood, and otherwise the fish of one
    release class and sort. `by_group` and `mixing_by` override the study's own choices.

    Attributes
    ----------
    counts : ndarray, (event, cohort, period, fleet x fate)
        Returns, with 0 in cells that could not be observed.
    observed : ndarray of bool, (event, cohort, period)
        The cells that could.
    fish : ndarray, (event, cohort)
        Fish that could be returned in the scored periods.
    groups : pandas.DataFrame
        The study's groups, with their ``cohort``, mixing ``unit``, such ``fish``, and the
        ``scheduled`` path whose strata they meet.
    weights : ndarray, (event, 1, period, fleet x fate), or None
        Where returns are expanded, the factors on both `counts` and their expectations.
    unscored : int
        The number of periods from release that have no cells.
    """

    def __init__(self, study: Study, by_group: bool | None = None, mixing_by: str = "") -> None:
        s, returns = study.settings, study.binned.returns
        self.study = study
        self.unscored = 0 if study.scores_mixing else s.mixing
        groups = study.groups.copy()
        by_group = s.likelihood == "multinomial" if by_group is None else by_group
        groups["cohort"] = groups.groupby("event").cumcount() if by_group else groups["pool"]
        groups["unit"] = groups.groupby(_UNITS[mixing_by or s.mixing_by]).ngroup()
        gone = study.outlets.removed(returns[:, : self.unscored]).sum(axis=1)
        self.groups = groups = groups.assign(
            fish=np.maximum(groups["count"] - gone, 0), scheduled=groups["path"]
        )

        scored = returns[:, self.unscored :]
        pools = (len(study.release_classes or ()) + 1) * study.n_sorts
        cohorts = groups["cohort"].max() + 1 if by_group else pools
        shape = (len(study.binned.events), cohorts, *scored.shape[1:])
        if np.prod(shape) > _MOST_CELLS:
            raise InputError(
                f"These settings make {np.prod(shape):,} cells, which is too many to fit. Group "
                'the fleets, shorten the horizon, or use likelihood = "event".'
            )
        where = (groups["event"].to_numpy(), groups["cohort"].to_numpy())
        self.counts, self.fish = np.zeros(shape), np.zeros(shape[:2])
        np.add.at(self.counts, where, scored)
        self.weights = None
        if sampling := study.binned.sampling:
            self.weights = sampling.weights[:, None, self.unscored :]
            self.counts *= self.weights
        np.add.at(self.fish, where, groups["fish"].to_numpy())
        watched = np.arange(self.unscored, returns.shape[1]) < groups[["periods"]].to_numpy()
        self.observed = np.zeros(shape[:3], dtype=bool)
        np.logical_or.at(self.observed, where, watched & (groups[["fish"]].to_numpy() > 0))
        self.observed &= study.binned.recorded[:, None, self.unscored :]

    @cached_property
    def early(self) -> Early:
        """The returns during mixing."""
        study, groups, mixing = self.study, self.groups, self.study.settings.mixing
        returns = study.outlets.apportioned(study.binned.returns)[:, :mixing]
        returns = returns / study.binned.events["usable"].to_numpy()[groups["event"], None, None]
        place = groups[["unit"]].to_numpy() * mixing + np.arange(mixing)
        keys = np.stack([place, study.strata_by_period[:mixing, groups["path"]].T]).reshape(2, -1)
        (place, stratum), row = np.unique(keys, axis=1, return_inverse=True)
        counts = np.zeros((len(place), returns.shape[2]))
        np.add.at(counts, row.ravel(), returns.reshape(-1, returns.shape[2]))
        return Early(place, stratum, counts)

    @cached_property
    def recording(self) -> NDArray[np.float64]:
        """The chance (event, period, fate, fate as recorded) of each record of a fate."""
        study, periods = self.study, self.unscored + np.arange(self.counts.shape[2])
        year = study.clock.step.year_of(study.binned.events[["start"]].to_numpy() + periods)
        return np.asarray(study.outlets.recording(self.counts, year))

    @property
    def possible(self) -> NDArray[np.bool_]:
        """Mark the cells in which a return could have been recorded."""
        outlets = self.study.outlets
        fished = self.study.fished[:: len(outlets.fates)].repeat(len(outlets.recorded))
        watched = self.observed[..., None] & fished
        if outlets.some_unknown:
            watched = watched & np.tile(self.recording.any(axis=2), outlets.places)[:, None]
        return np.broadcast_to(watched, self.counts.shape)

    def fingerprint(self) -> dict[str, Any]:
        """Describe what is scored, so that only like fits are compared. Programmes are left out."""
        study, s = self.study, self.study.settings
        by_fish = s.likelihood == "multinomial"
        # Without its coefficient, the multinomial does not depend on how fish are grouped.
        arrays = [self.fish, self.counts] if not by_fish else [self.fish.sum(1), self.counts.sum(1)]
        digest = sha256(str([array.shape for array in arrays]).encode())
        for array in arrays:
            digest.update((array.round(4) + 0.0).tobytes())
        tags, columns = study.tags, [] if by_fish else study.release_columns
        own = {"release_columns": columns, "regions": list(study.regions)}
        return {key: value for key, value in own.items() if value} | {
            "data": f"{tags.n_released:,.1f} released, {tags.n_returned:,.0f} returned",
            "study_end": str(tags.study_end),
            "likelihood": "multinomial" if by_fish else "event or negative-binomial",
            "step": s.step,
            "mixing": self.unscored,
            "horizon": s.horizon,
            "clock": s.clock if self.groups["own_clock"].any() else "calendar",
            "fleets": len(study.binned.fleets),
            "release_classes": None if by_fish else list(study.release_classes or ()),
            "events": len(self.counts),
            "cells": digest.hexdigest(),
        }
