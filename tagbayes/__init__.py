"""Bayesian natural and fishing mortality from fish tag releases and returns.

Rates are per year and lengths are in cm throughout.

Examples
--------
>>> import tagbayes as tb
>>> tags = tb.read_tags("skj.tag").select(region=[6, 7])  # doctest: +SKIP
>>> model = tb.Attrition(tags, size_classes=[41, 51], priors="wcpo-skipjack")  # doctest: +SKIP
>>> print(model.fit(seed=1).summary())  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tagbayes.errors import (
    ConvergenceWarning,
    FitError,
    InputError,
    TagBayesError,
    TagBayesWarning,
)
from tagbayes.version import __version__

if TYPE_CHECKING:
    from tagbayes.components.growth.curve import GrowthCurve
    from tagbayes.components.growth.curves import Gompertz, Richards, TwoStanza, VonBertalanffy
    from tagbayes.components.priors.library import published_estimates
    from tagbayes.data.assessment.assessment import Assessment
    from tagbayes.data.assessment.read import read_assessment
    from tagbayes.data.catch_at_age import read_catch_at_age
    from tagbayes.data.read import read_tags
    from tagbayes.data.records import Records
    from tagbayes.data.seeded import read_seeding
    from tagbayes.data.tags import TagData
    from tagbayes.examples import example
    from tagbayes.models.attrition.model import Attrition
    from tagbayes.models.brownie.model import Brownie
    from tagbayes.models.catch_curve.model import CatchCurve
    from tagbayes.models.cohort.model import TagCohort
    from tagbayes.models.growth.model import Growth
    from tagbayes.models.integrated.model import Integrated
    from tagbayes.models.life_history import LifeHistory, life_history
    from tagbayes.models.movement.model import Movement
    from tagbayes.models.seeding.model import Seeding
    from tagbayes.models.shedding.model import Shedding
    from tagbayes.results.results import Results, load
    from tagbayes.studies.calibration import Calibration, calibrate
    from tagbayes.studies.catch_ratios import relative_reporting, reporting_from_catch
    from tagbayes.studies.checks import Checks
    from tagbayes.studies.comparison import Comparison, compare
    from tagbayes.studies.cross_validation import CrossValidation
    from tagbayes.studies.ensemble import Ensemble
    from tagbayes.studies.jitter import Jitter, jitter
    from tagbayes.studies.power import Power, power
    from tagbayes.studies.sensitivity import Sensitivity, sensitivity
    from tagbayes.studies.stock.profile import Profile, profile
    from tagbayes.studies.stock.retrospective import Retrospective, retrospective
    from tagbayes.studies.workers import Workers

# Imported on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "Assessment": "data.assessment.assessment",
    "Attrition": "models.attrition.model",
    "Brownie": "models.brownie.model",
    "Calibration": "studies.calibration",
    "CatchCurve": "models.catch_curve.model",
    "Checks": "studies.checks",
    "Comparison": "studies.comparison",
    "CrossValidation": "studies.cross_validation",
    "Ensemble": "studies.ensemble",
    "Gompertz": "components.growth.curves",
    "Growth": "models.growth.model",
    "GrowthCurve": "components.growth.curve",
    "Integrated": "models.integrated.model",
    "Jitter": "studies.jitter",
    "LifeHistory": "models.life_history",
    "Movement": "models.movement.model",
    "Power": "studies.power",
    "Profile": "studies.stock.profile",
    "Records": "data.records",
    "Results": "results.results",
    "Retrospective": "studies.stock.retrospective",
    "Richards": "components.growth.curves",
    "Seeding": "models.seeding.model",
    "Sensitivity": "studies.sensitivity",
    "Shedding": "models.shedding.model",
    "TagCohort": "models.cohort.model",
    "TagData": "data.tags",
    "TwoStanza": "components.growth.curves",
    "VonBertalanffy": "components.growth.curves",
    "Workers": "studies.workers",
    "calibrate": "studies.calibration",
    "compare": "studies.comparison",
    "example": "examples",
    "jitter": "studies.jitter",
    "life_history": "models.life_history",
    "load": "results.results",
    "power": "studies.power",
    "profile": "studies.stock.profile",
    "published_estimates": "components.priors.library",
    "read_assessment": "data.assessment.read",
    "read_catch_at_age": "data.catch_at_age",
    "read_seeding": "data.seeded",
    "read_tags": "data.read",
    "relative_reporting": "studies.catch_ratios",
    "reporting_from_catch": "studies.catch_ratios",
    "retrospective": "studies.stock.retrospective",
    "sensitivity": "studies.sensitivity",
}

__all__ = [
    "Assessment",
    "Attrition",
    "Brownie",
    "Calibration",
    "CatchCurve",
    "Checks",
    "Comparison",
    "ConvergenceWarning",
    "CrossValidation",
    "Ensemble",
    "FitError",
    "Gompertz",
    "Growth",
    "GrowthCurve",
    "InputError",
    "Integrated",
    "Jitter",
    "LifeHistory",
    "Movement",
    "Power",
    "Profile",
    "Records",
    "Results",
    "Retrospective",
    "Richards",
    "Seeding",
    "Sensitivity",
    "Shedding",
    "TagBayesError",
    "TagBayesWarning",
    "TagCohort",
    "TagData",
    "TwoStanza",
    "VonBertalanffy",
    "Workers",
    "__version__",
    "calibrate",
    "compare",
    "example",
    "jitter",
    "life_history",
    "load",
    "power",
    "profile",
    "published_estimates",
    "read_assessment",
    "read_catch_at_age",
    "read_seeding",
    "read_tags",
    "relative_reporting",
    "reporting_from_catch",
    "retrospective",
    "sensitivity",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tagbayes' has no attribute {name!r}")
    return getattr(import_module(f"tagbayes.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
