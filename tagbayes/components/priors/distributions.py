"""One prior: from a number, a mean and sd, an interval or a named distribution."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from scipy import optimize, special

from tagbayes.components.priors.families import CUTS, FAMILIES, quantile, support
from tagbayes.errors import InputError, listing, unknown

Range = Literal["proportion", "positive", "real"]

LIMITS = {"proportion": (0.0, 1.0), "positive": (0.0, math.inf), "real": (-math.inf, math.inf)}
#: For each range, the functions to an unbounded scale and back.
SCALES = {
    "positive": (np.log, np.exp),
    "proportion": (special.logit, special.expit),
    "real": (np.asarray, np.asarray),
}
Z95 = 1.959963984540054
FORMS = (
    "a number, {mean, sd}, {median, log_sd}, {lower, upper} (a 95% interval) or "
    '{distribution = "beta", alpha = 2, beta = 3}'
)
KEYWORDS = frozenset(
    {"mean", "sd", "median", "log_sd", "lower", "upper", "value", "distribution", "dist"}
    | {"alpha", "beta", "mu", "sigma", "rate", "nu", *CUTS}
)


@dataclass(frozen=True)
class Distribution:
    """A family, its parameters under PyMC's names, and the range of the quantity described.

    A three-point distribution is a function of a standard normal score. Those of one `joint` are
    correlated: each score is its `loadings` times the same independent normals.
    """

    family: str
    parameters: Mapping[str, float]
    range: Range
    joint: str = ""
    loadings: tuple[float, ...] = ()

    @property
    def fixed(self) -> bool:
        """Whether the quantity is known exactly."""
        return self.family == "fixed"

    @property
    def median(self) -> float:
        """The median."""
        return self.quantile(0.5)

    @property
    def bends(self) -> tuple[float, float, float]:
        """A three-point distribution's centre, spread and skew, for `bent`."""
        forth = SCALES[self.range][0]
        low, centre, high = (float(forth(self.parameters[k])) for k in ("lower", "median", "upper"))
        spread, skew = (
            (high - low) / (2 * Z95),
            (high + low - 2 * centre) / (2 * bent(Z95, 0, 0, 1)),
        )
        # Past this the function would turn back, so the nearer end moves out instead.
        excess = max(abs(skew) - 0.9 * spread, 0) / (1 + 0.9 * bent(Z95, 0, 0, 1) / Z95)
        return (
            centre,
            spread + excess * bent(Z95, 0, 0, 1) / Z95,
            skew - math.copysign(excess, skew),
        )

    def quantile(self, probability: float) -> float:
        """Return the value with this much probability below it."""
        if self.fixed:
            return self.parameters["value"]
        if self.family == "three-point":
            return float(SCALES[self.range][1](bent(special.ndtri(probability), *self.bends)))
        return quantile(self.family, {**self.parameters, **self.cuts}, probability)

    @property
    def cuts(self) -> dict[str, float]:
        """Any ``minimum`` and ``maximum`` at which the range or the user cuts the family off."""
        (least, most), (low, high) = support(self.family, self.parameters), LIMITS[self.range]
        low = max(low, self.parameters.get("minimum", low))
        high = min(high, self.parameters.get("maximum", high))
        cuts = {"minimum": low} if low > least else {}
        return cuts | {"maximum": high} if high < most else cuts

    def __str__(self) -> str:
        if self.fixed:
            return f"fixed at {self.median:.4g}"
        ends = f"{self.quantile(0.025):.3g} to {self.quantile(0.975):.3g}"
        return f"{self.family}, median {self.median:.3g} (95%: {ends})"


def bent(score: Any, centre: Any, spread: Any, skew: Any) -> Any:
    """Map a normal score to an unbounded scale, with a steeper slope on one side."""
    return centre + spread * score + skew * ((1 + score**2) ** 0.5 - 1)


