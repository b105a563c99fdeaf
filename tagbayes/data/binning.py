"""Sorting tagged fish into release events and groups, and their returns into periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import as_days
from tagbayes.data.tags import TagData
from tagbayes.data.timing import INSTANT, UNDATED, Clock
from tagbayes.errors import InputError, listing

# Past these numbers, near-identical lengths and dates are pooled to keep fits quick.
MOST_LENGTHS, LENGTH_BINS = 120, 100
MOST_GROUPS, SLOTS_A_PERIOD = 3000, 6

# An event with fewer returns takes the usable share of all events, its own being mostly chance.
FEW_RETURNS = 10

_KIND = ["event", "tag_type", "tags", "length"]
_TIMING = ["start", "turn", "first", "watched"]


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
    """

    clock: Clock
    mixing: int
    scores_mixing: bool
    edges: tuple[float, ...] | None
    by_fleet: bool
    by_time: bool


@dataclass(frozen=True, eq=False)
class Binned:
    """Tag data as a model sees them.

    Attributes
    ----------
    events : pandas.DataFrame
        ``name``, ``programme``, ``parent_programme`` and ``usable`` (the share of returns that
        can be placed), in an order that does not depend on programme names.
    groups : pandas.DataFrame
        Fish with one expected fate: ``event``, ``tag_type``, ``tags``, ``length`` (cm),
        ``count``, and the timing of `Clock.time_releases`.
    returns : ndarray, (group, period, fleet)
        Fish returned.
    fleets : list of str
        The fleets, or one blank name where they are not told apart.
    group_of : ndarray
        The group of each row of the releases, or -1 where the row is set aside.
    notes, warnings : tuple of str
        What was set aside or changed; the warnings are faults in the data.
    """

    events: pd.DataFrame
    groups: pd.DataFrame
    returns: NDArray[np.float64]
    fleets: list[str]
    group_of: NDArray[np.int64]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def bin_tags(tags: TagData, rules: Binning) -> Binned:
    """Bin tag data, accounting for every fish that is left out."""
    return _Sorter(tags, rules).sort()


