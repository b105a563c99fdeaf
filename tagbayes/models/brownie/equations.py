"""The equations of the Brownie model: Peatman et al. (2022) 3 and 6 to 8.

Tagged fish T are a vector over lengths. In each period t some are caught, and the survivors grow:

    T_t+1 = (T_t exp(-M - F_t - lambda)) Delta        (6)
    R_t = phi sum(T_t xi_t)                           (7 and 8)

The harvest rate xi is F / Z (1 - exp(-Z)), which is F times the years alive. Here it is summed over
the classes that a fish passes through in the period. Mixing (4 and 5) is by an F', as in attrition.
`Graph` names the result ``expected_returns``, and gives it to
`components.likelihoods.observe_returns` (equation 9, or another form).

A *path* is a cohort, and a *line* its fish with one term of tag retention and one duration of the
first period. A *table* holds survival and harvest at each length, for one set of rates and one
duration of a period.
"""

import numpy as np
import pytensor.tensor as pt

from tagbayes.kernels.carry import carry
from tagbayes.kernels.survival import Course, mean_decay, years_alive
from tagbayes.models.attrition.equations import AttritionGraph
from tagbayes.models.brownie.lines import plan_lines, table_places
from tagbayes.models.brownie.study import BrownieStudy
from tagbayes.models.brownie.transition import transitions
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.mixing import Expectation, after_mixing, mixing_bounds
from tagbayes.models.tags.schedule import held_for_periods


class BrownieGraph(AttritionGraph):
    """The Brownie model in PyTensor."""

    study: BrownieStudy

    def equations(self, cells: Cells) -> Expectation:
        """Return the expected returns. Rates are per year."""
        study = self.study
        if not study.grows:  # no rate depends on size, so the two models are the same
            return super().equations(cells)
        plan, lengths, outlets = plan_lines(cells, study), study.lengths, len(study.outlets)
        tables, paths, n = plan.tables, len(plan.groups), len(plan.tables.years) * len(lengths)

        curve, spread = study.curves(self.of_kinds)
        Delta = transitions(study, curve, spread)  # equation 3
        edges = np.array(study.settings.size_classes)
        crossing = curve.time_to(lengths, edges[:, None, None, None]).ravel()
        crossing = crossing[table_places(tables, study).ravel()].reshape((len(edges), 1, n))
        years = np.repeat(tables.years, len(lengths))[None]
        crossing = held_for_periods(crossing, years, study.settings.size_at)

        # One period's survival and harvest rate, by table and length. During mixing, F is 0.
        M = self.M[tables.stratum].T
        raised = tables.mixed * (1 + self.excess(tables.first, tables.period))
        F = self.F[tables.stratum].T * raised  # (outlet, class, table)
        if study.settings.closed_months:
            F *= tables.season.T[study.outlets.codes["fate"], None]
        Z = self.tags_lost(F.T).T + M + self.shedding[tables.term, tables.kind]
        Z = Z.ravel()[np.arange(study.n_classes * n) // len(lengths)]
        Z = Z.reshape((1, study.n_classes, 1, n))
        bounds = np.vstack([0 * years, years])
        alive, survival = years_alive(Course(crossing, Z, np.ones((1, n)), bounds, [1]))
        if self.selectivity is not None:  # xi during mixing is then that at a small F'
            F += (1 - tables.mixed) * self.selectivity[tables.kind].T
        alive = alive.reshape((study.n_classes, -1, len(lengths)))
        xi = (F[..., None] * alive).sum(axis=1)

        # Equations 6 to 8: the fish that survive each period, and those that each outlet takes.
        rows = [survival.reshape((1, -1, len(lengths))), xi]
        rows += [alive.sum(axis=0)[None]] if study.settings.mixing_fade else []
        rows = pt.concatenate(rows).transpose(1, 0, 2)
        kind, start = plan.groups["kind"].to_numpy(), 1.0
        if study.deaths_by_length:
            kinds = np.arange(len(study.kinds))[:, None]
            survives = self.survives_tagging(kinds, cells.groups["length"], plan.released)
            rows *= pt.where(tables.period[:, None] == 0, survives[tables.kind], 1.0)[:, None]
            each = (plan.start * survives[plan.kind]).sum(axis=1) * (plan.term == 0)
            start = pt.zeros(paths)[plan.path].inc(each)
        fates = carry(rows, Delta, plan.start, plan.uses, plan.moves)
        tagged = self.retained[plan.term, plan.kind]
        each = tagged[:, None] * fates.flatten(2)
        fates = pt.zeros((paths, each.shape[1]))[plan.path].inc(each)
        fates = fates.reshape((paths, len(plan.uses), rows.shape[1]))
        caught, lived = fates[:, cells.unscored :, 1 : 1 + outlets], fates[:, cells.unscored :, -1]
        strata = study.strata_by_period[cells.unscored :, plan.groups["scheduled"]].T
        chances = self.reporting[strata] * caught
        fished = pt.stack([self.tags_lost(caught), lived], axis=2)

        # F' competes with the steady hazard that gives each mixing period its survival. The floor
        # keeps that finite where M has run so high that no fish survives.
        start = start * self.retained.sum(axis=0)[None, kind]
        times, early = mixing_bounds(study, plan.groups), fates[:, : study.settings.mixing].T
        left, spans = pt.concatenate([start, early[0]]) + 1e-100, np.diff(times, axis=0)
        lost = pt.log(left[:-1]) - pt.log(left[1:])
        unfished = Course(np.zeros((1, 1, paths)), (lost / spans)[:, None, None], start, times, [1])
        selected = None
        if self.selectivity is not None:
            selected = early[1] / (left[:-1] * spans * mean_decay(lost))
        return after_mixing(self, cells, plan.groups, unfished, chances, fished, selected)
