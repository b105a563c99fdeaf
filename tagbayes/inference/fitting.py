"""Running one method on a problem."""

import warnings
from dataclasses import replace

from threadpoolctl import threadpool_limits

from tagbayes.errors import InputError
from tagbayes.inference.density import Density
from tagbayes.inference.laplace import approximate
from tagbayes.inference.mle import maximise
from tagbayes.inference.nuts import sample
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Outcome, Problem
from tagbayes.inference.progress import Reporter

_METHODS = {"nuts": sample, "laplace": approximate, "mle": maximise}


def solve(problem: Problem, options: FitOptions, reporter: Reporter) -> Outcome:
    """Fit a problem by the method in `options`."""
    bayesian = options.method != "mle"
    if bayesian and not problem.model.free_RVs:
        raise InputError(
            "Every parameter is fixed, so there is no posterior. Give M or F a prior with some "
            'width, or use method = "mle" for the log-likelihood.'
        )
    reporter.say("Compiling the model (up to a minute the first time; kept for later runs) ...")
    # The matrices are small, and the chains want the cores.
    with threadpool_limits(1), warnings.catch_warnings():
        # PyTensor says this where there is no C++ compiler, and carries on correctly.
        warnings.filterwarnings("ignore", "Loop fusion failed")
        density = Density(problem.model, compiled=bayesian)
        density(density.start)
        outcome = _METHODS[options.method](problem, density, options, reporter)
        centre = outcome.centre[None]
        more = problem.review(lambda value: density.evaluate({"": value}, centre)[""][0])
    return replace(outcome, warnings=outcome.warnings + more)
