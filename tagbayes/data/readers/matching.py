"""Matching recaptures to releases, and dealing with tag numbers that come twice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.readers.columns import RELEASE_LABELS, Columns
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.table import label_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing

SECOND_RECAPTURE = "a second recapture of one fish; its first is used"
_REPEATED = "the tag number repeats another row's, which is used"


@dataclass(frozen=True, eq=False)
class Match:
    """Recaptures matched to releases.

    Attributes
    ----------
    releases : dict
        The columns of the releases.
    release : ndarray
        The release of each recapture, or -1.
    screen : callable
        Sets aside whatever the matching found wrong, once the data are assembled.
    """

    releases: dict[str, Any]
    release: NDArray[np.int64]
    warnings: list[str]
    screen: Callable[[TagData], TagData] = lambda tags: tags


def repeats_among_fish(tags: TagData, ids: pd.Series) -> TagData:
    """Keep one row for each tag number in a programme: its first release and first recapture."""
    if not len(twice := ids.index):
        return tags
    back = tags.returns.set_index("release")["first_day"]
    rows = tags.releases.iloc[twice].assign(tag=ids)
    rows = rows.assign(caught=back.reindex(twice), lost=~np.isin(twice, back.index))
    # A date before release is wrong, so it must not displace a possible one.
    possible = tags.returns.set_index("release")["last_day"].reindex(twice) >= rows["first_day"]
    rows["caught"] = rows["caught"].where(possible)
    rows = rows.sort_values(["first_day", "lost", "caught", "length"])
    first = rows.groupby(["programme", "tag"])[["first_day", "caught"]].transform("first")
    extra = rows.duplicated(["programme", "tag"])
    second = extra & (rows["first_day"] == first["first_day"]) & (rows["caught"] > first["caught"])
    for marked, reason in ((second, SECOND_RECAPTURE), (extra & ~second, _REPEATED)):
        tags = tags.set_aside(tags.releases["row"].isin(rows["row"][marked]), reason)
    return tags


def match_tags(
    out: Columns, back: Columns, releases: dict[str, Any], returns: dict[str, Any], _: ReadOptions
) -> Match:
    """Match on tag number: either tag of a fish, and within a programme if both name one."""
    names = ("tag_id", "second_tag_id")

    def keys(source: Columns) -> list[pd.Series]:
        ids = [source.identifiers(name) for name in names if name in source]
        if not ("programme" in out and "programme" in back):
            return ids
        programme = pd.Series(source.labels("programme")).str.lower()
        return [(programme + "\t" + each).mask(each == "", "") for each in ids]

    issued, sought = keys(out), keys(back)
    twice = repeated_tags(out).index
    rows = pd.DataFrame(releases).assign(tag=issued[0]).iloc[twice]
    copies = rows["row"][rows.drop(columns="row").duplicated()]

    lookup = pd.concat(issued)
    lookup = lookup[(lookup != "") & ~lookup.index.isin(copies.index)]
    lookup = lookup[~lookup.reset_index().duplicated().to_numpy()]
    shared = out.table.rows[lookup.index[lookup.duplicated(keep=False)]]
    lookup = lookup.drop_duplicates()
    owner, release = np.append(lookup.index, -1), np.full(back.size, -1)
    for ids in reversed(sought):
        found = owner[pd.Index(lookup).get_indexer(ids)]
        release = np.where(found >= 0, found, release)
    unzeroed = lookup.str.replace(r"(^|\t)0+", r"\1", regex=True) if (release < 0).any() else []
    near = sought[0][release < 0].str.replace(r"(^|\t)0+", r"\1", regex=True).isin(unzeroed).sum()
    hint = f" {near:,} would match but for leading zeros, which spreadsheets drop." if near else ""
    warnings = _unmatched(back, release, returns["count"], hint or " Check the tag numbers.", near)

    def screen(tags: TagData) -> TagData:
        unnumbered = out.table.rows[np.all([ids == "" for ids in issued], axis=0)]
        for marked, reason in (
            (copies, _REPEATED),
            (shared, "different releases share this tag number"),
            (unnumbered, "no tag number, so no recapture could be matched"),
        ):
            tags = tags.set_aside(tags.releases["row"].isin(marked), reason)
        # A date before release is wrong, so it must not displace a possible one.
        released = tags.releases["first_day"].to_numpy()[tags.returns["release"]]
        caught = tags.returns.assign(
            day=tags.returns["first_day"].where(tags.returns["last_day"] >= released)
        )
        later = caught.sort_values(["day", "fleet"]).duplicated("release").sort_index()
        return tags.set_aside_returns(later, SECOND_RECAPTURE)

    return Match(releases, release, warnings, screen)


def match_groups(
    out: Columns,
    back: Columns,
    releases: dict[str, Any],
    returns: dict[str, Any],
    options: ReadOptions,
) -> Match:
    """Match grouped counts on whatever both tables say of the release."""
    ours, theirs = {}, {}
    for name in ("group", "tag_id", *RELEASE_LABELS, "species"):
        its = "recapture_species" if name == "species" and name not in back else name
        if name in out and its in back:
            ours[name] = pd.Series(out.labels(name)).map(label_key)
            theirs[name] = pd.Series(back.labels(its)).map(label_key)
    if "group" not in ours and back.is_dated("release"):
        ours["release date"], theirs["release date"] = (
            releases["first_day"],
            back.dates("release")[0],
        )
    if not {"group", "tag_id", "event", "release date"} & set(ours):
        raise InputError(
            f"Nothing joins {back.table.name} to {out.table.name}. Both need a tag_id, or the "
            "recaptures need their release's group or release_date. Their headings are: "
            f"{back.table.headings()}. Name the right one with the setting recapture_columns."
        )
    if "release_length" in out and "release_length" in back:
        length = back.lengths("release_length", options.length_unit, options.length_bin or 0)
        ours["length"], theirs["length"] = (np.nan_to_num(v) for v in (releases["length"], length))
    key = pd.DataFrame(ours).groupby(list(ours), dropna=False).ngroup().to_numpy()

    # Release rows that a recapture cannot tell apart must be alike, and are added up.
    frame = pd.DataFrame(releases).assign(key=key)
    kinds = frame[frame["count"] > 0].drop(columns=["row", "count"]).drop_duplicates()
    if (clash := kinds["key"].duplicated()).any():
        rows = frame["row"][key == kinds["key"][clash].iloc[0]]
        raise InputError(
            f"{out.table.name}, rows {listing(rows, 4)}: these releases differ, but "
            f"{back.table.name} gives only their {listing(ours)}. Add the release length or other "
            "column that tells them apart, or merge the rows."
        )
    order = np.lexsort((releases["count"] == 0, key))
    first = order[np.unique(key[order], return_index=True)[1]]
    merged = np.zeros(len(key))
    merged[first] = np.bincount(key, releases["count"])
    index = pd.MultiIndex.from_frame(pd.DataFrame(ours).iloc[first])
    release = np.append(first, -1)[
        index.get_indexer(pd.MultiIndex.from_frame(pd.DataFrame(theirs)))
    ]
    hint = f" They are matched on {listing(ours)}; check those columns."
    warnings = _unmatched(back, release, returns["count"], hint)
    _forget_merged_columns(out, key)
    if "group" in out:
        releases["group"] = pd.factorize(out.labels("group"))[0] + 1
    return Match(releases | {"count": merged}, release, warnings)


def _forget_merged_columns(out: Columns, key: NDArray[np.int64]) -> None:
    """Stop selection on any column that differs among rows that have been added up."""
    if len(np.unique(key)) < len(key):
        columns = [c for c in out.table.cells if c and c != out.found.get("count")]
        mixed = [
            c for c in columns if pd.Series(out.table.words(c)[0]).groupby(key).nunique().max() > 1
        ]
        out.merged = frozenset(mixed)


def names_single_fish(source: Columns) -> bool:
    """Tell whether a table has tag numbers that each belong to one fish, not to a batch."""
    return "tag_id" in source and ("count" not in source or bool((source.counts() <= 1).all()))


def repeated_tags(source: Columns) -> pd.Series:
    """Return the tag numbers that come more than once, by position."""
    if not names_single_fish(source):
        return pd.Series()
    table, column = source.table, source.found["tag_id"]
    ids = table.identifiers(column, table.possible_repeats(column))
    ids = ids[ids.duplicated(keep=False) & (ids != "")]
    if ids.duplicated().sum() > max(source.size / 2, 20):
        raise InputError(
            f"{table.name}, column '{column}': most values repeat, as {ids.iloc[0]!r} does, so "
            "they are not the numbers of single tags. Name the right column, or none with "
            'columns = { tag_id = "" }.'
        )
    return ids


def _unmatched(
    back: Columns, release: NDArray[np.int64], count: Any, hint: str, suspicious: bool = False
) -> list[str]:
    lost, total = count[release < 0].sum(), count.sum()
    said = f"{lost:,.0f} of the {total:,.0f} recaptures in {back.table.name} match no release"
    if lost > total / 2:
        raise InputError(f"{said}, as in row {back.table.rows[np.argmax(release < 0)]}.{hint}")
    caution = f"{said}. If their releases are here, F is too low and M too high.{hint}"
    return [caution] if lost > 0.02 * total or suspicious else []
