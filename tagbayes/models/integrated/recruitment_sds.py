"""The sds of the departures in recruitment, as the data would have them.

They cannot be parameters of the search, whose mode would then be at 0. So they are fixed in each
fit, and its Hessian says how to change them. Sds that are too wide raise M.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tagbayes.errors import listing
from tagbayes.inference.options import FitOptions
from tagbayes.inference.progress import Reporter
from tagbayes.models.integrated.study import IntegratedStudy

if TYPE_CHECKING:
    from tagbayes.models.integrated.model import Integrated

_MOST_ROUNDS, _LEAST = 6, 0.05
# The rounds end with a change below the first factor, and one above the second is worth a note.
_SETTLED, _FAR = 1.1, 1.25


def with_estimated_sds(
    model: "Integrated", options: FitOptions, reporter: Reporter, start: Mapping[str, Any]
) -> tuple["Integrated", Mapping[str, Any], dict[str, list[str]]]:
    """Return the model with those sds, a start near its mode, and what to say of them."""
    from threadpoolctl import threadpool_limits

    from tagbayes.inference.density import Density
    from tagbayes.inference.linearised import sd_factors
    from tagbayes.inference.phases import phased_mode

    model, found = model.replace(recruitment_sds="fixed"), dict[str, float]()
    for turn in range(_MOST_ROUNDS):
        reporter.say(f"Estimating the sds of recruitment, round {turn + 1}:")
        problem = replace(model.problem("laplace"), start=start)
        with threadpool_limits(1):
            density = Density(problem.model, compiled=False)
            normal = phased_mode(problem, density, options, reporter).normal
        start = density.named(normal.mean)
        sds, change = _implied(model._study, sd_factors(problem, density, normal))
        source = {"source": "estimated from these data"}
        model = model.replace(priors={name: source | {"value": sd} for name, sd in sds.items()})
        found |= sds
        if settled := change < _SETTLED:
            break
    if not found:
        why = "They have priors of their own, or the data decide too few of the departures."
        return model, start, {"warnings": [f"The sds of recruitment were not estimated. {why}"]}
    said = f"After {turn + 1} rounds, the estimated sds are {_spelled(found)}."
    warnings = [f"{said} They had not settled. Give them as priors, and fit again."]
    return model, start, {"notes": [said]} if settled else {"warnings": warnings}


def departure_from_sds(study: IntegratedStudy, factors: Mapping[str, float]) -> list[str]:
    """Say what sds a fit's `factors` imply, if those are not near the ones that it used."""
    sds, change = _implied(study, factors)
    return [
        f"The departures in recruitment imply {_spelled(sds)}, unlike the fixed values. Sds that "
        'are too wide raise M. To estimate them, set recruitment_sds = "estimated".'
    ] * (change > _FAR)


def _implied(
    study: IntegratedStudy, factors: Mapping[str, float]
) -> tuple[dict[str, float], float]:
    """Return the next sds, and the greatest factor by which one differs from the present."""
    now = {name: float(study.assignments[name].medians) for name in factors}
    sds = {name: max(round(now[name] * factors[name], 2), _LEAST) for name in factors}
    return sds, max((max(sd / now[n], now[n] / sd) for n, sd in sds.items()), default=1)


def _spelled(sds: Mapping[str, float]) -> str:
    return listing(f"{name} = {sd:g}" for name, sd in sds.items())
