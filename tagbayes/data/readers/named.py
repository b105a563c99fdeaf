"""Refusing a column that the user has named, where the reading would have no use for it."""

from collections.abc import Iterator

from tagbayes.data.readers.columns import RELEASE_LABELS, Columns
from tagbayes.data.readers.liberty import AT_LIBERTY, TAGS_LEFT
from tagbayes.data.readers.numbering import QUALIFIERS, names_single_fish
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.headings import NAMES, PLACES, setting_for
from tagbayes.data.tables.table import heading_key
from tagbayes.errors import InputError

_PARTS = ("year", "quarter", "month", "day")
_UNDATED = (*AT_LIBERTY, *TAGS_LEFT)
_OF_RECAPTURE = {name for name in NAMES if name.startswith("recapture_")}
_OF_RECAPTURE |= {"fleet", "fate", "tag_removed"}
_OF_ONE_TABLE = {"capture_type", "second_recapture_date", *_UNDATED}
_OF_WHOLE_TABLE = {"adjusted", "simulated", "study_end", "release_at", "year_starts"}
_RELEASE_DATE = {f"release_{part}" for part in ("date", *_PARTS)}
_OF_RELEASE = {name for name in NAMES if name.startswith("release_")} | _OF_WHOLE_TABLE
_OF_RELEASE |= {*RELEASE_LABELS, *QUALIFIERS, *PLACES, "species", "group", "tags", "tagged"}
_OF_RELEASE |= {"reward", "recovered"}


def refuse_idle_names(source: Columns, options: ReadOptions) -> None:
    """Refuse any name that a single table, or a recovery matrix, has no use for."""
    for name, heading in (options.recapture_columns or {}).items():
        if heading:
            raise InputError(
                f"recapture_columns.{name} is for a separate list of recaptures, and there is "
                f"none. If '{heading}' is in {source.table.name}, name it under columns instead."
            )
    for name, why in _idle(source):
        _refuse(source, name, why, "columns")


def refuse_idle_pair(out: Columns, back: Columns, options: ReadOptions) -> None:
    """Refuse any name that is of no use in a table of releases and one of recaptures."""
    idle_out, idle_back = dict(_idle(out)), dict(_idle(back)) | dict(_not_matched(out, back))
    idle_out["history"] = "the recaptures have a table of their own. Give the histories alone"
    own = options.recapture_columns or {}
    for name in own:
        if name in idle_back:
            _refuse(back, name, idle_back[name], "recapture_columns")
    # A name under columns serves whichever table has its heading, so one use is enough.
    for name in options.columns or {}:
        sides = [(out, idle_out)] if name in own else [(out, idle_out), (back, idle_back)]
        sides = [(side, idle) for side, idle in sides if side.given.get(name)]
        if sides and all(name in idle for _, idle in sides):
            _refuse(sides[0][0], name, sides[0][1][name], "columns")


def _refuse(source: Columns, name: str, why: str, setting: str) -> None:
    if heading := source.given.get(name):
        raise InputError(
            f"{source.table.name}, column '{heading}' is named as {setting}.{name}, which would "
            f"have no effect, since {why}. Otherwise remove that name."
        )


def _idle(source: Columns) -> Iterator[tuple[str, str]]:
    """Yield the names that a table has no use for, each with the reason and a remedy."""
    setting = setting_for(source.role)
    if "history" in source and source.role == "releases" and not source.periods:
        why = "the histories give the dates. Give the first occasion as first_period"
        yield from ((name, why) for name in sorted(_RELEASE_DATE))
    elif "history" in source:
        yield "history", "the recaptures are given in another way. Give the histories alone"
    if not source.periods:
        yield "never_returned", "this is not a recovery matrix. Give those fish rows of their own"
    for side in ("release", "recapture"):
        if date := source.found.get(f"{side}_date"):
            why = (
                f"'{date}' gives the whole date. To read the date from its parts, say "
                f'{setting} = {{ {side}_date = "" }}'
            )
            yield from ((f"{side}_{part}", why) for part in _PARTS)
        elif f"{side}_year" not in source:
            why = f"no column gives the year. Name that as {side}_year, or a date as {side}_date"
            yield from ((f"{side}_{part}", why) for part in _PARTS)
        elif f"{side}_month" not in source:
            yield f"{side}_day", f"no column gives the month. Name that as {side}_month"
    if "release_length" not in source and "recapture_length" not in source:
        why = "no column is read as a length. Name that as release_length or recapture_length"
        yield from ((name, why) for name in ("length_unit", "recapture_length_unit"))
    if heading_key(source.found.get("year_starts")) != "yearstarts":
        yield "year_starts", "it is a setting of its own. Give the month, as in year_starts = 7"
    if source.role == "fish":
        yield from _idle_among_fish(source)
        return
    why = "it applies only where one list holds both releases and recaptures. Use such a list"
    yield from ((name, why) for name in _OF_ONE_TABLE)
    if source.role == "releases":
        why = "this table's rows are releases. Put the column in a list of recaptures"
        yield from ((name, why) for name in _OF_RECAPTURE)
        if not names_single_fish(source):
            yield "recovered", "these rows are not single fish. Give the fish their tag numbers"


def _idle_among_fish(fish: Columns) -> Iterator[tuple[str, str]]:
    liberty = [name for name in AT_LIBERTY if name in fish]
    if fish.is_dated("recapture"):
        side = "recapture_date" if "recapture_date" in fish else "recapture_year"
        why = (
            f"'{fish.found[side]}' dates the recaptures. If it does not, say "
            f'columns = {{ {side} = "" }}'
        )
        yield from ((name, why) for name in ("capture_type", *_UNDATED))
    elif liberty:
        why = (
            f"'{fish.found[liberty[0]]}' gives the time at liberty. If it does not, say "
            f'columns = {{ {liberty[0]} = "" }}'
        )
        yield from ((name, why) for name in ("capture_type", *liberty[1:]))
    if "recapture_count" in fish and fish.is_dated("recapture"):
        why = (
            f"'{fish.found['recapture_count']}' gives the number returned. If it does not, say "
            'columns = { recapture_count = "" }'
        )
        yield "recovered", why
    elif "recapture_count" in fish:
        yield "recapture_count", "no column dates the recaptures. Name that as recapture_date"


def _not_matched(out: Columns, back: Columns) -> Iterator[tuple[str, str]]:
    """Yield what a table of recaptures may say of the release, if the join does not use it."""
    if names_single_fish(out) and "tag_id" in back:
        used = {name for name in QUALIFIERS if name in out}
    else:
        shared = (*RELEASE_LABELS, "group", "species", "release_length")
        used = {name for name in shared if name in out} | {"reward", "release_age"}
        used |= set() if "group" in out and "group" in back else _RELEASE_DATE
        yield "second_tag_id", "the releases are not single fish. Give the fish their tag numbers"
        if "tag_id" not in out:
            yield "tag_id", "the releases have no tag numbers. Name theirs as columns.tag_id"
    for name in _OF_RELEASE - used:
        own = f"recapture_{name.removeprefix('release_')}"
        remedy = "Give it in the table of releases"
        if own in NAMES:
            remedy = f"If it is about the recapture, name it as recapture_columns.{own}"
        yield name, f"it describes the release, and the tables are not joined on it. {remedy}"
    yield "recovered", "every row here is a recapture. Name its 1 and 0 as recapture_columns.count"
