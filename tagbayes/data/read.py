"""The way in for tag data of every format."""

import calendar
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from tagbayes.data.fates import KEPT, RELEASED, RELEASED_TAGGED, fate_named
from tagbayes.data.other_columns import OtherColumns
from tagbayes.data.plausibility import stray_dates
from tagbayes.data.readers.mark import read_mark_tags
from tagbayes.data.readers.matrix import matrix_periods
from tagbayes.data.readers.mfcl import read_mfcl_tags
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.readers.pairs import paired
from tagbayes.data.readers.regions import from_frq_beside, with_fleet_regions
from tagbayes.data.readers.release_ages import read_release_ages
from tagbayes.data.readers.shapes import (
    read_matrices,
    read_one_table,
    read_paired_recaptures,
    read_two_tables,
)
from tagbayes.data.readers.since_release import with_follow_up
from tagbayes.data.readers.ss3 import read_ss3_tags
from tagbayes.data.screening import screen
from tagbayes.data.tables.date_spellings import DateOrder
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.headings import Role, count_known
from tagbayes.data.tables.options import TableOptions, as_list
from tagbayes.data.tables.sources import TableSource, file_kind, read_table
from tagbayes.data.tables.table import Table
from tagbayes.data.tables.text import read_text
from tagbayes.data.tables.workbooks import sheet_names
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError

_ASSESSMENT_FILES = {".tag": read_mfcl_tags, ".inp": read_mark_tags}
_ASSESSMENT_FILES |= dict.fromkeys((".ss", ".ss_new", ".dat"), read_ss3_tags)
_FOR_ANY_FILE = {"study_end", "adjusted", "encoding", "model_year", "first_period", "year_starts"}
_FOR_ANY_FILE |= {"fleet_regions", "histories", "unrecorded", "accept"}
_FOR_HISTORIES = {"first_period", "histories", "group_counts"}