def read_distribution(spec: Any, range: Range) -> Distribution:
    """Interpret what a user wrote for a quantity with the given range."""
    given = dict(spec) if isinstance(spec, Mapping) else {"value": spec}
    family = given.pop("distribution", None) or given.pop("dist", None)
    for key, value in given.items():
        if key not in KEYWORDS and not (family and key in ("b", "c", "s")):
            raise unknown("key", key, sorted(KEYWORDS - {"dist"}))
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{value!r} is not a number. A prior is {FORMS}.")
    p = {key: float(value) for key, value in given.items()}
    if family is not None and (taken := _of_library(str(family), p, range)):
        return taken
    _check(p, range)
    if set(CUTS) & set(p):
        raise InputError(
            'a minimum or maximum needs a named distribution, as in {distribution = "normal", '
            "mu = 1, sigma = 0.5, minimum = 0.2}."
        )
    if family is not None:
        return _named(str(family), p, range)
    centre = next((p[key] for key in ("value", "mean", "median") if key in p), None)
    if set(p) == {"value"} or (len(p) == 2 and centre is not None and 0 in _widths(p)):
        return Distribution("fixed", {"value": float(centre or 0)}, range)
    family = {"proportion": "beta", "positive": "lognormal", "real": "normal"}[range]
    if range == "positive" and p.get("lower") == 0 and set(p) == {"lower", "upper"}:
        return Distribution("half-normal", {"sigma": p["upper"] / Z95}, range)
    return _named(family, p, range)


def _of_library(name: str, p: Mapping[str, float], range: Range) -> Distribution | None:
    """Read a family under PyMC's names for its parameters, or return None if it has others."""
    family = _family_called(name, FAMILIES)
    own = {key: value for key, value in p.items() if key not in CUTS}
    if family is None or (family in _FAMILIES and range in _FAMILIES[family][0] and own == p):
        return None  # which is read as it is without SciPy or PyMC
    names = FAMILIES[family].parameters
    if set(own) != set(names):
        if family in _FAMILIES and own == p:
            return None
        raise InputError(
            f"a {family} distribution is given as {_braced(names)}, with any minimum or maximum."
        )
    distribution = Distribution(family, {key: p[key] for key in (*names, *CUTS) if key in p}, range)
    with np.errstate(all="ignore"), suppress(ArithmeticError):
        whole = quantile(family, own, 0.5)
        low, high = LIMITS[range]
        if low <= whole <= high and distribution.quantile(0.25) < distribution.quantile(0.75):
            return distribution
    raise InputError(
        f"these parameters give no {family} distribution for a {range} quantity. Use a centre "
        "inside its range, a width above 0, and a minimum below any maximum."
    )


def _family_called(name: str, families: Iterable[str]) -> str | None:
    letters = "".join(filter(str.isalpha, name.lower()))
    return next((family for family in families if family.replace("-", "") == letters), None)


def _widths(p: Mapping[str, float]) -> list[float]:
    return [p[key] for key in ("sd", "log_sd") if key in p]


def _check(p: Mapping[str, float], range: Range) -> None:
    low, high = LIMITS[range]
    for key in ("value", "mean", "median", "lower", "upper"):
        if key in p and not low <= p[key] <= high:
            remedy = "a proportion from 0 to 1" if range == "proportion" else "0 or more"
            raise InputError(f"{key} {p[key]:g} is out of range. Give {remedy}.")
    for key in ("sd", "log_sd", "sigma", "alpha", "beta", "rate"):
        if p.get(key, 0) < 0:
            raise InputError(f"{key} {p[key]:g} is negative. Give a value above 0.")
    if p.get("lower", -math.inf) >= p.get("upper", math.inf):
        raise InputError(f"lower {p['lower']:g} is not below upper {p['upper']:g}. Swap them.")


def _beta_moments(mean: float, sd: float) -> tuple[float, float]:
    if 0 < mean < 1 and sd >= (widest := math.sqrt(mean * (1 - mean))):
        raise InputError(
            f"no proportion with mean {mean:g} has an sd of {sd:g}. Give an sd below {widest:.2f}."
        )
    size = mean * (1 - mean) / sd**2 - 1
    return mean * size, (1 - mean) * size


def _beta_solving(gaps: Callable[[float, float], Any], mean: float, sd: float) -> Any:
    start = _beta_moments(mean, min(sd, 0.7 * math.sqrt(mean * (1 - mean))))
    found = optimize.root(lambda z: gaps(*np.exp(z)), np.log(start))
    if not np.abs(found.fun).max() < 1e-6:
        raise InputError("no beta distribution has this shape. Give {mean, sd} instead.")
    return np.exp(found.x)


