"""The shapes of tag tables: a row a fish or a capture, two tables, a matrix, and histories."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import Entry
from tagbayes.data.fates import KEPT, UNKNOWN_FATE
from tagbayes.data.faults import Fault
from tagbayes.data.readers.batches import batch_returns, refuse_excess
from tagbayes.data.readers.captures import split_captures
from tagbayes.data.readers.columns import RELEASE_LABELS, Columns
from tagbayes.data.readers.expansion import read_expansion
from tagbayes.data.readers.fates import FATE_COLUMNS, read_fates
from tagbayes.data.readers.histories import (
    follow,
    occasion_days,
    refuse_known_fates,
    undated,
    with_remarks,
)
from tagbayes.data.readers.history_tables import (
    count_columns,
    frequencies,
    history_column,
    read_histories,
)
from tagbayes.data.readers.liberty import AT_LIBERTY, NOMINAL_DAY, TAGS_LEFT, liberty_returns
from tagbayes.data.readers.matching import match_groups, match_tags
from tagbayes.data.readers.matrix import matrix_periods, matrix_releases, matrix_returns
from tagbayes.data.readers.named import refuse_idle_names, refuse_idle_pair
from tagbayes.data.readers.numbering import (
    doubtful_numbers,
    names_single_fish,
    repeats_among_fish,
    warn_of_rounding,
    without_untagged,
)
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.readers.pairs import (
    Pair,
    describe_pair,
    further_returns,
    joined_recaptures,
    split_by_fate,
)
from tagbayes.data.readers.regions import read_regions
from tagbayes.data.readers.rewards import read_rewards
from tagbayes.data.readers.since_release import by_calendar, numbered_periods
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.options import as_list
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData, tag_data
from tagbayes.errors import InputError

_OTHER_SHAPES = (
    " If recaptures are in a table of their own, name it with the setting recaptures. A table with "
    "a row for each capture needs tag numbers and a column of Release and Recapture. A recovery "
    "matrix needs years, quarters or months as its headings, such as 2004 or Year 1."
)


def read_one_table(table: Table, options: ReadOptions) -> TagData:
    """Read a table with a row for each fish, batch or capture, or a recovery matrix."""
    given, numbered = options.columns or {}, numbered_periods(table)
    if numbered and _only_releases(table, list(numbered), given):
        return _read_matrix(by_calendar(table, numbered, given), options)
    fish = Columns(table, "fish", given)
    if "history" in fish:
        return _read_histories(fish, options)
    if not fish.is_dated("recapture"):
        if len(matrix_periods(table)) > 1:
            return _read_matrix(table, options)
        if not any(name in fish for name in AT_LIBERTY) and (parts := split_captures(fish)):
            refuse_idle_names(fish, options)
            tags = _join(*parts[:2], options)
            fish.found |= {n: c for n, c in parts[0].found.items() if n in ("reward", "tag_type")}
            fish.found |= {n: c for n, c in parts[1].found.items() if n in FATE_COLUMNS}
            said = {label: text for label, text in tags.reading.items() if "olumns" not in label}
            warnings = [*tags.warnings, *parts[2]]
            tags = replace(tags, reading=fish.describe() | said, warnings=tuple(warnings))
            return _laid_out(tags, "a row for each capture")
        if not any(name in fish for name in AT_LIBERTY) and (column := history_column(fish)):
            fish.found["history"] = column
            return _read_histories(fish, options)
    refuse_idle_names(fish, options)
    # Looking for repeats is a large share of the work, and can use another core.
    with ThreadPoolExecutor(1) as helper:
        numbers = helper.submit(doubtful_numbers, fish)
        tags = _read_fish(fish, options)
    ids = numbers.result()
    tags = read_fates(without_untagged(tags, fish, ids), fish, options.fates or {})
    if "recapture_count" in fish:
        refuse_excess(fish, tags)
    tags = read_rewards(read_expansion(tags, fish), fish, options.reward_values)
    tags = _described(tags, fish)
    warnings = warn_of_rounding(fish, ids, "Each is taken to be a different fish.")
    return replace(
        tags, warnings=(*tags.warnings, *warnings), repeats=repeats_among_fish(fish, ids)
    )


def _only_releases(table: Table, numbered: list[str], given: dict[str, str]) -> bool:
    """Tell whether a table says nothing of recaptures, other than in its `numbered` columns."""
    named = any(table.find(heading) in numbered for heading in given.values())
    if named or len(numbered) == len(table.cells.columns):
        return False
    rest = replace(table, cells=table.cells.drop(columns=numbered))
    fish = Columns(rest, "fish", given)
    others = ("tag_id", *AT_LIBERTY)
    return not (
        fish.is_dated("recapture")
        or any(name in fish for name in others)
        or len(matrix_periods(rest)) > 1
        or history_column(fish)
    )


def _read_matrix(table: Table, options: ReadOptions) -> TagData:
    by_fate = split_by_fate(table, matrix_periods(table), options.fates or {})
    return read_matrices(by_fate or {KEPT: table}, options)


def read_matrices(pair: Pair, options: ReadOptions) -> TagData:
    """Read a recovery matrix, or one for each fate. The first gives the releases."""
    table, *others = pair.values()
    spans = matrix_periods(table)
    out = matrix_releases(table, spans, options.columns or {}, alone=not others)
    releases = _releases(out, options)
    refuse_idle_names(out, options)
    parts = [matrix_returns(out.table, spans, releases["first_day"])]
    parts += [further_returns(out, spans, other) for other in others]
    returns = {name: np.concatenate([each[name] for each, _ in parts]) for name in parts[0][0]}
    if others:
        fates = np.repeat([*pair], [len(each["count"]) for each, _ in parts])
        returns["fate"] = pd.array(fates, dtype="str")
    tags = _assemble(out, releases, returns, options, [f for _, each in parts for f in each])
    tags = _described(read_rewards(read_expansion(tags, out), out, options.reward_values), out)
    # A release in a later period than the last column's was not followed.
    end = tags.study_end if "study_end" in out else np.nanmax(returns["last_day"])
    tags = _laid_out(tags, "a recovery matrix", release_at="start", study_end=end)
    return _of_pair(tags, pair) if others else tags


def _read_histories(fish: Columns, options: ReadOptions) -> TagData:
    """Read a row for each live-dead history. Its fish are released as their occasion begins."""
    table, histories = fish.table, read_histories(fish.table, fish.found["history"])
    counted = count_columns(fish, histories, as_list(options.group_counts))
    counts, occasions = frequencies(table, counted), len(histories[0]) // 2
    if options.histories is None:
        refuse_known_fates(histories, np.abs(counts).sum(axis=1), table.name)
    first, last = occasion_days(occasions, options.first_period, table.year_starts)
    # The histories give the dates, and as in Program MARK a group is a programme.
    found = {
        n: c for n, c in fish.found.items() if n not in ("count", "release_date", "release_year")
    }
    if "group" in found and "programme" not in found and "programme" not in fish.given:
        found["programme"] = found.pop("group")
    out = Columns(table, "releases", {**fish.given, "count": ""}, found)
    refuse_idle_names(out, options)
    day = np.full(out.size, first[0])
    by_row = _releases(out, options, (day, day))

    row, group = np.nonzero(counts)
    if not len(row):
        raise InputError(f"{table.name}: no fish are released. Check the numbers released.")
    fates = (follow(histories[k], n) for k, n in zip(row, counts[row, group], strict=True))
    released, caught, remarks = map(np.array, zip(*fates, strict=True))
    releases = {name: v[row] if np.ndim(v) else v for name, v in by_row.items()}
    releases |= {"first_day": first[released], "last_day": last[released]}
    releases["count"] = np.abs(counts[row, group])
    if len(counted) > 1:
        releases["programme"], out.periods = np.array(counted)[group], tuple(counted)
    elif counted:
        out.found["count"] = counted[0]
    back = np.flatnonzero(caught >= 0)
    returns = {"release": back, "first_day": first[caught[back]], "last_day": last[caught[back]]}
    returns |= {name: releases[name][back] for name in ("count", "row")}
    if not options.first_period:
        table.warn(undated(Path(table.name).name))
    tags = read_expansion(_assemble(out, releases, returns, options), out)
    tags = _described(read_rewards(tags, out, options.reward_values), out)
    layout = f"live-dead histories, over {occasions} occasions"
    return _laid_out(with_remarks(tags, remarks), layout, release_at="start", study_end=last[-1])


def read_paired_recaptures(releases_table: Table, pair: Pair, options: ReadOptions) -> TagData:
    """Read releases, with the recaptures of fish that were kept and of fish that were let go."""
    given = {**(options.columns or {}), **(options.recapture_columns or {})}
    return _of_pair(read_two_tables(releases_table, joined_recaptures(pair, given), options), pair)


def _of_pair(tags: TagData, pair: Pair) -> TagData:
    return replace(tags, reading={**tags.reading, "Fates": describe_pair(pair)})


def _described(tags: TagData, source: Columns, of: str = "") -> TagData:
    """Add how a table's columns were read, with its notes and warnings."""
    return replace(
        tags,
        reading={**tags.reading, **source.describe(of)},
        notes=tuple(dict.fromkeys([*tags.notes, *source.table.notes])),
        warnings=tuple(dict.fromkeys([*tags.warnings, *source.table.warnings])),
    )


