"""A rate as a smooth curve in length or age, held on a fine grid of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.growth.classes import Classes

#: The dimension of a curve's grid, for each that it can be a curve in.
CURVE_DIMENSIONS = {"size": "curve_size", "age": "curve_age"}
#: Every dimension along which a fish passes as it grows.
OF_GROWTH = frozenset({*CURVE_DIMENSIONS, *CURVE_DIMENSIONS.values()})
# Lengths that differ by this much, in logs, have departures with a correlation of about a half.
_REACH = 0.3
# The half-cycles, over the whole grid, of the waves that let a curve turn sharply.
_FIRST_RIPPLE, _LAST_RIPPLE = 4, 9


@dataclass(frozen=True, eq=False)
class CurveGrid:
    """The narrow steps on which curves are held, and the classes whose means are reported.

    Attributes
    ----------
    log_length : ndarray, (step,)
        The log of the length at the middle of each step, which is what a curve is smooth in.
    """

    steps: Classes
    classes: Classes
    log_length: NDArray[np.float64]

    @property
    def dimension(self) -> str:
        """The name of the steps' dimension."""
        return CURVE_DIMENSIONS[self.steps.dimension]

    @property
    def class_of(self) -> NDArray[np.int64]:
        """The class in which each step begins."""
        return np.asarray(self.classes.holding(self.steps.lower))

    @property
    def shares(self) -> NDArray[np.float64]:
        """The share (class, step) of each step that lies in each class."""
        weights = _overlap(self.steps, self.classes.lower, self.classes.upper)
        return np.asarray(weights / weights.sum(axis=0))

    def as_classes(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        """Return some dimensions with the classes in place of the steps."""
        return tuple(self.classes.dimension if d == self.dimension else d for d in dims)

    def weights(self, time: Any) -> Any:
        """Return each step's weight (class, step) in a class's mean, given the `time` in each."""
        return mean_weights(self.steps, time, self.classes.lower, self.classes.upper)

    def departures(self, count: int) -> NDArray[np.float64]:
        """Return at most `count` waves (step, wave) whose sum has a mean variance of 1.

        With standard normal coefficients they approach a Matern 3/2 process in log length.
        """
        k = np.arange(1, min(count, len(self.steps) - 1) + 1)
        return self._waves(k, 1 / (1 + (np.pi * k * _REACH / np.ptp(self.log_length)) ** 2 / 3))

    def ripples(self) -> NDArray[np.float64]:
        """Return short waves (step, wave) of equal size, whose sum has a mean variance of 1."""
        return self._waves(np.arange(_FIRST_RIPPLE, min(_LAST_RIPPLE + 1, len(self.steps))), 1.0)

    def _waves(self, half_cycles: NDArray[np.int64], sizes: Any) -> NDArray[np.float64]:
        """Return centred cosines in log length, with these relative `sizes`."""
        along, span = (self.log_length - self.log_length[0])[:, None], np.ptp(self.log_length)
        waves = np.cos(np.pi * half_cycles * along / span)
        waves = sizes * (waves - waves.mean(axis=0))
        return np.asarray(waves / np.sqrt((waves**2).sum(axis=1).mean()))


def mean_weights(steps: Classes, time: Any, low: Any, high: Any) -> Any:
    """Return the weights (..., range, step) of the means from each `low` to each `high`.

    The `time` (..., step) that fish spent in a step is taken to be spread evenly over it. A range
    that has no width, or lies beyond the steps, takes the value of the step that holds it.
    """
    holding = np.eye(len(steps))[steps.holding(low)]
    weights = time[..., None, :] * _overlap(steps, low, high) + 1e-12 * holding
    return weights / weights.sum(axis=-1, keepdims=True)


def _overlap(steps: Classes, low: Any, high: Any) -> Any:
    bounds = steps.bounds
    return np.diff(np.clip(bounds, low[:, None], high[:, None]), axis=1) / np.diff(bounds)
