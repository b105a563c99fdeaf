"""A cohort analysis's data, settings and priors, checked against one another."""

import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.growth.choice import CurveName, curve_class, median_curve
from tagbayes.components.growth.classes import Classes
from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.components.rates.average import plan_average
from tagbayes.components.rates.design import RateDesign
from tagbayes.components.rates.formula import parse_formula
from tagbayes.components.rates.grid import Grid, Space
from tagbayes.data.auxiliary import SEXES
from tagbayes.data.periods import DAYS_A_YEAR, Step, StepName
from tagbayes.data.tags import TagData
from tagbayes.data.timing import Clock
from tagbayes.errors import InputError, listing, located
from tagbayes.models.cohort.ages import Ages, range_ages
from tagbayes.models.cohort.cohorts import sort_cohorts, whole_periods
from tagbayes.models.setting_types import Edges, FormulaText
from tagbayes.models.tag_priors import WEAK_LOSSES, assign_M, assign_tag_loss
from tagbayes.settings import Settings

STICK = "broken_stick"
STICK_RATES = ("M_0", "M_c", "M_adult")
BREAKS = ("age_c", "age_maturing", "age_mature")
_STICKS = {"": None, "+(1|programme)": "M_programme_sd", "+programme": "M_effect_sd"}


class CohortSettings(Settings):
    """Settings that `tagbayes.TagCohort` documents. None stands for a default led by the rest."""

    M: FormulaText = None
    size_classes: Edges = None
    age_classes: Edges = None
    growth_curve: CurveName = None
    hold_growth: bool = False
    weighted: bool | None = None
    sexes: bool | None = None
    step: StepName | None = None
    by_year: bool = False
    likelihood: Literal["corrected", "published"] = "corrected"
    release_at: Literal["middle", "start"] | None = None


