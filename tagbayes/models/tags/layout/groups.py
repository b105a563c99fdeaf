"""The second stage: the fish sorted into groups, and the rates that each meets at each time.

A *release group* is fish with one expected fate. A *tag group* is fish that share a programme, a
type and number of tags, and the levels of any columns. A *rate cell* is a tag group at a time: a
row of the tables of rates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.growth.choice import median_curve
from tagbayes.components.priors.by_level import Levels
from tagbayes.components.rates.formula import TIME_SPAN
from tagbayes.components.rates.grid import Space, cut_periods
from tagbayes.data.binning import Binned, Binning, bin_tags
from tagbayes.data.timing import Clock
from tagbayes.models.tags.layout.curves import release_edges
from tagbayes.models.tags.layout.dimensions import in_formula
from tagbayes.models.tags.layout.formulas import Formulas
from tagbayes.models.tags.layout.recovery_types import RecoveryTypes
from tagbayes.models.tags.layout.schedule import Schedule, plan_schedule
from tagbayes.models.tags.layout.seasons import SEASON, switches
from tagbayes.models.tags.settings import TagSettings


@dataclass(frozen=True, eq=False)
class Layout:
    """The data as the equations see them.

    Attributes
    ----------
    groups : pandas.DataFrame
        The release groups, with their ``tag_group``, ``release_class`` and place in `schedule`,
        the years until they are ``mixed_at``, and their ``cohort``: the fish of one release class
        and the same levels of the columns, which the overdispersed likelihoods score together.
    n_cohorts : int
        The number of such cohorts that an event could have.
    tag_groups : pandas.DataFrame
        Level numbers of ``programme``, ``tag_type`` and any columns, and the number of ``tags``.
    rate_cells : pandas.DataFrame
        Those level numbers, and each measure of time's.
    rate_cell : ndarray
        That of each of the schedule's intervals.
    mixed : ndarray of bool, (period,)
        The periods since release that come after mixing.
    scores_mixing : bool
        Whether the likelihood scores the others too.
    release_classes : tuple of float or None
        The edges of the lengths, or known ages, that the likelihood pools.
    deaths_by_length : bool
        Whether deaths from tagging differ with length at release.
    """

    clock: Clock
    binned: Binned
    recovery: RecoveryTypes
    groups: pd.DataFrame
    n_cohorts: int
    tag_groups: pd.DataFrame
    schedule: Schedule
    rate_cells: pd.DataFrame
    rate_cell: NDArray[np.int64]
    space: Space
    mixed: NDArray[np.bool_]
    scores_mixing: bool
    release_classes: tuple[float, ...] | None
    deaths_by_length: bool

    @property
    def levels(self) -> Levels:
        """Labels by dimension."""
        return self.space.levels

    @property
    def after_mixing(self) -> NDArray[np.bool_]:
        """Mark the schedule's intervals in which fish are mixed."""
        return self.mixed[self.schedule.intervals["period"]]

    @property
    def mixed_returns(self) -> NDArray[np.float64]:
        """The returns (group, region, fleet, fate) after mixing."""
        return np.asarray(self.binned.recoveries[:, self.mixed].sum(axis=1))

    @property
    def homes(self) -> NDArray[np.float64]:
        """Mark the region of release (tag group, region)."""
        if not self.recovery.regions:
            return np.ones((len(self.tag_groups), 1))
        return np.asarray(np.eye(len(self.recovery.regions))[self.tag_groups["region"]])

    @property
    def programme_of(self) -> NDArray[np.int64]:
        """The programme of each tag group."""
        return self.tag_groups["programme"].to_numpy()

    @property
    def event_programmes(self) -> NDArray[np.int64]:
        """That of each event."""
        return self.groups.groupby("event")["programme"].first().to_numpy()

    @property
    def first_periods(self) -> NDArray[np.float64]:
        """Each event's mean length (years) of the period of release."""
        event, count = self.groups["event"], self.groups["count"]
        first = np.bincount(event, count * self.groups["first"]) / np.bincount(event, count)
        return np.asarray(first.round(10))

    @cached_property
    def main_rate_cells(self) -> NDArray[np.int64]:
        """The rate cell (period, path) in which each path spends most of each period."""
        intervals = self.schedule.intervals
        order = np.argsort((intervals["end"] - intervals["begin"]).to_numpy(), kind="stable")
        cells = np.zeros(self.schedule.period_ends.shape, np.int64)
        cells[intervals["period"].iloc[order], intervals["path"].iloc[order]] = self.rate_cell[
            order
        ]
        return cells

    def level_of_groups(self, dimension: str) -> NDArray[np.int64]:
        """Return each release group's level of the programme, or of a column."""
        return np.asarray(self.tag_groups[dimension].to_numpy()[self.groups["tag_group"]])

    def by_tag_group(self, values: Any, dims: tuple[str, ...]) -> Any:
        """Spread an array or variable over (tag group, fleet), from the grid of `dims`.

        Where those include lengths at release, they take the place of the fleets.
        """
        codes = {d: self.tag_groups[d].to_numpy()[:, None] for d in dims if d in self.tag_groups}
        codes[""] = np.arange(len(self.tag_groups))[:, None]
        last = next((d for d in dims if d in ("size", "length")), "fleet")
        codes[last] = np.arange(len(self.levels.labels[last]))
        return values.ravel()[self.space.locate(dims, codes)]

    def locate(self, dims: tuple[str, ...], *axes: tuple[str, int]) -> NDArray[np.int64]:
        """Return the place on the grid of `dims` of each (rate cell, ...).

        Each of the further `axes` is a dimension and its length. A ``region`` among them is where
        the fish is, but only in a model that has regions.
        """
        cell, *others = np.indices((len(self.rate_cells), *(n for _, n in axes)), sparse=True)
        codes = {d: self.rate_cells[d].to_numpy()[cell] for d in self.rate_cells}
        for (name, _), code in zip(axes, others, strict=True):
            if name != "region" or self.recovery.regions:
                codes[name] = code
        return self.space.locate(dims, codes)


