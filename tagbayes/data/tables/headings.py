"""Telling which column of a tag table is which, from the names that people give them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import combinations, permutations
from typing import Literal

from tagbayes.data.tables.glossary import english_words, split_words
from tagbayes.data.tables.table import DATE_PATTERN, Table, heading_key
from tagbayes.errors import InputError, located, unknown
from tagbayes.settings import respell

#: A table has a row for each fish, or holds only releases, or only recaptures.
Role = Literal["fish", "releases", "recaptures"]
#: For each standard name, the columns that could be it, each with a rank; the lowest wins.
type Candidates = dict[str, list[tuple[float, str]]]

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
    "second_tag_id": "tag2 tagid2 tagno2 secondtag tagnumber2",
    "tag_type": "",
    "tag_colour": "colour tagprefix tagseries",
    "tagged": "marked istagged",
    "capture_type": "",
    "tags": "ntags notags numtags numberoftags tagcount",
    "recapture_tags": "tagsleft tagsremaining tagsretained r1tag r1tags rectags tagsrecapture",
    "recovered": "recaptured returned recap recapture recovery isrecaptured isrecovered",
    "second_recapture_date": "r2date recapturedate2 recapture2date recdate2",
    "count": "frequency freq",
    "recapture_count": "recaptures recoveries returns recaps",
    "length_unit": "unit units lengthunits",
    "recapture_length_unit": "",
    "adjusted": "",
    "simulated": "",
    "study_end": "",
    "release_at": "",
    "year_starts": "",
}
#: What a table of growth or shedding can give in place of dates.
UNDATED = {
    "years_at_liberty": "libertyyears libyear libyears yearsout yearsatlarge timeatlibertyyears",
    "months_at_liberty": "libertymonths libmonth libmonths monthsout monthsatlarge "
    "timeatlibertymonths",
    "days_at_liberty": "libertydays libday libdays daysout daysatlarge timeatlibertydays dal",
    "one_tag": "a single 1tag",
    "two_tags": "aa double 2tags bothtags",
    "zero_tags": "0tags 0tag notag notags none neither bothlost lostboth",
}
_OWN_COUNT = {
    "releases": "released releases tagged marked",
    "recaptures": "returned returns recaptured recaptures recovered recoveries recaps",
}
_COUNTING = "count number num no n total"
#: What says where a fish was.
PLACES = ("region", "latitude", "longitude")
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
    **{("recapture", thing): f"recapture_{thing}" for thing in PLACES},
}
# These are looked for once the returns are known, unless the user names them.
_BY_VALUES = (
    *("fate", "tag_removed", "reward", "release_age", "history", "never_returned"),
    *("expansion", "sampling_fraction", "expanded_count"),
)
NAMES = tuple(dict.fromkeys([*_STANDARD.values(), *_UNSIDED, *UNDATED, *_BY_VALUES]))
# The rank of a heading that does not say whether it is of the release or the recapture.
_BARE = 3
# Doubt about these need not stop a reading: a model that needs one says so.
_DISPENSABLE = {"fleet", "recapture_length", "recapture_species", "latitude", "longitude"}
_DISPENSABLE |= {"recapture_tags", "tag_colour", "tagged", *(f"recapture_{p}" for p in PLACES)}
_LABELS = ("programme", "region", "recapture_region", "species")
# Words that a heading can have or lack, and mean the same.
_IDLE = {"name", "code", "id", "number", "no", "n", "1", "first", "1st", "fish", "tag", "tagging"}
_IDLE |= {"initial", "original", "body", "tagged"}


def split_unit(heading: str) -> tuple[str, str | None]:
    """Return a heading's key without any unit of length or date pattern, and that unit."""
    words, unit = split_words(re.sub(DATE_PATTERN, "", heading))
    # In "rel_mm" it is a month.
    if unit == "mm" and len(words) == 1 and words[0] in " ".join(_SIDES.values()).split():
        return heading_key(heading), None
    return "".join(word for word in words if word not in ("at", "of")), unit


def side_named(text: str) -> str:
    """Return "release" or "recapture" if a heading or label speaks of one, or else ''."""
    words = set(english_words(text))
    if words & {*_SIDES["recapture"].split(), "recaptures", "harvest"}:
        return "recapture"
    return "release" if words & set(_SIDES["release"].split()) else ""


def is_about_recapture(heading: str) -> bool:
    """Tell whether a heading describes a fish's recapture."""
    return bool(set(english_words(heading)) & set(_SIDES["recapture"].split()))


def setting_for(role: Role) -> str:
    """Return the setting that names the columns of a table."""
    return "recapture_columns" if role == "recaptures" else "columns"


