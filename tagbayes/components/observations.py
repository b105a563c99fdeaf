"""Observed rows of a table, scored in a bounded number of units."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

#: Past this many rows, several share a unit, so that the stored log-likelihood stays small.
MOST_UNITS = 300


def log_normal(value: Any, mean: Any, variance: Any) -> Any:
    """Return the log of the normal density."""
    return -0.5 * ((value - mean) ** 2 / variance + pt.log(2 * math.pi * variance))


def draw_normal(rng: np.random.Generator, mean: Any, variance: Any) -> Any:
    """Draw from the normal distribution."""
    return rng.normal(mean, np.sqrt(variance))


def observe_rows(
    name: str,
    values: NDArray[np.float64],
    weights: NDArray[np.float64],
    parameters: Sequence[Any],
    logp: Callable[..., Any] = log_normal,
    draw: Callable[..., Any] = draw_normal,
    mean: Any = None,
) -> Any:
    """Add an observed variable with dimensions NAME_unit and NAME_row.

    Flattened, its first entries are the rows in order; the rest are padding of no weight.

    Parameters
    ----------
    values, weights : ndarray, (row,)
        What was seen, and how many times.
    parameters : sequence
        Scalars or (row,) variables.
    logp, draw : callable
        ``logp(value, *parameters)`` and ``draw(rng, *parameters)``, row by row. By default the
        rows are normal, and the parameters are their mean and variance.
    mean : variable, optional
        Each row's expectation, if they are not normal. Without it, the mean of replicates serves.
    """
    width = -(-len(values) // MOST_UNITS)
    position = np.arange(-(-len(values) // width) * width).reshape(-1, width)
    row = np.minimum(position, len(values) - 1)
    dims = f"{name}_unit", f"{name}_row"
    pm.modelcontext(None).add_coords(dict(zip(dims, map(range, row.shape), strict=True)))

    def score(value: Any, weight: Any, *given: Any) -> Any:
        return (weight * logp(value, *given)).sum(axis=-1)

    def random(*given: Any, rng: np.random.Generator, size: Any) -> Any:
        return np.asarray(draw(rng, *np.broadcast_arrays(*given)[1:]), dtype=np.float64)

    spread = [
        p[row] if p.ndim else pt.broadcast_to(p, row.shape) for p in map(pt.as_tensor, parameters)
    ]
    variable = pm.CustomDist(
        name,
        weights[row] * (position == row),
        *spread,
        logp=score,
        random=random,
        signature=",".join(["(k)"] * (len(spread) + 1)) + "->(k)",
        observed=values[row],
        dims=dims,
        dtype="float64",
    )
    mean = parameters[0] if logp is log_normal else mean
    if mean is not None:
        variable.tag.mean = pt.broadcast_to(mean, values.shape)[row]  # for `inference.replicates`
    return variable


def observe_binomial(name: str, successes: Any, trials: Any, chance: Any) -> Any:
    """Add observed successes, whose log-likelihood leaves out the binomial coefficient."""

    def logp(value: Any, n: Any, p: Any) -> Any:
        p = pt.clip(p, 1e-300, 1 - 1e-15)
        return value * pt.log(p) + (n - value) * pt.log1p(-p)

    def draw(rng: np.random.Generator, n: Any, p: Any) -> Any:
        return rng.binomial(np.rint(n).astype(np.int64), p)

    ones = np.ones(len(trials))
    return observe_rows(name, successes, ones, [trials, chance], logp, draw, trials * chance)
