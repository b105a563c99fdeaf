"""Fish that grow by small steps along a rate of growth, with no use of the package."""

import numpy as np
import pandas as pd


def two_stanzas(L, Linf, K1, K2, stanza_length, stanza_width):
    left = Linf - stanza_length
    v = np.log(left / np.maximum(Linf - L, 1e-9))
    second = (1 + v / np.hypot(v, stanza_width / (left + stanza_width))) / 2
    return (Linf - L) / ((1 - second) / K1 + second / K2)


#: Growth in cm a year, at length L.
RATES = {
    "von-bertalanffy": lambda L, Linf, K: K * (Linf - L),
    "gompertz": lambda L, Linf, K: K * L * np.log(Linf / L),
    "richards": lambda L, Linf, K, growth_shape: (
        K * L * ((Linf / L) ** growth_shape - 1) / growth_shape
    ),
    "two-stanza": two_stanzas,
    "logistic": lambda L, Linf, pace: pace * L * (1 - L / Linf),
}
#: The true values that the tests' fish share, and those of each built-in curve.
SHARED = {"Linf": 120, "Linf_sd": 6, "measurement_sd": 1}
TRUTHS = {
    "von-bertalanffy": {"K": 0.4},
    "gompertz": {"K": 0.6},
    "richards": {"K": 0.9, "growth_shape": -1.5},
    "two-stanza": {"K1": 0.15, "K2": 0.5, "stanza_length": 55, "stanza_width": 6},
}


def grow(curve, length, years, steps=400, **values):
    """Return lengths after some years, by the midpoint rule."""
    step = years / steps
    for _ in range(steps):
        length = length + step * RATES[curve](
            length + step / 2 * RATES[curve](length, **values), **values
        )
    return length


def recaptures(curve, rng, count, Linf, Linf_sd, measurement_sd, **values):
    """Return a table of fish that each have their own Linf."""
    length, years = Linf * rng.uniform(0.15, 0.8, count), rng.gamma(2, 0.8, count)
    later = grow(curve, length, years, Linf=rng.normal(Linf, Linf_sd, count), **values)
    later += rng.normal(0, measurement_sd, count)
    return pd.DataFrame(
        {"release_length": length, "recapture_length": later, "years_at_liberty": years}
    )


def with_mistakes(fish, rng, share):
    """Return the table with a share of its recapture lengths replaced by any length at all."""
    lengths = fish["recapture_length"]
    wrong = rng.uniform(lengths.min(), lengths.max(), len(fish))
    return fish.assign(recapture_length=lengths.mask(rng.random(len(fish)) < share, wrong))
