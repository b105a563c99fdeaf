"""Checking users' settings against a schema, with messages in their terms."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Self, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from tagbayes.errors import InputError, unknown


def respell(word: str, valid: Iterable[str]) -> str:
    """Return the valid word that differs only in case, dashes or the spelling of "programme"."""

    def key(text: str) -> str:
        return re.sub(r"[\s_-]+", "", re.sub(r"program(me)?", "program", text.lower()))

    return next((each for each in valid if key(each) == key(word)), word)


def _choices(annotation: Any) -> list[str]:
    if isinstance(annotation, str):
        return [annotation]
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


class Settings(BaseModel):
    """An immutable group of settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Self:
        """Check settings, raising an `InputError` about the first that is wrong."""
        for key in given:
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        plain = {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in given.items()
        }
        for key, value in plain.items():
            if isinstance(value, str):
                choices = _choices(cls.model_fields[key].annotation)
                plain[key] = respell(value, choices)
        try:
            return cls(**plain)
        except ValidationError as error:
            fault = error.errors()[0]
        key = str(fault["loc"][0]) if fault["loc"] else ""
        if fault["type"] == "missing":
            raise InputError(f"the key {key!r} is missing. Add it.")
        problem = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        problem = problem.replace("a valid tuple", "a list").replace("valid dictionary", "table")
        raise InputError(f"{key} = {plain[key]!r}: {problem}." if key else f"{problem}.")
