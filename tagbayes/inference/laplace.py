"""The Laplace approximation: draws from a normal fitted to the posterior."""

import numpy as np
import xarray as xr

from tagbayes.inference.density import Density
from tagbayes.inference.draws import log_likelihood_group, posterior_group
from tagbayes.inference.gaussian import Gaussian, at_mode, recentred
from tagbayes.inference.importance import GOOD_K, smoothed
from tagbayes.inference.mass import Mode, find_modes, normal_draws, shares, that_matter
from tagbayes.inference.mode import Vector
from tagbayes.inference.modes_found import with_modes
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
    """Draw from a normal at each mode that matters, in proportion to its mass."""
    modes, rng = (
        find_modes(problem, density, options, reporter),
        np.random.default_rng(options.seed),
    )
    held = that_matter(modes)
    z = rng.standard_normal((options.chains, options.draws or 1000, len(density.start)))
    normals, moved = zip(*(_normal(density, mode, z, rng, reporter) for mode in held), strict=True)
    points, log_q = normal_draws(normals, shares(held), z, rng)
    with reporter.stage("Scoring each draw"):
        log_p, scores = _score(density, points)
    spread = _spread(log_p - log_q)
    k = min(smoothed(log_p - log_q)[1], 99.0) if log_p.size >= 100 else 0.0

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
    elif k > GOOD_K and spread**2 > _MOST_VARIANCE * len(density.start):
        warnings.append(
            f"The posterior is far from normal (Pareto k is {k:.2f}, above {GOOD_K}), so these "
            f"intervals may be too narrow. {remedy}"
        )
    diagnostics = {"pareto_k": k, "recentred": moved[0]}
    outcome = Outcome(groups, normals[0].mean, failures, warnings, diagnostics, points=points)
    return with_modes(outcome, problem, density, modes)


def _normal(
    density: Density, mode: Mode, z: Vector, rng: np.random.Generator, reporter: Reporter
) -> tuple[Gaussian, bool]:
    """Return the normal at a mode's peak, or at its bulk if the peak does not represent it.

    Also tell whether it is at the bulk. Some standard normal draws `z` serve to try the first.
    """
    if mode.bulk:
        return mode.bulk, True
    with reporter.stage("Finding the mode"):
        normal, trial = at_mode(density, mode.climbs[0].start), z[0, :200]
    if _spread(_score(density, normal.points(trial))[0] + 0.5 * (trial**2).sum(axis=-1)) < 1:
        return normal, False
    with reporter.stage("Moving from the mode to the bulk of the posterior"):
        return recentred(density, normal, rng), True


def _score(density: Density, points: Vector) -> tuple[Vector, Vector]:
    prior, scores = density.scores(points)
    return np.nan_to_num(prior + scores @ density.weights, nan=-1e30, neginf=-1e30), scores


def _spread(log_weights: Vector) -> float:
    return float(np.ptp(np.quantile(log_weights, [0.025, 0.975])) / 3.92)
