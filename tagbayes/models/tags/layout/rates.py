"""Laying each rate's formula out on the cells that the fish meet."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.rates.design import RateDesign
from tagbayes.components.rates.grid import Grid
from tagbayes.errors import InputError, listing
from tagbayes.models.tags.layout.formulas import Formulas
from tagbayes.models.tags.layout.groups import Layout


class RateTable(NamedTuple):
    """Where the model looks a rate up.

    Attributes
    ----------
    grid : Grid
        The cells of its formula.
    places : ndarray, (rate cell, class, ...)
        Their places on that grid. The further axes are (region,) for M, (region, fleet) for an F,
        (region, fleet, fate) for reporting and (route,) for movement.
    acts : ndarray of bool, (interval,)
        When it bears on the returns.
    informed : ndarray of bool
        The cells of the grid that some fish meets.
    """

    grid: Grid
    places: NDArray[np.int64]
    acts: NDArray[np.bool_]
    informed: NDArray[np.bool_]


def tabulate(
    rate: str, dims: tuple[str, ...], f: Formulas, layout: Layout, classes: NDArray[np.bool_]
) -> RateTable:
    """Find a rate's cells, given the `classes` (interval, class) that fish can be in."""
    recovery, intervals = layout.recovery, layout.schedule.intervals
    region, fleet, fate = zip(("region", "fleet", "fate"), recovery.shape, strict=True)
    own = {"M": [region], "movement_rate": [("route", len(f.regions.routes))]}
    axes = own.get(rate, [region, fleet] if rate in recovery.rates else [region, fleet, fate])
    of_class = f.curves.dimension if f.curves else f.classes.dimension if f.classes else "size"
    places = layout.locate(dims, (of_class, classes.shape[1]), *axes)
    used = places if rate in own else places[:, :, recovery.fished]
    acts = np.ones(len(intervals), dtype=bool)
    if rate in recovery.rates:
        is_open = f.open_months[intervals["month"], recovery.rates.index(rate)] > 0
        acts = is_open & layout.after_mixing
    grid = Grid(layout.space, dims, used[np.unique(layout.rate_cell[acts])])
    met = np.zeros(places.shape[:2], dtype=bool)
    interval, size = np.nonzero(classes & acts[:, None])
    met[layout.rate_cell[interval], size] = True
    return RateTable(grid, places, acts, np.isin(np.arange(grid.size), used[met]))


def warn_of_unmet(rate: str, table: RateTable) -> list[str]:
    """Name each class, by programme or other level, that no fish meets at any time."""
    grid = table.grid
    dims = [d for d in grid.dims if d in ("programme", *grid.space.columns, "size", "age")]
    level = grid.levels(dims)
    first_cells = np.unique(level, return_index=True)[1]
    missed = np.bincount(level, table.informed) == 0
    if "region" in dims and "route" in grid.space.columns:  # an unfished one has its own warning
        missed &= np.isin(grid.codes["region"][first_cells], grid.codes["region"][grid.needed])
    if not len(unmet := first_cells[missed]):
        return []
    cells = listing((f"({grid.describe(cell, dims)})" for cell in unmet), 6)
    return [
        f"No tagged fish {'passes through' if rate == 'M' else 'is mixed in'} {cells}, so "
        f"nothing there bears on {rate} directly."
    ]


def check_fishing(design: RateDesign, table: RateTable, layout: Layout) -> None:
    """Refuse returns from periods in which an offset or a closed season says that nobody fished."""
    rate, intervals = design.rate, layout.schedule.intervals
    returns = layout.binned.recoveries[..., layout.recovery.rates.index(rate)]
    group, period, region, fleet = np.nonzero(returns)
    path = layout.groups["path"].to_numpy()[group]
    effort = (design.offset[table.places] > 0).any(axis=1)[layout.rate_cell]
    for fishing in (effort, effort & table.acts[:, None, None]):
        fished = np.zeros((len(layout.schedule.paths), *returns.shape[1:]), dtype=bool)
        np.logical_or.at(fished, (intervals["path"], intervals["period"]), fishing)
        if not (bad := ~fished[path, period, region, fleet] & layout.mixed[period]).any():
            continue
        k = np.argmax(bad)
        interval = np.argmax((intervals["path"] == path[k]) & (intervals["period"] == period[k]))
        if fishing is not effort:
            when = layout.clock.step.label(intervals["calendar"].iloc[interval])
            raise InputError(
                f"closed_months leaves no {rate} in {when}, yet tags were returned then. Correct "
                "those months or the returns, or use a longer step."
            )
        cell = table.places[layout.rate_cell[interval], 0, region[k], fleet[k]]
        raise InputError(
            f"{rate} = {design.formula.text!r}: there is no fishing at "
            f"{design.grid.describe(cell)}, yet tags were returned then. Correct the covariate "
            "table or the returns."
        )
