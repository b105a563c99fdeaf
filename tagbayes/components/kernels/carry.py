"""Primitive: states carried through a sequence of matrices."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from tagbayes.components.kernels.compiled import Arrays, Floats, Ints, inner_loop, kernel, row_loop
from tagbayes.components.kernels.op import primitive

ARRAYS = Arrays(
    varying="tables(table, row, state), matrices(matrix, state, state)",
    data="start(line, state), int uses(step, line), int moves(step, line)",
    outputs="sums(line, step, row)",
    tape="tape(step, line, state)",
)


def carry(tables: Any, matrices: Any, start: Floats, uses: Ints, moves: Ints) -> Any:
    """Return the product (line, step, row) of each line's state with each row of its table.

    A line begins at `start` (line, state). At each step it `uses` one of the `tables` (table, row,
    state), or -1 to stop. Its state is multiplied by the first row of that table, and then by the
    one of the `matrices` (matrix, from, to) that `moves` names. It is quickest if neighbouring
    lines move alike.
    """
    return primitive("carry", tables, matrices, start, uses, moves)


def twin(tables: Any, matrices: Any, start: Any, uses: Any, moves: Any) -> Any:
    """Compute the same in plain PyTensor."""

    def step(table: Any, chosen: Any, state: Any, matrices: Any) -> tuple[Any, Any]:
        moved = pt.tensordot(state * table[:, 0], matrices, [[1], [1]])
        return (moved * chosen[..., None]).sum(axis=1), (state[:, None] * table).sum(axis=2)

    used = tables[uses] * (uses >= 0)[..., None, None]
    chosen = np.eye(matrices.type.shape[0])[moves.data]
    sums = pytensor.scan(step, [used, chosen], [start, None], matrices, return_updates=False)[1]
    return pt.specify_shape(sums.transpose(1, 0, 2), (*uses.data.shape[::-1], tables.type.shape[1]))


@inner_loop
def _end_of_run(moves: Ints, first: int) -> int:
    last = first + 1
    while last < len(moves) and moves[last] == moves[first]:
        last += 1
    return last


@row_loop
def _weigh(tables: Floats, uses: Ints, state: Floats, kept: Floats, sums: Floats) -> None:
    for line, table in enumerate(uses):
        for k in range(state.shape[1]):
            kept[line, k] = state[line, k] * tables[table, 0, k] if table >= 0 else 0.0
        for row in range(tables.shape[1] if table >= 0 else 0):
            product = 0.0
            for k in range(state.shape[1]):
                product += state[line, k] * tables[table, row, k]
            sums[line, row] = product


@kernel
def forward(
    tables: Floats, matrices: Floats, start: Floats, uses: Ints, moves: Ints, sums: Floats,
    tape: Floats,
) -> None:  # fmt: skip
    """Move each run of lines by one matrix product."""
    kept = np.empty(start.shape)
    for line, k in np.ndindex(start.shape):
        tape[0, line, k] = start[line, k]
    for step in range(len(uses)):
        _weigh(tables, uses[step], tape[step], kept, sums[:, step])
        a = 0
        while a < len(start) and step + 1 < len(uses):
            b = _end_of_run(moves[step], a)
            np.dot(kept[a:b], matrices[moves[step, a]], tape[step + 1, a:b])
            a = b


@row_loop
def _weigh_back(
    tables: Floats, uses: Ints, state: Floats, sums_bar: Floats, kept: Floats, bar: Floats,
    tables_bar: Floats,
) -> None:  # fmt: skip
    """Turn `bar` from the derivatives of what is `kept` into those of the state."""
    for line, table in enumerate(uses):
        weight = 1.0 if table >= 0 else 0.0
        for k in range(state.shape[1]):
            kept[line, k] = weight * state[line, k] * tables[table, 0, k]
        for k in range(state.shape[1]):
            tables_bar[table, 0, k] += weight * bar[line, k] * state[line, k]
        for k in range(state.shape[1]):
            bar[line, k] *= weight * tables[table, 0, k]
        for row in range(tables.shape[1] if table >= 0 else 0):
            weight = sums_bar[line, row]
            for k in range(state.shape[1]):
                bar[line, k] += weight * tables[table, row, k]
            for k in range(state.shape[1]):
                tables_bar[table, row, k] += weight * state[line, k]


@kernel
def backward(
    tables: Floats, matrices: Floats, start: Floats, uses: Ints, moves: Ints, tape: Floats,
    sums_bar: Floats, tables_bar: Floats, matrices_bar: Floats,
) -> None:  # fmt: skip
    """Carry the derivatives back through the same products."""
    kept, bar, later_bar = np.empty(start.shape), np.empty(start.shape), np.zeros(start.shape)
    for step in range(len(uses) - 1, -1, -1):
        runs = [0]
        while runs[-1] < len(start):
            a, b = runs[-1], _end_of_run(moves[step], runs[-1])
            runs.append(b)
            np.dot(later_bar[a:b], matrices[moves[step, a]].T, bar[a:b])
        _weigh_back(tables, uses[step], tape[step], sums_bar[:, step], kept, bar, tables_bar)
        for run in range(len(runs) - 1):
            a, b = runs[run], runs[run + 1]
            product = np.dot(kept[a:b].T, later_bar[a:b])
            for i, k in np.ndindex(product.shape):
                matrices_bar[moves[step, a], i, k] += product[i, k]
        bar, later_bar = later_bar, bar
