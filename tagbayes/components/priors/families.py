"""Priors from SciPy's and PyMC's families of distribution, which are kept as plain data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from tagbayes.errors import InputError, listing

#: The keys that cut a distribution off.
CUTS = ("minimum", "maximum")


@dataclass(frozen=True)
class Family:
    """One family, as both libraries know it.

    Attributes
    ----------
    pymc : str
        PyMC's class.
    parameters : tuple of str
        The names of PyMC's parameters.
    scipy : callable
        Given those, returns SciPy's frozen distribution.
    """

    pymc: str
    parameters: tuple[str, ...]
    scipy: Callable[..., Any]


FAMILIES = {
    "beta": Family("Beta", ("alpha", "beta"), stats.beta),
    "cauchy": Family("Cauchy", ("alpha", "beta"), stats.cauchy),
    "gamma": Family("Gamma", ("alpha", "beta"), lambda a, b: stats.gamma(a, scale=1 / b)),
    "gumbel": Family("Gumbel", ("mu", "beta"), stats.gumbel_r),
    "half-normal": Family("HalfNormal", ("sigma",), lambda sigma: stats.halfnorm(scale=sigma)),
    "inverse-gamma": Family(
        "InverseGamma", ("alpha", "beta"), lambda a, b: stats.invgamma(a, scale=b)
    ),
    "laplace": Family("Laplace", ("mu", "b"), stats.laplace),
    "logistic": Family("Logistic", ("mu", "s"), stats.logistic),
    "lognormal": Family(
        "LogNormal", ("mu", "sigma"), lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))
    ),
    "normal": Family("Normal", ("mu", "sigma"), stats.norm),
    "student-t": Family("StudentT", ("nu", "mu", "sigma"), stats.t),
    "triangular": Family(
        "Triangular",
        ("lower", "c", "upper"),
        lambda low, c, high: stats.triang((c - low) / (high - low), low, high - low),
    ),
    "uniform": Family("Uniform", ("lower", "upper"), lambda a, b: stats.uniform(a, b - a)),
    "weibull": Family("Weibull", ("alpha", "beta"), lambda a, b: stats.weibull_min(a, scale=b)),
}

# Each library's name for a family, and its parameters as ours: the family, PyMC's parameters, and
# then any minimum and maximum. SciPy's come as its shapes, loc and scale.
_OF_SCIPY: dict[str, Callable[..., tuple[Any, ...]]] = {
    "beta": lambda a, b, loc, scale: ("beta", a, b),
    "cauchy": lambda loc, scale: ("cauchy", loc, scale),
    "expon": lambda loc, scale: ("gamma", 1, 1 / scale, *([loc] if loc else [])),
    "gamma": lambda a, loc, scale: ("gamma", a, 1 / scale),
    "gumbel_r": lambda loc, scale: ("gumbel", loc, scale),
    "halfcauchy": lambda loc, scale: ("cauchy", loc, scale, loc),
    "halfnorm": lambda loc, scale: ("normal", loc, scale, loc),
    "invgamma": lambda a, loc, scale: ("inverse-gamma", a, scale),
    "laplace": lambda loc, scale: ("laplace", loc, scale),
    "logistic": lambda loc, scale: ("logistic", loc, scale),
    "lognorm": lambda s, loc, scale: ("lognormal", math.log(scale), s),
    "norm": lambda loc, scale: ("normal", loc, scale),
    "t": lambda df, loc, scale: ("student-t", df, loc, scale),
    "triang": lambda c, loc, scale: ("triangular", loc, loc + c * scale, loc + scale),
    "truncnorm": lambda a, b, loc, scale: ("normal", loc, scale, loc + a * scale, loc + b * scale),
    "uniform": lambda loc, scale: ("uniform", loc, loc + scale),
    "weibull_min": lambda c, loc, scale: ("weibull", c, scale),
}
# PyMC's come in the order of its random variable's own.
_OF_PYMC: dict[str, Callable[..., tuple[Any, ...]]] = {
    "beta": lambda a, b: ("beta", a, b),
    "cauchy": lambda a, b: ("cauchy", a, b),
    "exponential": lambda scale: ("gamma", 1, 1 / scale),
    "gamma": lambda a, scale: ("gamma", a, 1 / scale),
    "gumbel": lambda mu, beta: ("gumbel", mu, beta),
    "halfcauchy": lambda beta: ("cauchy", 0, beta, 0),
    "halfnormal": lambda loc, sigma: ("normal", loc, sigma, loc),
    "halfstudentt": lambda nu, sigma: ("student-t", nu, 0, sigma, 0),
    "invgamma": lambda a, b: ("inverse-gamma", a, b),
    "laplace": lambda mu, b: ("laplace", mu, b),
    "logistic": lambda mu, s: ("logistic", mu, s),
    "lognormal": lambda mu, sigma: ("lognormal", mu, sigma),
    "normal": lambda mu, sigma: ("normal", mu, sigma),
    "t": lambda nu, mu, sigma: ("student-t", nu, mu, sigma),
    "triangular": lambda low, c, high: ("triangular", low, c, high),
    "truncatednormal": lambda mu, sigma, low, high: ("normal", mu, sigma, low, high),
    "uniform": lambda low, high: ("uniform", low, high),
    "weibull": lambda a, b: ("weibull", a, b),
}


def is_distribution(value: Any) -> bool:
    """Tell whether a value comes from SciPy's statistics or from PyMC."""
    return type(value).__module__.startswith(("scipy.stats", "pytensor.")) or (
        isinstance(value, type) and value.__module__.startswith(("pymc.", "scipy.stats"))
    )


