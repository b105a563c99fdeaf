"""Matching the priors that every model of mortality from tags has: tag loss, reporting and M."""

from dataclasses import replace
from typing import Any

import numpy as np

from tagbayes.components.growth.classes import Classes
from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.components.rates.average import Average, plan_average
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing

INITIAL_LOSSES = ("initial_shedding", "tagging_mortality")


def between(lower: float, median: float, upper: float, source: str) -> dict[str, Any]:
    """Return a prior with this median and 95% interval, which is normal in the sampler's terms."""
    points = {"lower": lower, "median": median, "upper": upper}
    return {"distribution": "three-point", **points, "source": source}


_OF_TUNAS = {
    "initial_shedding": "tunas shed 1% to 7% (Gaertner and Hallier 2015; Peatman et al. 2022)",
    "tagging_mortality": "Peatman et al. (2022) take 7% for tunas",
    "shedding_rate": "Atlantic tunas shed 5% to 9% a year (Gaertner et al. 2022)",
}
# Careful tagging lessens every loss. Independent priors would rule out a study with almost none.
_CORRELATION = 0.5
_LOADINGS = np.linalg.cholesky(_CORRELATION + (1 - _CORRELATION) * np.eye(len(_OF_TUNAS)))
#: The Bayesian defaults of the losses that nothing names. Each is likeliest near 0.
WEAK_LOSSES = {
    name: between(0.001, 0.035, 0.18, f"weak; {tunas}")
    | {"joint": "tag_loss_weak", "loadings": loadings.tolist()}
    for (name, tunas), loadings in zip(_OF_TUNAS.items(), _LOADINGS, strict=True)
}


def assign_tag_loss(
    tags: TagData, priors: PriorSet, levels: Levels, by_length: bool = False
) -> tuple[list[Assignment], list[int], list[str]]:
    """Return the priors on reporting and tag loss, the pooled reporting priors, and warnings."""
    reporting, pooled = assign_reporting(priors, levels)
    losses, warnings = assign_losses(tags, priors, levels, by_length)
    return [*reporting, *losses], pooled, warnings


def assign_reporting(priors: PriorSet, levels: Levels) -> tuple[list[Assignment], list[int]]:
    """Return the priors on reporting and on any spread among programmes, and which are pooled."""
    reporting, spread = (priors.assign(n, levels) for n in ("reporting", "reporting_programme_sd"))
    pooled = _shared_by_programmes(reporting, priors, levels) if spread.medians else []
    return [reporting, spread] if pooled else [reporting], pooled


def assign_losses(
    tags: TagData, priors: PriorSet, levels: Levels, by_length: bool = False
) -> tuple[list[Assignment], list[str]]:
    """Return the priors on the three losses of tags, and warnings.

    `by_length` says whether the model can follow deaths from tagging by length at release.
    """
    assigned, warnings = [], []
    for name in INITIAL_LOSSES:
        lengths = replace(levels, labels={**levels.labels, "length": priors.lengths(name)})
        given = priors.assign(name, lengths)
        if len(sized := {"size", "length"} & set(given.dims)) > by_length:
            raise InputError(
                f"priors.{name} differs by {' and '.join(sorted(sized))}, which this model cannot "
                f"follow. Give it by {'one of them' if by_length else 'programme, or one prior'}."
            )
        if tags.adjusted and name not in priors.own:
            given = given.zeroed("not applied: these releases are already reduced for it")
        elif tags.adjusted and given.medians.any() and not (sized and given.medians.min() == 0):
            warnings.append(
                f"Releases in {tags.source} are already reduced for initial tag loss, and {name} "
                "is applied on top, as asked. Unless that is meant, remove it."
            )
        assigned.append(given)
    return [*assigned, priors.assign("shedding_rate", levels)], warnings


def _shared_by_programmes(reporting: Assignment, priors: PriorSet, levels: Levels) -> list[int]:
    """List, by number, the reporting priors that describe the mean of several programmes."""
    count = len(levels.labels["programme"])
    index = reporting.index.reshape(count if "programme" in reporting.dims else 1, -1)
    asked = "reporting_programme_sd" in priors.own
    return [
        k
        for k, prior in enumerate(reporting.priors)
        if (index == k).any(axis=1).sum() * count / len(index) > 1
        # A number fixes the rate, and certain reporting has no logit to depart from.
        and (asked or not prior.distribution.fixed)
        and prior.distribution.median < 1
    ]


def notes_on_losses(tags: TagData, priors: PriorSet) -> list[str]:
    """Say which losses of tags are not applied, or have only a default."""
    notes = []
    losses = ["shedding_rate"] if tags.adjusted else [*INITIAL_LOSSES, "shedding_rate"]
    if unnamed := [name for name in losses if name not in priors.own | priors.published]:
        is_zero = priors.entries(unnamed[0])[0].distribution.fixed
        taken = "is taken to be 0" if is_zero else "has a weak default. Give one if you know more"
        notes.append(f"No prior names {listing(unnamed)}, so that loss {taken}.")
    if tags.adjusted and not priors.own & set(INITIAL_LOSSES):
        notes.append(
            "These releases are already reduced for initial shedding and tagging mortality, so "
            "neither is applied again."
        )
    return notes


def assign_M(
    priors: PriorSet, levels: Levels, classes: Classes | None
) -> tuple[dict[str, Assignment], Average | None]:
    """Return the priors on an M that differs among these `classes`, and any plan of its average."""
    if classes is None:
        return {"M": priors.single_M(levels)}, None
    assigned = {"M": priors.assign("M", levels)}
    average = plan_average(priors, classes, [assigned["M"]])
    return assigned | ({average.prior.name: average.prior} if average else {}), average
