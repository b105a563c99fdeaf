"""Sorting tagged fish into release events and groups, and their returns into periods."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import Account, Entry, Treatment
from tagbayes.data.dates import as_days
from tagbayes.data.expansion import Sampling, expanded
from tagbayes.data.fates import (
    KEPT,
    RELEASED_TAGGED,
    UNKNOWN_FATE,
    counted_as_killed,
    has_fate,
    without_live_tags,
)
from tagbayes.data.other_columns import copied_columns
from tagbayes.data.periods import decimal_years
from tagbayes.data.plausibility import review_tags
from tagbayes.data.screening import abrupt_end
from tagbayes.data.tags import TagData
from tagbayes.data.timing import INSTANT, UNDATED, Clock
from tagbayes.data.unrecorded import unrecorded_periods
from tagbayes.errors import InputError, listing

# Past these numbers, near-identical lengths and dates are pooled to keep fits quick.
MOST_LENGTHS, LENGTH_BINS = 120, 100
# Saved fits name their rule for dates, so other numbers here need a rule of another name.
MOST_GROUPS = {"month": 200, "sixth": 3000, "never": np.inf}

# An event with fewer returns takes the usable share of all events, its own being mostly chance.
FEW_RETURNS = 10

_ALIKE = ["event", "tag_type", "tags", "subgroup", "length"]
_TIMING = ["start", "turn", "first", "followed_for"]


@dataclass(frozen=True)
class Binning:
    """What a model needs to tell apart.

    Attributes
    ----------
    clock : Clock
        How dates become periods.
    mixing : int
        Periods, from release, before tagged fish count as mixed.
    scores_mixing : bool
        Whether returns in those periods are scored too.
    edges : tuple of float or None
        Lengths (cm) that no pooling may cross; None where length is not used.
    by_fleet, by_time : bool
        Whether the fleet of a return, and the calendar time of a release, matter.
    by_age : bool
        Whether each fish's known age at release (years) takes the place of its length.
    fates : tuple of str
        The fates to tell apart. With just the one, every return counts as a death.
    subgroup : ndarray or int
        A number for each release, which no pooling may cross.
    pool_dates : {"month", "sixth", "never"}
        Whether each event's release dates are pooled by month or by sixths of a period, once
        there are more groups than `MOST_GROUPS` allows.
    regions : tuple of str
        The regions of recapture to tell apart, if any.
    """

    clock: Clock
    mixing: int
    scores_mixing: bool
    edges: tuple[float, ...] | None
    by_fleet: bool
    by_time: bool
    by_age: bool = False
    fates: tuple[str, ...] = (KEPT,)
    subgroup: NDArray[np.int64] | int = 0
    pool_dates: Literal["month", "sixth", "never"] = "sixth"
    regions: tuple[str, ...] = ()

    @property
    def also_needed(self) -> list[str]:
        """What a return needs, beside its date, to be placed."""
        needs = {"fleet": self.by_fleet, "region": bool(self.regions)}
        return [name for name, needed in needs.items() if needed]


@dataclass(frozen=True, eq=False)
class Binned:
    """Tag data as a model sees them.

    Attributes
    ----------
    events : pandas.DataFrame
        ``name``, ``programme``, ``parent_programme``, ``start`` (the first calendar period) and
        ``usable`` (the share of returns that can be placed), in an order
        that does not depend on programme names.
    groups : pandas.DataFrame
        Fish with one expected fate: ``event``, ``tag_type``, ``tags``, ``subgroup``, ``length``
        (cm), ``count``, and the timing of `Clock.time_releases`.
    recoveries : ndarray, (group, period, region, fleet, fate)
        Fish returned. An axis whose levels are not told apart has length 1.
    fleets : list of str
        The fleets, or one blank name where they are not told apart.
    fates : list of str
        The fates. The last is blank if that of some returns is unknown.
    group_of : ndarray
        The group of each row of the releases, or -1 where the row is set aside.
    account : Account
        The data's own account, with what the model sets aside.
    notes, warnings : tuple of str
        What was changed, and faults in the data.
    regions : tuple of str
        The regions of recapture, where they are told apart.
    recorded : ndarray of bool, (event, period)
        Whether returns were recorded throughout the period, for all of the event's fish.
    sampling : Sampling or None
        Where returns are expanded, how they and the ``usable`` shares have been scaled.
    """

    events: pd.DataFrame
    groups: pd.DataFrame
    recoveries: NDArray[np.float64]
    fleets: list[str]
    fates: list[str]
    group_of: NDArray[np.int64]
    account: Account
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    regions: tuple[str, ...]
    recorded: NDArray[np.bool_]
    sampling: Sampling | None = None

    @property
    def returns(self) -> NDArray[np.float64]:
        """The fish returned (group, period, fleet), from any region and with any fate."""
        return np.asarray(self.recoveries.sum(axis=(2, 4)))


def bin_tags(tags: TagData, rules: Binning) -> Binned:
    """Bin tag data, accounting for every fish that is left out."""
    return _Sorter(tags, rules).sort()


class _Sorter:
    def __init__(self, tags: TagData, rules: Binning) -> None:
        self.warnings = list(review_tags(tags))
        if len(rules.fates) == 1:
            self.warnings += counted_as_killed(tags)
            tags = without_live_tags(tags)
        self.tags, self.rules, self.step = tags, rules, rules.clock.step
        timing = rules.clock.time_releases(tags)
        own = tags.releases.drop(columns=copied_columns(tags.releases))
        self.fish = pd.concat([own, timing], axis=1)
        self.fish = self.fish.assign(returned=tags.returned(), subgroup=rules.subgroup)
        if rules.by_age:  # which is given for the first day that the release could have been on
            released = self.step.begins(timing["start"] + 1) - timing["turn"]
            waited = released - decimal_years(as_days(self.fish["first_day"]), 0.0)
            waited += self.fish["since_birthday"].fillna(0) if "since_birthday" in self.fish else 0
            self.fish["length"] = (self.fish["release_age"] + waited).round(2)
        self.returns = tags.returns.assign(period=rules.clock.time_returns(tags, timing))
        for name in rules.also_needed:
            self.returns.loc[self.returns[name] == "", "period"] = UNDATED
        dated = (self.returns["period"] != UNDATED) & ~has_fate(self.returns, RELEASED_TAGGED)
        self.fish["usable"] = self._per_row(dated)
        self.fish["early"] = self._per_row(dated & (self.returns["period"] < rules.mixing))
        self.fish = self.fish[(self.fish["count"] > 0) | (self.fish["returned"] > 0)]
        self.account, self.notes = tags.account, list(tags.notes)

    def sort(self) -> Binned:
        self._screen_releases()
        followed = pd.to_timedelta(self.fish["followed_for"] * 365, unit="D")
        self.warnings += abrupt_end(self.tags, (self.fish["first_day"] + followed).max())
        self._name_events()
        self._screen_events()
        events = self._list_events()
        groups, group_of = self._group()
        recorded = self._keep_recorded(len(events))
        counts, fleets, fates, sampling = self._count_returns(group_of, len(groups), events)
        if sampling:
            counts /= sampling.divisor
            events = events.assign(usable=events["usable"] / sampling.divisor)
            self.notes.append(sampling.note)
        said = tuple(self.notes), tuple(self.warnings), self.rules.regions
        counted = counts, fleets, fates
        return Binned(events, groups, *counted, group_of, self.account, *said, recorded, sampling)

    def _per_row(self, marked: pd.Series) -> NDArray[np.float64]:
        chosen = self.returns[marked]
        return np.bincount(chosen["release"], chosen["count"], len(self.tags.releases))

    def _enter(
        self, treatment: Treatment, why: str, fish: float, returns: float, rows: pd.Series
    ) -> None:
        source = self.tags.source if fish else self.tags.returns_source
        entry = Entry(treatment, why, float(fish), float(returns), source, rows.to_numpy())
        self.account = self.account.plus(entry)

    def _set_aside(self, marked: pd.Series, why: str, remedy: str, fault: bool = False) -> None:
        if marked.all():
            raise InputError(f"All the fish in {self.tags.source} {why}. {remedy}")
        if marked.any():
            fish = self.fish[marked]
            count, returned = fish["count"].sum(), fish["returned"].sum()
            self._enter("set aside", f"they {why}", count, returned, fish["row"])
            if fault:
                self.warnings.append(f"Set aside: {count:,.0f} fish that {why}.")
            self.fish = self.fish[~marked]

    def _screen_releases(self) -> None:
        rules, step = self.rules, self.step
        resolved = step.resolves(as_days(self.fish["first_day"]), as_days(self.fish["last_day"]))
        self._set_aside(
            pd.Series(~resolved, self.fish.index),
            f"have release dates too vague for step = '{step.name}'",
            "Choose a longer step.",
            fault=True,
        )
        if rules.by_age:
            unaged = self.fish["length"].isna()
            self._set_aside(unaged, "have no release_age", "Fill in their ages.", fault=True)
        elif rules.edges is not None:
            self._set_aside(
                self.fish["length"].isna(),
                "have no release_length",
                'Name its column with columns = { release_length = "..." }, or use no classes.',
            )
        mixed_at = self.fish["first"] + (rules.mixing - 1) * step.years
        needed = mixed_at + (-INSTANT if rules.scores_mixing else INSTANT)
        self._set_aside(
            (self.fish["periods"] == 0) | (self.fish["followed_for"] < needed),
            f"were released too late to be seen, once mixed, by study_end = {self.tags.study_end}",
            "Give a later study_end or a shorter mixing period.",
        )
        if self.tags.unrecorded:  # what was caught during mixing is known only from its returns
            early = unrecorded_periods(self.tags, rules.clock, self.fish)[:, : rules.mixing]
            self._set_aside(
                pd.Series(early.any(axis=1), self.fish.index),
                "were still mixing when returns were not recorded",
                "Give a shorter mixing period.",
            )

    def _keep_recorded(self, n_events: int) -> NDArray[np.bool_]:
        """Mark the periods (event, period) that were wholly recorded, and drop others' returns."""
        clock, back = self.rules.clock, self.returns
        recorded = np.ones((n_events, clock.horizon), dtype=bool)
        if self.tags.unrecorded:
            lost = unrecorded_periods(self.tags, clock, self.fish)
            np.logical_and.at(recorded, self.fish["event"].to_numpy(), ~lost)
            back = back.join(self.fish["event"], on="release", how="inner")
            back = back[back["period"].between(0, clock.horizon - 1)]
            back = back[~recorded[back["event"], back["period"]]]
            why = "in a period that was not wholly recorded, and is left out of the likelihood"
            self._enter("set aside", why, 0, back["count"].sum(), back["row"])
            self.returns = self.returns.drop(back.index)
        return recorded[:, : self.fish["periods"].max()]

    def _name_events(self) -> None:
        fish = self.fish
        when = fish["start"].map({p: self.step.label(p) for p in fish["start"].unique()})
        where = (" region " + fish["region"]).where(fish["region"] != "", "")
        name = fish["programme"] + " " + fish["event"].where(fish["event"] != "", when + where)
        self.fish = fish.assign(name=name)

    def _screen_events(self) -> None:
        def set_aside(marked: pd.Series, why: str, remedy: str, fault: bool = True) -> None:
            names = listing(marked.index[marked])
            why = f"are in events {why} ({names})"
            self._set_aside(self.fish["name"].map(marked), why, remedy, fault)

        def totals() -> pd.DataFrame:
            return self.fish.groupby("name")[["count", "returned", "usable", "early"]].sum()

        # Where mixing is scored, every length of mixing must keep the same fish.
        if not self.rules.scores_mixing:
            total = totals()
            set_aside(
                total["early"] > total["count"] + INSTANT,
                "whose returns during mixing exceed their releases",
                "Check the numbers released.",
            )
        total = totals()
        set_aside(
            (total["returned"] >= FEW_RETURNS) & (total["usable"] == 0),
            f"whose returns all lack a date to the {self.step.name}"
            + "".join(f" or a {name}" for name in self.rules.also_needed),
            "Choose a longer step, or check the recapture columns.",
        )
        short = self.fish["returned"] - self.fish["count"]
        if (raised := short > INSTANT).any():
            why = "more returns than releases in a length bin"
            self._enter("added", why, short[raised].sum(), 0, self.fish["row"][raised])
            self.warnings.append(
                f"{raised.sum()} length bins have more returns than releases, which are raised "
                f"to match ({short[raised].sum():,.1f} fish in all; events "
                f"{listing(self.fish['name'][raised].unique(), 3)})."
            )
        self.fish["count"] = self.fish[["count", "returned"]].max(axis=1)
        if not self.rules.scores_mixing:
            total = totals()
            set_aside(
                total["early"] >= total["count"] - INSTANT,
                "that were wholly returned during mixing",
                "Include the fish that were never returned.",
                fault=False,
            )

    def _list_events(self) -> pd.DataFrame:
        labels = dict.fromkeys(["programme", "parent_programme", "region", "event", "start"], "min")
        sums = dict.fromkeys(["count", "returned", "usable"], "sum")
        events = self.fish.groupby("name").agg(labels | sums).round(8).reset_index()
        order = ["start", "region", "event", "count", "returned"]
        events = events.sort_values(order, kind="stable", ignore_index=True)
        self.fish["event"] = pd.Index(events["name"]).get_indexer(self.fish["name"])
        lost = (events["returned"] - events["usable"]).sum()
        share = events["usable"] / events["returned"]
        overall = events["usable"].sum() / events["returned"].sum() if lost else 1.0
        events["usable"] = share.where(events["returned"] >= FEW_RETURNS, overall or 1.0)
        return events[["name", "programme", "parent_programme", "start", "usable"]]

    def _group(self) -> tuple[pd.DataFrame, NDArray[np.int64]]:
        fish, keys = self.fish, [*_ALIKE, *_TIMING, "periods", "own_clock"]
        if self.rules.edges is None:
            fish["length"] = 0.0
        elif fish["length"].nunique() > MOST_LENGTHS:
            low, high = np.quantile(fish["length"], [0.001, 0.999])
            width = max((high - low) / LENGTH_BINS, 1e-3)
            size = np.searchsorted(self.rules.edges, fish["length"], side="right")
            self._pool(["length"], [fish["length"] // width, size])
            what, unit = ("ages", "year") if self.rules.by_age else ("lengths", "cm")
            self.notes.append(
                f"Release {what} are pooled to their means in {width:.2g} {unit} bins."
            )
        if not self.rules.by_time:
            fish["start"], fish["turn"] = 0, fish["first"]
        by_month = self.rules.pool_dates == "month"
        if fish.groupby(keys).ngroups > MOST_GROUPS[self.rules.pool_dates]:
            # Slots never straddle a period, so pooled times stay true to each fish's periods.
            slot = 1 / 12 if by_month else self.step.years / 6
            slots = [(fish[c] - INSTANT) // slot for c in ("turn", "followed_for")]
            if self._pool(_TIMING[1:], ["event", "start", "periods", "own_clock", *slots]):
                parts = f"6 parts of a {self.step.name}"
                self.notes.append(
                    "Each event's release dates are pooled to their means in "
                    f"{'each month' if by_month else parts}."
                )
        grouped = fish.groupby(keys)
        group_of = np.full(len(self.tags.releases), -1)
        group_of[fish.index] = grouped.ngroup()
        return grouped["count"].sum().reset_index(), group_of

    def _pool(self, columns: list[str], by: list[object]) -> bool:
        """Replace values by the mean of their group, and tell whether any changed."""
        group = self.fish.groupby(by).ngroup().to_numpy()
        before, weight = self.fish[columns].copy(), self.fish["count"]
        for column in columns:
            mean = np.bincount(group, weight * before[column]) / np.bincount(group, weight)
            self.fish[column] = mean.round(11)[group]
        return not np.allclose(before, self.fish[columns])

    def _count_returns(
        self, group_of: NDArray[np.int64], n_groups: int, events: pd.DataFrame
    ) -> tuple[NDArray[np.float64], list[str], list[str], Sampling | None]:
        horizon = self.rules.clock.horizon
        returns = self.returns.assign(group=group_of[self.returns["release"]])
        returns = returns[returns["group"] >= 0]
        # The reader has already entered the returns that have no date at all.
        unplaced = returns[(returns["period"] == UNDATED) & returns["first_day"].notna()]
        why = " or no ".join([f"no date to the {self.step.name}", *self.rules.also_needed])
        why += "; counted through the share of returns that are usable"
        self._enter("kept", why, 0, unplaced["count"].sum(), unplaced["row"])
        returns = returns[returns["period"] != UNDATED]
        ended = returns["first_day"] > self.rules.clock.last_day_watched(self.tags)
        unseen = returns[ended]
        self._enter("set aside", "after the study's end", 0, unseen["count"].sum(), unseen["row"])
        late = returns[(returns["period"] >= horizon) & ~ended]
        why = f"after the horizon of {horizon} periods"
        self._enter("set aside", why, 0, late["count"].sum(), late["row"])
        if late["count"].sum() > 0.1 * returns["count"].sum():
            self.warnings.append(
                f"{late['count'].sum():,.0f} returns come {why}, and count as never returned. A "
                "longer horizon would use them."
            )
        own_clock = self.fish["own_clock"].loc[returns["release"]].to_numpy()
        vague = returns["count"][own_clock & (returns["first_day"] != returns["last_day"])].sum()
        if vague > 0.2 * returns["count"].sum():
            self.warnings.append(
                f"{vague:,.0f} returns of fish released on a known day have no exact date, so "
                'their times at liberty are blurred. clock = "calendar" places them exactly.'
            )
        returns = returns[returns["period"] < horizon]
        fleet = returns["fleet"] if self.rules.by_fleet else pd.Series("", returns.index)
        fleets = sorted(set(fleet), key=lambda name: name.zfill(9) if name.isdigit() else name)
        fates, fate = list(self.rules.fates), np.zeros(len(returns), dtype=np.int64)
        if len(fates) > 1 and "fate" in returns:
            if has_fate(returns, UNKNOWN_FATE).any():
                fates.append(UNKNOWN_FATE)
            fate = pd.Index(fates).get_indexer(returns["fate"])
        regions, region = self.rules.regions, np.zeros(len(returns), dtype=np.int64)
        if regions:
            region = pd.Index(regions).get_indexer(returns["region"])
        types = (max(len(regions), 1), max(len(fleets), 1), len(fates))
        recovery_type = np.ravel_multi_index(
            (region, pd.Index(fleets).get_indexer(fleet), fate), types
        )
        shape = (n_groups, self.fish["periods"].max(), np.prod(types))
        cell = np.ravel_multi_index((returns["group"], returns["period"], recovery_type), shape)
        counts = np.zeros((*shape[:2], *types))
        np.add.at(counts.ravel(), cell, expanded(returns).to_numpy())
        event = self.fish["event"].loc[returns["release"]].to_numpy()
        years = self.step.year_of(events[["start"]].to_numpy() + np.arange(counts.shape[1]))
        sampling = Sampling.of(returns, event, recovery_type, years, int(shape[2]))
        return counts, fleets or [""], fates, sampling
