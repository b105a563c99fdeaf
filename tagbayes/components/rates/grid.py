"""The grid of programmes, times, fleets and classes on which a rate takes its values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.growth.classes import Classes
from tagbayes.components.priors.by_level import Levels
from tagbayes.components.rates.curve import CURVE_DIMENSIONS, CurveGrid
from tagbayes.components.rates.formula import TIME_SPAN, Atom
from tagbayes.data.covariates import LABEL_KEYS, Covariates
from tagbayes.data.periods import Step
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tables.table import label_key
from tagbayes.errors import InputError, listing, unknown

#: Dimensions, in the order that they take in every output. Columns follow the programme.
DIMENSIONS: tuple[str, ...] = (
    "programme",
    TIME_SPAN,
    "year",
    "time",
    "fleet",
    "fate",
    "size",
    "age",
)
_NAMED = tuple(d for d in DIMENSIONS if d not in (TIME_SPAN, "fate"))
DIMENSIONS += tuple(CURVE_DIMENSIONS.values())


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the releases as a dimension: its labels, and any numbers behind them."""

    labels: Sequence[str]
    numbers: NDArray[np.float64] | None = None
    is_factor: bool = True


def in_order(dims: Iterable[str], columns: Iterable[str]) -> tuple[str, ...]:
    """Put dimensions in order, given the names of those that are columns of the releases."""
    # A table may well have a column of its own headed "age" or "time".
    dims, columns = set(dims), sorted(set(columns) - set(DIMENSIONS))
    return tuple(d for d in (DIMENSIONS[0], *columns, *DIMENSIONS[1:]) if d in dims)


def dimensions_of(
    names: Iterable[str], covariates: Covariates | None, columns: Iterable[str] = ()
) -> tuple[str, ...]:
    """Return the dimensions along which these variables differ."""
    used, columns = set[str](), list(columns)
    for name in sorted(names):
        if name in DIMENSIONS:
            used.add(name)
        elif covariates is not None and covariates.table.find(name) in covariates.names:
            used.update(covariates.keys)
        elif name in columns:
            used.add(name)
        elif covariates is not None:
            raise unknown("variable", name, [*_NAMED, *columns, *covariates.names])
        else:
            raise InputError(
                f"{unknown('variable', name, [*_NAMED, *columns])} Any other name must be a "
                "column of the releases, or of the table given as covariates."
            )
    if "time" in used or {TIME_SPAN, "year"} <= used:
        used = used - {TIME_SPAN, "year"} | {"time"}
    used -= {classes for classes, steps in CURVE_DIMENSIONS.items() if steps in used}
    return in_order(used, columns)


