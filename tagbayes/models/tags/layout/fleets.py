"""Fleets that a prior on reporting does not describe, each of which gets a wide one of its own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.data.tables.counts import heading_words
from tagbayes.data.tags import TagData
from tagbayes.errors import listing
from tagbayes.models.tag_priors import between

_GEARS = {
    "purse seine": r"\b(ps|psls|psfs|psa|psu)\d*\b|purse|\bsein|\bsenne|\bcerc[oa]|まき網|巻網"
}
_WIDE = between(
    0.01, 0.2, 0.9, "weak; fleets have reported from under 0.01 to 0.94 (Carruthers et al. 2014)"
)
# Fewer returns than the first show no other fleet. One with fewer than the second joins the rest.
_SOME_RETURNS, _ENOUGH_RETURNS = 10, 50
_REST = "other fleets"


@dataclass(frozen=True, eq=False)
class Fleets:
    """What the fleets ask of a model.

    Attributes
    ----------
    tags : TagData
        The data, with any small fleets merged.
    priors : dict
        Any prior on reporting to take the place of that given.
    refusal : str
        Why no Bayesian fit can be made, if only the user can say what the fleets report.
    """

    tags: TagData
    priors: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    refusal: str = ""


def settle_fleets(tags: TagData, given: PriorSet, F: str | None, by_fleet: bool) -> Fleets:
    """Match the prior on reporting to the fleets.

    `F` is any formula that the user gave, and `by_fleet` is whether that tells fleets apart.
    """
    returns = tags.returns.groupby("fleet")["count"].sum().drop("", errors="ignore")
    if "reporting" in given.spec:
        return _beside_own(tags, given.spec["reporting"], list(returns.index))
    library = given.spec.get("library", {})
    if not (gear := library.get("reporting_fleets")) or returns.empty:
        return Fleets(tags)
    pattern = _GEARS.get(gear, re.escape(heading_words(gear)))
    described = [name for name in returns.index if re.search(pattern, heading_words(name))]
    others = returns.drop(described)
    if others.sum() < _SOME_RETURNS:
        return Fleets(tags)
    said = f"The reporting rate of {library['name']} is that of {gear} fleets"
    if not described:
        refusal = (
            f"{said}, and none of {listing(others.index, 8)} is named as one. Name them with "
            f'fleets = {{ "{gear}" = [...] }}, or give your own prior for reporting.'
        )
        return Fleets(tags, refusal=refusal)
    if F and not by_fleet:
        refusal = (
            f"{said}, but {others.sum():,.0f} returns are from {listing(others.index, 8)}, whose "
            f"unreported catch would pass for M. Remove F, or add fleet to it as in "
            f'F = "({F}) * fleet"; or give your own prior for reporting.'
        )
        return Fleets(tags, refusal=refusal)
    names, notes = list(others.index), []
    if not F and len(few := others.index[others < _ENOUGH_RETURNS]):
        names = [name for name in names if name not in few]
        # A handful of returns would add a fleet whose catch was all its prior.
        joins = _REST if others[few].sum() >= _SOME_RETURNS else str(others.idxmax())
        tags, names = tags.group_fleets({joins: list(few)}), list(dict.fromkeys([*names, joins]))
        notes = [f"{listing(few, 8)} have few returns, and count as {joins}."]
    own = library["reporting"] | {"source": f"{library['name']}: {library['reporting']['source']}"}
    entries = dict.fromkeys(names, _WIDE) | {"default": own}
    notes.insert(0, f"{said}, here {listing(described)}. {_have_wide(names)}")
    return Fleets(tags, {"reporting": {"fleet": entries}}, tuple(notes))


def _beside_own(tags: TagData, prior: Any, fleets: list[str]) -> Fleets:
    """Complete a user's prior, if it names some of the fleets and nothing else."""
    entries = prior.get("fleet", prior) if isinstance(prior, dict) else {}
    if not (isinstance(entries, dict) and entries and set(entries) < set(fleets)):
        return Fleets(tags)
    names = [name for name in fleets if name not in entries]
    completed = {"fleet": entries | dict.fromkeys(names, _WIDE)}
    return Fleets(tags, {"reporting": completed}, (_have_wide(names),))


def _have_wide(names: list[str]) -> str:
    return (
        f"No prior describes the reporting of {listing(names, 8)}, so each has a wide one of its "
        "own. A firmer one would narrow M in the sizes that it catches."
    )
