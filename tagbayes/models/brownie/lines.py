"""Collapsing release groups onto the cohorts that the Brownie model follows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tagbayes.models.brownie.study import BrownieStudy, Floats, Ints, first_spans, last_spans
from tagbayes.models.tags.cells import Cells

_PATH = ["grower", "kind", "event", "cohort", "unit", "start", "periods", "last", "slot"]


class Tables(NamedTuple):
    """The distinct periods that lines meet. `mixed` is 0 during mixing, and otherwise 1.

    `period` counts from release, and `first` is the length (years) of period 0. Both tell apart
    only as much as the model needs. `season` (table, fate) is the mean factor on F in the period.
    """

    stratum: Ints
    term: Ints
    kind: Ints
    grower: Ints
    mixed: Ints
    period: Ints
    first: Floats
    years: Floats
    season: Floats


class Lines(NamedTuple):
    """The lines: each is a path, a term of tag retention, and a duration of the first period.

    Attributes
    ----------
    groups : pandas.DataFrame
        A row for each path, with the columns that `after_mixing` needs.
    path, term, kind : (line,)
        What each line is.
    start : (line, length)
        The shares of its path's fish that it begins with.
    uses, moves : (period, line)
        Its table, or -1 once it is no longer watched; and its transition matrix.
    released : ndarray, (length, group)
        The shares of the fish that begin at each length which each release group gives.
    """

    groups: pd.DataFrame
    path: Ints
    term: Ints
    kind: Ints
    start: Floats
    uses: Ints
    moves: Ints
    released: Floats
    tables: Tables


def plan_lines(cells: Cells, study: BrownieStudy) -> Lines:
    """Lay out the lines."""
    mixing, whole, (firsts, durations) = (
        study.settings.mixing,
        study.clock.step.years,
        study.durations,
    )
    slot, late = _between(firsts, first_spans(cells.groups))
    last = _nearest(durations, last_spans(cells.groups, whole))
    groups = cells.groups.assign(
        grower=study.growers[1][cells.groups["kind"]], last=last, slot=slot
    )
    by_path = groups.groupby(_PATH)
    path = by_path.ngroup().to_numpy()
    paths = by_path.agg({"scheduled": "first", "count": "sum", "fish": "sum"}).reset_index()
    share = groups["count"].to_numpy() / paths["count"].to_numpy()[path]
    first = np.bincount(path, share * first_spans(groups))

    # Fish are shared between the nearest durations of a first period, and the nearest lengths.
    node, above = _between(study.lengths, groups["length"].to_numpy())
    if study.published:
        node = np.searchsorted(study.settings.size_classes or (), groups["length"], "right")
        above = np.zeros(len(groups))
    start = np.zeros((len(paths), 2, len(study.lengths) + 1))
    released = np.zeros((start.shape[2], len(groups)))
    for later, up in np.ndindex(2, 2):
        part = (late if later else 1 - late) * (above if up else 1 - above)
        np.add.at(start, (path, later, node + up), share * part)
        np.add.at(released, (node + up, np.arange(len(groups))), groups["count"].to_numpy() * part)

    tags = study.kinds["tags"].to_numpy()[paths["kind"]]
    path, later, term = np.nonzero(start.any(axis=2)[..., None] & (tags[:, None, None] > [0, 1]))
    opening = _nearest(durations, firsts)[paths["slot"].to_numpy()[path] + later]
    order = np.lexsort([opening, paths["grower"].to_numpy()[path]])
    path, later, term, opening = path[order], later[order], term[order], opening[order]
    kind, grower, periods, last, scheduled, event = (
        paths[name].to_numpy()[path]
        for name in ("kind", "grower", "periods", "last", "scheduled", "event")
    )

    period = np.arange(cells.unscored + cells.counts.shape[2])[:, None]
    lasting = np.where(period == 0, opening, last * (period == periods - 1))
    seasons, season = _seasons(study)
    # Each event's fish count as released together, or no two lines could share a table.
    fades = bool(study.settings.mixing_fade)
    times, time = np.unique(study.first_periods[event] * fades, return_inverse=True)
    since = period if fades else (period > 0) * study.deaths_by_length
    timing = period >= mixing, since, time, lasting, season[:, scheduled]
    keys = np.broadcast_arrays(study.strata_by_period[:, scheduled], term, kind, grower, *timing)
    tables, table = np.unique(np.stack(keys)[:, period < periods], axis=1, return_inverse=True)
    uses = np.full(lasting.shape, -1)
    uses[period < periods] = table.ravel()

    numbers = np.arange(len(paths))
    return Lines(
        paths.assign(path=numbers, watch=numbers, first=first),
        *(path, term, kind, start[path, later, :-1], uses),
        grower * len(durations) + opening * (period == 0),
        (released / np.maximum(released.sum(axis=1, keepdims=True), 1e-300))[:-1],
        Tables(*tables[:-3], times[tables[-3]], durations[tables[-2]], seasons[tables[-1]]),  # type: ignore[call-arg]
    )


def _seasons(study: BrownieStudy) -> tuple[Floats, Ints]:
    """Return the distinct mean factors (season, fate) on F, and that of each (period, path)."""
    intervals, shape = study.schedule.intervals, study.strata_by_period.shape
    where, years = (intervals["period"], intervals["path"]), intervals["end"] - intervals["begin"]
    sums = np.zeros((*shape, 1 + len(study.fates)))
    factors = np.column_stack([np.ones(12), study.seasons])[intervals["month"]]
    np.add.at(sums, where, factors * years.to_numpy()[:, None])
    means = (
        (sums[..., 1:] / np.maximum(sums[..., :1], 1e-12)).round(6).reshape(-1, len(study.fates))
    )
    seasons, season = np.unique(means, axis=0, return_inverse=True)
    return seasons, season.reshape(shape)


def table_places(tables: Tables, study: BrownieStudy) -> Ints:
    """Return the place in (edge, grower, length) of each (edge, 1, table and length)."""
    shape = len(study.settings.size_classes or ()), len(study.growers[0]), len(study.lengths)
    return np.arange(np.prod(shape)).reshape(shape)[:, tables.grower].reshape(shape[0], 1, -1)


def _between(nodes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Return the node at or below each value, and the share of it that goes to the next."""
    position = np.interp(values, nodes, np.arange(len(nodes)))
    return position.astype(np.int64), position % 1


def _nearest(durations: Floats, years: Floats) -> Ints:
    return np.asarray(np.abs(years[:, None] - durations).argmin(axis=1))
