"""Finding the columns that say what became of a fish, when it was caught or when it was tagged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import Entry
from tagbayes.data.fates import (
    KEPT,
    KILLED,
    LET_GO,
    RELEASED,
    RELEASED_TAGGED,
    UNKNOWN_FATE,
    fate_named,
    tag_stays_on,
)
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import entries, yes_or_no
from tagbayes.data.remarks import about_rows
from tagbayes.data.repeats import SECOND_RECAPTURE
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.headings import setting_for
from tagbayes.data.tables.table import NOTHING, Table, label_key, plain_label
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing

#: How the reasons in the account begin; each ends with the name of its column.
RELEASED_ALIVE = "released alive after recapture, by column"
NOT_RELEASED = "no recapture, yet marked as dead or kept, by column"
#: The standard names that reading the fates can give to columns.
FATE_COLUMNS = ("fate", "second_fate", "tag_removed")

_UNREAD = "?"
_IDLE = {"fish", "was", "is", "recapture", "after", "y", "n", "yes", "no"}
# What a row says of its first recapture alone.
_NOT_REPEATED = {"fleet": "", "region": "", "tags": np.nan}
_SECOND = {"2", "r2", "2nd", "second", "fate2"}
# A column with more distinct entries than the first is of remarks, and than the second, of values.
_MOST_FATES, _MOST_REMARKS = 30, 1000


@dataclass(frozen=True, eq=False)
class _Said:
    """The fate that one column gives each row, and how surely its heading is about fates."""

    column: str
    fates: NDArray[Any]
    headed: bool
    question: bool

    @property
    def alive(self) -> NDArray[np.bool_]:
        return np.isin(self.fates, (RELEASED, RELEASED_TAGGED))

    @property
    def killed(self) -> NDArray[np.bool_]:
        return np.asarray(self.fates == KEPT)


def about_fate(heading: str) -> bool:
    """Tell whether a heading asks what became of a fish or of its tag."""
    words = set(english_words(heading))
    return bool(words & {"fate", "fate2"} or _question(heading) or _about_tag(heading))


def _question(heading: str) -> set[str]:
    """Return the words of a heading such as "Kept?" or "Kept or released", or else none."""
    words = set(english_words(heading)) - _IDLE
    telling = words - {"or", "not"}
    return words if telling and telling <= {*LET_GO, *KILLED, "alive"} else set()


def _about_tag(heading: str) -> bool:
    words = set(english_words(heading))
    if "tag" in words and words & {"status", "fate"}:
        return True
    return bool(words & {"tag", "tags"}) and tag_stays_on(heading) is not None


def read_fates(tags: TagData, source: Columns, own: Mapping[str, str]) -> TagData:
    """Give the returns their fates, if a table says that any fish was let go.

    `own` holds the fate for the `label_key` of each of the user's codes.
    """
    table, fate = source.table, None
    place = np.searchsorted(table.rows, tags.returns["row"])
    returned = np.zeros(source.size, dtype=bool)
    if source.role != "releases":
        returned[place] = True
    at_large = ~returned & (source.role != "recaptures")
    said = _columns_with_fates(source, own)
    of_catch = [each for each in said if _is_of_catch(source, each, returned, at_large)]
    if chosen := _choose(source, of_catch, returned, own):
        fate = _fates(source, chosen, returned, own)
        tags = _with_fates(tags, source, fate, returned, place)
    elif source.given.get("tag_removed") and returned.any():
        raise InputError(
            f"{table.name}, column '{source.found['tag_removed']}' says whether tags were removed, "
            f"but no column says which fish were let go. Name that as {setting_for(source.role)}"
            ".fate, or remove the name tag_removed."
        )
    elif own and source.role != "releases":
        raise InputError(
            f"{table.name} has no column of fates, for the setting fates to describe. Its headings "
            f'are: {table.headings()}. Name it with columns = {{ fate = "..." }}.'
        )
    for each in said:
        if fate is None and each in of_catch and source.given.get("fate") != "":
            marked = (each.alive & returned)[place]
            tags = tags.remark_returns(marked, f"{RELEASED_ALIVE} '{each.column}'")
        few = 0 < each.killed[at_large].sum() < at_large.sum() / 2
        if few and len(entries(table, each.column)) <= _MOST_FATES:
            dead = tags.releases["row"].isin(table.rows[each.killed & at_large])
            tags = tags.remark(dead & (tags.recaptured() == 0), f"{NOT_RELEASED} '{each.column}'")
    if "second_recapture_date" in source and source.role == "fish":
        tags = _second_recaptures(tags, source, place, of_catch)
    return tags


def _columns_with_fates(source: Columns, own: Mapping[str, str]) -> list[_Said]:
    table, said = source.table, []
    named = [source.found["fate"]] if "fate" in source else []
    for column in [*named, *(c for c in source.unread if not _about_tag(c))]:
        heading, labels = set(english_words(column)), entries(table, column)
        headed = column in named or about_fate(column)
        worded = len(labels) <= _MOST_REMARKS and labels.str.contains(r"[^\d\s.,:/-]").any()
        if not (worded or (headed and len(labels) <= _MOST_FATES)):
            continue
        codes, words = table.words(column)
        coded = headed or "status" in heading
        asked = _question(column)
        question = bool(asked & KILLED) != bool(asked - KILLED - {"not"}) and yes_or_no(
            table, column
        )
        if question:
            yes, no = (KEPT, RELEASED) if asked & KILLED else (RELEASED, KEPT)
            if "not" in asked:
                yes, no = no, yes
            flags = table.flags(column)
            fates = np.select([flags == 1, flags == 0], [yes, no], UNKNOWN_FATE).astype("U17")
        else:
            meant = [fate_named(word, coded) for word in words]
            if not (coded or any(meant)):
                continue
            fates = np.array([_UNREAD if fate is None else fate for fate in meant], "U17")[codes]
        # "Released" may also head a number of fish or a date.
        if asked and not question and column not in named and (fates == _UNREAD).mean() > 0.5:
            continue
        if RELEASED in own:  # which stands for every word that says no more than that
            plain = np.array([tag_stays_on(word) is None for word in words])[codes]
            fates[plain & (fates == RELEASED)] = own[RELEASED]
        for code, fate in own.items() if coded else ():
            fates[(words.map(label_key) == code).to_numpy()[codes]] = fate
        if headed or not np.isin(fates, (_UNREAD, UNKNOWN_FATE)).all():
            said.append(_Said(column, fates, headed, question))
    return said


def _is_of_catch(source: Columns, said: _Said, returned: Any, at_large: Any) -> bool:
    """Tell whether a column is about recaptures. What it says of all fish is about tagging."""
    if not (returned.any() and at_large.any()) or said.column == source.found.get("fate"):
        return bool(returned.any())
    if said.killed[returned].mean() > max(0.1, 2 * said.killed[at_large].mean()):
        return True
    if (alive := said.alive[returned].mean()) > 0:
        return bool(said.alive[at_large].mean() <= alive / 2)
    codes = source.table.words(said.column)[0]
    return not np.isin(codes[returned & (said.fates != UNKNOWN_FATE)], codes[at_large]).all()


def _choose(
    source: Columns, said: list[_Said], returned: Any, own: Mapping[str, str]
) -> list[_Said]:
    """Return the column of fates, or the two that ask "Kept?" and "Released?"."""
    if "fate" in source.given or "fate" in source:
        return [each for each in said if each.column == source.found.get("fate")]

    def known(each: _Said) -> float:
        return float((each.alive | each.killed)[returned].mean())

    def plain(each: _Said) -> bool:
        # Remarks name the odd fish that was let go, and a fish that is "alive" may yet be kept.
        labels = entries(source.table, each.column)
        condition = any(english_words(label) == ("alive",) for label in labels) and not own
        return len(labels) <= _MOST_FATES and known(each) > 0.5 and not condition

    first = [each for each in said if not _SECOND & set(english_words(each.column))]
    ranked = sorted(first, key=lambda each: (not each.headed, -known(each)))
    ranked = [e for e in ranked if e.headed or (plain(e) and e.alive[returned].any())]
    return [e for e in ranked if e.question][:2] if ranked and ranked[0].question else ranked[:1]


def _fates(
    source: Columns, chosen: list[_Said], returned: Any, own: Mapping[str, str]
) -> NDArray[Any]:
    """Return each row's fate, asking about any entry that is not understood."""
    table, (first, *rest) = source.table, chosen
    source.found |= dict(zip(FATE_COLUMNS, (each.column for each in chosen), strict=False))
    fate = first.fates.copy()
    if (unread := returned & (fate == _UNREAD)).any():
        codes, words = table.words(first.column)
        labels = list({label_key(w): plain_label(w) for w in words.iloc[codes[unread]]}.values())
        example = ", ".join(f'"{label}" = "..."' for label in labels[:6])
        raise table.fault(
            first.column,
            int(np.argmax(unread)),
            f"the fate {listing(map(repr, labels), 6)} is not known. Say what each means, with "
            f'fates = {{ {example} }}, choosing from "{KEPT}", "{RELEASED}", "{RELEASED_TAGGED}" '
            f'and "unknown". If this is not what became of a recaptured fish, say '
            f'{setting_for(source.role)} = {{ fate = "" }}.',
        )
    for other in rest:
        # A fish that was "not released" and "not kept" has no known fate.
        clash = (first.alive & other.killed) | (first.killed & other.alive)
        fate = np.where(clash, UNKNOWN_FATE, np.where(fate == UNKNOWN_FATE, other.fates, fate))
    blank = returned & table.where(first.column, lambda words: words == "") & (fate == UNKNOWN_FATE)
    given = set(np.unique(fate[returned])) - {UNKNOWN_FATE}
    if blank.any() and given and "" not in own:
        if first.question and not rest and not (table.flags(first.column)[returned] == 0).any():
            fate[blank] = other_fate = RELEASED if KEPT in given else KEPT
            table.note(f"'{first.column}' only says yes, so an empty cell is read as {other_fate}.")
        elif KEPT not in given:
            before = f"'{first.column}' names no fish that was kept, and its empty cells ("
            after = (
                ") are read as unknown fates. If they mean that the fish was kept, say "
                'fates = { "" = "kept" }.'
            )
            table.warn(about_rows(before, table.name, table.rows[blank], after))
    return fate


