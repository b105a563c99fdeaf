"""Collapsing release groups onto the distinct paths that they take through the rates."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.periods import Step
from tagbayes.data.timing import INSTANT

# In this order, neighbouring paths are of like length, which the survival kernel turns to account.
_PATH = ["path_length", "tag_group", "first", "turn", "start"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """Paths, and the intervals into which their time is cut.

    A path is fish of one tag group and release length that meet the same rates at the same times. A
    follow-up is a path and how long it was observed.

    Attributes
    ----------
    paths : pandas.DataFrame
        ``tag_group``, ``path_length`` (cm) and ``first`` (years in the first period).
    intervals : pandas.DataFrame
        ``path``, ``place`` along it, ``period`` since release, ``calendar`` period and ``month``
        (from 0), and ``begin`` and ``end`` in years since release.
    groups : pandas.DataFrame
        Each release group's ``path`` and ``follow_up``.
    period_ends : ndarray, (period, path)
        In years since release.
    spans : ndarray, (span, 2)
        Runs of intervals that make up a period, or the part of one that was observed.
    seen : ndarray, (follow-up, period)
        The span that each follow-up sees. The first span is empty.
    """

    paths: pd.DataFrame
    intervals: pd.DataFrame
    groups: pd.DataFrame
    period_ends: NDArray[np.float64]
    spans: NDArray[np.int64]
    seen: NDArray[np.int64]

    @property
    def tag_group(self) -> NDArray[np.int64]:
        """Each path's tag group."""
        return self.paths["tag_group"].to_numpy()

    @property
    def times(self) -> NDArray[np.float64]:
        """The bounds (interval + 1, path) in years. Shorter paths end in empty intervals."""
        return np.pad(self.along_paths(self.intervals["end"]), ((1, 0), (0, 0)))

    @property
    def period(self) -> NDArray[np.int64]:
        """The period since release of each (interval, path)."""
        return self.along_paths(self.intervals["period"])

    def along_paths(self, values: Any) -> NDArray[Any]:
        """Arrange a value for each interval as (interval, path), repeating each path's last."""
        count = np.bincount(self.intervals["path"])
        place = np.minimum(np.arange(count.max())[:, None], count - 1)
        return np.asarray(values)[np.cumsum(count) - count + place]


def held_for_periods(crossing: Any, ends: NDArray[np.float64], size_at: str | None) -> Any:
    """Move the times (..., path) at which edges are reached to the starts of periods, if asked.

    A fish then has, for a whole period, the class of its size at the period's start, middle or
    end. `ends` (period, path) are those of the periods.
    """
    if size_at == "continuous":
        return crossing
    years = np.diff(ends, axis=0, prepend=0)
    when = ends - years * {"start": 1, "middle": 0.5, "end": 0}[str(size_at)]
    return ((crossing[..., None, :] > when) * years).sum(axis=-2)


def plan_schedule(
    groups: pd.DataFrame, step: Step, last_period: int, months: NDArray[np.int64]
) -> Schedule:
    """Lay out the paths of release groups, which have a ``tag_group`` and a ``path_length``.

    `last_period` is the last calendar period observed, or 0 where calendar time is not used. Rates
    can also change as each of these `months` (from 0) begins.
    """
    by_path = groups.groupby(_PATH)
    paths = by_path.size().reset_index()[_PATH]
    groups = groups.assign(path=by_path.ngroup())
    by_follow_up = groups.groupby(["path", "followed_for", "periods"])
    path_of, followed, periods = (
        by_follow_up.size().index.get_level_values(k).values for k in range(3)
    )
    whole = np.arange(periods.max()) * step.years
    seen = np.zeros((len(followed), len(whole)), dtype=np.int64)
    columns: list[tuple[NDArray[Any], ...]] = []
    spans, done = {(0, 0): 0}, 0
    members = np.split(np.arange(len(followed)), np.cumsum(np.bincount(path_of))[:-1])
    for path, (own, (first, turn, start)) in enumerate(
        zip(members, paths[["first", "turn", "start"]].to_numpy(), strict=True)
    ):
        # Rates can change at a turn of the calendar, and some groups are followed for less time.
        released = step.begins(start + 1) - turn
        seasons = (
            (months / 12 - released) % 1 + np.arange(int(followed[own[-1]]) + 1)[:, None]
        ).ravel()
        ends = np.sort(
            np.r_[first + whole, turn + whole, followed[own], seasons[seasons > INSTANT]]
        )
        ends = ends[np.append(np.diff(ends) > INSTANT, True) & (ends < followed[own[-1]] + INSTANT)]
        begins = np.append(0, ends[:-1])
        middles, place = (begins + ends) / 2, np.arange(len(ends))
        period = np.searchsorted(first + whole, middles)
        calendar = np.minimum(start + (middles - turn) // step.years + 1, last_period)
        month = (12 * (released + middles)).astype(np.int64) % 12
        columns.append((0 * place + path, place, period, calendar, month, begins, ends))

        starts = done + np.searchsorted(period, np.arange(len(whole) + 1))
        for each, stop in zip(own, np.searchsorted(ends, followed[own] + INSTANT), strict=True):
            bounds = pairwise([*starts[: periods[each]].tolist(), done + int(stop)])
            seen[each, : periods[each]] = [spans.setdefault(span, len(spans)) for span in bounds]
        done += len(ends)

    names = ["path", "place", "period", "calendar", "month", "begin", "end"]
    intervals = pd.DataFrame(
        {name: np.concatenate(parts) for name, *parts in zip(names, *columns, strict=True)}
    ).astype({"calendar": np.int64})
    placed = pd.DataFrame({"path": groups["path"], "follow_up": by_follow_up.ngroup()})
    period_ends = paths["first"].to_numpy() + whole[:, None]
    return Schedule(paths, intervals, placed, period_ends, np.array(list(spans)), seen)
