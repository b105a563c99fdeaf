"""Finding the unit in which a table gives its lengths."""

import re

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.tables.glossary import CM_PER_UNIT, UNIT, UNITS, english_words
from tagbayes.data.tables.headings import side_named, split_unit
from tagbayes.data.tables.table import MISSING, Table
from tagbayes.errors import InputError, listing

_INCH_MARKS = ('"', "''", "\u201d", "\u2032\u2032")
#: What may follow the number in a cell of length.
LENGTH_SUFFIX = rf"(?:{UNIT})\.?|{'|'.join(_INCH_MARKS)}"
_KINDS = {"fl", "tl", "sl", "cl", "total", "fork", "standard", "curved", "straight", "length"}
_KINDS |= {"furcal", "fourche", "totale", "carapace", "measured", "estimated", "catch"}


def unknown_remark(heading: str) -> str:
    """Return what a length's heading has in brackets, if that could be a unit that is not known."""
    remark = re.search(r"[(\[\uff08](.+)[)\]\uff09]", heading)
    if not remark or side_named(remark[1]):
        return ""
    words = {word for word in english_words(remark[1]) if word.isalpha()}
    return remark[1] if words - _KINDS else ""


def units_stated(
    table: Table, column: str, units: str | None, setting: str | None, usual: str | None
) -> tuple[str | NDArray[np.float64], str]:
    """Return the unit of a column of lengths, or '', and what states it.

    Parameters
    ----------
    table, column : Table, str
        The lengths.
    units : str or None
        A column of units. If it holds several, the result is the cm in each row's unit.
    setting, usual : str or None
        The user's own unit, and that of the lengths read before these.
    """
    stated = {split_unit(column)[1]: "the heading", setting: "the setting length_unit"}
    stated.pop(None, None)
    if units:
        codes, words = table.words(units)
        named = words.str.lower().map(UNITS)
        if named.nunique() > 1 and not stated:
            factors = named.map(CM_PER_UNIT).to_numpy(dtype=float)[codes]
            measured = ~table.where(column, lambda cells: cells.isin(MISSING))
            table.refuse(units, measured & np.isnan(factors), "Give this length's unit.")
            return factors, f"column '{units}'"
        stated |= dict.fromkeys(named.dropna(), f"column '{units}'")
    words = table.words(column)[1].str.normalize("NFKC").str.lower()
    words = words.str.replace(r'^"(.*)"$', r"\1", regex=True)
    marks = words[words.str.contains(r"\d") & ~words.isin(MISSING)].str.extract(
        f"({LENGTH_SUFFIX})$"
    )[0]
    if not stated and marks.isna().any() and marks.notna().any():
        stated = {usual or "cm": "the cells"}  # as those that name none would be read
    for mark in marks.dropna().unique():
        stated.setdefault(UNITS.get(mark.rstrip("."), "in"), "the cells")
    if len(stated) > 1:
        raise InputError(
            f"{table.name}, column '{column}': its heading, its cells and the setting "
            f"length_unit give different units ({listing(sorted(map(str, stated)))}). Use one."
        )
    return next(((str(unit), by) for unit, by in stated.items()), ("", ""))