@cache
def _vocabulary(role: Role) -> dict[str, tuple[str, float]]:
    """Map each key to its standard name and a rank, the lowest of which wins."""
    own_side = "recapture" if role == "recaptures" else "release"
    known: dict[str, tuple[str, float]] = {"study": ("programme", 2)}
    known |= {w.replace("of", ""): (n, 1) for n, words in _UNSIDED.items() for w in words.split()}
    for (side, thing), name in _STANDARD.items():
        for word in _SIDED[thing].split():
            # Of two recapture lengths, fork length is the one that has been standardised.
            rank = 2 if name == "recapture_length" and word not in _FORK_LENGTH.split() else 1
            for prefix in _SIDES[side].split():
                for key in (prefix + word, word + prefix):
                    known.setdefault(key, (name, rank))
            if (side == own_side and word != "mm") or word in ("fleet", "fishery", "group"):
                known.setdefault(word, (name, _BARE))
            if side == "recapture":
                known.setdefault(f"harvest{word}", (name, _BARE))
            known.setdefault(f"catch{word}", (f"catch_{thing}", _BARE + 1))
    if role == "recaptures":
        known |= {f"tag{word}": ("tag_id", 2) for word in _SIDES["recapture"].split()}
    # In a table of recaptures, these bare words describe the recapture.
    bare = "species region latitude longitude recovered".split() * (role == "recaptures")
    later = (*bare, *UNDATED, *_BY_VALUES)
    exact = {heading_key(name): (name, 0) for name in NAMES if name not in later}
    return known | exact | _count_words(role)


def _undated_meaning(heading: str) -> str:
    keys = heading_key(heading), heading_key(heading).replace("in", "")
    words = {"months" if word == "month" else word for word in english_words(heading)}
    if "liberty" in words and len(units := words & {"years", "months", "days"}) == 1:
        return f"{units.pop()}_at_liberty"
    return next((n for n, w in UNDATED.items() if {*keys} & {heading_key(n), *w.split()}), "")


def _count_words(role: Role) -> dict[str, tuple[str, float]]:
    own = _OWN_COUNT["recaptures" if role == "recaptures" else "releases"].split()
    things = [*own, "fish", *(thing + word for thing in ("fish", "tags") for word in own)]
    keys = [counting + thing for counting in _COUNTING.split() for thing in things]
    if role == "fish":
        back = [*_OWN_COUNT["recaptures"].split(), "recapture", "recap"]
        things = [thing + word for thing in ("", "fish") for word in back]
        returned = [counting + thing for counting in _COUNTING.split() for thing in things]
        words: dict[str, tuple[str, float]] = dict.fromkeys(returned, ("recapture_count", 1))
        return words | dict.fromkeys([*keys, "countrelease", "counttagging"], ("count", 1))
    prefixes = _SIDES["recapture" if role == "recaptures" else "release"].split()
    keys += [side + word for side in prefixes if side != "tag" for word in ("count", "number")]
    if role == "recaptures":  # as beside an expanded number
        seen = [thing + word for thing in ("", "tags") for word in ("observed", "found")]
        keys += [counting + word for counting in _COUNTING.split() for word in seen]
        keys += ["observed", "tagsobserved", "tagsfound", "observednumber", "observedcount"]
        keys += [f"observed{word}" for word in ("tags", "recoveries", "recaptures", "returns")]
    words = dict.fromkeys([*keys, *things, "lendist"], ("count", 1))
    return words | dict.fromkeys(["number", "num", "n", "total"], ("count", _BARE))


@lru_cache(4096)
def _meaning(heading: str, role: Role) -> tuple[str, float]:
    """Return a heading's standard name or '', and its rank.

    It is tried as it stands, then without its brackets, and at a worse rank in English, with its
    words in any order and with those left out that add nothing.
    """
    known = _vocabulary(role)
    if known.get(heading_key(heading), ("", 1))[1] == 0:
        return known[heading_key(heading)]
    texts = heading, re.sub(r"[(\[\uff08].*[)\]\uff09]", "", heading)
    for key, unit in map(split_unit, texts):
        if key in known:  # "date in" is not a date in inches
            return ("", 0) if unit == "in" and key == "date" else known[key]
    for text in texts:
        words = english_words(" ".join(split_words(re.sub(DATE_PATTERN, "", text))[0]))
        words = english_words(text) if re.search("(?i)marqu[^ae]|marque\u0301", text) else words
        for wording in _wordings(words) if len(words) <= 5 else ():
            keys = map("".join, permutations(wording))
            name, rank = next((known[key] for key in keys if key in known), ("", 0))
            fewer = len(wording) < len(words)
            # "Fish number" is no number of fish, and "recapture code" is no flag.
            serial = "count" in name and words[-1] in ("number", "no", "num")
            if (
                name
                and not serial
                and not (fewer and re.search("count|tagged|recovered|tags", name))
            ):
                return name, rank + (0.7 if fewer else 0.5)
    return "", 0


