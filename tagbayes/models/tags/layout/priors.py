"""The third stage: the priors matched to the model's levels, and the design of each rate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.components.random_returns import FADE, GRADUAL_NOISE, NOISE
from tagbayes.components.rates.average import Average
from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.components.rates.design import RateDesign
from tagbayes.components.rates.formula import Formula
from tagbayes.components.rates.grid import in_order
from tagbayes.errors import MissingPriorError
from tagbayes.models.tag_priors import assign_losses, assign_M
from tagbayes.models.tags.layout.dimensions import in_formula
from tagbayes.models.tags.layout.formulas import Formulas
from tagbayes.models.tags.layout.groups import Layout
from tagbayes.models.tags.layout.growth import (
    ClassGrowth,
    classes_met,
    match_growth,
    require_fish_in,
)
from tagbayes.models.tags.layout.rates import RateTable, check_fishing, tabulate, warn_of_unmet
from tagbayes.models.tags.layout.reporting import match_reporting, require_fleets_of_prior
from tagbayes.models.tags.settings import TagSettings

#: The troubles that differ among programmes, and the prior of each one's sd among them.
AMONG_PROGRAMMES = dict.fromkeys(FADE, "mixing_programme_sd") | {
    "small_fish_mortality": "small_fish_programme_sd",
    "catchability_cv": "catchability_programme_sd",
}


@dataclass(frozen=True, eq=False)
class Priors:
    """A model's priors, and the rates that they are for.

    Attributes
    ----------
    assignments : mapping of str to Assignment
        The priors that the model uses.
    rates, tables : mapping
        The design of each rate that has a formula, and where it is looked up.
    average : Average or None
        Any prior on average M.
    pooled_reporting : list of int
        The numbers of the priors on reporting that describe the mean of several programmes.
    classes_met : ndarray of bool, (interval, class)
        The classes that fish can be in.
    missing : str
        The message for the first prior that is needed and not given, if any is. The rest has then
        been checked as far as it can be, and is not fit for use.
    """

    assignments: Mapping[str, Assignment]
    rates: Mapping[str, RateDesign]
    tables: Mapping[str, RateTable]
    average: Average | None
    growth: ClassGrowth
    pooled_reporting: list[int]
    classes_met: NDArray[np.bool_]
    missing: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def match_priors(s: TagSettings, formulas: Formulas, layout: Layout) -> Priors:
    """Match every prior to the layout, and design the rates under them."""
    f, given, levels = formulas, formulas.priors, layout.levels
    fleets = sorted(set(f.tags.returns["fleet"]))
    require_fleets_of_prior(given, levels, fleets, f.by_rate["F"], f.dims["F"])
    reporting = match_reporting(given, levels, f.rewards, f.by_rate.get("reporting"))
    losses, warnings = assign_losses(f.tags, given, levels, by_length=not f.aged)
    warnings += reporting.warnings
    if len(f.fates) > 1:
        losses.append(given.assign("release_mortality", levels))
    growth = match_growth(s, f, layout)
    others = [*losses, *growth.assignments.values(), *_of_likelihood(s, given, levels)]
    others += _of_troubles(s, f, levels)
    assignments = {**reporting.assignments} | {each.name: each for each in others}

    met = np.ones((len(layout.schedule.intervals), growth.n_classes), dtype=bool)
    if f.growth_known:
        met = classes_met(s, growth, layout.schedule)
        if f.classes and growth.classes:
            require_fish_in(f.classes, s, growth, layout.schedule)
    missing, average = _first_missing(f), None
    try:
        by_class = f.classes if OF_GROWTH & set(f.dims["M"]) else None
        if f.curves and f.curves.dimension in f.dims["M"]:
            by_class = f.curves.steps
        of_M, average = assign_M(given, levels, by_class)
    except MissingPriorError as error:  # an average over sizes or ages needs growth
        of_M, missing = {"M": given.assign("M", levels)}, missing or str(error)
    assignments |= of_M

    rates, tables = {}, {}
    for rate, formula in f.by_rate.items():
        dims = f.dims[rate]
        if rate == "reporting" and reporting.formula:
            formula = reporting.formula
            dims = in_order({*dims, *formula.names & {"programme"}}, layout.space.columns)
        tables[rate] = table = tabulate(rate, dims, f, layout, met)
        name = _prior_of(rate, formula, given)
        if name not in assignments:
            assignments[name] = given.assign(name, levels)
        with in_formula(rate, formula.text):
            pools = s.pools_time and "year" not in assignments[name].dims
            ripples = rate == "F" and bool(given.assign("F_curve_ripple_sd", levels).medians.any())
            rates[rate] = RateDesign(rate, formula, table.grid, assignments[name], pools, ripples)
        assignments |= {b.prior: given.assign(b.prior, levels) for b in rates[rate].blocks}
        if rate in ("M", "F"):
            warnings += warn_of_unmet(rate, table)
    for rate in layout.recovery.rates:
        check_fishing(rates[rate], tables[rate], layout)
    return Priors(
        assignments=assignments,
        rates=rates,
        tables=tables,
        average=average,
        growth=growth,
        pooled_reporting=reporting.pooled,
        classes_met=met,
        missing=missing,
        notes=(*growth.notes, average.note) if average else growth.notes,
        warnings=tuple(warnings),
    )


def _first_missing(f: Formulas) -> str:
    if f.unread_ages and not f.priors.has("Linf"):
        return f"age_classes need ages at release, or else growth. {f.unread_ages[0]}"
    try:
        for name in ("reporting", *f.growth_priors):
            f.priors.entries(name)
    except MissingPriorError as error:
        return str(error)
    return ""


def _of_likelihood(s: TagSettings, given: PriorSet, levels: Levels) -> Iterator[Assignment]:
    """Yield the priors on the noise in the returns, and on gradual mixing."""
    names = {"event": NOISE, "negative-binomial": NOISE[:1]}.get(s.likelihood, ())
    noise = {name: given.assign(name, levels) for name in names}
    yield from noise.values()
    if s.mixing_fade:
        # An event's own excess shows only where its periods are scored one by one.
        own = s.likelihood == "event" and noise["event_period_sd"].medians
        yield from (given.assign(n, levels) for n in ((*FADE, *GRADUAL_NOISE) if own else FADE))


def _of_troubles(s: TagSettings, f: Formulas, levels: Levels) -> Iterator[Assignment]:
    """Yield the priors on uneven fishing and on the deaths of small fish, and their spreads."""
    given, names = f.priors, list(FADE) if s.mixing_fade else []
    for name in ("small_fish_mortality", "catchability_cv"):
        assigned = given.assign(name, levels)
        is_used = assigned.medians.any() and (f.small_fish or name != "small_fish_mortality")
        if is_used or (name in given.own and not assigned.medians.any()):
            yield assigned
        names += [name] * bool(is_used)
    if f.small_fish and not given.assign("small_fish_mortality", levels).fixed:
        yield given.assign("small_fish_sd", levels)
    if f.drifts:
        yield given.assign("F_drift_sd", levels)
    for name in names if len(levels.labels["programme"]) > 1 else ():
        assigned, spread = (given.assign(each, levels) for each in (name, AMONG_PROGRAMMES[name]))
        # A fixed value, or a prior for each programme, says all there is to say.
        if not (assigned.fixed or assigned.dims) and (spread.medians or spread.name in given.own):
            yield spread


def _prior_of(rate: str, formula: Formula, given: PriorSet) -> str:
    """Name the prior on the level of a rate."""
    from_catch = rate == "F" and any(atom.kind == "from_catch" for atom in formula.offsets)
    return "standing_stock" if from_catch and given.has("standing_stock") else rate
