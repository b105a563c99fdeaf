"""The problems of a joint model's parts, as one problem under their new names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tagbayes.components.priors.variables import Variables
from tagbayes.inference.problem import Layout, Outcome, Problem
from tagbayes.models.joint.graph import Part
from tagbayes.models.joint.sharing import Sharing
from tagbayes.results.parts import renamed


def join_problems(
    joint: Variables, parts: Mapping[str, Part], sharing: Sharing, facts: dict[str, Any]
) -> Problem:
    """Return the joint model with what is needed to fit, label and review it."""
    reported, sources = dict(joint.reported), dict(joint.sources)
    phases, times, rates = dict[str, list[str]](), dict[str, Any](), dict[str, str]()
    for name, part in parts.items():
        problem, names = part.problem, part.names
        reported |= {names[own]: range for own, range in problem.reported.items()}
        for own, source in problem.sources.items():
            sources[names[own]] = sharing.prior_name(name, source) or source
        for label, added in problem.phases.items():
            phases[label] = [*phases.get(label, ()), *(names[own] for own in added)]
        times |= {names[own]: each for own, each in problem.times.items() if own in names}
        rates |= {names[own]: rate for own, rate in problem.rates.items() if own in names}
    if phases:  # the other parts are small, and their parameters cannot wait for the last phase
        small = (part for part in parts.values() if not part.problem.phases)
        first = phases[next(iter(phases))]
        first += [variable.name for part in small for variable in part.problem.model.free_RVs]
    problems = [part.problem for part in parts.values()]
    widens = [problem.widen for problem in problems if problem.widen]
    return Problem(
        joint.model,
        {name: reported[name] for name in sorted(reported, key=lambda n: n not in sharing.makers)},
        _constants(parts),
        facts,
        review=partial(_said, parts, "review"),
        faults=partial(_said, parts, "faults"),
        sources=sources,
        cells=partial(_cells, parts),
        checked=not phases and any(problem.checked for problem in problems),
        parts={
            name: observed
            for name, part in parts.items()
            if (observed := [variable.name for variable in part.problem.model.observed_RVs])
        },
        phases=phases,
        times=times,
        reach=max(problem.reach for problem in problems),
        fitted=[part.names[own] for part in parts.values() for own in part.problem.fitted],
        kept=[part.names[own] for part in parts.values() for own in part.problem.kept],
        widen=_InTurn(widens) if widens else None,
        rates=rates | ({"M": "M"} if "M" in reported else {}),
    )


def _constants(parts: Mapping[str, Part]) -> xr.Dataset:
    each = (renamed(part.problem.constants, part.constants, part.dims) for part in parts.values())
    constants = xr.merge(each, compat="no_conflicts", join="exact")
    # A cell of a shared rate that the first part's fish never met may have been met by another's.
    taken = (name for part in parts.values() if part.variables for name in part.taken)
    return constants.drop_vars([f"{name}_applies" for name in taken], errors="ignore")


def _said(parts: Mapping[str, Part], hook: str, evaluate: Callable[[Any], Any]) -> list[str]:
    return [
        f"{name}: {each}"
        for name, part in parts.items()
        for each in getattr(part.problem, hook)(evaluate)
    ]


def _cells(parts: Mapping[str, Part]) -> dict[str, Layout]:
    return {
        part.names[own]: layout
        for part in parts.values()
        for own, layout in part.problem.cells().items()
    }


@dataclass(frozen=True, eq=False)
class _InTurn:
    """Each part's `Problem.widen`, one after another."""

    each: list[Any]

    def moved(self, there: Callable[[Any], Any]) -> "_InTurn":
        return _InTurn([widen.moved(there) for widen in self.each])

    def __call__(self, density: Any, outcome: Outcome, rng: np.random.Generator) -> Any:
        for widen in self.each:
            outcome = replace(outcome, groups=widen(density, outcome, rng))
        return outcome.groups
