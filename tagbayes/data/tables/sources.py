"""The one way in for tables: text, workbooks, Parquet, R files and DataFrames."""

import io
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.limits import check_size
from tagbayes.data.tables.delimited import split_text
from tagbayes.data.tables.heading_rows import Grid, Recogniser
from tagbayes.data.tables.layout import arrange, with_settings
from tagbayes.data.tables.options import TableOptions, as_list
from tagbayes.data.tables.sheets import choose_sheets
from tagbayes.data.tables.table import Table, pruned
from tagbayes.data.tables.text import as_utf8, read_bytes
from tagbayes.data.tables.workbooks import WORKBOOK_MARKS, read_sheets
from tagbayes.errors import InputError, located
from tagbayes.settings import respell

type TableSource = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]


def file_kind(path: Path) -> str:
    """Return a file's suffix in lower case, looking past .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_table(
    source: TableSource | Table,
    recognise: Recogniser,
    *,
    settable: bool = True,
    shared: bool = False,
    apart: Sequence[str] = (),
    **settings: Any,
) -> Table:
    """Open a table. A file's rows are numbered as in a spreadsheet, and a data frame's from 1.

    Parameters
    ----------
    source : path, pandas.DataFrame or mapping
        The table; or its ``file`` together with any `settings`.
    recognise : callable
        Counts the known headings in a row; it finds them below title rows, and the right sheet.
    settable : bool
        Whether the user has a place for `settings`, other than beside its ``file``.
    shared : bool
        Whether the settings are also another table's, and so may name columns that this lacks.
    apart : sequence of str
        Sheets that are read as another table.
    **settings
        The fields of `TableOptions`.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, Mapping):
        own = {respell(key, ["file", *TableOptions.model_fields]): v for key, v in source.items()}
        if "file" not in own:
            raise InputError("the key 'file' is missing. Add it.")
        source, settings, settable = own.pop("file"), settings | own, True
    options = TableOptions.read(settings)
    if isinstance(source, pd.DataFrame):
        table = arrange(_from_frame(source), "the DataFrame", recognise)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(Path(source).expanduser(), recognise, options, settable, apart)
    else:
        raise InputError(f"Cannot read a {type(source).__name__}. Give a file name or a DataFrame.")
    check_size(table.name, len(table.cells), "rows")
    if table.cells.empty:
        raise InputError(
            f"{table.name} has no rows of data. Give a row of headings, then the data."
        )
    mark = options.decimal or table.decimal
    table = replace(table, decimal=mark, date_order=options.date_order, settable=settable)
    return with_settings(table, options, shared)


def _from_file(
    path: Path, recognise: Recogniser, options: TableOptions, settable: bool, apart: Sequence[str]
) -> Table:
    raw = read_bytes(path)
    if reader := _binary_reader(path, raw, recognise, options.heading_row):
        with located(path):
            grids = _unpack(reader)
            tables = {
                sheet: replace(arrange(grid, f"sheet {sheet!r}", recognise), name=str(path))
                for sheet, grid in grids.items()
                if sheet not in apart or sheet in as_list(options.sheet) or len(grids) == 1
            }
            hidden = [sheet for sheet, grid in grids.items() if grid.hidden]
            return choose_sheets(tables, as_list(options.sheet), hidden, recognise, settable)
    raw, notes = as_utf8(raw, path, options.encoding)
    grid, separator = split_text(raw, path, recognise, options.heading_row)
    table = arrange(replace(grid, notes=notes), str(path), recognise)
    return replace(table, decimal={";": ";", "\t": "tab"}.get(separator))


def _from_frame(frame: pd.DataFrame) -> Grid:
    years = pd.to_numeric(frame.index[:1000].to_flat_index().astype("str"), errors="coerce")
    by_year = len(frame) < 400 and ((years > 1900) & (years < 2100)).all()  # as a matrix's rows are
    if by_year or any(name and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    cells = pruned(frame).set_axis(pd.RangeIndex(1, len(frame) + 1))
    *above, headings = (
        [
            "" if str(h).startswith("Unnamed: ") and frame.columns.nlevels > 1 else str(h)
            for h in row
        ]
        for row in map(frame.columns.get_level_values, range(frame.columns.nlevels))
    )
    return Grid(headings, cells, above[-1] if above else [])


def _binary_reader(
    path: Path, raw: bytes, recognise: Recogniser, heading_row: int | None
) -> Callable[[], dict[str, Grid]] | None:
    if file_kind(path) in (".rds", ".rdata", ".rda"):
        return partial(_r_frames, raw)
    if raw.startswith(b"PAR1"):
        return lambda: {"": _from_frame(pd.read_parquet(io.BytesIO(raw)))}
    if raw.startswith(WORKBOOK_MARKS):
        return partial(read_sheets, raw, recognise, heading_row)
    return None


def _unpack(reader: Callable[[], dict[str, Grid]]) -> dict[str, Grid]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader()
    except Exception as error:  # each library has its own kinds for a damaged file
        raise InputError(
            f"the file is damaged, or is not what its name says ({type(error).__name__}). Save it "
            "again, or as CSV."
        ) from None


def _r_frames(raw: bytes) -> dict[str, Grid]:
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
