"""The Brownie model as a PyMC model."""

from typing import Any

import pytensor.tensor as pt

from tagbayes.components.kernels.op import apply_kernel
from tagbayes.components.kernels.transition import pack_steps
from tagbayes.models.brownie.buffers import brownie_buffers
from tagbayes.models.brownie.study import BrownieStudy
from tagbayes.models.returns.buffers import Buffers
from tagbayes.models.returns.cells import Cells
from tagbayes.models.returns.graph import Graph


class BrownieGraph(Graph):
    """A graph whose fish grow by transition matrices.

    Where no rate depends on size, the two models are the same, and attrition's kernel serves.
    """

    study: BrownieStudy

    def _rate(self, name: str, given: Any) -> Any:
        rate = super()._rate(name, given)
        if name == "F" and given is None:
            self.rates[name].report_selectivity(self.study.reference)
        return rate

    def _growth(self) -> list[Any]:
        if not self.study.grows:
            return super()._growth()
        curves = pt.stack(self.study.curves(self._of_kinds), axis=1)
        ints, floats = pack_steps(self.study.steps(), len(self.study.growers[0]))
        return [apply_kernel("transition", [curves], ints, floats, int(ints[0]))]

    def _buffers(self, cells: Cells) -> Buffers:
        return brownie_buffers(cells, self.study) if self.study.grows else super()._buffers(cells)
