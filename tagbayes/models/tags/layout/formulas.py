"""The first stage: the formulas, and all that they ask of the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from tagbayes.components.growth.choice import curve_class, median_curve
from tagbayes.components.growth.classes import Classes
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.rates.curve import CURVE_DIMENSIONS, OF_GROWTH, CurveGrid
from tagbayes.components.rates.formula import TIME_SPAN, Formula, parse_formula
from tagbayes.components.rates.grid import DIMENSIONS, Column
from tagbayes.data.covariates import Covariates, read_covariates
from tagbayes.data.fates import KEPT, has_fate
from tagbayes.data.periods import Step
from tagbayes.data.readers.release_ages import notes_on_unread_ages
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.tags.layout.columns import ReleaseColumns, columns_named, read_columns
from tagbayes.models.tags.layout.curves import curve_edges, lay_out_curves, small_fish
from tagbayes.models.tags.layout.defaults import (
    default_priors,
    growth_from_recaptures,
    with_formulas,
)
from tagbayes.models.tags.layout.dimensions import Scope, in_formula, require_fleets
from tagbayes.models.tags.layout.fleets import Fleets, settle_fleets
from tagbayes.models.tags.layout.recovery_types import RATES
from tagbayes.models.tags.layout.regions import Regions, settle_regions
from tagbayes.models.tags.layout.reporting import priors_with_rewards, reporting_by_year
from tagbayes.models.tags.layout.rewards import Rewards, find_rewards
from tagbayes.models.tags.layout.seasons import (
    SEASON,
    monthly_shares,
    out_of_season,
    season_labels,
    season_taken,
)
from tagbayes.models.tags.settings import TagSettings


@dataclass(frozen=True, eq=False)
class Formulas:
    """What a model tells apart.

    Attributes
    ----------
    plain : bool
        Whether it lacks the defaults that allow for the ordinary troubles.
    priors : PriorSet
        The priors, with this model's defaults and suited to its growth curve.
    given_priors : dict
        Those that were given, as plain data.
    curves : CurveGrid or None
        The grid of any rates that are curves. Its own edges are the `curve_edges`.
    from_recaptures : dict
        Any priors on growth that the lengths of the recaptured fish gave.
    pools_growth : bool
        Whether the fit pools the library's published curves.
    small_fish : (float, float) or None
        Where tagging kills more small fish, the two lengths (cm) of the setting of that name.
    by_rate, dims : mapping
        The formula of M, of each fate's F, and of any reporting and movement; and its dimensions.
    fates : tuple of str
        Those that the returns have or a formula is given for.
    open_months : ndarray, (calendar month, fate)
        The factor on each F, which is 0 in a closed month.
    further : mapping of str to Column
        What formulas can use beyond the usual dimensions and the releases' columns.
    curve : type of GrowthCurve, or None
        None where no rate differs by class, or fish are `aged`.
    growth_priors : tuple of str
        The priors on growth that the model cannot do without.
    aged : bool
        Whether each fish's known age at release takes the place of its length.
    unread_ages : tuple of str
        Why ages that the data seem to give were not read.
    yearly_reporting : bool
        Whether the prior on reporting is by year.
    refusal : str
        Why it cannot be fitted until the user says what the fleets report, if that is so.
    """

    step: Step
    plain: bool
    priors: PriorSet
    given_priors: dict[str, Any]
    covariates: Covariates | None
    classes: Classes | None
    curves: CurveGrid | None
    curve_edges: tuple[float, ...] | None
    from_recaptures: dict[str, Any]
    pools_growth: bool
    small_fish: tuple[float, float] | None
    regions: Regions
    rewards: Rewards | None
    columns: ReleaseColumns
    by_rate: Mapping[str, Formula]
    dims: Mapping[str, tuple[str, ...]]
    fates: tuple[str, ...]
    open_months: NDArray[np.float64]
    further: Mapping[str, Column]
    curve: type[GrowthCurve] | None
    growth_priors: tuple[str, ...]
    aged: bool
    unread_ages: tuple[str, ...]
    yearly_reporting: bool
    refusal: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def tags(self) -> TagData:
        """The data, with one spelling of each region and the columns that are used."""
        return self.columns.tags

    def uses(self, *dimensions: str) -> bool:
        """Tell whether any formula differs along any of these dimensions."""
        return any(d in dims for dims in self.dims.values() for d in dimensions)

    @property
    def rate_classes(self) -> Classes | None:
        """The stages through which fish grow, if any rate differs among them."""
        if self.curves:
            return self.curves.steps
        return self.classes if self.uses("size", "age") else None

    @property
    def drifts(self) -> bool:
        """Whether fishing drifts over the years."""
        return self.by_rate["F"].drifts

    @property
    def dated(self) -> bool:
        """Whether rates follow the calendar, beyond its seasons."""
        closes = not self.open_months.all()
        return self.uses("time", "year", TIME_SPAN) or closes or self.yearly_reporting

    @property
    def seasonal(self) -> bool:
        """Whether any rate differs among the seasons of the year."""
        return SEASON in self.further and self.uses(SEASON)

    @property
    def growth_known(self) -> bool:
        """Whether all of the `growth_priors` are given."""
        return all(map(self.priors.has, self.growth_priors))

    @property
    def release_columns(self) -> list[str]:
        """The columns of the releases whose levels the likelihood keeps apart within an event."""
        return [n for n in self.columns.columns if not (self.regions.names and n == "region")]


def read_formulas(tags: TagData, s: TagSettings, plain: bool) -> Formulas:
    """Read the formulas of some completed settings, with the rewards and columns that they use.

    A `plain` model has no default priors for the ordinary troubles.
    """
    assert s.step
    step, regions, covariates = Step(s.step, tags.year_starts), Regions(), None
    if s.regional:
        tags, regions = settle_regions(tags, s)
    if s.covariates is not None:
        covariates = read_covariates(s.covariates, step, s.regional)
    classes = None
    if edges := s.size_classes or s.age_classes:
        classes = Classes("size" if s.size_classes else "age", edges)
    given = PriorSet(s.priors)
    rewards, fleets = find_rewards(tags, given, s.rewards), Fleets(tags)
    if not (plain or rewards):
        fleets = settle_fleets(tags, given, s.F, _is_by_fleet(s.F, covariates))
    tags, s = fleets.tags, with_formulas(s, given, plain, by_fleet=bool(fleets.priors))
    spec = priors_with_rewards(given) if rewards else {**given.spec, **fleets.priors}
    defaults = default_priors(s, given, regions, plain)
    priors = PriorSet(spec, defaults, wider=not plain)

    fates = tuple(
        fate
        for fate, rate in RATES.items()
        if fate == KEPT or getattr(s, rate) or has_fate(tags.returns, fate).any()
    )
    texts = {"M": s.M} | {RATES[fate]: getattr(s, RATES[fate]) or s.F for fate in fates}
    texts |= {"reporting": s.reporting, "movement_rate": regions.routes and s.movement_rate}
    further, taken = regions.dimensions(), season_taken(tags, covariates, s.regional)
    if not taken:
        further[SEASON] = Column(season_labels(step))
    scope = Scope(tags, step, covariates, classes, s.regional, not taken, len(fates))
    by_rate, dims, named = {}, {}, set(s.release_columns or ())
    usable = {*tags.other_columns, *further}
    for rate, text in texts.items():
        if not text:
            continue
        with in_formula(rate, text):
            formula = parse_formula(text)
            if rate == "reporting" and rewards:
                formula = rewards.beside(formula)
            named |= columns_named(formula.names - {*further}, tags, covariates)
            by_rate[rate] = formula
            dims[rate] = scope.dimensions(rate, formula, named | usable)
    require_fleets(by_rate, dims)
    levels = find_rewards(tags, priors, True) if "reward" in named else rewards
    columns = read_columns(tags, named, by_rate.values(), levels, regions.names)
    tags, notes = columns.tags, [*columns.notes, *fleets.notes]
    open_months = monthly_shares(s.closed_months, [RATES[fate] for fate in fates])
    if taken and any(SEASON in formula.names for formula in by_rate.values()):
        notes.append(
            f"In the formulas, season is the column of {taken}. For the seasons of the year in "
            "which fish are at liberty, rename that column."
        )

    known = "release_age" in tags.releases and is_numeric_dtype(tags.releases["release_age"])
    ages_from_lengths = bool(s.age_classes and not s.release_classes and not known)
    aged = bool(s.age_classes and not s.release_classes and known)
    unread = notes_on_unread_ages(tags) if s.age_classes and not known else []
    grows = not aged and any(OF_GROWTH & set(own) for own in dims.values())
    from_recaptures = growth_from_recaptures(tags, s, given, plain) if grows else {}
    if from_recaptures:
        priors = PriorSet(from_recaptures | spec, defaults, wider=not plain)
    curve = curve_class(s.growth_curve, priors)
    growth_priors = (*curve.parameters, "t0") if s.age_classes else curve.parameters
    stepped = any(_has_steps(formula, covariates) for formula in by_rate.values())
    curves, own_edges, used = None, None, {d for own in dims.values() for d in own}
    if classes and CURVE_DIMENSIONS[classes.dimension] in used:
        if s.transition == "published":
            raise InputError(
                'transition = "published" moves fish among the size classes, so it has no grid '
                "for a curve. Write size in place of curve(size)."
            )
        is_known = not aged and all(map(priors.has, growth_priors))
        growth = median_curve(curve, priors, bool(s.age_classes)) if is_known else None
        assert s.horizon
        years = s.horizon * step.years
        own_edges = s.curve_edges or curve_edges(tags, classes.dimension, growth, years)
        curves = lay_out_curves(own_edges, classes, stepped, growth)
    kills_small = any(p.distribution.median for p in priors.entries("small_fish_mortality"))
    by_length = not aged and (grows or "small_fish_mortality" in priors.own)
    return Formulas(
        step=step,
        plain=plain,
        priors=priors,
        given_priors=given.spec,
        covariates=covariates,
        classes=classes,
        curves=curves,
        curve_edges=own_edges,
        from_recaptures=from_recaptures,
        pools_growth=bool(
            grows and not plain and s.pool_growth is not False and priors.has_other_growth
        ),
        small_fish=(s.small_fish or small_fish(tags)) if kills_small and by_length else None,
        regions=regions,
        rewards=rewards,
        columns=columns,
        by_rate=by_rate,
        dims=dims,
        fates=fates,
        open_months=open_months,
        further=further,
        curve=curve if grows else None,
        growth_priors=growth_priors if grows or ages_from_lengths else (),
        aged=aged,
        unread_ages=tuple(unread),
        yearly_reporting=reporting_by_year(priors, columns),
        refusal=fleets.refusal,
        notes=tuple(notes),
        warnings=(
            *columns.warnings,
            *(f"Ages are worked out from lengths. {note}" for note in unread),
            *out_of_season(tags, [*fates], open_months),
        ),
    )


def _is_by_fleet(text: str | None, covariates: Covariates | None) -> bool:
    """Tell whether a formula of F may differ by fleet."""
    if not text:
        return False
    with in_formula("F", text):
        names = parse_formula(text).names
    return "fleet" in names or bool(
        covariates and "fleet" in covariates.keys and names - {*DIMENSIONS}
    )


def _has_steps(formula: Formula, covariates: Covariates | None) -> bool:
    """Tell whether a formula may change at the edges of the classes."""
    by_size = covariates and "size" in covariates.keys and formula.names - OF_GROWTH
    return bool(by_size or formula.names & set(CURVE_DIMENSIONS))


def settings_as_used(s: TagSettings, formulas: Formulas) -> TagSettings:
    """Return settings that state every choice which the data made, so that a fit can keep them."""
    f = formulas
    anglers = bool(len(f.fates) > 1 or f.rewards or s.closed_months)
    # Each of these multiplies the work for a release group.
    several = len(f.fates) > 1 or f.release_columns or len(f.regions.names) > 1
    costly = several or s.closed_months or "reporting" in f.by_rate or f.yearly_reporting
    return s.changed(
        **{rate: formula.text for rate, formula in f.by_rate.items()},
        curve_edges=f.curve_edges,
        small_fish=f.small_fish,
        recapture_growth=f.from_recaptures or False,
        pool_growth=f.pools_growth,
        priors=f.given_priors,
        regions=f.regions.names or None,
        neighbours=f.regions.neighbours or None,
        unfished=f.regions.unfished or None,
        rewards=bool(f.rewards),
        annual_rates=anglers if s.annual_rates is None else s.annual_rates,
        growth_curve=f.curve.name if f.curve else s.growth_curve,
        pool_dates=s.pool_dates or ("month" if costly else "sixth"),
    )
