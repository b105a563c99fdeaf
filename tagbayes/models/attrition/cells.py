"""The cells that the likelihood scores, and the kernel's arrays that fill them."""

from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.components.kernels.attrition_layout import Groups, Paths, Sizes, Units, pack_layout
from tagbayes.components.kernels.compiled import Floats, Ints, offsets
from tagbayes.errors import InputError
from tagbayes.models.attrition.study import Study

_MOST_CELLS = 3e7
_UNITS = {
    "event": ["event"],
    "class": ["event", "release_class"],
    "group": ["event", "length", "kind"],
}


class Cells:
    """Observed returns by event, cohort, period and fleet.

    A cohort is a release group under the multinomial likelihood, and a release class otherwise.
    `by_group` and `mixing_by` override the study's own choices.

    Attributes
    ----------
    counts : ndarray, (event, cohort, period, fleet)
        Returns, with 0 in cells that could not be observed.
    observed : ndarray of bool, (event, cohort, period)
        The cells that could.
    fish : ndarray, (event, cohort)
        Fish that could be returned in the scored periods.
    groups : pandas.DataFrame
        The study's groups, with their ``cohort``, mixing ``unit`` and such ``fish``.
    unscored : int
        The number of periods from release that have no cells.
    """

    def __init__(self, study: Study, by_group: bool | None = None, mixing_by: str = "") -> None:
        s, returns = study.settings, study.binned.returns
        self.study = study
        self.unscored = 0 if study.scores_mixing else s.mixing
        groups = study.groups.copy()
        by_group = s.likelihood == "multinomial" if by_group is None else by_group
        groups["cohort"] = groups.groupby("event").cumcount() if by_group else groups.release_class
        groups["unit"] = groups.groupby(_UNITS[mixing_by or s.mixing_by]).ngroup()
        groups["fish"] = np.maximum(groups["count"] - returns[:, : self.unscored].sum((1, 2)), 0)
        self.groups = groups

        scored = returns[:, self.unscored :]
        cohorts = groups["cohort"].max() + 1 if by_group else len(study.release_classes or ()) + 1
        shape = (len(study.binned.events), cohorts, *scored.shape[1:])
        if np.prod(shape) > _MOST_CELLS:
            raise InputError(
                f"These settings make {np.prod(shape):,} cells, which is too many to fit. Group "
                'the fleets, shorten the horizon, or use likelihood = "event".'
            )
        where = (groups["event"].to_numpy(), groups["cohort"].to_numpy())
        self.counts, self.fish = np.zeros(shape), np.zeros(shape[:2])
        np.add.at(self.counts, where, scored)
        np.add.at(self.fish, where, groups["fish"].to_numpy())
        watched = np.arange(self.unscored, returns.shape[1]) < groups[["periods"]].to_numpy()
        self.observed = np.zeros(shape[:3], dtype=bool)
        np.logical_or.at(self.observed, where, watched & (groups[["fish"]].to_numpy() > 0))

    def fingerprint(self) -> dict[str, Any]:
        """Describe what is scored, so that only like fits are compared. Programmes are left out."""
        study, s = self.study, self.study.settings
        by_fish = s.likelihood == "multinomial"
        # Without its coefficient, the multinomial does not depend on how fish are grouped.
        arrays = [self.fish, self.counts] if not by_fish else [self.fish.sum(1), self.counts.sum(1)]
        digest = sha256(str([array.shape for array in arrays]).encode())
        for array in arrays:
            digest.update((array.round(4) + 0.0).tobytes())
        tags = study.tags
        return {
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

    def buffers(self) -> tuple[Ints, Floats, Units]:
        """Return the attrition kernel's data, and the mixing units among them."""
        study = self.study
        sizes = Sizes(
            strata=len(study.strata),
            classes=study.n_classes,
            fleets=len(study.binned.fleets),
            kinds=len(study.kinds),
            nodes=len(study.nodes[0]),
            mixing=study.settings.mixing,
            unscored=self.unscored,
            cells=self.counts.size,
        )
        ordered = self.groups.sort_values(["unit", "path"], kind="stable")
        cohort = ordered["event"] * self.counts.shape[1] + ordered["cohort"]
        groups = Groups(
            group_member=ordered.groupby(["unit", "path"]).ngroup().to_numpy(),
            group_cell=cohort.to_numpy() * self.counts[0, 0].size,
            group_periods=ordered["periods"].to_numpy(),
            group_tally=ordered["tally"].to_numpy(),
            group_last_tally=ordered["last_tally"].to_numpy(),
            tally_from=study.schedule.tallies[:, 0],
            tally_to=study.schedule.tallies[:, 1],
            group_fish=ordered["fish"].to_numpy(),
        )
        units = self._units(ordered)
        return *pack_layout(sizes, self._paths(sizes), units, groups), units

    def _paths(self, sizes: Sizes) -> Paths:
        study, schedule = self.study, self.study.schedule
        kind = schedule.paths["kind"].to_numpy()
        strands = study.kinds["tags"].to_numpy()[kind] * sizes.nodes
        within = np.concatenate([np.arange(count) for count in strands])
        knots = np.diff(schedule.path_intervals) + sizes.classes
        return Paths(
            path_kind=kind,
            path_intervals=schedule.path_intervals,
            path_strands=offsets(strands),
            strand_node=within % sizes.nodes,
            strand_term=within // sizes.nodes,
            strand_knots=offsets(np.repeat(knots, strands)),
            interval_stratum=study.interval_stratum,
            interval_period=schedule.intervals["period"].to_numpy(),
            path_length=schedule.paths["path_length"].to_numpy(),
            node_weight=study.nodes[1],
            interval_end=schedule.intervals["end"].to_numpy(),
            interval_probe=schedule.intervals["probe"].to_numpy(),
        )

    def _units(self, ordered: pd.DataFrame) -> Units:
        study, mixing = self.study, self.study.settings.mixing
        usable = study.binned.events["usable"].to_numpy()
        members = ordered.groupby(["unit", "path"], as_index=False).agg(
            {"count": "sum", "event": "first", "first": "first"}
        )
        unit, fish = members["unit"].to_numpy(), members["count"].to_numpy()
        span = np.where(np.arange(mixing) == 0, members[["first"]], study.clock.step.years)
        unit_span = np.zeros((unit.max() + 1, mixing))
        np.add.at(unit_span, unit, span * (fish / np.bincount(unit, fish)[unit])[:, None])

        group, period, fleet = np.nonzero(study.binned.returns[:, :mixing])
        of = self.groups.iloc[group]
        count = study.binned.returns[group, period, fleet] / usable[of["event"]]
        keys = {"unit": of["unit"].to_numpy(), "kind": of["kind"].to_numpy()}
        keys |= {"period": period, "fleet": fleet}
        early = pd.DataFrame(keys | {"count": count}).groupby(list(keys), as_index=False).sum()
        return Units(
            unit_members=offsets(np.bincount(unit)),
            member_path=members["path"].to_numpy(),
            unit_early=offsets(np.bincount(early["unit"], minlength=len(unit_span))),
            early_period=early["period"].to_numpy(),
            early_kind=early["kind"].to_numpy(),
            early_fleet=early["fleet"].to_numpy(),
            early_count=early["count"].to_numpy(),
            member_fish=fish,
            member_usable=usable[members["event"]],
            member_span=span,
            unit_span=unit_span,
        )
