"""A rate's variables in the PyMC model that is being built."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import NDArray

from tagbayes.components.interventions import scaling
from tagbayes.components.priors.variables import Variables
from tagbayes.components.rates.average import Average
from tagbayes.components.rates.design import RateDesign


def report_shared_M(variables: Variables, rates: Any, dims: tuple[str, ...]) -> None:
    """Report the geometric mean of M (programme, rest) over programmes, and ratios to it."""
    logs, report = pt.log(rates), variables.report
    shared = logs.mean(axis=0)
    report("M_shared", pt.exp(shared), dims[1:], "positive")
    report("M_ratio", pt.exp(logs - shared), dims, "positive")
    report("M_ratio_overall", pt.exp((logs - shared).mean(axis=1)), ["programme"], "positive")


def _distinct(rows: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the first of each distinct row, and which of those each row is."""
    which = pd.factorize(np.array([row.tobytes() for row in rows], dtype=object))[0]
    return np.unique(which, return_index=True)[1], which


class Rate:
    """Makes a rate's variables, and names the `whole` rate (per year) over its grid.

    Any prior on its `average` rescales it. Values that are `given` take the place of its formula.
    A curve is named as in ``M_curve``, and `report` gives its class means the rate's own name.
    """

    def __init__(
        self,
        design: RateDesign,
        variables: Variables,
        average: Average | None = None,
        given: Any = None,
    ) -> None:
        self.design, self.variables, self._is_given = design, variables, given is not None
        self._weights: Any = None
        self.whole = self._named(given) if self._is_given else self._of_formula(average)

    def _named(self, values: Any) -> Any:
        design, name, grid = self.design, self.design.rate, self.design.grid
        if grid.curve:
            return self.variables.keep(f"{name}_curve", values, grid.dims)
        return self.variables.report(
            name, values, grid.dims, "proportion" if design.logistic else "positive"
        )

    def _of_formula(self, average: Average | None) -> Any:
        design, variables = self.design, self.variables
        grid, prior = design.grid, design.prior.name
        self._levels = variables.independent(prior, f"{prior}_level", design.level_prior)
        if prior == "standing_stock":
            self._levels = design.centre[0] / self._levels
        elif design.share < 1:
            self._levels = design.share * self._levels
        # A block has few distinct rows, so its effects are worked out on those alone.
        self._effects, self._bases = 1.0, dict[str, tuple[Any, Any]]()
        for k, block in enumerate(design.blocks):
            first, row = _distinct(block.basis)
            self._effects *= pt.exp(block.basis[first] @ self._block(k))[row]
        if average:
            # Programmes and times enter by their geometric mean, as in the shared curve.
            logs = pt.log(self._with_offset()).reshape((-1, len(average.weights)))
            met = grid.needed.reshape(-1, len(average.weights)).any(axis=1)
            self._levels *= average.scale(variables, pt.exp((met / met.sum()) @ logs))

        if design.logistic:
            odds, against = self._with_offset(), 1 - self._levels[design.level]
            whole = self._named(odds / (odds + against))
        else:
            whole = self._named(self._with_offset())
        tag = whole.tag  # for studies.reopened
        tag.bases, tag.rescaled, tag.logistic = self._bases, bool(average), design.logistic
        return whole

    def report(self, reference: int, weights: Any = None) -> Any:
        """Report the rate by class, and what follows from it. Return it as a vector.

        Selectivity is 1 in the `reference` class. A curve needs the `weights` (class, step) of its
        class means.
        """
        design, name, self._weights = self.design, self.design.rate, weights
        dims = design.grid.reported_dims
        rate = self._report(name, self.whole, design.grid.dims)
        if self._is_given:
            return rate.ravel()
        if curve := design.grid.curve:  # so that setting the class means sets the likelihood
            self.whole = scaling(self.whole, name, curve.shares)
        if "fleet" in dims:
            total, rest = rate.sum(axis=dims.index("fleet")), [d for d in dims if d != "fleet"]
            self.variables.report(f"{name}_total", total, rest, "positive")
        if name == "F" and design.formula.offsets:
            self._report_catchability()
        if name == "F" and design.selectivity_dims:
            self._report_selectivity(reference)
        if name == "M" and design.by_programme:
            report_shared_M(self.variables, rate.reshape((design.grid.shape[0], -1)), dims)
        return rate.ravel()

    def _by_class(self, values: Any, dims: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
        """Return some values with any curve as class means, and their dimensions then."""
        curve = self.design.grid.curve
        if not (curve and curve.dimension in dims):
            return values, dims
        by_step = values.reshape((-1, 1, len(curve.steps)))
        return (by_step * self._weights).sum(axis=-1), curve.as_classes(dims)

    def _report(self, name: str, values: Any, dims: tuple[str, ...]) -> Any:
        return self.variables.report(name, *self._by_class(values, dims), "positive")

    def _bare(self) -> Any:
        """Return the rate over its grid, as a vector, without any offset."""
        return self._levels[self.design.level] * self._effects

    def _with_offset(self) -> Any:
        return self._bare() * self.design.offset if self.design.formula.offsets else self._bare()

    def _report_selectivity(self, reference: int) -> None:
        """Report each class's rate relative to the `reference` class."""
        dims = self.design.selectivity_dims
        rates, dims = self._by_class(self._bare()[self._cells_for(dims)], dims)
        classes = self.design.grid.space.shape(dims)[-1]
        rates = rates.reshape((-1, classes))
        ratio = pt.where(np.arange(classes) == reference, 1.0, rates / rates[:, [reference]])
        self.variables.report("selectivity", ratio, dims, "positive")

    def _cells_for(self, dims: tuple[str, ...]) -> NDArray[np.int64]:
        """Return a cell of the rate's grid for each cell of a coarser one."""
        # Cells that fish meet come first, since only they hold real covariate values.
        order = np.argsort(~self.design.grid.needed, kind="stable")
        return order[np.unique(self.design.grid.position(dims)[order], return_index=True)[1]]

    def _block(self, k: int) -> Any:
        block, variables = self.design.blocks[k], self.variables
        size = block.basis.shape[1]
        if not block.reported:
            called = f"{block.prior.removesuffix('_sd')}_raw{k}"
            centred = 0.5
            if block.prior == "reporting_programme_sd":  # as without a formula; reviews look for it
                called, centred = "reporting_programme_raw", 0
            effects = variables.effects(called, size, block.prior, centred=centred)
            self._bases[called] = block.basis, effects
            return self._bases[called][1]
        values = variables.independent(block.prior, f"{block.reported}_raw", np.zeros(size, int))
        if block.dims is not None and not variables.assignments[block.prior].fixed:
            variables.report(block.reported, values / block.unit, block.dims, "real")
        return values

    def _report_catchability(self) -> None:
        design, dims = self.design, self.design.inner_dims
        cells = self._cells_for(dims)
        catchability = self._bare()[cells] / design.centre[cells]
        if any(atom.kind == "from_catch" for atom in design.formula.offsets):
            self._report("standing_stock", 1 / catchability, dims)
        else:
            self._report("catchability", catchability, dims)
