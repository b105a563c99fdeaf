"""Parsing lme4-style formulas for a log rate."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from formulae.terms.call_resolver import LazyCall, LazyOperator, LazyValue, LazyVariable

from tagbayes.components.rates.curve import CURVE_DIMENSIONS
from tagbayes.components.rates.syntax import read_terms, spell
from tagbayes.errors import InputError, unknown

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "I": np.asarray,
}
_OF_ONE_NAME = ("curve", "smooth", "walk", "drift", "lorenzen", "from_catch")
_OFFSETS = ("offset", "from_catch")
#: The dimension whose levels are the spans of time between the dates of a model's cuts.
TIME_SPAN = "time_span"


@dataclass(frozen=True, order=True)
class Atom:
    """One factor of a term.

    Attributes
    ----------
    kind : str
        "name", "arithmetic", "offset", "cut", or a function of one name such as "smooth".
    text : str
        The name or expression that it acts on.
    edges : tuple
        For a cut, its lengths, ages or dates.
    programme : str
        The one programme to which a cut of classes applies, if not all.
    """

    kind: str
    text: str
    node: Any = field(compare=False, repr=False)
    edges: tuple[Any, ...] = field(default=(), compare=False)
    programme: str = field(default="", compare=False)

    @property
    def names(self) -> set[str]:
        """The variables that it uses."""
        return {*_names(self.node), *["programme"] * bool(self.programme)}

    def evaluate(self, lookup: Callable[[str], Any]) -> Any:
        """Compute the expression, given the numbers behind each name."""
        with np.errstate(all="ignore"):
            return _evaluate(self.node, lookup)


Term = tuple[Atom, ...]


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Every formula has an intercept.

    Attributes
    ----------
    terms : tuple of Term
        The terms outside brackets, apart from offsets.
    groups : tuple of (Term, Term)
        The (effect | group) terms; an empty effect is an intercept.
    offsets : tuple of Atom
        The ``offset`` and ``from_catch`` terms.
    drifts : bool
        Whether it has the term ``drift(year)``, which is no part of its grid.
    """

    text: str
    terms: tuple[Term, ...]
    groups: tuple[tuple[Term, Term], ...]
    offsets: tuple[Atom, ...]
    drifts: bool = False

    @property
    def atoms(self) -> list[Atom]:
        """Every atom outside the offsets."""
        terms = [*self.terms, *(effect + group for effect, group in self.groups)]
        return [atom for term in terms for atom in term]

    @property
    def names(self) -> set[str]:
        """Every variable that the formula uses."""
        return set().union(*(atom.names for atom in (*self.atoms, *self.offsets)))

    @property
    def pooled(self) -> bool:
        """Whether any term is partially pooled."""
        return bool(self.groups) or any(a.kind in ("smooth", "walk") for a in self.atoms)


def parse_formula(text: str) -> Formula:
    """Parse a formula such as ``size + (size | programme)``."""
    left, tilde, right = text.partition("~")
    if tilde and left.strip():
        raise InputError(
            f'give only the right side of the formula. Leave out "{left.strip()} ~", and write '
            f'"{right.strip()}".'
        )
    model = read_terms(text.strip().removeprefix("~"))
    if model is None or not (model.common_terms or model.group_terms):
        raise InputError(
            "this is not a formula that can be read. Join terms with + or *, as in "
            '"size * programme" or "size + (size | programme)". Inside a function, use '
            "+, -, *, /, ** and comparisons."
        )
    every = [term for term in map(_term, model.common_terms) if term]
    # A drift is the same for every level, so crossing it with a factor adds nothing.
    terms = [term for term in every if not any(atom.kind == "drift" for atom in term)]
    formula = Formula(
        text,
        tuple(term for term in terms if not (len(term) == 1 and term[0].kind in _OFFSETS)),
        tuple((_term(group.expr), _term(group.factor)) for group in model.group_terms),
        tuple(term[0] for term in terms if len(term) == 1 and term[0].kind in _OFFSETS),
        drifts=len(terms) < len(every),
    )
    for atom in formula.atoms:
        if atom.kind in (*_OFFSETS, "drift"):
            raise InputError(f"{atom.kind}() must stand alone. Add it to the formula with +.")
    return formula


