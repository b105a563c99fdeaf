"""The Laplace approximation of a large model, carried to its results by the delta method.

Among thousands of parameters, a normal draw strays from every curved ridge at once, and the model
run at that draw says little. So each result is taken to be linear about the mode, on its log or
logit scale, and the draws are of that.
"""

from typing import Any

import numpy as np

from tagbayes.components.priors.distributions import SCALES
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.options import FitOptions
from tagbayes.inference.phases import phased_mode
from tagbayes.inference.problem import Outcome, Problem
from tagbayes.inference.progress import Reporter

_DRAWS, _STEP = 250, 1e-4
# Fewer values than this would give their sd to no better than a quarter.
_FEW = 8


def linearise(
    problem: Problem, density: Density, options: FitOptions, reporter: Reporter
) -> Outcome:
    """Find the mode in phases, and draw the results in opposite pairs about it."""
    mode = phased_mode(problem, density, options, reporter)
    reporter.say("Carrying the Hessian to the results ...")
    shape, normal = (options.chains, options.draws or _DRAWS), mode.normal
    count = shape[0] * shape[1]
    z = np.random.default_rng(options.seed).standard_normal((-(-count // 2), len(normal.mean)))
    z[0] = 0  # so that each median is the mode's own value, and parts add up to their totals
    points = np.vstack([normal.mean, normal.points(_STEP * z)])
    values, draws = density.evaluate({n: problem.model[n] for n in problem.reported}, points), {}
    for name, range in problem.reported.items():
        forth, back = SCALES[range]
        with np.errstate(all="ignore"):
            scaled = forth(values[name])
            moves = np.nan_to_num((scaled[1:] - scaled[0]) / _STEP, posinf=0, neginf=0)
            moves = moves if range == "real" else moves.clip(-30, 30)
            drawn = back(scaled[0] + np.concatenate([moves, -moves])[:count])
        draws[name] = drawn.reshape(*shape, *drawn.shape[1:])
    posterior = problem.labelled(draws, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})
    diagnostics = mode.diagnostics() | {"components": density.components(normal.mean)}
    if "M" in problem.reported:
        diagnostics["M_shifts"] = _shifts(problem.model["M"], density, normal)
    diagnostics["sd_factors"] = sd_factors(problem, density, normal)
    return Outcome({"posterior": posterior}, normal.mean, mode.failures(), diagnostics=diagnostics)


def _shifts(rate: Any, density: Density, normal: Gaussian) -> dict[str, list[float]]:
    """Return how far the log of a rate would move if each kind of data had half its weight."""
    slope, points, first = density(normal.mean)[1], [normal.mean], 0
    for count in density.units.values():
        lost = density.without(slice(first, first := first + count))(normal.mean)[1] - slope
        points.append(normal.points(_STEP * lost / 2 @ normal.scale))
    logs = np.log(density.evaluate({"": rate}, np.array(points))[""])
    return dict(zip(density.units, ((logs[1:] - logs[0]) / _STEP).round(4).tolist(), strict=True))


def sd_factors(problem: Problem, density: Density, normal: Gaussian) -> dict[str, float]:
    """Return by what factor the data would change the fixed sd of each series of departures.

    The mode shrinks them, so their squares are shared among only as many as the data decide. This
    is a step toward the sd of greatest marginal likelihood (MacKay 1992).
    """
    factors = {}
    for name in (name for name in problem.times if name in problem.sources):
        own = density.positions([name])
        if (decided := len(own) - (normal.scale[own] ** 2).sum()) >= _FEW:
            squares = (normal.mean[own] ** 2).sum()
            factors[problem.sources[name]] = round(float(np.sqrt(squares / decided)), 3)
    return factors
