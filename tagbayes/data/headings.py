"""Telling which column of a tag table is which, from the names that people give them."""

import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, Literal

from tagbayes.data.table import Table, heading_key
from tagbayes.errors import InputError, located, unknown

#: A table has a row for each fish, or holds only releases, or only recaptures.
Role = Literal["fish", "releases", "recaptures"]

CM_PER_UNIT = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54}
UNIT = r"mm|cm|m|inches|inch|in"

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
    "month": "month mon",
    "day": "day",
    "length": f"length len size tl sl totallength standardlength {_FORK_LENGTH}",
    "species": "species sp spp",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "region": "region area",
    "group": "group",
    "fleet": "fleet fishery gear",
    "count": "count number num n",
}
_UNSIDED = {
    "programme": "program project tagprogram tagprogramme taggingprogram taggingprogramme",
    "event": "releaseevent eventid",
    "tag_id": "tag tagno tagnum tagnumber tagcode tag1 tagid1 tagno1",
    "second_tag_id": "tag2 tagid2 tagno2",
    "tag_type": "",
    "tags": "ntags numtags numberoftags",
    "recovered": "recaptured returned recap",
    "count": "nfish numberoffish numfish frequency freq",
    "adjusted": "",
    "simulated": "",
    "study_end": "",
}
_OWN_COUNT = {
    "releases": "released releases tagged marked lendist",
    "recaptures": "returned returns recaptured recaptures recovered recoveries",
}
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
NAMES = tuple(dict.fromkeys([*_STANDARD.values(), *_UNSIDED]))
# Doubt about these need not stop a reading: a model that needs one says so.
_DISPENSABLE = {"fleet", "recapture_length", "recapture_species", "latitude", "longitude"}


def split_unit(heading: str) -> tuple[str, str | None]:
    """Return a heading's key without any unit of length or date pattern, and that unit."""
    heading = re.sub(r"(?i)\([dmy]{2,4}([-/.][dmy]{2,4})+\)", "", heading)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[FTS]L)(?=[mc]m$)", " ", heading)
    words = re.findall(r"[^\W_]+", spaced.lower())
    units = [word for word in words[1:] if re.fullmatch(UNIT, word)]
    rest = (word for word in words if word not in (*units, "at", "of"))
    return heading_key("".join(rest)), (units[-1][:2] if units else None)


def is_about_recapture(heading: str) -> bool:
    """Tell whether a heading describes a fish's recapture."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return bool(set(words) & set(_SIDES["recapture"].split()))


@cache
def _vocabulary(role: Role) -> dict[str, tuple[str, int]]:
    """Map each key to its standard name and a rank, the lowest of which wins."""
    own_side = "recapture" if role == "recaptures" else "release"
    known = {w.replace("of", ""): (n, 1) for n, words in _UNSIDED.items() for w in words.split()}
    standard = _STANDARD | ({} if role == "fish" else {(own_side, "count"): "count"})
    for (side, thing), name in standard.items():
        for word in _SIDED[thing].split():
            # Of two recapture lengths, fork length is the one that has been standardised.
            rank = 2 if name == "recapture_length" and word not in _FORK_LENGTH.split() else 1
            for prefix in _SIDES[side].split():
                for key in (prefix + word, word + prefix):
                    known.setdefault(key, (name, rank))
            if side == own_side or word in ("fleet", "fishery", "group"):
                known.setdefault(word, (name, 3))
    known |= dict.fromkeys(_OWN_COUNT.get(role, "").split(), ("count", 1))
    bare = {"species", "region", "latitude", "longitude"} if role == "recaptures" else set()
    return known | {heading_key(name): (name, 0) for name in NAMES if name not in bare}


@lru_cache(4096)
def _meaning(heading: str, role: Role) -> tuple[str, int]:
    """Return a heading's standard name or '', and its rank; with its brackets, or without."""
    keys = (split_unit(text)[0] for text in (heading, re.sub(r"[(\[].*[)\]]", "", heading)))
    return next((_vocabulary(role)[key] for key in keys if key in _vocabulary(role)), ("", 0))


def count_known(role: Role, own: Sequence[str], headings: Sequence[str]) -> int:
    """Count the headings that are known, or among the user's `own`."""
    named = {heading_key(heading) for heading in own} - {""}
    return sum(bool(_meaning(h, role)[0] or (named and heading_key(h) in named)) for h in headings)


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
    for name, ranked in candidates.items():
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
    return found


def missing_column(
    table: Table, name: str, heading: str | None = None, also: str = ""
) -> InputError:
    """Make the error for a column that is needed and absent."""
    return InputError(
        f"{table.name} has no column {heading or name!r}. Its headings are: {table.headings()}. "
        f'Name the right one with columns = {{ {name} = "..." }}.{also}'
    )
