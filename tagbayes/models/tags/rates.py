"""Reading a study's formulas, and laying each one out on the cells that the fish meet."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.rates.design import RateDesign
from tagbayes.components.rates.formula import Formula
from tagbayes.components.rates.grid import Grid, dimensions_of, in_order
from tagbayes.errors import InputError, listing, located
from tagbayes.models.tags.outlets import RATES

if TYPE_CHECKING:
    from tagbayes.models.tags.study import Study

_MOST_EDGES = 6


class Met(NamedTuple):
    """A rate's grid, its cell behind each (stratum, class, fleet or outlet), and those met."""

    grid: Grid
    table: NDArray[np.int64]
    informed: NDArray[np.bool_]


def in_formula(rate: str, text: str) -> Any:
    """Make errors name a formula."""
    return located(f"{rate} = {text!r}")


def dimensions(study: "Study", rate: str, columns: Iterable[str]) -> tuple[str, ...]:
    """Return those of a formula, refusing any that its rate cannot have."""
    formula = study.formulas[rate]
    dims = dimensions_of(formula.names, study.covariates, columns)
    by_catch = any(atom.kind != "offset" for atom in formula.offsets)
    for name in ("size", "age"):
        if name in dims and rate == "reporting":
            raise InputError(f"reporting cannot differ by {name}. Move that term to F.")
        if name in dims and not (study.classes and study.classes.dimension == name):
            remedy = _remedy_for_ages(study) if name == "age" else ""
            raise InputError(
                f"there are no {name} classes. {remedy or f'Give {name}_classes, or drop {name}.'}"
            )
    if rate in ("M", "movement_rate") and ("fleet" in dims or by_catch):
        what = "natural mortality" if rate == "M" else "movement"
        raise InputError(f"{what} has no fleet or catch. Move that term to F.")
    if study.regions:
        own, other = ("route", "region") if rate == "movement_rate" else ("region", "route")
        if wrong := {other, "origin"} & set(dims):
            raise InputError(f"{rate} cannot differ by {min(wrong)}. Use {own}.")
        if "season" in dims and study.clock.step.name == "year":
            raise InputError('a year has no seasons. Use step = "quarter" or "month".')
        dims = in_order({*dims, *["route"] * (own == "route")}, columns)
    if rate == "reporting" and by_catch:
        raise InputError("from_catch() describes fishing. Move that term to F.")
    if "fate" in dims and rate != "reporting":
        raise InputError("only reporting can differ by fate. F_released has its own formula.")
    if "fate" in dims and len(study.formulas.keys() & RATES.values()) < 2:
        raise InputError('no fish was let go. Name the column: columns = { fate = "..." }.')
    if "fleet" in dims and not (study.tags.returns["fleet"] != "").any():
        raise InputError('no return has a fleet. Name its column: columns = { fleet = "..." }.')
    return dims


def _remedy_for_ages(study: "Study") -> str:
    """Say how to use a column of ages, which the word age in a formula does not name."""
    tags = study.tags
    kind = "" if study.follows_ages else 'use kind = "attrition" and '
    if "release_age" in tags.releases:
        ages = tags.releases["release_age"]
        first = int(ages.min()) + 1
        edges = [*range(first, max(int(ages.max()), first) + 1)][:_MOST_EDGES]
        return (
            f"{tags.source} gives ages at release. For a rate that changes as fish grow older, "
            f"{kind}give the ages at which it changes, as in age_classes = {edges}. For one that "
            "each fish keeps for life, write release_age in place of age."
        )
    if tags.others and (column := tags.others.find("release_age")):
        return (
            f"Either {kind}give age_classes, or write release_age in place of age for the column "
            f"'{column}'."
        )
    return f"Either {kind}give age_classes, or drop age." if kind else ""


def require_fleets(formulas: Mapping[str, Formula], dims: Mapping[str, tuple[str, ...]]) -> None:
    """Refuse fleets in some of the formulas for fishing and reporting, unless every F has them."""
    split = [rate for rate in dims if "fleet" in dims[rate]]
    for rate in (r for r in RATES.values() if split and r in dims and r not in split):
        text = formulas[rate].text
        raise InputError(
            f"{split[0]} differs by fleet, but {rate} = {text!r} does not, so each fleet's share "
            f'of the catch is unknown. Use {rate} = "({text}) * fleet".'
        )


