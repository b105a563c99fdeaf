"""What the summary of a cohort analysis says of its data and settings."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.components.growth.curve import FULL_GROWN
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.data.periods import DAYS_A_YEAR
from tagbayes.data.timing import FOLLOWED
from tagbayes.errors import listing
from tagbayes.inference.options import Method
from tagbayes.models.cohort.study import BREAKS, STICK_RATES, CohortStudy
from tagbayes.models.experiment import fingerprint
from tagbayes.models.prior_review import review_priors
from tagbayes.models.tag_priors import notes_on_losses

_FEW_COHORTS = 5
_LAPLACE = (
    "Laplace's intervals are too narrow in cohort analysis, where M has long tails, and in "
    'simulation they often miss it. For a figure to quote, use method = "nuts".'
)
_REMEDY = "allow for survivors with a prior on terminal_F in place of terminal_exploitation."


def describe_cohorts(
    study: CohortStudy, priors: Mapping[str, Assignment], method: Method
) -> dict[str, Any]:
    """Return the facts of `inference.problem.Problem`, given the method's `priors`."""
    s, tags, c, curve = study.settings, study.tags, study.cohorts, study.curve
    ages = c.table["age"] * study.clock.step.years
    likelihood = s.likelihood + ", weighted" * ("cohort_overdispersion" in priors)
    overview = {
        "Data": f"{tags.source}{' (SIMULATED)' * tags.simulated}: {c.fish.sum():,.0f} fish in "
        f"{np.count_nonzero(c.fish)} cohorts, aged {ages.min():.3g} to {ages.max():.3g} years at "
        f"release; {c.returns.sum():,.0f} returns",
        "Rates": f"M ~ {s.M}{', by sex' * bool(s.sexes)}",
        "Growth": str(curve) if curve else "not needed, as ages are known",
        "Time": f"by {s.step}; returns seen until {tags.study_end}",
        "Likelihood": likelihood,
    }
    scored, others = [c.fish, c.returns.sum(axis=3)], []
    if study.estimates is not None:
        scored.append(study.estimates[["M", "sd", "weight"]])
        others.append(f"{len(study.estimates)} earlier estimates of M")
    if (ratios := study.sex_ratios) is not None:
        scored.append(ratios[["females", "count", "weight"]])
        counted = (ratios["count"] * ratios["weight"]).sum()
        others.append(f"the sex of {ratios['count'].sum():,.0f} fish, counted as {counted:,.0f}")
    overview |= {"Also": "; ".join(others)} if others else {}
    losses = notes_on_losses(tags, study.priors if method == "mle" else study.loss_priors)
    facts = {
        "title": f"Tag cohort analysis{' of SIMULATED data' * tags.simulated}",
        "overview": overview | study.clock.describe_releases(tags),
        "reading": dict(tags.reading),
        "account": c.binned.account.lines(),
        "notes": [*c.binned.notes, *losses, *_notes(study, priors)],
        "warnings": [
            *c.binned.warnings,
            *review_priors(tags, study.priors, study.assignments),
            *study.warnings,
            *(_unfinished(study) if _none_survive(priors) else ()),
            *_cautions(study),
            *[_LAPLACE] * (method == "laplace"),
        ],
        "scored": {"release likelihood": likelihood, "cells": fingerprint(scored)},
        "M_varies_with": ["programme"] * (len(study.levels.labels["programme"]) > 1)
        if "programme" in study.dims
        else [],
        "unit": "cohort",
    }
    if study.stick:
        stick = [*STICK_RATES, *BREAKS, "initial_sex_ratio"]
        facts["sections"] = {
            "The broken stick (M per year; ages in years)": stick,
            "M by size, averaged over the ages in each class (per year)": ["M_by_size"],
        }
        facts["unlisted"] = ["F", "M_by_sex", "share_female"]
        facts["targets"] = [*STICK_RATES, "M_ratio_overall"]
    return facts


def _none_survive(priors: Mapping[str, Assignment]) -> bool:
    given = priors.get("terminal_exploitation")
    return given is not None and bool(given.medians == 1)