def _tags_on(source: Columns, freed: Any) -> Any:
    """Return 1 where a column says that the tag stayed on, 0 where it came off, and else NaN."""
    table, named = source.table, source.given.get("tag_removed")
    columns = [source.found["tag_removed"]] if named else filter(_about_tag, source.unread)
    for column in columns if named != "" else ():
        asks = tag_stays_on(column)
        if (named or asks is not None) and yes_or_no(table, column):
            on = table.flags(column) if asks else 1 - table.flags(column)
            if np.isnan(on[freed]).any() and not (table.flags(column) == 0).any():
                table.note(f"'{column}' only says yes, so an empty cell is read as no.")
                on = np.nan_to_num(on, nan=not asks)
        else:
            codes, words = table.words(column)
            on = np.array([tag_stays_on(word) for word in words], dtype=float)[codes]
            if not named and asks is None and np.isnan(on).all():
                continue
            unread = freed & np.isnan(on) & ~table.where(column, lambda w: w.isin(NOTHING))
            remedy = 'Write "removed" or "left on", or say columns = { tag_removed = "" }.'
            table.refuse(column, unread, remedy)
        source.found["tag_removed"] = column
        return on
    return np.full(source.size, np.nan)


def _with_fates(tags: TagData, source: Columns, fate: Any, returned: Any, place: Any) -> TagData:
    table, column = source.table, source.found["fate"]
    freed = returned & np.isin(fate, (RELEASED, RELEASED_TAGGED))
    if not freed.any():
        return tags
    meanings = _meanings(table, column, fate, returned)
    on = _tags_on(source, freed)
    fate = np.select([freed & (on == 1), freed & (on == 0)], [RELEASED_TAGGED, RELEASED], fate)
    said = f"from '{column}'" + f", with {listing(meanings, 8)}" * bool(meanings)
    if "tag_removed" in source:
        said += f". '{source.found['tag_removed']}' says whether the tag was removed"
    elif not (fate[freed] == RELEASED_TAGGED).any():
        said += (
            ". A released fish is taken to have had its tag removed, unless it was caught again. "
            f'If tags were left on, say fates = {{ released = "{RELEASED_TAGGED}" }}'
        )
    returns = tags.returns.assign(fate=pd.array(fate[place], dtype="str"))
    return replace(tags, returns=returns, reading={**tags.reading, "Fates": said})


