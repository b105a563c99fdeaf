"""The equations of the movement model: attrition, with a row of regions in place of one number.

Tagged fish n are a row over regions. While a fish is in one size class,

    dn/dt = n (Q - diag(M + F + lambda))        so that        n(t) = n(0) exp(A t)

where Q holds the rates of moving from each region to each other, and minus their sums on its
diagonal. A region's returns are its reporting rate, times its F, times the years lived there:

    r_ijr = (1 - alpha) R_i sum_s F_sr T_ijsr

Fish that are not yet mixed are those near where they were released, so the fading excess of F
applies in that region alone. In the mixing period an event's own F' sets how many fish are left, as
in attrition. Where they are left follows from movement, and from how F differs among the regions.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.flow import Tables, exponential, flow
from tagbayes.kernels.survival import Course, years_alive
from tagbayes.models.movement.study import MovementStudy
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.graph import Graph
from tagbayes.models.tags.mixing import Expectation, after_mixing
from tagbayes.models.tags.schedule import held_for_periods


class MovementGraph(Graph):
    """The movement model in PyTensor."""

    study: MovementStudy

    def equations(self, cells: Cells) -> Expectation:
        """Return the expected returns. Rates are per year."""
        study, paths, lines = self.study, self.study.schedule, self.study.lines
        met, mixing, regions = lines.tables, study.settings.mixing, len(study.regions)
        crossing = study.time_to_edges(self.of_kinds)
        crossing = held_for_periods(crossing, paths.period_ends, study.settings.size_at)
        survives = self.survives_tagging(paths.kind, paths.paths["path_length"])
        start = self.retained[:, paths.kind] * survives

        # The rates of each table: (table, class, region), and for F the outlets within a region.
        home = study.homes[met.kind][:, None]
        F = self.F[met.stratum] * study.fished * met.season[:, None, study.outlets.codes["fate"]]
        F = F.reshape((len(home), study.n_classes, regions, len(study.outlets) // regions))
        F *= 1 + (self.excess(met.first, met.period)[:, None, None] * home)[..., None]
        lost, mixed = self.tags_lost(F), (met.period >= mixing)[:, None, None]
        lost -= ~mixed * (lost * home).sum(axis=2, keepdims=True)
        Z = lost + self.M[met.stratum] + self.shedding[met.term, met.kind][:, None, None]
        yields = pt.concatenate([(F * mixed[..., None]).mT, pt.ones_like(Z)[:, :, None]], axis=2)

        n = start[lines.term, lines.path, None] * study.homes[paths.kind[lines.path]]
        course = crossing[..., lines.path], paths.times[:, lines.path], study.nodes[1]
        sums, left = flow(
            Tables(self.Q[lines.moving], met.moving, Z, yields), lines.uses, n, *course
        )
        sums, left = (each[lines.of_paths].sum(axis=1) for each in (sums, left))
        caught, years = sums[:, :, :-1].mT.flatten(3), sums[:, :, -1]  # (path, interval, ...)

        unfished, selected, alive = None, None, np.ones((len(paths.kind), 1, 1))
        if mixing:  # the fish that escape F' are as many as if there were no fishing
            early = (paths.period < mixing).sum(axis=0)
            M = self.M[paths.along_paths(study.stratum)[: early.max()]]
            if "region" in study.dims["M"]:
                where = years[:, : early.max(), None].swapaxes(0, 1)
                M = (M * where / (where.sum(axis=3, keepdims=True) + 1e-100)).sum(3, keepdims=True)
            Z = M[..., 0].mT[:, :, None] + self.shedding[:, paths.kind]
            unfished = Course(crossing, Z, start, paths.times[: early.max() + 1], study.nodes[1])
            (T, whole), end = years_alive(unfished), (early - 1, np.arange(len(early)))
            alive = (whole[end] / (left.T[end] + 1e-100))[:, None, None]
            if self.selectivity is not None:
                selected = paths.mean_early(self.selectivity[paths.kind].T, T, mixing)

        scored = cells.unscored, cells.counts.shape[2]
        reporting = alive * self.reporting[paths.along_paths(study.stratum).T]
        chances = paths.by_period((reporting * caught).swapaxes(0, 1), *scored)
        fished = alive * pt.stack([self.tags_lost(caught), years.sum(axis=2)], axis=2)
        fished = paths.by_period(fished.swapaxes(0, 1), *scored)
        return after_mixing(self, cells, cells.groups, unfished, chances, fished, selected)

    def _F_at_release(self) -> Any:
        outlets, origin = self.study.outlets, self.study.strata[["region"]].to_numpy()
        return (self.F * (outlets.codes["region"] == origin)[:, None]).sum(axis=2)

    def _further_rates(self, given: Mapping[str, Any]) -> None:
        """Make Q (stratum, class, from, to), and report what the rates mean for the fish."""
        study, report = self.study, self.variables.report
        if not study.links:
            self.Q = pt.zeros((len(study.strata), study.n_classes, 1, 1))
            return
        rates, dims = (
            self._rate("movement_rate", given.get("movement_rate")),
            study.dims["movement_rate"],
        )
        self.Q = self._matrix(rates[study.table["movement_rate"]])

        # Movement alone, over a year that begins in any season: (..., season, from, to).
        rest = tuple(d for d in dims if d not in ("route", "season"))
        grid = np.arange(study.rates["movement_rate"].grid.size).reshape(study.space.shape(dims))
        grid = grid.transpose([dims.index(d) for d in (*rest, "season", "route") if d in dims])
        Q = self._matrix(rates[grid if "season" in dims else grid[..., None, :]])
        seasons, leaving = Q.type.shape[-3], Q.sum(axis=-1)
        moved = share = exponential(
            (Q - np.eye(len(study.regions)) * leaving[..., None]) / seasons
        )[0]
        for later in range(1, seasons):
            share @= moved[..., (np.arange(seasons) + later) % seasons, :, :]
        report("share_after_year", share.mean(axis=-3), (*rest, "origin", "region"), "proportion")
        report("residence_time", 1 / (leaving.mean(axis=-2) + 1e-9), (*rest, "region"), "positive")

    def _matrix(self, rates: Any) -> Any:
        """Lay out rates (..., route) as (..., from, to)."""
        size = len(self.study.regions)
        return pt.zeros((*rates.type.shape[:-1], size, size))[
            ..., *np.transpose(self.study.links)
        ].set(rates)
