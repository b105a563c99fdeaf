"""What the summary of a model of tag returns says of its data and settings."""

from calendar import month_abbr
from collections.abc import Mapping
from typing import Any

import numpy as np

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.random_returns import NOISE
from tagbayes.data.faults import as_warning
from tagbayes.data.plausibility import large_shares
from tagbayes.data.tables.table import label_key
from tagbayes.errors import listing
from tagbayes.models.prior_review import review_priors
from tagbayes.models.tag_priors import notes_on_losses
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.confounding import warn_of_reporting
from tagbayes.models.tags.levels import rare_regions, warn_of_silent_levels
from tagbayes.models.tags.outgrown import outgrown_labels, warn_of_outgrown
from tagbayes.models.tags.study import Study

_OF_MOVEMENT = {
    "Natural mortality, M (per year)": ["M"],
    "Rate of movement (per year)": ["movement_rate"],
    "Mean time that a fish stays in a region (years)": ["residence_time"],
    "Share of an origin's fish in each region a year after release, by movement alone": [
        "share_after_year"
    ],
}


def describe_study(cells: Cells, priors: Mapping[str, Assignment], flat: bool) -> dict[str, Any]:
    """Return the facts of `inference.problem.Problem`; `flat` is for maximum likelihood."""
    study = cells.study
    s, tags, binned = study.settings, study.tags, study.binned
    fish = f"{binned.groups['count'].sum():,.1f}".removesuffix(".0")
    found = binned.sampling.found if binned.sampling else binned.returns.sum(axis=(0, 2))
    unplaced = float(binned.account.used[1] - found.sum())
    overview = {
        "Data": (
            f"{tags.source}{' (SIMULATED)' * tags.simulated}: {fish} fish "
            f"in {len(binned.events)} release events; {found.sum():,.0f} returns"
            + f", {found[s.mixing :].sum():,.0f} of them after mixing" * bool(s.mixing)
            + f"; {unplaced:,.0f} more lack a date or place, and count through the usable share"
            * (unplaced >= 1)
        ),
        "Programmes": listing(study.levels.labels["programme"]),
        "Rates": ";  ".join(f"{rate} ~ {formula.text}" for rate, formula in study.formulas.items()),
        "Time": (
            f"by {s.step}; mixing {s.mixing} (by {s.mixing_by}); horizon {s.horizon}; "
            f"returns seen until {tags.study_end}"
        ),
        "Likelihood": s.likelihood,
    }
    gradual = ["an excess of F that fades with time at liberty"] * bool(s.mixing_fade)
    gradual += ["the mixing-period F follows selectivity"] * study.selective
    overview |= {"Mixing": "; ".join(gradual)} if gradual else {}
    overview |= _of_anglers(study)
    facts = {
        "title": f"{study.title}{' of SIMULATED data' * tags.simulated}",
        "overview": overview | study.clock.describe_releases(tags) | study.overview(),
        "reading": {**tags.reading, **_covariates_read(study)},
        "account": binned.account.lines(),
        "notes": [*study.notes, *_assumptions(study, priors)],
        "warnings": [
            *(as_warning(fault, tags) for fault in rare_regions(study)),
            *review_priors(tags, study.priors, priors),
            *study.warnings,
            *warn_of_silent_levels(study),
            *_cautions(cells, priors),
            *warn_of_outgrown(study),
            *warn_of_reporting(study, priors),
        ],
        "outgrown": outgrown_labels(study),
        "scored": cells.fingerprint(),
        "M_varies_with": [d for d in study.dims["M"] if _varies(study, d)],
    }
    if study.further_rates:
        facts["sections"] = _OF_MOVEMENT
    return facts | ({"n_parameters": _count_parameters(cells, priors)} if flat else {})


def _of_anglers(study: Study) -> dict[str, str]:
    """Describe any fates, rewards and closed months."""
    outlets, said = study.outlets, {}
    if len(outlets.fates) > 1:
        counts = outlets.by_fate(study.binned.returns).sum(axis=(0, 1, 2))
        said["Fates"] = "; ".join(
            f"{n:,.0f} {f}" for n, f in zip(counts, outlets.recorded, strict=True)
        )
    if study.rewards:
        level = study.kinds["reward"].to_numpy()[study.groups["kind"]]
        fish, back = (
            np.bincount(level, each, len(study.rewards.labels))
            for each in (study.groups["count"], study.binned.returns.sum(axis=(1, 2)))
        )
        each = zip(study.rewards.labels, fish, back, strict=True)
        said["Rewards"] = "; ".join(f"{r}: {n:,.0f} tags, {k:,.0f} returns" for r, n, k in each)
    closed = [
        f"{rate} in {', '.join(month_abbr[int(m) + 1] for m in np.flatnonzero(shares == 0))}"
        for rate, shares in zip(outlets.rates, study.seasons.T, strict=True)
        if not shares.all()
    ]
    return said | ({"Closed to": "; ".join(closed)} if closed else {})


