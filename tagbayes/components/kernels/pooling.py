"""Primitive: weighted sums of rows."""

from typing import Any

import pytensor.tensor as pt

from tagbayes.components.kernels.compiled import Arrays, Floats, Ints, inner_loop
from tagbayes.components.kernels.lanes import WIDTH, add_to, load, spread, total
from tagbayes.components.kernels.op import primitive

ARRAYS = Arrays(
    varying="weight(part), rows(row, column)",
    data="int source(part), int into(part), int size(one)",
    outputs="sums(size[0], column)",
)


def add_rows(weight: Any, rows: Any, source: Ints, into: Ints, size: int) -> Any:
    """Return `size` rows: each part adds its `weight` times ``rows[source]`` to the row `into`."""
    sums = primitive("pooling", weight, rows, source, into, [size])
    return pt.specify_shape(sums, (size, None))


def twin(weight: Any, rows: Any, source: Any, into: Any, size: Any) -> Any:
    """Compute the same in plain PyTensor."""
    return pt.zeros((size[0], rows.shape[1]))[into].inc(weight[:, None] * rows[source])


@inner_loop
def forward(
    weight: Floats, rows: Floats, source: Ints, into: Ints, size: Ints, sums: Floats
) -> None:
    """Add the rows."""
    for part in range(len(weight)):
        for k in range(0, rows.shape[1], WIDTH):
            add_to(sums, (into[part], k), weight[part] * load(rows, (source[part], k)))


@inner_loop
def backward(
    weight: Floats, rows: Floats, source: Ints, into: Ints, size: Ints, sums_bar: Floats,
    weight_bar: Floats, rows_bar: Floats,
) -> None:  # fmt: skip
    """Differentiate each part's product."""
    for part in range(len(weight)):
        product = spread(0.0)
        for k in range(0, rows.shape[1], WIDTH):
            bar = load(sums_bar, (into[part], k))
            product = product + bar * load(rows, (source[part], k))
            add_to(rows_bar, (source[part], k), weight[part] * bar)
        weight_bar[part] = total(product)