def _laid_out(tags: TagData, layout: str, **changes: Any) -> TagData:
    return replace(tags, reading={"Layout": layout, **tags.reading}, **changes)


def _read_fish(fish: Columns, options: ReadOptions) -> TagData:
    if not fish.is_dated("recapture") and any(name in fish for name in AT_LIBERTY):
        return _read_undated(fish, options)
    releases = _releases(fish, options)
    if not fish.is_dated("recapture"):
        raise fish.missing_date("recapture", _OTHER_SHAPES)
    returns = _returns(fish, options, releases["count"]) | {"release": np.arange(fish.size)}
    _refuse_catch_for_tagging(fish, releases, returns)
    if "recapture_count" in fish:
        return _assemble(fish, *batch_returns(fish, releases, returns), options)
    back = np.flatnonzero(fish.recovered(~np.isnat(returns["first_day"])))
    return _assemble(fish, releases, {name: v[back] for name, v in returns.items()}, options)


def _refuse_catch_for_tagging(
    fish: Columns, releases: dict[str, Any], returns: dict[str, Any]
) -> None:
    """Refuse a "date caught" that was taken for the recapture's, if it comes before release."""
    column = fish.found.get("recapture_date", fish.found.get("recapture_year", ""))
    if "catch" in english_words(column) and column not in fish.given.values():
        dated = ~np.isnat(returns["first_day"])
        if (returns["last_day"] <= releases["first_day"])[dated].sum() > dated.sum() / 2:
            raise InputError(
                f"{fish.table.name} has no column 'recapture_date': the dates in '{column}' are "
                "not after the releases, so they seem to be when fish were caught for tagging. "
                f'Name the right one with columns = {{ recapture_date = "..." }}.{_OTHER_SHAPES}'
            )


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
    tags = _join(out, back, options)
    refuse_idle_pair(out, back, options)
    return tags