def _wordings(words: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Yield a heading's words, and then with ever more of the idle ones left out."""
    idle = [k for k, word in enumerate(words) if word in _IDLE]
    for size in range(len(idle) + 1):
        for dropped in combinations(idle, size):
            yield tuple(word for k, word in enumerate(words) if k not in dropped)


def count_known(role: Role, own: Sequence[str], headings: Sequence[str]) -> int:
    """Count the headings that are known, or among the user's `own`."""
    named = {heading_key(heading) for heading in own} - {""}
    count = sum(bool(_meaning(h, role)[0] or (named and heading_key(h) in named)) for h in headings)
    undated = [name for name in map(_undated_meaning, headings) if name and role == "fish"]
    return count + len(undated) * any("liberty" in name for name in undated)


def candidate_columns(
    table: Table, role: Role, given: Mapping[str, str]
) -> tuple[dict[str, str], Candidates]:
    """Return the columns that the user has named, and those that their headings suggest."""
    found = {}
    for name, heading in given.items():
        if name not in NAMES:
            with located("columns"):
                raise unknown("column name", name, NAMES)
        if heading:
            found[name] = table.find(heading)
            if found[name] is None:
                raise missing_column(table, name, heading)
    meanings = {c: _meaning(c, role) for c in table.cells if c not in found.values()}
    keys = set(map(heading_key, table.cells))
    for column, (name, rank) in meanings.items():
        # The Spanish for length is also that for longitude.
        if "longitud" in (key := heading_key(column)) and key.replace("longi", "lati") in keys:
            meanings[column] = _meaning(re.sub("(?i)longitude?", "longitude", column), role)
        # So is the Japanese for day that for date.
        months = {*given, *(n for n, _ in meanings.values())}
        if name.endswith("_day") and "日" in column and f"{name[:-3]}month" not in months:
            meanings[column] = f"{name[:-3]}date", rank
    caught = _side_of_catch(role, {*found, *(name for name, _ in meanings.values())})
    candidates: Candidates = {}
    for column, (name, rank) in meanings.items():
        if name.startswith("catch_"):
            name = _STANDARD.get((caught, name.removeprefix("catch_")), "")
        if name and name not in given:
            candidates.setdefault(name, []).append((rank, column))
    if "count" in candidates and ("tag_id" in found or "tag_id" in candidates):
        # Beside it, a bare "number" is a serial.
        counts = [each for each in candidates.pop("count") if each[0] < _BARE]
        candidates |= {"count": counts} if counts else {}
    return found, candidates


def _side_of_catch(role: Role, names: set[str]) -> str:
    """Tell whether a table's word "caught" speaks of the tagging or of the recapture."""
    released, recaptured = ({f"{side}_date", f"{side}_year"} & names for side in _SIDES)
    second = role == "fish" and released and not recaptured and {"catch_date", "catch_year"} & names
    return "recapture" if second or role == "recaptures" else "release"


def choose_columns(
    table: Table, role: Role, found: dict[str, str], rivals: Candidates, given: Mapping[str, str]
) -> dict[str, str]:
    """Add the best candidate for each name to the columns found, refusing if two are as good."""
    found = dict(found)
    for name, ranked in rivals.items():
        best = [column for rank, column in ranked if rank == min(ranked)[0]]
        # A code and a name for the same thing divide the rows alike.
        if len(best) == 1 or (name in _LABELS and _divide_alike(table, best)):
            found[name] = best[0]
            continue
        each = (f'{setting_for(role)} = {{ {name} = "{column}" }}' for column in best)
        doubt = (
            f"{table.name}: {' or '.join(map(repr, best))} could be {name}. Say which, with "
            f"{' or '.join(each)}."
        )
        if name not in _DISPENSABLE:
            raise InputError(doubt)
        table.note(f"{doubt} Until then neither is read.")
    if role == "fish" and not {"recapture_date", "recapture_year"} & set(found):
        undated = {_undated_meaning(c): c for c in table.cells if c not in found.values()}
        if "one_tag" in undated:  # beside it, "no tags" counts the fish that have none
            lost = [c for c in table.cells if _undated_meaning(c) == "zero_tags"]
            lost = [c for c in lost if c not in map(table.find, filter(None, given.values()))]
            found = {name: c for name, c in found.items() if c not in lost}
            undated |= dict.fromkeys(["zero_tags"], lost[0]) if lost else {}
        else:
            undated.pop("zero_tags", None)
        undated = {name: c for name, c in undated.items() if name and name not in given}
        found |= undated if any("liberty" in name for name in (*found, *undated)) else {}
    return found


def _divide_alike(table: Table, columns: Sequence[str]) -> bool:
    distinct = table.cells[list(columns)].drop_duplicates()
    return bool((distinct.nunique(dropna=False) == len(distinct)).all())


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
