"""The defaults by which a Bayesian fit allows for the ordinary troubles of tagged fish.

A *plain* model has none of them. Maximum likelihood and the papers' forms are plain.
"""

from collections.abc import Mapping
from typing import Any

from tagbayes.components.growth.choice import named_curve
from tagbayes.components.growth.classes import Classes
from tagbayes.components.priors.names import SUPPLIED
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.rates.formula import in_steps, without_drift
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.growth.from_recaptures import priors_from_recaptures
from tagbayes.models.tag_priors import WEAK_LOSSES, between
from tagbayes.models.tags.layout.recovery_types import RATES
from tagbayes.models.tags.layout.regions import Regions
from tagbayes.models.tags.settings import TagSettings

# The prior median of a region's rate of leaving (per year), if it has two neighbours or more.
_LEAVING = 0.4
_TROUBLES: dict[str, dict[str, Any]] = WEAK_LOSSES | {
    "high_reward_reporting": between(
        0.82, 0.965, 0.999, "weak; a high reward is meant to bring back every tag, and may not"
    ),
    "catchability_cv": between(0.05, 0.35, 1.1, "our judgement: from almost none to a great deal"),
    "mixing_programme_sd": {"value": 0.3, "source": "our judgement"},
}
_SMALL_FISH = {
    "small_fish_mortality": between(0.02, 0.3, 0.7, "our judgement: from almost none to most")
}


def default_priors(
    s: TagSettings, given: PriorSet, regions: Regions, plain: bool
) -> Mapping[str, Any]:
    """Return the model's own defaults, beside the priors that were `given`."""
    defaults: dict[str, Any] = {}
    if regions.names:
        # Or opening more routes would send more fish away, to be missed where fishing is light.
        neighbours = 2 if plain else max(len(regions.routes) / len(regions.names), 2)
        defaults["movement_rate"] = {"median": _LEAVING / neighbours, "log_sd": 1.5}
    if plain:
        return defaults
    # Deaths that are given by length, or as known, leave no room for more.
    deaths = given.entries("tagging_mortality")
    is_known = "tagging_mortality" in given.own and all(p.distribution.fixed for p in deaths)
    by_length = given.lengths("tagging_mortality") or _by_class(s, given, "tagging_mortality")
    return defaults | _TROUBLES | ({} if is_known or by_length else _SMALL_FISH)


def with_formulas(
    s: TagSettings, given: PriorSet, plain: bool, by_fleet: bool = False
) -> TagSettings:
    """Fill in the formulas that were not given. F can be `by_fleet` too."""
    classes = "size" if s.size_classes else "age" if s.age_classes else ""

    def shape(*rates: str) -> str:
        # A prior for each class, or a fixed value, is for a rate that has one value in each.
        fixed = any(p.distribution.fixed for rate in rates for p in given.entries(rate))
        stepped = plain or fixed or any(_by_class(s, given, rate) for rate in rates)
        return classes if stepped else f"curve({classes})"

    F = f"{shape(*RATES.values())} * programme" if classes else "programme"
    if by_fleet:
        F += f" + {shape(*RATES.values())} * fleet" if classes else " * fleet"
    F = s.default_F(F)
    is_fixed = any(prior.distribution.fixed for prior in given.entries("F"))
    defaults = {
        "M": shape("M") if classes else "1",
        "F": without_drift(F) if plain or is_fixed else F,
        "movement_rate": "route" if s.regional else None,
    }
    return s.changed(**{rate: getattr(s, rate) or text for rate, text in defaults.items()})


def growth_from_recaptures(
    tags: TagData, s: TagSettings, given: PriorSet, plain: bool
) -> dict[str, Any]:
    """Return priors on growth from the lengths of the recaptured fish, or none."""
    if isinstance(s.recapture_growth, dict) or s.recapture_growth is False:
        return s.recapture_growth or {}
    stated = set(SUPPLIED["growth"]).intersection(given.spec) - {"Linf_sd", "t0"}
    # A set that is named for its growth was chosen for it, and ages need the t0 of their curve.
    chosen = str(given.spec.get("library", {}).get("name")).endswith("-growth")
    is_settled = chosen or (given.has("Linf") and (plain or s.age_classes))
    if s.recapture_growth is None and (stated or is_settled):
        return {}
    if stated:
        raise InputError(
            f"recapture_growth is asked for, and {min(stated)} has a prior. Remove one of them."
        )
    found = priors_from_recaptures(tags, named_curve(s.growth_curve) if s.growth_curve else None)
    if s.recapture_growth and not found:
        raise InputError(
            f"{tags.source} has too few recapture lengths to give growth. Remove recapture_growth, "
            "and give priors for Linf and K."
        )
    return found or {}


def unsmoothed(s: TagSettings) -> TagSettings:
    """Return settings as maximum likelihood takes them, with classes for curves and no drift."""
    texts = {rate: text for rate in ("M", *RATES.values()) if (text := getattr(s, rate))}
    return s.changed(**{rate: without_drift(in_steps(text)) for rate, text in texts.items()})


def _by_class(s: TagSettings, given: PriorSet, name: str) -> bool:
    edges = s.size_classes or s.age_classes
    if not edges:
        return False
    return given.by_class(name, Classes("size" if s.size_classes else "age", edges))