def lay_out(s: TagSettings, formulas: Formulas, scores_mixing: bool) -> Layout:
    """Sort the fish, and follow each group through time."""
    assert s.horizon and s.release_at and s.pool_dates
    f, step = formulas, formulas.step
    clock = Clock(step, s.horizon, s.release_at, s.clock == "liberty")
    release_classes = s.release_classes or _release_classes(s, f)
    rate_edges = s.size_classes and (f.curves.steps.edges if f.curves else s.size_classes)
    death_lengths = f.priors.lengths("tagging_mortality")
    edges = tuple(sorted({*(release_classes or ()), *(rate_edges or ())}))
    # Ages that wait for a prior on growth need no lengths yet.
    by_curve = f.curves and (f.growth_known or s.size_classes)
    rules = Binning(
        clock,
        s.mixing,
        scores_mixing,
        edges=edges if edges or death_lengths or f.small_fish or by_curve else None,
        by_fleet=f.uses("fleet"),
        by_time=f.dated or f.seasonal,
        by_age=f.aged,
        fates=f.fates,
        subgroup=f.columns.subgroup,
        pool_dates=s.pool_dates,
        regions=f.regions.names,
    )
    binned = bin_tags(f.tags, rules)
    recovery = RecoveryTypes.of(binned, f.regions.unfished)
    levels = _levels(f, binned, recovery, death_lengths)
    by_length = bool({"size", "length"} & {*f.priors.dimensions("tagging_mortality", levels)})
    by_length = by_length or f.small_fish is not None

    groups, n_cohorts = _in_cohorts(f, binned, levels, release_classes or ())
    groups["path_length"] = groups["length"] if f.rate_classes or by_length else 0.0
    groups["mixed_at"] = (groups["first"] + (s.mixing - 1) * step.years).clip(lower=0)
    groups["tag_group"], tag_groups = _tag_groups(f, groups)
    schedule = _schedule(f, clock, groups)
    space, times = _in_time(f, levels, schedule.intervals["calendar"].to_numpy())
    of_intervals = schedule.tag_group[schedule.intervals["path"]]
    codes = (
        tag_groups.drop(columns="tags").iloc[of_intervals].reset_index(drop=True).assign(**times)
    )
    by_cell = codes.groupby(list(codes))
    return Layout(
        clock=clock,
        binned=binned,
        recovery=recovery,
        groups=pd.concat([groups, schedule.groups], axis=1),
        n_cohorts=n_cohorts,
        tag_groups=tag_groups,
        schedule=schedule,
        rate_cells=by_cell.size().index.to_frame(index=False),
        rate_cell=by_cell.ngroup().to_numpy(),
        space=space,
        mixed=np.arange(binned.recoveries.shape[1]) >= s.mixing,
        scores_mixing=scores_mixing,
        release_classes=release_classes,
        deaths_by_length=by_length,
    )


def _release_classes(s: TagSettings, f: Formulas) -> tuple[float, ...] | None:
    """Return the default edges of the lengths, or known ages, that the likelihood pools.

    They follow the releases where they can, so that models with other classes score the same cells.
    """
    if f.curves or (s.size_classes and not f.plain and s.mixing_by != "class"):
        return release_edges(f.tags, "release_age" if f.aged else "length")
    return s.size_classes or _edges_of_ages(s, f)


def _edges_of_ages(s: TagSettings, f: Formulas) -> tuple[float, ...] | None:
    """Return the age classes' edges as lengths, or as they are where ages are known."""
    if not s.age_classes or f.aged:
        return s.age_classes
    if not f.growth_known:
        return None
    lengths = median_curve(s.growth_curve, f.priors).length_at(np.array(s.age_classes))
    return tuple(np.unique(lengths.round(1)).tolist())


