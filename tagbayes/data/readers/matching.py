"""Matching recaptures to releases, by tag number or by release group."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.faults import Fault
from tagbayes.data.readers.columns import RELEASE_LABELS, Columns
from tagbayes.data.readers.numbering import (
    NO_NUMBER,
    refuse_common_numbers,
    rounded,
    tag_numbers,
    warn_of_rounding,
)
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.readers.release_ages import add_age_keys
from tagbayes.data.readers.unmatched import review_unmatched
from tagbayes.data.repeats import Repeats
from tagbayes.data.tables.counts import count_in_doubt
from tagbayes.data.tables.table import heading_key, label_key
from tagbayes.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Match:
    """Recaptures matched to releases.

    Attributes
    ----------
    releases : dict
        The columns of the releases.
    release : ndarray
        The release of each recapture, or -1.
    unmatchable : dict
        For each reason, the rows of the releases that no recapture could be matched to.
    repeats : Repeats or None
        The releases that share tag numbers.
    faults : tuple of Fault
        Those of the recaptures that match no release.
    """

    releases: dict[str, Any]
    release: NDArray[np.int64]
    warnings: list[str]
    unmatchable: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    repeats: Repeats | None = None
    faults: tuple[Fault, ...] = ()


def match_tags(
    out: Columns,
    back: Columns,
    releases: dict[str, Any],
    returns: dict[str, Any],
    options: ReadOptions,
) -> Match:
    """Match on tag number: either tag of a fish, and within a programme if both name one.

    A recapture goes to the first release with its number.
    """
    ours, theirs = (
        pd.concat([tag_numbers(side, n) for n in ("tag_id", "second_tag_id") if n in side])
        for side in (out, back)
    )
    warnings = warn_of_rounding(out, ours, "No recapture can be matched to those fish.")
    warnings += warn_of_rounding(back, theirs, "Those recaptures cannot be matched.")
    spoilt = ours.index[rounded(ours)]
    ours, theirs = (ids[(ids != "") & ~rounded(ids)] for ids in (ours, theirs))
    theirs = _respaced(out, ours, theirs)
    issued, sought = _qualified(out, back, ours, theirs)
    codes = pd.factorize(pd.concat([issued, sought]))[0]
    numbers, owner = pd.Series(codes[: len(issued)], issued.index), np.full(len(codes), -1)
    owner[numbers] = numbers.index
    shared = numbers[np.bincount(numbers)[numbers] > 1]
    shared = shared[~shared.reset_index().duplicated().to_numpy()]
    refuse_common_numbers(out, shared[~shared.index.duplicated()])
    day = pd.Series(releases["first_day"][shared.index])
    first = shared.iloc[day.sort_values(kind="stable").index].drop_duplicates()
    owner[first] = first.index
    found, release = owner[codes[len(issued) :]], np.full(back.size, -1)
    for tag in (sought.index.duplicated(), ~sought.index.duplicated()):  # the first tag prevails
        release[sought.index[tag & (found >= 0)]] = found[tag & (found >= 0)]
    lost = theirs[release[theirs.index] < 0]
    near = len(lost) and lost[~lost.isin(ours)].str.lstrip("0").isin(ours.str.lstrip("0")).sum()
    hints = []
    if near:
        hints += [f"{near:,} would match but for leading zeros, which spreadsheets drop."]
    if warnings:
        hints += ["Some tag numbers are in scientific notation, and have lost their last digits."]
    if "programme" in out and "programme" in back and (elsewhere := lost.isin(ours).sum()):
        hints += [f"{elsewhere:,} have a tag number that is released under other labels."]
    hint, matched = " ".join([*hints, "Check the tag numbers."]), returns | {"release": release}
    said, faults = review_unmatched(out, back, releases, matched, options, hint)

    rows = out.table.rows
    unnumbered = ~np.isin(np.arange(out.size), ours.index)
    unmatchable = {
        "a tag number in scientific notation": rows[spoilt[unnumbered[spoilt]]],
        NO_NUMBER: rows[unnumbered],
    }
    repeats = _repeats(out, numbers, shared)
    return Match(releases, release, warnings + said, unmatchable, repeats, faults)


def _respaced(out: Columns, issued: pd.Series, sought: pd.Series) -> pd.Series:
    """Spell as it was issued each number sought that differs from just one, and only in spacing."""
    if not (unknown := ~sought.isin(issued).to_numpy()).any():
        return sought
    issued = issued[issued != ""].drop_duplicates()
    spellings = pd.Series(issued.array, _closed_up(issued).array)
    spellings = spellings[~spellings.index.duplicated(keep=False)]
    respelt = _closed_up(sought).map(spellings).where(unknown)
    if not (found := respelt.notna().to_numpy()).any():
        return sought
    out.table.note(
        f"{found.sum():,} tag numbers of recaptures are matched to releases that differ only in "
        f"spacing, as {sought[found].iloc[0]!r} is to {respelt[found].iloc[0]!r}."
    )
    return sought.mask(found, respelt.to_numpy()).astype("str")


def _closed_up(numbers: pd.Series) -> pd.Series:
    """Remove spaces, and a dash between letters and digits. One between digits may mean more."""
    numbers = numbers.astype("str").str.replace("[\\s\u00a0\u3000]", "", regex=True)
    return numbers.str.replace(r"([A-Za-z])[-_](\d)", r"\1\2", regex=True)


def _qualified(
    out: Columns, back: Columns, issued: pd.Series, sought: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Add to tag numbers the programme, and any label that tells apart those that repeat."""
    for name in ("programme", "tag_colour", "tag_type", "species"):
        its = "recapture_species" if name == "species" else name
        if not (name in out and its in back):
            continue
        ours, theirs = (
            pd.Series(side.labels(n)[ids.index], ids.index).str.lower().str.replace(" ", "")
            for side, n, ids in ((out, name, issued), (back, its, sought))
        )
        if name != "programme":
            labelled = pd.DataFrame({"tag": issued.array, "label": ours.array}).drop_duplicates()
            tags = labelled["tag"][labelled["label"] != ""]
            twice = tags[tags.duplicated()]
            ours, theirs = ours.where(issued.isin(twice), ""), theirs.where(sought.isin(twice), "")
        issued, sought = issued + "\t" + ours.array, sought + "\t" + theirs.array
    return issued, sought


