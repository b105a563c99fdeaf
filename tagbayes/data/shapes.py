"""The shapes of tag tables: a row a fish, a pair of tables, and a recovery matrix."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import Entry
from tagbayes.data.columns import RELEASE_LABELS, Columns
from tagbayes.data.date_spellings import is_date, read_date
from tagbayes.data.dates import as_days
from tagbayes.data.headings import missing_column
from tagbayes.data.matching import match_groups, match_tags, repeated_tags, repeats_among_fish
from tagbayes.data.options import ReadOptions
from tagbayes.data.table import Table
from tagbayes.data.tags import TagData, tag_data
from tagbayes.errors import InputError


def read_one_table(table: Table, options: ReadOptions) -> TagData:
    """Read a table with a row for each fish or batch, or a recovery matrix."""
    fish = Columns(table, "fish", options.columns or {})
    periods = [heading for heading in table.cells if is_date(re.sub("^[XYxy]", "", heading))]
    if not fish.is_dated("recapture") and len(periods) > 1:
        return _read_matrix(table, periods, options)
    # Looking for repeats is a large share of the work, and can use another core.
    with ThreadPoolExecutor(1) as helper:
        repeats = helper.submit(repeated_tags, fish)
        tags = _read_fish(fish, options)
    return repeats_among_fish(tags, repeats.result())


def _read_fish(fish: Columns, options: ReadOptions) -> TagData:
    releases = _releases(fish, options)
    if not fish.is_dated("recapture"):
        raise missing_column(
            fish.table,
            "recapture_date",
            also=" If recaptures are in a table of their own, name it with the setting recaptures."
            " A recovery matrix needs years, quarters or months as its headings.",
        )
    returns = _returns(fish, options, releases["count"]) | {"release": np.arange(fish.size)}
    back = np.flatnonzero(fish.recovered(~np.isnat(returns["first_day"])))
    return _assemble(fish, releases, {name: v[back] for name, v in returns.items()}, options)


def read_two_tables(
    releases_table: Table, recaptures_table: Table, options: ReadOptions
) -> TagData:
    """Read releases and recaptures, joined on tag number or else on their release group."""
    given, theirs = dict(options.columns or {}), dict(options.recapture_columns or {})
    # One mapping serves both tables, each taking the headings that it has.
    theirs = {n: h for n, h in given.items() if not h or recaptures_table.find(h)} | theirs
    given = {n: h for n, h in given.items() if n not in theirs or not h or releases_table.find(h)}
    for name in ("date", "length"):
        if given.get(f"release_{name}") == given.get(f"recapture_{name}", 0):
            theirs.pop(f"release_{name}", None)
            given.pop(f"recapture_{name}")
    out = Columns(releases_table, "releases", given)
    back = Columns(recaptures_table, "recaptures", theirs)
    releases = _releases(out, options)
    if not back.is_dated("recapture"):
        raise missing_column(recaptures_table, "recapture_date")
    back.usual_unit = out.usual_unit
    returns = _returns(back, options, back.counts())
    by_tag = "tag_id" in out and "tag_id" in back
    matched = (match_tags if by_tag else match_groups)(out, back, releases, returns, options)

    known = matched.release >= 0
    returns["release"] = matched.release
    tags = _assemble(out, matched.releases, {n: v[known] for n, v in returns.items()}, options)
    name, count = Path(recaptures_table.name).name, returns["count"]
    account = replace(tags.account, returns_read=float(count.sum())).plus(
        Entry(
            "set aside", "no release matches", 0, count[~known].sum(), name, returns["row"][~known]
        )
    )
    last_day = np.nanmax(np.append(returns["last_day"], tags.study_end)).astype("M8[D]")
    tags = replace(
        tags,
        account=account,
        returns_source=name,
        study_end=tags.study_end if "study_end" in out else last_day,
        notes=(*tags.notes, *back.explain()),
        warnings=(*tags.warnings, *matched.warnings),
    )
    return matched.screen(tags)


def _releases(source: Columns, options: ReadOptions) -> dict[str, Any]:
    if not source.is_dated("release"):
        raise missing_column(source.table, "release_date")
    first, last = source.dates("release")
    labels = {name: source.labels(name) for name in (*RELEASE_LABELS, "species") if name in source}
    if "programme" in labels:
        blank = (labels["programme"] == "") & ~np.isnat(first)
        source.table.refuse(source.found["programme"], blank, "Give every fish a programme.")
    return labels | {
        "tags": source.tags(),
        "first_day": first,
        "last_day": last,
        "length": source.lengths("release_length", options.length_unit, options.length_bin or 0),
        "count": source.counts(),
        "row": source.table.rows,
    }


def _returns(source: Columns, options: ReadOptions, count: Any) -> dict[str, Any]:
    first, last = source.dates("recapture")
    names = {"fleet": "fleet", "species": "recapture_species"}
    return {key: source.labels(name) for key, name in names.items() if name in source} | {
        "first_day": first,
        "last_day": last,
        "length": source.lengths("recapture_length", options.length_unit, options.length_bin or 0),
        "count": count,
        "row": source.table.rows,
    }


def _assemble(
    source: Columns, releases: dict[str, Any], returns: dict[str, Any], options: ReadOptions
) -> TagData:
    if np.isnat(releases["first_day"]).all():
        column = source.found.get("release_date", source.found.get("release_year"))
        raise InputError(
            f"{source.table.name}, column '{column}': no fish has a release date. Check that "
            "this is the right column."
        )
    marks = source.whole_table_marks()
    return tag_data(
        releases,
        returns,
        source=Path(source.table.name).name,
        notes=tuple(source.explain()),
        length_bins=options.length_bin and (0.0, 0, options.length_bin),
        columns=source,
        **marks,
    )


def _read_matrix(table: Table, periods: list[str], options: ReadOptions) -> TagData:
    out = Columns(table, "releases", options.columns or {})
    if not out.is_dated("release") and table.cells.columns[0] not in periods:
        out.found["release_date"] = table.cells.columns[0]
    if "count" not in out:
        raise missing_column(table, "count", also=" A recovery matrix needs the number released.")
    releases = _releases(out, options)
    parts = []
    for heading in periods:
        first, last = read_date(re.sub("^[XYxy]", "", heading))
        count = np.nan_to_num(table.numbers(heading))
        table.refuse(heading, count < 0, "Give a number of returns, 0 or more.")
        table.refuse(
            heading,
            (count > 0) & (last < releases["first_day"]),
            "These returns come before their release. Put each under its period of recapture.",
        )
        columns = {"release": np.arange(out.size), "count": count, "row": table.rows}
        parts.append(pd.DataFrame(columns | {"first_day": first, "last_day": last}))
    cells = pd.concat(parts)
    returns = {c: as_days(v) if c.endswith("day") else v.to_numpy() for c, v in cells.items()}
    return _assemble(out, releases, returns, options)
