"""The model and priors of a starter analysis file, for a fishery with live releases or rewards."""

from collections.abc import Iterator

import numpy as np

from tagbayes.cli.starter_lines import line
from tagbayes.cli.starter_model import FADE_LINE, is_long_series, kind_line, yearly_F
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.data.dates import as_days, month_number
from tagbayes.data.fates import KEPT, has_fate
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing
from tagbayes.models.tags.layout.columns import TAKEN
from tagbayes.models.tags.layout.rewards import find_rewards

# With so many returns, a month that has none is hardly empty by chance.
_MANY_RETURNS = 200
_MOST_LEVELS = 12


def suits_anglers(tags: TagData) -> bool:
    """Tell whether some fish were let go, or tags differ in reward, in a study of some years."""
    return ("fate" in tags.returns or _has_rewards(tags)) and _years(tags) > 2


def for_anglers(tags: TagData, edges: list[int]) -> Iterator[str]:
    """Yield the lines from [model] on."""
    rewards, columns = _has_rewards(tags), _labels(tags)
    yield "[model]"
    yield kind_line(tags)
    yield line(
        "step", "year", "for fishing years, put year_starts in [data]" * (tags.year_starts == 1)
    )
    yield line("clock", "calendar")
    yield line("mixing", 0, "or 1, to leave out the year of tagging")
    yield FADE_LINE
    yield line("horizon", _years(tags), "years followed, counting that of tagging")
    if (tags.releases["first_day"] != tags.releases["last_day"]).any():
        yield line("release_at", tags.release_at, 'when in their period: "start" or "middle"')
    yield from _closed_months(tags)
    M = "walk(year)" if is_long_series(tags) else "1"
    yield line("M", M, f"a formula can also use {listing(columns)}" * bool(columns))
    yield line(
        "F", yearly_F(tags), "harvest; F_released has the same formula" * ("fate" in tags.returns)
    )
    if rewards:
        yield line("reporting", "walk(year)", "of the lowest reward, which can drift")
    yield line("annual_rates", True, "survival, exploitation and total mortality")
    if edges:
        yield line("# size_classes", edges, "cm, for curve(size) in M and F; it needs growth")
    yield ""
    yield "# `tagbayes compare` fits each variant, and says which the data support."
    if M != "1":
        yield from ("[variants.drifting]", "[variants.constant]", line("M", "1"))
    else:
        yield "[variants.constant]"
    if columns:
        name, levels = min(columns.items(), key=lambda column: column[1])
        yield f"[variants.by-{name}]"
        term = name if levels < 3 else f"(1 | {name})"
        yield line("M", f"{M} + {term}".removeprefix("1 + "))
    elif M == "1":
        yield from ("[variants.drifting]", line("M", "walk(year)"))
    yield from ("", "[priors]", "# The answer rests on these. The figures only show the form.")
    if rewards:
        yield line(
            "# high_reward_reporting", {"mean": 0.95, "sd": 0.03}, "about 0.8 to 1 if left out"
        )
    else:
        yield line("# reporting", {"mean": 0.45, "sd": 0.05}, "needed: the share of tags reported")
    if "fate" in tags.returns:
        yield line("# release_mortality", {"mean": 0.1, "sd": 0.04}, "of fish that are let go")
    if not tags.adjusted:
        yield line("# initial_shedding", 0.03, "losses left out have weak priors")
        yield line("# tagging_mortality", 0.02)
    yield line("# shedding_rate", 0.03, "per year")
    yield line("# M", {"life_history": "hamel-cope", "tmax": 20}, "from the oldest age")


def _has_rewards(tags: TagData) -> bool:
    return find_rewards(tags, PriorSet(None), None) is not None


def _years(tags: TagData) -> int:
    last = tags.years(tags.releases.iloc[:1].assign(first_day=tags.study_end))[0]
    return int(last - tags.years(tags.releases).min() + 1)


def _labels(tags: TagData) -> dict[str, int]:
    """Return the columns that hold a few labels, with the number of those."""
    found = {}
    for name in set(tags.other_columns) - {"reward", "tag_type", "event", "species", *TAKEN}:
        try:
            values = tags.with_columns(name).releases[name]
        except InputError:
            continue
        if values.dtype.kind != "f" and name.isidentifier():
            found[name] = values[values != ""].nunique()
    return {name: found[name] for name in sorted(found) if 1 < found[name] <= _MOST_LEVELS}


def _closed_months(tags: TagData) -> Iterator[str]:
    """Suggest the months in which no tag came back, or in which no fish was kept."""
    dated = tags.returns.dropna(subset="first_day")
    first, last = (month_number(as_days(dated[end])) for end in ("first_day", "last_day"))
    every, kept = (
        np.bincount(first % 12, dated["count"] * (first == last) * own, 12)
        for own in (True, has_fate(dated, KEPT))
    )
    none, unkept = ((np.flatnonzero(each == 0) + 1).tolist() for each in (every, kept))
    if kept.sum() < _MANY_RETURNS or not unkept:
        yield line("# closed_months", [3, 4], "months without fishing")
    elif none == unkept:
        yield line("closed_months", none, "no tag came back in these; check that they are closed")
    else:
        closed = {"F": unkept} | ({"F_released": none} if none else {})
        yield line("# closed_months", closed, "no fish was kept in these months")
