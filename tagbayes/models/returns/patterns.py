"""The patterns of misfit to look for in tag returns, with a likely cause and a remedy for each.

The remedies suit what the model already has, and maximum likelihood if the priors are `flat`.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.inference.problem import DISPERSION, TOTALS, Trend
from tagbayes.models.returns.study import Study


def trends_of(
    study: Study, flat: bool, labels: pd.DataFrame, period: NDArray[np.int64]
) -> Iterator[Trend]:
    """Yield the trends with time, for cells with these `labels` and periods at liberty."""
    s, step = study.settings, study.clock.step
    by, since = f"{step.name}s at liberty", period - s.mixing
    first, year = max(3 // step.months, 1), 12 // step.months
    in_time = _in_time(study, flat)
    start = "mixing" if s.mixing else "release"
    yield Trend(
        "early returns",
        f"In the first {'year' if year == 1 else 'quarter'} after {start}",
        by,
        cells=(since >= 0) & (since < first),
        among=since >= 0,
        within="event",
        too_many="Tagged fish probably stay near the fleet for longer than the model allows, "
        f"which passes for a higher M. Try {_slower_mixing(study)}.",
        too_few="Tagged fish may be out of the fleet's reach at first, or slow to bite, which "
        f"passes for a lower M. Try mixing = {s.mixing + 1}.",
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
        too_many="Some fish may have been in less danger than the rest, or M may fall with size "
        f"or age further than the model allows. Try {_finer(study)}, or {_slower_mixing(study)}.",
        too_few="Old fish may die faster, leave the fishery or shed their tags. Try "
        f"{_finer(study)}, a prior for shedding_rate, or a shorter horizon.",
    )
    when = labels["calendar period"].cat.codes
    middle = when[since == 0].groupby(labels["programme"], observed=False).median()
    yield Trend(
        "returns late in their programme",
        "In the later half of each programme",
        "calendar period",
        cells=(since >= 0) & (when.to_numpy() > middle.to_numpy()[labels["programme"].cat.codes]),
        among=since >= 0,
        within="programme",
        too_many=f"Fishing or reporting probably rose within a programme. {in_time}",
        too_few=f"Fishing or reporting probably fell within a programme. {in_time}",
    )


def causes_of(study: Study, flat: bool) -> dict[str, str]:
    """Return the likely cause of a misfit in each grouping, and the setting to try."""
    s, F = study.settings, study.dims["F"]
    in_time = _in_time(study, flat)
    noise = 'Try likelihood = "event".'
    if s.likelihood == "event":
        noise = "Try wider priors for overdispersion, event_sd and event_period_sd."
    uneven = f"Fish of one event may share their fate more than the likelihood allows. {noise}"
    if len(study.levels.labels["programme"]) > 1 and "programme" not in F:
        totals = f'Fishing probably differed among programmes. Try F = "{s.F} + programme".'
    elif s.likelihood == "event":
        totals = (
            "Large events probably return another share of their tags than small ones, which the "
            "fit follows; or a firm prior for F or reporting is wrong. Try "
            f"{_slower_mixing(study)}, or wider priors."
        )
    else:
        totals = f"A firm prior for F or reporting may be wrong, or events may differ. {noise}"
    return {
        TOTALS: totals,
        DISPERSION: uneven,
        "event": f"{uneven} Check those events' records, and refit without them.",
        f"{s.step}s at liberty": "Mixing may be incomplete, or M may change as fish grow. Try "
        f"{_slower_mixing(study)}, or {_finer(study)}.",
        "calendar period": f"Fishing or reporting probably varied over time. {in_time}",
        "release length": "Tagging may kill more of the small fish, or growth or selectivity may "
        f"be wrong. Try {_finer(study)}, or other priors for growth.",
        "release age": f"M or selectivity may differ more by age. Try {_finer(study)}.",
        "fleet": "Fleets probably differ in the sizes that they catch, or in reporting. Try "
        f'F = "{s.F} + {study.classes.dimension + " * " if study.classes else ""}fleet", or a '
        "reporting prior for each fleet.",
    }


def _slower_mixing(study: Study) -> str:
    return f"mixing = {study.settings.mixing + 1}"


def _finer(study: Study) -> str:
    classes = "age" if study.aged else "size"
    if not study.classes:
        return f"{classes}_classes"
    same = [rate for rate in "MF" if study.classes.dimension not in study.dims[rate]]
    if same:
        return f'{same[0]} = "{getattr(study.settings, same[0])} + {study.classes.dimension}"'
    return f"more {study.classes.dimension}_classes"


def _in_time(study: Study, flat: bool) -> str:
    if "time" in study.dims["F"]:
        return "Try a wider prior for F, or a split of the programme."
    term = "year" if flat else "(1 | time)"
    return f'Try F = "{study.settings.F} + {term}", or a split of the programme.'
