"""The growth curves that come with the package, each in closed form."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from tagbayes.components.growth.curve import FULL_GROWN, NEVER, GrowthCurve
from tagbayes.components.growth.numerical import arrays_for
from tagbayes.data import von_bertalanffy

_LINF = {"median": 100, "log_sd": 1.25}
_K = {"median": 0.4, "log_sd": 1.5}
_FASTEST = {"mean": 1, "sd": 4}


class VonBertalanffy(GrowthCurve):
    """Growth at the rate K (Linf - L). ``t0`` is the age at length zero."""

    built_in = True
    priors: ClassVar[Mapping[str, Any]] = {"Linf": _LINF, "K": _K}

    @classmethod
    def through(cls, L1: Any, LA: Any, K: Any, ages: int, periods_a_year: int) -> Self:
        """Return the curve, with no t0, through the first and last of some age classes."""
        return cls(Linf=von_bertalanffy.asymptote(L1, LA, (ages - 1) / periods_a_year, K), K=K)

    def length_at(self, age: Any) -> Any:
        """Return the length at an age."""
        return self.increment(0, age - self.t0)

    def age_at(self, length: Any, reach: float = FULL_GROWN) -> Any:
        """Return the age at a length, which is capped at `reach` times Linf."""
        xp = arrays_for(self, length)
        share = xp.minimum(length, reach * self.Linf) / self.Linf
        return self.t0 - xp.log1p(-share) / self.K

    def increment(self, length: Any, years: Any) -> Any:
        """Return the growth from a length in some years, which is negative above Linf."""
        return von_bertalanffy.increment(length, years, self.Linf, self.K)

    def time_to(self, length: Any, edge: Any) -> Any:
        """Return the years from a length to an `edge`: 0 if it is past, `NEVER` if out of reach."""
        xp, reached = arrays_for(self, length, edge), edge < self.Linf
        ahead = xp.where(reached, xp.maximum(edge - length, 0), 0.0)
        years = np.log1p(ahead / xp.where(reached, self.Linf - edge, 1.0)) / self.K
        return xp.where(reached | (edge <= length), years, NEVER)


class Gompertz(GrowthCurve):
    """Growth at the rate K L log(Linf / L). ``t0`` is the age of fastest growth, at Linf / e."""

    built_in = True
    priors: ClassVar[Mapping[str, Any]] = {"Linf": _LINF, "K": _K, "t0": _FASTEST}

    def length_at(self, age: Any) -> Any:
        """Return the length at an age."""
        return self.Linf * np.exp(-np.exp(-self.K * (age - self.t0)))

    def _age(self, length: Any) -> Any:
        return self.t0 - np.log(np.log(self.Linf / length)) / self.K


class Richards(GrowthCurve):
    """Growth at the rate K L ((Linf / L)^b - 1) / b, where b is ``growth_shape``.

    A shape of 1 is von Bertalanffy's curve, 0 is Gompertz's and -1 is the logistic. Length at age
    is Linf (1 - b exp(-K (age - t0)))^(1 / b), so below 1, ``t0`` is the age of fastest growth.
    """

    built_in = True
    priors: ClassVar[Mapping[str, Any]] = {
        "Linf": _LINF,
        "K": _K,
        "growth_shape": {"mean": 0.5, "sd": 1.5},
        "t0": _FASTEST,
    }

    def length_at(self, age: Any) -> Any:
        """Return the length at an age."""
        left = arrays_for(self, age).minimum(self._b * np.exp(-self.K * (age - self.t0)), 1 - 1e-15)
        return self.Linf * np.exp(np.log1p(-left) / self._b)

    def _age(self, length: Any) -> Any:
        return self.t0 - np.log(-np.expm1(self._b * np.log(length / self.Linf)) / self._b) / self.K

    @property
    def _b(self) -> Any:
        return self.growth_shape + 2e-7 * (abs(self.growth_shape) < 1e-7)


class TwoStanza(GrowthCurve):
    """Growth at the rate K (Linf - L), where K passes from ``K1`` to ``K2`` as a fish grows.

    With v = log((Linf - stanza_length) / (Linf - L)), 1 / K is the mean of 1 / K1 and 1 / K2 in
    which the second has the weight (1 + v / sqrt(v^2 + s^2)) / 2. Age is then a hyperbola in v, and
    v in age. s is such that 70% of the change lies within about ``stanza_width`` cm of
    ``stanza_length``. ``t0`` is the age at length zero.
    """

    built_in = True
    priors: ClassVar[Mapping[str, Any]] = {
        "Linf": _LINF,
        "K1": _K,
        "K2": _K,
        "stanza_length": {"median": 50, "log_sd": 1.25},
        "stanza_width": {"median": 3, "log_sd": 1},
    }

    def length_at(self, age: Any) -> Any:
        """Return the length at an age."""
        (gap, s), K1, K2 = self._turn(), self.K1, self.K2
        years = age - self.t0 + self._since_turn(0)
        v = ((K1 + K2) * years + (K2 - K1) * np.sqrt(years**2 + s**2 / (K1 * K2))) / 2
        return self.Linf - gap * np.exp(-v)

    def _age(self, length: Any) -> Any:
        return self.t0 + self._since_turn(length) - self._since_turn(0)

    def _since_turn(self, length: Any) -> Any:
        (gap, s), K1, K2 = self._turn(), self.K1, self.K2
        v = np.log(gap / (self.Linf - length))
        return ((K1 + K2) * v - (K2 - K1) * np.sqrt(v**2 + s**2)) / (2 * K1 * K2)

    def _turn(self) -> tuple[Any, Any]:
        """Return the growth left at the turn (cm), and s. A fish too small to turn keeps K1."""
        gap = arrays_for(self).maximum(self.Linf - self.stanza_length, 1e-6 * self.Linf)
        return gap, self.stanza_width / (gap + self.stanza_width)
