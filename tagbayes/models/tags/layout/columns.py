"""Columns of the releases, such as sex or lake, as dimensions of a model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.rates.formula import Formula
from tagbayes.components.rates.grid import DIMENSIONS, Column
from tagbayes.data.account import spell_rows
from tagbayes.data.covariates import Covariates
from tagbayes.data.tables.table import heading_key
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing
from tagbayes.models.tags.layout.rewards import Rewards

UNKNOWN = "unknown"
# Whole numbers with no more values than this are labels; other numbers are pooled to so many.
_MOST_VALUES = 10
# A label that so few fish have, among many, may be a slip.
_FEW_FISH, _MANY_FISH = 3, 300
#: The results have dimensions or columns of these names.
TAKEN = {*QUANTITIES, *DIMENSIONS}
TAKEN |= {"event", "cell", "chain", "draw", "sample", "statistic", "parameter", "length", "level"}
TAKEN |= {"estimate", "lower", "upper", "sd", "ess", "period", "axis", "within", "drift_year"}


@dataclass(frozen=True, eq=False)
class ReleaseColumns:
    """The columns that a model uses. Fish of one *subgroup* are alike in all of them.

    Attributes
    ----------
    tags : TagData
        The data, with those columns among their releases.
    subgroup : ndarray
        That of each release.
    subgroups : pandas.DataFrame
        Each subgroup's level number in each column.
    columns : mapping of str to Column
    notes, warnings : list of str
        How each was read, and what looks wrong.
    """

    tags: TagData
    subgroup: NDArray[np.int64]
    subgroups: pd.DataFrame
    columns: Mapping[str, Column]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def columns_named(names: Iterable[str], tags: TagData, covariates: Covariates | None) -> set[str]:
    """Return those of a formula's variables that mean columns of the releases."""
    if not (names := set(names) - set(DIMENSIONS)):
        return set()
    known = {
        *map(heading_key, [*tags.other_columns, *(tags.others.refused if tags.others else ())])
    }
    known |= {*map(heading_key, ["release_length", "release_age"])}
    return {
        name
        for name in names
        if not (covariates and covariates.table.find(name) in covariates.names)
        and (heading_key(name) in known or (tags.others and tags.others.find(name)))
    }


def read_columns(
    tags: TagData,
    names: set[str],
    formulas: Iterable[Formula],
    rewards: Rewards | None,
    regions: Sequence[str] = (),
) -> ReleaseColumns:
    """Sort the releases by some columns, by their `rewards`, and by any `regions`."""
    if taken := names & TAKEN:
        raise InputError(
            f"The column {min(taken)!r} has a name that the results use for something else. Spell "
            f"it {min(taken).swapcase()} in the model, or rename it."
        )
    spelt = {name: (tags.others and tags.others.find(name)) or heading_key(name) for name in names}
    if twice := sorted(n for n in names if [*spelt.values()].count(spelt[n]) > 1):
        raise InputError(f"{listing(twice)} are the same column. Spell it one way throughout.")
    grouping = {atom.text for each in formulas for _, group in each.groups for atom in group}
    levels, columns, notes = dict[str, NDArray[np.int64]](), dict[str, Column](), []
    warnings: list[str] = []
    if rewards:
        levels["reward"], columns["reward"] = rewards.level, Column(rewards.labels, rewards.amounts)
    if regions:
        levels["region"] = pd.Index(regions).get_indexer(tags.releases["region"])
        columns["region"] = Column(list(regions))
    for name in sorted(names - set(levels)):
        tags = tags.with_columns(name)
        values, rows, fish = (tags.releases[each] for each in (name, "row", "count"))
        if not pd.api.types.is_numeric_dtype(values):
            # Priors name the types of tag as they are.
            missing = (values == "") & (name != "tag_type")
            levels[name], labels = pd.factorize(values.mask(missing, UNKNOWN), sort=True)
            columns[name] = Column(list(labels))
            counts = fish.groupby(values).sum().drop("", errors="ignore")
            rare = values.isin(counts.index[counts <= _FEW_FISH])
            if rare.any() and fish.sum() > _MANY_FISH and name not in grouping:
                warnings.append(
                    f"Very few fish have the {name} {listing(map(repr, values[rare].unique()), 4)} "
                    f"({spell_rows(np.unique(rows[rare]), 4)}). Each is a level of its own, so "
                    "check its spelling."
                )
            if missing.any():
                notes.append(
                    f"{fish[missing].sum():,.0f} fish have no {name} "
                    f"({spell_rows(np.unique(rows[missing]), 4)}), and form the level {UNKNOWN!r}."
                )
            continue
        if values.isna().any():
            raise InputError(
                f"{tags.source}, {spell_rows(np.unique(rows[values.isna()]), 6)}: there is no "
                f"{name}, which the model uses. Fill it in, or leave those fish out with "
                f"where = {{ {name} = {{ min = {values.min():g} }} }}."
            )
        levels[name], columns[name] = _of_numbers(values, fish, name in grouping)
        how = f"labels; write I({name}) for a slope" if columns[name].is_factor else "a number"
        if (bands := len(columns[name].labels)) < values.nunique():
            how += f", pooled to the means of {bands} bands"
        notes.append(f"The column {name} is taken as {how}.")
    if not levels:
        return ReleaseColumns(tags, np.zeros(len(tags.releases), int), pd.DataFrame(index=[0]), {})
    by_subgroup = pd.DataFrame(levels).groupby(sorted(levels))
    subgroups, columns = (
        by_subgroup.size().index.to_frame(index=False),
        dict(sorted(columns.items())),
    )
    return ReleaseColumns(
        tags, by_subgroup.ngroup().to_numpy(), subgroups, columns, notes, warnings
    )


def _of_numbers(
    values: pd.Series, fish: pd.Series, grouping: bool
) -> tuple[NDArray[np.int64], Column]:
    level, found = pd.factorize(values, sort=True)
    numbers, few = np.asarray(found, dtype=np.float64), len(found) <= _MOST_VALUES
    if not (few or grouping):
        level, weight = level * _MOST_VALUES // len(found), fish.clip(lower=1e-9)
        numbers = np.bincount(level, values * weight) / np.bincount(level, weight)
    is_factor = grouping or (few and not (numbers % 1).any())
    spellings = ([f"{n:.{digits}g}" for n in numbers] for digits in range(4 + 8 * is_factor, 18))
    labels = next(each for each in spellings if len(set(each)) == len(numbers))
    return level, Column(labels, numbers, is_factor)
