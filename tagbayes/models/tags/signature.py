"""Showing a preset's arguments, from their one declaration, to `help`, `inspect` and Sphinx."""

import inspect
from collections.abc import Iterable
from textwrap import fill

from tagbayes.models.tags.settings import TagSettings

_INDENT = " " * 4


def signature_of(schema: type[TagSettings], names: Iterable[str]) -> inspect.Signature:
    """Return that of a constructor which takes the data, and then these arguments by keyword."""
    P = inspect.Parameter
    leading = [P(name, P.POSITIONAL_OR_KEYWORD) for name in ("self", "data")]
    rest = [P(name, P.KEYWORD_ONLY, default=schema.model_fields[name].default) for name in names]
    return inspect.Signature([*leading, *rest])


def documented(docstring: str, schema: type[TagSettings], names: Iterable[str]) -> str:
    """Return a NumPy docstring with these arguments added to the end of its Parameters."""
    entries = []
    for name in names:
        field = schema.model_fields[name]
        meaning = fill(
            str(field.description), 96, initial_indent=_INDENT, subsequent_indent=_INDENT
        )
        entries.append(f"{name} : {field.title}\n{meaning}")
    before, heading, after = inspect.cleandoc(docstring).partition("Parameters\n----------\n")
    data, _, rest = after.partition("\n\n")
    return before + heading + "\n".join([data, *entries]) + f"\n\n{rest}\n"
