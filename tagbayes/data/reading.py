"""How a table was read, as the labelled lines that `check`, the summary and the report show."""

from collections.abc import Iterable, Mapping

from tagbayes.data.tables.table import Table, heading_key
from tagbayes.errors import listing

#: Lines of text by label, such as ``{"Columns": "'FL' as release_length"}``.
type Reading = Mapping[str, str]

_MOST = 60


def mark_used(reading: Reading, column: str, name: str) -> Reading:
    """Move a column from those that were not used to those that were, under a name."""
    unused = f", {reading.get('Unused columns', '')},"
    if f", '{column}'," not in unused:
        return reading
    used = column if heading_key(column) == heading_key(name) else f"'{column}' as {name}"
    left = unused.replace(f", '{column}',", ",").strip(", ") or "none"
    return {**reading, "Columns": f"{reading['Columns']}, {used}", "Unused columns": left}


def describe_columns(
    table: Table, found: Mapping[str, str], also_used: Iterable[str] = (), of: str = ""
) -> dict[str, str]:
    """Say which column of a table became what, and which were not used.

    Parameters
    ----------
    table : Table
        The table.
    found : mapping
        Its column for each standard name.
    also_used : iterable of str
        Columns that are used under their own headings.
    of : str
        What the table holds, such as "recaptures", where the data have more than one.
    """
    names = dict.fromkeys(also_used, "") | {column: name for name, column in found.items()}
    used = [
        c
        if heading_key(names[c]) in ("", heading_key(c.replace("%", "percent")))
        else f"'{c}' as {names[c]}"
        for c in table.cells
        if c in names
    ]
    unused = [f"'{c}'" for c in table.cells if c and c not in names]
    lines = {"Columns": listing(used, _MOST), "Unused columns": listing(unused, _MOST) or "none"}
    if table.unread_sheets:
        lines["Unused sheets"] = listing(map(repr, table.unread_sheets), _MOST)
    return {f"{label} ({of})" if of else label: text for label, text in lines.items()}
