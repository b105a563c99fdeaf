"""Random returns from the likelihoods, for predictive draws and simulation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: The priors of the overdispersed likelihood's a, b and c.
NOISE = ("overdispersion", "event_sd", "event_period_sd")
#: Those that it gains where fish mix gradually: d, and the spread of the excess F among events.
GRADUAL_NOISE = ("composition_sd", "mixing_excess_sd")
#: The priors of the size of that excess, and of its time constant.
FADE = ("mixing_excess", "mixing_time")
#: The Gauss-Hermite nodes, and their shares, that stand for that spread.
NODES, SHARES = np.polynomial.hermite_e.hermegauss(5)
SHARES /= SHARES.sum()


def concentration(a: Any, d: Any, total: Any) -> Any:
    """Return that of a period's split among its cells, given its `total` returns.

    It does not involve the expected total, or noisy splits would drag that total down.
    """
    return 1 / (a / (total + 1e-9) + d * d + 1e-10)


def draw_rates(expected: Any, noise: Any, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw the cells' Poisson means from the effects that the event likelihood allows for.

    Parameters
    ----------
    expected : (..., event, cohort, period, recovery type)
        Expected returns.
    noise : sequence of scalar or (..., event)
        The values of `NOISE`. Where fish mix gradually, d follows, and then the factors
        (..., event, node, period) on an event's expected returns at each of the `NODES`.
    rng : numpy.random.Generator
        The source of randomness.
    """
    a, b, c = (np.asarray(value)[..., None] for value in noise[:3])
    mean, variance = _totals(expected, noise, rng), np.maximum(b * b, 1e-12)
    mean = mean * rng.gamma(np.ones_like(mean[..., :1]) / variance, variance)
    excess = np.maximum(a, 1e-10) + c * c * mean
    return _shared_out(rng.gamma(mean / excess, excess), expected, noise, rng, whole=False)


def draw_counts(expected: Any, noise: Any, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw returns from exactly the event likelihood; the arguments are those of `draw_rates`."""
    a, b, c = map(np.asarray, noise[:3])
    totals, e, v = _totals(expected, noise, rng), np.ones(()), b * b
    for j, mu in enumerate(np.moveaxis(totals.copy(), -1, 0)):
        own = np.maximum(a, 1e-10) + c * c * mu * e
        excess = own + (1 + c * c) * mu * v / e
        totals[..., j] = seen = rng.poisson(np.minimum(rng.gamma(mu * e / excess, excess), 1e15))
        below = e * (1 + own) + v * mu
        e = (e * e * (1 + own) + v * seen) / below
        v = e * v * (1 + own) / below
    return _shared_out(totals, expected, noise, rng, whole=True)


def _totals(expected: Any, noise: Any, rng: np.random.Generator) -> Any:
    """Return each period's expectation, given a draw of any excess F that is its event's own."""
    totals = expected.sum(axis=(-3, -1))
    if len(noise) == len(NOISE):
        return totals
    node = rng.choice(len(NODES), (*totals.shape[:-1], 1, 1), p=SHARES)
    return totals * np.take_along_axis(noise[4], node, axis=-2)[..., 0, :]


def _shared_out(
    totals: Any, expected: Any, noise: Any, rng: np.random.Generator, whole: bool
) -> Any:
    """Divide each period's total among its cells."""
    by_period = np.moveaxis(expected, -2, -3)
    cells = by_period.reshape(*totals.shape, -1)
    a, *d = (np.asarray(value)[..., None] for value in (noise[0], *noise[3:4]))
    sharpness = 1 / np.maximum(a, 1e-10)
    if d:
        sharpness = concentration(a, d[0], totals) / (cells.sum(axis=-1) + 1e-100)
    alpha = cells * sharpness[..., None]
    if whole:  # most periods have no returns to divide
        parts, some = np.zeros(cells.shape), totals > 0
        parts[some] = rng.multinomial(totals[some].astype(np.int64), _dirichlet(alpha[some], rng))
    else:
        parts = totals[..., None] * _dirichlet(alpha, rng)
    return np.moveaxis(parts.reshape(by_period.shape), -3, -2).astype(np.float64)


def _dirichlet(alpha: Any, rng: np.random.Generator) -> Any:
    # By way of logs, since gamma draws of tiny shape underflow to zero.
    shape = np.maximum(alpha, 1e-300)
    logs = np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / shape
    shares = np.exp(logs - logs.max(axis=-1, keepdims=True)) * (alpha > 0)
    return shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)


def draw_fates(fish: Any, chances: Any, rng: np.random.Generator) -> NDArray[np.float64]:
    """Share `fish` (...) among cells with these `chances` (..., cell), or leave them unseen.

    A fraction of a fish takes part with that probability. Chances that sum to more than 1 are
    scaled down, since no fish is caught twice.
    """
    whole = np.floor(fish + rng.random(chances.shape[:-1])).astype(np.int64)
    chances = chances / np.maximum(chances.sum(axis=-1, keepdims=True) * (1 + 1e-12), 1)
    unseen = 1 - chances.sum(axis=-1, keepdims=True)
    fates = rng.multinomial(whole, np.concatenate([chances, unseen], axis=-1))
    return fates[..., :-1].astype(np.float64)
