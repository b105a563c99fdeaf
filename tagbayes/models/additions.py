"""What a user's own PyMC variables add to a problem: estimates, priors and observations."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pymc.distributions.moments.means import mean as mean_of
from pymc.logprob.transforms import LogOddsTransform, LogTransform
from pymc.printing import str_for_dist

from tagbayes.components.fragment import Fragment, Member
from tagbayes.components.priors.distributions import Range
from tagbayes.errors import InputError, listing
from tagbayes.inference.problem import Layout, Problem
from tagbayes.models.experiment import fingerprint

#: The source that the table of priors gives for a user's own variables.
OWN_CODE = "given in your PyMC code"


def with_additions(problem: Problem, added: Fragment, flat: bool) -> Problem:
    """Return a problem whose model already has these variables, with them described too."""
    free, observed = added.named("free"), added.named("observed")
    _refuse_unfit(free, added.named("potential"), flat)
    for variable in observed.values():
        variable.tag.by_user = True  # for `inference.replicates`
    ranges = {name: _range(added.members[name]) for name in added.named("free", "deterministic")}
    facts, seen = dict(problem.facts), [added.members[name].observed for name in observed]
    if observed:
        facts["scored"] = facts["scored"] | {"added": fingerprint(seen)}
        facts["unit"] = "observation"
    facts["priors"] = [*facts.get("priors", ()), *(_prior(n, v) for n, v in free.items())]
    if potentials := added.named("potential"):
        note = (
            f"A Potential ({listing(potentials)}) counts as a prior, so the checks, LOO and the "
            "test of conflict leave it out. To score it as data, write it as an observed variable."
        )
        facts["notes"] = [*facts["notes"], note]
    seen = [name for name, each in observed.items() if not hasattr(each.tag, "has_no_values")]
    layouts = {name: _layout(added.members[name], added) for name in seen}
    return replace(
        problem,
        reported={**problem.reported, **ranges},
        sources={**problem.sources, **{name: name for name in free}},
        facts=facts,
        cells=lambda: {**problem.cells(), **layouts},
        checked=not problem.phases,
    )


def described(added: Fragment) -> str:
    """Say what some variables observe."""
    sizes = (f"{n} ({np.size(added.members[n].observed):,})" for n in added.named("observed"))
    return f"observed values of {listing(sizes)}" if added.named("observed") else "no observations"


def held_error(name: str) -> InputError:
    """Make the error for data on a quantity that maximum likelihood would not estimate."""
    return InputError(
        f"maximum likelihood holds {name} at its prior median, so your data on it would count for "
        'nothing. Add estimate = true to its prior, or fix it; or use method = "nuts".'
    )


def _refuse_unfit(free: dict[str, Any], potentials: dict[str, Any], flat: bool) -> None:
    if gaps := [
        name.removesuffix("_unobserved")
        for name in free
        if name.endswith("_unobserved") and "float" not in free[name].dtype
    ]:
        raise InputError(f"{listing(gaps)} has missing counts. Leave those rows out.")
    if discrete := [name for name, variable in free.items() if "float" not in variable.dtype]:
        raise InputError(
            f"{listing(discrete)} is an unknown whole number, and tagbayes fits only continuous "
            "parameters. Sum over its values, or sample model.build() with PyMC."
        )
    if flat and (priors := [*free, *potentials]):
        raise InputError(
            f"maximum likelihood cannot leave out the priors in your code ({listing(priors)}). "
            'Use method = "nuts" or "laplace".'
        )


def _range(member: Member) -> Range:
    if isinstance(member.transform, LogTransform):
        return "positive"
    return "proportion" if isinstance(member.transform, LogOddsTransform) else "real"


def _prior(name: str, variable: Any) -> dict[str, Any]:
    written = str_for_dist(variable).partition("~")[2].strip()
    row = {"name": name, "level": "", "prior": written, "family": "pymc", "parameters": {}}
    return row | {"source": OWN_CODE}


def _layout(member: Member, added: Fragment) -> Layout:
    """Group an observed variable's values by each of its dimensions."""
    seen, labels = member.observed, {}
    dims: Collection[str | None] = member.dims or [None] * seen.ndim
    for axis, (dimension, place) in enumerate(zip(dims, np.indices(seen.shape), strict=True)):
        names = added.coords[dimension] if dimension else range(1, seen.shape[axis] + 1)
        by = dimension or ("row", "column", f"axis {axis + 1}")[min(axis, 2)]
        order = list(dict.fromkeys(map(str, names)))
        labels[by] = pd.Categorical(np.array([*map(str, names)])[place.ravel()], order)
    are_counts = "int" in member.variable.dtype and (seen >= 0).all()
    try:
        mean = mean_of(member.variable)
    except NotImplementedError:  # the replicates then give it
        mean = None
    table = pd.DataFrame(labels or {"row": ["1"]})
    return Layout(table, mean, weights=None if are_counts else np.ones(seen.size))
