"""A fit's M at each age, through the growth curve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from tagbayes.components.growth.choice import (
    curve_class,
    described_priors,
    median_curve,
    named_curve,
)
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.rates.average import time_in_classes
from tagbayes.data.assessment.flags import Flags
from tagbayes.data.assessment.read import read_biology
from tagbayes.data.periods import Step, StepName
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located
from tagbayes.results.curve import finest, one_curve
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.ensemble import Ensemble
from tagbayes.studies.mixture import Mixture, quantiles_of

#: The columns that mark the ages to distrust.
MARKS = ("extrapolated", "confounded")
# Years; the default number of ages goes no further.
_OLDEST = 20
# An age is marked if fish spend over this share of it in a marked class.
_SOME = 0.1


class AgeSettings(Settings):
    """The ages wanted; see `Results.export`."""

    step: StepName | None = None
    season_months: Annotated[int, Field(ge=1, le=12)] | None = None
    ages: Annotated[int, Field(ge=1, le=2000)] | None = None
    first_age: Annotated[float, Field(ge=0)] | None = None
    L1: Annotated[float, Field(gt=0)] | None = None
    t0: float | None = None
    programme: Any = None
    assessment: Any = None


@dataclass(frozen=True, eq=False)
class MAtAge:
    """M per year at some ages.

    Attributes
    ----------
    ages : pandas.DataFrame
        ``age_from`` and ``age_to`` (years); and, if known, ``length`` (cm) at the middle and
        whether M there is ``extrapolated`` to fish smaller than those tagged; and, where any
        is, whether it is ``confounded`` with deaths caused by tagging.
    values : dict of ndarray, (draw, age)
        By sex, or under ''. For maximum likelihood, the three rows are its estimate and interval.
    months : int
        The width of an age.
    flags : Flags
        Those of the run of any assessment that was given.
    mixture : Mixture, optional
        For an ensemble, the scenario and weight of each row of `values`.
    """

    ages: pd.DataFrame
    values: dict[str, Any]
    months: int
    has_draws: bool
    notes: list[str]
    flags: Flags
    mixture: Mixture | None = None

    def limits(self, sex: str) -> Any:
        """Return the estimate and the ends of its 95% interval, (3, age)."""
        values = self.values[sex]
        if self.mixture:
            return self.mixture.limits(values)
        return np.quantile(values, [0.5, 0.025, 0.975], axis=0) if self.has_draws else values

    def table(self) -> pd.DataFrame:
        """Return the ages with ``M`` and its 95% interval, and any ``sex``."""
        parts = []
        for sex in self.values:
            three = self.limits(sex)
            part = self.ages.assign(**dict(zip(("M", "lower", "upper"), three, strict=True)))
            parts.append(part.assign(sex=sex) if sex else part)
        table = pd.concat(parts, ignore_index=True)
        return table[sorted(table, key="confounded".__eq__)]  # the other columns keep their places


def M_at_age(
    fit: Results | Ensemble, s: AgeSettings, step: StepName | None, recruits: bool, by_sex: bool
) -> MAtAge:
    """Average M over each age.

    Ages are a `step` wide unless the settings say otherwise, as they must if there is none. They
    count from birth, unless they are those of `recruits`, whose start the settings must then give.
    """
    if isinstance(fit, Ensemble):
        found = _of_ensemble(fit, s, step, recruits, by_sex)
    else:
        found = _of_fit(fit, s, step, recruits, by_sex)
    return replace(found, notes=[*found.notes, *_notes_on_marks(found.ages)])


def _notes_on_marks(ages: pd.DataFrame) -> Iterator[str]:
    young, confounded = (ages.get(mark, pd.Series(False, ages.index)) for mark in MARKS)
    if young.any():
        # Small fish usually die faster, but that cannot be added to what is an upper limit.
        direction = (
            "It comes from a class whose M may be too high, so it could err either way."
            if (young & confounded).any()
            else "Smaller fish usually have a higher M."
        )
        yield (
            f"M is extrapolated up to age {ages['age_to'][young].max():.3g}, since few or no fish "
            f"were tagged so young. {direction}"
        )
    if confounded.any():
        yield (
            f"M up to age {ages['age_to'][confounded].max():.3g} is confounded: it comes from "
            "classes in which it cannot be told from deaths caused by tagging."
        )


def _of_fit(
    fit: Results, s: AgeSettings, step: StepName | None, recruits: bool, by_sex: bool
) -> MAtAge:
    fit = fit.part_with_M()
    M, notes = one_curve(fit, s.programme, by_sex, by_curve=True)
    dimension = next((d for d in ("size", "age") if d in M.dims), None)
    curves, recruited = (
        growth_curves(fit, s, len(M), dimension),
        fit.offers.ages_from == "recruitment",
    )
    own, flags = fit.data.biology if recruited else None, Flags({}, {})
    if s.assessment is not None:
        with located("assessment"):
            own, flags = read_biology(s.assessment)
    if not (step := s.step or (own.step if own and step != "year" else step)):
        raise InputError(
            "The assessment's M is per age class, and the length of a class is not known. Give "
            'step = "quarter" or step = "year" or step = "month"; or take it from the assessment, '
            'with assessment = "FILE.frq".'
        )
    months = Step(step).months
    if s.step is None and s.season_months:
        months = s.season_months
    width = months / 12
    middle = _middle(curves) if curves else None
    if s.first_age is not None and s.L1 is not None:
        raise InputError(
            f"first_age = {s.first_age:g} and L1 = {s.L1:g} both place the first age. Give one."
        )

    # As in MULTIFAN-CL, L1 is the length at recruitment, when the first age begins.
    first, L1 = 0.0, s.L1
    if recruited:
        notes.append("Ages count from recruitment.")
    elif own and dimension == "size":
        middle = VonBertalanffy.through(own.L1, own.LA, own.K, own.ages, own.periods_a_year)
        middle, first = middle.dated(own.L1, 0), 0.0
        curves = [middle]
        notes.append(f"Ages count from recruitment, on the starting growth of {s.assessment}.")
    elif own:  # its first age class is as old as its length says
        L1 = L1 or own.L1
    if s.first_age is not None:
        first = s.first_age
    elif L1 is not None and middle:
        first = float(middle.age_at(L1))
    elif L1 is not None and dimension:
        raise InputError(
            f"This fit has no dated growth curve, so the age at {L1:g} cm is not known. Give the "
            "age in years at which the first class begins, as in first_age = 0.25."
        )
    elif recruits and dimension and not own:
        remedy = (
            "its L1, the mean length in cm of class 1, as in L1 = 25; or the assessment itself, "
            'with assessment = "FILE.frq"'
            if middle
            else "the age in years at which class 1 begins, as in first_age = 0.25"
        )
        raise InputError(
            "The assessment counts ages from recruitment, and when its fish recruit is not known. "
            f"Give {remedy}."
        )

    classes, reported = (finest(fit, "M", by_curve)[1] for by_curve in (True, False))
    oldest = min(middle.age_at(np.inf), _OLDEST) if middle else _OLDEST
    oldest = reported.edges[-1] + width if reported and dimension == "age" else oldest
    oldest = first + own.ages / own.periods_a_year if own else oldest
    count = s.ages or max(int(np.ceil((oldest - first) / width - 1e-9)), 1)
    low = first + width * np.arange(count)
    ages = pd.DataFrame({"age_from": low, "age_to": low + width})
    if middle:
        notes += _add_lengths(ages, middle, fit)
    elif dimension == "age" and "release_age" in getattr(fit.data, "releases", ()):
        youngest = fit.data.releases["release_age"].min()
        ages["extrapolated"] = low < youngest - 1e-9
    elif dimension is None:
        notes.append(
            "The model has one M for all ages, which is that of the fish that were tagged."
        )

    weights = np.ones((1, count, 1))
    if classes and reported:
        each: Any = curves if dimension == "size" else [None]
        ends = low, low + width
        weights = np.array([time_in_classes(classes, curve, "age", *ends) for curve in each])
        if outgrown := fit.description.get("outgrown"):
            marked = np.isin(reported.labels, outgrown)[reported.holding(classes.midpoints)]
            share = weights.mean(axis=0)[:, marked].sum(axis=1)
            ages["confounded"] = share > _SOME
    sexes = (
        {str(sex): M.sel(sex=sex) for sex in M["sex"].to_numpy()} if "sex" in M.dims else {"": M}
    )
    values = {
        sex: (weights @ v.to_numpy().reshape(len(M), -1, 1))[..., 0] for sex, v in sexes.items()
    }
    if np.isnan([v[0] for v in values.values()]).any():
        raise InputError('This fit gives no M for some class. Merge classes, or use method "nuts".')
    return MAtAge(ages, values, months, fit.method != "mle", notes, flags)


def _of_ensemble(
    ensemble: Ensemble, s: AgeSettings, step: StepName | None, recruits: bool, by_sex: bool
) -> MAtAge:
    """Find each scenario's M at age through its own growth, and only then pool them."""
    parts = dict[str, MAtAge]()
    for name, programme in ensemble.programme_in_each(s.programme).items():
        own = s.model_copy(update={"programme": programme})
        with located(f"scenario {name!r}"):
            parts[name] = part = _of_fit(ensemble.fits[name], own, step, recruits, by_sex)
        s = s.model_copy(update={"ages": len(part.ages)})
    (lead, first), every = next(iter(parts.items())), parts.values()
    ages = first.ages.copy()
    for mark in MARKS:
        if marked := [part.ages[mark] for part in every if mark in part.ages]:
            ages[mark] = np.any(marked, axis=0)
    values = {}
    for sex in max((part.values for part in every), key=len):
        draws = {name: part.values[sex * (sex in part.values)] for name, part in parts.items()}
        draws |= {name: quantiles_of(draws[name]) for name, p in parts.items() if not p.has_draws}
        mixture, values[sex] = Mixture.of(draws, ensemble.weights)
    weights = "; ".join(f"{name} ({weight:.1%})" for name, weight in ensemble.weights.items())
    notes = [
        f"This is an ensemble of {weights}.",
        f"Each scenario's M is put at age by its own growth. The rest describes {lead!r}.",
        *first.notes,
    ]
    return replace(first, ages=ages, values=values, notes=notes, mixture=mixture)


