"""Life-history estimators of M, and the prior that several of them give together."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy import optimize, special

from tagbayes.components.priors.distributions import Z95, Distribution
from tagbayes.errors import InputError, listing, unknown
from tagbayes.settings import Settings, respell

_Positive = Annotated[float, Field(gt=0)] | None


@dataclass(frozen=True)
class Estimator:
    """A formula for M (per year), whose arguments are named as in `Traits`.

    Attributes
    ----------
    evidence : str
        What it rests on. Estimators with the same evidence say much the same thing.
    bias, sd : float or None
        The mean and sd of log(observed / predicted) over the database of Then et al. (2015);
        None where that lacks its inputs.
    """

    formula: Callable[..., float]
    source: str
    evidence: str = ""
    bias: float | None = 0.0
    sd: float | None = None

    @property
    def inputs(self) -> list[str]:
        """The traits that it needs."""
        return list(inspect.signature(self.formula).parameters)


ESTIMATORS = {
    "hamel-cope": Estimator(
        lambda tmax: 5.40 / tmax, "Hamel and Cope (2022)", "longevity", 0, 0.43
    ),
    "longevity": Estimator(
        lambda tmax, recruit_age, survivors: -math.log(survivors) / (tmax - recruit_age),
        "the yellowfin review, after Hoenig (1983)",
        "longevity",
        None,  # it depends on the choice of survivors
        0.43,
    ),
    "hoenig": Estimator(
        lambda tmax: math.exp(1.46) * tmax**-1.01, "Hoenig (1983), fish", "longevity", 0.255, 0.43
    ),
    "hoenig-all-taxa": Estimator(
        lambda tmax: 4.22 * tmax**-0.982, "Hoenig (1983), all taxa", "longevity", 0.20, 0.43
    ),
    "then": Estimator(
        lambda tmax: 4.899 * tmax**-0.916, "Then et al. (2015)", "longevity", -0.125, 0.445
    ),
    "then-log-linear": Estimator(
        lambda tmax: math.exp(1.717) * tmax**-1.01, "Then et al. (2015)", "longevity", 0, 0.43
    ),
    "alverson-carney": Estimator(
        lambda tmax, K: 3 * K / math.expm1(min(0.38 * K * tmax, 700)),
        "Alverson and Carney (1975)",
        "longevity",
        0.69,
        1.21,
    ),
    "hamel-cope-growth": Estimator(lambda K: 1.55 * K, "Hamel and Cope (2022)", "growth", 0, 0.89),
    "then-growth": Estimator(
        lambda K, Linf: 4.118 * K**0.73 * Linf**-0.33, "Then et al. (2015)", "growth", -0.16, 0.84
    ),
    "pauly": Estimator(
        lambda K, Linf, temperature: 10**-0.0066 * Linf**-0.279 * K**0.6543 * temperature**0.4634,
        "Pauly (1980)",
        "growth",
        -0.27,
        0.85,
    ),
    "pauly-weight": Estimator(
        lambda K, Winf, temperature: 10**-0.2107 * Winf**-0.0824 * K**0.6757 * temperature**0.4627,
        "Pauly (1980)",
    ),
    "lorenzen": Estimator(lambda weight: 3 * weight**-0.288, "Lorenzen (1996)"),
    "peterson-wroblewski": Estimator(
        lambda dry_weight: 1.92 * dry_weight**-0.25, "Peterson and Wroblewski (1984)"
    ),
    "gislason": Estimator(
        lambda length, Linf, K: math.exp(0.55) * length**-1.61 * Linf**1.44 * K,
        "Gislason et al. (2010)",
    ),
    "charnov": Estimator(
        lambda length, Linf, K: K * (Linf / length) ** 1.5, "Charnov et al. (2013)"
    ),
    "roff": Estimator(
        lambda K, age_at_maturity: 3 * K / math.expm1(min(K * age_at_maturity, 700)), "Roff (1984)"
    ),
    "gunderson-dygert": Estimator(lambda gsi: 0.03 + 1.68 * gsi, "Gunderson and Dygert (1988)"),
    "brey": Estimator(
        lambda temperature, tmax, body_energy: (
            10 ** (1.672 - 300.447 / (temperature + 273.15)) * tmax**-0.993 * body_energy**-0.035
        ),
        "Brey (1999), for invertebrates",
    ),
}
# Maunder et al. (2023) advise against Hoenig's, Pauly's and Then's longevity fits.
_RECOMMENDED = ("hamel-cope", "hamel-cope-growth", "then-growth")


def _names(value: Any) -> Any:
    return () if value is True or value is None else [value] if isinstance(value, str) else value


class Traits(Settings):
    """A species' life history and the estimators to use; see `tagbayes.life_history`."""

    life_history: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    tmax: Annotated[float, Field(gt=0, le=500)] | None = None
    Linf: _Positive = None
    K: Annotated[float, Field(gt=0, le=50)] | None = None
    temperature: Annotated[float, Field(gt=0, le=45)] | None = None
    recruit_age: Annotated[float, Field(ge=0)] = 0
    survivors: Annotated[float, Field(gt=0, lt=1)] = 0.01
    log_sd: _Positive = None
    Winf: _Positive = None
    weight: _Positive = None
    dry_weight: _Positive = None
    length: _Positive = None
    age_at_maturity: _Positive = None
    gsi: Annotated[float, Field(gt=0, lt=1)] | None = None
    body_energy: _Positive = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        """Check traits, whatever the letter case of their names."""
        return cls.read({respell(key, cls.model_fields): value for key, value in given.items()})

    @model_validator(mode="after")
    def _recruits_first(self) -> Self:
        if self.tmax is not None and self.recruit_age >= self.tmax:
            raise ValueError(f"recruit_age is not below tmax = {self.tmax:g}. Give both in years")
        return self

    def predictions(self) -> dict[str, tuple[float, float]]:
        """Return M (per year) and its log sd, NaN if unknown, by each estimator that can be used.

        The log sd is the root mean square error of prediction, so it takes in any bias.
        """
        found: dict[str, tuple[float, float]] = {}
        for name, estimator in ESTIMATORS.items():
            inputs = [getattr(self, trait) for trait in estimator.inputs]
            if None not in inputs:
                M, bias = estimator.formula(*inputs), estimator.bias
                bias = math.log(found["hamel-cope"][0] / M) if bias is None else bias
                error = math.nan if estimator.sd is None else math.hypot(bias, estimator.sd)
                found[name] = M, self.log_sd or error
        return found

    def weights(self) -> dict[str, float]:
        """Return each chosen estimator's share of the mixture.

        Each kind of evidence has a weight by its precision, which its estimators share equally.
        None is multiplied by another: even the errors from longevity and from growth have a
        correlation of 0.6.
        """
        predictions = self.predictions()
        chosen = list(dict.fromkeys(respell(name, ESTIMATORS) for name in self.life_history))
        for name in chosen:
            if name not in ESTIMATORS:
                raise unknown("estimator", name, ESTIMATORS)
            if name not in predictions:
                missing = [each for each in ESTIMATORS[name].inputs if getattr(self, each) is None]
                raise InputError(f"the estimator {name!r} needs {listing(missing)}. Add that.")
            if math.isnan(predictions[name][1]):
                raise InputError(
                    f"the estimator {name!r} has no measured error of prediction. Give your own "
                    f"log_sd, or use one of {listing(n for n, e in ESTIMATORS.items() if e.sd)}."
                )
        chosen = chosen or [name for name in _RECOMMENDED if name in predictions]
        if not chosen:
            raise InputError("a life-history M needs tmax (years) or K (per year). Give one.")
        shares = {}
        for name in chosen:
            alike = [n for n in chosen if ESTIMATORS[n].evidence == ESTIMATORS[name].evidence]
            shares[name] = 1 / sum(predictions[each][1] ** 2 for each in alike)
        return {name: share / sum(shares.values()) for name, share in shares.items()}

    def distribution(self) -> Distribution:
        """Return the prior: lognormal, or through the median and 95% interval of a mixture."""
        weights, predictions = self.weights(), self.predictions()
        M, sd = np.array([predictions[name] for name in weights]).T
        if len(weights) == 1:
            return Distribution("lognormal", {"mu": math.log(M[0]), "sigma": sd[0]}, "positive")

        def excess(log_M: float, score: float) -> float:
            below = special.ndtr((log_M - np.log(M)) / sd) @ list(weights.values())
            return float(below - special.ndtr(score))

        scores = {"lower": -Z95, "median": 0, "upper": Z95}
        points = {k: math.exp(optimize.brentq(excess, -720, 50, (z,))) for k, z in scores.items()}
        return Distribution("three-point", points, "positive")

    def source(self) -> str:
        """Say which estimators and traits the prior comes from."""
        weights = self.weights()
        used = dict.fromkeys(trait for name in weights for trait in ESTIMATORS[name].inputs)
        each = (f"{n} ({w:.0%})" if w < 1 else ESTIMATORS[n].source for n, w in weights.items())
        traits = listing(f"{trait} {getattr(self, trait):g}" for trait in used)
        return f"life history, by {'a mixture of ' * (len(weights) > 1)}{listing(each)}; {traits}."
