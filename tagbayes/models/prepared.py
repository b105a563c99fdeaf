"""The problems and densities of the latest models, which a fit's checks and LOO use again."""

from collections import deque
from typing import Any, NamedTuple

from tagbayes.inference.density import Density
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Problem


class _Prepared(NamedTuple):
    model: Any
    method: Method
    problem: Problem
    density: Density


_LATEST = deque[_Prepared](maxlen=2)


def prepared(model: Any, method: Method) -> tuple[Problem, Density]:
    """Return a model's problem and density, which are built unless they are among the latest."""
    for each in reversed(_LATEST):
        if each.model is model and each.method == method:
            return each.problem, each.density
    problem = model.problem(method)
    keep(model, method, problem, density := Density(problem.model, compiled=not problem.phases))
    return problem, density


def keep(model: Any, method: Method, problem: Problem, density: Density) -> None:
    """Keep what has just been built, in place of the oldest."""
    _LATEST.append(_Prepared(model, method, problem, density))
