"""The ways to group the cells, when a fit is checked against them."""

from typing import Any

import numpy as np
import pandas as pd

from tagbayes.components.growth.classes import Classes
from tagbayes.inference import problem
from tagbayes.models.tags.layout.cells import Cells
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.review.patterns import causes_of, trends_of


def label_cells(plan: Plan, cells: Cells, expected: Any, flat: bool) -> dict[str, problem.Layout]:
    """Return each possible cell's labels, with the patterns of misfit to look for."""
    layout, groups, recovery = plan.layout, cells.groups, plan.layout.recovery
    step, events, possible = layout.clock.step, layout.binned.events, cells.possible
    event, cohort, period, region, fleet, fate = np.nonzero(possible)
    period = cells.periods[period]

    def of_cells(column: Any) -> Any:
        by_cohort = np.zeros(cells.fish.shape, dtype=np.int64)
        by_cohort[groups["event"], groups["cohort"]] = column
        return by_cohort[event, cohort]

    calendar, when = np.unique(events["start"].to_numpy()[event] + period, return_inverse=True)
    labels = {
        f"{step.name}s at liberty": _named(period, map(str, range(period.max() + 1))),
        "calendar period": _named(when, map(step.label, calendar)),
        "programme": pd.Categorical(
            events["programme"].to_numpy()[event], layout.levels.labels["programme"]
        ),
        "event": _named(event, events["name"]),
    }
    if layout.release_classes:
        name = "release age" if plan.formulas.aged else "release length"
        classes = Classes("size", layout.release_classes)
        labels[name] = _named(of_cells(groups["release_class"]), classes.labels)
    if len(recovery.fleets) > 1:
        labels["fleet"] = _named(fleet, recovery.fleets)
    if len(recovery.recorded) > 1:
        labels["fate"] = _named(fate, recovery.recorded)
    for name in plan.formulas.release_columns:
        labels[name] = _named(of_cells(layout.level_of_groups(name)), layout.levels.labels[name])
    if len(regions := recovery.regions) > 1:
        origin = of_cells(layout.level_of_groups("region"))
        routes = (f"{one} to {other}" for one in regions for other in regions)
        labels["release region"] = _named(origin, regions)
        labels["recapture region"] = _named(region, regions)
        labels["release and recapture"] = _named(origin * len(regions) + region, routes)
    table = pd.DataFrame(labels, np.flatnonzero(possible))
    trends, causes = tuple(trends_of(plan, flat, table, period)), causes_of(plan, flat)
    return {"returns": problem.Layout(table, expected, trends=trends, causes=causes)}


def _named(codes: Any, names: Any) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, list(names)).remove_unused_categories()
