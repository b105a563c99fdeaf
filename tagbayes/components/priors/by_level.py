"""Priors that differ by level, and the matching of them to the levels of a model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from tagbayes.components.priors.distributions import (
    FORMS,
    Distribution,
)
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.data.tables.date_words import season_year
from tagbayes.errors import InputError, listing, unknown


@dataclass(frozen=True, eq=False)
class Prior:
    """A distribution, with where it came from and whether maximum likelihood estimates it.

    A prior on an average is `over` a dimension, from one size (cm) or age (years) to another.
    One from a growth fit names its `curve`.
    """

    distribution: Distribution
    source: str
    estimate: bool = False
    level: str = ""
    over: tuple[str, float, float] | None = None
    curve: str = ""


@dataclass(frozen=True, eq=False)
class ByLevel:
    """Priors that differ along one dimension, which is None where the labels must tell."""

    dimension: str | None
    entries: Mapping[str, "Prior | ByLevel"]
    positional: bool = False


@dataclass(frozen=True)
class Levels:
    """The labels of a model's dimensions, and the name of each programme before any split.

    Whatever can differ by programme can also differ by the `columns` of the releases. Priors
    can differ by year only where the model is `dated`, so that its years are the calendar's.
    """

    labels: Mapping[str, Sequence[str]]
    parents: Mapping[str, str]
    columns: tuple[str, ...] = ()
    dated: bool = False


def priors_in(tree: Prior | ByLevel) -> list[Prior]:
    """Return every prior, of whatever level."""
    if isinstance(tree, Prior):
        return [tree]
    return [prior for entry in tree.entries.values() for prior in priors_in(entry)]


def labels_in(tree: Prior | ByLevel, dimension: str = "") -> set[str]:
    """Return the labels under which priors are given, along one `dimension` or any."""
    if isinstance(tree, Prior):
        return set()
    inner = (labels_in(entry, dimension) for entry in tree.entries.values())
    return set(tree.entries if dimension in (tree.dimension, "") else ()).union(*inner)


def is_by_class(tree: Prior | ByLevel, labels: Sequence[str]) -> bool:
    """Tell whether priors are given for classes of size or age, which have these `labels`."""
    if isinstance(tree, Prior):
        return False
    named = tree.dimension in ("size", "age") or not tree.entries.keys().isdisjoint(labels)
    inner = (is_by_class(entry, labels) for entry in tree.entries.values())
    return tree.positional or named or any(inner)


def _year(label: str) -> int:
    """Return the year that a label such as 2008 or 2008/09 names, or 0."""
    return int(label) if re.fullmatch(r"[12][0-9]{3}", label) else season_year(label)


def is_by_year(tree: Prior | ByLevel, others: set[str]) -> bool:
    """Tell whether priors are given by year, and not by `others` of the data's labels."""
    if isinstance(tree, Prior):
        return False
    years = tree.dimension is None and any(map(_year, set(tree.entries) - others))
    inner = (is_by_year(entry, others) for entry in tree.entries.values())
    return tree.dimension == "year" or years or any(inner)


def _of_years(tree: ByLevel) -> dict[int, Prior | ByLevel]:
    """Return entries by their year, which may be one in which no tagged fish was at liberty."""
    named = [label for label in tree.entries if label != "default"]
    if stray := [label for label in named if not _year(label)]:
        raise InputError(f"{stray[0]!r} is not a year. Give each year its own entry, such as 2008.")
    years = [*map(_year, named)]
    if twice := [label for label in named if years.count(_year(label)) > 1]:
        raise InputError(f"{listing(twice)} name the same year. Keep one entry for each.")
    return {year: tree.entries[label] for year, label in zip(years, named, strict=True)}


def _known(dimension: str, levels: Levels) -> list[str]:
    parents = levels.parents.values() if dimension == "programme" else ()
    return list(dict.fromkeys([*levels.labels.get(dimension, ()), *parents]))


