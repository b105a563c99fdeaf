"""Running one method on a problem."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from tagbayes.errors import InputError
from tagbayes.inference.conflict import Conflict, find_conflicts
from tagbayes.inference.density import Density
from tagbayes.inference.draws import posterior_group
from tagbayes.inference.laplace import approximate
from tagbayes.inference.linearised import linearise
from tagbayes.inference.misfit import find_misfit
from tagbayes.inference.mle import maximise
from tagbayes.inference.options import Algorithm, FitOptions
from tagbayes.inference.prior import has_proper_priors, prior_points, uninformed_rates
from tagbayes.inference.problem import Outcome, Problem, Vector
from tagbayes.inference.progress import Reporter
from tagbayes.inference.replicates import replicate_data
from tagbayes.inference.sampling import sample, sample_after_phases
from tagbayes.inference.starts import starting_points

ALGORITHMS: dict[Algorithm, Callable[[Problem, Density, FitOptions, Reporter], Outcome]] = {
    "nuts": sample,
    "laplace": approximate,
    "mle": maximise,
    "nuts after phases": sample_after_phases,
    "delta method in phases": linearise,
}


def solve(
    problem: Problem,
    algorithm: Algorithm,
    options: FitOptions,
    reporter: Reporter,
    review: bool = True,
    draw_prior: bool = False,
    built: Callable[[Density], None] | None = None,
) -> Outcome:
    """Fit a problem. To `review` it adds more warnings, and on request draws from the prior.

    The density is passed to `built`, for later use.
    """
    bayesian = options.method != "mle"
    if bayesian and not problem.model.free_RVs:
        raise InputError(
            "Every parameter is fixed, so there is no posterior. Give M or F a prior with some "
            'width, or use method = "mle" for the log-likelihood.'
        )
    # A large model spends its time in kernels, and in products that NumPy is quickest at.
    large = algorithm == "delta method in phases"
    # The matrices are small, and the chains want the cores.
    with threadpool_limits(1), warnings.catch_warnings():
        # PyTensor says this where there is no C++ compiler, and carries on correctly.
        warnings.filterwarnings("ignore", "Loop fusion failed")
        with reporter.stage("Compiling the model (under a minute the first time, then a second)"):
            density = Density(problem.model, compiled=not large)
        if built:
            built(density)
        if problem.phases and (given := starting_points(problem, density, options.start)):
            problem = replace(problem, start=density.named(given[0]), near=False)
        outcome = ALGORITHMS[algorithm](problem, density, options, reporter)
        if problem.fitted:
            outcome.groups["fitted"] = _fitted(problem, density, outcome)
        if problem.widen:
            # Maximum likelihood does not depend on a seed.
            rng = np.random.default_rng(options.seed if bayesian else 0)
            outcome = replace(outcome, groups=problem.widen(density, outcome, rng))
        centre, groups = outcome.centre[None], dict(outcome.groups)

        def at_centre(value: object) -> Vector:
            return np.asarray(density.evaluate({"": value}, centre)[""][0])

        outcome = replace(outcome, failures=problem.faults(at_centre) + outcome.failures)
        if problem.parts and not problem.phases:
            with reporter.stage("Setting each part against the rest"):
                outcome = _with_conflicts(outcome, find_conflicts(problem, density, outcome.centre))
        if not review:
            return outcome
        more, misfit, notes = problem.review(at_centre), list(outcome.misfit), list[str]()
        if bayesian and problem.checked:
            points, rng = (
                density.unconstrain(groups["posterior"]),
                np.random.default_rng(options.seed),
            )
            misfit += find_misfit(replicate_data(problem, density, points, rng)).findings
        if bayesian and draw_prior and has_proper_priors(problem.model):
            points = prior_points(density, np.random.default_rng(options.seed))
            with np.errstate(all="ignore"):
                groups["prior"] = posterior_group(problem, density, points)
            for name, rate in problem.rates.items():
                said = uninformed_rates(name, groups["posterior"], groups["prior"])
                # Most studies have some F that few fish met, and M does not rest on it.
                (notes if rate == "F" else more).extend(said)
    more = [*misfit, *outcome.warnings, *more]
    return replace(outcome, groups=groups, warnings=more, misfit=misfit, notes=notes)


def _with_conflicts(outcome: Outcome, conflicts: list[Conflict]) -> Outcome:
    """Record each test. A conflict is a misfit, and a fatal one makes the fit unusable."""
    said = [each for each in conflicts if each.finding]
    return replace(
        outcome,
        failures=[*(each.finding for each in said if each.is_fatal), *outcome.failures],
        misfit=[each.finding for each in said if not each.is_fatal],
        diagnostics=outcome.diagnostics | {"conflicts": [*map(asdict, conflicts)]},
    )


def _fitted(problem: Problem, density: Density, outcome: Outcome) -> xr.Dataset:
    values = density.evaluate({n: problem.model[n] for n in problem.fitted}, outcome.centre[None])
    fitted = problem.labelled({name: value[0] for name, value in values.items()}, {})
    return fitted.assign(point=("parameter", outcome.centre))
