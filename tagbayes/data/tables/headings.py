"""Telling which column of a tag table is which, from the names that people give them."""

import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, Literal

from tagbayes.data.tables.table import DATE_PATTERN, Table, heading_key
from tagbayes.errors import InputError, located, unknown
from tagbayes.settings import respell

#: A table has a row for each fish, or holds only releases, or only recaptures.
Role = Literal["fish", "releases", "recaptures"]

CM_PER_UNIT = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54, "ft": 30.48}
_METRES = "metre metres meter meters".split()
#: Each word for a unit of length, and its symbol.
UNITS = {unit: unit for unit in CM_PER_UNIT} | {"feet": "ft"}
UNITS |= dict.fromkeys(["ins", "inch", "inches"], "in") | dict.fromkeys(_METRES, "m")
UNITS |= {prefix + word: f"{prefix[0]}m" for prefix in ("milli", "centi") for word in _METRES}
UNIT = "|".join(sorted(UNITS, key=len, reverse=True))

_SIDES = {
    "release": "release rel released tag tagged tagging mark marked marking",
    "recapture": "recapture rec recap recaptured recovery recovered return returned r1",
}
_FORK_LENGTH = "fl lengthfl forklength"
# What either side can have, and the words for it.
_SIDED = {
    "date": "date",
    "year": "year yr",
    "quarter": "quarter qtr season",
    "month": "month mon mm",
    "day": "day dd",
    "length": f"length len size tl sl totallength standardlength {_FORK_LENGTH}",
    "species": "species sp spp",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "region": "region area",
    "group": "group",
    "fleet": "fleet fishery gear",
}
_UNSIDED = {
    "programme": "program project tagprogram tagprogramme taggingprogram taggingprogramme",
    "event": "releaseevent eventid",
    "tag_id": "tag tagno tagnum tagnumber tagcode tag1 tagid1 tagno1",
    "second_tag_id": "tag2 tagid2 tagno2",
    "tag_type": "",
    "tags": "ntags numtags numberoftags",
    "recapture_tags": "tagsleft tagsremaining tagsretained r1tag r1tags rectags tagsrecapture",
    "recovered": "recaptured returned recap recapture recovery isrecaptured isrecovered",
    "second_recapture_date": "r2date recapturedate2 recapture2date recdate2",
    "count": "frequency freq",
    "length_unit": "unit units lengthunits",
    "adjusted": "",
    "simulated": "",
    "study_end": "",
}
#: What a table of growth or shedding can give in place of dates.
UNDATED = {
    "years_at_liberty": "libertyyears libyear libyears yearsout yearsatlarge timeatlibertyyears",
    "months_at_liberty": "libertymonths libmonth libmonths monthsout monthsatlarge "
    "timeatlibertymonths",
    "days_at_liberty": "libertydays libday libdays daysout daysatlarge timeatlibertydays dal",
    "one_tag": "a single 1tag",
    "two_tags": "aa double 2tags bothtags",
}
_OWN_COUNT = {
    "releases": "released releases tagged marked",
    "recaptures": "returned returns recaptured recaptures recovered recoveries recaps",
}
_COUNTING = "count number num no n total"
# The standard name of each (side, thing) that is read.
_STANDARD = {
    (side, thing): f"{side}_{thing}"
    for side in _SIDES
    for thing in ("date", "year", "quarter", "month", "day", "length")
} | {
    ("release", "species"): "species",
    ("release", "latitude"): "latitude",
    ("release", "longitude"): "longitude",
    ("release", "region"): "region",
    ("release", "group"): "group",
    ("recapture", "species"): "recapture_species",
    ("recapture", "fleet"): "fleet",
}
NAMES = tuple(dict.fromkeys([*_STANDARD.values(), *_UNSIDED, *UNDATED]))
# The rank of a heading that does not say whether it is of the release or the recapture.
_BARE = 3
# Doubt about these need not stop a reading: a model that needs one says so.
_DISPENSABLE = {"fleet", "recapture_length", "recapture_species", "latitude", "longitude"}
_DISPENSABLE |= {"recapture_tags"}


def split_unit(heading: str) -> tuple[str, str | None]:
    """Return a heading's key without any unit of length or date pattern, and that unit."""
    heading = re.sub(DATE_PATTERN, "", heading).replace('"', " in")
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[FTS]L)(?=[mc]m$)", " ", heading)
    words = re.findall(r"[^\W_]+", spaced.lower())
    # In "rel_mm" it is a month.
    of_a_date = len(words) == 2 and words[0] in " ".join(_SIDES.values()).split()
    units = [word for word in words[1:] if word in UNITS and not of_a_date]
    rest = (word for word in words if word not in (*units, "at", "of"))
    return heading_key("".join(rest)), (UNITS[units[-1]] if units else None)