def acting(study: "Study", rate: str) -> NDArray[np.bool_]:
    """Mark the intervals in which a rate bears on the returns."""
    intervals = study.schedule.intervals
    if rate not in study.outlets.rates:
        return np.ones(len(intervals), dtype=bool)
    fished = study.seasons[intervals["month"], study.outlets.rates.index(rate)] > 0
    return np.asarray(fished & (intervals["period"] >= study.settings.mixing))


def cells_met(study: "Study", rate: str, classes: NDArray[np.bool_]) -> Met:
    """Find a rate's cells, given the `classes` (interval, class) that fish can be in."""
    codes = {d: study.strata[d].to_numpy()[:, None, None] for d in study.strata}
    codes |= dict.fromkeys(["size", "age"], np.arange(study.n_classes)[:, None])
    outlets, used = study.outlets, slice(None)
    if rate == "M":
        codes |= {"region": np.arange(len(study.regions))} if study.regions else {}
    elif rate == "movement_rate":
        codes |= {"route": np.arange(len(study.levels.labels["route"]))}
    else:
        each = slice(None, None, 1 if rate == "reporting" else len(outlets.fates))
        codes, used = codes | {d: c[each] for d, c in outlets.codes.items()}, study.fished[each]  # type: ignore[assignment]
    table, acts = study.space.locate(study.dims[rate], codes), acting(study, rate)
    grid = Grid(study.space, study.dims[rate], table[np.unique(study.stratum[acts])][..., used])
    interval, size = np.nonzero(classes & acts[:, None])
    met = table[study.stratum[interval], size][..., used]
    return Met(grid, table, np.isin(np.arange(grid.size), met))


def warn_of_unmet(rate: str, met: Met) -> list[str]:
    """Name each class, by programme or other level, that no fish meets at any time."""
    grid = met.grid
    dims = [d for d in grid.dims if d in ("programme", *grid.space.columns, "size", "age")]
    level = grid.levels(dims)
    first_cells = np.unique(level, return_index=True)[1]
    missed = np.bincount(level, met.informed) == 0
    if "region" in dims and "route" in grid.space.columns:  # an unfished one has its own warning
        missed &= np.isin(grid.codes["region"][first_cells], grid.codes["region"][grid.needed])
    if not len(unmet := first_cells[missed]):
        return []
    cells = listing((f"({grid.describe(cell, dims)})" for cell in unmet), 6)
    return [
        f"No tagged fish {'passes through' if rate == 'M' else 'is mixed in'} {cells}, so "
        f"nothing there bears on {rate} directly."
    ]


def check_fishing(study: "Study", design: RateDesign) -> None:
    """Refuse returns from periods in which an offset or a closed season says that nobody fished."""
    rate, intervals = design.rate, study.schedule.intervals
    returns = study.outlets.by_fate(study.binned.returns)[..., study.outlets.rates.index(rate)]
    group, period, fleet = np.nonzero(returns)
    path = study.groups["path"].to_numpy()[group]
    effort = (design.offset[study.table[rate]] > 0).any(axis=1)[study.stratum]
    for fishing in (effort, effort & acting(study, rate)[:, None]):
        fished = np.zeros((len(study.schedule.paths), *returns.shape[1:]), dtype=bool)
        np.logical_or.at(fished, (intervals["path"], intervals["period"]), fishing)
        if not (bad := ~fished[path, period, fleet] & (period >= study.settings.mixing)).any():
            continue
        k = np.argmax(bad)
        interval = np.argmax((intervals["path"] == path[k]) & (intervals["period"] == period[k]))
        if fishing is not effort:
            when = study.clock.step.label(intervals["calendar"].iloc[interval])
            raise InputError(
                f"closed_months leaves no {rate} in {when}, yet tags were returned then. Correct "
                "those months or the returns, or use a longer step."
            )
        cell = study.table[rate][study.stratum[interval], 0, fleet[k]]
        raise InputError(
            f"{rate} = {design.formula.text!r}: there is no fishing at "
            f"{design.grid.describe(cell)}, yet tags were returned then. Correct the covariate "
            "table or the returns."
        )