def _join(out: Columns, back: Columns, options: ReadOptions) -> TagData:
    releases = _releases(out, options)
    if not back.is_dated("recapture"):
        raise back.missing_date("recapture", "")
    back.usual_unit, back.usual_order = out.usual_unit, out.usual_order
    by_tag = names_single_fish(out) and "tag_id" in back
    if by_tag and not names_single_fish(back) and "count" not in back.given:
        column = back.found.pop("count")
        back.table.note(f"'{column}' is not read as a count, since a tag number is one fish's.")
    returns = _returns(back, options, back.counts())
    matched = (match_tags if by_tag else match_groups)(out, back, releases, returns, options)

    known = matched.release >= 0
    returns["release"] = matched.release
    tags = _assemble(out, matched.releases, {n: v[known] for n, v in returns.items()}, options)
    name, count = Path(back.table.name).name, returns["count"]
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
        reading={**tags.reading, **back.describe(of="recaptures"), **_units(out, back)},
    )
    tags = read_expansion(read_fates(tags, back, options.fates or {}), back)
    tags = _described(tags, back, of="recaptures")
    tags = replace(tags, warnings=(*tags.warnings, *matched.warnings), faults=matched.faults)
    if matched.repeats and "recovered" in out:
        tags = _add_flagged(tags, out, matched.repeats.marks.index)
    tags = without_untagged(tags, out)
    for reason, rows in matched.unmatchable.items():
        tags = tags.set_aside(tags.releases["row"].isin(rows), reason)
    tags = read_expansion(read_fates(tags, out, {}), out)
    tags = read_rewards(tags, out, options.reward_values)
    return replace(_described(tags, out), repeats=matched.repeats)


