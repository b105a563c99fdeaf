"""A model's priors: the user's over the library's over the defaults, matched to its levels."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.growth.classes import Classes
from tagbayes.components.priors.by_level import (
    ByLevel,
    Levels,
    Prior,
    dimensions_of,
    is_by_class,
    is_by_year,
    labels_in,
    prior_of_cell,
    priors_in,
)
from tagbayes.components.priors.distributions import (
    FORMS,
    KEYWORDS,
    Distribution,
    read_distribution,
)
from tagbayes.components.priors.families import is_distribution, written
from tagbayes.components.priors.library import ABOUT, read_set, set_names
from tagbayes.components.priors.life_history import Traits
from tagbayes.components.priors.names import QUANTITIES, SUPPLIED
from tagbayes.data.tables.table import plain_label
from tagbayes.errors import InputError, MissingPriorError, listing, located, unknown
from tagbayes.settings import respell

#: A library set's name, priors by name, a fit, or a list of those.
type PriorsSpec = Any
_REMARKS = (
    "source",
    "judgement",
    "estimate",
    "implied",
    "joint",
    "loadings",
    "curve",
    "range",
    "fitted_to",
)
_RANGES = {"sizes": "size", "ages": "age"}
_AVERAGE = "M_average"
# These mean the same on every growth curve.
_OF_ANY_CURVE = ("Linf", "Linf_sd")


@dataclass(frozen=True, eq=False)
class Assignment:
    """The priors of one quantity: ``priors[index]`` over the `labels` of its `dims`."""

    name: str
    dims: tuple[str, ...]
    priors: tuple[Prior, ...]
    index: NDArray[np.int64]
    labels: tuple[Sequence[str], ...] = ()
    is_zeroed: bool = False

    @property
    def fixed(self) -> bool:
        """Whether every value is known exactly."""
        return all(prior.distribution.fixed for prior in self.priors)

    @property
    def medians(self) -> NDArray[np.float64]:
        """The prior medians, over `dims`."""
        return np.array([prior.distribution.median for prior in self.priors])[self.index]

    def as_written(self, index: Any = None, depth: int = 0) -> dict[str, Any]:
        """Return these priors as a user could write them, to be estimated unless fixed."""
        index = self.index if index is None else index
        if depth < len(self.dims):
            levels = zip(self.labels[depth], index, strict=True)
            return {
                self.dims[depth]: {name: self.as_written(own, depth + 1) for name, own in levels}
            }
        prior = self.priors[int(index)]
        written: dict[str, Any] = dict(prior.distribution.parameters)
        if not prior.distribution.fixed:
            written |= {"distribution": prior.distribution.family, "estimate": True}
        return written | {"curve": prior.curve} if prior.curve else written

    def zeroed(self, why: str) -> "Assignment":
        """Fix the quantity at 0."""
        nothing = Distribution("fixed", {"value": 0.0}, QUANTITIES[self.name].range)
        return Assignment(self.name, (), (Prior(nothing, why),), np.array(0), is_zeroed=True)

    def held(self, why: str, unless_estimated: bool = False) -> "Assignment":
        """Fix each prior at its median."""

        def hold(prior: Prior) -> Prior:
            was = prior.distribution
            if was.fixed or (unless_estimated and prior.estimate):
                return prior
            fixed = Distribution("fixed", {"value": was.median}, was.range)
            return replace(prior, distribution=fixed, source=f"{why}; {prior.source}")

        return replace(self, priors=tuple(map(hold, self.priors)))


class PriorSet:
    """Everything that a user said about priors, checked.

    Parameters
    ----------
    spec : str, mapping or None
        A library set's name, or priors by name with an optional ``library`` beneath them.
    defaults : mapping, optional
        A model's own defaults, for what it estimates.
    wider : bool
        Whether to take the library set's ``wider`` priors, which allow for a loss that its paper
        takes to be 0.
    """

    def __init__(
        self, spec: PriorsSpec, defaults: Mapping[str, Any] | None = None, wider: bool = False
    ) -> None:
        if isinstance(spec, str | os.PathLike):
            spec = {"library": spec}
        if not isinstance(spec, Mapping | None):
            raise InputError(f"priors = {spec!r}: give a library set's name, or priors by name.")
        own = {respell(str(k), ["library", *QUANTITIES]): v for k, v in (spec or {}).items()}
        own = {name: value for name, value in own.items() if value is not None}
        for name, value in own.items():
            with located(f"priors.{name}"):
                own[name] = _plain(value)
        with located("priors.library"):
            library = own.pop("library", {})
            library = library if isinstance(library, dict) else read_set(str(library))
        #: Plain data that rebuild these priors, whatever the library holds by then.
        self.spec: dict[str, Any] = own | ({"library": library} if library else {})
        self._trees: dict[str, Prior | ByLevel] = {
            name: _read(name, quantity.default, f"default: {quantity.reason}")
            for name, quantity in QUANTITIES.items()
            if quantity.default is not None
        }
        for name, own_default in (defaults or {}).items():
            self._trees[name] = _read(name, {"source": "weak", **own_default}, "default")
        self._defaults, self._unsuited = dict(self._trees), dict[str, str]()
        #: The growth curve that the library set's priors describe.
        self.library_curve: str = library.get("growth_curve", "von-bertalanffy")
        #: The model's own curve, once `suit_curve` has been told of it.
        self.curve: str | None = None
        published = _with_average({n: value for n, value in library.items() if n not in ABOUT})
        published |= library.get("wider", {}) if wider else {}
        own = _with_average(own)
        for entries, source in ((published, str(library.get("name"))), (own, "given by the user")):
            for name, value in entries.items():
                if name not in QUANTITIES:
                    with located("priors"):
                        if isinstance(value, dict) and "curve" in value:
                            raise InputError(
                                f"{name} belongs to the growth curve {value['curve']!r}. First "
                                "define or import its subclass of GrowthCurve, in Python."
                            )
                        raise unknown("prior", name, ["library", *SUPPLIED, *QUANTITIES])
                with located(f"priors.{name}"):
                    self._trees[name] = _read(name, value, source, self._trees.get(name))
        implied = {
            n for n, value in own.items() if isinstance(value, dict) and value.get("implied")
        }
        if "Linf" in implied and "t0" not in (*own, *(defaults or ())):
            self._trees.pop("t0", None)  # a set's t0 suits only its own curve
        #: The names that the user gave one by one, and those that a set or a whole fit did.
        self.own, self.published = frozenset(own) - implied, frozenset(published) | implied
        self._of_library = frozenset(published) - set(own)

    @property
    def has_other_growth(self) -> bool:
        """Whether growth is the library set's, and that lists other curves for the species."""
        is_its_own = {"Linf", "K"} <= self._of_library and not self._unsuited
        return is_its_own and bool(self.spec["library"].get("other_growth"))

    def fitted_curves(self) -> list[str]:
        """Name the curves of the growth fits that stand as priors."""
        names = set(SUPPLIED["growth"]).intersection(self._trees) - set(_OF_ANY_CURVE)
        trees = (self._trees[name] for name in names)
        return sorted({prior.curve for tree in trees for prior in priors_in(tree)} - {""})

    def suit_curve(self, curve: str, defaults: Mapping[str, Any]) -> None:
        """Set aside what the library says of another growth curve, and add this one's defaults."""
        self.curve = curve
        if curve != self.library_curve:
            for name in self._of_library.intersection(SUPPLIED["growth"]) - set(_OF_ANY_CURVE):
                self._unsuited[name] = (
                    f" The library set's {name} is of the {self.library_curve} curve, and means "
                    f"something else on the {curve} curve."
                )
                self._trees.pop(name, None)
                self._trees |= {name: self._defaults[name]} if name in self._defaults else {}
            self.published -= set(self._unsuited)
        for name in set(defaults) - self.own - self.published:
            self._trees[name] = _read(name, defaults[name], f"default of the {curve} curve")

    def average(self) -> Assignment | None:
        """Return the prior on average M, if there is one."""
        return self.assign(_AVERAGE, Levels({}, {})) if _AVERAGE in self._trees else None

    def single_M(self, levels: Levels) -> Assignment:
        """Return the prior on an M that is the same at every size, and so is its own average."""
        average = self.average()
        return replace(average, name="M") if average else self.assign("M", levels)

    def has(self, name: str) -> bool:
        """Tell whether a quantity has a prior."""
        return name in self._trees

    def entries(self, name: str) -> list[Prior]:
        """Return every prior given under a name."""
        with located(f"priors.{name}"):
            return priors_in(self._tree(name))

    def labels(self, name: str) -> set[str]:
        """Return the labels, of any dimension, under which a quantity's priors are given."""
        return labels_in(self._trees[name]) if self.has(name) else set()

    def by_year(self, name: str, others: Iterable[str]) -> bool:
        """Tell whether a quantity's priors are by year, given the data's `others` labels."""
        return self.has(name) and is_by_year(self._trees[name], set(others))

    def by_class(self, name: str, classes: Classes) -> bool:
        """Tell whether a quantity has a prior for each of some classes."""
        return self.has(name) and is_by_class(self._trees[name], classes.labels)

    def lengths(self, name: str) -> list[str]:
        """Return the lengths (cm), in rising order, at which a quantity's priors are given."""
        labels = labels_in(self._tree(name), "length")
        if bad := [label for label in labels if not label.replace(".", "", 1).isdigit()]:
            raise InputError(
                f"priors.{name}: {bad[0]!r} is not a length. Give lengths in cm, as in "
                "{ length = { 30 = 0.4, 45 = 0.1 } }."
            )
        return sorted(labels, key=float)

    def dimensions(self, name: str, levels: Levels) -> tuple[str, ...]:
        """Return the dimensions along which a quantity's prior differs."""
        with located(f"priors.{name}"):
            used = dimensions_of(self._tree(name), name, levels)
        return tuple(dimension for dimension in levels.labels if dimension in used)

    def assign(self, name: str, levels: Levels) -> Assignment:
        """Match a quantity's priors to a model's levels."""
        dims = self.dimensions(name, levels)
        with located(f"priors.{name}"):
            cells = [
                prior_of_cell(self._tree(name), dict(zip(dims, cell, strict=True)), name, levels)
                for cell in product(*(levels.labels[d] for d in dims))
            ]
        priors = tuple(dict.fromkeys(cells))
        index = np.array([priors.index(prior) for prior in cells])
        labels = tuple(levels.labels[d] for d in dims)
        return Assignment(name, dims, priors, index.reshape([*map(len, labels)]), labels)

    def _tree(self, name: str) -> Prior | ByLevel:
        if name not in self._trees:
            sets = [each for each in set_names() if name in read_set(each)]
            sets = [] if name in self._unsuited else sets
            kind = next((kind for kind, names in SUPPLIED.items() if name in names), None)
            fitted = f'; or a fit of your own data, as {kind} = "fit.nc"' if kind else ""
            raise MissingPriorError(
                f"no prior is given for {name} ({QUANTITIES[name].meaning}), and there is no "
                f"default, because the answer rests on it. Give {FORMS}{fitted}"
                + f"; or, for these tunas only, name a library set: {listing(sets, 30)}"
                * bool(sets)
                + f".{self._unsuited.get(name, '')}"
            )
        return self._trees[name]


