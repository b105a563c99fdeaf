"""The growth curve that every model uses, and that users extend."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from tagbayes.components.growth.numerical import RateTable, arrays_for, solve_age
from tagbayes.components.priors.distributions import Distribution, read_distribution
from tagbayes.components.priors.names import QUANTITIES, add_growth_parameter
from tagbayes.errors import InputError, listing, located

#: The years to a length that a fish never reaches.
NEVER = 1e6
#: A fish is as old as its length can tell at this share of Linf.
FULL_GROWN = 0.99
#: The curves that can be named, to which each subclass adds itself.
CURVES: dict[str, type["GrowthCurve"]] = {}
# Shares of Linf. Nearer to either end than this, rounding would swamp an age or an increment.
_END, _NEAR = 1e-9, 1 - 1e-4
_UNITS = dict.fromkeys(["Linf", "stanza_length", "stanza_width"], " cm")
_UNITS |= dict.fromkeys(["K", "K1", "K2"], " a year") | {"t0": " years"}


class GrowthCurve:
    """Growth toward an asymptotic length ``Linf``. Lengths are in cm, and times in years.

    An instance holds the values of its parameters by name. They are numbers, NumPy arrays or
    PyTensor variables, and broadcast against one another and against each method's arguments.
    ``t0`` places the curve in age, and is needed only by `length_at` and `age_at`.

    To add a curve, write a subclass with `priors` and either `rate` or `length_at`, using
    arithmetic and NumPy's ``exp``, ``log``, ``sqrt`` and ``tanh``. The rest is found numerically.

    Attributes
    ----------
    name : str
        Its name in ``growth_curve`` and in saved fits. By default that of the class, hyphenated.
    priors : mapping
        The default prior of each parameter. A new parameter is positive, unless its prior is
        centred or begins at 0 or below, or has the key ``range``: "real" or "proportion".
    parameters : tuple of str
        The names of those priors, apart from ``t0`` and ``Linf_sd``.

    Examples
    --------
    >>> class Logistic(GrowthCurve):
    ...     priors = {"Linf": {"median": 100, "log_sd": 1}, "K": {"median": 0.5, "log_sd": 1}}
    ...
    ...     def rate(self, length):
    ...         return self.K * length * (1 - length / self.Linf)
    >>> print(Logistic(Linf=100, K=0.5).grow(50, years=2).round(2))
    73.11
    """

    name: ClassVar[str]
    priors: ClassVar[Mapping[str, Any]] = {}
    parameters: ClassVar[tuple[str, ...]] = ()
    #: Whether it comes with the package, and so has closed forms and only weak priors.
    built_in: ClassVar[bool] = False

    values: dict[str, Any]

    def __init_subclass__(cls) -> None:
        # A worker makes its copy of a class empty, and fills it in afterwards.
        if {"priors", "rate", "length_at", "name"} & set(vars(cls)):
            if "name" not in vars(cls):
                cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).strip("_").lower()
            cls.parameters = tuple(n for n in cls.priors if n not in ("t0", "Linf_sd"))
            cls.register()

    @classmethod
    def register(cls) -> None:
        """Let the curve be named, and its parameters take priors."""
        if CURVES.get(cls.name) is cls:
            return
        place = f"The growth curve {cls.__name__}"
        if cls.name in CURVES and CURVES[cls.name].built_in:
            raise InputError(f"{place} has the name of one of ours, {cls.name!r}. Give it another.")
        if any(base.built_in for base in cls.__mro__[1:] if issubclass(base, GrowthCurve)):
            raise InputError(f"{place} would inherit closed forms. Subclass GrowthCurve itself.")
        if "Linf" not in cls.priors:
            raise InputError(f"{place} has no Linf among its priors. Add it, in cm.")
        if cls.rate is GrowthCurve.rate and cls.length_at is GrowthCurve.length_at:
            raise InputError(f"{place} needs a method rate(length) or length_at(age). Add one.")
        for name in cls.parameters:
            if hasattr(GrowthCurve, name) or name == "values":
                raise InputError(f"{place} cannot call a parameter {name!r}. Rename it.")
            shared = any(name in c.priors for c in CURVES.values() if c.name != cls.name)
            add_growth_parameter(name, cls.priors[name], cls.name, shared)
        if not cls.built_in:
            cls._check_shape()
        CURVES[cls.name] = cls

    @classmethod
    def _check_shape(cls) -> None:
        curve = cls(t0=0.0, **{name: cls.default(name).median for name in cls.parameters})
        half = curve.Linf / 2
        with np.errstate(all="ignore"):
            levels = abs(curve.length_at(np.float64(1e4)) / curve.Linf - 1) < 0.01
            slows = abs(curve.rate(0.9999 * curve.Linf)) < 0.1 * curve.rate(half)
        if not (levels and slows):
            raise InputError(
                f"The growth curve {cls.__name__} does not rise and level off at Linf, at the "
                f"medians of its priors ({curve}). Check its formula."
            )

    @classmethod
    def default(cls, name: str) -> Distribution:
        """Return the default prior of one of its parameters."""
        given = cls.priors[name]
        if isinstance(given, dict):
            given = {key: value for key, value in given.items() if key not in ("range", "source")}
        with located(f"The growth curve {cls.name}, priors.{name}"):
            return read_distribution(given, QUANTITIES[name].range)

    def __init__(self, **values: Any) -> None:
        if set(values) - {"t0"} != set(self.parameters):
            raise InputError(
                f"The {self.name} curve is given {listing(values) or 'nothing'}. Give "
                f"{listing(self.parameters)}, and t0 if ages are wanted."
            )
        self.values = {name: value for name, value in values.items() if value is not None}

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("values", ()):
            return self.values[name]
        raise AttributeError(f"This {type(self).__name__} has no {name}. Give it as {name}=...")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({listing(f'{n}={v}' for n, v in self.values.items())})"

    def __str__(self) -> str:
        names = [name for name in (*self.parameters, "t0") if name in self.values]
        values = (f"{n} {np.mean(self.values[n]):.4g}{_UNITS.get(n, '')}" for n in names)
        return f"{listing(values)} ({self.name})"

    def replace(self, **values: Any) -> Self:
        """Return the curve with other values of some parameters."""
        return type(self)(**self.values | values)

    def dated(self, length: float, age: float) -> Self:
        """Return the curve with the t0 that gives it a length at an age."""
        curve = self.replace(t0=age - float(self.replace(t0=0.0).age_at(length, reach=1)))
        if not np.isclose(curve.length_at(age), length, rtol=1e-3):
            raise InputError(
                f"No t0 gives {length:g} cm at age {age:g} on the curve {self}. Check its priors, "
                "and that its length_at counts from t0."
            )
        return curve

    def rate(self, length: Any) -> Any:
        """Return the rate of growth (cm a year) at a length."""
        step = 1e-4
        return (self.increment(length, step) - self.increment(length, -step)) / (2 * step)

    def length_at(self, age: Any) -> Any:
        """Return the length at an age."""
        return RateTable(self).length_after(age - self.t0)

    def age_at(self, length: Any, reach: float = FULL_GROWN) -> Any:
        """Return the age at a length, which is capped at `reach` times Linf."""
        return self._age(self._within(length, min(reach, 1 - _END)))

    def increment(self, length: Any, years: Any) -> Any:
        """Return the growth from a length in some years, which is negative above Linf."""
        curve = self._undated()
        near = curve._within(length, _NEAR)
        made = (curve.length_at(curve._age(near) + years) - near) / (curve.Linf - near)
        return (self.Linf - length) * made

    def grow(self, length: Any, years: Any) -> Any:
        """Return the length after some years. A fish at or above Linf does not shrink."""
        return length + self.increment(length, years) * (length < self.Linf)

    def time_to(self, length: Any, edge: Any) -> Any:
        """Return the years from a length to an `edge`: 0 if it is past, `NEVER` if out of reach."""
        curve, where = self._undated(), arrays_for(self, length, edge).where
        start, end = (curve.age_at(each, reach=1) for each in (length, edge))
        return where(edge <= length, 0.0, where(edge < self.Linf, end - start, NEVER))

    def _age(self, length: Any) -> Any:
        """Return the age at a length between 0 and Linf."""
        if type(self).length_at is GrowthCurve.length_at:
            return self.t0 + RateTable(self).years_to(length)
        return solve_age(self, length)

    def _within(self, length: Any, reach: float) -> Any:
        xp = arrays_for(self, length)
        return xp.minimum(xp.maximum(length, _END * self.Linf), reach * self.Linf)

    def _undated(self) -> Self:
        # Variation among fish can put a node of Linf below 0.
        return self.replace(t0=0.0, Linf=arrays_for(self).maximum(self.Linf, 1e-6))
