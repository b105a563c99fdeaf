"""The equations of the attrition model: Hampton (2000) 1 to 3, and Peatman et al. (2022) 1 and 2.

The papers give a fish one size class in each period. Here it changes class at the moment that it
reaches an edge, so each period's catch is a sum over the classes that the fish passes through:

    r_ij = (1 - alpha) R_i sum_s F_s T_ijs,    T_ijs = the years spent alive and tagged in class s

With one class, F T is Hampton's exp(-Z (j - 1) dt) F / Z (1 - exp(-Z dt)), for Z = F + M + lambda.
His 1 - alpha is here reporting x retained. `Graph` names the result ``expected_returns``, and
gives it to `components.likelihoods.observe_returns` (equation 4, or an overdispersed form).

Fish with the same expected fate follow one *path*, and time along it is cut into *intervals*
within which the rates do not change. A *node* is one value of Linf among fish.
"""

import pytensor.tensor as pt

from tagbayes.components.kernels.survival import Course, years_alive
from tagbayes.models.returns.cells import Cells
from tagbayes.models.returns.graph import Graph
from tagbayes.models.returns.mixing import Expectation, after_mixing
from tagbayes.models.returns.schedule import held_for_periods


class AttritionGraph(Graph):
    """The attrition model in PyTensor."""

    def equations(self, cells: Cells) -> Expectation:
        """Return the expected returns. Rates are per year."""
        study, paths = self.study, self.study.schedule
        met, mixed = study.rates_met()  # (interval, class, path)

        # Equation 3, solved for the time at which each class edge is reached: (edge, node, path).
        crossing = study.time_to_edges(self.of_kinds)
        crossing = held_for_periods(crossing, paths.period_ends, study.settings.size_at)

        # Equation 2. During mixing, F' takes the place of F.
        M = self.M.ravel()[met]
        F = pt.where(mixed[..., None], self.F.reshape((-1, cells.counts.shape[3]))[met], 0.0)
        Z = (F.sum(axis=3) + M)[:, :, None] + self.shedding[:, paths.kind]
        course = Course(crossing, Z, self.retained[:, paths.kind], paths.times, study.nodes[1])
        T, _ = years_alive(course)
        returned = self.reporting[paths.kind] * (F * T[..., None]).sum(axis=1)

        chances = paths.by_period(returned, cells.unscored, cells.counts.shape[2])
        return after_mixing(cells, cells.groups, self.reporting, course, chances)
