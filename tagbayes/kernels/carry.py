"""Primitive: states carried through a sequence of matrices."""

from typing import Any

import pytensor
import pytensor.tensor as pt

from tagbayes.kernels.arrays import Arrays, Floats, Ints
from tagbayes.kernels.op import primitive

ARRAYS = Arrays(
    varying="tables(table, row, state), matrices(matrix, state, state)",
    data="start(line, state), int uses(step, line), int moves(step, line)",
    outputs="sums(line, step, row)",
    saved="history(step, line, state)",
)


def carry(tables: Any, matrices: Any, start: Floats, uses: Ints, moves: Ints) -> Any:
    """Return the product (line, step, row) of each line's state with each row of its table.

    A line begins at `start` (line, state). At each step it `uses` one of the `tables` (table, row,
    state), or -1 once it has stopped. Its state is multiplied by the first row of that table, and
    then by the one of the `matrices` (matrix, from, to) that `moves` names. It is quickest if
    neighbouring lines move alike.
    """
    return primitive("carry", tables, matrices, start, uses, moves)


def twin(tables: Any, matrices: Any, start: Any, uses: Any, moves: Any) -> Any:
    """Compute the same in plain PyTensor."""

    def step(table: Any, chosen: Any, state: Any, matrices: Any) -> tuple[Any, Any]:
        moved = pt.tensordot(state * table[:, 0], matrices, [[1], [1]])
        return (moved * chosen[..., None]).sum(axis=1), (state[:, None] * table).sum(axis=2)

    used = tables[uses] * (uses >= 0)[..., None, None]
    chosen = pt.eye(matrices.type.shape[0])[moves]
    sums = pytensor.scan(step, [used, chosen], [start, None], matrices, return_updates=False)[1]
    return pt.specify_shape(sums.transpose(1, 0, 2), (*uses.data.shape[::-1], tables.type.shape[1]))
