"""Periods in which returns were not recorded, which a model leaves out of its likelihood."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import ONE_DAY, as_days, write_dates
from tagbayes.data.faults import Fault, accepting
from tagbayes.data.periods import DAYS_A_YEAR, Step
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.errors import InputError, listing, located

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData
    from tagbayes.data.timing import Clock

_TO = " to "


def read_spans(given: Any, year_starts: int) -> tuple[tuple[str, str], ...]:
    """Return the first and last day of each period, or range of them, in the setting unrecorded."""
    spans = []
    with located("unrecorded"):
        for period in given:
            start, _, end = str(period).partition(_TO)
            first, last = read_date(start, year_starts)[0], read_date(end or start, year_starts)[1]
            if last < first:
                raise InputError(f"{period!r} ends before it begins. Put the earlier date first.")
            spans.append((str(first), str(last)))
    return tuple(spans)


def name_span(first: Any, last: Any, year_starts: int) -> str:
    """Spell some days as the setting unrecorded takes them: one period, or "FIRST to LAST"."""
    first, last = np.datetime64(first, "D"), np.datetime64(last, "D")
    for step in (Step(name, year_starts) for name in ("year", "quarter", "month")):
        starts, ends = step.span(step.period(np.array([first, last])))
        if starts[0] == first and ends[1] == last:
            return _TO.join(dict.fromkeys(write_dates(starts, ends, year_starts)))
    return f"{first}{_TO}{last}"


def empty_period(
    found: str, first: Any, last: Any, year_starts: int, rows: NDArray[np.int64] | None = None
) -> Fault:
    """Return the fault of a period without returns, given what was `found` and its days."""
    when = name_span(first, last, year_starts)
    remedy = (
        f'If returns were not recorded then, say unrecorded = ["{when}"] to leave that time out of '
        f"the likelihood. If none came, say {accepting('empty period')}, and let F vary by year if "
        "fishing had stopped."
    )
    return Fault("empty period", found, remedy, rows, (first, last))


def for_every_period(faults: list[Fault], tags: "TagData", model: str) -> list[Fault]:
    """Return the faults of some data for a `model` that cannot leave a period out."""

    def instead(first: Any, last: Any) -> str:
        return (
            f'use kind = "attrition" with unrecorded = ["{name_span(first, last, tags.year_starts)}'
            f'"], or keep only the later fish with released_from = "{last + ONE_DAY}".'
        )

    found = []
    for fault in faults:
        if fault.kind == "empty period" and fault.span:
            remedy = (
                f"If none came, say {accepting('empty period')}. If returns were not recorded "
                f"then, {model} cannot leave that time out: {instead(*fault.span)}"
            )
            fault = replace(fault, remedy=remedy)
        found.append(fault)
    for start, end in tags.unrecorded:
        first, last = np.datetime64(start), np.datetime64(end)
        if first <= tags.study_end and (tags.releases["first_day"] <= last).any():
            when = name_span(first, last, tags.year_starts)
            said = f"Returns were not recorded in {when}, and {model} needs those of every period."
            found.append(Fault("unrecorded period", said, f"Either {instead(first, last)}"))
    return found


def describe_unrecorded(tags: "TagData") -> str:
    """Name the unrecorded periods."""
    return listing(name_span(*span, tags.year_starts) for span in tags.unrecorded)


def unrecorded_periods(tags: "TagData", clock: "Clock", fish: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the periods (fish, period since release) of which any day was not recorded.

    `fish` are releases, with the ``own_clock`` of `Clock.time_releases`.
    """
    marked = np.zeros((len(fish), clock.horizon), dtype=bool)
    released, periods = as_days(fish["first_day"]), np.arange(clock.horizon)

    def period_of(day: np.datetime64) -> Any:
        at_liberty = np.floor((day - released) / ONE_DAY / DAYS_A_YEAR / clock.step.years)
        calendar = clock.step.period(np.array([day])) - clock.step.period(released)
        return np.where(fish["own_clock"], at_liberty, calendar)[:, None]

    for start, end in tags.unrecorded:
        first, last = np.datetime64(start), np.datetime64(end)
        if first <= tags.study_end:
            out = (released <= last)[:, None]
            marked |= out & (period_of(first) <= periods) & (periods <= period_of(last))
    return marked