def read_tags(
    source: TableSource,
    recaptures: TableSource | None = None,
    released: TableSource | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    recapture_columns: Mapping[str, str] | None = None,
    sheet: str | Sequence[str] | None = None,
    recaptures_sheet: str | Sequence[str] | None = None,
    released_sheet: str | Sequence[str] | None = None,
    heading_row: int | None = None,
    recaptures_heading_row: int | None = None,
    missing: Any = None,
    fill_down: str | Sequence[str] | None = None,
    study_end: Any = None,
    unrecorded: Any = None,
    accept: str | Sequence[str] | None = None,
    length_bin: float | None = None,
    length_unit: Literal["mm", "cm", "m", "in", "ft"] | None = None,
    length_range: Sequence[float] | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    adjusted: bool | None = None,
    model_year: Mapping[int, Any] | None = None,
    first_period: Any = None,
    histories: Literal["live-dead"] | None = None,
    group_counts: Sequence[str] | None = None,
    fates: Mapping[Any, str] | None = None,
    reward_values: Mapping[Any, float] | None = None,
    year_starts: int | str | None = None,
    region_boxes: Mapping[Any, Any] | None = None,
    fleet_regions: Mapping[Any, Any] | None = None,
) -> TagData:
    """Read tag releases and returns, accounting for every fish.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A MULTIFAN-CL ``.tag`` file, a Stock Synthesis data file (``.ss``, ``.dat``), Program
        MARK's ``.inp``, or a table: delimited text, a workbook, Parquet, ``.rds``, ``.RData`` or
        a DataFrame. A table has a row for each fish or batch, with ``release_date``,
        ``release_length`` and ``recapture_date`` under those or other common names; or a row for
        each capture or live-dead history; or it is a recovery matrix; or it holds only releases.
    recaptures : path or pandas.DataFrame, optional
        A separate table of recaptures, joined on tag number, or as counts on their release.
    released : path or pandas.DataFrame, optional
        The returns of fish that were let go, where the other returns are of fish that were kept:
        a second recovery matrix, or a second table of recaptures.
    columns, recapture_columns : mapping, optional
        The tables' own headings, as in ``{"release_length": "size at tagging"}``. An empty
        heading says that there is no such column.
    sheet, recaptures_sheet, released_sheet : str or sequence of str, optional
        The sheets of a workbook, or the data frames in an R file. Several are read as one table.
    heading_row, recaptures_heading_row : int, optional
        The number of the row of headings, if the wrong one is found.
    missing : str, sequence or mapping, optional
        Codes for missing values, as in ``["lost", -7]``; or by heading, as in ``{"FL": 999}``.
    fill_down : str or sequence of str, optional
        The headings of columns in which an empty cell means the value above it.
    study_end : date or year, optional
        The last day on which a return could be seen. By default, the last date in the data.
    unrecorded : period or sequence of periods, optional
        When returns were not recorded, as in ``[2008, "2011-Q2", "2014 to 2015"]``. The attrition,
        Brownie and movement models leave those times out of the likelihood.
    accept : str or sequence of str, optional
        Faults that stop a fit, but are true of these data, such as "empty period". Each fault's
        message gives its name, and says when it is right to accept it.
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
        The first occasion of an ``.inp`` file or of histories in a table, such as 2004 or
        "2004-Q1". Each is as long as this.
    histories : {"live-dead"}, optional
        Says that histories which look like known fates are of tags returned from the catch.
    group_counts : sequence of str, optional
        In a table of histories, the headings of the columns that each count one group's fish.
    fates : mapping, optional
        What the codes in a column of fates mean, as in ``{"X": "kept"}``. Each is "kept",
        "released" (with the tag removed), "released with tag" or "unknown".
    reward_values : mapping, optional
        What entries in the column of rewards are worth in money, as in ``{"hat": 5}``.
    year_starts : int or str, optional
        The month in which a fishing year begins, such as 7 or "July"; by default January. A date
        that is only a year, such as 2005 or 2005/06, then means the fishing year that begins in it.
    region_boxes : mapping, optional
        A box, or a list of them, for each region, into which the positions of release and recapture
        are sorted: ``{"west": {"latitude": [-10, 5], "longitude": [140, 165]}, ...}``. Longitude
        runs eastward from the first to the second, and the first box that holds a position wins.
    fleet_regions : mapping, optional
        The fleets of each region, as in ``{"north": [1, 2], "south": 3}``, for returns that have no
        ``recapture_region``. For a ``.tag`` file, by default those of the ``.frq`` beside it.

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
    if reader := _reader_of(path, options):
        if reader is not read_mark_tags:
            _refuse_history_settings(source, options)
        if idle := options.model_fields_set - _FOR_ANY_FILE:
            raise InputError(
                f"{source} states its own layout. Remove {min(idle)}, which applies to tables only."
            )
        if reader is read_ss3_tags and (options.year_starts or 1) > 1:
            raise InputError(f"{source} states its own years and seasons. Remove year_starts.")
        tags = reader(path, options)
        if reader is read_mfcl_tags and not options.fleet_regions and "region" not in tags.returns:
            tags = from_frq_beside(tags, path)
        return _checked(tags, options, options.year_starts or 1, typed=False)
    tags = read_release_ages(_read_tables(source, path, options))
    assert tags.columns is not None
    if "history" not in tags.columns:
        _refuse_history_settings(source, options)
    if "never_returned" in tags.columns and not tags.columns.periods:
        raise InputError(
            f"{tags.source} is not a recovery matrix, so columns.never_returned has no use. Give "
            "the fish never returned rows of their own, with no recapture date."
        )
    others = OtherColumns.of(tags, tags.columns)
    tags = with_follow_up(replace(tags, others=others))
    return _checked(tags, options, others.table.year_starts, typed=True)


def _reader_of(path: Path, options: ReadOptions) -> Callable[[Path, ReadOptions], TagData] | None:
    """Return the reader of a program's own format, or None for a table."""
    if file_kind(path) == ".dat":
        # Stock Synthesis has only numbers outside its comments, where a table begins with words.
        first = re.search(r"(?m)^[ \t]*[^#\s][^#\n]*", read_text(path, options.encoding))
        if first and not re.fullmatch(r"[-+.\d\s]+", first[0]):
            return None
    return _ASSESSMENT_FILES.get(file_kind(path))


def _refuse_history_settings(source: TableSource, options: ReadOptions) -> None:
    if idle := options.model_fields_set & _FOR_HISTORIES:
        name = "The DataFrame" if isinstance(source, pd.DataFrame) else source
        raise InputError(
            f"{name} is neither an .inp file nor a table of histories. Remove {min(idle)}, which "
            "applies only to those."
        )