def _covariates_read(study: Study) -> dict[str, str]:
    names = {name for formula in study.formulas.values() for name in formula.names}
    return study.covariates.reading(names) if study.covariates else {}


def _varies(study: Study, dimension: str) -> bool:
    return dimension not in ("size", "age") and len(study.levels.labels[dimension]) > 1


def _cautions(cells: Cells, priors: Mapping[str, Assignment]) -> list[str]:
    binned = cells.study.binned
    cautions = list(large_shares(binned.account, start=len(cells.study.tags.account.entries)))
    returned = cells.study.outlets.removed(binned.returns).sum() / binned.groups["count"].sum()
    returned *= binned.sampling.divisor if binned.sampling else 1
    if returned > (
        reporting := priors.get("high_reward_reporting", priors["reporting"]).medians.max()
    ):
        cautions.append(
            f"{returned:.0%} of the fish were returned, which a reporting rate of {reporting:.2g} "
            "cannot explain. Check that the data include the fish that were never returned."
        )
    if covariates := cells.study.covariates:
        cautions += [f"Covariates: {warning}" for warning in covariates.table.warnings]
    by_fleet = cells.study.outlets.by_fate(cells.counts).sum(axis=(0, 1, 2, 4))
    by_fleet = by_fleet.reshape(-1, len(binned.fleets)).sum(axis=0)
    thin = [name for name, n in zip(binned.fleets, by_fleet, strict=True) if name and n < 10]
    if thin:
        cautions.append(
            f"Fleets {listing(thin)} have fewer than 10 returns after mixing, so their F rests on "
            "its prior and adds to the total. Merge them with fleets = { ... } or group_fleets()."
        )
    return cautions


def _assumptions(study: Study, priors: Mapping[str, Assignment]) -> list[str]:
    notes = notes_on_losses(study.tags, study.priors)
    whose = "the highest reward's " * bool(study.rewards)
    notes.append(
        f"Returns inform only the product of {whose}reporting and initial tag survival. The split "
        "of total mortality into M and F rests on the priors for them, and any continuous tag loss "
        "beyond shedding_rate is counted as M."
    )
    back = study.tags.returns
    if "region" in back and not study.regions:
        origin = study.tags.releases["region"].map(label_key).to_numpy()[back["release"]]
        known = (back["region"] != "") & (origin != "")
        if moved := back["count"][known & (back["region"].map(label_key) != origin)].sum():
            notes.append(
                f"{moved:,.0f} returns were caught outside their region of release. Fish that move "
                'to where fishing is lighter pass for deaths here; kind = "movement" follows them.'
            )
    if "release_mortality" in priors:
        notes.append(
            "F is harvest alone. The fish's fishing_mortality adds release_mortality times the "
            "rate at which they are let go. The returns say almost nothing of release_mortality, "
            "so that part rests on its prior."
        )
    if study.outlets.some_unknown:
        notes.append(
            "Returns of unknown fate are taken to be like the others of their year, and to have "
            "had their tags removed."
        )
    if study.settings.likelihood == "multinomial":
        notes.append(
            "The multinomial treats every fish as independent. For schooling fish its intervals "
            "are too narrow, and it finds differences that are not there."
        )
    if "standing_stock" in priors or any(a.kind != "offset" for a in study.formulas["F"].offsets):
        notes.append("standing_stock is in tonnes if catch is given in tonnes a year.")
    return notes


def _count_parameters(cells: Cells, priors: Mapping[str, Assignment]) -> int:
    study = cells.study
    fixed = {name for name, given in priors.items() if given.fixed}
    count = sum(d.count_parameters(study.informed[rate], fixed) for rate, d in study.rates.items())
    for name, given in priors.items():
        if (QUANTITIES[name].held or name in NOISE) and name not in study.rates:
            count += sum(not prior.distribution.fixed for prior in given.priors)
    count += (len(study.rewards.steps) - 1 if study.rewards else 0) - ("M_average" in fixed)
    if study.scores_mixing:
        count += cells.groups["unit"].nunique() * study.settings.mixing * len(study.outlets)
    return int(count)
