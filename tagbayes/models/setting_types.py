"""The types of the settings that several models have: the edges of classes, and formulas."""

import re
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator


def _rising(edges: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if edges and any(low >= high for low, high in pairwise((0, *edges))):
        raise ValueError("give the inner edges only, above 0 and rising, as in [41, 51, 61]")
    return edges or None


def _formula(value: object) -> object:
    if isinstance(value, int | float) and value != 1:
        raise ValueError('this should be a formula such as "size"; a value belongs in priors')
    if isinstance(value, str):
        return re.sub(r"(?i)\b(program(me)?|size|age|time|year|fleet|fate)\b", _dimension, value)
    return "1" if value == 1 else value


def _dimension(word: re.Match[str]) -> str:
    return "programme" if word[0].lower() == "program" else word[0].lower()


Edges = Annotated[tuple[float, ...] | None, AfterValidator(_rising)]
FormulaText = Annotated[str | None, BeforeValidator(_formula)]