class CohortStudy:
    """Everything about a cohort analysis, short of its PyMC graph.

    Attributes
    ----------
    cohorts : Cohorts
        The data.
    aged : bool
        Whether the tags have their ages at release.
    curve : GrowthCurve or None
        Growth at its prior medians, if any length has to become an age.
    classes : Classes or None
        Those of M: for the broken stick, one for each period of age.
    sizes : Classes or None
        Those over which the broken stick is also averaged.
    design : RateDesign or None
        The design of M, unless it is the broken stick.
    programme_prior : str or None
        The prior on the sd of the factors by which programmes scale the broken stick.
    estimates, sex_ratios : pandas.DataFrame or None
        The auxiliary data.
    loss_priors : PriorSet
        The priors, with the defaults that the Bayesian methods give to losses of tags.
    """

    def __init__(
        self,
        tags: TagData,
        settings: CohortSettings,
        priors: PriorSet,
        estimates: pd.DataFrame | None,
        sex_ratios: pd.DataFrame | None,
    ) -> None:
        self.tags, self.priors, self.aged = tags, priors, "release_age" in tags.releases
        self.estimates, self.sex_ratios = estimates, sex_ratios
        self.settings = s = self._completed(settings)
        assert s.step and s.M and s.release_at
        self.curve = median_curve(None, priors) if self._needs_growth() else None
        step = Step(s.step, tags.year_starts)
        days = tags.study_end - tags.releases["first_day"].min()
        self.clock = Clock(step, int(days.days / DAYS_A_YEAR / step.years) + 2, s.release_at, True)
        every = self._labels(tags.programmes, tags.releases, sorted(set(tags.returns["fleet"])))
        self.by_fleet = "fleet" in priors.dimensions("reporting", every)
        ageing = None if self.aged else self.curve
        self.cohorts = c = sort_cohorts(tags, self.clock, ageing, self.by_fleet, s.by_year)
        programmes = [name for name in tags.programmes if name in set(c.table["programme"])]
        self.levels = self._labels(programmes, c.table, c.binned.fleets)

        self.stick = STICK in s.M
        self.sizes = Classes("size", s.size_classes) if self.stick and s.size_classes else None
        self.design: RateDesign | None = None
        self.programme_prior: str | None = None
        with located(f"M = {s.M!r}"):
            self.classes = self._stick_ages() if self.stick else self._formula_classes()
        if self.classes:
            labels = {**self.levels.labels, self.classes.dimension: self.classes.labels}
            self.levels = Levels(labels, self.levels.parents)
        weak = {} if s.likelihood == "published" else WEAK_LOSSES
        self.loss_priors = PriorSet(priors.spec, weak)
        losses, self.pooled_reporting, self.warnings = assign_tag_loss(
            tags, self.loss_priors, self.levels
        )
        self.assignments = {given.name: given for given in losses}
        if self.curve:
            self._assign_growth()
        (self._design_stick if self.stick else self._design_formula)()
        names = [
            self.terminal(bayesian=True),
            "cohort_overdispersion" if s.weighted else "release_sd",
            *["M_estimate_sd"] * (estimates is not None),
        ]
        self.assignments |= {name: self._assign(name) for name in names}
        exact = estimates is not None and not estimates["sd"].all()
        if exact and not self.assignments["M_estimate_sd"].medians:
            raise InputError(
                "priors.M_estimate_sd is 0, and some M_estimates have no sd. Give one."
            )

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of M."""
        if self.design:
            return self.design.grid.dims
        return ("programme", "age") if self.programme_prior else ("age",)

    @property
    def ages(self) -> Ages:
        """The ages and classes of the fish, with growth at its prior medians."""
        return Ages(self)

    def terminal(self, bayesian: bool) -> str:
        """Name the prior that says how many fish outlive the returns."""
        named = {"terminal_F", "terminal_exploitation"} & (self.priors.own | self.priors.published)
        if len(named) > 1:
            raise InputError(
                "priors: terminal_F and terminal_exploitation both say how many fish outlive the "
                "returns. Keep one of them."
            )
        as_published = not bayesian or self.settings.likelihood == "published"
        return min(named, default="terminal_exploitation" if as_published else "terminal_F")

    def codes(self) -> dict[str, NDArray[np.int64]]:
        """Return each cohort's level number of ``programme`` and ``tag_type``."""
        table, labels = self.cohorts.table, self.levels.labels
        return {d: pd.Index(labels[d]).get_indexer(table[d]) for d in ("programme", "tag_type")}

    def by_cohort(self, values: Any, dims: tuple[str, ...]) -> Any:
        """Spread an array or variable over (cohort, fleet), from the grid of `dims`."""
        codes = {d: code[:, None] for d, code in self.codes().items()}
        codes["fleet"] = np.arange(len(self.cohorts.binned.fleets))
        return values.ravel()[self._space(None).locate(dims, codes)]

    def _assign_growth(self) -> None:
        """Match the priors on growth, which is held where M does not depend on it."""
        assert self.curve
        for name in self.curve.values:
            given = self._assign(name)
            if given.dims:
                raise InputError(f"priors.{name}: cohort analysis has one growth curve. Give one.")
            if self.settings.hold_growth or not self.classes:
                given = given.held("held at its median")
            self.assignments[name] = given

    def _needs_growth(self) -> bool:
        tables = [rows for rows in (self.estimates, self.sex_ratios) if rows is not None]
        by_size = any(((t["dimension"] == "size") | np.isinf(t["high"])).any() for t in tables)
        return by_size or bool(self.settings.size_classes) or not self.aged

    def _assign(self, name: str) -> Assignment:
        return self.priors.assign(name, self.levels)

    def _labels(self, programmes: list[str], fish: pd.DataFrame, fleets: list[str]) -> Levels:
        labels = {"programme": programmes, "fleet": fleets, "sex": list(SEXES)}
        labels["tag_type"] = sorted(set(fish["tag_type"]))
        parents = self.tags.releases[["programme", "parent_programme"]].drop_duplicates()
        return Levels(labels, dict(parents.to_numpy()))

    def _space(self, classes: Classes | None) -> Space:
        none = np.zeros(1, dtype=np.int64)
        return Space(self.levels, self.clock.step, none, none, none, classes, None)

    def _completed(self, s: CohortSettings) -> CohortSettings:
        if s.size_classes and s.age_classes:
            raise InputError("size_classes and age_classes are both given. Keep one of them.")
        named = self.priors.own | self.priors.published
        classes = "size" if s.size_classes else "age" if s.age_classes else None
        M = s.M or (classes if classes and not named & set(BREAKS) else STICK)
        M = re.sub(r"(?i)broken[\s_-]*stick(\(age\))?", STICK, M)
        by_sex = self.sex_ratios is not None or (
            self.estimates is not None and (self.estimates["sex"] != "").any()
        )
        if by_sex and (STICK not in M or s.sexes is False):
            raise InputError(
                f'data by sex need M = "{STICK}" with sexes = true. Set those, or remove the data.'
            )
        by_sex = by_sex or ("M_adult" in named and len(self.priors.entries("M_adult")) > 1)
        sexes = STICK in M and (by_sex if s.sexes is None else s.sexes)
        step = s.step or ("year" if self.tags.dated_to_years else "quarter")
        timing = {"step": step, "release_at": s.release_at or self.tags.release_at}
        curve = curve_class(s.growth_curve, self.priors).name
        one_sd = s.likelihood == "published" or "release_sd" in named
        if s.weighted and one_sd:
            raise InputError(
                "weighted = true gives each cohort its own variance, so it cannot go with "
                'likelihood = "published" or a prior on release_sd. Remove one of them.'
            )
        s = s.model_copy(update={"weighted": not one_sd if s.weighted is None else s.weighted})
        return s.model_copy(update={"M": M, "sexes": bool(sexes), "growth_curve": curve} | timing)

    def _stick_ages(self) -> Classes:
        rest = re.sub(r"\s", "", str(self.settings.M)).removeprefix(STICK)
        if rest not in _STICKS:
            raise InputError(f'only "+ (1 | programme)" or "+ programme" can follow {STICK}.')
        if self.settings.age_classes:
            raise InputError('the stick is already by age. Remove age_classes, or use M = "age".')
        if missing := [n for n in BREAKS if n not in self.priors.own | self.priors.published]:
            raise InputError(
                f"the stick breaks at three ages, and {listing(missing)} is not among the priors. "
                "Give each in years, as a number or a prior; or use a formula such as M = "
                '"1", or M = "size" with size_classes.'
            )
        breaks = [float(self._assign(name).medians) for name in BREAKS]
        if not breaks[0] <= breaks[1] < breaks[2]:
            given = listing(f"{name} {age:g}" for name, age in zip(BREAKS, breaks, strict=True))
            raise InputError(f"its ages are {given}. Give them in years, and rising.")
        self.programme_prior = _STICKS[rest] if len(self.levels.labels["programme"]) > 1 else None

        c, years = self.cohorts, self.clock.step.years
        lived = c.at_large.any(axis=1).sum(axis=1) if c.returns.any() else c.spans.shape[1]
        tables = (rows for rows in (self.estimates, self.sex_ratios) if rows is not None)
        # M is level past its last break, but the sex ratio goes on changing.
        ends = (range_ages(rows, self.curve)[rows is self.sex_ratios] for rows in tables)
        others = np.concatenate([breaks, *ends])
        oldest = max((c.table["age"] + lived - 1).max(), whole_periods(others, years).max() + 1)
        return Classes("age", tuple(np.arange(1, oldest + 1) * years))

    def _design_stick(self) -> None:
        assert self.classes
        named = self.priors.own | self.priors.published
        for name in STICK_RATES:
            inherits = name != "M_0" and name not in named
            self.assignments[name] = replace(self._assign("M" if inherits else name), name=name)
        if self.assignments["M_adult"].dims and not self.settings.sexes:
            raise InputError("priors.M_adult differs by sex, and sexes is false. Change one.")
        rates = [self.assignments[name] for name in STICK_RATES]
        self.average = plan_average(self.priors, self.classes, rates)
        self.assignments |= {"M_average": self.average.prior} if self.average else {}
        names = [*BREAKS, *["initial_sex_ratio"] * bool(self.settings.sexes), self.programme_prior]
        self.assignments |= {name: self._assign(name) for name in names if name}

    def _formula_classes(self) -> Classes | None:
        s, names = self.settings, parse_formula(str(self.settings.M)).names
        if other := names - {"programme", "size", "age"}:
            raise InputError(f"here M can differ by size, age and programme, not by {min(other)}.")
        given: dict[Any, Any] = {"size": s.size_classes, "age": s.age_classes}
        for name in names & set(given):
            if not given[name]:
                raise InputError(
                    f"there are no {name} classes. Give {name}_classes, or drop {name}."
                )
        return next((Classes(name, given[name]) for name in names & set(given)), None)  # type: ignore[arg-type]

    def _design_formula(self) -> None:
        formula, space = parse_formula(str(self.settings.M)), self._space(self.classes)
        dims = tuple(d for d in ("programme", "size", "age") if d in formula.names)
        assigned, self.average = assign_M(self.priors, self.levels, self.classes)
        with located(f"M = {formula.text!r}"):
            grid = Grid(space, dims, np.arange(np.prod(space.shape(dims), dtype=int)))
            self.design = RateDesign("M", formula, grid, assigned["M"])
        self.assignments |= assigned | {b.prior: self._assign(b.prior) for b in self.design.blocks}
