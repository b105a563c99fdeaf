"""What the summary of a model of tag returns says of its data and settings."""

from calendar import month_abbr
from collections.abc import Mapping
from typing import Any

import numpy as np

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.random_returns import NOISE
from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.data.faults import as_warning
from tagbayes.data.plausibility import large_shares
from tagbayes.errors import listing
from tagbayes.models.prior_review import review_priors
from tagbayes.models.tag_priors import notes_on_losses
from tagbayes.models.tags.layout.cells import Cells, fingerprint
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.review.levels import rare_regions, warn_of_silent_levels
from tagbayes.models.tags.review.mixing import describe_gradual_mixing, describe_time
from tagbayes.models.tags.review.observed import well_observed
from tagbayes.models.tags.review.outgrown import outgrown_labels, warn_of_outgrown
from tagbayes.models.tags.review.regions import (
    SECTIONS,
    describe_regions,
    note_unfollowed_moves,
    warn_of_regions,
)
from tagbayes.models.tags.review.reporting import warn_of_reporting


def describe_plan(
    plan: Plan, cells: Cells, priors: Mapping[str, Assignment], flat: bool
) -> dict[str, Any]:
    """Return the facts of `inference.problem.Problem`; `flat` is for maximum likelihood."""
    s, tags, formulas, binned = plan.settings, plan.tags, plan.formulas, plan.layout.binned
    overview = {
        "Data": _describe_data(plan),
        "Programmes": listing(plan.layout.levels.labels["programme"]),
        "Rates": ";  ".join(f"{rate} ~ {each.formula.text}" for rate, each in plan.rates.items()),
        "Time": describe_time(plan),
        "Likelihood": s.likelihood,
    }
    overview |= describe_gradual_mixing(plan) | _of_anglers(plan)
    overview |= plan.layout.clock.describe_releases(tags) | _of_classes(plan)
    covariates = [f"Covariates: {note}" for note in s.covariates.notes] if s.covariates else []
    facts = {
        "title": f"{s.title} of SIMULATED data" if tags.simulated else s.title,
        "overview": overview | describe_regions(plan),
        "reading": {**tags.reading, **_covariates_read(plan)},
        "account": binned.account.lines(),
        "notes": [
            *binned.notes,
            *formulas.notes,
            *plan.priors.notes,
            *covariates,
            *_assumptions(plan, priors),
        ],
        "warnings": [
            *(as_warning(fault, tags) for fault in rare_regions(plan)),
            *review_priors(tags, formulas.priors, priors),
            *binned.warnings,
            *formulas.warnings,
            *plan.priors.warnings,
            *warn_of_regions(plan),
            *warn_of_silent_levels(plan),
            *_cautions(plan, cells),
            *warn_of_outgrown(plan),
            *warn_of_reporting(plan, priors),
        ],
        "outgrown": outgrown_labels(plan),
        "well_observed": well_observed(plan),
        "scored": fingerprint(plan, cells),
        "M_varies_with": [d for d in plan.dims["M"] if _varies(plan, d)],
    }
    if "movement_rate" in plan.rates:
        facts["sections"] = SECTIONS
    return facts | ({"n_parameters": _count_parameters(plan, cells, priors)} if flat else {})


def _describe_data(plan: Plan) -> str:
    tags, binned, mixed = plan.tags, plan.layout.binned, plan.layout.mixed
    source = f"{tags.source} (SIMULATED)" if tags.simulated else tags.source
    fish = f"{binned.groups['count'].sum():,.1f}".removesuffix(".0")
    found = binned.sampling.found if binned.sampling else binned.returns.sum(axis=(0, 2))
    said = (
        f"{source}: {fish} fish in {len(binned.events)} release events; {found.sum():,.0f} returns"
    )
    if not mixed.all():
        said += f", {found[mixed].sum():,.0f} of them after mixing"
    if (unplaced := float(binned.account.used[1] - found.sum())) >= 1:
        said += f"; {unplaced:,.0f} more lack a date or place, and count through the usable share"
    return said


def _of_classes(plan: Plan) -> dict[str, str]:
    """Describe any classes, and growth through them."""
    s, formulas, classes = plan.settings, plan.formulas, plan.formulas.classes
    if not classes:
        return {}
    unit = {"size": "cm", "age": "years"}[classes.dimension]
    said = {"Classes": f"{listing(classes.labels, 30)} {unit}"}
    if s.size_at != "continuous":
        said["Classes"] += f"; size taken at each period's {s.size_at}"
    if formulas.curves:
        said["Classes"] += f"; means of curves that have {len(formulas.curves.steps)} steps"
    if formulas.curve:
        said["Growth"] = f"{formulas.curve.name} curve"
        if formulas.from_recaptures:
            said["Growth"] += ", from the lengths of the recaptured fish"
        elif published := plan.priors.growth.published:
            said["Growth"] += f"; {len(published)} published ones, pooled"
    elif formulas.aged:
        said["Growth"] = "not used, as the ages at release are known"
    if (grid := plan.grid) and grid.published:
        said["Transition"] = "as published, among the classes"
    elif grid:
        widest = np.diff(grid.lengths).max()
        said["Transition"] = f"forward, on {len(grid.lengths)} lengths up to {widest:.2g} cm apart"
    if plan.rates["F"].selectivity_dims:
        said["Selectivity"] = f"1 at {classes.labels[plan.reference]} {unit}"
    return said


