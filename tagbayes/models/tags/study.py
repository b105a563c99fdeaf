"""A model's data, formulas and priors, checked against one another."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from tagbayes.components.growth.choice import curve_class, median_curve
from tagbayes.components.growth.classes import Classes, growth_nodes
from tagbayes.components.growth.curve import NEVER
from tagbayes.components.priors.prior_set import Assignment, Levels, PriorSet
from tagbayes.components.rates.average import Average
from tagbayes.components.rates.design import RateDesign
from tagbayes.components.rates.formula import TIME_SPAN, Formula, parse_formula
from tagbayes.components.rates.grid import Column, Space, cut_periods
from tagbayes.data.binning import Binning, bin_tags
from tagbayes.data.covariates import read_covariates
from tagbayes.data.periods import Step
from tagbayes.data.readers.release_ages import notes_on_unread_ages
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData
from tagbayes.data.timing import INSTANT, Clock
from tagbayes.errors import InputError, listing
from tagbayes.models.tag_priors import assign_M
from tagbayes.models.tags.columns import ReleaseColumns, columns_named, read_columns
from tagbayes.models.tags.outlets import RATES, Outlets
from tagbayes.models.tags.priors import assign_priors
from tagbayes.models.tags.rates import (
    cells_met,
    check_fishing,
    dimensions,
    in_formula,
    require_fleets,
    warn_of_unmet,
)
from tagbayes.models.tags.rewards import Rewards, find_rewards
from tagbayes.models.tags.schedule import held_for_periods, plan_schedule
from tagbayes.models.tags.seasons import monthly_shares, out_of_season, switches
from tagbayes.models.tags.settings import GRADUAL, ReturnsSettings


class Study:
    """Everything about a model of tag returns, short of its PyMC graph.

    Attributes
    ----------
    binned : Binned
        The data.
    groups : pandas.DataFrame
        The release groups, with their ``kind``, ``release_class``, place in `schedule`, and the
        ``pool`` of their class and sort that the overdispersed likelihoods score together.
    kinds : pandas.DataFrame
        Level numbers of ``programme``, ``tag_type`` and any `columns`, and ``tags``, for each
        kind of fish.
    strata : pandas.DataFrame
        Those level numbers and each measure of time's, for each row of the rate tables.
    stratum : ndarray
        The stratum of each of the schedule's intervals.
    curve : type of GrowthCurve, or None
        None where no rate differs by class, or fish have known ages.
    rates : dict of RateDesign
        The designs of M, of each fate's F, and of reporting if it has a formula.
    outlets : Outlets
        The fleets and fates.
    seasons : ndarray, (calendar month, fate)
        The factor on each F, which is 0 in a closed month.
    table : dict of ndarray
        For each rate, the cell of its grid behind each (stratum, class, fleet).
    informed : dict of ndarray
        For each rate, the cells of its grid that some fish meets.
    average : Average or None
        Any prior on average M.
    assignments : dict of Assignment
        The priors that the model uses.
    """

    title: ClassVar[str] = "Tag attrition model"
    #: Whether the effects of periods are partially pooled without being asked.
    pools_time: ClassVar[bool] = False
    #: Whether the model takes ``age_classes``.
    follows_ages: ClassVar[bool] = True
    #: Where fish move: the regions, those without fishing, and the rates beyond M and F.
    regions: tuple[str, ...] = ()
    unfished: tuple[str, ...] = ()
    further_rates: tuple[str, ...] = ()

    formulas: dict[str, Formula]
    dims: dict[str, tuple[str, ...]]
    columns: ReleaseColumns
    rewards: Rewards | None
    pooled_reporting: list[int]
    average: Average | None

    def __init__(
        self,
        tags: TagData,
        settings: ReturnsSettings,
        priors: PriorSet,
        covariates: Table | None,
        scores_mixing: bool = False,
    ) -> None:
        s = settings.completed(tags)
        assert s.step and s.horizon and s.release_at
        self.tags, self.settings, self.priors = tags, s, priors
        self.table_given, self.scores_mixing = covariates, scores_mixing
        step = Step(s.step, tags.year_starts)
        self.clock = Clock(step, s.horizon, s.release_at, s.clock == "liberty")
        self.covariates = (
            None if covariates is None else read_covariates(covariates, step, bool(self.regions))
        )
        self.classes = None
        if edges := s.size_classes or s.age_classes:
            self.classes = Classes("size" if s.size_classes else "age", edges)
        self._read_formulas()
        s, tags, priors = self.settings, self.tags, self.priors
        used = set[str]().union(*self.dims.values())
        self.grows = bool(used & {"size", "age"})
        known = "release_age" in tags.releases and is_numeric_dtype(tags.releases["release_age"])
        self.aged = bool(s.age_classes and not s.release_classes) and known
        unread = notes_on_unread_ages(tags) if s.age_classes and not known else []
        if unread and not priors.has("Linf"):
            raise InputError(f"age_classes need ages at release, or else growth. {unread[0]}")
        curve = curve_class(s.growth_curve, priors)
        self.curve = curve if self.grows and not self.aged else None
        if self.curve:
            self.settings = s.model_copy(update={"growth_curve": curve.name})

        self.release_classes = s.release_classes or s.size_classes or self._edges_of_ages()
        edges = (*self.release_classes, *(s.size_classes or ())) if self.release_classes else None
        yearly = self._reporting_by_year()
        dated = bool(used & {"time", "year", TIME_SPAN} or s.closed_months or yearly)
        by_time = dated or "season" in used & {*self.further_dimensions()}
        self.death_lengths = priors.lengths("tagging_mortality")
        edges = edges or (() if self.death_lengths else None)
        rules = (edges and tuple(sorted(set(edges))), "fleet" in used, by_time, self.aged)
        # These multiply the work for each group. Other models keep the dates of their saved fits.
        several = self.fates[1:] or self.release_columns or self.regions[1:]
        by_month = bool(several or s.closed_months or s.reporting or yearly)
        sorting = self.fates, self.columns.sort, by_month, self.regions
        self.binned = bin_tags(tags, Binning(self.clock, s.mixing, scores_mixing, *rules, *sorting))
        self.outlets = Outlets.of(self.binned)
        self.notes = [*self.binned.notes, *self.columns.notes]
        self.warnings = [
            *self.binned.warnings,
            *self.columns.warnings,
            *(f"Ages are worked out from lengths. {note}" for note in unread),
            *out_of_season(tags, [*self.fates], self.seasons),
        ]
        self._lay_out(by_time, dated)
        self.assignments = {a.name: a for a in assign_priors(self)}
        self._design_rates()
        self.notes += [f"Covariates: {note}" for note in covariates.notes] if covariates else []

    @property
    def levels(self) -> Levels:
        """Labels by dimension."""
        return self.space.levels

    @property
    def release_columns(self) -> list[str]:
        """The columns of the releases whose levels the likelihood keeps apart within an event."""
        return [name for name in self.columns.columns if not (self.regions and name == "region")]

    @property
    def fished(self) -> NDArray[np.bool_]:
        """Mark the outlets whose region has fishing."""
        closed = np.isin(self.regions or [""], self.unfished)
        return np.asarray(~closed[self.outlets.codes.get("region", [0] * len(self.outlets))])

    def further_dimensions(self) -> dict[str, Column]:
        """Return what formulas can use beyond the usual dimensions and the releases' columns."""
        return {}

    @property
    def n_classes(self) -> int:
        """The number of classes that the rates tell apart."""
        return len(self.classes) if self.classes and self.grows else 1

    @property
    def nodes(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Quadrature nodes and weights for individual Linf."""
        varies = self.curve and self.assignments["Linf_sd"].medians.any()
        return growth_nodes(self.settings.growth_nodes if varies else 1)

    @property
    def reference(self) -> int | None:
        """The class whose selectivity is 1, if the model reports selectivity."""
        return None

    @property
    def deaths_by_length(self) -> bool:
        """Whether deaths from tagging differ with length at release."""
        return bool({"size", "length"} & set(self.assignments["tagging_mortality"].dims))

    @property
    def selective(self) -> bool:
        """Whether the mixing-period F differs among the fish that share it."""
        s = self.settings
        among = {"size", "age", *self.release_columns} & set(self.dims["F"])
        return bool(s.mixing_selectivity and s.mixing and among)

    def mixed_at_once(self) -> Self:
        """Return this study as maximum likelihood fits it, without `GRADUAL` mixing."""
        other = copy(self)
        other.settings = self.settings.model_copy(update=dict.fromkeys(GRADUAL, False))
        return other

    @property
    def first_periods(self) -> NDArray[np.float64]:
        """Each event's mean length (years) of the period of release."""
        event, count = self.groups["event"], self.groups["count"]
        first = np.bincount(event, count * self.groups["first"]) / np.bincount(event, count)
        return np.asarray(first.round(10))

    def overview(self) -> dict[str, str]:
        """Return what the summary says of the classes and of growth through them."""
        if not self.classes:
            return {}
        s, unit = self.settings, {"size": "cm", "age": "years"}[self.classes.dimension]
        growth = "" if s.size_at == "continuous" else f"; size taken at each period's {s.size_at}"
        known = {"Growth": "not used, as the ages at release are known"} if self.aged else {}
        curve = {"Growth": f"{self.curve.name} curve"} if self.curve else known
        return {"Classes": f"{listing(self.classes.labels, 30)} {unit}{growth}"} | curve

    def median(self, name: str) -> NDArray[np.float64]:
        """Return a quantity's prior median for each kind of fish."""
        given = self.assignments[name]
        return np.asarray(self.by_kind(given.medians, given.dims)[:, 0])

    def by_kind(self, values: Any, dims: tuple[str, ...]) -> Any:
        """Spread an array or variable over (kind, fleet), from the grid of `dims`.

        Where those include lengths at release, they take the place of the fleets.
        """
        codes = {d: self.kinds[[d]].to_numpy() for d in self.kinds}
        last = next((d for d in dims if d in ("size", "length")), "fleet")
        codes[last] = np.arange(len(self.levels.labels[last]))
        return values.ravel()[self.space.locate(dims, codes)]

    def time_to_edges(self, value_of: Callable[[str], Any]) -> Any:
        """Return the years (edge, node, path) from release until each class edge is reached.

        `value_of` gives an array or variable over kinds for the name of a prior.
        """
        start, kind = self.schedule.paths["path_length"].to_numpy(), self.schedule.kind
        if not (self.classes and self.grows):
            return np.full((1, 1, len(start)), NEVER)
        edges = np.array(self.classes.edges)[:, None, None]
        if not self.curve:  # paths start from their known ages
            return np.maximum(edges - start, 0)
        by_age = self.classes.dimension == "age"
        curve = self.curve(
            **{n: value_of(n)[kind] for n in (*self.curve.parameters, *["t0"] * by_age)}
        )
        curve = curve.replace(Linf=curve.Linf + value_of("Linf_sd")[kind] * self.nodes[0][:, None])
        return curve.time_to(start, curve.length_at(edges) if by_age else edges)

    def rates_met(self) -> NDArray[np.int64]:
        """Return each (interval, class, path)'s place in (stratum, class)."""
        stratum = self.schedule.along_paths(self.stratum)
        return stratum[:, None] * self.n_classes + np.arange(self.n_classes)[:, None]

    def strata_of_kinds(self) -> NDArray[np.float64]:
        """Return the share (kind, stratum) of each kind's intervals after mixing."""
        intervals, shares = self.schedule.intervals, np.zeros((len(self.kinds), len(self.strata)))
        where = self.schedule.kind[intervals["path"]], self.stratum
        np.add.at(shares, where, (intervals["period"] >= self.settings.mixing).to_numpy())
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def locate_outlets(self, dims: tuple[str, ...]) -> NDArray[np.int64]:
        """Return the place of each (stratum, outlet) on the grid of `dims`."""
        codes = {d: self.strata[[d]].to_numpy() for d in self.strata}
        return self.space.locate(dims, codes | self.outlets.codes)

    @cached_property
    def strata_by_period(self) -> NDArray[np.int64]:
        """The stratum (period, path) in which each path spends most of each period."""
        intervals = self.schedule.intervals
        order = np.argsort((intervals["end"] - intervals["begin"]).to_numpy(), kind="stable")
        strata = np.zeros((len(self.schedule.period_ends), len(self.schedule.paths)), np.int64)
        strata[intervals["period"].iloc[order], intervals["path"].iloc[order]] = self.stratum[order]
        return strata

    def _read_formulas(self) -> None:
        """Read the formulas, with the rewards and the columns of the releases that they use."""
        s, tags = self.settings, self.tags
        self.rewards = find_rewards(tags, self.priors, s.rewards)
        if self.rewards and not self.priors.has("reporting"):
            self.priors = PriorSet(self.priors.spec | {"reporting": "estimate"})
        self.formulas, self.dims, named = {}, {}, set(s.release_columns or ())
        further, rates = self.further_dimensions(), ("M", *RATES.values(), "reporting")
        for rate in (name for name in (*rates, *self.further_rates) if getattr(s, name)):
            with in_formula(rate, getattr(s, rate)):
                formula = parse_formula(getattr(s, rate))
                if rate == "reporting" and self.rewards:
                    formula = self.rewards.beside(formula)
                self.formulas[rate] = formula
                named |= columns_named(formula.names - {*further}, tags, self.covariates)
                self.dims[rate] = dimensions(self, rate, {*named, *tags.other_columns, *further})
        require_fleets(self.formulas, self.dims)
        rewards = find_rewards(tags, self.priors, True) if "reward" in named else self.rewards
        self.columns = read_columns(tags, named, self.formulas.values(), rewards, self.regions)
        self.tags = self.columns.tags
        self.fates = tuple(fate for fate, rate in RATES.items() if rate in self.formulas)
        self.seasons = monthly_shares(s.closed_months, [RATES[fate] for fate in self.fates])
        sport = bool(self.fates[1:] or self.rewards or s.closed_months)
        annual = sport if s.annual_rates is None else s.annual_rates
        self.settings = s.model_copy(update={"rewards": bool(self.rewards), "annual_rates": annual})

    def _reporting_by_year(self) -> bool:
        """Tell whether the prior on reporting is by year, and not by labels that look like them."""
        releases = self.tags.releases
        labelled = [releases[name] for name in ("programme", "parent_programme", "tag_type")]
        labels = [each.unique() for each in (*labelled, self.tags.returns["fleet"])]
        labels += [each.labels for each in self.columns.columns.values()]
        return self.priors.by_year("reporting", chain.from_iterable(labels))

    def _edges_of_ages(self) -> tuple[float, ...] | None:
        """Return the age classes' edges as lengths, or as they are where ages are known."""
        ages = self.settings.age_classes
        if not ages or self.aged:
            return ages
        lengths = median_curve(self.settings.growth_curve, self.priors).length_at(np.array(ages))
        return tuple(np.unique(lengths.round(1)).tolist())

    def _lay_out(self, by_time: bool, dated: bool) -> None:
        events, groups, step = self.binned.events, self.binned.groups, self.clock.step
        programmes = [p for p in self.tags.programmes if p in set(events["programme"])]
        tag_types = sorted(set(groups["tag_type"]))
        groups = groups.assign(
            programme=pd.Index(programmes).get_indexer(events["programme"])[groups["event"]],
            tag_type=pd.Index(tag_types).get_indexer(groups["tag_type"]),
            release_class=np.searchsorted(self.release_classes or [], groups["length"], "right"),
        )
        labels: dict[str, Any] = {"programme": programmes, "fleet": self.binned.fleets}
        labels |= {self.classes.dimension: self.classes.labels} if self.classes else {}
        labels |= {"tag_type": tag_types, "length": self.death_lengths}
        columns = self.columns.columns
        labels |= {name: each.labels for name, each in columns.items() if name != "tag_type"}
        labels |= {"fate": self.outlets.fates}
        labels |= {name: each.labels for name, each in self.further_dimensions().items()}
        alike = self.columns.sorts[self.release_columns].assign(any=0).iloc[groups["sort"]]
        sort = alike.groupby(sorted(alike)).ngroup().to_numpy()
        self.n_sorts = sort.max() + 1
        groups["pool"] = groups["release_class"] * self.n_sorts + sort
        parents = dict(zip(events["programme"], events["parent_programme"], strict=True))
        deaths = self.priors.dimensions("tagging_mortality", Levels(labels, parents, (*columns,)))
        groups["path_length"] = groups["length"] * bool(
            self.grows or {"size", "length"} & {*deaths}
        )
        by_kind = groups.groupby(["programme", "tag_type", "tags", "sort"])
        groups["kind"], kinds = by_kind.ngroup(), by_kind.size().index.to_frame(index=False)
        sorts = self.columns.sorts.drop(columns="tag_type", errors="ignore").loc[kinds.pop("sort")]
        self.kinds = pd.concat([kinds, sorts.reset_index(drop=True)], axis=1)
        last_day = np.array([self.clock.last_day_watched(self.tags)])
        last_period = (int(step.period(last_day)[0]) + 12 * (not dated)) * by_time
        # Where only the season matters, releases of different years meet the same rates.
        seasons, start = 12 // step.months, groups["start"]
        planned = (
            groups if dated else groups.assign(start=start.min() + (start - start.min()) % seasons)
        )
        self.schedule = plan_schedule(planned, step, last_period, switches(self.seasons))
        self.groups = pd.concat([groups, self.schedule.groups], axis=1)

        intervals = self.schedule.intervals
        periods, time = np.unique(intervals["calendar"], return_inverse=True)
        years, year = np.unique(step.year_of(intervals["calendar"]), return_inverse=True)
        kind = self.kinds.drop(columns="tags").iloc[self.schedule.kind[intervals["path"]]]
        spans = self._spans(periods)
        span = np.searchsorted(spans, intervals["calendar"], side="right") - 1
        codes = kind.reset_index(drop=True).assign(time=time, year=year, **{TIME_SPAN: span})
        if "season" in self.further_dimensions():
            codes["season"] = intervals["calendar"] % seasons
        by_stratum = codes.groupby(list(codes))
        self.stratum = by_stratum.ngroup().to_numpy()
        self.strata = by_stratum.size().index.to_frame(index=False)

        times = {"year": [step.year_label(y) for y in years]}
        times["time"] = [step.label(p) for p in periods]
        ends = zip(spans, [*(spans[1:] - 1), periods[-1]], strict=True)
        times[TIME_SPAN] = [f"{step.label(first)} to {step.label(last)}" for first, last in ends]
        levels = Levels({"programme": programmes} | times | labels, parents, (*columns,), dated)
        columns = {**columns, **self.further_dimensions()}
        self.space = Space(
            levels, step, periods, years, spans, self.classes, self.covariates, columns
        )

    def _spans(self, periods: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the first period of each span of time that the formulas' cuts make."""
        firsts = [periods[:1]]
        for rate, formula in self.formulas.items():
            with in_formula(rate, formula.text):
                cuts = [a for a in formula.atoms if a.kind == "cut" and TIME_SPAN in a.names]
                firsts += [cut_periods(atom, self.clock.step, periods) for atom in cuts]
        return np.unique(np.concatenate(firsts))

    def growth_prior(self, given: Assignment) -> Assignment:
        """Return a prior on growth as the settings let the model use it."""
        if self.settings.size_at == "continuous":
            return given
        why = f'size_at = "{self.settings.size_at}"'
        if any(prior.estimate for prior in given.priors):
            raise InputError(
                f'{given.name} cannot be estimated with {why}. Use size_at = "continuous".'
            )
        if given.name == "Linf_sd" and given.name not in self.priors.own:
            return given.zeroed(f"not applied: with {why} all fish grow alike, as in the papers")
        if not given.fixed:
            self.notes.append(f"{why} holds {given.name} at its prior median, as if it were known.")
        return given.held(f"held at its median by {why}")

    def _design_rates(self) -> None:
        classes_met, given = self.classes_met(), self.priors.own | self.priors.published
        self.rates, self.table, self.informed = {}, {}, {}
        for rate, formula in self.formulas.items():
            met, name = cells_met(self, rate, classes_met), rate
            self.table[rate], self.informed[rate] = met.table, met.informed
            if rate == "M":
                classes = self.classes if {"size", "age"} & set(met.grid.dims) else None
                assigned, self.average = assign_M(self.priors, self.levels, classes)
                self.assignments |= assigned
                self.notes += [self.average.note] if self.average else []
            elif rate != "reporting":
                from_catch = rate == "F" and any(a.kind == "from_catch" for a in formula.offsets)
                name = "standing_stock" if from_catch and "standing_stock" in given else rate
                self.assignments[name] = self.priors.assign(name, self.levels)
            with in_formula(rate, formula.text):
                prior = self.assignments[name]
                pools = self.pools_time and "year" not in prior.dims
                self.rates[rate] = RateDesign(rate, formula, met.grid, prior, pools)
            for block in self.rates[rate].blocks:
                self.assignments[block.prior] = self.priors.assign(block.prior, self.levels)
            self.warnings += warn_of_unmet(rate, met) if rate in ("M", "F") else []
        for rate in self.outlets.rates:
            check_fishing(self, self.rates[rate])

    def classes_met(self) -> NDArray[np.bool_]:
        """Tell which classes (interval, class) fish can be in, at the prior median of growth."""
        intervals = self.schedule.intervals
        if not (self.classes and self.grows):
            return np.ones((len(intervals), 1), dtype=bool)

        crossing = self.time_to_edges(self.median)
        crossing = held_for_periods(crossing, self.schedule.period_ends, self.settings.size_at)
        crossing = crossing.T[intervals["path"]]
        first, last = (
            (crossing <= intervals[column].to_numpy()[:, None, None] + nudge).sum(2, keepdims=True)
            for column, nudge in (("begin", INSTANT), ("end", -INSTANT))
        )
        met = (first <= np.arange(self.n_classes)) & (np.arange(self.n_classes) <= last)
        typical = met[:, np.abs(self.nodes[0]) < 1.5].any(axis=(0, 1))
        if not typical.all():
            start = self.schedule.paths["path_length"]
            grow = self.curve and f"cm and grow toward Linf = {self.median('Linf').mean():.4g} cm"
            raise InputError(
                f"{self.classes.dimension}_classes = "
                f"{listing(f'{edge:g}' for edge in self.classes.edges)}: no fish passes through "
                f"the class {self.classes.labels[np.argmin(typical)]}. Fish were released at "
                f"{start.min():g} to {start.max():g} {grow or 'years of age'}. Remove an edge, to "
                "join it to its neighbour."
            )
        return np.asarray(met.any(axis=1))
