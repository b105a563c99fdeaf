"""A rate's mean over a range of sizes, ages or years."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.components.growth.classes import Classes
from tagbayes.components.priors.distributions import Z95
from tagbayes.components.rates.average import time_in_classes
from tagbayes.components.rates.curve import mean_weights
from tagbayes.errors import InputError, listing, unknown
from tagbayes.reporting.at_age import AgeSettings, growth_curves
from tagbayes.results.curve import draws_of, finest
from tagbayes.results.estimates import tabulate
from tagbayes.results.results import Results

type Span = tuple[float, float]

_TIMES = ("time_span", "year", "time", "drift_year")
_SAMPLES = ("chain", "draw")


def average(fit: Results, parameter: str, sizes: Any, ages: Any, years: Any) -> pd.DataFrame:
    """Tabulate it; see `Results.average`."""
    fit, name = _part_with(fit, parameter)
    if sizes is not None and ages is not None:
        raise InputError("sizes and ages are both given. Keep one of them.")
    whole = sizes is None and ages is None and years is None
    if whole:
        sizes, ages = map(fit.description.get("well_observed", {}).get, ("sizes", "ages"))
    dimension, span = (
        ("size", _span("sizes", sizes)) if ages is None else ("age", _span("ages", ages))
    )
    years = _span("years", years)

    values, classes = _values(fit, name, by_curve=span is not None)
    labels: dict[str, Any] = {"parameter": parameter}
    if span:
        values = _over_growth(fit, values, classes, dimension, span) if classes else values
        labels |= {f"{dimension}_from": span[0], f"{dimension}_to": span[1]}
    if years or whole:
        values, when = _over_years(fit, name, values, years)
        labels |= {"time": when} if when else {}
    values = _with_interval(values) if fit.method == "mle" else values
    return tabulate("mean", values, fit.idata, fit.method).assign(**labels)


def _part_with(fit: Results, parameter: str) -> tuple[Results, str]:
    """Return the fit, or the part of a joint fit, that has a parameter, and its name there."""
    if parameter not in fit.description["reported"]:
        raise unknown("parameter", parameter, fit.description["reported"])
    parts = fit.description.get("parts", {})
    for part in sorted(parts, key=lambda name: not parts[name].get("makes_M")):
        for own in parts[part].get("reported", ()) if "kind" in parts[part] else ():
            if parts[part]["names"][own] == parameter:
                return fit.part(part), own
    return fit, parameter


def _span(key: str, given: Any) -> Span | None:
    if given is None:
        return None
    ends: Any = [given, given] if isinstance(given, Real) else given
    ends = list(ends) if isinstance(ends, Sequence | np.ndarray) else []
    if isinstance(given, range) and given:
        ends = [given[0], given[-1]]
    numbers = len(ends) == 2 and all(isinstance(e, Real) and not isinstance(e, bool) for e in ends)
    if not (numbers and 0 <= ends[0] <= ends[1] and ends[0] < np.inf):
        raise InputError(
            f"{key} = {given!r}: give one number, or the two ends of a range with the lower first."
        )
    return float(ends[0]), float(ends[1])


def _values(fit: Results, name: str, by_curve: bool) -> tuple[xr.DataArray, Classes | None]:
    """Return a variable's draws, and its classes. An optimum is followed by its errors."""
    if fit.method != "mle":
        return finest(fit, name, by_curve=by_curve)
    optimum, classes = finest(fit, name)
    estimate = optimum.sel(statistic="estimate", drop=True).expand_dims({"axis": [-1]})
    return xr.concat([estimate, fit._errors_of_optimum()[name]], "axis"), classes


def _over_growth(
    fit: Results, values: xr.DataArray, classes: Classes, dimension: str, span: Span
) -> xr.DataArray:
    """Average over the classes, by the time that tagged fish spent in each if the fit has that."""
    own, (low, high) = classes.dimension, (np.array([end]) for end in span)
    drawn = [d for d in _SAMPLES if d in values.dims]
    shape = [values.sizes[d] for d in drawn]
    time = draws_of(fit, "time_at_liberty")
    on_curve = time is not None and list(time[time.dims[-1]]) == list(values[own])
    if dimension == own == "size" and on_curve:
        weights = mean_weights(classes, time.to_numpy(), low, high)[..., 0, :]
    elif dimension == own == "age" and (on_curve or high[0] == np.inf):
        time = time.to_numpy() if on_curve else np.diff(classes.bounds)
        weights = mean_weights(classes, time, low, high)[..., 0, :]
    elif dimension == own == "age":
        weights = time_in_classes(classes, None, "age", low, high)[0]
    else:
        # A range of sizes takes as long to pass, whatever the age at which it begins.
        settings = AgeSettings(t0=0.0) if dimension == own else AgeSettings()
        if not (curves := growth_curves(fit, settings, int(np.prod(shape)), own)):
            raise InputError("This fit has no growth curve to relate sizes to ages. Give ages.")
        weights = np.array([time_in_classes(classes, c, dimension, low, high)[0] for c in curves])
        weights = weights.reshape(*shape, -1) if len(curves) > 1 else weights[0]
    labelled = xr.DataArray(weights, dims=[*drawn, own][-weights.ndim :])
    return (values * labelled).where(labelled > 0, 0).sum(own, skipna=False)


def _over_years(
    fit: Results, name: str, values: xr.DataArray, years: Span | None
) -> tuple[xr.DataArray, str]:
    """Average over the periods that begin in some years, or in all. Also name those years."""
    drift = draws_of(fit, "F_drift")
    drifts = name in ("F", "F_total", "F_released", "F_released_tagged", "catchability")
    if years and drifts and drift is not None:
        if any(d in values.dims for d in _TIMES):
            raise InputError(f"{name} has both drift(year) and a term in time. Remove the drift.")
        values = values * (drift if drift.sizes["programme"] > 1 else drift.squeeze("programme"))
    if not (dimension := next((d for d in _TIMES if d in values.dims), None)):
        return values, "" if years is None else _named(*map(int, years))
    labels = [str(label).split(" to ") for label in values[dimension].to_numpy()]
    first, last = (np.array([int(label[k][:4]) for label in labels]) for k in (0, -1))
    low, high = years or (0, np.inf)
    share = np.maximum(np.minimum(last, high) - np.maximum(first, low) + 1, 0)
    if not share.any():
        raise InputError(
            f"years = {listing(f'{end:g}' for end in (low, high))}: this fit has {name} from "
            f"{first[0]} to {last[-1]}. Give years within those."
        )
    mean = values.weighted(xr.DataArray(share, dims=dimension)).mean(dimension)
    return mean, _named(int(max(first[0], low)), int(min(last[-1], high)))


def _named(first: int, last: int) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _with_interval(values: xr.DataArray) -> xr.DataArray:
    """Give the mean of an optimum its interval by the delta method, on the log scale if it can."""
    estimate = values.isel(axis=0, drop=True)
    sd = (values.isel(axis=slice(1, None)) ** 2).sum("axis", skipna=False) ** 0.5
    ends = [
        xr.where(estimate > 0, estimate * np.exp(z * sd / estimate), estimate + z * sd)
        for z in (-Z95, Z95)
    ]
    figures = xr.Dataset({"estimate": estimate, "lower": ends[0], "upper": ends[1], "sd": sd})
    return figures.to_dataarray("statistic")
