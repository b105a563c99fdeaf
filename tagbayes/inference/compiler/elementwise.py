"""PyTensor's elementwise operations, spelt in the few that the `machine` has."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tagbayes.inference.compiler import machine as m
from tagbayes.inference.compiler.tape import ONE, ZERO, Places, Tape


class Product(NamedTuple):
    """A product that is not yet recorded, so that a sum can take it in the same step."""

    a: Any
    b: Any = ONE


def factors(value: Places | Product) -> Product:
    """Return any value as a product."""
    return value if isinstance(value, Product) else Product(value)


class Elementwise:
    """Records operations on a tape. `rules` has them by the names of PyTensor's scalar classes."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self._minus = tape, tape.constant(-1.0)
        of, add, minus, where, negate = self.of, self.add, self.minus, self.where, self.negate
        simple = {"TrueDiv": m.QUOTIENT, "Pow": m.POWER, "LT": m.LESS, "EQ": m.EQUAL}
        simple |= {"Exp": m.EXP, "Expm1": m.EXPM1, "Log": m.LOG, "Log1p": m.LOG1P}
        simple |= {"Sqrt": m.SQRT, "Erfc": m.ERFC, "GammaLn": m.LGAMMA}
        self.rules: dict[str, Callable[..., Any]] = {
            **{name: lambda *xs, code=code: of(code, *xs) for name, code in simple.items()},
            "Add": add,
            "Sub": lambda x, y: add(x, minus(y)),
            "Neg": minus,
            "Mul": lambda *xs: reduce(lambda x, y: Product(self.places(x), self.places(y)), xs),
            "Sqr": lambda x: Product(*[self.places(x)] * 2),
            "Reciprocal": lambda x: of(m.QUOTIENT, ONE, x),
            "Identity": lambda x: x,
            "Switch": where,
            "GT": lambda x, y: of(m.LESS, y, x),
            "LE": lambda x, y: add(of(m.LESS, x, y), of(m.EQUAL, x, y)),
            "GE": lambda x, y: add(of(m.LESS, y, x), of(m.EQUAL, x, y)),
            "NEQ": lambda x, y: negate(of(m.EQUAL, x, y)),
            "IsNan": lambda x: negate(of(m.EQUAL, x, x)),
            "IsInf": lambda x: of(m.EQUAL, self.absolute(x), tape.constant(np.inf)),
            "Maximum": self.maximum,
            "Minimum": lambda x, y: where(of(m.LESS, y, x), y, x),
            "Clip": lambda x, low, high: where(
                of(m.LESS, x, low), low, where(of(m.LESS, high, x), high, x)
            ),
            "Abs": self.absolute,
            "Sigmoid": lambda x: of(m.QUOTIENT, ONE, add(ONE, of(m.EXP, minus(x)))),
            "Softplus": lambda x: add(
                self.maximum(x, ZERO), of(m.LOG1P, of(m.EXP, minus(self.absolute(x))))
            ),
            "Log1mexp": lambda x: where(
                of(m.LESS, x, tape.constant(-np.log(2))),
                of(m.LOG1P, minus(of(m.EXP, x))),
                of(m.LOG, minus(of(m.EXPM1, x))),
            ),
            "ArcSinh": lambda x: where(
                of(m.LESS, x, ZERO), minus(self._arcsinh(minus(x))), self._arcsinh(x)
            ),
        }
        #: The rules that hold for truth values alone.
        self.logic: dict[str, Callable[..., Any]] = {
            "AND": self.rules["Mul"],
            "OR": lambda x, y: of(m.LESS, ZERO, add(x, y)),
            "Invert": negate,
        }

    def places(self, value: Any) -> Places:
        """Return a value's places, recording it if it is still a product."""
        return self.tape.apply((m.PRODUCT, *value)) if isinstance(value, Product) else value

    def of(self, code: int, a: Any, b: Any = ONE) -> Places:
        """Record one of the machine's operations."""
        return self.tape.apply((code, self.places(a), self.places(b)))

    def add(self, *values: Any) -> Places:
        """Record a sum."""
        return self.tape.apply(*((m.PRODUCT, *factors(value)) for value in values))

    def minus(self, value: Any) -> Product:
        """Change a value's sign."""
        return Product(self.places(value), self._minus)

    def negate(self, truth: Any) -> Places:
        """Turn 1 into 0, and 0 into 1."""
        return self.of(m.EQUAL, truth, ZERO)

    def where(self, test: Any, then: Any, otherwise: Any) -> Places:
        """Choose between two values."""
        test, then, otherwise = map(self.places, (test, then, otherwise))
        if np.all((test == ONE) | (test == ZERO)):
            return np.where(test == ONE, then, otherwise)
        return self.tape.apply((m.IF, then, test), (m.UNLESS, otherwise, test))

    def maximum(self, x: Any, y: Any) -> Places:
        """Record the greater of two values."""
        return self.where(self.of(m.LESS, x, y), y, x)

    def absolute(self, x: Any) -> Places:
        """Record a value without its sign."""
        return self.where(self.of(m.LESS, x, ZERO), self.minus(x), x)

    def _arcsinh(self, x: Any) -> Places:
        """Record that of a value that is not negative."""
        square = self.places(Product(*[self.places(x)] * 2))
        root = self.add(ONE, self.of(m.SQRT, self.add(ONE, square)))
        return self.of(m.LOG1P, self.add(x, self.of(m.QUOTIENT, square, root)))
