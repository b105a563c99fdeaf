"""The shapes of tag tables: a row a fish, a pair of tables, and a recovery matrix."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import Entry
from tagbayes.data.dates import NO_DAY, as_days
from tagbayes.data.readers.columns import RELEASE_LABELS, Columns
from tagbayes.data.readers.liberty import AT_LIBERTY, NOMINAL_DAY, TAGS_LEFT, liberty_returns
from tagbayes.data.readers.matching import (
    SECOND_RECAPTURE,
    match_groups,
    match_tags,
    names_single_fish,
    repeated_tags,
    repeats_among_fish,
)
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.reading import describe_columns
from tagbayes.data.tables.date_spellings import is_date, read_date
from tagbayes.data.tables.headings import missing_column
from tagbayes.data.tables.table import NOTHING, UNKNOWN, Table, heading_key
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
    if not fish.is_dated("recapture") and any(name in fish for name in AT_LIBERTY):
        return _read_undated(fish, options)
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
    tags = _assemble(fish, releases, {name: v[back] for name, v in returns.items()}, options)
    if "second_recapture_date" in fish:
        again = ~fish.table.where(fish.found["second_recapture_date"], lambda w: w.isin(NOTHING))
        tags = tags.remark_returns(again[back], SECOND_RECAPTURE)
    return tags


def _read_undated(fish: Columns, options: ReadOptions) -> TagData:
    day = np.full(fish.size, NOMINAL_DAY)
    releases = _releases(fish, options, (day, day))
    returns = _returns(fish, options, releases["count"], (day, day))
    returns = liberty_returns(fish, returns | {"release": np.arange(fish.size)})
    if any(name in fish for name in TAGS_LEFT):
        releases["count"] = np.bincount(returns["release"], returns["count"])
    if "tags" in returns and not ("tags" in fish or "second_tag_id" in fish):
        releases["tags"] = 2
    return _assemble(fish, releases, returns, options)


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
    back.usual_unit, back.usual_order = out.usual_unit, out.usual_order
    returns = _returns(back, options, back.counts())
    by_tag = names_single_fish(out) and "tag_id" in back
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
    return matched.screen(_add_flagged(tags, out) if by_tag and "recovered" in out else tags)


def _add_flagged(tags: TagData, out: Columns) -> TagData:
    """Add an undated return for each fish marked as recovered that has no recapture."""
    flagged = np.flatnonzero(
        (out.table.flags(out.found["recovered"]) == 1) & (tags.returned() == 0)
    )
    rows = out.table.rows[flagged]
    extra = pd.DataFrame(
        {"release": flagged, "count": 1.0, "row": rows, "fleet": "", "species": ""}
    )
    returns = pd.concat([tags.returns, extra], ignore_index=True) if len(extra) else tags.returns
    why = "marked as recovered, but not among the recaptures; taken as undated"
    account = tags.account.plus(Entry("added", why, 0, len(rows), tags.source, rows))
    return replace(tags, returns=returns, account=account)


def _releases(source: Columns, options: ReadOptions, days: Any = None) -> dict[str, Any]:
    if not (days or source.is_dated("release")):
        also = " A table of growth or shedding can give years_at_liberty in place of both dates."
        raise missing_column(source.table, "release_date", also=also)
    first, last = days or source.dates("release")
    labels = {name: source.labels(name) for name in (*RELEASE_LABELS, "species") if name in source}
    if "programme" in labels:
        blank = (labels["programme"] == "") & ~np.isnat(first)
        column = source.found["programme"]
        source.table.refuse(column, blank, "Give every fish a programme.")
        total = source.table.where(column, lambda words: words.str.contains(r"\b(?:sub)?totals?$"))
        source.table.refuse(
            column, total, "Remove the rows of totals, which would count fish twice."
        )
    return labels | {
        "tags": source.tags(),
        "first_day": first,
        "last_day": last,
        "length": source.lengths("release_length", options.length_unit, options.length_bin or 0),
        "count": source.counts(),
        "row": source.table.rows,
    }


def _returns(source: Columns, options: ReadOptions, count: Any, days: Any = None) -> dict[str, Any]:
    first, last = days or source.dates("recapture")
    names = {"fleet": "fleet", "species": "recapture_species"}
    return {key: source.labels(name) for key, name in names.items() if name in source} | {
        "first_day": first,
        "last_day": last,
        "length": source.lengths("recapture_length", options.length_unit, options.length_bin or 0),
        "count": count,
        "row": source.table.rows,
        **source.tags_left(),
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
        reading=describe_columns(source.table, source.found),
        **marks,
    )


def _read_matrix(table: Table, periods: list[str], options: ReadOptions) -> TagData:
    out = Columns(table, "releases", options.columns or {})
    if not out.is_dated("release") and table.cells.columns[0] not in (
        *periods,
        *out.found.values(),
    ):
        out.found["release_date"] = table.cells.columns[0]
    if "count" not in out:
        raise missing_column(table, "count", also=" A recovery matrix needs the number released.")
    releases = _releases(out, options)
    spans = {heading: read_date(re.sub("^[XYxy]", "", heading)) for heading in periods}
    headings = list(table.cells)
    for heading in set(headings[headings.index(periods[0]) :]) - {"", *periods}:
        if heading_key(heading) in UNKNOWN:
            spans[heading] = NO_DAY, NO_DAY
        elif re.search(r"\d", heading) or heading_key(heading) in ("later", "other"):
            raise InputError(
                f"{table.name}, column '{heading}' lies among the periods of recapture, but is not "
                "one more of them. Head it with its own year, quarter or month, or remove it."
            )
    parts = []
    for heading, (first, last) in spans.items():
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
    return replace(_assemble(out, releases, returns, options), release_at="start")