def _read_tables(source: TableSource, path: Path, options: ReadOptions) -> TagData:
    """Open the one, two or three tables, and read them as their shape requires."""
    recaptures, released, own = options.recaptures, options.released, options.fates or {}
    sheets = {"recaptures": options.recaptures_sheet, "released": options.released_sheet}
    if recaptures is None and released is None and not any(sheets.values()):
        matrices, sheets = _sheets_by_fate(path, options)
        options = options.model_copy(update={"sheet": matrices or options.sheet})

    def further(file: TableSource | None, name: str) -> Table | None:
        if file is None and sheets.get(name) is None:
            return None
        row = options.recaptures_heading_row
        table = _open(
            source if file is None else file, "recaptures", options, sheets.get(name), row
        )
        return replace(table, unread_sheets=()) if one_file(file) else table

    def one_file(file: TableSource | None) -> bool:
        return file is None or (not isinstance(file, pd.DataFrame) and str(file) == str(source))

    second, third = further(recaptures, "recaptures"), further(released, "released")
    apart = [
        s
        for t, f in ((second, recaptures), (third, released))
        if t and one_file(f)
        for s in t.sheets
    ]
    role: Role = "releases" if second or third else "fish"
    first = _open(source, role, options, options.sheet, options.heading_row, apart)
    first = replace(first, unread_sheets=tuple(s for s in first.unread_sheets if s not in apart))
    if not (other := second or third):
        return read_one_table(first, options)
    if second and third:
        return read_paired_recaptures(first, paired(second, third, own, stated=True), options)
    if min(len(matrix_periods(table)) for table in (first, other)) > 1:
        return read_matrices(paired(first, other, own, stated=bool(third)), options)
    if third:
        raise InputError(
            f"{third.name} is given as the fish that were released, so those that were kept need a "
            "table of the same kind. Give two recovery matrices, or the releases with the settings "
            "recaptures and released. In one table of returns, use a column 'fate'."
        )
    return read_two_tables(first, other, options)


def _open(
    source: TableSource,
    role: Role,
    options: ReadOptions,
    sheet: Any,
    heading_row: int | None = None,
    apart: Sequence[str] = (),
) -> Table:
    own = [*(options.columns or {}).values(), *(options.recapture_columns or {}).values()]
    settings = options.model_dump(include=set(TableOptions.model_fields))
    settings |= {"sheet": sheet, "heading_row": heading_row, "apart": apart}
    table = read_table(source, partial(count_known, role, own), shared=role != "fish", **settings)
    month = options.year_starts or 1
    if not options.year_starts and (column := table.find("year_starts")):
        months = table.numbers(column)
        wrong = (months != months[0]) | ~np.isin(months, range(1, 13))
        table.refuse(column, wrong, "Give one month, from 1 to 12, the same in every row.")
        month = int(months[0])
    return replace(table, year_starts=month)


def _sheets_by_fate(path: Path, options: ReadOptions) -> tuple[str, dict[str, Any]]:
    """Find a workbook's sheets of kept and of released fish, if it has just one of each.

    Returns the sheet of kept fish if they are matrices, and the sheets of the further tables.
    """
    names = as_list(options.sheet) or sheet_names(path)
    fates = {name: fate_named(name, codes=False) for name in names}
    kept = [name for name in names if fates[name] == KEPT]
    freed = [name for name in names if fates[name] in (RELEASED, RELEASED_TAGGED)]
    if not len(kept) == len(freed) == 1:
        return "", {}
    # "Released" may also be the sheet of the fish that were tagged.
    if all(len(matrix_periods(_open(path, "releases", options, s))) > 1 for s in kept + freed):
        return kept[0], {"released": freed[0]}
    rest = (" ".join(english_words(name)) for name in names if not fates[name])
    tagging = not options.sheet and any(re.search(r"\b(tag|mark|releases)", s) for s in rest)
    return "", {"recaptures": kept[0], "released": freed[0]} if tagging else {}


def _checked(tags: TagData, options: ReadOptions, year_starts: int, typed: bool) -> TagData:
    if year_starts > 1:
        said = (
            f"from 1 {calendar.month_name[year_starts]}; a date such as 2005 or 2005/06 means the "
            "one that begins in 2005"
        )
        tags = replace(
            tags, year_starts=year_starts, reading={**tags.reading, "Fishing year": said}
        )
    if options.fleet_regions:
        tags = with_fleet_regions(tags, options.fleet_regions, "fleet_regions")
    tags = screen(tags, options, typed).without_idle_columns()
    return replace(tags, warnings=(*tags.warnings, *stray_dates(tags)))
