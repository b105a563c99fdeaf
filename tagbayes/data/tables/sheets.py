"""Choosing among the tables of one file, and stacking those that are parts of one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import pandas as pd

from tagbayes.data.tables.heading_rows import Recogniser, numeric_columns
from tagbayes.data.tables.headings import is_about_recapture
from tagbayes.data.tables.table import SHEET, Table, beside_file, heading_key
from tagbayes.errors import InputError, listing, unknown


def choose_sheets(
    tables: Mapping[str, Table],
    named: Sequence[str],
    hidden: Sequence[str],
    recognise: Recogniser,
    settable: bool,
) -> Table:
    """Return the sheets that are `named`, or else those with known headings, as one table."""
    if not tables:
        raise InputError("it holds no table. Save the data as a sheet or a data frame.")
    if named:
        names = list(dict.fromkeys(_sheet(name, tables) for name in named))
    else:
        names = [name for name, table in tables.items() if len(table.cells)] or list(tables)
        names = [name for name in names if recognise(list(tables[name].cells)) > 1] or names
        names = [name for name in names if name not in hidden] or names
        known = {name: recognise(list(tables[name].cells)) for name in names}
        best = max(known, key=known.__getitem__)
        # A sheet that is less well understood, and has nothing in common, is another matter.
        related = [n for n in names if _keys(tables[n]).keys() & _keys(tables[best]).keys()]
        names = [
            n for n in names if n in related or known[n] == known[best] or is_about_recapture(n)
        ]
    chosen = {name: tables[name] for name in names}
    if len(chosen) > 1 and (obstacle := _obstacle(chosen, recognise, bool(named))):
        alone = (
            f"it holds several tables: {listing(names)}. Save the one to read as its own file, or "
            + beside_file("sheet", names[0])
        )
        raise InputError(obstacle if settable else alone)
    table = stacked(chosen) if len(chosen) > 1 else chosen[names[0]]
    unread = [name for name, other in tables.items() if name not in chosen and len(other.cells)]
    width = table.cells.shape[1]
    alike = [n for n in unread if not named and _may_be_more(tables[n], width)]
    if alike:
        table.warnings.append(
            f"The sheet {listing(map(repr, alike))} may hold more data, and is not read. To read "
            f"it too, give it the headings of {names[0]!r}, and show it if it is hidden."
            + f" To leave it out, say sheet = {_as_setting(names)}."
            * settable
        )
    label = listing(names, 3)
    name = table.name + f" [{label}]" * bool(label)
    return replace(table, name=name, sheets=tuple(filter(None, names)), unread_sheets=tuple(unread))


def _sheet(name: str, tables: Mapping[str, Table]) -> str:
    alike = [each for each in tables if heading_key(each) == heading_key(name)]
    if name not in tables and len(alike) != 1:
        raise unknown("sheet", name, filter(None, tables))
    return name if name in tables else alike[0]


def _as_setting(names: Sequence[str]) -> str:
    quoted = ", ".join(f'"{name}"' for name in names)
    return f"[{quoted}]" if len(names) > 1 else quoted


def _keys(table: Table) -> dict[str, str]:
    return {heading_key(heading) or heading: heading for heading in table.cells if heading}


def _may_be_more(other: Table, width: int) -> bool:
    return other.cells.shape[1] >= max(width / 2, 2) and sum(numeric_columns(other.cells)) > 1


def _obstacle(tables: Mapping[str, Table], recognise: Recogniser, named: bool) -> str:
    """Say why some sheets cannot be stacked, or return ''."""
    (first, head), *rest = tables.items()
    several = (
        f'it holds several tables: {listing(tables)}. Name one, as in sheet = "{first}", and any '
        "separate table of recaptures with recaptures_sheet."
    )
    for name, table in rest:
        ours, theirs = _keys(head), _keys(table)
        odd = [(ours | theirs)[key] for key in sorted(ours.keys() ^ theirs.keys())]
        if any(recognise([h]) for h in odd) or (ours.keys() - theirs and theirs.keys() - ours):
            differ = (
                f"To read {first!r} and {name!r} as one table, give them the same headings: only "
                f"one of them has {listing(map(repr, odd), 6)}."
            )
            return differ if named else f"{several} {differ}"
    if named:
        return ""
    both = f"{several} If they are parts of one table, say sheet = {_as_setting(list(tables))}."
    if len(set(map(is_about_recapture, tables))) > 1:
        return both
    years = [tuple(re.findall(r"(?:19|20)\d\d", name)) for name in tables]
    if all(len(each) == 1 for each in years) and len(set(years)) == len(years):
        return ""
    # A copy, a corrected version or a sheet of all the others would count its fish twice.
    shared = set.intersection(*(set(_keys(table)) for table in tables.values()))
    rows = {
        name: set(table.cells[[_keys(table)[k] for k in sorted(shared)]].itertuples(False, None))
        for name, table in tables.items()
    }
    for (one, ours_), (other, theirs_) in combinations(rows.items(), 2):
        if len(ours_ & theirs_) > min(len(ours_), len(theirs_)) / 4:
            return f"{both} {one!r} and {other!r} have many of the same rows."
    return ""


def stacked(tables: Mapping[str, Table]) -> Table:
    """Put sheets end to end, numbering their rows so that each number shows its sheet."""
    first = next(iter(tables.values()))
    spelt: dict[str, str] = {}
    base = max(10 ** len(str(table.rows.max(initial=0))) for table in tables.values())
    base, parts, notes, warnings = max(base, 10_000), [], [], []
    for k, (name, table) in enumerate(tables.items(), start=1):
        own = _keys(table)
        cells = table.cells[list(own.values())].set_axis(table.rows + k * base)
        cells = cells.set_axis([spelt.setdefault(*pair) for pair in own.items()], axis=1)
        parts.append(cells if SHEET in own else cells.assign(**{SHEET: name}))
        notes += [f"Sheet {name!r}: {note}" for note in table.notes]
        warnings += [f"Sheet {name!r}: {warning}" for warning in table.warnings]
    notes.append(
        f"{len(tables)} sheets are read as one table, whose column '{SHEET}' names them. Row "
        f"{2 * base + 5} means row 5 of the second, {list(tables)[1]!r}."
    )
    return replace(first, cells=pd.concat(parts), notes=notes, warnings=warnings, sheet_rows=base)
