"""Gradual mixing: after the mixing period, F is raised by the factor 1 + A exp(-t / tau)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.random_returns import NODES, SHARES
from tagbayes.kernels.survival import Course, mean_decay, years_alive


def period_spans(first: Any, period: Any, whole: float) -> Any:
    """Return the start and length (years) of each `period` since release; period 0 is `first`."""
    return np.stack(
        [np.where(period, first + (period - 1) * whole, 0), np.where(period, whole, first)]
    )


def mean_excess(A: Any, tau: Any, spans: Any) -> Any:
    """Return the mean of A exp(-t / tau) over some `period_spans`."""
    (t, years), which = np.unique(spans.reshape(2, -1), axis=1, return_inverse=True)
    return (A * pt.exp(-t / tau) * mean_decay(years / tau))[which.reshape(spans.shape[1:])]


def own_fades(fished: Any, excess: Any, sd: Any) -> tuple[Any, Any, Any]:
    """Return the factors on an event's returns where A is lognormal among events.

    An event with a larger A is caught sooner, and has fewer fish left for later. Its fish are
    taken to share one F, so that the equations need to be solved only at the median A.

    Parameters
    ----------
    fished : (event, period)
        The event's mean F at the median A, times the length of the period.
    excess : (event, period)
        The `mean_excess` at the median A.
    sd : scalar
        That of log A.

    Returns
    -------
    mean : (event, period)
        The mean factor.
    elsewhere : (event, period)
        That for returns from other regions, where F has no excess.
    tilt : (event, node, period)
        The factor at each of the quadrature's `NODES`, relative to that.
    """
    sizes = pt.exp(sd * NODES)[:, None]
    raised = (1 + sizes * excess[:, None]) / (1 + excess[:, None])
    events, periods = fished.type.shape
    paths, times = events * len(NODES), np.arange(periods + 1.0)[:, None]
    hazard = (fished[:, None] * raised).reshape((paths, 1, 1, periods)).T
    course = Course(
        np.zeros((1, 1, paths)), hazard, np.ones((1, paths)), times.repeat(paths, 1), [1]
    )
    alive = years_alive(course)[0].T.reshape((events, len(NODES), periods)) + 1e-30
    caught, median = raised * alive, len(NODES) // 2
    mean, left = ((each * SHARES[:, None]).sum(axis=1) for each in (caught, alive))
    return mean / caught[:, median], left / alive[:, median], caught / mean[:, None]
