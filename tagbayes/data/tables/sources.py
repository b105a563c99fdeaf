"""The one way in for tables: text, workbooks, Parquet, R files and DataFrames."""

import io
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from tagbayes.data.limits import check_size
from tagbayes.data.tables.date_spellings import DateOrder
from tagbayes.data.tables.delimited import HEAD_ROWS, Recogniser, find_headings, split_text
from tagbayes.data.tables.headings import UNIT
from tagbayes.data.tables.table import Table, distinct_words, heading_key, plain_label
from tagbayes.data.tables.text import as_utf8, read_bytes
from tagbayes.errors import InputError, listing, located, unknown

type TableSource = str | os.PathLike[str] | pd.DataFrame

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNITS = re.compile(rf"[(\[]?({UNIT}|[dmy]{{2,4}}([-/.][dmy]{{2,4}}){{2}})[)\]]?", re.I)
_FOOTER = re.compile(r"(grand |sub)?(totals?|sum)\W*|```", re.I)


def file_kind(path: Path) -> str:
    """Return a file's suffix in lower case, looking past .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_table(
    source: TableSource | Table,
    recognise: Recogniser,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: DateOrder | None = None,
) -> Table:
    """Open a table. A file's rows are numbered as in a spreadsheet, and a data frame's from 1.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The table.
    recognise : callable
        Counts the known headings in a row; it finds them below title rows, and the right sheet.
    sheet : str, optional
        A workbook's sheet, or a data frame in an R file.
    encoding, decimal, date_order : str, optional
        Settle what the table leaves in doubt.
    """
    if isinstance(source, Table):
        return source
    notes: list[str] = []
    mark: str | None = decimal
    if isinstance(source, pd.DataFrame):
        name, cells = "the DataFrame", _from_frame(source)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        name, raw = str(path), read_bytes(path)
        if reader := _binary_reader(path, raw, recognise):
            with located(path):
                sheet, cells = _choose(_unpack(reader), sheet, recognise)
            name += f" [{sheet}]" if sheet else ""
        else:
            raw, notes = as_utf8(raw, path, encoding)
            headings, cells, separator = split_text(raw, path, recognise)
            cells = _headed(headings, cells)
            mark = decimal or {";": ";", "\t": "tab"}.get(separator)
    else:
        raise InputError(f"Cannot read a {type(source).__name__}. Give a file name or a DataFrame.")
    check_size(name, len(cells), "rows")
    cells = _trim(cells, notes)
    if cells.empty:
        raise InputError(f"{name} has no rows of data. Give a row of headings, then the data.")
    return Table(cells, name, mark, date_order, notes)


def _headed(headings: Sequence[Any], cells: pd.DataFrame) -> pd.DataFrame:
    """Name the columns, numbering any heading that comes again: Date, Date (2)."""
    names = [plain_label(heading) for heading in headings]
    before = [names[:k].count(name) if name else 0 for k, name in enumerate(names)]
    unique = [f"{name} ({n + 1})" if n else name for name, n in zip(names, before, strict=True)]
    return cells.set_axis(unique, axis=1)


def _pruned(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop the categories that no cell has, or they would be read as values."""
    cells = cells.copy(deep=False)
    for k in np.flatnonzero([dtype == "category" for dtype in cells.dtypes]):
        cells.isetitem(k, cells.iloc[:, k].cat.remove_unused_categories())
    return cells


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    years = pd.to_numeric(frame.index[:1000].to_flat_index().astype("str"), errors="coerce")
    by_year = len(frame) < 400 and ((years > 1900) & (years < 2100)).all()  # as a matrix's rows are
    if by_year or any(name and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    return _headed(frame.columns, _pruned(frame)).set_axis(pd.RangeIndex(1, len(frame) + 1))


def _binary_reader(
    path: Path, raw: bytes, recognise: Recogniser
) -> Callable[[], dict[str, pd.DataFrame]] | None:
    if file_kind(path) in (".rds", ".rdata", ".rda"):
        return partial(_r_frames, raw)
    if raw.startswith(b"PAR1"):
        return lambda: {"": _from_frame(pd.read_parquet(io.BytesIO(raw)))}
    if raw.startswith(_WORKBOOK_MARKS):
        return partial(_sheets, raw, recognise)
    return None


def _unpack(reader: Callable[[], dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader()
    except Exception as error:  # each library has its own kinds for a damaged file
        raise InputError(
            f"the file is damaged, or is not what its name says ({type(error).__name__}). Save it "
            "again, or as CSV."
        ) from None


def _sheets(raw: bytes, recognise: Recogniser) -> dict[str, pd.DataFrame]:
    from python_calamine import CalamineWorkbook

    workbook, sheets = CalamineWorkbook.from_filelike(io.BytesIO(raw)), {}
    for name in workbook.sheet_names:
        grid = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows = [[plain_label(v) if isinstance(v, float) else str(v) for v in row] for row in grid]
        if rows:
            top = find_headings(rows[:HEAD_ROWS], recognise)
            index = pd.RangeIndex(top + 2, len(rows) + 1)
            body = pd.DataFrame(rows[top + 1 :], index, range(len(rows[top])), dtype="str")
            sheets[name] = _headed(rows[top], body)
    return sheets


def _r_frames(raw: bytes) -> dict[str, pd.DataFrame]:
    import rdata

    def moments(seconds: Any, attributes: Mapping[str, Any]) -> Any:
        zone = next(iter(attributes.get("tzone", ())), "")
        times = pd.to_datetime(np.ma.filled(seconds * 1.0, np.nan), unit="s", utc=True)
        if not zone and len(set(times.dropna().hour)) <= 2:  # midnights in the saver's own zone
            times = (times + pd.Timedelta(hours=13)).floor("D")
        return times.tz_convert(str(zone or "UTC")).tz_localize(None).to_numpy()

    def calendar_days(fields: Mapping[str, Any], _: Any) -> Any:
        year, month, day = (np.ma.filled(fields[k] * 1.0, np.nan) for k in ("year", "mon", "mday"))
        return pd.to_datetime({"year": year + 1900, "month": month + 1, "day": day}).to_numpy()

    classes: dict[Any, Any] = {
        "POSIXct": moments,
        "POSIXlt": calendar_days,
        "Date": lambda days, _: moments(days * 86400.0, {}),
    }
    found = rdata.conversion.convert(
        rdata.parser.parse_data(raw), {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}
    )
    objects = found if isinstance(found, dict) else {"": found}
    return {str(k): _from_frame(v) for k, v in objects.items() if isinstance(v, pd.DataFrame)}


def _choose(
    frames: dict[str, pd.DataFrame], sheet: str | None, recognise: Recogniser
) -> tuple[str, pd.DataFrame]:
    if not frames:
        raise InputError("it holds no table. Save the data as a sheet or a data frame.")
    if sheet is not None:
        names = [name for name in frames if heading_key(name) == heading_key(sheet)]
        if not names:
            raise unknown("sheet", sheet, filter(None, frames))
    else:
        names = [name for name, cells in frames.items() if recognise(list(cells)) > 1]
        names = names or list(frames)
    if len(names) > 1:
        raise InputError(
            f"it holds several tables: {listing(names)}. Name one with the setting sheet, and any "
            "separate table of recaptures with recaptures_sheet."
        )
    return names[0], frames[names[0]]


def _trim(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop empty rows, a row of units below the headings, and a row of totals at the foot."""
    empty = np.arange(len(cells))
    # Coded columns are the quickest to look at, and the first usually settles it.
    for k in np.argsort([dtype != "category" for dtype in cells.dtypes], kind="stable"):
        codes, words = distinct_words(
            cells.iloc[slice(None) if len(empty) == len(cells) else empty, k]
        )
        if not len(empty := empty[(words == "").to_numpy()[codes]]):
            break
    cells = cells.drop(cells.index[empty]) if len(empty) else cells

    def row(position: int) -> list[str]:
        values = cells.iloc[position] if len(cells) else []
        return ["" if pd.isna(cell) is True else str(cell).strip() for cell in values]

    if len(cells) > 1 and not re.search(r"\d", "".join(row(0))):  # a row of data has a number
        notes.append(f"Row {cells.index[0]} has no numbers, and is read as part of the headings.")
        units = (f" ({u.strip('()[]')})" if _UNITS.fullmatch(u) else "" for u in row(0))
        cells = _pruned(cells[1:]).set_axis(list(map(str.__add__, cells, units)), axis=1)
    for last in range(-1, -min(len(cells), 5), -1):
        filled = list(filter(None, row(last)))
        if _FOOTER.fullmatch(filled[0]):
            notes.append(f"From row {cells.index[last]} on is a footer, not data.")
            return _pruned(cells[:last])
        if len(filled) > 1:  # only lone remarks may follow the totals
            break
    return cells
