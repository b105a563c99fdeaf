"""The sampling error of F, which cohort analysis computes from the returns and does not fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from tagbayes.components.cohort_analysis import expansion
from tagbayes.inference.density import Density
from tagbayes.inference.problem import Outcome, Vector

_DRAWS = 4000
# Per year. Under some draws of growth no fish reaches the oldest class, whose F then has no limit.
_MOST_F = 100.0


def later_returns(returns: Vector, reporting: Any, hazard: Any, spans: Vector, shares: Any) -> Any:
    """Return the effective number of returns (class,) that the fish-years of each class rest on.

    Those fish-years are worked back from returns at that age or later, which stand for unequal
    numbers of fish. So this is Kish's (1965) effective sample size.

    Parameters
    ----------
    returns : ndarray, (cohort, period, fleet)
    reporting : variable, (cohort, fleet)
    hazard, spans : variable or ndarray, (cohort, period)
        M plus tag loss over each period, and its length in years.
    shares : variable or ndarray, (cohort x period, class)
        The share of each period that is spent in each class.
    """
    grown = expansion(hazard)
    years = (spans / grown)[:, :, None] * shares.reshape((*spans.shape, -1))
    # The fish-years in each class that one fish caught in each period stands for.
    each = (years.cumsum(axis=1) - years / 2) * grown[:, :, None]
    total, squares = (
        ((returns / reporting[:, None] ** power).sum(axis=2)[:, :, None] * each**power).sum((0, 1))
        for power in (1, 2)
    )
    return total**2 / pt.maximum(squares, 1e-300)


@dataclass(frozen=True, eq=False)
class LuckOfReturns:
    """Puts the luck of the returns in the intervals of the variable `F`.

    `behind` has the ``returns`` and ``exposure`` (fleet, class) whose ratio is F, and the
    `later_returns` as ``later``.
    """

    F: Any
    behind: Mapping[str, Any]

    def moved(self, there: Callable[[Any], Any]) -> "LuckOfReturns":
        """Return the same for a copy of the model, given what each variable is `there`."""
        return LuckOfReturns(there(self.F), {key: there(v) for key, v in self.behind.items()})

    def __call__(
        self, density: Density, outcome: Outcome, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """Return a fit's groups, with those wider intervals."""
        groups, behind, name = dict(outcome.groups), self.behind, self.F.name
        if name not in groups.get("posterior", groups.get("optimum", ())):
            return groups
        if "posterior" in groups:
            points, F = density.unconstrain(groups["posterior"]), groups["posterior"][name]
            values = density.evaluate(behind, points.reshape(-1, points.shape[-1]))
            draws = _draw_F(rng, **values).reshape(F.shape)
            groups["posterior"] = groups["posterior"].assign(
                {name: F.copy(data=draws).where(F.notnull())}
            )
            return groups

        F = groups["optimum"][name]
        estimate, _, _, sd = table = F.to_numpy().copy()
        values = density.evaluate(behind, outcome.centre[None])
        draws = _draw_F(rng, **{key: value.repeat(_DRAWS, axis=0) for key, value in values.items()})
        draws = draws.reshape(_DRAWS, *estimate.shape)
        # The doubt that comes from M and reporting, which is NaN where they are not determined.
        log_sd = sd / np.where(estimate > 0, estimate, 1)
        draws = draws * np.exp(log_sd * rng.standard_normal(draws.shape))
        table[1:3], table[3] = np.quantile(draws, [0.025, 0.975], axis=0), draws.std(axis=0)
        table[1] = np.minimum(table[1], estimate)
        groups["optimum"] = groups["optimum"].assign({name: F.copy(data=table)})
        return groups


def _draw_F(rng: np.random.Generator, returns: Vector, exposure: Vector, later: Vector) -> Vector:
    """Draw F (draw, fleet, class), taking both kinds of return as Poisson counts."""
    # The half is Jeffreys's prior. The one allows for fish that outlived the last return.
    caught, later = rng.gamma(returns + 0.5), np.maximum(later, 1)
    lived = exposure * (rng.gamma(later + 1) / later)[:, None]
    return np.asarray(np.minimum(caught / np.maximum(lived, 1e-12), _MOST_F))
