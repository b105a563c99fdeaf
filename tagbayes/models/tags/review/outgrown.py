"""Classes that fish leave so soon that their M cannot be told from deaths caused by tagging."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.errors import listing
from tagbayes.models.tags.layout.plan import Plan

# A decline within a class shows only if fish stay into a second period, and for some months.
_PERIODS, _LEAST_YEARS = 1.5, 0.375


def outgrown_classes(plan: Plan) -> NDArray[np.bool_]:
    """Mark each class that most of its fish have left soon after mixing, at median growth.

    Its M then rests on how many fewer small fish come back than large ones. None is marked if
    the model estimates the deaths of small fish, since its intervals then hold that doubt.
    """
    layout, growth = plan.layout, replace(plan.priors.growth, classes=plan.formulas.classes)
    deaths = plan.priors.assignments.get("small_fish_mortality")
    if not OF_GROWTH & set(plan.dims["M"]) or (deaths and not deaths.fixed):
        return np.zeros(0, dtype=bool)
    paths = layout.groups.groupby("path").agg({"mixed_at": "first", "count": "sum"})
    soon = paths["mixed_at"].to_numpy() + max(_PERIODS * layout.clock.step.years, _LEAST_YEARS)
    leaves = growth.time_to_edges(layout.schedule, growth.medians)
    fish = growth.weights[:, None] * paths["count"].to_numpy()
    passing, staying = ((fish * each).sum(axis=(1, 2)) for each in (leaves > 0, leaves > soon))
    return np.append(staying < passing / 2, False)


def outgrown_labels(plan: Plan) -> list[str]:
    """Name those classes."""
    marked = np.flatnonzero(outgrown_classes(plan))
    return [plan.formulas.classes.labels[k] for k in marked] if plan.formulas.classes else []


def warn_of_outgrown(plan: Plan) -> list[str]:
    """Return the warning that names them, if there are any."""
    if not (plan.formulas.classes and (labels := outgrown_labels(plan))):
        return []
    unit = {"size": "cm", "age": "years"}[plan.formulas.classes.dimension]
    remedy = "If tagging kills more small fish than large ones, it is too high."
    if plan.layout.deaths_by_length:
        remedy = "It rests on the prior for tagging_mortality."
    elif not plan.formulas.aged:
        remedy += " Give tagging_mortality a prior by length, or treat it as an upper limit."
    return [
        f"M at {listing(labels)} {unit} cannot be told from deaths caused by tagging, because most "
        f"fish outgrow {'that class' if len(labels) == 1 else 'those classes'} during or soon "
        f"after mixing. {remedy}"
    ]