def _of_anglers(plan: Plan) -> dict[str, str]:
    """Describe any fates, rewards and closed months."""
    layout, recovery, said = plan.layout, plan.layout.recovery, {}
    if len(recovery.fates) > 1:
        counts = zip(
            layout.binned.recoveries.sum(axis=(0, 1, 2, 3)), recovery.recorded, strict=True
        )
        said["Fates"] = "; ".join(f"{n:,.0f} {fate}" for n, fate in counts)
    if rewards := plan.formulas.rewards:
        fish, back = (
            np.bincount(layout.level_of_groups("reward"), each, len(rewards.labels))
            for each in (layout.groups["count"], layout.binned.returns.sum(axis=(1, 2)))
        )
        each = zip(rewards.labels, fish, back, strict=True)
        said["Rewards"] = "; ".join(f"{r}: {n:,.0f} tags, {k:,.0f} returns" for r, n, k in each)
    closed = [
        f"{rate} in {', '.join(month_abbr[int(m) + 1] for m in np.flatnonzero(shares == 0))}"
        for rate, shares in zip(recovery.rates, plan.formulas.open_months.T, strict=True)
        if not shares.all()
    ]
    return said | ({"Closed to": "; ".join(closed)} if closed else {})


def _covariates_read(plan: Plan) -> dict[str, str]:
    names = {name for formula in plan.formulas.by_rate.values() for name in formula.names}
    return plan.formulas.covariates.reading(names) if plan.formulas.covariates else {}


def _varies(plan: Plan, dimension: str) -> bool:
    return dimension not in OF_GROWTH and len(plan.layout.levels.labels[dimension]) > 1


def _cautions(plan: Plan, cells: Cells) -> list[str]:
    binned = plan.layout.binned
    cautions = list(large_shares(binned.account, start=len(plan.tags.account.entries)))
    if covariates := plan.formulas.covariates:
        cautions += [f"Covariates: {warning}" for warning in covariates.table.warnings]
    by_fleet = cells.counts.sum(axis=(0, 1, 2, 3, 5))
    thin = [name for name, n in zip(binned.fleets, by_fleet, strict=True) if name and n < 10]
    if thin:
        cautions.append(
            f"Fleets {listing(thin)} have fewer than 10 returns after mixing, so their F rests on "
            "its prior and adds to the total. Merge them with fleets = { ... } or group_fleets()."
        )
    return cautions


def _assumptions(plan: Plan, priors: Mapping[str, Assignment]) -> list[str]:
    notes = notes_on_losses(plan.tags, plan.formulas.priors)
    whose = "the highest reward's " if plan.formulas.rewards else ""
    notes.append(
        f"Returns inform only the product of {whose}reporting and initial tag survival. The split "
        "of total mortality into M and F rests on the priors for them, and any continuous tag loss "
        "beyond shedding_rate is counted as M."
    )
    if small := plan.formulas.small_fish:
        notes.append(
            f"small_fish_mortality is that of fish tagged at {small[0]:g} cm, and falls to 0 at "
            f"{small[1]:g} cm."
        )
    notes += note_unfollowed_moves(plan)
    if "release_mortality" in priors:
        notes.append(
            "F is harvest alone. The fish's fishing_mortality adds release_mortality times the "
            "rate at which they are let go. The returns say almost nothing of release_mortality, "
            "so that part rests on its prior."
        )
    if plan.layout.recovery.some_unknown:
        notes.append(
            "Returns of unknown fate are taken to be like the others of their year, and to have "
            "had their tags removed."
        )
    if plan.settings.likelihood == "multinomial":
        notes.append(
            "The multinomial treats every fish as independent. For schooling fish its intervals "
            "are too narrow, and it finds differences that are not there."
        )
    if "standing_stock" in priors or any(
        a.kind != "offset" for a in plan.rates["F"].formula.offsets
    ):
        notes.append("standing_stock is in tonnes if catch is given in tonnes a year.")
    return notes


def _count_parameters(plan: Plan, cells: Cells, priors: Mapping[str, Assignment]) -> int:
    tables = plan.priors.tables
    fixed = {name for name, given in priors.items() if given.fixed}
    count = sum(d.count_parameters(tables[rate].informed, fixed) for rate, d in plan.rates.items())
    for name, given in priors.items():
        if (QUANTITIES[name].held or name in NOISE) and name not in plan.rates:
            count += sum(not prior.distribution.fixed for prior in given.priors)
    if plan.formulas.rewards:
        count += len(plan.formulas.rewards.steps) - 1
    if "M_average" in fixed:
        count -= 1
    if plan.layout.scores_mixing:  # each unit has an F' for each period and recovery type
        periods = (~plan.layout.mixed).sum()
        count += cells.groups["unit"].nunique() * periods * np.prod(plan.layout.recovery.shape)
    return int(count)