def _add_lengths(ages: pd.DataFrame, curve: GrowthCurve, fit: Results) -> list[str]:
    """Add each age's length, and whether it is under those tagged; return notes on both."""
    ages["length"] = np.maximum(curve.length_at(ages.mean(axis=1).to_numpy()), 0)
    notes = [f"Growth is {curve}."]
    if not isinstance(fit.data, TagData):
        return notes
    if len(fish := fit.data.releases.dropna(subset="length")):
        least = np.quantile(fish["length"], 0.01, weights=fish["count"], method="inverted_cdf")
        ages["extrapolated"] = curve.length_at(ages["age_from"].to_numpy()) < least
        notes.append(f"Few fish were tagged under {least:g} cm.")
    return notes


def growth_curves(
    fit: Results, s: AgeSettings, draws: int, dimension: str | None
) -> list[GrowthCurve]:
    """Return growth for each draw if it was estimated, or once; or none if none is needed."""
    if dimension is None:
        return []
    if fit.offers.ages_from == "recruitment":
        centre = fit.idata["posterior"].to_dataset().median(["chain", "draw"])
        return [fit.model.curve_at(centre)]  # type: ignore[attr-defined]
    described = fit.description["model"]
    kind = described.get("growth_curve") and named_curve(described["growth_curve"])
    priors = PriorSet(described_priors(described) | ({} if s.t0 is None else {"t0": s.t0}))
    curve_class(kind, priors)
    dated = s.assessment is None or dimension == "age"
    if dimension == "age" and not (priors.has("Linf") and priors.has("t0")):
        return []  # the ages at release were known
    if dated and not priors.has("t0"):
        raise InputError(
            "This fit's priors have no t0, the age at length zero, so its sizes cannot become "
            "ages. Give it in years, as in t0 = -0.2; or use an assessment's growth curve, with "
            'assessment = "FILE.frq".'
        )
    curve = median_curve(kind, priors, dated)
    if fit.method == "mle" or dimension == "age":
        return [curve]
    posterior = fit.idata["posterior"]
    names = (*curve.parameters, "t0") if dated and s.t0 is None else curve.parameters
    drawn = {
        name: posterior[name].to_numpy().reshape(draws, -1).mean(axis=1)
        for name in names
        if name in posterior
    }
    return [curve.replace(**{name: v[k] for name, v in drawn.items()}) for k in range(draws)]


def _middle(curves: list[GrowthCurve]) -> GrowthCurve:
    return curves[0].replace(**pd.DataFrame([c.values for c in curves]).median().to_dict())