def _dimension(tree: ByLevel, name: str, levels: Levels) -> str:
    by = QUANTITIES[name].by
    by = tuple(dict.fromkeys([*by, *(levels.columns if "programme" in by else ())]))
    allowed = [d for d in by if any(levels.labels.get(d, ()))]
    if tree.positional:
        classes = [d for d in ("size", "age") if d in allowed]
        count = len(levels.labels[classes[0]]) if classes else 0
        if count != len(tree.entries):
            raise InputError(
                f"the list has {len(tree.entries)} priors and the model has {count} classes. "
                "Give one for each class, or a single prior."
            )
        return classes[0]
    named = set(tree.entries) - {"default"}
    found = [d for d in allowed if named & set(_known(d, levels)) and tree.dimension in (d, None)]
    found = found[:1] if found == ["tag_type", "reward"] else found  # the types are the rewards
    if QUANTITIES[name].by_year and tree.dimension in ("year", None):
        # Programmes may be named for their years, and then every entry is one of theirs.
        others = named - {label for d in found for label in _known(d, levels)}
        if tree.dimension == "year" or any(map(_year, others)):
            if levels.dated:
                found = [*found, "year"]
            elif not found:
                raise InputError(
                    f"this model cannot follow a {name} that differs by year. Give one prior, or "
                    'use the kind "attrition", "brownie" or "movement".'
                )
    if found == ["year"]:
        years = {*map(_year, levels.labels["year"])}
        if not years & set(_of_years(tree)):
            raise InputError(
                f"{listing(sorted(named))}: no tagged fish was at liberty then. Give the years "
                f"{levels.labels['year'][0]} to {levels.labels['year'][-1]}."
            )
        return "year"
    if len(found) > 1:
        raise InputError(
            f"{listing(sorted(named))} could be of {' or '.join(found)}. Say which, as in "
            f"{{ {found[0]} = {{ ... }} }}."
        )
    if not found:
        held = "".join(f" {d}: {listing(_known(d, levels))}." for d in allowed)
        raise InputError(
            f"{listing(sorted(tree.entries))}: not found among the data's labels.{held} "
            f"Give a prior for each of those, or one prior as {FORMS}."
        )
    # A default, or the entry of a programme before its split, would cover a misspelt label.
    covering = {"default", *_known(found[0], levels)} - set(levels.labels[found[0]])
    if covering & set(tree.entries) and (stray := named - set(_known(found[0], levels))):
        raise unknown(found[0], min(stray), _known(found[0], levels))
    return found[0]


def _of_column(tree: ByLevel, levels: Levels) -> ByLevel:
    """Unwrap a table such as { sex = { ... } }, whose one key names a column of the releases."""
    key = next(iter(tree.entries), "")
    named, inner = len(tree.entries) == 1 and key in levels.columns, tree.entries.get(key)
    return replace(inner, dimension=key) if named and isinstance(inner, ByLevel) else tree


def dimensions_of(tree: Prior | ByLevel, name: str, levels: Levels) -> set[str]:
    """Return the model's dimensions along which a quantity's priors differ."""
    if isinstance(tree, Prior):
        return set()
    tree = _of_column(tree, levels)
    inner = (dimensions_of(entry, name, levels) for entry in tree.entries.values())
    return {_dimension(tree, name, levels)}.union(*inner)


def prior_of_cell(
    tree: Prior | ByLevel, cell: Mapping[str, str], name: str, levels: Levels
) -> Prior:
    """Return the prior for a `cell`, which has a label on each dimension."""
    if isinstance(tree, Prior):
        return tree
    tree = _of_column(tree, levels)
    dimension = _dimension(tree, name, levels)
    label = cell[dimension]
    if tree.positional:
        label = str(list(levels.labels[dimension]).index(label) + 1)
    if dimension == "year":
        return prior_of_cell(_of_year(tree, label, levels), cell, name, levels)
    parent = levels.parents.get(label, label) if dimension == "programme" else label
    for key in (label, parent, "default"):
        if key in tree.entries:
            return prior_of_cell(tree.entries[key], cell, name, levels)
    raise InputError(
        f"there are entries for {listing(tree.entries)} but none for {dimension} {label!r}. "
        "Add one, or an entry named default."
    )


def _of_year(tree: ByLevel, label: str, levels: Levels) -> Prior | ByLevel:
    given = _of_years(tree)
    if entry := given.get(_year(label), tree.entries.get("default")):
        return entry
    missing = [each for each in levels.labels["year"] if _year(each) not in given]
    raise InputError(
        f"there is no entry for {listing(missing, 12)}, when tagged fish were at liberty. Add "
        "one for each, or an entry named default for all the years that are left out."
    )
