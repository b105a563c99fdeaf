"""The prior on reporting, as rewards, programmes and any formula change it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.components.rates.formula import Formula, parse_formula
from tagbayes.errors import InputError
from tagbayes.models.tag_priors import assign_reporting
from tagbayes.models.tags.layout.columns import ReleaseColumns
from tagbayes.models.tags.layout.rewards import Rewards

#: Added to the priors where programmes cannot be pooled.
ALIKE_IN_PROGRAMMES = {"reporting_programme_sd": 0}
_ESTIMATED = {"reporting": "estimate"}


@dataclass(frozen=True, eq=False)
class Reporting:
    """How a model treats reporting.

    Attributes
    ----------
    assignments : mapping of str to Assignment
        Its prior, and those on its spread among programmes and its rise with the reward.
    pooled : list of int
        The numbers of its priors that describe the mean of several programmes.
    formula : Formula or None
        Any formula, with the term that lets those programmes differ.
    """

    assignments: Mapping[str, Assignment]
    pooled: list[int]
    formula: Formula | None
    warnings: tuple[str, ...]


def priors_with_rewards(priors: PriorSet) -> dict[str, Any]:
    """Return priors in which reporting, if it has none, is left for the rewards to estimate."""
    return priors.spec if priors.has("reporting") else priors.spec | _ESTIMATED


def reporting_by_year(priors: PriorSet, columns: ReleaseColumns) -> bool:
    """Tell whether the prior on reporting is by year, and not by labels that look like years."""
    releases = columns.tags.releases
    labelled = [releases[name] for name in ("programme", "parent_programme", "tag_type")]
    labels = [each.unique() for each in (*labelled, columns.tags.returns["fleet"])]
    labels += [each.labels for each in columns.columns.values()]
    return priors.by_year("reporting", chain.from_iterable(labels))


def require_fleets_of_prior(
    priors: PriorSet, levels: Levels, fleets: list[str], F: Formula, dims: tuple[str, ...]
) -> None:
    """Refuse a prior on reporting by any of the data's `fleets`, unless F's `dims` have them."""
    every = replace(levels, labels={**levels.labels, "fleet": fleets})
    by_fleet = priors.has("reporting") and "fleet" in priors.dimensions("reporting", every)
    if by_fleet and "fleet" not in dims:
        raise InputError(
            f"priors.reporting differs by fleet, but F = {F.text!r} does not, so each fleet's "
            f'share of the catch is unknown. Use F = "({F.text}) * fleet".'
        )


def match_reporting(
    priors: PriorSet, levels: Levels, rewards: Rewards | None, formula: Formula | None
) -> Reporting:
    """Match the priors on reporting to a model. A weak one stands in for a missing one."""
    if not priors.has("reporting"):  # so that the rest of the model can still be checked
        priors = PriorSet(priors.spec | _ESTIMATED)
    assigned, pooled = assign_reporting(priors, levels)
    assignments, warnings = {each.name: each for each in assigned}, tuple[str, ...]()
    if rewards:  # which are there to estimate it, by any method
        standard = assignments["reporting"]
        warnings = _review_rewards(rewards, standard, priors)
        estimated = tuple(replace(prior, estimate=True) for prior in standard.priors)
        assignments["reporting"] = replace(standard, priors=estimated)
        assignments["high_reward_reporting"] = priors.assign("high_reward_reporting", levels)
        if len(rewards.steps) > 1:
            assignments["reward_step_sd"] = priors.assign("reward_step_sd", levels)
    if formula and pooled and "programme" not in formula.names:
        # Programmes differ in reporting unless they are said not to, as without a formula.
        groups = (*formula.groups, *parse_formula("(1 | programme)").groups)
        formula = replace(formula, groups=groups)
    return Reporting(assignments, pooled, formula, warnings)


def _review_rewards(rewards: Rewards, reporting: Assignment, priors: PriorSet) -> tuple[str, ...]:
    """Refuse a prior on reporting by reward, and warn if it may be meant for every tag."""
    if clash := rewards.carriers & set(reporting.dims):
        raise InputError(
            f"priors.reporting is the lowest reward's, so it cannot differ by {min(clash)}. "
            "Give the highest reward's as high_reward_reporting, or set rewards = false."
        )
    if priors.spec.get("reporting") == "estimate" or "high_reward_reporting" in priors.own:
        return ()
    return (
        f"The prior on reporting is applied to the reward {rewards.labels[0]}, and tags with the "
        f"reward {rewards.labels[-1]} are taken to be almost all reported. To confirm that, give "
        "high_reward_reporting a prior. To apply one rate to all tags, set rewards = false.",
    )
