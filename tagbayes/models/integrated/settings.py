"""The settings of the integrated model, and its priors' defaults."""

from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, WrapValidator

from tagbayes.components.growth.choice import CurveName
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.growth.rough import rough_curve
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.data.assessment.biology import Biology, Label
from tagbayes.models.setting_types import Edges
from tagbayes.settings import Settings

#: The defaults, which also serve a fishery that a table of them leaves out.
USUAL_NODES, USUAL_DIVISOR = 5, 10.0


#: What an index's column of precision does.
IndexUse = Literal["unused", "absolute", "relative", "variance", "added variance"]


def _or(forms: str) -> WrapValidator:
    """Give one message for a setting that has several forms."""

    def check(value: Any, read: Any) -> Any:
        try:
            return read(value)
        except ValidationError:
            raise ValueError(f"give {forms}") from None

    return WrapValidator(check)


_Fisheries = tuple[Label, ...] | None
_Groups = tuple[tuple[Label, ...], ...] | None
_Count = Annotated[int, Field(ge=0)]
_Nodes = Annotated[int, Field(ge=2)]
_Positive = Annotated[float, Field(gt=0)]
_Divisor = Annotated[
    _Positive | Literal["francis"] | dict[Label, _Positive],
    _or('a number above 0, a table of those by fishery, or "francis"'),
]
_NodesOfCurves = Annotated[
    _Nodes | Literal["age"] | dict[Label, _Nodes],
    _or('a number from 2, a table of those by fishery, or "age"'),
]
_IndexUses = Annotated[
    IndexUse | dict[Label, IndexUse],
    _or(f"one of {', '.join(get_args(IndexUse))}, or a table of those by fishery"),
]
_Text = BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)


class IntegratedSettings(Settings):
    """Settings that `tagbayes.Integrated` documents. None stands for a default led by the data."""

    fishing: Literal["catch", "effort"] = "catch"
    M: Annotated[Literal["spline", "age", "1", "lorenzen", "given"], _Text] = "spline"
    M_nodes: _Nodes = 4
    fix_M: bool = False
    initial_Z: Literal["mean", "spline"] = "mean"
    initial_Z_nodes: _Nodes = 4
    recruitment_sds: Literal["fixed", "estimated"] = "fixed"
    movement: Annotated[Literal["1", "age", "season", "season * age"] | None, _Text] = None
    growth_curve: CurveName = None
    free_ages: _Count = 0
    length_sd_by: Literal["length", "age"] = "length"
    selectivity: _Groups = None
    selectivity_nodes: _NodesOfCurves = USUAL_NODES
    selectivity_form: Literal["smoothed", "level-ended"] = "smoothed"
    unselected_ages: _Count | dict[Label, _Count] = 0
    non_decreasing: _Fisheries = None
    index: _Fisheries = None
    use_effort: _Fisheries = None
    effort_deviations: Literal["scaled", "estimated"] = "scaled"
    catchability: _Groups = None
    constant_catchability: _Fisheries = None
    seasonal_catchability: _Fisheries = None
    trending_catchability: _Fisheries = None
    catchability_step: Annotated[int, Field(ge=1)] = 3
    lengths: Literal["robust", "dirichlet-multinomial"] = "robust"
    length_divisor: _Divisor = USUAL_DIVISOR
    use_weights: bool = True
    weight_divisor: _Divisor | None = None
    size_groups: _Groups = None
    nominal_size: _Positive | None = None
    compress_tails: bool = False
    index_cv: _IndexUses = "unused"
    return_groups: _Groups = None
    shared_overdispersion: bool = False
    mixing: _Count | tuple[_Count, ...] | None = None
    horizon: Annotated[int, Field(ge=1, le=400)] = 12
    release_classes: Edges = None
    returns_by: Literal["length", "age"] = "length"
    max_reporting: Annotated[float, Field(gt=0, le=1)] = 1
    recent: tuple[int, int] | None = None
    unfished: Literal["same", "adjusted"] = "same"

    def divisor(self, measure: str) -> Any:
        """Return the setting that divides the samples of "length" or of "weight"."""
        return (measure == "weight" and self.weight_divisor) or self.length_divisor


def starting_curve(b: Biology) -> GrowthCurve:
    """Return the assessment's starting growth, with ages from recruitment and L1 at mid-period."""
    curve = VonBertalanffy.through(b.L1, b.LA, b.K, b.ages, b.periods_a_year)
    return curve.dated(b.L1, 0.5 / b.periods_a_year)


def _nearest_curve(biology: Biology, curve: type[GrowthCurve]) -> dict[str, Any]:
    """Return priors about the values that bring another curve nearest to the starting growth."""
    years = np.linspace(0, (biology.ages - 1) / biology.periods_a_year, 200)
    grown = starting_curve(biology).increment(biology.L1, years)
    weak = {name: curve.default(name) for name in curve.parameters}
    nearest = rough_curve(curve, weak, np.full(len(years), biology.L1), years, grown)
    source = {"source": "nearest to the assessment's starting growth; the width is our judgement"}
    return {
        name: source | {"mean": value, "sd": 0.5}
        if QUANTITIES[name].range == "real"
        else source | {"median": value, "log_sd": 0.1 if name == "Linf" else 0.3}
        for name, value in nearest.values.items()
    }


def default_priors(
    biology: Biology, curve: type[GrowthCurve], s: IntegratedSettings
) -> dict[str, Any]:
    """Return the priors that the assessment's own starting values give."""

    def about(median: float, log_sd: float) -> dict[str, Any]:
        source = "the assessment's starting value; the width is our judgement"
        return {"median": median, "log_sd": log_sd, "source": source}

    given = "the assessment's value"
    by_group = "the mean of the assessment's values; each release group has its own"
    loss = by_group if isinstance(biology.shedding_rate, tuple) else given
    nodes = {"value": 0.5, "source": "our judgement, for the nodes of a spline"}
    effort = {"median": 0.3, "log_sd": 1.0, "source": "our judgement"}
    return (
        ({"M_age_sd": nodes} if s.M == "spline" else {})
        | ({"effort_sd": effort} if s.effort_deviations == "estimated" else {})
        | {
            "M": about(biology.M, 0.5),
            "L1": about(biology.L1, 0.1),
            "LA": about(biology.LA, 0.05),
            "K": about(biology.K, 0.1),
            "length_sd": about(biology.length_sd, 0.2),
            "length_sd_trend": {"mean": biology.length_sd_trend, "sd": 0.2, "source": "likewise"},
            "steepness": {"value": biology.steepness, "source": given},
            "shedding_rate": {"value": float(np.mean(biology.shedding_rate)), "source": loss},
        }
        | (_nearest_curve(biology, curve) if curve.built_in and curve is not VonBertalanffy else {})
    )