def _add_flagged(tags: TagData, out: Columns, repeated: Any) -> TagData:
    """Add an undated return for each fish marked as recovered that has no recapture.

    In the `repeated` rows, the mark may say only that the fish already had its tag.
    """
    flagged = np.flatnonzero(
        (out.table.flags(out.found["recovered"]) == 1)
        & (tags.recaptured() == 0)
        & ~np.isin(out.table.rows, repeated)
    )
    rows = out.table.rows[flagged]
    extra = pd.DataFrame(
        {"release": flagged, "count": 1.0, "row": rows, "fleet": "", "species": ""}
        | {n: v for n, v in {"fate": UNKNOWN_FATE, "region": ""}.items() if n in tags.returns}
    )
    returns = pd.concat([tags.returns, extra], ignore_index=True) if len(extra) else tags.returns
    why = "marked as recovered, but not among the recaptures; taken as undated"
    account = tags.account.plus(Entry("added", why, 0, len(rows), tags.source, rows))
    return replace(tags, returns=returns, account=account)


def _releases(source: Columns, options: ReadOptions, days: Any = None) -> dict[str, Any]:
    if not (days or source.is_dated("release")):
        also = " A table of growth or shedding can give years_at_liberty in place of both dates."
        raise source.missing_date("release", also)
    first, last = days or source.dates("release")
    labels = {name: source.labels(name) for name in (*RELEASE_LABELS, "species") if name in source}
    if "programme" in labels:
        blank = (labels["programme"] == "") & ~np.isnat(first)
        column = source.found["programme"]
        source.table.refuse(
            column, blank, 'Give every fish a programme, or say columns = { programme = "" }.'
        )
        total = source.table.where(column, lambda words: words.str.contains(r"\b(?:sub)?totals?$"))
        source.table.refuse(
            column, total, "Remove the rows of totals, which would count fish twice."
        )
    return labels | {
        **read_regions(source, "release", options.region_boxes),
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
        **read_regions(source, "recapture", options.region_boxes),
    }


def _assemble(
    source: Columns,
    releases: dict[str, Any],
    returns: dict[str, Any],
    options: ReadOptions,
    faults: Iterable[Fault] = (),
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
        reading=source.describe() | _units(source),
        notes=tuple(source.table.notes),
        warnings=tuple(source.table.warnings),
        faults=tuple(faults),
        length_bins=options.length_bin and (0.0, 0, options.length_bin),
        columns=source,
        **marks,
    )


def _units(*sources: Columns) -> dict[str, str]:
    units = {column: unit for source in sources[::-1] for column, unit in source.units.items()}
    said = ". ".join(f"'{column}': {unit}" for column, unit in units.items())
    return {"Length unit": said} if said else {}
