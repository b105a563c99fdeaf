"""A model of tag returns as a PyMC model, with growth as the attrition model has it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from tagbayes.components.kernels.op import apply_kernel
from tagbayes.components.likelihoods import observe_returns
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.rate import Rate
from tagbayes.components.tag_loss import reporting_rates, retention_terms
from tagbayes.models.returns.buffers import Buffers, attrition_buffers
from tagbayes.models.returns.cells import Cells
from tagbayes.models.tag_priors import INITIAL_LOSSES


class Graph:
    """Builds the PyMC model, and keeps hold of its inner quantities.

    Parameters
    ----------
    cells : Cells
        The data.
    assignments : mapping of Assignment
        The priors.
    flat : bool
        Whether to leave out the prior densities, for maximum likelihood.
    given : mapping of ndarray, optional
        Values of M or F over their grids, to use in place of their formulas.

    Attributes
    ----------
    model : pymc.Model
    variables : Variables
    rates : dict of Rate
        M and F, unless they are given.
    expected : variable, (event, cell)
        Expected returns.
    removal : variable, (unit, mixing period)
        The mixing-period F times the length of its period.
    """

    def __init__(
        self,
        cells: Cells,
        assignments: Mapping[str, Assignment],
        flat: bool = False,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        self.study = study = cells.study
        self.variables = variables = Variables(assignments, flat)
        coords: dict[str, Any] = {
            d: labels for d, labels in study.levels.labels.items() if d in self._used()
        }
        coords |= {"event": list(study.binned.events["name"]), "cell": range(cells.counts[0].size)}
        with pm.Model(coords=coords, check_bounds=False) as self.model:
            self.rates: dict[str, Rate] = {}
            rates = [self._rate(name, (given or {}).get(name)) for name in "MF"]
            self._parameters = [*rates, *self._tag_loss(), *self._growth()]
            self.expected, self.removal = self.expectation(cells)
            observe_returns(variables, self.expected, cells.counts, cells.fish)

    def expectation(self, cells: Cells) -> tuple[Any, Any]:
        """Return `expected` and `removal` for any cells of this study."""
        buffers = self._buffers(cells)
        ints, floats, span = buffers.ints, buffers.floats, buffers.spans
        # Shared, not constant, so that their lengths are no part of the compiled graph.
        data = pytensor.shared(ints, "indices"), pytensor.shared(floats, "values")
        out = apply_kernel(buffers.kernel, self._parameters, *data, int(ints[0]))
        size = cells.counts.size
        expected = out[:size].reshape((len(cells.counts), size // len(cells.counts)))
        return expected, out[size:].reshape(span.shape) * span

    def _buffers(self, cells: Cells) -> Buffers:
        return attrition_buffers(cells)

    def _used(self) -> set[str]:
        priors = self.variables.assignments.values()
        rates = [*self.study.dims.values(), self.study.rates["F"].selectivity_dims]
        return {"programme"}.union(*rates, *(prior.dims for prior in priors))

    def _rate(self, name: str, given: Any) -> Any:
        design, cells = self.study.rates[name], self.study.table[name].ravel()
        if given is not None:
            return self.variables.report(name, given, design.grid.dims, "positive").ravel()[cells]
        self.rates[name] = rate = Rate(
            design, self.variables, self.study.average if name == "M" else None
        )
        if name == "M" and design.by_programme:
            rate.report_by_programme()
        return rate.at(cells)

    def _of_kinds(self, name: str) -> Any:
        dims = self.variables.assignments[name].dims
        return self.study.by_kind(self.variables.quantity(name), dims)[:, 0]

    def _tag_loss(self) -> list[Any]:
        study, variables = self.study, self.variables
        pooled = [] if variables.flat else study.pooled_reporting
        reporting, dims = reporting_rates(variables, study.levels, pooled)
        losses = [variables.assignments[name] for name in INITIAL_LOSSES]
        if any(loss.medians.any() for loss in losses) and not all(
            prior.fixed for prior in (*losses, variables.assignments["reporting"])
        ):
            self._report_product(reporting, dims, losses)
        shed, killed = map(self._of_kinds, INITIAL_LOSSES)
        retention = retention_terms(shed, killed, study.kinds["tags"].to_numpy())
        return [study.by_kind(reporting, dims), retention, self._of_kinds("shedding_rate")]

    def _report_product(self, reporting: Any, dims: tuple[str, ...], losses: Any) -> None:
        """Report reporting x initial survival, which is all that the returns can tell."""
        space = self.study.space
        every = {*dims}.union(*(loss.dims for loss in losses))
        outer = tuple(d for d in space.levels.labels if d in every)
        codes = dict(zip(outer, np.indices(space.shape(outer)), strict=True))
        product = reporting.ravel()[space.locate(dims, codes)]
        for loss in losses:
            product *= (
                1 - self.variables.quantity(loss.name).ravel()[space.locate(loss.dims, codes)]
            )
        self.variables.report("effective_reporting", product, outer, "proportion")

    def _growth(self) -> list[Any]:
        if self.study.grows:
            return list(self.study.growth(self._of_kinds))
        return [np.ones(len(self.study.kinds))] * 2
