"""The loops of `kernels.carry`, and their derivatives."""

import numpy as np

from tagbayes.kernels.arrays import Floats, Ints
from tagbayes.kernels.compiled.lanes import WIDTH, add_to, load, spread, store, total
from tagbayes.kernels.compiled.marks import inner_loop, kernel


@inner_loop
def _end_of_run(moves: Ints, first: int) -> int:
    last = first + 1
    while last < len(moves) and moves[last] == moves[first]:
        last += 1
    return last


@kernel
def forward(
    tables: Floats, matrices: Floats, start: Floats, uses: Ints, moves: Ints, sums: Floats,
    history: Floats,
) -> None:  # fmt: skip
    """Move each run of lines by one matrix product."""
    kept, (lines, states) = np.zeros(start.shape), start.shape
    for line, k in np.ndindex(start.shape):
        history[0, line, k] = start[line, k]
    for step in range(len(uses)):
        for line in range(lines):
            table = uses[step, line]
            for row in range(tables.shape[1] if table >= 0 else 0):
                whole = spread(0.0)
                for k in range(0, states, WIDTH):
                    product = load(history, (step, line, k)) * load(tables, (table, row, k))
                    whole = whole + product
                    if row == 0:
                        store(kept, (line, k), product)
                sums[line, step, row] = total(whole)
        a = 0
        while a < lines and step + 1 < len(uses):
            b = _end_of_run(moves[step], a)
            np.dot(kept[a:b], matrices[moves[step, a]], history[step + 1, a:b])
            a = b


@kernel
def backward(
    tables: Floats, matrices: Floats, start: Floats, uses: Ints, moves: Ints, history: Floats,
    sums_bar: Floats, tables_bar: Floats, matrices_bar: Floats,
) -> None:  # fmt: skip
    """Carry the derivatives back through the same products."""
    kept, bar, later_bar = np.zeros(start.shape), np.empty(start.shape), np.zeros(start.shape)
    product = np.empty(matrices.shape[1:])
    for step in range(len(uses) - 1, -1, -1):
        b = 0
        while b < len(start):
            a, b, move = b, _end_of_run(moves[step], b), moves[step, b]
            np.dot(later_bar[a:b], matrices[move].T, bar[a:b])
            for line in range(a, b):
                table = uses[step, line]
                for k in range(0, start.shape[1] if table >= 0 else 0, WIDTH):
                    state, state_bar = load(history, (step, line, k)), spread(0.0)
                    store(kept, (line, k), state * load(tables, (table, 0, k)))
                    for row in range(tables.shape[1]):
                        weight = spread(sums_bar[line, step, row])
                        weight = weight + load(bar, (line, k)) if row == 0 else weight
                        state_bar = state_bar + weight * load(tables, (table, row, k))
                        add_to(tables_bar, (table, row, k), weight * state)
                    store(bar, (line, k), state_bar)
            np.dot(kept[a:b].T, later_bar[a:b], product)
            for i in range(len(product)):
                for k in range(0, len(product), WIDTH):
                    add_to(matrices_bar, (move, i, k), load(product, (i, k)))
        bar, later_bar = later_bar, bar
