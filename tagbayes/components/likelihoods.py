"""The likelihoods of tag returns, each scored by release event."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.components.kernels.op import COMPILED, primitive, using_kernels
from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import NOISE, draw_counts, draw_fates

Array = NDArray[np.float64]


def observe_returns(variables: Variables, expected: Any, counts: Array, fish: Array) -> Any:
    """Add the observed variable ``returns`` (event, cell), with a log-likelihood for each event.

    The likelihood is overdispersed if the model has an ``overdispersion`` prior, with the effects
    of events and their periods if it has priors for those; otherwise it is multinomial.

    Parameters
    ----------
    variables : Variables
        The model's variables.
    expected : variable, (event, cell)
        Expected returns.
    counts : ndarray, (event, cohort, period, fleet)
        Observed returns. Cells that could not be observed are 0, here and in `expected`.
    fish : ndarray, (event, cohort)
        The fish that could have been returned.
    """
    noise, compiled = noise_of(variables), COMPILED.get()

    def logp(value: Any, mu: Any, *given: Any) -> Any:
        with using_kernels(compiled):  # PyMC calls this later, after the model is built
            return score_returns(value, mu, [each.ravel()[0] for each in given], counts.shape, fish)

    def draw(mu: Any, *given: Any, rng: np.random.Generator, size: Any) -> Any:
        if given:
            cells = np.reshape(mu, (*np.shape(mu)[:-1], *_periods(counts.shape, given)[1:]))
            return draw_counts(cells, (*given, 0)[:3], rng).reshape(np.shape(mu))
        by_cohort = np.reshape(mu, (*np.shape(mu)[:-1], fish.shape[1], -1))
        chances = by_cohort / np.where(fish > 0, fish, 1)[..., None]
        return draw_fates(fish, chances, rng).reshape(np.shape(mu))

    return pm.CustomDist(
        "returns",
        expected,
        *noise,
        logp=logp,
        random=draw,
        signature=f"(k){',()' * len(noise)}->(k)",
        observed=counts.reshape(len(counts), -1),
        dims=("event", "cell"),
        dtype="float64",
    )


def noise_of(variables: Variables) -> list[Any]:
    """Return the likelihood's a and b, and c unless that is 0; or nothing for the multinomial."""
    given = variables.assignments
    if NOISE[0] not in given:
        return []
    names = NOISE if NOISE[2] in given and given[NOISE[2]].medians else NOISE[:2]
    return [variables.quantity(name) if name in given else np.float64(0) for name in names]


def _periods(shape: tuple[int, ...], noise: Any) -> tuple[int, ...]:
    """Return the cells' shape as the likelihood sees it: without c, as one period."""
    return shape if len(noise) == len(NOISE) else (*shape[:2], 1, shape[2] * shape[3])


def score_returns(
    counts: Any, mu: Any, noise: list[Any], shape: tuple[int, ...], fish: Array
) -> Any:
    """Return each event's log-likelihood, for cells of this (event, cohort, period, fleet)."""
    cells = _periods(shape, noise) if noise else (*shape[:2], shape[2] * shape[3])
    mu, counts = mu.reshape(cells), counts.reshape(cells)
    if noise:
        return primitive("overdispersed", mu, pt.stack([*noise, np.float64(0)][:3]), counts)
    return primitive("multinomial", mu, counts, fish)