def _levels(f: Formulas, binned: Binned, recovery: RecoveryTypes, lengths: list[str]) -> Levels:
    """Return the labels of every dimension but those of calendar time."""
    events, columns = binned.events, f.columns.columns
    programmes = [p for p in f.tags.programmes if p in set(events["programme"])]
    labels: dict[str, Any] = {"programme": programmes, "fleet": binned.fleets}
    if f.classes:
        labels[f.classes.dimension] = f.classes.labels
    if f.curves:
        labels[f.curves.dimension] = f.curves.steps.labels
    labels |= {"tag_type": sorted(set(binned.groups["tag_type"])), "length": lengths}
    labels |= {name: each.labels for name, each in columns.items() if name != "tag_type"}
    labels |= {"fate": recovery.fates} | {name: each.labels for name, each in f.further.items()}
    parents = dict(zip(events["programme"], events["parent_programme"], strict=True))
    return Levels(labels, parents, (*columns,))


def _in_cohorts(
    f: Formulas, binned: Binned, levels: Levels, edges: tuple[float, ...]
) -> tuple[pd.DataFrame, int]:
    """Return the release groups with their level numbers and cohorts, and the number of those."""
    groups, programmes = binned.groups, binned.events["programme"]
    alike = f.columns.subgroups[f.release_columns].assign(any=0).iloc[groups["subgroup"]]
    within = alike.groupby(sorted(alike)).ngroup().to_numpy()
    release_class = np.searchsorted(edges, groups["length"], "right")
    numbered = groups.assign(
        programme=pd.Index(levels.labels["programme"]).get_indexer(programmes)[groups["event"]],
        tag_type=pd.Index(levels.labels["tag_type"]).get_indexer(groups["tag_type"]),
        release_class=release_class,
        cohort=release_class * (within.max() + 1) + within,
    )
    return numbered, (len(edges) + 1) * int(within.max() + 1)


def _tag_groups(f: Formulas, groups: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Return each release group's tag group, and the table of those."""
    alike = groups.groupby(["programme", "tag_type", "tags", "subgroup"])
    table = alike.size().index.to_frame(index=False)
    columns = f.columns.subgroups.drop(columns="tag_type", errors="ignore")
    columns = columns.loc[table.pop("subgroup")].reset_index(drop=True)
    return alike.ngroup(), pd.concat([table, columns], axis=1)


def _schedule(f: Formulas, clock: Clock, groups: pd.DataFrame) -> Schedule:
    last_period = int(f.step.period(np.array([clock.last_day_watched(f.tags)]))[0])
    if f.dated:
        return plan_schedule(groups, f.step, last_period, switches(f.open_months))
    # Where at most the season matters, releases of different years meet the same rates.
    start = groups["start"]
    folded = groups.assign(start=start.min() + (start - start.min()) % (12 // f.step.months))
    return plan_schedule(folded, f.step, last_period + 12 if f.seasonal else 0, np.zeros(0, int))


def _in_time(
    f: Formulas, levels: Levels, calendar: NDArray[np.int64]
) -> tuple[Space, dict[str, Any]]:
    """Return all that formulas can refer to, and the level numbers of some `calendar` periods."""
    step = f.step
    periods, time = np.unique(calendar, return_inverse=True)
    years, year = np.unique(step.year_of(calendar), return_inverse=True)
    spans = _spans(f, periods)
    codes = {"time": time, "year": year, TIME_SPAN: np.searchsorted(spans, calendar, "right") - 1}
    if f.seasonal:
        codes[SEASON] = calendar % (12 // step.months)
    ends = zip(spans, [*(spans[1:] - 1), periods[-1]], strict=True)
    labels = {
        "programme": levels.labels["programme"],
        "year": [step.year_label(each) for each in years],
        "time": [step.label(each) for each in periods],
        TIME_SPAN: [f"{step.label(first)} to {step.label(last)}" for first, last in ends],
    }
    levels = Levels(labels | {**levels.labels}, levels.parents, levels.columns, f.dated)
    columns = {**f.columns.columns, **f.further}
    space = Space(levels, step, periods, years, spans, f.classes, f.covariates, columns, f.curves)
    return space, codes


def _spans(f: Formulas, periods: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the first period of each span of time that the formulas' cuts make."""
    firsts = [periods[:1]]
    for rate, formula in f.by_rate.items():
        with in_formula(rate, formula.text):
            cuts = [a for a in formula.atoms if a.kind == "cut" and TIME_SPAN in a.names]
            firsts += [cut_periods(atom, f.step, periods) for atom in cuts]
    return np.unique(np.concatenate(firsts))
