"""Random returns from the likelihoods, for predictive draws and simulation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def draw_rates(expected: Any, a: Any, b: Any, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw Poisson means (..., event, cell) whose counts follow the event likelihood.

    Parameters
    ----------
    expected : (..., event, cell)
        Expected returns.
    a, b : scalar or (..., event)
        The overdispersion and the event effect's CV.
    rng : numpy.random.Generator
        The source of randomness.
    """
    a, b = np.maximum(a, 1e-10)[..., None], np.asarray(b)[..., None]
    total = expected.sum(axis=-1, keepdims=True)
    excess = a + b * b * total
    # Dirichlet shares by way of logs, since gamma draws of tiny shape underflow to zero.
    shape = np.maximum(expected / a, 1e-300)
    logs = np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / shape
    shares = np.exp(logs - logs.max(axis=-1, keepdims=True)) * (expected > 0)
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
    return np.asarray(rng.gamma(total / excess, excess) * shares)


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
