"""The review of priors against the tagged fish, made before any fit."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.data.account import spell_rows
from tagbayes.data.tables.counts import heading_words
from tagbayes.data.tags import TagData
from tagbayes.errors import listing

# The species of the library's sets, by FAO code, scientific name and common names.
_SPECIES = {
    "skipjack": r"\b(skj|sj|sk|skip|bonite)\b|skip ?jack|katsuwonus|pelamis|listado|listao"
    "|barrilete|カツオ|かつお|鰹",
    "yellowfin": r"\b(yft|yf)\b|^(yellow ?fin|(atun|thon) .*(amarilla|jaunes?))( tuna)?$|albacares"
    "|yellow ?fin tuna|rabil|aleta amarilla|キハダ|きはだ|黄肌",
    "bigeye": r"\b(bet|be)\b|^big ?eye$|big ?eye tuna|obesus|patudo|ojo grande|thon obese"
    "|メバチ|めばち|目鉢",
}
# Labels that could be of any of them.
_VAGUE = r"\w?|\d+|tunas?|atun|thon|unk(nown)?|na|mixed|other"
_ABOVE_LINF = 0.25
# No bony fish grows to this (cm).
_LONGEST = 600


def review_priors(tags: TagData, priors: PriorSet, used: Collection[str]) -> list[str]:
    """Warn of priors that do not suit the fish; `used` names those that the model takes."""
    return [*other_species(tags, priors, used), *(_sizes(tags, priors) if "Linf" in used else ())]


def _species(text: str) -> set[str]:
    return {name for name, names in _SPECIES.items() if re.search(names, heading_words(text))}


def other_species(tags: TagData, priors: PriorSet, used: Collection[str]) -> list[str]:
    """Warn if any of the priors `used` come from a set for another species."""
    library = priors.spec.get("library", {})
    theirs = _species(library.get("title", ""))
    taken = [name for name in used if name in library and name not in priors.own]
    if len(theirs) != 1 or not taken:
        return []
    species = tags.releases["species"]
    named = [s for s in species.unique() if not re.fullmatch(_VAGUE, heading_words(s))]
    if others := [label for label in named if not _species(label) & theirs]:
        rows = spell_rows(np.unique(tags.releases["row"][species.isin(others)]), 3)
        sign = f"the data name the species {listing(others, 4)} ({rows})"
    elif (
        not named
        and (in_name := _species(re.sub(r"\b\w\w\b", "", heading_words(tags.source))))
        and not in_name & theirs
    ):
        sign = f"the file's name, {tags.source}, suggests {listing(sorted(in_name))}"
    else:
        return []
    return [
        f"The priors {library['name']} are for {min(theirs)} tuna, but {sign}. M rests on what "
        f"they supply: {listing(taken)}. Give these for your own species."
    ]


def _sizes(tags: TagData, priors: PriorSet) -> Iterator[str]:
    Linf = max(prior.distribution.median for prior in priors.entries("Linf"))
    measured = tags.releases[tags.releases["length"] > 0]
    above, length = measured[measured["length"] > Linf], measured["length"]
    remedy = "Check that Linf is in cm and for this species, and that it is not swapped with K."
    if above["count"].sum() > _ABOVE_LINF * measured["count"].sum():
        yield (
            f"{above['count'].sum() / measured['count'].sum():.0%} of the fish were released above "
            f"Linf = {Linf:.4g} cm ({spell_rows(np.unique(above['row']), 3)}), at up to "
            f"{length.max():g} cm, so they do not grow in the model. {remedy}"
        )
    elif Linf > 5 * length.max() and (Linf > _LONGEST or Linf > 8 * length.max()):
        yield f"Linf = {Linf:.4g} cm, but no fish was released above {length.max():g} cm. {remedy}"