def _with_average(entries: dict[str, Any]) -> dict[str, Any]:
    """Move a prior on M to M_average if it is for a range, or from life history.

    Given to each class, one prediction would count as several.
    """
    M = entries.get("M")
    if not (isinstance(M, dict) and {"life_history", *_RANGES} & set(M)):
        return entries
    if _AVERAGE in entries:
        raise InputError("priors: M and M_average both describe average M. Keep one of them.")
    return {_AVERAGE if name == "M" else name: value for name, value in entries.items()}


def _plain(value: Any) -> Any:
    if is_distribution(value):
        return written(value)
    if hasattr(value, "traits"):
        return value.prior()
    if hasattr(value, "dims") and value.dims:
        first = value.dims[0]
        return {first: _plain(dict(zip(value[first].to_numpy(), value, strict=True)))}
    if hasattr(value, "dims"):
        return value.item()
    if isinstance(value, Mapping | pd.Series):
        return {plain_label(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _read(name: str, spec: Any, source: str, beneath: Any = None, level: str = "") -> Any:
    quantity = QUANTITIES[name]

    def branch(dimension: str | None, items: Any, positional: bool = False) -> ByLevel:
        entries = {}
        for label, item in items:
            with located(f"entry {label}"):
                within = f"{level} {'class ' * positional}{label}".strip()
                entries[str(label)] = _read(name, item, source, beneath, within)
        return ByLevel(dimension, entries, positional)

    if isinstance(spec, str) and spec == "estimate":
        return _estimated(name, beneath, level)
    if isinstance(spec, list) and "size" in quantity.by:
        return branch(None, enumerate(spec, start=1), positional=True)
    if isinstance(spec, list) and quantity.by_year:
        raise InputError(
            "a list does not say what each value is for. Name its years or other labels, as in "
            "{ 2008 = 0.3, 2009 = 0.35 }."
        )
    remarks, over = {}, None
    if isinstance(spec, dict):
        remarks = {key: spec[key] for key in _REMARKS if key in spec}
        spec = {key: value for key, value in spec.items() if key not in _REMARKS}
        if "source" in remarks:
            source = f"{source}: {remarks['source']}"
        if _RANGES.keys() & spec.keys():
            over = _read_range(name, {key: spec.pop(key) for key in _RANGES if key in spec})
        if "life_history" in spec:
            if name not in ("M", _AVERAGE, "M_c", "M_adult"):
                raise InputError(f"life history predicts M, not {name}. Give it as the prior M.")
            traits = Traits.of(spec)
            return Prior(traits.distribution(), f"{source}: {traits.source()}", False, level, over)
        if spec and quantity.by and not KEYWORDS & set(spec):
            key, inner = next(iter(spec.items()))
            by = (*quantity.by, "year") if quantity.by_year else quantity.by
            key = respell(key, by)
            if len(spec) == 1 and key in by and isinstance(inner, dict):
                return branch(key, inner.items())
            return branch(None, spec.items())
    distribution = read_distribution(spec, quantity.range)
    if distribution.fixed and distribution.median == quantity.excluded:
        raise InputError(f"{name} cannot be {quantity.excluded:g}. Give a value inside its range.")
    if distribution.fixed and remarks.get("estimate"):
        raise InputError("a fixed value cannot be estimated. Give it a width, such as sd.")
    if "joint" in remarks:
        loadings = tuple(remarks.get("loadings", [1.0]))
        distribution = replace(distribution, joint=str(remarks["joint"]), loadings=loadings)
    if "judgement" in remarks:
        source += f" Our judgement: {remarks['judgement']}"
    estimate, curve = bool(remarks.get("estimate")), str(remarks.get("curve", ""))
    return Prior(distribution, source, estimate, level, over, curve)


def _read_range(name: str, given: dict[str, Any]) -> tuple[str, float, float]:
    (key, ends), *more = given.items()
    if name != _AVERAGE or more:
        raise InputError("only one prior on M as a whole can have sizes or ages, and not both.")
    numbers = isinstance(ends, list) and all(isinstance(end, int | float) for end in ends)
    if not (numbers and len(ends) == 2 and 0 <= ends[0] <= ends[1] and ends[0] < np.inf):
        raise InputError(f"{key} = {ends!r}: give the two ends of a range, the lower first.")
    return _RANGES[key], float(ends[0]), float(ends[1])


def _estimated(name: str, beneath: Any, level: str) -> Prior:
    """Make the prior for "estimate": the one beneath it if that leaves room, or a weak one."""
    quantity = QUANTITIES[name]
    if isinstance(beneath, Prior) and not beneath.distribution.fixed:
        return replace(beneath, estimate=True, level=level)
    weak = {
        "shedding_rate": {"median": 0.05, "log_sd": 1.5},
        "Linf_sd": {"median": 5, "log_sd": 1},
    }.get(name, {"lower": 0, "upper": 1} if quantity.range == "proportion" else None)
    if weak is None:
        raise InputError(
            '"estimate" needs somewhere to start. Name a library set, or write '
            "{ mean = ..., sd = ..., estimate = true }."
        )
    return Prior(read_distribution(weak, quantity.range), "weak, to be estimated", True, level)
