"""What a model hands to inference, and what it gets back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tagbayes.components.priors.distributions import Range

type Vector = NDArray[np.float64]

#: The keys of `Layout.causes` that are not groupings.
TOTALS, DISPERSION = "the totals", "the dispersion"
_RATES = ("M", "F", "movement_rate")


@dataclass(frozen=True, eq=False)
class Trend:
    """Some cells at one end of a grouping, which may hold too many counts or too few.

    Attributes
    ----------
    name, where, by : str
        What the counts are called, the opening of a sentence that places them, and the grouping.
    cells, among : ndarray of bool, (cell,)
        Those cells, and the cells of which they are a share.
    within : str
        The grouping in each of whose levels that share is taken.
    too_many, too_few : str
        The likely cause of each, and the setting to try.
    by_total : bool
        Whether their total is judged as well as their share.
    """

    name: str
    where: str
    by: str
    cells: NDArray[np.bool_]
    among: NDArray[np.bool_]
    within: str
    too_many: str
    too_few: str
    by_total: bool = False


@dataclass(frozen=True, eq=False)
class Layout:
    """What the cells of an observed variable are, for checking a fit against them.

    Attributes
    ----------
    labels : pandas.DataFrame
        Ways to group the cells, indexed by their position in the flattened variable. Cells that
        could not be observed are left out.
    mean : variable, optional
        Each cell's expectation, if the model has it to hand.
    weights : ndarray, optional
        For measurements, the fish behind each, by which they are averaged. Counts are added.
    typical : (variable, variable), optional
        Where some cells are taken to be mistakes, the mean and variance of one that is not.
    trends : tuple of Trend
        For counts, the trends to look for.
    causes : mapping of str to str
        The likely cause of a misfit by each grouping, and the setting to try.
    logged : bool
        Whether the cells are the logs of what the variable is named for.
    """

    labels: pd.DataFrame
    mean: Any = None
    weights: Vector | None = None
    typical: tuple[Any, Any] | None = None
    trends: tuple[Trend, ...] = ()
    causes: Mapping[str, str] = field(default_factory=dict)
    logged: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """A PyMC model, ready to fit.

    Attributes
    ----------
    model : pymc.Model
        The model, with flat priors if it is for maximum likelihood.
    reported : mapping of str to range
        The variables that belong in the estimates.
    constants : xarray.Dataset
        Data that describe the dimensions. ``NAME_applies``, where present, marks the cells of a
        variable that have a meaning.
    facts : dict
        JSON-ready description: ``overview`` (label to text), ``account``, ``notes``,
        ``warnings``, ``scored`` (a fingerprint of the likelihood's cells) and, for maximum
        likelihood, ``n_parameters``.
    review : callable
        Given a function that evaluates a variable at the fit's centre, returns more warnings.
    sources : mapping of str to str
        The name of the prior on each free variable that has one of its own.
    cells : callable
        Returns a `Layout` for each observed variable.
    later : callable
        Given a number of periods from release, returns each unit's log-likelihood after them.
    phases : mapping of str to list of str
        For a large model, the free variables that each phase of the search for its mode adds.
    times : mapping of str to ndarray
        For those that are series, the period of each entry, in rising order.
    reach : int
        The periods over which such an entry matters.
    start : mapping of str to list
        Unconstrained values at which to begin, as from `Density.named`.
    near : bool
        Whether those are near the mode, so that the early phases are not needed.
    fitted : list of str
        Variables that are too large to keep for each draw, and are kept at the fit's centre.
    faults : callable
        Like `review`, but returns reasons why the fit does not count as converged.
    checked : bool
        Whether every Bayesian fit is checked against replicates of its data.
    widen : callable, optional
        Given the `Density`, an `Outcome` and a random generator, returns the outcome's groups with
        the sampling error of any estimate that is computed from the data, and is no parameter.
        Its method ``moved`` returns the same for a copy of the model.
    parts : mapping of str to list of str
        Where several kinds of data were joined, the observed variables of each.
    rates : mapping of str to str
        The variables to review for resting on their priors alone, and which rate each is.
    kept : list of str
        Further variables whose draws the posterior holds.
    """

    model: Any
    reported: Mapping[str, Range]
    constants: xr.Dataset
    facts: dict[str, Any]
    review: Callable[[Callable[[Any], Vector]], list[str]] = lambda _: []
    sources: Mapping[str, str] = field(default_factory=dict)
    cells: Callable[[], Mapping[str, Layout]] = dict
    later: Callable[[int], Any] = lambda _: None
    phases: Mapping[str, list[str]] = field(default_factory=dict)
    fitted: list[str] = field(default_factory=list)
    faults: Callable[[Callable[[Any], Vector]], list[str]] = lambda _: []
    checked: bool = False
    times: Mapping[str, NDArray[np.int64]] = field(default_factory=dict)
    reach: int = 1
    start: Mapping[str, Any] = field(default_factory=dict)
    near: bool = True
    widen: Any = None
    parts: Mapping[str, list[str]] = field(default_factory=dict)
    rates: Mapping[str, str] = field(default_factory=lambda: {name: name for name in _RATES})
    kept: list[str] = field(default_factory=list)

    def labelled(self, values: Mapping[str, Vector], leading: Mapping[str, Any]) -> xr.Dataset:
        """Label variables' values, whose first dimensions have the coordinates `leading`."""
        arrays = {}
        for name, value in values.items():
            named = self.model.named_vars_to_dims.get(name)
            own = [f"{name}_dim_{k}" for k in range(value.ndim - len(leading))]
            dims = [dimension or own[k] for k, dimension in enumerate((named or own)[: len(own)])]
            sizes = value.shape[len(leading) :]
            if len(dims) < len(own) or any(
                len(self.model.coords[d]) != n
                for d, n in zip(dims, sizes, strict=True)
                if d in self.model.coords
            ):
                dims = own  # as for the log-likelihood of a matrix, which is flattened
            coords = {d: list(self.model.coords[d]) for d in dims if d in self.model.coords}
            array = xr.DataArray(value, dims=[*leading, *dims], coords={**leading, **coords})
            applies = self.constants.get(f"{name}_applies")
            arrays[name] = array if applies is None else array.where(applies == 1)
        return xr.Dataset(arrays)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The product of one method.

    Attributes
    ----------
    groups : dict of xarray.Dataset
        Groups for the results' DataTree.
    centre : ndarray
        A central point, in unconstrained coordinates.
    failures : list of str
        Why the fit has not converged, and what to do; empty if it has.
    warnings : list of str
        Lesser cautions.
    diagnostics : dict
        JSON-ready figures.
    misfit : list of str
        The patterns in which the data depart from the fit.
    notes : list of str
        What is worth knowing, and too common to be a warning.
    points : ndarray, (chain, draw, parameter), optional
        The draws, in unconstrained coordinates.
    """

    groups: dict[str, xr.Dataset]
    centre: Vector
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    misfit: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    points: Vector | None = None
