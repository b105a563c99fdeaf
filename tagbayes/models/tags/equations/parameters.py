"""The parameters of the tag model: made as PyMC variables, and handed on as values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import FADE
from tagbayes.components.rates.rate import Rate
from tagbayes.components.tag_loss import length_weights, retention_terms
from tagbayes.models.tag_priors import INITIAL_LOSSES
from tagbayes.models.tags.equations.annual import Applies, report_annual_rates
from tagbayes.models.tags.equations.movement import as_matrices, report_movement
from tagbayes.models.tags.equations.reporting import reporting_table
from tagbayes.models.tags.layout.plan import Plan


@dataclass(frozen=True, eq=False)
class Parameters:
    """The values that the equations take. Rates are per year.

    Attributes
    ----------
    M : (rate cell, class, region)
        Natural mortality.
    F : (rate cell, class, region, fleet, fate)
        The rate at which each fleet catches fish and gives them each fate.
    movement : (rate cell, class, from, to) or None
        The rates of moving between regions.
    reporting : (rate cell, region, fleet, fate)
        The share of recaptured tags that are reported.
    retained, shedding : (term, tag group)
        A fish is still tagged after t years with chance ``sum(retained * exp(-shedding * t))``.
    tagging_mortality : (tag group, length) or None
        Deaths from tagging where they differ by length, and so are not in `retained`.
    removes_tag : (fate,) or None
        The chance that a capture takes the tag out of the water, unless it always does.
    growth : mapping of (tag group,)
        The parameters of the curve, and ``Linf_sd``.
    fade : (A, tau) or None
        After the mixing period, F is raised by the factor 1 + A exp(-t / tau).
    """

    M: Any
    F: Any
    movement: Any
    reporting: Any
    retained: Any
    shedding: Any
    tagging_mortality: Any
    removes_tag: Any
    growth: Mapping[str, Any]
    fade: tuple[Any, Any] | None

    def tags_lost(self, caught: Any) -> Any:
        """Sum captures (..., fleet, fate) into losses of tags."""
        if self.removes_tag is not None:
            caught = caught * self.removes_tag
        return caught.sum(axis=(-2, -1))


def make_parameters(
    plan: Plan, variables: Variables, given: Mapping[str, Any]
) -> tuple[Parameters, dict[str, Applies]]:
    """Add the parameters to the PyMC model, with any rates `given` in place of their formulas.

    Also return the dimensions of any annual rates, and the cells of each that have a meaning.
    """
    layout, tables = plan.layout, plan.priors.tables

    def of_tag_groups(name: str) -> Any:
        return layout.by_tag_group(variables.quantity(name), variables.assignments[name].dims)

    rates = {n: _rate(n, plan, variables, given.get(n)) for n in ("M", *layout.recovery.rates)}
    M, *F = (rate[tables[name].places] for name, rate in rates.items())
    movement = None
    if "movement_rate" in plan.rates:
        by_route = _rate("movement_rate", plan, variables, given.get("movement_rate"))
        movement = as_matrices(by_route[tables["movement_rate"].places], plan.formulas.regions)
        report_movement(
            by_route, plan.rates["movement_rate"].grid, plan.formulas.regions, variables
        )
    reporting = reporting_table(plan, variables, given)
    annual = report_annual_rates(plan, variables, rates) if plan.settings.annual_rates else {}

    tags = layout.tag_groups["tags"].to_numpy()
    shed, killed = map(of_tag_groups, INITIAL_LOSSES)
    retained = retention_terms(shed[:, 0], 0 if layout.deaths_by_length else killed[:, 0], tags)
    shedding = np.arange(1.0, tags.max() + 1)[:, None] * of_tag_groups("shedding_rate")[:, 0]
    # The spread among fish comes last, as it does among the estimates.
    names = sorted(plan.priors.growth.assignments, key=lambda name: name == "Linf_sd")
    growth = {name: of_tag_groups(name)[:, 0] for name in names}
    fade, removes_tag = None, None
    if plan.settings.mixing_fade:
        fade = variables.quantity(FADE[0]), variables.quantity(FADE[1])
    if not (final := layout.recovery.final).all():  # a tag left on is lost if its fish dies
        removes_tag = final + ~final * variables.quantity("release_mortality")
    parameters = Parameters(
        M=M,
        F=pt.stack(F, axis=-1) if len(F) > 1 else F[0][..., None],
        movement=movement,
        reporting=reporting,
        retained=retained.T[: tags.max()],
        shedding=shedding,
        tagging_mortality=killed if layout.deaths_by_length else None,
        removes_tag=removes_tag,
        growth=growth,
        fade=fade,
    )
    return parameters, annual


def survives_tagging(
    p: Parameters, plan: Plan, tag_group: Any, lengths: Any, shares: Any = None
) -> Any:
    """Return the survival of tagging that `retained` leaves out, as it depends on length.

    It is for fish of each `tag_group` at these `lengths` (cm), or in these `shares` of them.
    """
    if p.tagging_mortality is None:
        return 1.0
    prior = plan.priors.assignments["tagging_mortality"]
    weights = length_weights(prior, plan.settings.size_classes, lengths)
    weights = weights if shares is None else shares @ weights
    return 1 - (p.tagging_mortality[tag_group] * weights).sum(axis=-1)


def _rate(name: str, plan: Plan, variables: Variables, given: Any) -> Any:
    """Return a rate as a vector over its grid."""
    design = plan.rates[name]
    if given is None:
        given = variables.shared_rate(name, design.grid.dims)
    if given is not None:
        return variables.report(name, given, design.grid.dims, "positive").ravel()
    rate = Rate(design, variables, plan.priors.average if name == "M" else None)
    if name == "M" and design.by_programme:
        rate.report_by_programme()
    if name == "F":
        rate.report_selectivity(plan.reference)
    return rate.whole.ravel()