def _meanings(table: Table, column: str, fate: Any, returned: Any) -> list[str]:
    """Say what each entry was taken for, where that is not its own word."""
    codes, words = table.words(column)
    pairs = pd.DataFrame({"code": codes, "fate": fate})[returned].drop_duplicates("code")
    meant = {label_key(words.iloc[k]): (words.iloc[k], to) for k, to in pairs.to_numpy()}
    return [f"{word!r} as {to}" for key, (word, to) in meant.items() if key not in ("", to) and to]


def _second_recaptures(tags: TagData, fish: Columns, place: Any, said: list[_Said]) -> TagData:
    """Add the second recaptures in a fish's row, if the data have fates; or else remark on them."""
    column = fish.found["second_recapture_date"]
    again = ~fish.table.where(column, lambda words: words.isin(NOTHING))[place]
    if "fate" not in tags.returns or not again.any():
        return tags.remark_returns(again, SECOND_RECAPTURE)
    first, last = fish.table.dates([column], fish.usual_order)[0][0]
    later, rows = tags.returns[again], place[again]
    # A fish that was caught again was not kept the first time, so "kept" is said of the second.
    fate = later["fate"].where(later["fate"] == KEPT, UNKNOWN_FATE)
    for each in (each for each in said if _SECOND & set(english_words(each.column))):
        fish.found["second_fate"] = each.column
        fate[:] = np.where(each.fates == _UNREAD, UNKNOWN_FATE, each.fates)[rows]
    later = later.assign(first_day=first[rows], last_day=last[rows], fate=fate, length=np.nan)
    later = later.assign(**{n: v for n, v in _NOT_REPEATED.items() if n in later})
    earlier = tags.returns.assign(fate=tags.returns["fate"].mask(again, RELEASED_TAGGED))
    why = f"second recaptures, from '{column}'"
    entry = Entry("added", why, 0, later["count"].sum(), tags.source, later["row"].to_numpy())
    end = np.nanmax([tags.study_end, *last[rows].astype("M8[D]")])
    return replace(
        tags,
        returns=pd.concat([earlier, later], ignore_index=True),
        account=tags.account.plus(entry),
        study_end=tags.study_end if "study_end" in fish else end,
    )
