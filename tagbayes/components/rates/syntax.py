"""Formulae's reader of formulas, with arithmetic as it is in R and Python."""

import re
from typing import Any

from formulae.expr import Binary, Unary
from formulae.parser import ParseError, Parser
from formulae.resolver import Resolver
from formulae.scanner import Scanner
from formulae.terms import Call, Model, Term
from formulae.terms.call_resolver import CallResolver, LazyCall, LazyOperator
from formulae.token import Token

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMPARISONS = ["EQUAL_EQUAL", "BANG_EQUAL", "LESS_EQUAL", "LESS", "GREATER_EQUAL", "GREATER"]
# How tightly each operator binds. The comparisons, at 0, bind least.
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 4}
_SIGN, _WHOLE = 3, 5


def read_terms(text: str) -> Model | None:
    """Return the terms of a formula's right side, or None if it cannot be read."""
    try:
        parser = _Parser(_Scanner(text).scan())
        model = _Resolver(parser.parse()).resolve()
        model = model if isinstance(model, Model) else Model(model)
    except Exception:  # formulae raises many unrelated kinds
        return None
    # The parser stops without complaint at whatever it cannot join on.
    return model if parser.at_end() and model.response is None else None


def spell(node: Any) -> str:
    """Write an expression, with the brackets that its meaning needs."""
    if isinstance(node, LazyCall):
        named = (f"{name}={spell(value)}" for name, value in node.kwargs.items())
        return f"{node.callee}({', '.join([*map(spell, node.args), *named])})"
    if not isinstance(node, LazyOperator):
        return str(node)
    own = _binding(node)
    if len(node.args) == 1:
        return node.symbol + _bracketed(node.args[0], _SIGN)
    # Powers group from the right, comparisons not at all, and the rest from the left.
    least = {"**": (_WHOLE, _SIGN)}.get(node.symbol, (max(own, 1), own + 1))
    return f" {node.symbol} ".join(map(_bracketed, node.args, least))


def _binding(node: Any) -> int:
    if not isinstance(node, LazyOperator):
        return _WHOLE
    return _SIGN if len(node.args) == 1 else _BINDING.get(node.symbol, 0)


def _bracketed(node: Any, least: int) -> str:
    return f"({spell(node)})" if _binding(node) < least else spell(node)


class _Scanner(Scanner):
    """Also reads R's ^, and numbers such as 1e-3."""

    current: int

    def scan_token(self) -> None:
        if number := _NUMBER.match(self.code, self.current):
            self.current = number.end()
            self.add_token("NUMBER", int(number[0]) if number[0].isdigit() else float(number[0]))
        elif self.match("^"):
            self.add_token("STAR_STAR")
        else:
            super().scan_token()


class _Parser(Parser):
    def multiple_interaction(self) -> Any:
        """Read a signed power, so that -a**b is -(a**b) and a**b**c is a**(b**c)."""
        if self.match(["PLUS", "MINUS"]):
            return Unary(self.previous(), self.multiple_interaction())
        base = self.call()
        if self.match("STAR_STAR"):
            return Binary(base, self.previous(), self.multiple_interaction())
        return base

    def comparison(self) -> Any:
        """Read a < b < c as both comparisons, and not as that of the first's result with c."""
        whole = left = self.addition()
        while self.match(_COMPARISONS):
            each = Binary(left, self.previous(), right := self.addition())
            whole = each if whole is left else Binary(whole, Token("STAR", "*"), each)
            left = right
        return whole

    def primary(self) -> Any:
        found = super().primary()
        if getattr(found, "level", None):
            raise ParseError("the level in name[level] would be ignored")
        return found


class _Call(Call):
    """A call that is known by its spelling, as formulae cannot compare or hash every one."""

    def __init__(self, call: LazyCall) -> None:
        super().__init__(call)
        self.name = spell(call)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Call) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


class _Resolver(Resolver):
    def visitCallExpr(self, expr: Any) -> Term:
        return Term(_Call(CallResolver(expr).resolve()))
