"""A formula laid out on its grid: rate = level x offset x exp(sum of blocks).

The rate's own prior applies to each level of the leading factor term, and every other term is
centred. No level is a baseline, so the prior does not depend on the order of levels or terms.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.components.rates.formula import Atom, Formula, Term
from tagbayes.components.rates.grid import Grid
from tagbayes.errors import InputError, listing

Matrix = NDArray[np.float64]

# The leading term is the one with the earliest of these factors.
_LEADING = ("size", "age", "programme", "fleet", "year", "time")
_FACTORS = ("name", "cut")
_MOST_ENTRIES = 5e7
# The waves in a curve, and in a level's departure from it.
_WAVES, _FEWER_WAVES = 8, 5


@dataclass(frozen=True, eq=False)
class Block:
    """Columns whose coefficients share a prior.

    Attributes
    ----------
    basis : ndarray, (cell, coefficient)
        The columns.
    prior : str
        The prior of the coefficients' sd, or of the coefficients themselves if `reported`.
    reported : str
        The name under which the coefficients are reported, if they have a meaning.
    dims : tuple of str
        The dimensions of reported coefficients, or None where their levels form no grid.
    unit : float
        The covariate's sd, by which coefficients are divided to report them per unit.
    """

    basis: Matrix
    prior: str
    reported: str = ""
    dims: tuple[str, ...] | None = None
    unit: float = 1.0


class RateDesign:
    """The design of one rate.

    If `pools_time`, the effects of ``time`` and ``year`` share an sd that has a prior of its own.
    If it `has_ripples`, the curves of different levels can also differ over short spans.

    Attributes
    ----------
    level : ndarray of int, (cell,)
        Each cell's level of the leading term.
    level_prior : ndarray of int, (level,)
        Which of the assignment's priors each level has.
    offset, centre : ndarray, (cell,)
        The offset as a multiplier, after division by its typical value `centre`.
    blocks : list of Block
        The other terms.
    """

    def __init__(
        self,
        rate: str,
        formula: Formula,
        grid: Grid,
        prior: Assignment,
        pools_time: bool = False,
        has_ripples: bool = False,
    ) -> None:
        self.rate, self.formula, self.grid, self.prior = rate, formula, grid, prior
        self._has_ripples = has_ripples
        for atom in formula.atoms:
            if atom.kind == "cut":
                grid.add_cut(atom)
        split = [self._split(term) for term in ((), *formula.terms)]
        of_curve = [term for term in split if any(atom.kind == "curve" for atom in term[1])]
        # A level that has a curve of its own has a height of its own too.
        terms = _largest((each[0], ()) if each in of_curve else each for each in split)
        curved = [curves for _, curves in terms if curves]
        if twice := [curves for curves in curved if curved.count(curves) > 1]:
            raise InputError(
                f"{twice[0][0].text} is crossed with different factors in two terms, whose "
                "effects cannot be told apart. Cross it with all of them in one term."
            )
        plain = [factors for factors, curves in terms if not curves]
        pooled = frozenset(["time", "year"] if pools_time else [])
        factor_terms = sorted((t for t, _ in _largest((t - pooled, ()) for t in plain)), key=_rank)
        if rate == "movement_rate":  # whose prior is that of a route
            factor_terms.sort(key=lambda term: "route" not in term)
        leading = next((term for term in factor_terms if set(prior.dims) <= term), None)
        if leading is None:
            by = " * ".join(prior.dims)
            raise InputError(
                f"priors.{prior.name} differs by {listing(prior.dims)}, but the formula has no "
                f'unpooled term "{by}". Add it, or give one prior.'
            )
        self.level = grid.levels(leading)
        first_cell = np.unique(self.level, return_index=True)[1]
        codes = {d: grid.codes[d][first_cell] for d in prior.dims} | {"": first_cell}
        self.level_prior = prior.index.ravel()[grid.space.locate(prior.dims, codes)]

        others = [term for term in factor_terms if term != leading]
        blocks = list(self._contrasts([leading], others, "effect"))
        for name in sorted(pooled):
            timed = [t for t in plain if name == min(t & pooled, default="")]
            blocks += self._contrasts(factor_terms, timed, name)
        for factors, curves in terms:
            blocks += self._curves(factors, curves) if curves else []
        if any(atom.kind == "curve" for atom in formula.atoms):
            blocks += self._curve(of_curve)
        for group in dict.fromkeys(group for _, group in formula.groups):
            blocks.append(self._pooled(group, [e for e, g in formula.groups if g == group]))
        self.blocks = list(_named_apart(block for block in blocks if block.basis.shape[1] > 0))
        self.offset, self.centre = self._offset(by_fleet="fleet" in leading)

    @property
    def logistic(self) -> bool:
        """Whether this is a proportion, so that the effects multiply its odds."""
        return self.prior.priors[0].distribution.range == "proportion"

    @property
    def share(self) -> float:
        """Each fleet's part of a prior on F, which is for all fleets unless given by fleet."""
        divided = "fleet" in self.grid.dims and "fleet" not in self.prior.dims
        return 1 / self.grid.space.shape(["fleet"])[0] if divided and not self.logistic else 1.0

    @property
    def inner_dims(self) -> tuple[str, ...]:
        """The dimensions of the rate without its offset."""
        names = set().union(*(atom.names for atom in self.formula.atoms))
        return self.grid.space.dimensions_of(names)

    @property
    def selectivity_dims(self) -> tuple[str, ...]:
        """The dimensions of the rate's shape over the classes, if other terms only scale it."""
        formula, space = self.formula, self.grid.space
        terms = [*formula.terms, *(effect + group for effect, group in formula.groups)]
        names = [set().union(*(atom.names for atom in term)) for term in terms]
        by_class = [each for each in names if OF_GROWTH & set(space.dimensions_of(each))]
        dims = space.dimensions_of(set().union(*by_class))
        return () if dims == self.grid.dims else dims

    @property
    def by_programme(self) -> bool:
        """Whether the formula lets the rate differ among two or more programmes."""
        named = any("programme" in atom.names for atom in self.formula.atoms)
        return named and self.grid.shape[0] > 1

    def by_class(self, columns: Matrix) -> Matrix:
        """Average some columns (cell, column) over the steps in each class, if there is a curve."""
        if not (curve := self.grid.curve):
            return columns
        by_step = columns.reshape(-1, len(curve.steps), columns.shape[1])
        means = curve.weights(np.ones(len(curve.steps))) @ by_step
        return np.asarray(means.reshape(-1, columns.shape[1]))

    def count_parameters(self, cells: NDArray[np.bool_], fixed: set[str]) -> int:
        """Count the parameters that these cells can tell apart, given the `fixed` priors."""
        free = ~np.array([p.distribution.fixed for p in self.prior.priors])[self.level_prior]
        columns = [self._indicator(self.level)[:, free & (self.prior.name not in fixed)]]
        columns += [b.basis for b in self.blocks if not (b.reported and b.prior in fixed)]
        matrix = np.hstack(columns)[cells & (self.offset > 0)]
        return int(np.linalg.matrix_rank(matrix, tol=1e-8)) if matrix.size else 0

    def _split(self, term: Term) -> tuple[frozenset[str], Term]:
        factors = {a.text for a in term if a.kind in _FACTORS and self.grid.is_factor(a.text)}
        curves = tuple(a for a in term if not (a.kind in _FACTORS and a.text in factors))
        return frozenset(factors), curves

    def _indicator(self, level: NDArray[np.int64]) -> Matrix:
        if len(level) * (level.max() + 1) > _MOST_ENTRIES:
            raise InputError(
                f"a term has {level.max() + 1:,} levels over {len(level):,} cells, which is too "
                "many to fit. Group the fleets, or use year in place of time."
            )
        return (level[:, None] == np.arange(level.max() + 1)).astype(float)

    def _contrasts(
        self, beyond: list[frozenset[str]], terms: list[frozenset[str]], among: str
    ) -> Iterator[Block]:
        """Yield what the levels of some terms add to those of others."""
        if terms:
            known, columns = (
                np.hstack([self._indicator(self.grid.levels(term)) for term in each])
                for each in (beyond, terms)
            )
            spanned = linalg.orth(known)
            contrasts = _compress(columns - spanned @ (spanned.T @ columns))
            yield Block(contrasts, f"{self.rate}_{among}_sd")

    def _values(self, atom: Atom) -> NDArray[np.float64]:
        if atom.kind == "lorenzen" and atom.text != "size":
            raise InputError(f"lorenzen({atom.text}) is not a power of length. Use lorenzen(size).")
        values = atom.evaluate(self.grid.numbers) * np.ones(self.grid.size)
        values = np.log(values) if atom.kind == "lorenzen" else values
        # An offset of minus infinity is a period without fishing.
        bad = ~np.isfinite(values) & ~((values < 0) & (atom.kind == "offset"))
        if (bad := bad | ((values < 0) & (atom.kind == "from_catch"))).any():
            cell = int(np.argmax(bad * (1 + self.grid.needed)))
            raise InputError(
                f"{atom.text} is {values[cell]:g} at {self.grid.describe(cell)}. "
                "Correct the covariate table there."
            )
        return np.asarray(values)

    def _centred(self, atoms: Term) -> tuple[Matrix, float]:
        """Return the product of some centred variables as a column, and the unit it is in."""
        column, unit = np.ones(self.grid.size), 1.0
        for atom in atoms:
            values = self._values(atom)
            met = values[self.grid.needed]
            if np.ptp(met) == 0:
                raise InputError(f"{atom.text} never varies where there are fish. Remove it.")
            scale = 1.0 if atom.kind == "lorenzen" else float(met.std())
            column, unit = column * (values - met.mean()) / scale, unit * scale
        return column[:, None], unit

    def _curves(self, factors: frozenset[str], atoms: Term) -> list[Block]:
        by_level = self._indicator(self.grid.levels(factors))
        kinds = [atom.kind for atom in atoms]
        if {"smooth", "walk", "lorenzen"} & set(kinds) and len(atoms) > 1:
            raise InputError(
                f"the term in {listing(a.text for a in atoms)} multiplies two curves. Cross "
                "smooth(), walk() and lorenzen() with factors only."
            )
        column, unit = self._centred(atoms)
        line = by_level * column
        if kinds[0] in ("smooth", "walk"):
            points, where = np.unique(self._values(atoms[0]), return_inverse=True)
            shape = (_spline if kinds[0] == "smooth" else _walk)(points)[where]
            curve = Block(crossed(by_level, shape), f"{self.rate}_{kinds[0]}_sd")
            trend = [Block(line, f"{self.rate}_effect_sd")] if kinds[0] == "smooth" else []
            return [curve, *trend]
        dims = tuple(d for d in self.grid.dims if d in factors)
        prior = f"{self.rate}_{'exponent' if kinds[0] == 'lorenzen' else 'slope'}"
        words = [] if kinds[0] == "lorenzen" else [atom.text for atom in atoms]
        name = re.sub(r"\W+", "_", "_".join([prior, *words])).rstrip("_")
        return [Block(line, prior, name, dims if len(dims) == len(factors) else None, unit)]

    def _waves(self, atoms: Term, count: int) -> Matrix:
        """Return a curve's smooth departures on the grid."""
        assert self.grid.curve
        if len(atoms) > 1:
            raise InputError(
                f"the term in {listing(a.text for a in atoms)} multiplies a curve by a number. "
                "Cross curve() with factors only."
            )
        return self.grid.curve.departures(count)[self.grid.codes[self.grid.curve.dimension]]

    def _curve(self, terms: list[tuple[frozenset[str], Term]]) -> Iterator[Block]:
        """Yield a power of length, smooth departures from it, and each level's from those."""
        curve, rate = self.grid.curve, self.rate
        assert curve
        if any(atom.kind == "lorenzen" for atom in self.formula.atoms):
            raise InputError("curve() already has Lorenzen's power of length. Remove lorenzen().")
        power = (curve.log_length - curve.log_length.mean())[self.grid.codes[curve.dimension], None]
        yield Block(power, f"{rate}_exponent", f"{rate}_exponent", ())
        yield Block(self._waves((), _WAVES), f"{rate}_curve_sd")
        for factors, atoms in terms:
            waves, level = self._waves(atoms, _FEWER_WAVES), self.grid.levels(factors)
            departures = self._indicator(level) @ linalg.helmert(level.max() + 1).T
            if factors == {"fleet"}:  # gears can take quite different fish
                waves = np.hstack([waves / 2, power / power.std()])
                yield Block(crossed(departures, waves), f"{rate}_curve_fleet_sd")
            elif level.max() and not self._repeats(factors):
                yield Block(crossed(departures, waves), f"{rate}_curve_group_sd")
                if self._has_ripples:
                    ripples = curve.ripples()[self.grid.codes[curve.dimension]]
                    yield Block(crossed(departures, ripples), f"{rate}_curve_ripple_sd")

    def _repeats(self, factors: frozenset[str]) -> bool:
        """Tell whether a term of several factors has one with a single level, and so adds none."""
        return any(self.grid.levels([name]).max() == 0 for name in factors)

    def _pooled(self, group: Term, effects: list[Term]) -> Block:
        factors, curves = self._split(group)
        if curves:
            raise InputError(f"{curves[0].text} has no levels to pool over. Put a factor after |.")
        level = self.grid.levels(factors)
        departures = self._indicator(level) @ linalg.helmert(level.max() + 1).T
        parts = []
        for within, atoms in map(self._split, effects):
            if any(atom.kind in ("smooth", "walk") for atom in atoms):
                raise InputError(f"{atoms[0].kind}() cannot go before |. Cross it with * instead.")
            effect = self._indicator(self.grid.levels(within))
            if any(atom.kind == "curve" for atom in atoms):
                effect = crossed(effect, self._waves(atoms, _FEWER_WAVES))
            else:
                effect = effect * self._centred(atoms)[0]
            parts.append(crossed(effect, departures))
        # The parts share the variance equally, so the sd is that of one cell's whole departure.
        basis = _compress(np.hstack(parts) / np.sqrt(len(parts)))
        among = min(factors) if len(factors) == 1 else "group"
        among = among if among in ("programme", "year", "time", "fleet") else "group"
        return Block(basis, f"{self.rate}_{among}_sd")

    def _offset(self, by_fleet: bool) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        grid, offsets = self.grid, self.formula.offsets
        with np.errstate(over="ignore"):
            parts = [(np.exp if a.kind == "offset" else abs)(self._values(a)) for a in offsets]
        offset, centre = reduce(np.multiply, parts, np.ones(grid.size)), np.ones(grid.size)
        # Fleets measure effort in their own units; catches share theirs.
        own_units = by_fleet and all(atom.kind == "offset" for atom in offsets)
        fleet = grid.levels(["fleet"] if own_units else [])
        for k in np.unique(fleet):
            met = offset[(fleet == k) & grid.needed & (offset > 0)]
            centre[fleet == k] = np.exp(np.log(met).mean()) if len(met) else 1.0
        if not np.isfinite(centre).all():
            raise InputError("the offset is too large for a log rate. Use offset(log(...)).")
        return offset / centre, centre


