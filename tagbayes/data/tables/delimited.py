"""Cutting delimited text into cells."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from tagbayes.data.limits import check_size
from tagbayes.data.tables.heading_rows import HEAD_ROWS, REMARK, Grid, Recogniser, find_headings
from tagbayes.errors import InputError, listing

_SAMPLE = 1 << 20
_LONE_QUOTE = re.compile(rb'(?<![^,;\t|\n])"(?![^,;\t|\n])')


def split_text(
    text: bytes, path: Path, recognise: Recogniser, heading_row: int | None = None
) -> tuple[Grid, str]:
    """Return the headings with the cells below them, and the separator."""
    # Where every quotation mark fills a cell, they are ditto marks, typed without quoting.
    if _LONE_QUOTE.match(text, max(text.find(b'"'), 0)) and b'"' not in _LONE_QUOTE.sub(b"", text):
        text = text.replace(b'"', b'""""')
    top_row = re.match(rb'(?:[^"\n]|"[^"\d]{0,80}")*\n', text[:10_000])
    if top_row and top_row[0].count(b"\n") > 1:  # headings that a spreadsheet has wrapped
        text = top_row[0][:-1].replace(b"\n", b" ") + text[top_row.end() - 1 :]
    characters = np.frombuffer(text, np.uint8)
    blocks = (characters[k : k + _SAMPLE] for k in range(0, len(text), _SAMPLE))
    n_lines = sum(np.count_nonzero(block == 10) for block in blocks) + (not text.endswith(b"\n"))
    check_size(path, int(n_lines) - HEAD_ROWS, "rows")
    lines = text[:_SAMPLE].split(b"\n")[: HEAD_ROWS + (heading_row or 0)]
    if heading_row and heading_row > len(lines):
        raise InputError(f"{path} has no row {heading_row}. Correct heading_row.")
    present = [mark for mark in ",;\t|" if any(mark.encode() in line for line in lines)]
    heads = {mark: [_cells(line, mark) for line in lines] for mark in present or [" "]}

    tops = {
        mark: heading_row - 1 if heading_row else find_headings(head, recognise)
        for mark, head in heads.items()
    }

    def merit(separator: str) -> tuple[int, int]:
        headings = heads[separator][tops[separator]]
        return recognise(headings), len(headings)

    separator = max(heads, key=merit)
    top = tops[separator]
    headings, below = heads[separator][top], list(filter(None, heads[separator][top + 1 :]))
    # R's write.table quotes its row names, and gives them no heading.
    named = all(line.startswith(b'"') for line in filter(None, lines[top + 1 :]))
    if below and named and all(len(row) == len(headings) + 1 and row[0].isdigit() for row in below):
        headings = ["", *headings]
    body = pa.py_buffer(text)[min(sum(len(line) + 1 for line in lines[: top + 1]), len(text)) :]
    cells = _split_regular(body, separator, len(headings))
    if cells is None or len(cells) != n_lines - top - 1:
        cells = _split_ragged(body, separator, headings, path, top + 1)
    cells = cells.set_axis(pd.RangeIndex(top + 2, top + 2 + len(cells)))
    return Grid(headings, cells, heads[separator][top - 1] if top else [], top + 1), separator


def _cells(line: bytes, separator: str) -> list[str]:
    text = line.decode(errors="replace")[: csv.field_size_limit()]
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def _split_regular(body: pa.Buffer, separator: str, width: int) -> pd.DataFrame | None:
    """Split quickly, or return None unless every line has one cell for each heading."""
    names = [str(k) for k in range(width)]

    def read(text: pa.Buffer, kinds: list[pa.DataType]) -> pa.Table:
        return arrow_csv.read_csv(
            text,
            arrow_csv.ReadOptions(column_names=names, block_size=max(len(text) // 16, _SAMPLE)),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict(zip(names, kinds, strict=True))),
        )

    try:
        head = body[: body[: _SAMPLE // 4].to_pybytes().rfind(b"\n") + 1]
        sample = read(head, [pa.string()] * width)
        # A column that repeats itself is read as codes, which spares hashing it again.
        coded = pa.dictionary(pa.int32(), pa.string())
        repeats = (len(column.unique()) < 0.9 * len(column) for column in sample.columns)
        return read(body, [coded if r else pa.large_string() for r in repeats]).to_pandas()
    except pa.ArrowInvalid:
        return None


def _split_ragged(
    body: pa.Buffer, separator: str, headings: list[str], path: Path, above: int
) -> pd.DataFrame:
    width = len(headings)
    reader = csv.reader(
        io.TextIOWrapper(pa.BufferReader(body), encoding="utf-8", newline=""),
        delimiter=separator,
        skipinitialspace=True,
    )
    blocks, rows, number = [], [], above
    try:
        for number, row in enumerate(reader, start=above + 1):
            if len(row) > width and REMARK.match(row[0]):
                row = [separator.join(row)]
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"{path}, row {number}: {len(row)} cells under {width} headings "
                    f"({listing(headings, 4)}). A cell that contains {separator!r} needs quotes."
                )
            if reader.line_num + above != number and _swallows_rows(row, separator, width):
                raise csv.Error("a quotation mark is opened and not closed in its cell")
            rows.append((row + [""] * width)[:width])
            if len(rows) == 100_000:  # Python's strings are many times larger than Arrow's
                blocks.append(pd.DataFrame(rows, dtype="str"))
                rows = []
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}. Check the quotes.") from None
    return pd.concat([*blocks, pd.DataFrame(rows, columns=range(width), dtype="str")])


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    a_row = rf"\n(?:[^\n{re.escape(separator)}]*{re.escape(separator)}){{{max(width - 2, 1)}}}"
    return any(re.search(a_row, cell) for cell in row)