class _Sorter:
    def __init__(self, tags: TagData, rules: Binning) -> None:
        self.tags, self.rules, self.step = tags, rules, rules.clock.step
        timing = rules.clock.time_releases(tags)
        self.fish = pd.concat([tags.releases, timing], axis=1).assign(returned=tags.returned())
        self.returns = tags.returns.assign(period=rules.clock.time_returns(tags, timing))
        if rules.by_fleet:
            self.returns.loc[self.returns["fleet"] == "", "period"] = UNDATED
        dated = self.returns["period"] != UNDATED
        self.fish["usable"] = self._per_row(dated)
        self.fish["early"] = self._per_row(dated & (self.returns["period"] < rules.mixing))
        self.fish = self.fish[(self.fish["count"] > 0) | (self.fish["returned"] > 0)]
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def sort(self) -> Binned:
        self._screen_releases()
        self._check_study_end()
        self._name_events()
        self._screen_events()
        events = self._list_events()
        groups, group_of = self._group()
        returns, fleets = self._count_returns(group_of, len(groups))
        notes, warnings = tuple(self.notes), tuple(self.warnings)
        return Binned(events, groups, returns, fleets, group_of, notes, warnings)

    def _per_row(self, marked: pd.Series) -> NDArray[np.float64]:
        chosen = self.returns[marked]
        return np.bincount(chosen["release"], chosen["count"], len(self.tags.releases))

    def _set_aside(self, marked: pd.Series, why: str, remedy: str, fault: bool = False) -> None:
        if marked.all():
            raise InputError(f"All the fish in {self.tags.source} {why}. {remedy}")
        if marked.any():
            fish = self.fish[marked]
            (self.warnings if fault else self.notes).append(
                f"Set aside: {fish['count'].sum():,.0f} fish ({fish['returned'].sum():,.0f} "
                f"returned) that {why}."
            )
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
        if rules.edges is not None:
            self._set_aside(
                self.fish["length"].isna(),
                "have no release_length",
                'Name its column with columns = { release_length = "..." }, or use no classes.',
            )
        mixed_at = self.fish["first"] + (rules.mixing - 1) * step.years
        needed = mixed_at + (-INSTANT if rules.scores_mixing else INSTANT)
        self._set_aside(
            (self.fish["periods"] == 0) | (self.fish["watched"] < needed),
            f"were released too late to be seen, once mixed, by study_end = {self.tags.study_end}",
            "Give a later study_end or a shorter mixing period.",
        )

    def _check_study_end(self) -> None:
        """Warn if returns stop dead long before the study's end, as after a mistyped year."""
        returns = self.returns[self.returns["release"].isin(self.fish.index)]
        count = returns.groupby("last_day")["count"].sum()
        count = count[count.index <= self.tags.study_end]
        bulk = count[count[::-1].cumsum()[::-1] > 3]  # all but the last three returns
        if bulk.empty:
            return
        last, year = bulk.index[-1], pd.Timedelta(days=366)
        stragglers = count[count.index > last]
        gaps = np.diff([last, *stragglers.index, pd.Timestamp(self.tags.study_end)])
        watched = self.fish["first_day"] + pd.to_timedelta(self.fish["watched"] * 365, unit="D")
        busy = bulk[bulk.index > last - year / 4].sum() >= 20
        if busy and gaps.max() > year and (watched > last + year / 2).any():
            self.warnings.append(
                f"Returns stop abruptly after {last:%Y-%m-%d}, with {stragglers.sum():.0f} later, "
                f"yet the study is taken to run until {self.tags.study_end}. Time in which no "
                "return could be seen inflates M. Check the last dates, and set study_end."
            )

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
            + " or a fleet" * self.rules.by_fleet,
            "Choose a longer step, or check the recapture columns.",
        )
        short = self.fish["returned"] - self.fish["count"]
        if (raised := short > INSTANT).any():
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
        if (lost := (events["returned"] - events["usable"]).sum()) > 0:
            self.notes.append(
                f"{lost:,.0f} returns lack a date to the {self.step.name}"
                f"{' or a fleet' * self.rules.by_fleet}; each event's expected returns are "
                "reduced by its share of them."
            )
        share = events["usable"] / events["returned"]
        overall = events["usable"].sum() / events["returned"].sum() if lost else 1.0
        events["usable"] = share.where(events["returned"] >= FEW_RETURNS, overall or 1.0)
        return events[["name", "programme", "parent_programme", "usable"]]

    def _group(self) -> tuple[pd.DataFrame, NDArray[np.int64]]:
        fish, keys = self.fish, [*_KIND, *_TIMING, "periods", "own_clock"]
        if self.rules.edges is None:
            fish["length"] = 0.0
        elif fish["length"].nunique() > MOST_LENGTHS:
            low, high = np.quantile(fish["length"], [0.001, 0.999])
            width = max((high - low) / LENGTH_BINS, 1e-3)
            size = np.searchsorted(self.rules.edges, fish["length"], side="right")
            self._pool(["length"], [fish["length"] // width, size])
            self.notes.append(f"Release lengths are pooled to their means in {width:.2g} cm bins.")
        if not self.rules.by_time:
            fish["start"], fish["turn"] = 0, fish["first"]
        if fish.groupby(keys).ngroups > MOST_GROUPS:
            # Slots never straddle a period, so pooled times stay true to each fish's periods.
            slot = self.step.years / SLOTS_A_PERIOD
            slots = [(fish[c] - INSTANT) // slot for c in ("turn", "watched")]
            if self._pool(_TIMING[1:], ["event", "start", "periods", "own_clock", *slots]):
                self.notes.append(
                    f"Each event's release dates are pooled to their means in {SLOTS_A_PERIOD} "
                    f"parts of a {self.step.name}."
                )
        grouped = fish.groupby(keys)
        group_of = np.full(len(self.tags.releases), -1)
        group_of[fish.index] = grouped.ngroup()
        return grouped["count"].sum().reset_index(), group_of

    def _pool(self, columns: list[str], by: list[object]) -> bool:
        """Replace values by the mean of their pool, and tell whether any changed."""
        pool = self.fish.groupby(by).ngroup().to_numpy()
        before, weight = self.fish[columns].copy(), self.fish["count"]
        for column in columns:
            mean = np.bincount(pool, weight * before[column]) / np.bincount(pool, weight)
            self.fish[column] = mean.round(11)[pool]
        return not np.allclose(before, self.fish[columns])

    def _count_returns(
        self, group_of: NDArray[np.int64], n_groups: int
    ) -> tuple[NDArray[np.float64], list[str]]:
        horizon = self.rules.clock.horizon
        returns = self.returns.assign(group=group_of[self.returns["release"]])
        returns = returns[(returns["group"] >= 0) & (returns["period"] != UNDATED)]
        if (late := returns["count"][returns["period"] >= horizon].sum()) > 0:
            (self.warnings if late > 0.1 * returns["count"].sum() else self.notes).append(
                f"{late:,.0f} returns came after the horizon of {horizon} periods or the study's "
                "end, and count as never returned."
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
        counts = np.zeros((n_groups, self.fish["periods"].max(), max(len(fleets), 1)))
        cell = (returns["group"], returns["period"], pd.Index(fleets).get_indexer(fleet))
        np.add.at(counts, cell, returns["count"].to_numpy())
        return counts, fleets or [""]
