"""M from a species' life history, to read or to use as a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.components.priors.distributions import Z95
from tagbayes.components.priors.life_history import ESTIMATORS, Traits
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.document import Content, Document, Summarised, figure
from tagbayes.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class LifeHistory(Summarised):
    """The result of `life_history`. It prints as its summary, and can be the prior on ``M``."""

    traits: Traits

    @property
    def table(self) -> pd.DataFrame:
        """Each ``estimator``'s ``M``, 95% interval of prediction, and ``weight`` in the prior."""
        predictions, weights = self.traits.predictions(), self.traits.weights()
        M, log_sd = np.array(list(predictions.values())).T
        return pd.DataFrame(
            {
                "estimator": list(predictions),
                "M": M,
                "lower": M * np.exp(-Z95 * log_sd),
                "upper": M * np.exp(Z95 * log_sd),
                "log_sd": log_sd,
                "weight": [weights.get(name, 0.0) for name in predictions],
                "source": [ESTIMATORS[name].source for name in predictions],
            }
        )

    def quantile(self, probability: float) -> float:
        """Return the M (per year) that has this much of the prior below it."""
        return self.traits.distribution().quantile(probability)

    def prior(
        self, *, sizes: Sequence[float] | None = None, ages: Sequence[float] | None = None
    ) -> dict[str, Any]:
        """Return the prior as plain data, for the average M between two `sizes` (cm) or `ages`."""
        ranges = {"sizes": sizes, "ages": ages}
        given = self.traits.model_dump(exclude_defaults=True)
        given["life_history"] = list(self.traits.weights())
        return given | {key: list(ends) for key, ends in ranges.items() if ends is not None}

    def at_lengths(self, lengths: Sequence[float], reference: float) -> pd.DataFrame:
        """Return Lorenzen's M, proportional to 1 / length, with 95% intervals.

        The prior gives M at the `reference` length (cm), such as that at maturity. Away from it
        the intervals widen, by the default prior on ``M_exponent``.
        """
        if not (np.min(lengths) > 0 and reference > 0):
            raise InputError("lengths and reference must be above 0. Give them in cm.")
        exponent, away = QUANTITIES["M_exponent"].default, np.log(np.divide(lengths, reference))
        low, centre, high = np.log([self.quantile(p) for p in (0.025, 0.5, 0.975)])
        M, shape = np.exp(centre + exponent["mean"] * away), Z95 * exponent["sd"] * away
        lower, upper = (
            np.exp(-np.hypot(centre - low, shape)),
            np.exp(np.hypot(high - centre, shape)),
        )
        return pd.DataFrame({"length": lengths, "M": M, "lower": M * lower, "upper": M * upper})

    def summary(self) -> Document:
        """Return the prior and each estimator's value, as text or notebook tables."""
        table = self.table
        shown = table[["M", "lower", "upper"]].map(figure)
        shown = shown.rename(columns={"lower": "95% lower", "upper": "95% upper"})
        shown.insert(0, "estimator", table["estimator"])
        shown["weight"] = [f"{weight:.0%}" if weight else "" for weight in table["weight"]]
        sections: list[tuple[str, Content]] = [
            ("", {"Prior": str(self.traits.distribution()), "From": self.traits.source()}),
            ("Each estimator (per year)", shown.assign(source=table["source"])),
            (
                "Notes",
                [
                    "Intervals are errors of prediction over the database of Then et al. (2015), "
                    "bias included. Estimators without one could not be tested there.",
                    "These describe grown fish. Small ones die faster, and the oldest age seen in "
                    "a fished stock is too low, which makes M too high.",
                ],
            ),
        ]
        return Document("Natural mortality from life history", sections)


def life_history(estimators: str | Sequence[str] | None = None, **traits: float) -> LifeHistory:
    """Predict M from a species' life history, with the error of that prediction.

    Parameters
    ----------
    estimators : str or list, optional
        Those to mix in the prior: "hamel-cope", "longevity", "hoenig", "then", "pauly",
        "then-growth" and others. By default, those of Hamel and Cope and Then's from growth, as
        far as the traits allow.
    **traits
        ``tmax`` (the oldest age, years), ``Linf`` (cm), ``K`` (per year) and ``temperature``
        (degrees C). For "longevity", the share of ``survivors`` (0.01) from ``recruit_age`` (0) to
        tmax. ``log_sd`` replaces every measured error. Estimators that have none also use
        ``length`` (cm); ``Winf``, ``weight`` and ``dry_weight`` (g); ``age_at_maturity``, ``gsi``
        and ``body_energy`` (kJ).

    Returns
    -------
    LifeHistory

    Examples
    --------
    >>> [round(life_history(tmax=15).quantile(p), 2) for p in (0.025, 0.5, 0.975)]
    [0.15, 0.36, 0.84]
    """
    checked = Traits.of({"life_history": estimators, **traits})
    checked.weights()
    return LifeHistory(checked)
