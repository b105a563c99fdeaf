"""Headed paragraphs and tables that print as text and render as HTML in a notebook."""

import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

WIDTH = 96
_MOST_ROWS = 12

type Content = str | list[str] | dict[str, str] | pd.DataFrame


def figure(value: float, digits: int = 3) -> str:
    """Write a number to a few significant digits, or nothing if it is missing."""
    if pd.isna(value):
        return ""
    if 10**digits <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


@dataclass(frozen=True, repr=False)
class Document:
    """A title and sections, each a paragraph, a list, labelled facts or a table of text."""

    title: str
    sections: list[tuple[str, Content]]

    def __str__(self) -> str:
        lines = [self.title, "=" * WIDTH]
        for heading, content in self.sections:
            if len(content):
                lines += ["", heading, "-" * WIDTH] if heading else []
                lines += _lines(content)
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<h3>{escape(self.title)}</h3>"]
        for heading, content in self.sections:
            if len(content):
                parts += [f"<h4>{escape(heading)}</h4>" if heading else "", _html(content)]
        return "\n".join(parts)


class Summarised(ABC):
    """A result that prints, and shows in a notebook, as its summary."""

    @abstractmethod
    def summary(self) -> Document:
        """Return the result as text or notebook tables."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def displayed(data: Any, table: pd.DataFrame) -> str:
    """Return some data for a notebook: the head of a `table`, their account and their warnings."""
    head = table.head(_MOST_ROWS).map(lambda cell: "" if pd.isna(cell) else _written(cell))
    more = f"There are {len(table) - len(head):,} more rows." if len(head) < len(table) else ""
    sections: list[tuple[str, Content]] = [("", head), ("", more)]
    sections += [("Account of the fish", data.account.lines()), ("Warnings", list(data.warnings))]
    return Document(f"{repr(data)[1:-1]}, from {data.source}", sections)._repr_html_()


def numeric_columns(table: pd.DataFrame) -> list[bool]:
    """Tell which columns of a table of text hold numbers, and so are set to the right."""
    cells = table.to_numpy().astype(str)
    return [all(cell[:1].isdigit() or cell[:1] in "-+" for cell in column) for column in cells.T]


def _written(cell: Any) -> str:
    return f"{cell:.7g}" if isinstance(cell, float) else str(cell)


def _wrap(text: str, first: str = "") -> list[str]:
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.TextWrapper(WIDTH, break_on_hyphens=False, **indents).wrap(text)  # type: ignore[arg-type]


def _lines(content: Content) -> list[str]:
    if isinstance(content, str):
        return _wrap(content)
    if isinstance(content, list):
        return [line for item in content for line in _wrap(item, "- ")]
    if isinstance(content, dict):
        width = max(map(len, content)) + 2
        return [line for key, text in content.items() for line in _wrap(text, key.ljust(width))]
    cells = np.vstack([content.columns, content.to_numpy()]).astype(str)
    # A Japanese letter is as wide as two others.
    lengths = np.vectorize(cell_len)(cells)
    gaps = lengths.max(axis=0) - lengths
    numeric = numeric_columns(content)
    return [
        "  ".join(
            " " * gap + cell if right else cell + " " * gap
            for cell, gap, right in zip(row, row_gaps, numeric, strict=True)
        ).rstrip()
        for row, row_gaps in zip(cells, gaps, strict=True)
    ]


def _html(content: Content) -> str:
    if isinstance(content, str):
        return f"<p>{escape(content)}</p>"
    if isinstance(content, list):
        return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in content)}</ul>"
    if isinstance(content, dict):
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (cell("th", escape(key)) + cell("td", escape(text)) for key, text in content.items())
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
    return str(content.to_html(index=False, border=0))
