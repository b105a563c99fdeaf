"""Arithmetic on rows of flat arrays, eight numbers at a time.

Rows of ages are too short for the compiler to vectorise well by itself. Their length `n` must be a
multiple of `WIDTH`; each operand is an array and the position at which its row starts.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tagbayes.components.kernels.compiled import Floats, inner_loop

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FAST = ("contract", "reassoc")


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _operands(context: Any, builder: Any, signature: Any, given: Any) -> list[Any]:
    """Return a pointer to the lanes of each (array, start) pair among the arguments."""
    kinds = signature.args
    arrays = (k for k, kind in enumerate(kinds) if isinstance(kind, types.Array))
    return [_pointer(context, builder, kinds[k], given[k], given[k + 1]) for k in arrays]


def _accumulate(builder: Any, out: Any, left: Any, right: Any) -> None:
    product = builder.fmul(left, right, flags=_FAST)
    builder.store(builder.fadd(builder.load(out, align=8), product, flags=_FAST), out, align=8)


@intrinsic
def _add_product(_: Any, out: Any, i: Any, a: Any, j: Any, b: Any, k: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        target, *factors = _operands(context, builder, signature, given)
        _accumulate(builder, target, *(builder.load(each, align=8) for each in factors))
        return context.get_dummy_value()

    return types.void(out, types.intp, a, types.intp, b, types.intp), generate


@intrinsic
def _add_scaled(_: Any, out: Any, i: Any, a: Any, j: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        target, row = _operands(context, builder, signature, given)
        spread = ir.Constant(_VECTOR, None)
        for lane in range(WIDTH):
            spread = builder.insert_element(spread, given[-1], ir.IntType(32)(lane))
        _accumulate(builder, target, builder.load(row, align=8), spread)
        return context.get_dummy_value()

    return types.void(out, types.intp, a, types.intp, types.float64), generate


@intrinsic
def _dot(_: Any, a: Any, j: Any, b: Any, k: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        rows = (
            builder.load(each, align=8) for each in _operands(context, builder, signature, given)
        )
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        add = builder.module.declare_intrinsic(f"llvm.vector.reduce.fadd.v{WIDTH}f64", fnty=kind)
        return builder.call(add, [ir.DoubleType()(0), builder.fmul(*rows)], fastmath=_FAST)

    return types.float64(a, types.intp, b, types.intp), generate


@inner_loop
def add_product(out: Floats, i: int, a: Floats, j: int, b: Floats, k: int, n: int) -> None:
    """Add the product of two rows to a third."""
    for at in range(0, n, WIDTH):
        _add_product(out, i + at, a, j + at, b, k + at)


@inner_loop
def add_scaled(out: Floats, i: int, a: Floats, j: int, factor: float, n: int) -> None:
    """Add a multiple of one row to another."""
    for at in range(0, n, WIDTH):
        _add_scaled(out, i + at, a, j + at, factor)


@inner_loop
def dot(a: Floats, j: int, b: Floats, k: int, n: int) -> float:
    """Return the sum of the product of two rows."""
    total = 0.0
    for at in range(0, n, WIDTH):
        total += _dot(a, j + at, b, k + at)
    return total
