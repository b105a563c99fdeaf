"""What an assessment knows of its stock beforehand, in years and cm."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tagbayes.data.periods import StepName
from tagbayes.data.tables.table import plain_label
from tagbayes.settings import Settings

_Positive = Annotated[float, Field(gt=0)]
_Amounts = tuple[Annotated[float, Field(ge=0)], ...]
_Bins = tuple[Annotated[float, Field(ge=0)], Annotated[int, Field(ge=2)], _Positive]
Label = Annotated[str, BeforeValidator(plain_label)]


class Biology(Settings):
    """The stock's structure, and starting values. Rates are per year.

    Attributes
    ----------
    ages : int
        Age classes, each one `step` wide. The last holds all older fish.
    record_step : {"month", "quarter"}, optional
        The period of the records of catch, if it is shorter than `step`.
    recruitment_month : int
        The month in which an age class begins.
    recruiting : tuple of tuple of bool
        For each step of the year, whether each region has recruits; all do unless this is given.
    length_bins : (float, int, float)
        The first lower edge (cm), the number of bins and their width.
    weight_bins : (float, int, float), optional
        The same for samples of weight (kg).
    regions, neighbours
        The regions' names, and the pairs that fish can move between.
    region_sizes, recruitment_shares : tuple of float
        By region; equal unless given.
    L1, LA, K : float
        The mean lengths (cm) of the first and last age classes, and von Bertalanffy's K.
    length_sd, length_sd_trend : float
        The sd of length (cm) midway between those, and its log change from there to the last.
    length_weight : (float, float)
        a and b of weight (kg) = a length^b.
    maturity, maturity_at_length : tuple of float
        By age class; or by length bin, which is used if it is given.
    M, M_shape : float, tuple of float
        Mean natural mortality, and any log departures from it by age.
    movement : tuple of tuple of float
        For each season, rates from each region to each of its neighbours in turn.
    shedding_rate : float or tuple of float
        Continuous tag loss: one rate, or one for each release group.
    mixing : tuple of int
        Any periods of mixing, for each release group.
    """

    step: Literal["month", "quarter", "year"] = "quarter"
    record_step: Literal["month", "quarter"] | None = None
    recruitment_month: Annotated[int, Field(ge=1, le=12)] = 1
    recruiting: tuple[tuple[bool, ...], ...] = ()
    ages: Annotated[int, Field(ge=4, le=400)]
    length_bins: _Bins
    weight_bins: _Bins | None = None
    regions: Annotated[tuple[Label, ...], Field(min_length=1)] = ("1",)
    neighbours: tuple[tuple[Label, Label], ...] = ()
    region_sizes: tuple[_Positive, ...] = ()
    recruitment_shares: _Amounts = ()
    L1: _Positive
    LA: _Positive
    K: _Positive
    length_sd: _Positive
    length_sd_trend: float = 0.0
    length_weight: tuple[_Positive, _Positive]
    maturity: _Amounts = ()
    maturity_at_length: _Amounts = ()
    M: _Positive
    M_shape: tuple[float, ...] = ()
    steepness: Annotated[float, Field(gt=0.2, le=1)] = 0.8
    movement: tuple[_Amounts, ...] = ()
    shedding_rate: Annotated[float, Field(ge=0)] | _Amounts = 0.0
    mixing: tuple[Annotated[int, Field(ge=0)], ...] = ()

    @property
    def periods_a_year(self) -> int:
        """The number of steps in a year."""
        return PERIODS_A_YEAR[self.step]

    @property
    def records_a_year(self) -> int:
        """The number of periods in a year of records."""
        return PERIODS_A_YEAR[self.record_step or self.step]

    @property
    def months_late(self) -> int:
        """How long after the calendar's the records' periods begin, so as to follow recruitment."""
        return 0 if self.record_step else (self.recruitment_month - 1) % (12 // self.periods_a_year)

    @property
    def links(self) -> list[tuple[int, int]]:
        """The numbers of each origin and its neighbours, in the order of `movement`."""
        pairs = [(self.regions.index(a), self.regions.index(b)) for a, b in self.neighbours]
        return sorted({*pairs, *((b, a) for a, b in pairs)})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(a == b or {a, b} - set(self.regions) for a, b in self.neighbours):
            raise ValueError("each pair of neighbours must be two of the regions")
        sizes = {"region_sizes": len(self.regions), "recruitment_shares": len(self.regions)}
        sizes |= {"maturity": self.ages, "M_shape": self.ages}
        for name, size in (sizes | {"maturity_at_length": self.length_bins[1]}).items():
            if len(getattr(self, name)) not in (0, size):
                raise ValueError(f"{name} has {len(getattr(self, name))} values. Give {size}")
        if any(len(season) != len(self.links) for season in self.movement):
            raise ValueError(f"each row of movement needs {len(self.links)} rates")
        if not any([*self.maturity, *self.maturity_at_length]):
            raise ValueError("no fish is mature. Give maturity, by age class")
        if self.L1 >= self.LA:
            raise ValueError(f"L1 = {self.L1:g} is not below LA = {self.LA:g}. Check them")
        return self


PERIODS_A_YEAR: dict[StepName, int] = {"month": 12, "quarter": 4, "year": 1}
