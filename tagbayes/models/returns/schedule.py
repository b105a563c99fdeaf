"""Collapsing release groups onto the distinct paths that they take through the rates."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.kernels.compiled import offsets
from tagbayes.data.periods import Step
from tagbayes.data.timing import INSTANT

_PATH = ["kind", "path_length", "first", "turn", "start"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """Paths and their intervals, in the terms of `kernels.attrition_layout`.

    Attributes
    ----------
    paths : pandas.DataFrame
        ``kind``, ``path_length`` (cm) and ``first`` (years in the first period).
    intervals : pandas.DataFrame
        ``path``, ``period`` since release, ``calendar`` period, and ``begin``, ``end`` and
        ``probe`` in years since release.
    tallies : ndarray, (tally, 2)
        Ranges of intervals.
    groups : pandas.DataFrame
        Each release group's ``path``, its first ``tally`` and its ``last_tally``.
    """

    paths: pd.DataFrame
    intervals: pd.DataFrame
    tallies: NDArray[np.int64]
    groups: pd.DataFrame

    @property
    def path_intervals(self) -> NDArray[np.int64]:
        """Offsets of each path's intervals."""
        return offsets(np.bincount(self.intervals["path"]))


def plan_schedule(groups: pd.DataFrame, step: Step, size_at: str, last_period: int) -> Schedule:
    """Lay out the paths of release groups, which have a ``kind`` and a ``path_length``.

    `last_period` is the last calendar period observed, or 0 where calendar time is not used.
    """
    by_path = groups.groupby(_PATH)
    paths = by_path.size().reset_index()[_PATH]
    path_of = by_path.ngroup().to_numpy()
    periods, watched = groups["periods"].to_numpy(), groups["watched"].to_numpy()
    tally, last_tally = np.zeros((2, len(groups)), dtype=np.int64)
    columns: list[tuple[NDArray[np.float64], ...]] = []
    tallies: list[tuple[int, int]] = []
    done = 0
    members = np.split(np.argsort(path_of, kind="stable"), np.cumsum(np.bincount(path_of))[:-1])
    for path, (own, (first, turn, start)) in enumerate(
        zip(members, paths[["first", "turn", "start"]].to_numpy(), strict=True)
    ):
        count = np.arange(periods[own].max())
        period_ends = first + count * step.years
        # Rates can change at a turn of the calendar, and some groups are watched for less time.
        ends = np.sort(np.concatenate([period_ends, turn + count * step.years, watched[own]]))
        ends = ends[
            np.append(np.diff(ends) > INSTANT, True) & (ends < watched[own].max() + INSTANT)
        ]
        begins = np.append(0, ends[:-1])
        middles = (begins + ends) / 2
        period = np.searchsorted(period_ends, middles)
        calendar = np.minimum(start + (middles - turn) // step.years + 1, last_period)
        probes = {
            "continuous": np.full(len(count), -1.0),
            "start": np.append(0, period_ends[:-1]),
            "middle": (np.append(0, period_ends[:-1]) + period_ends) / 2,
            "end": period_ends,
        }[size_at]
        columns.append((np.full(len(ends), path), period, calendar, begins, ends, probes[period]))

        starts = done + np.searchsorted(period, np.append(count, len(count)))
        tally[own] = len(tallies)
        spans = dict.fromkeys(pairwise(starts))
        stops = done + np.searchsorted(ends, watched[own] + INSTANT)
        last_spans = list(zip(starts[periods[own] - 1], stops, strict=True))
        number = {
            span: len(tallies) + k for k, span in enumerate(spans | dict.fromkeys(last_spans))
        }
        last_tally[own] = [number[span] for span in last_spans]
        tallies += number
        done += len(ends)

    names = ["path", "period", "calendar", "begin", "end", "probe"]
    intervals = pd.DataFrame(
        {name: np.concatenate(parts) for name, *parts in zip(names, *columns, strict=True)}
    ).astype({"calendar": np.int64})
    placed = pd.DataFrame({"path": path_of, "tally": tally, "last_tally": last_tally})
    return Schedule(paths, intervals, np.array(tallies), placed)
