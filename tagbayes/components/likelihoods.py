"""The likelihoods of tag returns, each scored by release event."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.components.kernels.op import apply_kernel
from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import draw_fates, draw_rates


def observe_returns(
    variables: Variables, expected: Any, counts: NDArray[np.float64], fish: NDArray[np.float64]
) -> Any:
    """Add the observed variable ``returns``, with one log-likelihood for each event.

    The likelihood is overdispersed if the model has an ``overdispersion`` prior, with an event
    effect if it also has ``event_sd``; otherwise it is multinomial.

    Parameters
    ----------
    variables : Variables
        The model's variables.
    expected, counts : (event, cell)
        Expected and observed returns. Cells run cohort by cohort, and those that could not be
        observed are 0 in both.
    fish : ndarray, (event, cohort)
        The fish that could have been returned.
    """
    n_events, given = len(counts), variables.assignments
    common = {"observed": counts, "dims": ("event", "cell"), "dtype": "float64"}

    def score(kernel: str, parameters: list[Any], floats: Any, n_tape: int) -> Any:
        return apply_kernel(kernel, parameters, np.array([n_events, n_tape]), floats, n_events)

    if "overdispersion" not in given:

        def multinomial(value: Any, mu: Any) -> Any:
            floats = pt.concatenate([value.ravel(), fish.ravel()])
            return score("multinomial", [mu], floats, counts.size)

        def fates(mu: Any, rng: np.random.Generator, size: Any) -> Any:
            by_cohort = np.reshape(mu, (*np.shape(mu)[:-1], fish.shape[1], -1))
            chances = by_cohort / np.where(fish > 0, fish, 1)[..., None]
            return draw_fates(fish, chances, rng).reshape(np.shape(mu))

        return pm.CustomDist(
            "returns", expected, logp=multinomial, random=fates, signature="(k)->(k)", **common
        )

    def overdispersed(value: Any, mu: Any, a: Any, b: Any) -> Any:
        parameters = [mu, a.ravel()[0], b.ravel()[0]]
        return score("overdispersed", parameters, value.ravel(), counts.size + 2 * n_events)

    def draw(mu: Any, a: Any, b: Any, rng: np.random.Generator, size: Any) -> Any:
        return rng.poisson(draw_rates(mu, a, b, rng)).astype(float)

    return pm.CustomDist(
        "returns",
        expected,
        variables.quantity("overdispersion"),
        variables.quantity("event_sd") if "event_sd" in given else np.float64(0),
        logp=overdispersed,
        random=draw,
        signature="(k),(),()->(k)",
        **common,
    )
