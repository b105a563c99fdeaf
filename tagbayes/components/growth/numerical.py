"""Ages and lengths on a curve with no closed form, in steps that PyTensor differentiates."""

from typing import Any

import numpy as np

# The logits of length / Linf at which a rate is tabulated; they are closest about half of Linf.
_KNOTS = 1.5 * np.sinh(np.linspace(-2.6, 2.6, 193))
_WIDTHS = np.diff(_KNOTS)
_KNOTS_AND_MIDDLES = np.interp(np.arange(2 * len(_KNOTS) - 1) / 2, np.arange(len(_KNOTS)), _KNOTS)
# An age is sought as _AGE_UNIT sinh(z) years, for z within _SPAN of 0: that is, 550 years.
_AGE_UNIT, _SPAN, _PARTS, _ROUNDS = 0.05, 10.0, 24, 3


def arrays_for(curve: Any, *arguments: Any) -> Any:
    """Return ``pytensor.tensor`` if any parameter or argument is its variable, or else NumPy."""
    if any(hasattr(value, "owner") for value in (*curve.values.values(), *arguments)):
        import pytensor.tensor as pt

        return pt
    return np


def _widened(curve: Any, xp: Any) -> Any:
    """Return the curve with a last axis on each parameter."""
    convert = np.asarray if xp is np else xp.as_tensor
    return curve.replace(
        **{n: convert(v * np.float64(1))[..., None] for n, v in curve.values.items()}
    )


class RateTable:
    """The years to each of many lengths, by Simpson's rule, with cubics in between.

    On the logit of length / Linf, time is smooth and ends as a straight line. The rate is
    evaluated once, however many fish there are, which keeps the graph small.
    """

    def __init__(self, curve: Any) -> None:
        self.curve, xp = curve, arrays_for(curve)
        wide, share = _widened(curve, xp), 1 / (1 + np.exp(-_KNOTS_AND_MIDDLES))
        pace = wide.Linf * share * (1 - share) / xp.maximum(wide.rate(wide.Linf * share), 1e-30)
        steps = (pace[..., :-1:2] + 4 * pace[..., 1::2] + pace[..., 2::2]) * _WIDTHS / 6
        #: Years from length 0 to each knot (..., knot), and their slope there.
        self.years = xp.concatenate([pace[..., :1], steps], axis=-1).cumsum(axis=-1)
        self.pace = pace[..., ::2]

    def years_to(self, length: Any) -> Any:
        """Return the years from length 0 to a length below Linf."""
        logit = np.log(length / (self.curve.Linf - length))
        return self._between(logit, _KNOTS + 0 * self.years, self.years, self.pace)

    def length_after(self, years: Any) -> Any:
        """Return the length (cm) some years from length 0."""
        logit = self._between(years, self.years, _KNOTS + 0 * self.years, 1 / self.pace)
        return self.curve.Linf / (1 + np.exp(-logit))

    def _between(self, x: Any, xs: Any, ys: Any, slopes: Any) -> Any:
        """Interpolate by Hermite's cubic: level before the first knot, straight past the last."""
        xp, count = arrays_for(self.curve, x), len(_KNOTS)
        x, xs, ys, slopes = map(np.asarray if xp is np else xp.as_tensor, (x, xs, ys, slopes))
        rows = xp.cumsum(xp.ones_like(xs[..., 0], dtype="int64").ravel()) - 1
        k = rows.reshape(xs[..., 0].shape) * count + (xs[..., 1:-1] <= x[..., None]).sum(axis=-1)
        (x0, x1), (y0, y1), (m0, m1) = ((v.ravel()[k], v.ravel()[k + 1]) for v in (xs, ys, slopes))
        width = xp.maximum(x1 - x0, 1e-30)
        s = xp.clip((x - x0) / width, 0, 1)
        bend = width * s * (1 - s) * (m0 * (1 - s) - m1 * s)
        return y0 + (y1 - y0) * s**2 * (3 - 2 * s) + bend + m1 * xp.where(x > x1, x - x1, 0)


def solve_age(curve: Any, length: Any) -> Any:
    """Return the age (years) at which a curve's ``length_at`` gives a length (cm).

    A search on finer and finer grids comes close. Two of Newton's steps finish it, and they
    alone carry the first and second derivatives.
    """
    xp = arrays_for(curve, length)
    wide, low, width = _widened(curve, xp), np.array([-_SPAN]), 2 * _SPAN
    length = np.asarray(length) if xp is np else xp.as_tensor(length)
    with np.errstate(all="ignore"):  # before birth a curve may have no value, which counts as short
        for _ in range(_ROUNDS):
            width /= _PARTS
            tried = wide.length_at(_AGE_UNIT * np.sinh(low + width * np.arange(1, _PARTS + 1)))
            short = xp.where(tried >= length[..., None], 0, np.arange(1, _PARTS + 1))
            low = low + width * short.max(axis=-1, keepdims=True)
    z = low + 1.01 * width
    if xp is not np:
        from pytensor.gradient import disconnected_grad

        z = disconnected_grad(z)
    start = z
    for _ in range(2):
        near = wide.length_at(_AGE_UNIT * np.sinh(z + width * np.array([-0.01, 0, 0.01])))
        slope = xp.maximum((near[..., 2:] - near[..., :1]) / (0.02 * width), 1e-12)
        step = (length[..., None] - near[..., 1:2]) / slope
        z = xp.clip(z + step, start - 2 * width, start + width)
    return _AGE_UNIT * np.sinh(z[..., 0])