def _beta_interval(lower: float, upper: float) -> Any:
    if lower == 0 or upper == 1:  # all of the remaining 5% lies on the open side
        alpha = 1 if lower == 0 else math.log(0.05) / math.log(lower)
        return alpha, 1 if upper == 1 else math.log(0.05) / math.log1p(-upper)
    return _beta_solving(
        lambda a, b: special.ndtri(special.betainc(a, b, [lower, upper])) - [-Z95, Z95],
        (lower + upper) / 2,
        (upper - lower) / (2 * Z95),
    )


def _beta_median(median: float, log_sd: float) -> Any:
    def gaps(a: float, b: float) -> Any:
        variance = special.polygamma(1, a) - special.polygamma(1, a + b)
        return special.ndtri(special.betainc(a, b, median)), np.log(variance / log_sd**2)

    return _beta_solving(gaps, median, median * log_sd)


def _lognormal_moments(mean: float, sd: float) -> tuple[float, float]:
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def _normal_interval(lower: float, upper: float) -> tuple[float, float]:
    return (lower + upper) / 2, (upper - lower) / (2 * Z95)


def _same(*values: float) -> tuple[float, ...]:
    return values


# For each family: its ranges, PyMC's parameters, and each way to give them.
_Ways = dict[tuple[str, ...], Callable[..., Any]]
_FAMILIES: dict[str, tuple[tuple[Range, ...], tuple[str, ...], _Ways]] = {
    "beta": (
        ("proportion",),
        ("alpha", "beta"),
        {
            ("mean", "sd"): _beta_moments,
            ("median", "log_sd"): _beta_median,
            ("lower", "upper"): _beta_interval,
        },
    ),
    "lognormal": (
        ("positive",),
        ("mu", "sigma"),
        {
            ("mean", "sd"): _lognormal_moments,
            ("median", "log_sd"): lambda median, log_sd: (math.log(median), log_sd),
            ("lower", "upper"): lambda lo, hi: _normal_interval(math.log(lo), math.log(hi)),
        },
    ),
    "normal": (
        ("proportion", "positive", "real"),
        ("mu", "sigma"),
        {("mean", "sd"): _same, ("lower", "upper"): _normal_interval},
    ),
    "gamma": (
        ("positive",),
        ("alpha", "beta"),
        {("mean", "sd"): lambda mean, sd: ((mean / sd) ** 2, mean / sd**2)},
    ),
    "uniform": (("proportion", "positive", "real"), ("lower", "upper"), {}),
    "half-normal": (("positive",), ("sigma",), {("sd",): _same}),
    "three-point": (("proportion", "positive", "real"), ("lower", "median", "upper"), {}),
    "exponential": (
        ("positive",),
        ("alpha", "beta"),
        {("mean",): lambda mean: (1, 1 / mean), ("rate",): lambda rate: (1, rate)},
    ),
}


def _named(name: str, p: Mapping[str, float], range: Range) -> Distribution:
    suited = [family for family, (ranges, _, _) in _FAMILIES.items() if range in ranges]
    if (family := _family_called(name, suited)) is None:
        others = (family for family in FAMILIES if family not in _FAMILIES)
        raise unknown(f"distribution for a {range} quantity:", name, [*suited, *others])
    _, names, ways = _FAMILIES[family]
    if family == "exponential":
        family = "gamma"
    else:
        ways = {**ways, names: _same}
    said = f"{{{listing(f'{key} = {value:g}' for key, value in p.items())}}}"
    keys = next((keys for keys in ways if set(keys) == set(p)), None)
    if keys is None:
        raise InputError(f"{said} does not give a prior. Use {listing(map(_braced, ways))}.")
    try:
        parameters = dict(zip(names, map(float, ways[keys](*(p[k] for k in keys))), strict=True))
    except InputError:
        raise
    except (ValueError, ArithmeticError):
        parameters = {"sigma": 0.0}
    low, high = LIMITS[range]
    ordered = family != "three-point" or low < p["lower"] < p["median"] < p["upper"] < high
    if not ordered or any(parameters.get(key, 1) <= 0 for key in ("alpha", "beta", "sigma")):
        raise InputError(
            f"{said} gives no {family} distribution. Use a centre inside the range and a width "
            "above 0, or a plain number to fix the value."
        )
    return Distribution(family, parameters, range)


def _braced(keys: tuple[str, ...]) -> str:
    return f"{{{', '.join(keys)}}}"
