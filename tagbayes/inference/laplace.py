"""The Laplace approximation: draws from a normal fitted to the posterior."""

import numpy as np
import xarray as xr

from tagbayes.inference.density import Density
from tagbayes.inference.draws import log_likelihood_group, posterior_group
from tagbayes.inference.gaussian import Gaussian, at_mode, recentred
from tagbayes.inference.importance import GOOD_K, smoothed
from tagbayes.inference.mode import Vector
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Outcome, Problem
from tagbayes.inference.progress import Reporter

# Log weights spread this widely mean that the approximation is in the wrong place.
_WORST_SPREAD = 10.0
# Pareto k is high wherever there are many parameters, each slightly skewed. Log weights that vary
# this much for each parameter are those of a normal whose sds are all a quarter too small.
_MOST_VARIANCE = 0.1


def approximate(
    problem: Problem, density: Density, options: FitOptions, reporter: Reporter
) -> Outcome:
    """Draw from the normal at the mode; or at the bulk, if the mode does not represent it."""
    rng = np.random.default_rng(options.seed)
    with reporter.stage("Finding the mode"):
        normal = at_mode(density, density.start)
    z = rng.standard_normal((options.chains, options.draws or 1000, len(normal.mean)))
    log_q = -0.5 * (z**2).sum(axis=-1)
    trial = (0, slice(200))
    moved = not _spread(_score(density, normal, z[trial])[0] - log_q[trial]) < 1
    if moved:
        with reporter.stage("Moving from the mode to the bulk of the posterior"):
            normal = recentred(density, normal, rng)
    with reporter.stage("Scoring each draw"):
        log_p, scores = _score(density, normal, z)
    spread = _spread(log_p - log_q)
    k = min(smoothed(log_p - log_q)[1], 99.0) if log_p.size >= 100 else 0.0

    points = normal.points(z)
    groups = {
        "posterior": posterior_group(problem, density, points),
        "log_likelihood": log_likelihood_group(problem, density, scores),
    }
    groups["sample_stats"] = xr.Dataset(
        {"lp": (("chain", "draw"), log_p), "log_q": (("chain", "draw"), log_q)}
    )
    remedy = 'Use method = "nuts" for any result that you will quote.'
    failures, warnings = [], []
    if not spread < _WORST_SPREAD:
        failures.append(f"No normal distribution comes close to this posterior. {remedy}")
    elif k > GOOD_K and spread**2 > _MOST_VARIANCE * len(normal.mean):
        warnings.append(
            f"The posterior is far from normal (Pareto k is {k:.2f}, above {GOOD_K}), so these "
            f"intervals may be too narrow. {remedy}"
        )
    diagnostics = {"pareto_k": k, "recentred": moved}
    return Outcome(groups, normal.mean, failures, warnings, diagnostics)


def _score(density: Density, normal: Gaussian, z: Vector) -> tuple[Vector, Vector]:
    prior, scores = density.scores(normal.points(z))
    return np.nan_to_num(prior + scores @ density.weights, nan=-1e30, neginf=-1e30), scores


def _spread(log_weights: Vector) -> float:
    return float(np.ptp(np.quantile(log_weights, [0.025, 0.975])) / 3.92)
