"""The patterns of misfit to look for in tag returns, with a likely cause and a remedy for each.

The remedies suit what the model already has, and maximum likelihood if the priors are `flat`.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.components.rates.formula import without_drift
from tagbayes.inference.problem import DISPERSION, TOTALS, Trend
from tagbayes.models.tags.layout.plan import Plan
from tagbayes.models.tags.review.mixing import later_mixing, slower_mixing


def trends_of(
    plan: Plan, flat: bool, labels: pd.DataFrame, period: NDArray[np.int64]
) -> Iterator[Trend]:
    """Yield the trends with time, for cells with these `labels` and periods at liberty."""
    step, unmixed = plan.layout.clock.step, int((~plan.layout.mixed).sum())
    by, since = f"{step.name}s at liberty", period - unmixed
    first, year = max(3 // step.months, 1), 12 // step.months
    start, slower = "mixing" if unmixed else "release", slower_mixing(plan, flat)
    yield Trend(
        "early returns",
        f"In the first {'year' if year == 1 else 'quarter'} after {start}",
        by,
        cells=(since >= 0) & (since < first),
        among=since >= 0,
        within="event",
        too_many="Tagged fish probably stay near the fleet for longer than the model allows, "
        f"which passes for a higher M. Try {slower}.",
        too_few="Tagged fish may be out of the fleet's reach at first, or slow to bite, which "
        f"passes for a lower M. Try {later_mixing(plan)}.",
        by_total=True,
    )
    late = min(max(year, 3), max(int(since.max()), first + 1))
    yield Trend(
        "late returns",
        f"From {late} {step.name}s after {start}",
        by,
        cells=since >= late,
        among=since >= first,
        within="event",
        too_many="M may fall with size or age further than the model allows, or mixing may be "
        f"slower. Try {_finer(plan)}, or else {slower}.",
        too_few="Old fish may die faster, leave the fishery or shed their tags. Try "
        f"{_finer(plan)}, a prior for shedding_rate, or a shorter horizon.",
    )
    when, in_time = labels["calendar period"].cat.codes, _in_time(plan, flat)
    middle = when[since == 0].groupby(labels["programme"], observed=False).median()
    yield Trend(
        "returns late in their programme",
        "In the later half of each programme",
        "calendar period",
        cells=(since >= 0) & (when.to_numpy() > middle.to_numpy()[labels["programme"].cat.codes]),
        among=since >= 0,
        within="programme",
        too_many=f"M probably fell in a programme, or fishing or reporting rose. Try {in_time}.",
        too_few=f"M probably rose in a programme, or fishing or reporting fell. Try {in_time}.",
    )


def causes_of(plan: Plan, flat: bool) -> dict[str, str]:
    """Return the likely cause of a misfit in each grouping, and the setting to try."""
    s, slower, finer = plan.settings, slower_mixing(plan, flat), _finer(plan)
    noise = slower if s.likelihood == "event" else 'likelihood = "event"'
    uneven = f"Fish of one event share their fate more than the model allows. Try {noise}"
    totals = (
        "Large events may return another share of their tags than small ones, or a firm prior "
        f"for F or reporting may be wrong. Try {noise}."
    )
    if len(plan.layout.levels.labels["programme"]) > 1 and "programme" not in plan.dims["F"]:
        totals = f'Fishing probably differed among programmes. Try F = "{s.F} + programme".'
    deaths = (
        f"other priors for {'small_fish' if plan.formulas.small_fish else 'tagging'}_mortality"
        if plan.layout.deaths_by_length
        else "a tagging_mortality by length, as in { length = { 30 = 0.3, 45 = 0 } }"
    )
    classes = f"{plan.formulas.classes.dimension} * " if plan.formulas.classes else ""
    by_column = {
        name: f'Rates probably differ by {name}. Try F = "{s.F} + {name}", or the same in M.'
        for name in plan.formulas.release_columns
    }
    moves = (
        "Fish may move otherwise than the model allows, or F may differ more among regions. Try "
        "more neighbours, size or season in movement_rate, or size * region in F."
    )
    by_column |= dict.fromkeys(
        ["release region", "recapture region", "release and recapture"], moves
    )
    by_column["reward"] = "The rewards may not be reported as the model has it. Try a wider "
    drift = "year" if flat else "walk(year)"
    by_column["reward"] += f'high_reward_reporting, or reporting = "{drift}".'
    return by_column | {
        "fate": "The share of fish that are let go probably varies more than the formulas allow. "
        "Try terms for time or size in F_released.",
        TOTALS: totals,
        DISPERSION: f"{uneven}.",
        "event": f"{uneven}. Also check those events' records.",
        f"{s.step}s at liberty": "M may change as fish grow, or mixing may be incomplete. Try "
        f"{finer}, or else {slower}.",
        "calendar period": "M, fishing or reporting probably varied over time. Try "
        f"{_in_time(plan, flat)}.",
        "release length": "Tagging may kill more of the small fish, or growth or selectivity may "
        f"be wrong. Try {deaths}; {finer}; or other priors for growth.",
        "release age": f"M or selectivity may differ more by age. Try {finer}.",
        "fleet": "Fleets probably differ in the fish that they catch, or in reporting. Try "
        f'F = "{s.F} + {classes}fleet", or a reporting prior for each fleet.',
    }


def _finer(plan: Plan) -> str:
    if not plan.formulas.classes:
        return "age_classes" if plan.formulas.aged else "size_classes"
    classes = plan.formulas.classes.dimension
    same = [rate for rate in "MF" if not OF_GROWTH & set(plan.dims[rate])]
    if same:
        term = f"curve({classes})" if plan.formulas.curves else classes
        return f'{same[0]} = "{getattr(plan.settings, same[0])} + {term}"'
    return "a larger M_curve_sd" if plan.rates["M"].grid.curve else f"more {classes}_classes"


def _in_time(plan: Plan, flat: bool) -> str:
    terms = {"M": "year" if flat else "walk(year)", "F": "year" if flat else "(1 | time)"}
    texts = {rate: without_drift(getattr(plan.settings, rate)) for rate in terms}
    tries = [
        f'{rate} = "{f"{texts[rate]} + {term}".removeprefix("1 + ")}"'
        for rate, term in terms.items()
        if not {"time", "year"} & {*plan.dims[rate]}
    ]
    return ", or ".join([*tries, "a split of the programme"])