def written(distribution: Any) -> dict[str, Any]:
    """Return a SciPy or PyMC distribution as the plain data that a user could write instead."""
    is_scipy = type(distribution).__module__.startswith("scipy")
    family, *values = _of_scipy(distribution) if is_scipy else _of_pymc(distribution)
    if any(np.size(value) != 1 for value in values):
        raise InputError("this distribution has several values. Give each level its own, by name.")
    keys = (*FAMILIES[family].parameters, *CUTS)
    given = {key: float(np.ravel(value)[0]) for key, value in zip(keys, values, strict=False)}
    given = {key: value for key, value in given.items() if key not in CUTS or math.isfinite(value)}
    if is_scipy and not np.isclose(quantile(family, given, 0.3), _its_quantile(distribution, 0.3)):
        raise InputError(
            f"SciPy's {family} distribution cannot be shifted or stretched here, and needs a "
            "width above 0. Check its loc and scale."
        )
    return {"distribution": family, **given}


def quantile(family: str, given: Mapping[str, float], probability: float) -> float:
    """Return a quantile of a family with these parameters, and with any cuts among them."""
    frozen = FAMILIES[family].scipy(*(given[key] for key in FAMILIES[family].parameters))
    ends = given.get("minimum", -math.inf), given.get("maximum", math.inf)
    if frozen.cdf(ends[0]) > 0.5:  # where only the upper tail has the digits
        above = frozen.sf(ends)
        return float(frozen.isf(above[0] + probability * (above[1] - above[0])))
    below = frozen.cdf(ends)
    return float(frozen.ppf(below[0] + probability * (below[1] - below[0])))


def support(family: str, given: Mapping[str, float]) -> tuple[float, float]:
    """Return the least and greatest values of a family with these parameters, before any cuts."""
    low, high = FAMILIES[family].scipy(*(given[k] for k in FAMILIES[family].parameters)).support()
    return float(low), float(high)


def _its_quantile(distribution: Any, probability: float) -> float:
    return float((getattr(distribution, "ppf", None) or distribution.icdf)(probability))


def _of_scipy(given: Any) -> tuple[Any, ...]:
    if isinstance(given, stats.Normal):
        return "normal", given.mu, given.sigma
    if isinstance(given, stats.Uniform):
        return "uniform", given.a, given.b
    if isinstance(given, stats.rv_continuous):
        raise InputError(f"give this distribution its parameters, as in stats.{given.name}(...).")
    name = getattr(getattr(given, "dist", None), "name", type(given).__name__)
    if name not in _OF_SCIPY:
        raise _unsupported(f"SciPy's {name}", _OF_SCIPY)
    keys = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0, "scale": 1} | dict(zip(keys, given.args, strict=False)) | given.kwds
    return _OF_SCIPY[name](*(values[key] for key in keys))


def _of_pymc(given: Any) -> tuple[Any, ...]:
    from pymc.distributions.truncated import TruncatedRV
    from pymc.exceptions import NotConstantValueError
    from pymc.pytensorf import constant_fold

    node = getattr(given, "owner", None)
    if node is None or not hasattr(node.op, "dist_params"):
        raise InputError(
            "give a PyMC distribution by its dist, as in pm.Gamma.dist(mu=1, sigma=0.5)."
        )
    op = node.op.base_rv_op if isinstance(node.op, TruncatedRV) else node.op
    name = op.name.lower().replace("_", "")
    if name not in _OF_PYMC:
        raise _unsupported(f"PyMC's {op.name}", _OF_PYMC)
    try:
        if op is node.op:
            return _OF_PYMC[name](*constant_fold(op.dist_params(node)))
        # A truncated variable has the inputs of the whole one, and then its two ends.
        *inputs, low, high = node.inputs
        *values, low, high = constant_fold([*op.dist_params(op.make_node(*inputs)), low, high])
    except NotConstantValueError:
        raise InputError(
            "this distribution depends on other variables. Give its parameters as numbers, or "
            "edit the model's build() and give that to from_pymc."
        ) from None
    family, *own = _OF_PYMC[name](*values)
    count = len(FAMILIES[family].parameters)
    return family, *own[:count], max([low, *own[count:][:1]]), high


def _unsupported(name: str, known: Mapping[str, Any]) -> InputError:
    return InputError(
        f"{name} distribution cannot be a prior. Use one of {listing(known, 30)}; or give its 95% "
        "interval, as {lower, upper}."
    )