def is_about_recapture(heading: str) -> bool:
    """Tell whether a heading describes a fish's recapture."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return bool(set(words) & set(_SIDES["recapture"].split()))


@cache
def _vocabulary(role: Role) -> dict[str, tuple[str, int]]:
    """Map each key to its standard name and a rank, the lowest of which wins."""
    own_side = "recapture" if role == "recaptures" else "release"
    known = {w.replace("of", ""): (n, 1) for n, words in _UNSIDED.items() for w in words.split()}
    for (side, thing), name in _STANDARD.items():
        for word in _SIDED[thing].split():
            # Of two recapture lengths, fork length is the one that has been standardised.
            rank = 2 if name == "recapture_length" and word not in _FORK_LENGTH.split() else 1
            for prefix in _SIDES[side].split():
                for key in (prefix + word, word + prefix):
                    known.setdefault(key, (name, rank))
            if (side == own_side and word not in UNITS) or word in ("fleet", "fishery", "group"):
                known.setdefault(word, (name, _BARE))
    # In a table of recaptures, these bare words describe the recapture.
    bare = "species region latitude longitude recovered".split() * (role == "recaptures")
    exact = {heading_key(name): (name, 0) for name in NAMES if name not in (*bare, *UNDATED)}
    return known | _count_words(role) | exact


def _undated_meaning(heading: str) -> str:
    keys = heading_key(heading), heading_key(heading).replace("in", "")
    return next((n for n, w in UNDATED.items() if {*keys} & {heading_key(n), *w.split()}), "")


def _count_words(role: Role) -> dict[str, tuple[str, int]]:
    own = _OWN_COUNT["recaptures" if role == "recaptures" else "releases"].split()
    things = [*own, "fish", *(thing + word for thing in ("fish", "tags") for word in own)]
    keys = [counting + thing for counting in _COUNTING.split() for thing in things]
    if role == "fish":
        return dict.fromkeys(keys, ("count", 1))
    prefixes = _SIDES["recapture" if role == "recaptures" else "release"].split()
    keys += [side + word for side in prefixes if side != "tag" for word in ("count", "number")]
    bare = dict.fromkeys(["number", "num", "n", "total"], ("count", _BARE))
    return dict.fromkeys([*keys, *things, "lendist"], ("count", 1)) | bare


@lru_cache(4096)
def _meaning(heading: str, role: Role) -> tuple[str, int]:
    """Return a heading's standard name or '', and its rank; with its brackets, or without."""
    keys = (split_unit(text)[0] for text in (heading, re.sub(r"[(\[].*[)\]]", "", heading)))
    return next((_vocabulary(role)[key] for key in keys if key in _vocabulary(role)), ("", 0))


def count_known(role: Role, own: Sequence[str], headings: Sequence[str]) -> int:
    """Count the headings that are known, or among the user's `own`."""
    named = {heading_key(heading) for heading in own} - {""}
    count = sum(bool(_meaning(h, role)[0] or (named and heading_key(h) in named)) for h in headings)
    undated = [name for name in map(_undated_meaning, headings) if name and role == "fish"]
    return count + len(undated) * any("liberty" in name for name in undated)


def locate_columns(table: Table, role: Role, given: Mapping[str, str]) -> dict[str, Any]:
    """Return a table's column for each standard name that it has.

    `given` holds the user's own choices, where '' says that the table has no such column.
    """
    found = {}
    for name, heading in given.items():
        if name not in NAMES:
            with located("columns"):
                raise unknown("column name", name, NAMES)
        if heading:
            found[name] = table.find(heading)
            if found[name] is None:
                raise missing_column(table, name, heading)
    candidates: dict[str, list[tuple[int, str]]] = {}
    for column in table.cells.columns:
        name, rank = _meaning(column, role)
        if name and name not in given and column not in found.values():
            candidates.setdefault(name, []).append((rank, column))
    if "tag_id" in found or "tag_id" in candidates:  # beside it, a bare "number" is a serial
        candidates["count"] = [c for c in candidates.get("count", []) if c[0] < _BARE]
    for name, ranked in candidates.items():
        if not ranked:
            continue
        best = [column for rank, column in ranked if rank == min(ranked)[0]]
        if len(best) == 1:
            found[name] = best[0]
            continue
        setting = "recapture_columns" if role == "recaptures" else "columns"
        doubt = (
            f"{table.name}: {' or '.join(map(repr, best))} could be {name}. Say which, with "
            f'{setting} = {{ {name} = "{best[0]}" }}.'
        )
        if name not in _DISPENSABLE:
            raise InputError(doubt)
        table.note(f"{doubt} Until then neither is read.")
    if role == "fish" and not {"recapture_date", "recapture_year"} & set(found):
        undated = {_undated_meaning(c): c for c in table.cells if c not in found.values()}
        undated = {name: c for name, c in undated.items() if name and name not in given}
        found |= undated if any("liberty" in name for name in (*found, *undated)) else {}
    return found


def standard_names(given: Mapping[str, str] | None) -> dict[str, str]:
    """Respell the keys of a user's choice of columns."""
    return {respell(name, NAMES): heading for name, heading in (given or {}).items()}


def missing_column(
    table: Table, name: str, heading: str | None = None, also: str = "", remedy: str = ""
) -> InputError:
    """Make the error for a column that is needed and absent."""
    remedy = remedy or f'Name the right one with columns = {{ {name} = "..." }}.'
    return InputError(
        f"{table.name} has no column {heading or name!r}. Its headings are: {table.headings()}. "
        f"{remedy}{also}"
    )
