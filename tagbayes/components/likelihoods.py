"""The likelihoods of tag returns, each scored by release event."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import (
    GRADUAL_NOISE,
    NOISE,
    SHARES,
    concentration,
    draw_counts,
    draw_fates,
)
from tagbayes.kernels.counts import LEAST_OVERDISPERSION
from tagbayes.kernels.op import COMPILED, primitive, using_kernels

Array = NDArray[np.float64]


def observe_returns(
    variables: Variables, expected: Any, counts: Array, fish: Array, excess_factors: Any = None
) -> Any:
    """Add the observed variable ``returns`` (event, cell), with a log-likelihood for each event.

    The likelihood is overdispersed if the model has an ``overdispersion`` prior, with the effects
    of events and their periods if it has priors for those; otherwise it is multinomial.

    Parameters
    ----------
    variables : Variables
        The model's variables.
    expected : variable, (event, cell)
        Expected returns.
    counts : ndarray, (event, cohort, period, recovery type)
        Observed returns. Cells that could not be observed are 0, here and in `expected`.
    fish : ndarray, (event, cohort)
        The fish that could have been returned.
    excess_factors : variable, (event, node, period), optional
        Factors on the expected returns, for each size that an event's own excess of F may have.
    """
    noise, compiled = noise_of(variables, excess_factors), COMPILED.get()

    def logp(value: Any, mu: Any, *given: Any) -> Any:
        with using_kernels(compiled):  # PyMC calls this later, after the model is built
            plain = [*(each.ravel()[0] for each in given[:4]), *given[4:]]
            return score_returns(value, mu, plain, counts.shape, fish)

    def draw(mu: Any, *given: Any, rng: np.random.Generator, size: Any) -> Any:
        if given:
            cells = np.reshape(mu, (*np.shape(mu)[:-1], *_periods(counts.shape, given)[1:]))
            return draw_counts(cells, (*given, 0)[: max(len(given), 3)], rng).reshape(np.shape(mu))
        by_cohort = np.reshape(mu, (*np.shape(mu)[:-1], fish.shape[1], -1))
        chances = by_cohort / np.where(fish > 0, fish, 1)[..., None]
        return draw_fates(fish, chances, rng).reshape(np.shape(mu))

    return pm.CustomDist(
        "returns",
        expected,
        *noise,
        logp=logp,
        random=draw,
        signature=f"(k){',()' * len(noise[:4])}{',(n,j)' * len(noise[4:])}->(k)",
        observed=counts.reshape(len(counts), -1),
        dims=("event", "cell"),
        dtype="float64",
    )


def noise_of(variables: Variables, excess_factors: Any = None) -> list[Any]:
    """Return the likelihood's a and b, and c unless that is 0; or nothing for the multinomial.

    Where there are `excess_factors`, d and those follow.
    """
    given = variables.assignments
    if NOISE[0] not in given:
        return []
    names = NOISE if NOISE[2] in given and given[NOISE[2]].medians else NOISE[:2]
    noise = [variables.quantity(name) if name in given else np.float64(0) for name in names]
    if excess_factors is None:
        return noise
    return [*noise, variables.quantity(GRADUAL_NOISE[0]), excess_factors]


def _periods(shape: tuple[int, ...], noise: Any) -> tuple[int, ...]:
    """Return the cells' shape as the likelihood sees it: without c, as one period."""
    return shape if len(noise) >= len(NOISE) else (*shape[:2], 1, shape[2] * shape[3])


def score_returns(
    counts: Any, mu: Any, noise: list[Any], shape: tuple[int, ...], fish: Array
) -> Any:
    """Return each event's log-likelihood; `shape` is (event, cohort, period, recovery type)."""
    cells = _periods(shape, noise) if noise else (*shape[:2], shape[2] * shape[3])
    mu, counts = mu.reshape(cells), counts.reshape(cells)
    if not noise:
        return primitive("multinomial", mu, counts, fish)
    if noise[3:]:
        factors, shares = noise[4], SHARES
        sharpness = concentration(noise[0], noise[3], counts.sum(axis=(1, 3)))
        sharpness /= mu.sum(axis=(1, 3)) + 1e-30
    else:
        factors, shares = np.ones((cells[0], 1, cells[2])), np.ones(1)
        sharpness = factors[:, 0] / pt.maximum(noise[0], LEAST_OVERDISPERSION)
    abc = pt.stack([*noise, np.float64(0)][:3])
    return primitive("overdispersed", mu, abc, factors, sharpness, counts, shares)