def cut_periods(atom: Atom, step: Step, periods: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the periods at which a cut of time begins new levels, given those with fish."""
    days = np.array([read_date(date, step.year_starts)[0] for date in atom.edges], "datetime64[D]")
    cuts = step.period(days)
    for date, cut, aligned in zip(atom.edges, cuts, step.span(cuts)[0] == days, strict=True):
        if not (aligned and periods[0] < cut <= periods[-1]):
            raise InputError(
                f"{atom.text} cannot cut at {date}. Give the start of a {step.name} after "
                f"{step.label(periods[0])} and up to {step.label(periods[-1])}."
            )
    return np.unique(cuts)


@dataclass(frozen=True, eq=False)
class Space:
    """Everything that a model's formulas can refer to.

    Attributes
    ----------
    levels : Levels
        Labels by dimension.
    periods, years : ndarray
        The calendar periods and years behind the labels of ``time`` and ``year``.
    spans : ndarray
        The first period of each span of time between cuts.
    columns : mapping of str to Column
        The dimensions that are columns of the releases.
    curve : CurveGrid or None
        The grid of any curves.
    """

    levels: Levels
    step: Step
    periods: NDArray[np.int64]
    years: NDArray[np.int64]
    spans: NDArray[np.int64]
    classes: Classes | None
    covariates: Covariates | None
    columns: Mapping[str, Column] = field(default_factory=dict)
    curve: CurveGrid | None = None

    def dimensions_of(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the dimensions along which these variables differ."""
        return dimensions_of(names, self.covariates, self.columns)

    def shape(self, dims: Iterable[str]) -> tuple[int, ...]:
        """Return the lengths of some dimensions."""
        return tuple(len(self.levels.labels[d]) for d in dims)

    def locate(self, dims: tuple[str, ...], codes: Mapping[str, Any]) -> NDArray[np.int64]:
        """Return flat positions on the grid of `dims`, from broadcastable level numbers."""
        if self.curve and self.curve.dimension in codes:
            of_steps = self.curve.class_of[codes[self.curve.dimension]]
            codes = {self.curve.classes.dimension: of_steps, **codes}
        position = np.zeros(np.broadcast_shapes(*map(np.shape, codes.values())), dtype=np.int64)
        for dimension, length in zip(dims, self.shape(dims), strict=True):
            position = position * length + codes[dimension]
        return position


class Grid:
    """The cells of one rate, flattened.

    Parameters
    ----------
    space : Space
        The model's dimensions.
    dims : tuple of str
        Those along which the rate differs.
    needed : ndarray of int
        The cells that the likelihood can use, where covariates must be known.
    """

    def __init__(self, space: Space, dims: tuple[str, ...], needed: NDArray[np.int64]) -> None:
        self.space, self.dims, self.shape = space, dims, space.shape(dims)
        self.size = int(np.prod(self.shape))
        self.needed = np.isin(np.arange(self.size), needed)
        self.codes = dict(zip(dims, np.indices(self.shape).reshape(-1, self.size), strict=True))
        if "time" in dims:
            year = space.step.year_of(space.periods)
            self.codes["year"] = np.searchsorted(space.years, year)[self.codes["time"]]
            span = np.searchsorted(space.spans, space.periods, side="right") - 1
            self.codes[TIME_SPAN] = span[self.codes["time"]]
        #: The grid of the rate's curve, if it has one.
        self.curve = space.curve if space.curve and space.curve.dimension in dims else None
        if curve := self.curve:
            self.codes[curve.classes.dimension] = curve.class_of[self.codes[curve.dimension]]
        self._cuts: dict[str, NDArray[np.int64]] = {}

    @property
    def reported_dims(self) -> tuple[str, ...]:
        """The dimensions with which the rate is reported, which for a curve has the classes."""
        return self.curve.as_classes(self.dims) if self.curve else self.dims

    def add_cut(self, atom: Atom) -> None:
        """Make a cut known as a factor, under its text."""
        space = self.space
        if TIME_SPAN in atom.names:
            cuts = cut_periods(atom, space.step, space.periods)
            self._cuts[atom.text] = np.searchsorted(cuts, space.spans, "right")[
                self.codes[TIME_SPAN]
            ]
            return
        assert space.classes is not None
        name, edges = space.classes.dimension, space.classes.edges
        if stray := [edge for edge in atom.edges if edge not in edges]:
            raise InputError(
                f"{atom.text} cuts at {stray[0]}, which is not among the {name}_classes. Keep "
                f"some of {listing(f'{edge:g}' for edge in edges)}."
            )
        # Each class takes the number of the first that it is merged with.
        kept = np.isin(space.classes.lower, atom.edges)
        merged = np.maximum.accumulate(np.where(kept, np.arange(len(kept)), 0))[self.codes[name]]
        self._cuts[atom.text] = np.where(self._in(atom.programme), merged, self.codes[name])

    def applies(self, dims: tuple[str, ...]) -> NDArray[np.bool_]:
        """Mark the cells of a coarser grid that hold any needed cell."""
        if self.curve and self.curve.classes.dimension in dims:  # all are needed, or none
            return np.broadcast_to(self.applies(dims[:-1])[..., None], self.space.shape(dims))
        shape, position = self.space.shape(dims), self.position(dims)
        return (np.bincount(position, self.needed, int(np.prod(shape))) > 0).reshape(shape)

    def position(self, dims: tuple[str, ...]) -> NDArray[np.int64]:
        """Return each cell's flat position on a coarser grid."""
        return self.space.locate(dims, self.codes | {"": self.needed})

    def _in(self, programme: str) -> Any:
        if not programme:
            return True
        levels, key = self.space.levels, label_key(programme)
        names = levels.labels["programme"]
        named = np.array([key in (label_key(p), label_key(levels.parents[p])) for p in names])
        if not named.any():
            raise unknown("programme", programme, names)
        return named[self.codes["programme"]]

    def is_factor(self, name: str) -> bool:
        """Tell whether a variable has levels rather than values."""
        if name in self.space.columns:
            return self.space.columns[name].is_factor
        return name in (*DIMENSIONS, *self._cuts) or self._covariate(name).dtype == object

    def levels(self, names: Iterable[str]) -> NDArray[np.int64]:
        """Return each cell's combination of the levels of some factors, as a number."""
        columns = [np.zeros(self.size, dtype=np.int64)]
        for name in sorted(names, key=lambda n: ((*DIMENSIONS, n).index(n), n)):
            own = self.codes.get(name, self._cuts.get(name))
            columns.append(pd.factorize(self._covariate(name))[0] if own is None else own)
        return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a variable as numbers: times in years, classes at their midpoints."""
        space = self.space
        if self.curve and name in (self.curve.dimension, self.curve.classes.dimension):
            return self.curve.steps.midpoints[self.codes[self.curve.dimension]]
        if name in ("size", "age") and space.classes is not None:
            return space.classes.midpoints[self.codes[name]]
        if name == "time":
            return space.step.begins(space.periods[self.codes[name]] + 0.5)
        if name == "year":
            return space.years[self.codes[name]].astype(np.float64)
        if name in space.columns and (numbers := space.columns[name].numbers) is not None:
            return numbers[self.codes[name]]
        if self.is_factor(name):
            raise InputError(f"{name} holds labels, not numbers. Use it as a plain term.")
        return self._covariate(name)

    def describe(self, cell: int | np.integer, dims: Iterable[str] | None = None) -> str:
        """Name a cell for a message."""
        labels, dims = self.space.levels.labels, self.dims if dims is None else dims
        return ", ".join(f"{d} {labels[d][self.codes[d][cell]]}" for d in dims)

    def _covariate(self, name: str) -> NDArray[Any]:
        space, covariates = self.space, self.space.covariates
        assert covariates is not None
        keys: dict[str, Any] = {"time": space.periods, "year": space.years}
        keys |= {d: np.array(space.levels.labels[d]) for d in LABEL_KEYS if d in covariates.keys}
        if space.classes is not None:
            keys["size"] = space.classes.lower
        cells = pd.DataFrame({d: keys[d][self.codes[d]] for d in covariates.keys})
        values = covariates.values(name, cells)
        if "programme" in cells:  # the halves of a split programme inherit its rows
            cells["programme"] = cells["programme"].map(space.levels.parents)
            values = np.where(_missing(values), covariates.values(name, cells), values)
        if (gaps := _missing(values) & self.needed).any():
            raise InputError(
                f"{covariates.table.name} has no {name} for "
                f"{self.describe(int(np.argmax(gaps)), covariates.keys)}, when tagged fish are at "
                "liberty. Add that row, or shorten the horizon or study_end."
            )
        # Cells that no fish meets are not reported, but enter the ratios among programmes. They
        # take another programme's value at that time, so that it cancels, or else any valid one.
        rows = self.shape[0] if self.dims[:1] == ("programme",) else 1
        values, met = values.reshape(rows, -1), self.needed.reshape(rows, -1)
        borrowed = values[met.argmax(axis=0), np.arange(met.shape[1])]
        borrowed = np.where(met.any(axis=0), borrowed, values[met][0])
        return np.where(met, values, borrowed).ravel()


def _missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(values == "" if values.dtype == object else np.isnan(values))
