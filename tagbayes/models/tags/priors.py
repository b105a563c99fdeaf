"""The priors of a model of tag returns, apart from those on its rates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.random_returns import FADE, GRADUAL_NOISE, NOISE
from tagbayes.components.rates.formula import parse_formula
from tagbayes.components.rates.grid import in_order
from tagbayes.errors import InputError
from tagbayes.models.tag_priors import assign_tag_loss

if TYPE_CHECKING:
    from tagbayes.models.tags.study import Study


def assign_priors(study: "Study") -> Iterator[Assignment]:
    """Yield them, adding to the study's warnings."""
    s, priors = study.settings, study.priors

    def assign(name: str) -> Assignment:
        return priors.assign(name, study.levels)

    fleets = {"fleet": sorted(set(study.tags.returns["fleet"]))}
    every = replace(study.levels, labels={**study.levels.labels, **fleets})
    if "fleet" in priors.dimensions("reporting", every) and "fleet" not in study.dims["F"]:
        raise InputError(
            f"priors.reporting differs by fleet, but F = {s.F!r} does not, so each fleet's "
            f'share of the catch is unknown. Use F = "({s.F}) * fleet".'
        )
    losses, study.pooled_reporting, warnings = assign_tag_loss(
        study.tags, priors, study.levels, by_length=not study.aged
    )
    study.warnings += warnings
    yield from _with_reporting(study, losses)
    yield from map(assign, ["release_mortality"] * (len(study.fates) > 1))
    ages = ["t0"] if s.age_classes else []
    for name in [*study.curve.parameters, "Linf_sd", *ages] if study.curve else []:
        yield study.growth_prior(assign(name))
    yield from map(assign, {"event": NOISE, "negative-binomial": NOISE[:1]}.get(s.likelihood, ()))
    if s.mixing_fade:
        # An event's own excess shows only where its periods are scored one by one.
        own = s.likelihood == "event" and assign(NOISE[2]).medians
        yield from map(assign, (*FADE, *GRADUAL_NOISE) if own else FADE)


def _with_reporting(study: "Study", losses: list[Assignment]) -> Iterator[Assignment]:
    """Yield the priors on reporting and tag loss, as rewards and any formula change them."""
    reporting, *rest = losses
    if study.rewards:  # which are there to estimate it, by any method
        study.warnings += study.rewards.review(reporting, study.priors)
        each = (replace(prior, estimate=True) for prior in reporting.priors)
        reporting = replace(reporting, priors=tuple(each))
    yield from (reporting, *rest)
    if study.rewards:
        names = ["high_reward_reporting", *["reward_step_sd"] * (len(study.rewards.steps) > 1)]
        yield from (study.priors.assign(name, study.levels) for name in names)
    formula = study.formulas.get("reporting")
    if formula and study.pooled_reporting and "programme" not in formula.names:
        # Programmes differ in reporting unless they are said not to, as without a formula.
        groups = (*formula.groups, *parse_formula("(1 | programme)").groups)
        study.formulas["reporting"] = replace(formula, groups=groups)
        study.dims["reporting"] = in_order(
            {*study.dims["reporting"], "programme"}, study.space.columns
        )