def _named_apart(blocks: Iterable[Block]) -> Iterator[Block]:
    """Tell apart the slopes of terms such as I(a + b) and I(a * b), by numbering the later."""
    taken: list[str] = []
    for block in blocks:
        taken.append(block.reported)
        count = taken.count(block.reported) if block.reported else 1
        yield block if count == 1 else replace(block, reported=f"{block.reported}_term{count}")


def _largest(terms: Iterable[tuple[frozenset[str], Term]]) -> list[tuple[frozenset[str], Term]]:
    """Drop each term that a larger one contains."""
    every = list(dict.fromkeys(terms))
    return [t for t in every if not any(t[0] < other[0] and t[1] == other[1] for other in every)]


def _rank(factors: frozenset[str]) -> tuple[list[bool], list[str]]:
    names = {re.sub(r"cut\((\w+).*", r"\1", name) for name in factors}
    return [name not in names for name in _LEADING], sorted(factors)


def crossed(left: Matrix, right: Matrix) -> Matrix:
    """Return the product of each column of one matrix with each of another."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _compress(basis: Matrix) -> Matrix:
    """Return the fewest columns that give independent normal coefficients the same effect."""
    left, scale, _ = np.linalg.svd(basis, full_matrices=False)
    return np.asarray((left * scale)[:, scale > 1e-8])


def _root(covariance: Matrix, beyond: Matrix) -> Matrix:
    """Return a square root of what a covariance has outside the span of some columns."""
    rest = linalg.null_space(beyond.T)
    variance, direction = np.linalg.eigh(rest.T @ covariance @ rest)
    return np.asarray(rest @ direction * np.sqrt(np.maximum(variance, 0)))


def _walk(points: NDArray[np.float64]) -> Matrix:
    """Return a centred random walk whose variance grows by 1 in each unit between points."""
    return _root(-0.5 * np.abs(points[:, None] - points), np.ones((len(points), 1)))


def _spline(points: NDArray[np.float64]) -> Matrix:
    """Return a cubic smoothing spline's departures from a line, with mean variance 1."""
    x = (points - points.mean()) / np.ptp(points)
    basis = _root(np.abs(x[:, None] - x) ** 3, np.column_stack([np.ones_like(x), x]))[:, -12:]
    return np.asarray(basis / np.sqrt(max((basis**2).sum() / len(x), 1e-300)))
