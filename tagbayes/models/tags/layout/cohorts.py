"""Collapsing release groups onto the cohorts that are followed over the grid of lengths.

A *line* is a cohort's fish with one term of tag retention and one duration of the first period. A
*step* is a distinct period that lines meet: its conditions, term and duration.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tagbayes.models.tags.layout.cells import Cells
from tagbayes.models.tags.layout.conditions import Conditions, distinct, find_conditions
from tagbayes.models.tags.layout.lengths import Floats, Ints, LengthGrid, first_spans, last_spans
from tagbayes.models.tags.layout.plan import Plan

_COHORT = ["curve", "tag_group", "event", "cohort", "unit", "start", "periods", "last", "slot"]


class Steps(NamedTuple):
    """The steps: each has a `row` of the conditions, a `term`, and a duration in `years`.

    Those that are `at_release` bear any deaths from tagging that differ by length.
    """

    row: Ints
    term: Ints
    years: Floats
    at_release: Ints


class Lines(NamedTuple):
    """The lines.

    Attributes
    ----------
    groups : pandas.DataFrame
        A row for each cohort, with the columns of `Cells.groups` that the equations need.
    path, term, tag_group : (line,)
        What each line is. Its path is its cohort's number.
    start : (line, length)
        The shares of its cohort's fish that it begins with.
    uses, moves : (period, line)
        Its step, or -1 once it is no longer followed; and its transition matrix.
    released : ndarray, (length, group)
        The shares of the fish that begin at each length which each release group gives.
    """

    groups: pd.DataFrame
    path: Ints
    term: Ints
    tag_group: Ints
    start: Floats
    uses: Ints
    moves: Ints
    released: Floats
    steps: Steps
    conditions: Conditions


def plan_lines(plan: Plan, grid: LengthGrid, cells: Cells) -> Lines:
    """Lay out the lines."""
    layout, durations = plan.layout, grid.durations
    slot, late = _between(grid.firsts, first_spans(cells.groups))
    last = _nearest(durations, last_spans(cells.groups, layout.clock.step.years))
    curve = grid.curve_of[cells.groups["tag_group"]]
    groups = cells.groups.assign(curve=curve, last=last, slot=slot)
    by_cohort = groups.groupby(_COHORT)
    path = by_cohort.ngroup().to_numpy()
    cohorts = by_cohort.agg({"scheduled": "first", "count": "sum", "fish": "sum"}).reset_index()
    share = groups["count"].to_numpy() / cohorts["count"].to_numpy()[path]
    first = np.bincount(path, share * first_spans(groups))

    # Fish are shared between the nearest durations of a first period, and the nearest lengths.
    node, above = _between(grid.lengths, groups["length"].to_numpy())
    if grid.published:
        node = grid.classes.holding(groups["length"])
        above = np.zeros(len(groups))
    start = np.zeros((len(cohorts), 2, len(grid.lengths) + 1))
    released = np.zeros((start.shape[2], len(groups)))
    for later, up in np.ndindex(2, 2):
        part = (late if later else 1 - late) * (above if up else 1 - above)
        np.add.at(start, (path, later, node + up), share * part)
        np.add.at(released, (node + up, np.arange(len(groups))), groups["count"].to_numpy() * part)

    tags = layout.tag_groups["tags"].to_numpy()[cohorts["tag_group"]]
    path, later, term = np.nonzero(start.any(axis=2)[..., None] & (tags[:, None, None] > [0, 1]))
    opening = _nearest(durations, grid.firsts)[cohorts["slot"].to_numpy()[path] + later]
    order = np.lexsort([opening, cohorts["curve"].to_numpy()[path]])
    path, later, term, opening = path[order], later[order], term[order], opening[order]
    tag_group, curve, periods, last, scheduled, event = (
        cohorts[name].to_numpy()[path]
        for name in ("tag_group", "curve", "periods", "last", "scheduled", "event")
    )

    every = np.arange(len(layout.mixed))[:, None]
    period, line = np.nonzero(every < periods)
    conditions, row = find_conditions(
        plan,
        rate_cell=layout.main_rate_cells[period, scheduled[line]],
        tag_group=tag_group[line],
        period=period,
        # Each event's fish count as released together, or no two lines could share a step.
        first=layout.first_periods[event[line]],
        open_share=_mean_open_shares(plan)[period, scheduled[line]],
    )
    lasting = np.where(every == 0, opening, np.where(every == periods - 1, last, 0))
    at_release = (period == 0) & layout.deaths_by_length
    steps, step = distinct(row, term[line], durations[lasting[period, line]], at_release)
    uses = np.full(lasting.shape, -1)
    uses[period, line] = step

    numbers = np.arange(len(cohorts))
    return Lines(
        groups=cohorts.assign(path=numbers, follow_up=numbers, first=first),
        path=path,
        term=term,
        tag_group=tag_group,
        start=start[path, later, :-1],
        uses=uses,
        moves=curve * len(durations) + np.where(every == 0, opening, 0),
        released=(released / np.maximum(released.sum(axis=1, keepdims=True), 1e-300))[:-1],
        steps=Steps(*steps),
        conditions=conditions,
    )


def _mean_open_shares(plan: Plan) -> Floats:
    """Return the mean factor (period, path, fate) on F that closed months give."""
    schedule, open_months = plan.layout.schedule, plan.formulas.open_months
    intervals = schedule.intervals
    where, years = (intervals["period"], intervals["path"]), intervals["end"] - intervals["begin"]
    sums = np.zeros((*schedule.period_ends.shape, 1 + open_months.shape[1]))
    factors = np.column_stack([np.ones(12), open_months])[intervals["month"]]
    np.add.at(sums, where, factors * years.to_numpy()[:, None])
    return np.asarray((sums[..., 1:] / np.maximum(sums[..., :1], 1e-12)).round(6))


def _between(nodes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Return the node at or below each value, and the share of it that goes to the next."""
    position = np.interp(values, nodes, np.arange(len(nodes)))
    return position.astype(np.int64), position % 1


def _nearest(durations: Floats, years: Floats) -> Ints:
    return np.asarray(np.abs(years[:, None] - durations).argmin(axis=1))
