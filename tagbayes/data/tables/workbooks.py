"""The sheets of Excel and OpenDocument workbooks, with their merged cells and date system."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tagbayes.data.tables.counts import says_count
from tagbayes.data.tables.date_spellings import is_date
from tagbayes.data.tables.heading_rows import HEAD_ROWS, Grid, Recogniser, find_headings
from tagbayes.data.tables.table import plain_label
from tagbayes.errors import listing

#: The first and last cell of a merged range, each as (row, column) from 0.
type Merge = tuple[tuple[int, int], tuple[int, int]]

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Where each format records the 1904 date system.
_SAYS_1904 = {
    "xl/workbook.xml": rb"date1904=[\"'](1|true)",
    "xl/workbook.bin": rb"(?s)^.{0,400}?\x99\x01.[\x01\x09\x21\x29]",
    "content.xml": rb"<table:null-date[^>]*\"1904-",
}
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
_CELL = re.compile(rb'<c [^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>.*?</c>', re.S)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# A few cells past this many empty columns, or rows, are strays.
_FAR_COLUMNS, _FAR_ROWS, _FEW = 100, 1000, 20


def sheet_names(path: Path) -> list[str]:
    """Return the names of a workbook's visible sheets, or none if the file is no workbook."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with suppress(OSError, CalamineError), path.open("rb") as file:  # reading it will say why
        if file.peek(4).startswith(WORKBOOK_MARKS):
            sheets = CalamineWorkbook.from_filelike(file).sheets_metadata
            return [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    return []


def read_sheets(raw: bytes, recognise: Recogniser, heading_row: int | None) -> dict[str, Grid]:
    """Return each sheet that has any cells."""
    from python_calamine import CalamineWorkbook, CellError, SheetVisibleEnum

    def as_text(value: Any) -> str:
        if isinstance(value, CellError):
            return value.value
        return plain_label(value) if isinstance(value, float) else str(value)

    parts, strays = _parts(raw), []
    from_1904 = any(re.search(mark, parts.get(name, b"")) for name, mark in _SAYS_1904.items())
    from_1904 |= not parts and _XLS_1904 in raw
    for name in [name for name in parts if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name)]:
        parts[name], removed = _without_strays(parts[name])
        strays += removed
    workbook = CalamineWorkbook.from_filelike(_packed(parts) if strays else io.BytesIO(raw))
    open_document = "content.xml" in parts
    ods_merges, sheets = _ods_merges(parts.get("content.xml", b"")), {}
    for about in workbook.sheets_metadata:
        sheet = workbook.get_sheet_by_name(about.name, load_merged_cells=not open_document)
        rows = [
            [as_text(value) for value in row]
            for row in sheet.to_python(skip_empty_area=False, preserve_errors=True)
        ]
        if not rows:
            continue
        top = min(heading_row, len(rows)) - 1 if heading_row else None
        merges = ods_merges.get(about.name, []) if open_document else sheet.merged_cell_ranges
        sheets[about.name] = grid = _grid(rows, merges, top, recognise)
        grid.from_1904, grid.hidden = from_1904, about.visible != SheetVisibleEnum.Visible
        if strays:
            grid.notes.append(f"Cells far from any table are not read: {listing(strays, 5)}.")
    return sheets


def _grid(
    rows: list[list[str]], merges: list[Merge], top: int | None, recognise: Recogniser
) -> Grid:
    """Cut a sheet at its headings, giving a merged cell's value to all that it covers."""
    top = find_headings(rows[:HEAD_ROWS], recognise) if top is None else top
    repeated, kept_once = {}, []
    for (first, left), (last, right) in sorted(merges):
        if first >= len(rows) or left >= len(rows[0]) or not (value := rows[first][left]):
            continue
        heading, number = rows[top][left], re.fullmatch(r"[\d.]+", value)
        if first > top and number and (says_count(heading) or is_date(heading)):
            kept_once.append(first + 1)  # repeating a number of fish would multiply them
            continue
        # Below the headings, a cell merged across columns is a remark.
        right = min(right, len(rows[0]) - 1) if first <= top else left
        for row in rows[first : last + 1]:
            row[left : right + 1] = [value] * (right + 1 - left)
        if last > first > top:
            repeated[heading] = True
    body = pd.DataFrame(
        rows[top + 1 :], pd.RangeIndex(top + 2, len(rows) + 1), range(len(rows[top])), dtype="str"
    )
    grid = Grid(rows[top], body, rows[top - 1] if top else [], top + 1)
    if repeated:
        named = listing(map(repr, repeated))
        grid.notes.append(f"Merged cells in {named} apply to every row that they cover.")
    if kept_once:
        grid.warnings.append(
            f"A number of fish is merged over several cells in row {listing(kept_once, 5)}, and "
            "is counted in the first of them only. Give each cell its own number."
        )
    return grid


def _parts(raw: bytes) -> dict[str, bytes]:
    if not raw.startswith(WORKBOOK_MARKS[0]):
        return {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _packed(parts: dict[str, bytes]) -> io.BytesIO:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    file.seek(0)
    return file


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _without_strays(xml: bytes) -> tuple[bytes, list[str]]:
    """Remove a few cells far from the rest, since the reader fills in all the space between."""
    corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:4096])
    if corner and _column_number(corner[1]) * int(corner[2]) < 5 * xml.count(b"</c>"):
        return xml, []
    cells = list(_CELL.finditer(xml))
    far = np.zeros(len(cells), dtype=bool)
    columns, rows = [_column_number(c[1]) for c in cells], [int(c[2]) for c in cells]
    for places, gap in ((np.array(columns), _FAR_COLUMNS), (np.array(rows), _FAR_ROWS)):
        used = np.unique(places)
        for edge in used[:-1][np.diff(used) > gap]:
            if np.count_nonzero(places > edge) <= min(_FEW, len(cells) / 4):
                far |= places > edge
    strays = [cells[k] for k in np.flatnonzero(far)]
    for cell in reversed(strays):
        xml = xml[: cell.start()] + xml[cell.end() :]
    if strays:
        xml = re.sub(rb"<dimension [^>]*/>", b"", xml, count=1)
    return xml, [(cell[1] + cell[2]).decode() for cell in strays]


def _ods_merges(content: bytes) -> dict[str, list[Merge]]:
    """Return each sheet's merged ranges, which calamine gives only for Excel's formats."""

    def placed(elements: Any, kind: str) -> Iterator[tuple[int, int, Any]]:
        position = 0
        for element in elements:
            yield (
                position,
                position + int(element.get(f"{_ODS}number-{kind}-spanned", 1)) - 1,
                element,
            )
            position += int(element.get(f"{_ODS}number-{kind}-repeated", 1))

    if b"-spanned" not in content:
        return {}
    return {
        sheet.get(f"{_ODS}name", ""): [
            ((top, left), (top + height - 1, right))
            for top, _, row in placed(sheet.iter(f"{_ODS}table-row"), "rows")
            for left, right, cell in placed(row, "columns")
            if (height := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1 or right > left
        ]
        for sheet in ElementTree.fromstring(content).iter(f"{_ODS}table")
    }
