"""Columns of the releases, such as sex or lake, as dimensions of a model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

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
from tagbayes.errors import InputError
from tagbayes.models.returns.rewards import Rewards

UNKNOWN = "unknown"
# Whole numbers with no more values than this are labels; other numbers are pooled to so many.
_MOST_VALUES = 10
# The results have dimensions or columns of these names.
_TAKEN = {"event", "cell", "chain", "draw", "sample", "statistic", "parameter", "length", "level"}
_TAKEN |= {"estimate", "lower", "upper", "sd", "ess", "period", "axis", "within"}


@dataclass(frozen=True, eq=False)
class ReleaseColumns:
    """The columns that a model uses. Fish of one *sort* are alike in all of them.

    Attributes
    ----------
    tags : TagData
        The data, with those columns among their releases.
    sort : ndarray
        That of each release.
    sorts : pandas.DataFrame
        Each sort's level number in each column.
    columns : mapping of str to Column
    notes : list of str
        How each was read.
    """

    tags: TagData
    sort: NDArray[np.int64]
    sorts: pd.DataFrame
    columns: Mapping[str, Column]
    notes: list[str]


def columns_named(names: Iterable[str], tags: TagData, covariates: Covariates | None) -> set[str]:
    """Return those of a formula's variables that mean columns of the releases."""
    known = {
        *map(heading_key, [*tags.other_columns, *(tags.others.refused if tags.others else ())])
    }
    return {
        name
        for name in set(names) - set(DIMENSIONS)
        if not (covariates and covariates.table.find(name) in covariates.names)
        and (heading_key(name) in known or (tags.others and tags.others.find(name)))
    }


def read_columns(
    tags: TagData, names: set[str], formulas: Iterable[Formula], rewards: Rewards | None
) -> ReleaseColumns:
    """Sort the releases by some columns, and by their `rewards`."""
    if taken := names & {*_TAKEN, *QUANTITIES, *DIMENSIONS}:
        raise InputError(
            f"The column {min(taken)!r} has a name that the results use for something else. Spell "
            f"it {min(taken).swapcase()} in the model, or rename it."
        )
    grouping = {atom.text for each in formulas for _, group in each.groups for atom in group}
    levels, columns, notes = dict[str, NDArray[np.int64]](), dict[str, Column](), []
    if rewards:
        levels["reward"], columns["reward"] = rewards.level, Column(rewards.labels)
    for name in sorted(names - set(levels)):
        tags = tags.with_columns(name)
        values, rows, fish = (tags.releases[each] for each in (name, "row", "count"))
        if not pd.api.types.is_numeric_dtype(values):
            # Priors name the types of tag as they are.
            missing = (values == "") & (name != "tag_type")
            levels[name], labels = pd.factorize(values.mask(missing, UNKNOWN), sort=True)
            columns[name] = Column(list(labels))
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
        return ReleaseColumns(
            tags, np.zeros(len(tags.releases), int), pd.DataFrame(index=[0]), {}, []
        )
    by_sort = pd.DataFrame(levels).groupby(sorted(levels))
    sorts = by_sort.size().index.to_frame(index=False)
    return ReleaseColumns(
        tags, by_sort.ngroup().to_numpy(), sorts, {n: columns[n] for n in sorts}, notes
    )


def _of_numbers(
    values: pd.Series, fish: pd.Series, grouping: bool
) -> tuple[NDArray[np.int64], Column]:
    few = values.nunique() <= _MOST_VALUES
    if not (few or grouping):
        band = pd.qcut(values, _MOST_VALUES, labels=False, duplicates="drop")
        weight = fish.clip(lower=1e-9)
        total, weight = (each.groupby(band).transform("sum") for each in (values * weight, weight))
        values = total / weight
    level, found = pd.factorize(values, sort=True)
    numbers = np.asarray(found, dtype=np.float64)
    is_factor = grouping or (few and not (numbers % 1).any())
    return level, Column(
        [f"{number:.8g}" if few or grouping else f"{number:.4g}" for number in numbers],
        numbers,
        is_factor,
    )
