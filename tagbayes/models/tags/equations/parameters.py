"""The parameters of the tag model: made as PyMC variables, and handed on as values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import FADE
from tagbayes.components.rates.rate import Rate
from tagbayes.components.tag_loss import length_weights, retention_terms
from tagbayes.models.tag_priors import INITIAL_LOSSES
from tagbayes.models.tags.equations.annual import Applies, report_annual_rates
from tagbayes.models.tags.equations.exposure import time_at_size
from tagbayes.models.tags.equations.movement import as_matrices, report_movement
from tagbayes.models.tags.equations.reporting import reporting_table
from tagbayes.models.tags.layout.drift import plan_drift
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.layout.priors import AMONG_PROGRAMMES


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
    small_fish_mortality : (programme,) or None
        The further share of the smallest fish that tagging kills.
    small_fish_errors : (2,) or None
        Errors in the hazard of that: at the smallest fish, and midway to those that it spares.
    catchability_cv : (programme,) or None
        The CV among fish of a lifelong multiplier on F.
    drift : (event, period) or None
        The factor on F in each period since release.
    removes_tag : (fate,) or None
        The chance that a capture takes the tag out of the water, unless it always does.
    growth : mapping of (tag group,)
        The parameters of the curve, and ``Linf_sd``.
    fade : (A, tau), each (programme,), or None
        After the mixing period, F is raised by the factor 1 + A exp(-t / tau).
    """

    M: Any
    F: Any
    movement: Any
    reporting: Any
    retained: Any
    shedding: Any
    tagging_mortality: Any
    small_fish_mortality: Any
    small_fish_errors: Any
    catchability_cv: Any
    drift: Any
    removes_tag: Any
    growth: Mapping[str, Any]
    fade: tuple[Any, Any] | None

    @property
    def is_uneven(self) -> bool:
        """Whether F differs among the fish of a cohort, or drifts."""
        return self.catchability_cv is not None or self.drift is not None

    @property
    def follows_fishing(self) -> bool:
        """Whether the equations need the mean F that each cohort meets."""
        return self.is_uneven or self.fade is not None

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
    growth, weights = None, None
    if curves := plan.formulas.curves:
        growth = _growth(plan, variables)
        time = time_at_size(plan, *_tables(plan, rates), growth)
        weights = curves.weights(variables.keep("time_at_liberty", time, [curves.dimension]))
    by_class = {name: rate.report(plan.reference, weights) for name, rate in rates.items()}
    (M, F), movement = _tables(plan, rates), None
    if "movement_rate" in plan.rates:
        by_route = _rate("movement_rate", plan, variables, given.get("movement_rate"))
        by_route = by_route.whole.ravel()
        movement = as_matrices(by_route[tables["movement_rate"].places], plan.formulas.regions)
        report_movement(
            by_route, plan.rates["movement_rate"].grid, plan.formulas.regions, variables
        )
    reporting = reporting_table(plan, variables, given)
    annual = report_annual_rates(plan, variables, by_class) if plan.settings.annual_rates else {}

    tags = layout.tag_groups["tags"].to_numpy()
    shed, killed = map(of_tag_groups, INITIAL_LOSSES)
    by_length = bool({"size", "length"} & {*variables.assignments["tagging_mortality"].dims})
    retained = retention_terms(shed[:, 0], 0 if by_length else killed[:, 0], tags)
    shedding = np.arange(1.0, tags.max() + 1)[:, None] * of_tag_groups("shedding_rate")[:, 0]
    growth = _growth(plan, variables) if growth is None else growth
    fade, removes_tag = None, None
    if plan.settings.mixing_fade:
        fade = _by_programme(FADE[0], variables), _by_programme(FADE[1], variables)
    if not (final := layout.recovery.final).all():  # a tag left on is lost if its fish dies
        removes_tag = final + ~final * variables.quantity("release_mortality")
    errors = None
    if "small_fish_sd" in variables.assignments:
        errors = variables.effects("small_fish_raw", 2, "small_fish_sd", centred=0)
        errors = pm.Deterministic("small_fish_errors", errors)
    parameters = Parameters(
        M=M,
        F=F,
        movement=movement,
        reporting=reporting,
        retained=retained.T[: tags.max()],
        shedding=shedding,
        tagging_mortality=killed if by_length else None,
        small_fish_mortality=_by_programme("small_fish_mortality", variables),
        small_fish_errors=errors,
        catchability_cv=_by_programme("catchability_cv", variables),
        drift=_drift(plan, variables) if plan.formulas.drifts else None,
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
    survives: Any = 1.0
    if p.tagging_mortality is not None:
        prior = plan.priors.assignments["tagging_mortality"]
        weights = length_weights(prior, plan.settings.size_classes, lengths)
        weights = weights if shares is None else shares @ weights
        survives = 1 - (p.tagging_mortality[tag_group] * weights).sum(axis=-1)
    if p.small_fish_mortality is not None:
        assert plan.formulas.small_fish
        smallest, large = plan.formulas.small_fish
        smallness = np.clip((large - np.asarray(lengths)) / (large - smallest), 0, 1.25)
        smallness = smallness if shares is None else shares @ smallness
        hazard = -pt.log1p(-p.small_fish_mortality)[plan.layout.programme_of[tag_group]]
        if p.small_fish_errors is not None:
            hazard += p.small_fish_errors[0] + 2 * (1 - smallness) * p.small_fish_errors[1]
        survives *= pt.exp(-hazard * smallness)
    return survives


def _rate(name: str, plan: Plan, variables: Variables, given: Any) -> Rate:
    design = plan.rates[name]
    if given is None:
        given = variables.shared_rate(name, design.grid.dims, design.grid.curve)
    return Rate(design, variables, plan.priors.average if name == "M" else None, given)


def _tables(plan: Plan, rates: Mapping[str, Rate]) -> tuple[Any, Any]:
    """Return M and F as `Parameters` holds them."""
    M, *F = (rate.whole.ravel()[plan.priors.tables[name].places] for name, rate in rates.items())
    return M, pt.stack(F, axis=-1) if len(F) > 1 else F[0][..., None]


def _growth(plan: Plan, variables: Variables) -> dict[str, Any]:
    """Return the parameters of growth, each over the tag groups."""
    growth, found = plan.priors.growth, {}
    if growth.published:
        choice = variables.stratum("published_growth", len(growth.published))
    # The spread among fish comes last, as it does among the estimates.
    for name in sorted(growth.assignments, key=lambda name: name == "Linf_sd"):
        given = variables.assignments[name]
        if growth.published and name in next(iter(growth.published.values())):
            # Every curve has the error of the set's own.
            centres = np.array([curve[name] for curve in growth.published.values()])
            range, own = given.priors[0].distribution.range, variables.unreported(name)
            is_real = range == "real"
            value = (
                own + choice @ (centres - centres[0])
                if is_real
                else own * (choice @ centres) / centres[0]
            )
            value = variables.report(name, value, (), range)
        else:
            value = variables.quantity(name)
        found[name] = plan.layout.by_tag_group(value, given.dims)[:, 0]
    return found


def _by_programme(name: str, variables: Variables) -> Any:
    """Return a quantity (programme,), or None if it is 0. One prior describes the typical value."""
    given, count = variables.assignments.get(name), len(variables.model.coords["programme"])
    if given is None or not (given.medians.any() or name in FADE):
        return None
    spread = variables.assignments.get(AMONG_PROGRAMMES[name])
    if spread is None or not spread.medians or given.fixed or given.dims:
        return variables.quantity(name) * np.ones(count)
    typical = variables.quantity(name, f"{name}_mean")
    departures = variables.effects(f"{name}_raw", count - 1, spread.name, centred=0)
    factor, range = pt.exp(linalg.helmert(count).T @ departures), given.priors[0].distribution.range
    own = 1 - (1 - typical) ** factor if range == "proportion" else typical * factor
    return variables.report(name, own, ["programme"], range)


def _drift(plan: Plan, variables: Variables) -> Any:
    """Return the factor (event, period) on F, and keep that of each programme and year."""
    drift = plan_drift(plan.layout)
    years = [plan.layout.clock.step.year_label(year) for year in drift.years]
    pm.modelcontext(None).add_coord("drift_year", years)
    steps = variables.effects("F_drift_raw", drift.by_year.shape[2], "F_drift_sd", centred=0)
    by_year = pt.exp(drift.by_year.reshape(drift.followed.size, -1) @ steps)
    variables.keep("F_drift", by_year, ["programme", "drift_year"])
    rows, which = np.unique(np.concatenate(drift.at_liberty), axis=0, return_inverse=True)
    return pt.exp(rows @ steps)[which.reshape(drift.at_liberty.shape[:2])]
