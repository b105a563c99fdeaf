"""The way in for tag data of every format."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from tagbayes.data.plausibility import stray_dates
from tagbayes.data.readers.mark import read_mark_tags
from tagbayes.data.readers.mfcl import read_mfcl_tags
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.readers.shapes import read_one_table, read_two_tables
from tagbayes.data.readers.ss3 import read_ss3_tags
from tagbayes.data.screening import screen
from tagbayes.data.tables.date_spellings import DateOrder
from tagbayes.data.tables.headings import Role, count_known
from tagbayes.data.tables.options import TableOptions
from tagbayes.data.tables.sources import TableSource, file_kind, read_table
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

_ASSESSMENT_FILES = {".tag": read_mfcl_tags, ".inp": read_mark_tags}
_ASSESSMENT_FILES |= dict.fromkeys((".ss", ".ss_new", ".dat"), read_ss3_tags)
_FOR_ANY_FILE = {"study_end", "adjusted", "encoding", "model_year", "first_period"}


def read_tags(
    source: TableSource,
    recaptures: TableSource | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    recapture_columns: Mapping[str, str] | None = None,
    sheet: str | Sequence[str] | None = None,
    recaptures_sheet: str | Sequence[str] | None = None,
    heading_row: int | None = None,
    recaptures_heading_row: int | None = None,
    missing: Any = None,
    fill_down: str | Sequence[str] | None = None,
    study_end: Any = None,
    length_bin: float | None = None,
    length_unit: Literal["mm", "cm", "m", "in", "ft"] | None = None,
    length_range: Sequence[float] | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    adjusted: bool | None = None,
    model_year: Mapping[int, Any] | None = None,
    first_period: Any = None,
) -> TagData:
    """Read tag releases and returns, accounting for every fish.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A MULTIFAN-CL ``.tag`` file, a Stock Synthesis data file (``.ss``, ``.dat``), Program
        MARK's ``.inp``, or a table: delimited text, a workbook, Parquet, ``.rds``, ``.RData`` or
        a DataFrame. A table has a row for each fish or batch, with ``release_date``,
        ``release_length`` and ``recapture_date`` under those or other common names; or a row for
        each capture; or it is a recovery matrix; or it holds only releases.
    recaptures : path or pandas.DataFrame, optional
        A separate table of recaptures, joined on tag number, or as counts on their release.
    columns, recapture_columns : mapping, optional
        The tables' own headings, as in ``{"release_length": "size at tagging"}``. An empty
        heading says that there is no such column.
    sheet, recaptures_sheet : str or sequence of str, optional
        The sheets of a workbook, or the data frames in an R file. Several are read as one table.
    heading_row, recaptures_heading_row : int, optional
        The number of the row of headings, if the wrong one is found.
    missing : str, sequence or mapping, optional
        Codes for missing values, as in ``["lost", -7]``; or by heading, as in ``{"FL": 999}``.
    fill_down : str or sequence of str, optional
        The headings of columns in which an empty cell means the value above it.
    study_end : date or year, optional
        The last day on which a return could be seen. By default, the last date in the data.
    length_bin : float, optional
        Says that lengths are the lower edges of bins of this width (cm).
    length_unit : {"cm", "mm", "m", "in", "ft"}, optional
        The unit of the table's lengths, if their heading gives none. By default cm.
    length_range : (float, float), optional
        Plausible release lengths (cm); by default a fifth to five times the median.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed only if no date settles it.
    decimal : {".", ","}, optional
        Needed only if no number settles it.
    encoding : str, optional
        The encoding of a text file, if the guess is wrong.
    adjusted : bool, optional
        Whether releases are already reduced for initial shedding and tagging mortality. By
        default, true of ``.tag`` files and of fractional releases.
    model_year : mapping, optional
        For Stock Synthesis years that are not calendar years, the date of one of them, as in
        ``{13: "1950-Q1"}``; or of two, if its years of 12 months stand for something shorter.
    first_period : year, quarter or month, optional
        The first occasion of an ``.inp`` file, such as 2004 or "2004-Q1". Each is as long as this.

    Returns
    -------
    TagData

    Examples
    --------
    >>> import pandas as pd
    >>> fish = {"release_date": 2019, "recapture_date": [2020, None], "count": [12, 88]}
    >>> read_tags(pd.DataFrame(fish))
    <TagData: 100 released, 12 returned; programmes all>
    """
    given = {name: value for name, value in locals().items() if value is not None}
    options = ReadOptions.read({name: given[name] for name in given if name != "source"})
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else Path()
    if file_kind(path) == ".frq":
        raise InputError(
            f'{source} is a whole assessment. Use kind = "integrated", or its .tag file.'
        )
    if first_period is not None and file_kind(path) != ".inp":
        raise InputError("first_period applies to Program MARK's .inp files only. Remove it.")
    if reader := _ASSESSMENT_FILES.get(file_kind(path)):
        if idle := options.model_fields_set - _FOR_ANY_FILE:
            raise InputError(
                f"{source} states its own layout. Remove {min(idle)}, which applies to tables only."
            )
        return _checked(reader(path, options), options, typed=False)

    def table(of: TableSource, role: Role, **more: Any) -> Table:
        own = [*(options.columns or {}).values(), *(options.recapture_columns or {}).values()]
        settled = options.model_dump(include=set(TableOptions.model_fields)) | more
        return read_table(of, partial(count_known, role, own), shared=role != "fish", **settled)

    if recaptures is None and recaptures_sheet is None:
        tags = read_one_table(table(source, "fish"), options)
    else:
        second = table(
            source if recaptures is None else recaptures,
            "recaptures",
            sheet=options.recaptures_sheet,
            heading_row=options.recaptures_heading_row,
        )
        one_file = recaptures is None or str(recaptures) == str(source)
        first = table(source, "releases", apart=second.sheets * one_file)
        second = replace(second, unread_sheets=()) if one_file else second
        tags = read_two_tables(first, second, options)
    return _checked(tags, options, typed=True)


def _checked(tags: TagData, options: ReadOptions, typed: bool) -> TagData:
    tags = screen(tags, options, typed)
    return replace(tags, warnings=(*tags.warnings, *stray_dates(tags)))
