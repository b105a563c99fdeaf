"""Where searches begin: at points dispersed over the priors, or at given values of the rates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, special

from tagbayes.components.priors.distributions import LIMITS, SCALES, Range
from tagbayes.errors import InputError, listing, located, unknown
from tagbayes.inference.density import Density
from tagbayes.inference.mode import Vector, survey
from tagbayes.inference.options import Start
from tagbayes.inference.problem import Problem
from tagbayes.inference.strata import Strata

# A prior with less curvature than this is flat, and starts have an sd of 1 on its log scale.
_FLAT = 1e-6
# A starting value is missed by about this much, on its log or logit scale, if a prior pulls.
_MISS = 0.01
# A quantity that rests on more parameters than this is a result, and no place to start from.
_MOST_PARAMETERS = 1000
_STEP = 1e-5


def prior_sds(density: Density) -> Vector:
    """Return each unconstrained parameter's prior sd, by the curvature at the priors' centre."""
    centre = survey(density.without(slice(None)), density.start)
    curvature = centre.axes**2 @ centre.curvature
    sds = 1 / np.sqrt(np.where(curvature > _FLAT, curvature, 1))
    sds[Strata.of(density).position] = 0
    return np.asarray(sds)


def dispersed(density: Density, sds: Vector, count: int, rng: np.random.Generator) -> list[Vector]:
    """Return points about the priors' centre, which cover each parameter's range evenly.

    One at which the data have no probability is moved toward the centre.
    """
    strata = rng.permuted(np.tile(np.arange(count), (len(sds), 1)), axis=1).T
    steps = sds * special.ndtri((strata + rng.uniform(0.1, 0.9, strata.shape)) / count)
    points = []
    for step in steps:
        trials = (density.start + step / 2**halvings for halvings in range(8))
        points.append(next((x for x in trials if is_possible(density, x)), density.start))
    return points


def is_possible(density: Density, point: Vector) -> bool:
    """Tell whether a search can begin at a point."""
    with np.errstate(all="ignore"):
        height, slope = density(point)
    return bool(np.isfinite(height) and np.isfinite(slope).all())


def starting_points(problem: Problem, density: Density, starts: Sequence[Start]) -> list[Vector]:
    """Return the point nearest to each set of starting values that says anything of this model."""
    points = []
    for start in starts:
        with located("start"):
            wanted = _wanted(problem, density, start)
        if not wanted:
            continue
        point = _nearest(problem, density, wanted)
        if is_possible(density, point):
            points.append(point)
        elif not start.from_fit:
            raise InputError(
                f"start: the model gives these data no probability at the values of "
                f"{listing(wanted)}. Check their units (rates per year, lengths in cm)."
            )
    return points


def _wanted(problem: Problem, density: Density, start: Start) -> dict[str, Vector]:
    """Lay out starting values as the model has them, on their log or logit scale; NaN for none."""
    names = [
        name
        for name in start.values
        if name in problem.reported
        and 0 < len(density.positions_behind([problem.model[name]])) <= _MOST_PARAMETERS
    ]
    for name in start.values:
        if name not in names and not start.from_fit:
            if name in problem.reported:
                raise InputError(f"{name} is not a parameter that this fit estimates. Remove it.")
            raise unknown("estimated parameter", name, problem.reported)
    if not names:
        return {}
    usual = density.evaluate({name: problem.model[name] for name in names}, density.start[None])
    like = problem.labelled({name: value[0] for name, value in usual.items()}, {})
    wanted = {}
    for name in names:
        range = problem.reported[name]
        values = _laid_out(name, start.values[name], like[name], strict=not start.from_fit)
        low, high = LIMITS[range]
        outside = (values <= low) | (values >= high)
        if outside.any() and not start.from_fit:
            raise InputError(f"{name} = {values[outside][0]:g}: give {_RANGES[range]}.")
        wanted[name] = SCALES[range][0](np.where(outside, np.nan, values))
    return {name: values for name, values in wanted.items() if np.isfinite(values).any()}


_RANGES: dict[Range, str] = {
    "positive": "a value above 0",
    "proportion": "a share between 0 and 1",
    "real": "a finite number",
}


def _laid_out(name: str, given: Any, like: xr.DataArray, strict: bool) -> Vector:
    """Spread a number, nested lists or a labelled array over the cells of a variable."""
    layout = " by ".join(f"{size} of {dim}" for dim, size in like.sizes.items())
    remedy = f"Give one number, or values for {layout}." if layout else "Give one number."
    if isinstance(given, Mapping) and "dims" in given:
        array = xr.DataArray.from_dict(dict(given)).astype(float)
        others = [dim for dim in array.dims if dim not in like.dims]
        try:
            array = array.median(others) if others else array
            array = array.reindex_like(like).broadcast_like(like).transpose(*like.dims)
        except ValueError:  # its cells have no labels, and are of another number
            array = xr.full_like(like, np.nan, float)
        if strict and (others or array.isnull().all()):
            raise InputError(f"{name} has other dimensions or labels than the model's. {remedy}")
        return array.to_numpy()
    try:
        return np.broadcast_to(np.asarray(given, dtype=float), like.shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {given!r} does not fit the model. {remedy}") from None


def _nearest(problem: Problem, density: Density, wanted: Mapping[str, Vector]) -> Vector:
    """Return the point that gives some values, and is otherwise near the priors' centre."""
    outputs = {name: problem.model[name] for name in wanted}
    free = density.positions_behind(list(outputs.values()))
    target = np.concatenate([values.ravel() for values in wanted.values()])

    def placed(steps: Vector) -> Vector:
        points = np.tile(density.start, (len(steps), 1))
        points[:, free] += steps
        return points

    def misses(steps: Vector) -> Vector:
        with np.errstate(all="ignore"):
            values = density.evaluate(outputs, placed(steps))
            scaled = [SCALES[problem.reported[name]][0](values[name]) for name in outputs]
            gaps = np.hstack([each.reshape(len(steps), -1) for each in scaled]) - target
        return np.hstack([np.nan_to_num(gaps, posinf=50, neginf=-50) / _MISS, steps])

    def slopes(step: Vector) -> Vector:
        found = misses(np.vstack([step, step + _STEP * np.eye(len(step))]))
        return np.asarray((found[1:] - found[0]).T / _STEP)

    found = optimize.least_squares(
        lambda step: misses(step[None])[0], np.zeros(len(free)), slopes, ftol=1e-4, max_nfev=30
    )
    return np.asarray(placed(found.x[None])[0])