def in_steps(text: str) -> str:
    """Return a formula with a value for each class in place of any curve."""
    return re.sub(r"\bcurve\(\s*(size|age)\s*\)", r"\1", text)


def without_drift(text: str) -> str:
    """Return a formula without its ``drift(year)``."""
    term = r"drift\(\s*year\s*\)"
    return re.sub(rf"\b{term}", "1", re.sub(rf"\s*\+\s*{term}", "", text))


def _term(term: Any) -> Term:
    return tuple(sorted({_atom(component) for component in getattr(term, "components", ())}))


def _atom(component: Any) -> Atom:
    call = getattr(component, "call", None)
    if call is None:
        return Atom("name", str(component.name), LazyVariable(str(component.name)))
    if call.callee in _OF_ONE_NAME:
        if call.kwargs or [type(argument) for argument in call.args] != [LazyVariable]:
            raise InputError(f"{spell(call)} must hold exactly one name. Remove the rest.")
        name = call.args[0].name
        if call.callee == "drift" and name != "year":
            raise InputError(f"{spell(call)} cannot be read. Write drift(year).")
        if call.callee != "curve":
            return Atom(call.callee, name, call.args[0])
        if name not in CURVE_DIMENSIONS:
            raise InputError(f"a curve is in size or age. For {name}, use smooth({name}).")
        return Atom("curve", name, LazyVariable(CURVE_DIMENSIONS[name]))
    if call.callee == "cut":
        return _cut(call)
    if call.callee == "offset" and len(call.args) == 1:
        return Atom("offset", spell(call.args[0]), call.args[0])
    return Atom("arithmetic", spell(call), call)


def _cut(call: Any) -> Atom:
    name = getattr(call.args[0], "name", "") if call.args else ""
    of_time, rest = name in ("time", "year"), [*call.args[1:], *call.kwargs.values()]
    if (
        not (of_time or name in ("size", "age"))
        or len(call.args) < 2
        or not set(call.kwargs) <= (set() if of_time else {"programme"})
        or not all(isinstance(argument, LazyValue) for argument in rest)
    ):
        raise InputError(
            f"{spell(call)} cannot be read. Write it as cut(size, 41, 61), as "
            "cut(size, 41, 61, programme='A') or as cut(time, 2011, '2014-07')."
        )
    edges = tuple(argument.value for argument in call.args[1:])
    programme = str(call.kwargs["programme"].value) if call.kwargs else ""
    return Atom("cut", spell(call), LazyVariable(TIME_SPAN if of_time else name), edges, programme)


def _names(node: Any) -> Iterator[str]:
    if isinstance(node, LazyVariable):
        yield node.name
    elif isinstance(node, LazyCall) and node.callee not in _ARITHMETIC:
        raise unknown("function", node.callee, [*_OF_ONE_NAME, "cut", "offset", *_ARITHMETIC])
    elif isinstance(node, LazyCall) and (len(node.args) != 1 or node.kwargs):
        raise InputError(f"{spell(node)} must hold exactly one expression. Remove the rest.")
    elif isinstance(node, LazyValue) and not isinstance(node.value, int | float):
        raise InputError(f"{node.value!r} is not a number. Write names without quotes.")
    for argument in getattr(node, "args", ()):
        yield from _names(argument)


def _evaluate(node: Any, lookup: Callable[[str], Any]) -> Any:
    if isinstance(node, LazyVariable):
        return lookup(node.name)
    if isinstance(node, LazyValue):
        return np.float64(node.value)
    operation = node.op if isinstance(node, LazyOperator) else _ARITHMETIC[node.callee]
    # A comparison gives 1 or 0, since NumPy's own truth values do not add up as numbers do.
    return 1.0 * operation(*(_evaluate(argument, lookup) for argument in node.args))
