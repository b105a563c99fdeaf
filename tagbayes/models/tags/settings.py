"""Every argument of the tag model, declared once with its type, default and documentation."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tagbayes.components.growth.choice import CurveName
from tagbayes.data.periods import StepName
from tagbayes.data.readers.options import read_month
from tagbayes.data.tables.table import plain_label
from tagbayes.data.tags import TagData
from tagbayes.models.setting_types import Edges, FormulaText
from tagbayes.models.tags.layout.recovery_types import RATES
from tagbayes.settings import Settings, respell

# Peatman et al. (2022, section 2.2.2): 9.23 cm midway between two lengths, log-linear in length.
_YELLOWFIN = ((41.03, 9.23 * math.exp(-0.38)), (153.98, 9.23 * math.exp(0.38)))


def _listed(value: object) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _not_a_value(example: str, *values: type) -> BeforeValidator:
    def check(value: object) -> object:
        if isinstance(value, values):
            raise ValueError(
                f'this should be a formula such as "{example}"; a value belongs in priors'
            )
        return value

    return BeforeValidator(check)


def _months(value: object) -> object:
    if isinstance(value, Mapping):
        return {respell(str(k), RATES.values()): _months(v) or () for k, v in value.items()} or None
    return None if value is None else tuple(sorted({*map(read_month, _listed(value))})) or None


def _labels(value: Any) -> Any:
    return None if value is None else [*map(plain_label, _listed(value))] or None


def _pairs(value: Any) -> Any:
    if isinstance(value, Mapping):
        value = [(one, other) for one, others in value.items() for other in _listed(others)]
    if value is None:
        return None
    pairs = [_labels(pair) or [] for pair in value] if isinstance(value, Iterable) else []
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError('give pairs of regions, as in [["north", "south"], ["south", "east"]]')
    return pairs


def _length_sd(value: Any) -> Any:
    if isinstance(value, str) and value.lower() == "yellowfin":
        return _YELLOWFIN
    try:
        if value is None or (not isinstance(value, bool | list | tuple) and value >= 0):
            return value
        (small, its_sd), (large, that_sd) = value
        if 0 < small < large and 0 < its_sd <= that_sd:
            return value
    except (TypeError, ValueError):
        pass
    raise ValueError(
        'give an sd in cm, or "yellowfin", or two [length, sd] pairs whose sd does not fall, as in '
        "[[41, 6.3], [154, 13.5]]"
    )


def _rising(pair: tuple[float, float] | None) -> tuple[float, float] | None:
    if pair and not 0 < pair[0] < pair[1]:
        raise ValueError("give two lengths in cm with the smaller first, as in [30, 45]")
    return pair


def _calendar(value: object) -> object:
    if value != "calendar":
        raise ValueError(
            "the Brownie model always counts calendar periods. Remove clock or set it to "
            '"calendar"; to count from each release, use kind = "attrition"'
        )
    return value


ClosedMonths = tuple[int, ...] | dict[str, tuple[int, ...]] | None
Names = Annotated[tuple[str, ...] | None, BeforeValidator(lambda v: v and _listed(v))]
Labels = Annotated[tuple[str, ...] | None, BeforeValidator(_labels)]
Pair = tuple[float, float]


def _argument(default: object, takes: str, meaning: str, **rules: Any) -> Any:
    """Declare an argument, with the two parts of its entry in a NumPy docstring."""
    return Field(default, title=takes, description=meaning, **rules)


class TagSettings(Settings):
    """The arguments of the tag model. None stands for a default that follows the data.

    A preset has some of them, and leaves the others at their defaults.
    """

    title: ClassVar[str] = "Tag attrition model"
    #: Whether the effects of periods are partially pooled without being asked.
    pools_time: ClassVar[bool] = False
    #: Whether fish grow through size classes by a transition matrix, and not along exact paths.
    by_matrix: ClassVar[bool] = False
    #: Whether returns are told apart by their region.
    regional: ClassVar[bool] = False

    size_classes: Edges = _argument(
        None,
        "sequence of float, optional",
        "Inner edges (cm): ``[41, 51]`` makes <41, 41 to <51 and 51+. Without any classes the "
        "model is size-aggregated, and needs neither lengths nor growth. Where a rate is a curve, "
        "the classes only say which of its means to report.",
    )
    priors: Any = _argument(
        None,
        "str or mapping",
        'A library set\'s name, or priors by name with an optional ``"library"`` beneath them. A '
        "fit always needs ``reporting``, and ``Linf`` and ``K`` wherever a rate differs by class.",
        exclude=True,
        repr=False,
    )
    M: FormulaText = _argument(
        None,
        "str, optional",
        'A formula for log natural mortality. By default ``"curve(size)"``, or without classes '
        '``"1"``. Any formula can use ``season``, and a column of the releases such as ``sex``. '
        "Maximum likelihood and the papers' forms have a value for each class in place of a curve.",
    )
    F: FormulaText = _argument(
        None, "str, optional", "A formula for log fishing mortality. Its default is given above."
    )
    movement_rate: Annotated[FormulaText, _not_a_value("route", Mapping)] = _argument(
        None,
        "str, optional",
        'A formula for the log rate of moving. By default ``"route"``, which gives each ordered '
        'pair of regions its own; or for example ``"route + size"`` or ``"route * season"``.',
    )
    neighbours: Annotated[tuple[tuple[str, str], ...] | None, BeforeValidator(_pairs)] = _argument(
        None,
        "sequence of pairs, or mapping, optional",
        "The regions between which fish move directly, in both directions. By default every pair.",
    )
    regions: Labels = _argument(
        None,
        "sequence, optional",
        "All the regions, in the order wanted. By default those that the data name.",
    )
    unfished: Labels = _argument(None, "sequence, optional", "Regions in which nobody fishes.")
    step: StepName | None = _argument(
        None,
        '{"month", "quarter", "year"}, optional',
        "The length of a period. By default a quarter, or a year if releases are dated by year.",
    )
    mixing: Annotated[int, Field(ge=0)] = _argument(
        1,
        "int",
        "Periods, counting the release period, before tagged fish are fished like the rest.",
    )
    horizon: Annotated[int, Field(ge=1, le=5000)] | None = _argument(
        None,
        "int, optional",
        "Periods followed, counting the release period. By default 16, or 48 months.",
    )
    likelihood: Literal["event", "negative-binomial", "multinomial"] = _argument(
        "event",
        '{"event", "negative-binomial", "multinomial"}',
        "The default allows for the shared fate of fish released together.",
    )
    release_at: Literal["middle", "start"] | None = _argument(
        None,
        '{"middle", "start"}, optional',
        "Where a release known only to its month, quarter or year is placed. By default the "
        "middle, or the start for a recovery matrix.",
    )
    clock: Literal["liberty", "calendar"] = _argument(
        "liberty",
        '{"liberty", "calendar"}',
        "Whether dated fish count periods from their own release, or by the calendar.",
    )
    size_at: Literal["continuous", "start", "middle", "end"] | None = _argument(
        None,
        '{"continuous", "start", "middle", "end"}, optional',
        "Whether fish change class within a period, or have one class for all of it, by their size "
        "at its start, middle (Hampton 2000) or end (Peatman et al. 2022). One class a period "
        "holds growth at its prior median, except at the start with a transition matrix. By "
        'default "continuous", or "start" with the published transition.',
    )
    mixing_by: Literal["event", "class", "group"] = _argument(
        "event",
        '{"event", "class", "group"}',
        "Whether one mixing-period F serves a release event, or each release class or (as in the "
        "papers) each length in it has its own.",
    )
    age_classes: Edges = _argument(
        None,
        "sequence of float, optional",
        "Inner edges (years), in place of `size_classes`. Formulas then use ``age``, and ``t0`` "
        "needs a prior. Fish of known age at release need neither lengths nor growth.",
    )
    release_classes: Edges = _argument(
        None,
        "sequence of float, optional",
        "Edges (cm) of the release lengths that the likelihood pools. By default they follow "
        "the releases, or by maximum likelihood are the size classes. Models can be compared only "
        "if they have the same.",
    )
    curve_edges: Edges = _argument(
        None,
        "sequence of float, optional",
        "Inner edges (cm or years) of the fine grid on which curves are held. By default there "
        "are 12, over all that the fish pass through.",
    )
    small_fish: Annotated[Pair | None, AfterValidator(_rising)] = _argument(
        None,
        "pair of float, optional",
        "The length (cm) to which ``small_fish_mortality`` applies, and that at which it has "
        "fallen to 0. By default the 2nd percentile of the releases, and the lesser of their "
        "median and one and a half times that.",
    )
    recapture_growth: bool | dict[str, Any] | None = _argument(
        None,
        "bool, optional",
        "Whether the lengths of the recaptured fish give the priors on growth. By default they "
        "do if there are enough, unless you gave such priors yourself. A fit records the priors "
        "that they gave here.",
    )
    pool_growth: bool | None = _argument(
        None,
        "bool, optional",
        "Whether to pool fits with each of the library's growth curves for the species. That is "
        "the default where growth comes from a set that has several.",
    )
    covariates: Any = _argument(
        None,
        "path, pandas.DataFrame or mapping, optional",
        "Effort, catch or other variables for the formulas, by time, programme, fleet, size or, "
        "where fish move, region. A mapping has the ``file`` and settings for reading it, such as "
        "``sheet``.",
        exclude=True,
        repr=False,
    )
    growth_curve: CurveName = _argument(
        None,
        "str or subclass of GrowthCurve, optional",
        '"von-bertalanffy", "gompertz", "richards", "two-stanza" or a curve of your own. By '
        "default that of a growth fit among the priors, or else von Bertalanffy's.",
    )
    growth_nodes: Annotated[int, Field(ge=2, le=41)] = _argument(
        4, "int", "Quadrature nodes for the variation of Linf among fish."
    )
    transition: Literal["forward", "published"] = _argument(
        "forward",
        '{"forward", "published"}',
        "Growth without shrinking, on a fine grid of lengths; or the matrix of Peatman et al. "
        "(2022), among the size classes themselves.",
    )
    length_step: Annotated[float, Field(gt=0)] | None = _argument(
        None,
        "float, optional",
        "The widest spacing of that grid (cm). By default there are about 25 lengths.",
    )
    length_sd: Annotated[float | tuple[Pair, Pair] | None, BeforeValidator(_length_sd)] = _argument(
        None,
        'float, "yellowfin" or two (length, sd) pairs, optional',
        "The sd of length at age (cm): a constant, the paper's function for yellowfin, or "
        "log-linear in length through two points. By default it follows the prior ``Linf_sd``.",
    )
    mixing_fade: bool | None = _argument(
        None,
        "bool, optional",
        "Whether, after the mixing period, F is raised by a factor that fades with time at "
        "liberty. Its priors are ``mixing_excess``, ``mixing_time`` and ``mixing_excess_sd``.",
    )
    mixing_selectivity: bool | None = _argument(
        None,
        "bool, optional",
        "Whether the mixing-period F follows the programme's selectivity. This and the fade are on "
        "by default where there is a mixing period, except in the papers' own forms. Maximum "
        "likelihood uses neither.",
    )
    F_released: FormulaText = _argument(
        None,
        "str, optional",
        "A formula for the rate at which fish are caught and let go without their tags. By default "
        "that of `F`, if any return has that fate. `F` is then harvest.",
    )
    F_released_tagged: FormulaText = _argument(
        None, "str, optional", "The same for fish that are let go with their tags on."
    )
    reporting: Annotated[FormulaText, _not_a_value("walk(year)", int, float, Mapping)] = _argument(
        None,
        "str, optional",
        "A formula for logit reporting, which can also use ``fate``. With rewards, it is for the "
        "lowest.",
    )
    rewards: bool | None = _argument(
        None,
        "bool, optional",
        "Whether tags with different rewards estimate reporting. By default they do, unless the "
        "prior on reporting is by type of tag.",
    )
    release_columns: Names = _argument(
        None,
        "sequence of str, optional",
        "Columns of the releases whose levels the likelihood keeps apart, beyond those in the "
        "formulas. Give the same ones to models with different formulas, to compare them.",
    )
    closed_months: Annotated[ClosedMonths, BeforeValidator(_months)] = _argument(
        None,
        "sequence of int or str, or mapping, optional",
        'Months without fishing; or those of each rate, as in ``{"F": [3, 4]}``. A rate is then '
        "the year's total, and acts in the open months.",
    )
    annual_rates: bool | None = _argument(
        None,
        "bool, optional",
        "Whether to report ``annual_survival``, ``exploitation_rate`` and ``total_mortality``. By "
        "default they are, where there are fates, rewards or closed months.",
    )
    reference_size: Annotated[float, Field(ge=0)] | None = _argument(
        None,
        "float, optional",
        "A length (cm) in the class whose ``selectivity`` is 1. By default, the class in which "
        "most fish were released. Selectivity is reported where F is a curve over the classes "
        'times other effects, as in ``"size + programme"``.',
    )
    reference_age: Annotated[float, Field(ge=0)] | None = _argument(
        None, "float, optional", "An age (years) in that class, with `age_classes`."
    )
    pool_dates: Literal["month", "sixth", "never"] | None = _argument(
        None,
        '{"month", "sixth", "never"}, optional',
        "How an event's release dates are pooled, to keep fits quick: by month once there are over "
        "200 release groups, or by sixths of a period once there are over 3,000. By default by "
        "month where fates, columns, regions, closed months or changes in reporting multiply the "
        "work, and otherwise by sixths.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.size_classes and self.age_classes:
            raise ValueError("size_classes and age_classes are both given. Keep one of them")
        if self.horizon is not None and self.mixing >= self.horizon:
            raise ValueError(
                f"mixing = {self.mixing} leaves nothing to fit within horizon = {self.horizon}, "
                "since both count the release period. Shorten mixing or lengthen horizon"
            )
        if self.reference_size is not None and self.age_classes:
            raise ValueError("reference_size is for size_classes. Give reference_age instead")
        if self.reference_age is not None and not self.age_classes:
            raise ValueError("reference_age is for age_classes. Give those, or remove it")
        published = self.transition == "published"
        if self.age_classes and (published or self.length_step or self.length_sd is not None):
            raise ValueError(
                "fish pass through age_classes exactly, with no matrix of lengths. Remove "
                "transition, length_step and length_sd, or use size_classes"
            )
        if published and self.length_step:
            raise ValueError(
                'transition = "published" moves fish among the size classes themselves. Remove '
                "length_step; for a finer matrix, add size_classes and merge them with cut()"
            )
        return self

    @property
    def multinomial_by_group(self) -> bool:
        """Whether the likelihood and the mixing-period F are those of the papers."""
        return self.mixing_by == "group" and self.likelihood == "multinomial"

    @property
    def as_published(self) -> bool:
        """Whether this is one of the papers' own forms, which allow for no more than they did."""
        by_period = self.size_at not in (None, "continuous")
        return self.transition == "published" or self.multinomial_by_group or by_period

    def completed(self, tags: TagData) -> Self:
        """Fill in the defaults that follow from the dates or from other settings."""
        step = self.step or ("year" if tags.dated_to_years else "quarter")
        published = self.transition == "published"
        # In the papers' own forms, fish mix all at once.
        gradual = self.mixing > 0 and not (published or self.multinomial_by_group)
        defaults = {
            "step": step,
            "horizon": 48 if step == "month" else 16,
            "release_at": tags.release_at,
            "size_at": "start" if published else "continuous",
            "mixing_fade": gradual,
            "mixing_selectivity": gradual,
        }
        return self.read(defaults | {name: value for name, value in self if value is not None})

    def changed(self, **changes: Any) -> Self:
        """Return these settings with some others, which are taken to be valid."""
        return self.model_copy(update=changes)

    def default_F(self, by_programme: str) -> str:
        """Return the default formula of F, given its terms for the classes and the programmes."""
        return f"{by_programme} + drift(year)"


class BrownieSettings(TagSettings):
    """Those of releases that share each calendar period's F."""

    title = "Brownie model"
    pools_time = True
    by_matrix = True

    clock: Annotated[Literal["calendar"], BeforeValidator(_calendar)] = _argument(
        "calendar", '{"calendar"}', "Periods are always those of the calendar."
    )

    def default_F(self, by_programme: str) -> str:
        """Return it with an effect for each period."""
        return f"{by_programme} + time"


class MovementSettings(TagSettings):
    """Those of fish that move among regions."""

    title = "Movement model"
    regional = True

    def default_F(self, by_programme: str) -> str:
        """Return it with an effect for each region."""
        return f"{by_programme} + region * programme + drift(year)".removeprefix("programme + ")
