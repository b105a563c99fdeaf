"""A formula for a proportion, laid out on the rows of a table."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from tagbayes.components.rates.design import crossed
from tagbayes.components.rates.formula import Atom, Formula, Term
from tagbayes.data.records import Records
from tagbayes.data.tables.table import heading_key, label_key, plain_label
from tagbayes.errors import InputError, unknown
from tagbayes.settings import respell

Matrix = NDArray[np.float64]

#: Columns that hold labels even where those are numbers.
LABELS = ("programme", "fleet", "tag_type", "tags", "species", "port", "vessel", "event", "year")


def columns_used(formula: Formula, records: Records) -> dict[str, str]:
    """Return the column behind each name in a formula, refusing terms that a logit cannot have."""
    plain = all(atom.kind in ("name", "arithmetic") for atom in formula.atoms)
    if formula.offsets or not plain or any(effect for effect, _ in formula.groups):
        raise InputError(
            "only columns, arithmetic on them and pooled levels can be used here, as in "
            '"species + log(length) + (1 | port)".'
        )
    return {name: records.column(name) for name in sorted(formula.names)}


class RowDesign:
    """Centred columns for a formula's plain terms, and the levels of its pooled ones.

    Parameters
    ----------
    formula : Formula
        The formula.
    records : Records
        The rows that it applies to.
    factors : sequence of str
        Further columns whose numbers are labels.

    Attributes
    ----------
    rows : pandas.DataFrame
        The formula's variables, by their names in it.
    levels : dict of list
        The labels of each factor outside the pooled terms.
    groups : dict of list
        The labels of each pooled term.
    slopes : dict of float
        The sd of each term that is one number, by which its coefficient is scaled.
    """

    def __init__(self, formula: Formula, records: Records, factors: Sequence[str]) -> None:
        self.formula, self.rows = formula, pd.DataFrame(index=records.frame.index)
        pooled = {name for _, group in formula.groups for atom in group for name in atom.names}
        labelled = {heading_key(name) for name in (*LABELS, *factors, *pooled)}
        computed = {n for atom in formula.atoms if atom.kind != "name" for n in atom.names}
        for name, column in columns_used(formula, records).items():
            values = records.frame[column]
            if heading_key(respell(name, LABELS)) in labelled and name not in computed:
                values = values.map(plain_label)
            elif values.dtype != float:
                values = self._unless_mistyped(records, column, name in computed)
            self.rows[name] = values
        # An interaction brings its parts with it, since its own columns are contrasts.
        parts = (
            part for t in formula.terms for k in range(len(t)) for part in combinations(t, k + 1)
        )
        self._terms = list(dict.fromkeys(parts))
        atoms = dict.fromkeys(atom for term in self._terms for atom in term)
        self.levels = {a.text: sorted(set(self.rows[a.text])) for a in atoms if self._is_factor(a)}
        self.groups = {}
        for _, group in formula.groups:
            name = "_".join(atom.text for atom in group)
            self.rows[name] = self.rows[[atom.text for atom in group]].agg(" ".join, axis=1)
            self.groups[name] = sorted(set(self.rows[name]))
        self._scales = {}
        for atom in (atom for atom in atoms if not self._is_factor(atom)):
            values = atom.evaluate(lambda name: self.rows[name].to_numpy()) * np.ones(
                len(self.rows)
            )
            if not np.isfinite(values).all() or not np.ptp(values):
                raise InputError(f"{atom.text} never varies, or is not a number. Remove it.")
            self._scales[atom] = values.mean(), values.std()
        self.slopes = {t[0].text: self._scales[t[0]][1] for t in self._terms if self._is_slope(t)}

    def matrices(self, rows: pd.DataFrame) -> tuple[Matrix, Matrix]:
        """Return the columns of the `slopes` and of the other plain terms, for some rows."""
        parts: tuple[list[Matrix], list[Matrix]] = (
            [np.zeros((len(rows), 0))],
            [np.zeros((len(rows), 0))],
        )
        for term in self._terms:
            columns = reduce(crossed, (self._columns(atom, rows) for atom in term))
            parts[not self._is_slope(term)].append(columns)
        return np.hstack(parts[0]), np.hstack(parts[1])

    def fix(self, at: Mapping[str, Any]) -> pd.DataFrame:
        """Return the rows with some variables set to one value."""
        rows = self.rows.copy()
        for key, value in at.items():
            plain = [name for name in rows if name in self.levels or rows[name].dtype == float]
            if (name := respell(key, plain)) not in plain:
                raise unknown("unpooled variable of the formula", key, plain)
            if name in self.levels:
                rows[name] = match_label(name, value, self.levels[name])
            elif isinstance(value, int | float) and rows[name].min() <= value <= rows[name].max():
                rows[name] = float(value)
            else:
                raise InputError(
                    f"{name} = {value!r} is outside the experiment. Give a number from "
                    f"{rows[name].min():g} to {rows[name].max():g}."
                )
        return rows

    def cells(self, names: Sequence[str]) -> list[dict[str, str]]:
        """List every combination of the levels of some factors."""
        return [dict(zip(names, c, strict=True)) for c in product(*map(self.levels.get, names))]  # type: ignore[arg-type]

    @staticmethod
    def _unless_mistyped(records: Records, column: str, numeric: bool) -> pd.Series:
        """Return a column of labels, refusing one that is mostly numbers."""
        values = records.frame[column]
        number = pd.to_numeric(values.str.replace(",", "."), errors="coerce").notna()
        if numeric or number.mean() > 0.5:
            first = int(np.argmin(number))
            raise InputError(
                f"{records.source}, row {records.frame['row'].iloc[first]}, column '{column}': "
                f"{values.iloc[first]!r} is not a number. Correct it, or list it in factors."
            )
        return values

    def _is_factor(self, atom: Atom) -> bool:
        return atom.kind == "name" and self.rows[atom.text].dtype != float

    def _is_slope(self, term: Term) -> bool:
        return len(term) == 1 and not self._is_factor(term[0])

    def _columns(self, atom: Atom, rows: pd.DataFrame) -> Matrix:
        if self._is_factor(atom):  # effects sum to zero, so that no level is a baseline
            levels = pd.Index(self.levels[atom.text])
            return np.asarray(linalg.helmert(len(levels)).T[levels.get_indexer(rows[atom.text])])
        mean, sd = self._scales[atom]
        return np.asarray((atom.evaluate(lambda name: rows[name].to_numpy()) - mean)[:, None] / sd)


def prior_names(name: str, design: RowDesign) -> list[str]:
    """List the priors of a proportion with this design."""
    slopes, effects = design.matrices(design.rows)
    used = {"slope": slopes.shape[1], "effect_sd": effects.shape[1], "group_sd": design.groups}
    return [name, *(f"{name}_{part}" for part, needed in used.items() if needed)]


def match_label(name: str, value: Any, labels: Sequence[str]) -> str:
    """Return the label that a value means, whatever its letter case."""
    for label in labels:
        if label_key(label) == label_key(value):
            return label
    raise unknown(name, value, labels)