def _repeats(out: Columns, issued: pd.Series, shared: pd.Series) -> Repeats:
    """Group the releases that have a tag number in common; both are codes of numbers."""
    number, fish = shared.to_numpy(), pd.Series(shared.index, shared.index)
    # A fish that lost one tag and was given another links three numbers.
    while not (least := fish.groupby(number).transform("min")).equals(fish):
        fish = least.groupby(level=0).transform("min")
    fish = fish.groupby(level=0).first()
    numbers = issued[issued.index.isin(fish.index)].groupby(level=0).sum()
    colour = out.labels("tag_colour")[fish.index] if "tag_colour" in out else ""
    marks = pd.DataFrame({"fish": fish, "numbers": numbers, "colour": colour})
    return Repeats(marks.set_axis(out.table.rows[fish.index]), joined=True)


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
    if "tag_id" in ours:
        theirs["tag_id"] = _respaced(out, ours["tag_id"], theirs["tag_id"])
    if "group" not in ours and back.is_dated("release"):
        ours["release date"], theirs["release date"] = (
            releases["first_day"],
            back.dates("release")[0],
        )
    if not {"group", "tag_id", "event", "release date"} & set(ours):
        raise InputError(
            f"Nothing joins {back.table.name} to {out.table.name}. Both need a tag_id, or the "
            "recaptures need their release's group or release_date. Their headings are: "
            f"{back.table.headings()}. Name the tag numbers with "
            + 'columns = { tag_id = "HEADING" } and ' * ("tag_id" not in out)
            + 'recapture_columns = { tag_id = "HEADING" }.'
        )
    if "tagged" in out:
        ours["tagged"] = out.table.flags(out.found["tagged"]) != 0
        theirs["tagged"] = np.ones(back.size, dtype=bool)
    if "release_length" in out and "release_length" in back:
        length = back.lengths("release_length", options.length_unit, options.length_bin or 0)
        ours["length"], theirs["length"] = (np.nan_to_num(v) for v in (releases["length"], length))
    add_age_keys(out, back, ours, theirs)
    _add_shared_columns(out, back, ours, theirs)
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
    held, sought = pd.DataFrame(ours).iloc[first], pd.DataFrame(theirs)
    release = _by_code(out, held, sought, _only_match(held, sought))
    hint = _what_differs(held, sought[release < 0])
    matched = returns | {"release": release}
    warnings, faults = review_unmatched(out, back, releases, matched, options, hint)
    _forget_merged_columns(out, key)
    if "group" in out:
        releases["group"] = pd.factorize(out.labels("group"))[0] + 1
    unmatchable = {}
    if "tag_id" in ours:
        _refuse_counts_of_single_fish(out, theirs["tag_id"], returns["count"])
        uncoded = (tag_numbers(out, "tag_id") == "") & ~np.isin(key, key[release[release >= 0]])
        unmatchable[NO_NUMBER] = out.table.rows[uncoded]
    return Match(releases | {"count": merged}, release, warnings, unmatchable, faults=faults)