def _notes(study: CohortStudy, priors: Mapping[str, Assignment]) -> Iterator[str]:
    if _none_survive(priors):
        yield (
            "With terminal_exploitation = 1, every fish that was not caught is taken to have died "
            "naturally or lost its tag. M rests on the reporting rates, and is too high if fish "
            "outlive the study, leave the fishery or are seldom caught."
        )
    else:
        terminal = "terminal_F" if "terminal_F" in priors else "terminal_exploitation"
        yield (
            f"The fish that outlive the returns are worked out from {terminal}. M rests on that "
            "and on the reporting rates, and includes fish that leave the fishery for good."
        )
    yield "F is that which the returns imply for the tagged fish, who need not be mixed."
    yield (
        "M at ages older than the fish tagged rests on a few late returns, so it leans on its "
        "prior. Quote its interval, not its median alone."
    )
    if "release_sd" in priors:
        yield (
            "One release_sd is too small for cohorts whose returns each stand for many fish, so "
            "the intervals are somewhat too narrow."
        )
    if study.curve and not study.aged:
        held = all(priors[name].fixed for name in study.curve.values)
        doubt = "which is taken as known" if held else "whose uncertainty is in the intervals"
        yield f"Ages come from one growth curve, {doubt}. Fish of one length have one age."
    if study.average:
        yield study.average.note
    if study.stick and study.estimates is None:
        youngest = study.cohorts.table["age"].min() * study.clock.step.years
        yield f"No fish was tagged below age {youngest:.3g}, so M there, and M_0, is extrapolated."


def _unfinished(study: CohortStudy) -> Iterator[str]:
    """Warn of releases whose fish cannot all have been dead by the study's end."""
    tags = study.tags.keep(study.cohorts.binned.group_of >= 0)
    seen = tags.returns[tags.returns["first_day"] <= tags.study_end]
    if seen.empty:
        return
    released, end = tags.releases["first_day"], pd.Timestamp(tags.study_end)
    year, quiet = released.dt.year, pd.Timedelta(days=max(365, 61 * study.clock.step.months))
    recent = seen[seen["last_day"] > end - quiet]
    liberty = (seen["last_day"] - released.to_numpy()[seen["release"]]).dt.days
    usual = np.quantile(liberty, 0.99, weights=seen["count"], method="inverted_cdf")
    years = {*year.to_numpy()[recent["release"]], *year[(end - released).dt.days < usual]}
    if years:
        yield (
            f"The last returns are too near the study's end ({tags.study_end}) for every tagged "
            f"fish to be dead: {recent['count'].sum():,.0f} came in its last {quiet.days} days, "
            f"and fish released in {listing(sorted(years))} may still be at large. They count as "
            "dead, so M is too high. Set study_end if returns were sought for longer, leave out "
            "late releases with released_until, or " + _REMEDY
        )
    if FOLLOWED in tags.releases:
        left = tags.releases[FOLLOWED].to_numpy()[seen["release"]] * DAYS_A_YEAR - liberty
        if last := seen["count"][left < quiet.days - 5].sum():
            yield (
                f"{last:,.0f} returns came at the end of the time for which their releases were "
                "followed, so other fish were still at large. They count as dead, so M is too "
                'high. Use kind = "attrition", or ' + _REMEDY
            )


def _cautions(study: CohortStudy) -> Iterator[str]:
    s, c, given = study.settings, study.cohorts, study.assignments["reporting"]
    if s.likelihood == "published":
        yield (
            "The published likelihood favours an M and reporting rates that make the predicted "
            "releases less noisy, so its M runs low and its intervals miss"
            + ", badly so with by_year" * s.by_year
            + '. For an estimate to quote, use likelihood = "corrected".'
        )
    caught = (c.returns.sum(axis=(1, 2)) / study.by_cohort(given.medians, given.dims)).sum(axis=1)
    kinds = c.table.assign(caught=caught, fish=c.fish.sum(axis=1)).groupby("tag_type")
    for name, own in kinds:
        tag = f"{name} tags" if name else "tags"
        if own["caught"].sum() > own["fish"].sum():
            yield (
                f"Returns of {tag} over their reporting rates come to {own['caught'].sum():,.0f}, "
                f"of {own['fish'].sum():,.0f} released, leaving none to die. Check those rates."
            )
        if len(own) < _FEW_COHORTS:
            yield (
                f"The {tag} make only {len(own)} cohorts, so their spread, and the width of every "
                "interval, rests on its prior. A shorter step gives more."
            )
    groups = c.binned.groups
    if (
        study.curve
        and not study.aged
        and (old := groups["count"] @ (groups["length"] > FULL_GROWN * study.curve.Linf))
    ):
        yield (
            f"{old:,.0f} fish were released at or near Linf = {study.curve.Linf:.4g} cm, where "
            f"length cannot tell age. They are taken to be {study.curve.age_at(np.inf):.3g} years "
            "old. If they are many, use another growth curve."
        )
    if study.design and study.classes and not (met := study.ages.classes_met()).all():
        unmet = listing(np.array(study.classes.labels)[~met])
        yield f"No returned fish lived through the class {unmet}, so the tags say nothing of it."
