"""The usual scenarios of a sensitivity study that come from the model's own priors.

A prior is tried at the two ends of its 95% interval. Pooled with the base case, those give that
interval back, neither shifted nor narrowed. A fixed value is moved alike to either side.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tagbayes.components.priors.distributions import Z95, Distribution
from tagbayes.components.priors.names import SUPPLIED
from tagbayes.components.priors.prior_set import Assignment

#: The parameters that set the pace of growth.
PACES = frozenset({"K", "K1", "K2"})
_SIDES = {"low": -1, "high": 1}
# A fixed share's odds, and any other fixed value, are divided and multiplied by these.
_ODDS, _FACTOR = 1.5, 1.25
# A share that is taken to be 1 has no odds, and no prior to go by.
_BELOW_ONE = {"terminal_exploitation": (0.3, 0.05)}
_LITTLE_BELOW_ONE = (0.8, 0.9)
# The extra deaths of small fish fall to none at this multiple of the smallest length tagged.
_SAFE_LENGTH = 1.5


class Change(NamedTuple):
    """A scenario's name, the choice that it makes, and its arguments to a model's `replace`.

    An `extra` one has no weight in an ensemble, unless it is given one.
    """

    name: str
    factor: str
    arguments: Mapping[str, Any]
    extra: bool = False


def other_shares(given: Assignment) -> Iterator[Change]:
    """Fix a share, such as reporting, low and then high, each level by its own prior."""
    name = given.name
    if all(prior.estimate for prior in given.priors):  # it is left to the data
        return
    if given.fixed and (given.medians == 1).all():
        # These all lie on one side, so they count only against a default that was never chosen.
        chosen = not _is_default(given)
        for value in _BELOW_ONE.get(name, _LITTLE_BELOW_ONE):
            yield Change(f"{name} = {value:g}", name, {"priors": {name: value}}, chosen)
        return
    for word, side in _SIDES.items():
        values = _by_level(given, lambda prior, side=side: _end(prior, side))
        if given.dims:
            yield Change(f"{name} {word}", name, {"priors": {name: values}})
        else:
            value = float(f"{values:.3g}")
            yield Change(f"{name} = {value:g}", name, {"priors": {name: value}})


def halves(given: Assignment) -> Iterator[Change]:
    """Confine a prior to each of its halves, where fixing it would undo a formula's levels."""

    def half(prior: Distribution, start: float) -> Any:
        if prior.fixed:
            return prior.median
        points = {"lower": 0.025, "median": 0.5, "upper": 0.975}
        three = {key: prior.quantile(start + share / 2) for key, share in points.items()}
        return {"distribution": "three-point", **three}

    if all(prior.estimate for prior in given.priors):
        return
    for word, start in (("lower", 0.0), ("upper", 0.5)):
        priors = {given.name: _by_level(given, lambda prior, start=start: half(prior, start))}
        yield Change(f"{given.name} in its {word} half", given.name, {"priors": priors})


def other_paces(given: Mapping[str, Assignment], kept: Mapping[str, Any]) -> Iterator[Change]:
    """Fix growth slow and then fast. What was estimated with its pace moves along with it."""
    paces = [given[name] for name in given if name in PACES]
    leads = [prior.distribution for pace in paces for prior in pace.priors]

    def moved(name: str, prior: Distribution, side: int) -> float:
        if not prior.joint:
            return _end(prior, side) if name in PACES else prior.median
        together = [lead.loadings for lead in leads if lead.joint == prior.joint]
        if not together:
            return prior.median
        direction = np.sum(together, axis=0)
        correlation = direction @ prior.loadings / np.linalg.norm(direction)
        return prior.quantile(special.ndtr(side * Z95 * correlation))

    names = [
        name
        for name in SUPPLIED["growth"]
        if name in given
        and (name in PACES or any(prior.distribution.joint for prior in given[name].priors))
    ]
    for word, side in (("slower", -1), ("faster", 1)):
        priors = {
            name: _by_level(given[name], lambda prior, n=name, side=side: moved(n, prior, side))
            for name in names
        }
        yield Change(f"growth {word}", "growth", {"priors": priors, **kept})


def other_deaths(given: Assignment, tags: Any, own: bool) -> Iterator[Change]:
    """Vary the deaths that tagging causes in small fish, given whether the user set their `own`."""
    name, factor = given.name, "tagging deaths"
    if {"size", "length"} & set(given.dims):
        for word, side in _SIDES.items():
            ends = _by_level(given, lambda prior, side=side: _end(prior, side))
            yield Change(f"{name} {word}", factor, {"priors": {name: ends}})
        alike = {"priors": {name: float(given.medians.min())}}
        yield Change("tagging kills all sizes alike", factor, alike, extra=True)
        return
    fish = tags.releases.dropna(subset="length")
    least = np.quantile(fish["length"], 0.01, weights=fish["count"], method="inverted_cdf")
    small, safe = f"{least:.0f}", f"{_SAFE_LENGTH * least:.0f}"

    def by_length(smallest: Callable[[Distribution], float]) -> dict[str, Any]:
        deaths = _by_level(given, lambda p: {"length": {small: smallest(p), safe: p.median}})
        return {"priors": {name: deaths}}

    if own and (given.medians > 0).any():
        yield Change(f"tagging kills more {small} cm fish", factor, by_length(lambda p: _end(p, 1)))
    # No prior of the user's may be overruled. Without one, nothing is known of small fish.
    half = by_length(lambda prior: (1 + prior.median) / 2)
    yield Change(f"tagging kills half of {small} cm fish", factor, half, extra=own)


def _is_default(given: Assignment) -> bool:
    return all(prior.source.startswith("default") for prior in given.priors)


def _end(prior: Distribution, side: int) -> float:
    """Return the lower (-1) or upper (1) end of a prior, or a fixed value moved that way."""
    if not prior.fixed:
        return prior.quantile(special.ndtr(side * Z95))
    if prior.range == "proportion":
        return float(special.expit(special.logit(prior.median) + side * np.log(_ODDS)))
    return float(prior.median * _FACTOR**side)


def _by_level(given: Assignment, change: Callable[..., Any]) -> Any:
    """Write a prior whose every level is made from that level's own distribution."""

    def nested(index: Any, depth: int) -> Any:
        if depth == len(given.dims):
            return change(given.priors[int(index)].distribution)
        levels = zip(given.labels[depth], index, strict=True)
        return {given.dims[depth]: {label: nested(own, depth + 1) for label, own in levels}}

    return nested(given.index, 0)
