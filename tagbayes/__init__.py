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
    from tagbayes.data.read import read_tags
    from tagbayes.data.records import Records
    from tagbayes.data.seeded import read_seeding
    from tagbayes.data.tags import TagData
    from tagbayes.models.attrition import Attrition
    from tagbayes.models.brownie.model import Brownie
    from tagbayes.models.growth import Growth
    from tagbayes.models.seeding.model import Seeding
    from tagbayes.models.shedding import Shedding
    from tagbayes.results.results import Results, load
    from tagbayes.studies.comparison import Comparison, compare

# Imported on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "Attrition": "models.attrition",
    "Brownie": "models.brownie.model",
    "Comparison": "studies.comparison",
    "Growth": "models.growth",
    "Records": "data.records",
    "Results": "results.results",
    "Seeding": "models.seeding.model",
    "Shedding": "models.shedding",
    "TagData": "data.tags",
    "compare": "studies.comparison",
    "load": "results.results",
    "read_seeding": "data.seeded",
    "read_tags": "data.read",
}

__all__ = [
    "Attrition",
    "Brownie",
    "Comparison",
    "ConvergenceWarning",
    "FitError",
    "Growth",
    "InputError",
    "Records",
    "Results",
    "Seeding",
    "Shedding",
    "TagBayesError",
    "TagBayesWarning",
    "TagData",
    "__version__",
    "compare",
    "load",
    "read_seeding",
    "read_tags",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tagbayes' has no attribute {name!r}")
    return getattr(import_module(f"tagbayes.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
