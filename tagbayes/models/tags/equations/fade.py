"""Gradual mixing: after the mixing period, F is raised by the factor 1 + A exp(-t / tau)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from tagbayes.components.random_returns import NODES, SHARES
from tagbayes.kernels.survival import Course, mean_decay, years_alive
from tagbayes.models.tags.layout.cells import Cells


def period_spans(first: Any, period: Any, whole: float) -> Any:
    """Return the start and length (years) of each `period` since release; period 0 is `first`."""
    return np.stack(
        [np.where(period, first + (period - 1) * whole, 0), np.where(period, whole, first)]
    )


def mean_excess(
    fade: tuple[Any, Any] | None, programme: Any, first: Any, period: Any, whole: float
) -> Any:
    """Return the mean of A exp(-t / tau) over each `period` since release, or 0 without a fade.

    Period 0 lasts `first` years, and the others `whole`. The three arrays broadcast.
    """
    spans = period_spans(first, period, whole)
    if fade is None:
        return np.zeros(spans.shape[1:])
    each = np.stack(np.broadcast_arrays(programme, *spans)).reshape(3, -1)
    (programme, t, years), which = np.unique(each, axis=1, return_inverse=True)
    A, tau = (values[programme.astype(np.int64)] for values in fade)
    return (A * pt.exp(-t / tau) * mean_decay(years / tau))[which.reshape(spans.shape[1:])]


def vary_among_events(returns: Any, fishing: Any, fade: Any, sd: Any, cells: Cells) -> Any:
    """Return the expected returns, and their factors at each node, if A is each event's own.

    `returns` and `fishing` are those of an `Expectation` at the median A, and `sd` is of log A.
    """
    layout = cells.layout
    when = layout.first_periods[:, None], cells.periods, layout.clock.step.years
    fished = fishing * period_spans(*when)[1]
    excess = mean_excess(fade, layout.event_programmes[:, None], *when)
    mean, elsewhere, factors = _own_fades(fished, excess, sd)
    mean = mean[..., None]  # (event, period, region)
    if layout.recovery.regions:
        home = layout.homes[layout.groups.groupby("event")["tag_group"].first()] > 0
        mean = pt.where(home[:, None], mean, elsewhere[..., None])
    return returns * mean[:, None, :, :, None, None], factors


def _own_fades(fished: Any, excess: Any, sd: Any) -> tuple[Any, Any, Any]:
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
    factors : (event, node, period)
        The factor at each of the quadrature's `NODES`, relative to that.
    """
    sizes = pt.exp(sd * NODES)[:, None]
    raised = (1 + sizes * excess[:, None]) / (1 + excess[:, None])
    events, periods = fished.type.shape
    paths, times = events * len(NODES), np.arange(periods + 1.0)[:, None]
    hazard = (fished[:, None] * raised).reshape((paths, 1, 1, periods)).T
    met = Course(np.zeros((1, 1, paths)), hazard, np.ones((1, paths)), times.repeat(paths, 1), [1])
    alive = years_alive(met)[0].T.reshape((events, len(NODES), periods)) + 1e-30
    caught, median = raised * alive, len(NODES) // 2
    mean, left = ((each * SHARES[:, None]).sum(axis=1) for each in (caught, alive))
    return mean / caught[:, median], left / alive[:, median], caught / mean[:, None]
