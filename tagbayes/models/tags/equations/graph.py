"""The PyMC model of tag returns: its parameters, then the equations, then the likelihood."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pymc as pm

from tagbayes.components.likelihoods import observe_returns
from tagbayes.components.priors.variables import Variables
from tagbayes.models.tags.equations.annual import Applies
from tagbayes.models.tags.equations.fade import vary_among_events
from tagbayes.models.tags.equations.grid import follow_grid
from tagbayes.models.tags.equations.mixing import Expectation, expected_returns
from tagbayes.models.tags.equations.parameters import Parameters, make_parameters
from tagbayes.models.tags.equations.paths import follow_paths
from tagbayes.models.tags.layout.cells import Cells
from tagbayes.models.tags.layout.plan import Plan


class Graph(NamedTuple):
    """The inner quantities of the PyMC model.

    Attributes
    ----------
    expected : (event, cell)
        The variable ``expected_returns``.
    excess_factors : (event, node, scored period) or None
        The factors on it for each size that an event's own excess of F may have.
    removal : (unit, mixing period) or None
        The mixing-period F times the length of its period.
    annual : mapping
        The dimensions of each annual rate, and the cells that have a meaning.
    """

    parameters: Parameters
    expected: Any
    excess_factors: Any
    removal: Any
    annual: Mapping[str, Applies]


def build_graph(
    plan: Plan, cells: Cells, variables: Variables, given: Mapping[str, Any] | None = None
) -> Graph:
    """Add the tag model to ``variables.model``.

    Any rates that are `given`, over their grids, take the place of their formulas.
    """
    with variables.model as model:
        model.add_coords(_coords(plan, cells, variables))
        p, annual = make_parameters(plan, variables, given or {})
        returns, removal, fishing = expect(p, plan, cells)
        factors = None
        if "mixing_excess_sd" in variables.assignments:
            sd = variables.quantity("mixing_excess_sd")
            returns, factors = vary_among_events(returns, fishing, p.fade, sd, cells)
        returns = returns.reshape((len(cells.counts), cells.counts[0].size))
        expected = pm.Deterministic("expected_returns", returns, dims=("event", "cell"))
        observe_returns(variables, expected, cells.by_type, cells.fish, factors)
    return Graph(p, expected, factors, removal, annual)


def expect(p: Parameters, plan: Plan, cells: Cells) -> Expectation:
    """Return the expected returns in some cells, at some values of the parameters."""
    chances = follow_grid(p, plan, plan.grid, cells) if plan.grid else follow_paths(p, plan, cells)
    return expected_returns(p, cells, chances)


def _coords(plan: Plan, cells: Cells, variables: Variables) -> dict[str, Any]:
    """Return the labels of the dimensions that any variable has."""
    used = {"programme", *plan.formulas.columns.columns, *plan.rates["F"].selectivity_dims}
    used = used.union(*plan.dims.values(), *(p.dims for p in variables.assignments.values()))
    if plan.formulas.curves:
        used.add(plan.formulas.curves.classes.dimension)
    if plan.settings.annual_rates and plan.formulas.uses("time"):
        used.add("year")
    if "movement_rate" in plan.rates:
        used.add("origin")
    coords = {d: labels for d, labels in plan.layout.levels.labels.items() if d in used}
    events = list(plan.layout.binned.events["name"])
    return coords | {"event": events, "cell": range(cells.counts[0].size)}
