"""The equations of the attrition model: Hampton (2000) 1 to 3, and Peatman et al. (2022) 1 and 2.

The papers give a fish one size class in each period. Here it changes class at the moment that it
reaches an edge, so each period's catch is a sum over the classes that the fish passes through:

    r_ij = (1 - alpha) R_i sum_s F_s T_ijs,    T_ijs = the years spent alive and tagged in class s

With one class, F T is Hampton's exp(-Z (j - 1) dt) F / Z (1 - exp(-Z dt)), for Z = F + M + lambda.
His 1 - alpha is here reporting x retained. `Graph` names the result ``expected_returns``, and
gives it to `components.likelihoods.observe_returns` (equation 4, or an overdispersed form).

The papers' fish are mixed all at once. Here F can go on being raised by 1 + A exp(-t / tau).

Where anglers let fish go, F has a part for each fate, as in Jiang et al. (2007): the tags' Z is
F + F_released + M, and each fate's returns have its own rate in place of F_s. An *outlet* is one
fleet and one fate. A tag that is left on stays in the water, unless its fish dies of being caught.

Fish with the same expected fate follow one *path*, and time along it is cut into *intervals*
within which the rates do not change. A *node* is one value of Linf among fish.
"""

import pytensor.tensor as pt

from tagbayes.kernels.survival import Course, years_alive
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.graph import Graph
from tagbayes.models.tags.mixing import Expectation, after_mixing
from tagbayes.models.tags.schedule import held_for_periods


class AttritionGraph(Graph):
    """The attrition model in PyTensor."""

    def equations(self, cells: Cells) -> Expectation:
        """Return the expected returns. Rates are per year."""
        study, paths = self.study, self.study.schedule
        met, mixing = study.rates_met(), study.settings.mixing  # (interval, class, path)

        # Equation 3, solved for the time at which each class edge is reached: (edge, node, path).
        crossing = study.time_to_edges(self.of_kinds)
        crossing = held_for_periods(crossing, paths.period_ends, study.settings.size_at)

        # Equation 2. During mixing, F' takes the place of F.
        M = self.M.ravel()[met]
        raised = (paths.period >= mixing) * (1 + self.excess(paths.period_ends[0], paths.period))
        F = self.F.reshape((-1, len(study.outlets)))[met] * raised[:, None, :, None]
        if study.settings.closed_months:
            month = paths.along_paths(paths.intervals["month"])
            F *= study.seasons[:, study.outlets.codes["fate"]][month[:, None]]
        Z = (self.tags_lost(F) + M)[:, :, None] + self.shedding[:, paths.kind]
        survives = self.survives_tagging(paths.kind, paths.paths["path_length"])
        start = self.retained[:, paths.kind] * survives
        course = Course(crossing, Z, start, paths.times, study.nodes[1])
        T, _ = years_alive(course)
        caught = (F * T[..., None]).sum(axis=1)

        scored = cells.unscored, cells.counts.shape[2]
        strata = paths.along_paths(study.stratum)
        changes = "reporting" in study.rates or "year" in study.assignments["reporting"].dims
        reporting = self.reporting[strata if changes else strata[0]]
        chances = paths.by_period(reporting * caught, *scored)
        fished = paths.by_period(pt.stack([self.tags_lost(caught), T.sum(axis=1)], axis=2), *scored)
        selected = None
        if self.selectivity is not None:
            selected = paths.mean_early(self.selectivity[paths.kind].T, T, mixing)
        return after_mixing(self, cells, cells.groups, course, chances, fished, selected)
