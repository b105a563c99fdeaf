"""An assessment's tags as cohorts, with the returns that the model can score."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import Entry
from tagbayes.data.binning import Binning, bin_tags
from tagbayes.data.periods import Step
from tagbayes.data.tables.table import label_key
from tagbayes.data.tags import TagData
from tagbayes.data.timing import Clock
from tagbayes.errors import InputError, located, unknown
from tagbayes.models.integrated.fisheries import Fisheries
from tagbayes.models.integrated.settings import IntegratedSettings

# By default an event of this many fish is divided into thirds by length, which informs M at age.
_LARGE_EVENT = 500
_EVENT = ["programme", "region", "year", "period"]


class Tagging:
    """Tag cohorts: the fish of one programme, region, period and class of length.

    Attributes
    ----------
    cohorts : pandas.DataFrame
        The labels of its event; and the numbers ``origin``, ``time``, ``mixing`` and ``periods``.
    of_group : ndarray of int
        The cohort of each of `binned`'s groups.
    released : ndarray, (cohort, length bin)
        Reduced to the share of returns that are usable.
    early : ndarray, (cohort, period, fishery)
        Returns during mixing.
    returns, possible : ndarray, (cohort, period, return group)
        Returns after mixing, and whether there could have been any.
    aged_cells, aged_returns : ndarray, (cell, 3) and (cell, length bin)
        If returns are scored by age, the place in `returns` of each cell that has any, in mixing
        or after it; and its fish by length at release.
    rates : pandas.DataFrame or None
        The ``group``, ``mean`` and ``sd`` of each reporting rate, if they come with the data.
    rate_of : ndarray of int, (cohort, fishery)
        Which of those applies.
    losses : ndarray, (cohort,), or None
        Tag loss per year, if the data give it by release group and no prior replaces it.
    """

    def __init__(
        self, fisheries: Fisheries, s: IntegratedSettings, priors: Collection[str]
    ) -> None:
        data, self.fisheries = fisheries.data, fisheries
        assert data.tags
        self.tags, step = self._within_the_model(data.tags), Step(data.biology.step)
        mixing = data.biology.mixing or 1 if s.mixing is None else s.mixing
        if np.max(mixing) >= s.horizon:
            raise InputError(f"mixing leaves nothing within horizon = {s.horizon}. Change one.")
        edges = s.release_classes or self._thirds()
        self.clock = Clock(step, s.horizon, "start", liberty=False)
        rules = Binning(self.clock, int(np.min(mixing)), False, edges, True, True)
        self.binned = binned = bin_tags(self.tags, rules)

        row = np.zeros(len(binned.groups), dtype=np.int64)
        row[binned.group_of[binned.group_of >= 0]] = np.flatnonzero(binned.group_of >= 0)
        groups = binned.groups.assign(
            **self.tags.releases.iloc[row].reset_index()[[*_EVENT[:2], "group"]]
        )
        large = groups.groupby("event")["count"].transform("sum") >= _LARGE_EVENT
        divided = (large | bool(s.release_classes)) & (s.returns_by == "length")
        size = np.searchsorted(edges, groups["length"], "right") * divided
        by_cohort = groups.groupby(["event", size])
        self.of_group = by_cohort.ngroup().to_numpy()
        cohorts = by_cohort[[*_EVENT[:2], "group", "start", "periods"]].min().reset_index(level=0)
        year, period = np.divmod(cohorts["start"], fisheries.periods)
        cohorts = cohorts.assign(
            year=year, period=period + 1, time=fisheries.time(year, period + 1)
        )
        cohorts["periods"] = np.minimum(cohorts["periods"], fisheries.times - cohorts["time"])
        cohorts["origin"] = pd.Index(data.biology.regions).get_indexer(cohorts["region"])
        cohorts["mixing"] = np.minimum(_by_cohort("mixing", mixing, cohorts), cohorts["periods"])
        self.cohorts = cohorts.reset_index(drop=True)

        self.released = np.zeros((len(cohorts), data.biology.length_bins[1]))
        fish = groups["count"] * binned.events["usable"].to_numpy()[groups["event"]]
        np.add.at(self.released, (self.of_group, fisheries.bin_of(groups["length"])), fish)
        self.rates, self.rate_of = None, np.zeros((len(cohorts), len(fisheries.names)), np.int64)
        if len(data.reporting) and "reporting" not in priors:
            self.rates = self._match_rates(data.reporting)
        self.losses = None
        if isinstance(loss := data.biology.shedding_rate, tuple) and "shedding_rate" not in priors:
            self.losses = _by_cohort("shedding_rate", loss, cohorts)
        self._count_returns(s.horizon, s.returns_by == "age")
        self.aged_returns = self._by_release_length()

    def only(self, followed: NDArray[np.bool_]) -> "Tagging":
        """Return a copy in which the other cohorts are followed for no periods."""
        part = copy(self)
        part.cohorts = self.cohorts.copy()
        part.cohorts.loc[~followed, ["mixing", "periods"]] = 0
        part.early = np.where(followed[:, None, None], self.early, 0.0)
        return part

    def _within_the_model(self, tags: TagData) -> TagData:
        fisheries, regions = self.fisheries, self.fisheries.data.biology.regions
        region = tags.releases["region"] if len(regions) > 1 else regions[0]
        tags = replace(tags, releases=tags.releases.assign(event="", region=region))
        for frame, column, known, what in (
            (tags.releases, "region", regions, "region"),
            (tags.returns, "fleet", [*fisheries.names, ""], "fishery"),
        ):
            if stray := set(frame[column]) - set(known):
                with located(tags.source):
                    raise unknown(what, min(stray), filter(None, known))
        day = tags.releases["first_day"].dt
        time = fisheries.time(day.year, (day.month - 1) * fisheries.periods // 12 + 1)
        outside = ~time.between(0, fisheries.times - 1)
        if outside.all():
            raise InputError(f"No fish in {tags.source} was released in the years of the catch.")
        return tags.set_aside(outside, "released outside the years of the catch")

    def _thirds(self) -> tuple[float, ...]:
        fish = self.tags.releases.dropna(subset="length")
        ends = np.quantile(
            fish["length"], [1 / 3, 2 / 3], weights=fish["count"], method="inverted_cdf"
        )
        return tuple(np.unique(ends))

    def _match_rates(self, table: pd.DataFrame) -> pd.DataFrame:
        """Find each cohort's and fishery's row of the table; the most particular one wins."""
        keys, names = [*_EVENT, "fishery"], self.fisheries.names
        cells = self.cohorts[_EVENT].merge(pd.DataFrame({"fishery": names}), how="cross")
        cells, given = (
            f[keys].map(label_key).replace("nan", "") for f in (cells, table.reset_index())
        )
        row, stated = np.full(len(cells), -1), (given != "").to_numpy()
        for pattern in sorted(np.unique(stated, axis=0), key=sum):
            own, on = given[(stated == pattern).all(axis=1)], list(np.array(keys)[pattern])
            own = own.drop_duplicates(on or None).reset_index()
            found = cells.merge(own, how="left", on=on)["index"] if on else own["index"][0]
            row = np.where(pd.isna(found), row, found).astype(np.int64)
        if (row < 0).any():
            cell = cells.iloc[np.argmax(row < 0)]
            raise InputError(
                f"reporting has no row for programme {cell['programme']} and fishery "
                f"{cell['fishery']}. Add one, or give the prior reporting."
            )
        named = table["group"].where(table["group"] != "", "row " + (table.index + 1).astype(str))
        rates = table.assign(group=named).iloc[row]
        self.rate_of[:] = pd.factorize(rates["group"])[0].reshape(self.rate_of.shape)
        return rates.drop_duplicates("group")[["group", "mean", "sd"]].reset_index(drop=True)

    def _count_returns(self, horizon: int, by_age: bool) -> None:
        fisheries, binned, cohorts = self.fisheries, self.binned, self.cohorts
        counts = np.zeros((len(cohorts), horizon, len(fisheries.names)))
        group, lag, fleet = cells = np.nonzero(binned.returns)
        fishery = pd.Index(fisheries.names).get_indexer(binned.fleets)[fleet]
        np.add.at(counts, (self.of_group[group], lag, fishery), binned.returns[cells])

        lags, records = np.arange(horizon), fisheries.records
        fishing = np.zeros((fisheries.times + horizon, len(fisheries.names)), dtype=bool)
        fishing[records["time"], records["fishery"]] = records["catch"] != 0
        merged = fisheries.table[["return_group"]].to_numpy() == np.arange(len(self.groups))
        reports = merged.any(axis=1) & np.ones(self.rate_of.shape, dtype=bool)
        if self.rates is not None:
            reports &= self.rates[["mean", "sd"]].any(axis=1).to_numpy()[self.rate_of]
        mixing, followed = (lags < cohorts[[c]].to_numpy() for c in ("mixing", "periods"))
        could = fishing[cohorts[["time"]].to_numpy() + lags] & reports[:, None]
        self.possible = (could & (followed & ~mixing)[:, :, None]) @ merged
        self.returns = (counts @ merged) * self.possible
        most = max(cohorts["mixing"].max(), 1)
        early = counts * mixing[:, :, None] * reports[:, None]
        self.early, self.aged_cells = early[:, :most], np.argwhere(self.returns + early @ merged)
        self.aged_cells = self.aged_cells[: len(self.aged_cells) * by_age]
        lost = counts.sum() - self.returns.sum() - self.early.sum()
        why = "from a fishery that had no catch then, or whose reporting is fixed at 0"
        entry = Entry("set aside", why, 0, round(lost, 6), self.tags.source, np.zeros(0, np.int64))
        self.account = binned.account.plus(entry)

    def _by_release_length(self) -> NDArray[np.float64]:
        f, binned = self.fisheries, self.binned
        group, lag, fleet = cells = np.nonzero(binned.returns)
        fishery = pd.Index(f.names).get_indexer(binned.fleets)[fleet]
        merged = f.table["return_group"].to_numpy()[fishery]
        row = np.where(merged < 0, -1, self.aged_rows[self.of_group[group], lag, merged])
        counts = np.zeros((len(self.aged_cells) + 1, self.released.shape[1]))
        np.add.at(counts, (row, f.bin_of(binned.groups["length"])[group]), binned.returns[cells])
        return counts[:-1]

    @property
    def aged_rows(self) -> NDArray[np.int64]:
        """Each cell's row (cohort, period, return group) of `aged_cells`, or -1."""
        rows = np.full(self.returns.shape, -1)
        rows[tuple(self.aged_cells.T)] = np.arange(len(self.aged_cells))
        return rows

    @property
    def groups(self) -> list[str]:
        """The names of the return groups."""
        return self.fisheries.members("return_group")


def _by_cohort(name: str, given: int | tuple[float, ...], cohorts: pd.DataFrame) -> NDArray[Any]:
    if isinstance(given, int):
        return np.full(len(cohorts), given)
    if not cohorts["group"].between(1, len(given)).all():
        raise InputError(
            f"{name} has {len(given)} values. Give one number, or one for each release group of "
            "a .tag file, in its order."
        )
    return np.asarray(np.array(given)[cohorts["group"] - 1])