def _only_match(held: pd.DataFrame, sought: pd.DataFrame) -> NDArray[np.int64]:
    """Return the index of the only row `held` that equals each row `sought`, or -1."""
    held = held[~held.duplicated(keep=False)]
    place = pd.MultiIndex.from_frame(held).get_indexer(pd.MultiIndex.from_frame(sought[[*held]]))
    return np.append(held.index, -1)[place]


def _by_code(
    out: Columns, held: pd.DataFrame, sought: pd.DataFrame, release: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Match the remaining recaptures by their batch's code, whatever else the finder recorded."""
    if not (codes := [name for name in ("tag_id", "group") if name in held]):
        return release
    tries = [[name for name in held if name not in ("tag_type", "species")]]
    if "tag_id" in held:  # the number of a group may be used again in another year or place
        tries += [[name for name in ("tag_id", "programme", "tagged") if name in held]]
    coded, release = (sought[codes] != "").any(axis=1).to_numpy(), release.copy()
    rest = coded & (release < 0)
    for keys in tries:
        if (left := rest & (release < 0)).any():
            release[left] = _only_match(held[keys], sought[left])
    if (joined := rest & (release >= 0)).any():
        unlike = held.loc[release[joined]].to_numpy() != sought[joined].to_numpy()
        out.table.note(
            f"{joined.sum():,} rows of recaptures differ from their release in "
            f"{listing(held.columns[unlike.any(axis=0)])}. They are matched on {listing(codes)}, "
            "and what was recorded at release is used."
        )
    return release


def _what_differs(held: pd.DataFrame, lost: pd.DataFrame) -> str:
    """Say which columns to check, for some recaptures that match no release."""
    hint = f"They are matched on {listing(held)}; check those columns."
    if lost.empty or held.shape[1] < 2:
        return hint
    near = {
        name: int((_only_match(held.drop(columns=name).drop_duplicates(), lost) >= 0).sum())
        for name in held
        if name not in ("tag_id", "group", "tagged")
    }
    if not any(near.values()):
        return hint
    name = max(near, key=near.__getitem__)
    return f"{hint} {near[name]:,} rows would match but for their {name}."


def _add_shared_columns(
    out: Columns, back: Columns, ours: dict[str, Any], theirs: dict[str, Any]
) -> None:
    """Add to the keys any other column of both tables, such as sex, that tells releases apart.

    It must leave no further recapture without a release.
    """

    def known(ours: dict[str, Any], theirs: dict[str, Any]) -> tuple[int, int]:
        held, sought = (pd.MultiIndex.from_frame(pd.DataFrame(each)) for each in (ours, theirs))
        return len(held.unique()), int(sought.isin(held).sum())

    for column in [*out.unread, *filter(None, [out.found.get("reward")])]:
        its = [c for c in back.table.cells if heading_key(c) == heading_key(column)]
        if len(its) == 1 and its[0] in (*back.unread, back.found.get("reward")):
            more = [
                keys | {column: pd.Series(side.table.labels(c)).map(label_key)}
                for keys, side, c in ((ours, out, column), (theirs, back, its[0]))
            ]
            before, after = known(ours, theirs), known(*more)
            if after[0] > before[0] and after[1] == before[1]:
                ours[column], theirs[column] = (each[column] for each in more)
                out.table.note(f"Recaptures are matched to releases on '{column}' too.")


def _refuse_counts_of_single_fish(out: Columns, codes: pd.Series, returned: Any) -> None:
    """Refuse a guess that tag codes are of batches, if none of many ever came back twice."""
    if "count" not in out.given and len(codes) >= 20 and codes.is_unique and returned.max() <= 1:
        other = "something else, since no tag number is recaptured twice"
        raise count_in_doubt(out.table, out.found["count"], other)


def _forget_merged_columns(out: Columns, key: NDArray[np.int64]) -> None:
    """Stop selection on any column that differs among rows that have been added up."""
    if len(np.unique(key)) < len(key):
        columns = [c for c in out.table.cells if c and c != out.found.get("count")]
        mixed = [
            c for c in columns if pd.Series(out.table.words(c)[0]).groupby(key).nunique().max() > 1
        ]
        out.merged = frozenset(mixed)
