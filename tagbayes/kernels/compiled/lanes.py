"""Eight numbers at a time: a type that kernels compute with as they would with one number.

It has ``+``, ``-``, ``*`` and ``/``, with its like or with numbers. LLVM turns these into whatever
vector instructions the processor has. A `place` is the index, as a tuple, of the first lane in a
contiguous array; lanes past the end of its last axis read as 0 and are not written.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tagbayes.kernels.compiled.marks import inner_loop

WIDTH = 8
_REALS, _WHOLES = (ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.IntType(64)))


class _Lanes(types.Type):
    pass


LANES = _Lanes("tagbayes_lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REALS))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    lanes = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    for lane in range(WIDTH):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes


def _on_lanes(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator of a function of lanes, any of which may be given as a number."""
    return lambda _, builder, __, given: emit(builder, *(_spread(builder, v) for v in given))


def _kinds(*given: Any) -> list[Any]:
    return [kind if kind == LANES else types.float64 for kind in given]


def _define(symbol: Any, instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    type_callable(symbol)(lambda _: lambda a, b: LANES(*_kinds(a, b)) if LANES in (a, b) else None)
    for pair in ((LANES, LANES), (LANES, types.float64), (types.float64, LANES)):
        lower_builtin(symbol, *pair)(_on_lanes(emit))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return LANES(types.float64), _on_lanes(lambda _, lanes: lanes)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Choose, lane by lane, by whether `a` is less than `b`."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return LANES(*_kinds(a, b, then, otherwise)), _on_lanes(emit)


@intrinsic
def any_nonzero(_: Any, lanes: Any) -> Any:
    """Tell whether any lane is other than 0."""

    def emit(builder: Any, lanes: Any) -> Any:
        differ = builder.fcmp_unordered("!=", lanes, ir.Constant(_REALS, None))
        return cgutils.is_not_null(builder, builder.bitcast(differ, ir.IntType(WIDTH)))

    return types.boolean(LANES), _on_lanes(emit)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(builder: Any, lanes: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _REALS])
        add = builder.module.declare_intrinsic(f"llvm.vector.reduce.fadd.v{WIDTH}f64", fnty=kind)
        return builder.call(add, [ir.DoubleType()(0), lanes], fastmath=("reassoc",))

    return types.float64(LANES), _on_lanes(emit)


def _masked(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """Load the lanes at a place, or store them there if they are given."""
    kind, place = signature.args[0], cgutils.unpack_tuple(builder, given[1])
    array = context.make_array(kind)(context, builder, given[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, place)
    room = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], place[-1])
    mask = builder.icmp_signed("<", _WHOLES(list(range(WIDTH))), _spread(builder, room))
    where = [builder.bitcast(first, _REALS.as_pointer()), ir.IntType(32)(8), mask]
    if len(given) == 2:
        where.append(ir.Constant(_REALS, None))
        form = ir.FunctionType(_REALS, [each.type for each in where])
        move = builder.module.declare_intrinsic(f"llvm.masked.load.v{WIDTH}f64.p0", fnty=form)
        return builder.call(move, where)
    # On many processors a masked store is ten times as slow as a plain one.
    with builder.if_else(builder.icmp_signed(">=", room, room.type(WIDTH)), True) as (whole, part):
        with whole:
            builder.store(given[2], where[0], align=8)
        with part, cgutils.for_range(builder, room) as loop:
            lane = builder.extract_element(given[2], loop.index)
            builder.store(lane, builder.gep(first, [loop.index]))
    return context.get_dummy_value()


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    """Return the lanes at a place."""
    return LANES(array, types.UniTuple(types.intp, array.ndim)), _masked


@intrinsic
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    """Write lanes at a place."""
    return types.void(array, types.UniTuple(types.intp, array.ndim), LANES), _masked


@inner_loop
def add_to(array: Any, place: Any, lanes: Any) -> None:
    """Add lanes to those at a place."""
    store(array, place, load(array, place) + lanes)


def _pointer(kind: Any, context: Any, builder: Any, signature: Any, given: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.bitcast(builder.gep(data, [given[1]], inbounds=True), kind.as_pointer())


@intrinsic
def get(_: Any, array: Any, at: Any) -> Any:
    """Return the lanes at a position in a flat array, which must have room for them all."""

    def generate(*call: Any) -> Any:
        return call[1].load(_pointer(_REALS, *call), align=8)

    return LANES(array, types.intp), generate


@intrinsic
def put(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Write lanes at such a position."""

    def generate(*call: Any) -> Any:
        call[1].store(call[3][2], _pointer(_REALS, *call), align=8)
        return call[0].get_dummy_value()

    return types.void(array, types.intp, LANES), generate


@intrinsic
def number(_: Any, array: Any, at: Any) -> Any:
    """Return one number of a flat array, without allowing for a negative position."""
    return types.float64(array, types.intp), lambda *c: c[1].load(_pointer(ir.DoubleType(), *c))


@intrinsic
def _as_exponent(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, lanes: Any) -> Any:
        shifted = builder.shl(builder.bitcast(lanes, _WHOLES), _WHOLES([52] * WIDTH))
        return builder.bitcast(shifted, _REALS)

    return LANES(LANES), _on_lanes(emit)


# Adding this rounds to a whole number k, and leaves the exponent of 2^k in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LOG_2_HEAD, _LOG_2_TAIL = 0.693147180369123816490, 1.90821492927058770002e-10
_SERIES = tuple((1 / math.factorial(n), 1 / math.factorial(n + 1)) for n in range(13, 0, -2))


@inner_loop
def decay(z: Any) -> tuple[Any, Any]:
    """Return exp(-z) and (1 - exp(-z)) / z, to rounding error for z within 700 of 0."""
    held = if_less(700.0, z, 700.0, if_less(z, -700.0, -700.0, z))
    rounded = _ROUNDER - held * (1 / math.log(2))
    k = rounded - _ROUNDER
    r = 0.0 - held - k * _LOG_2_HEAD - k * _LOG_2_TAIL
    even, odd, square = spread(0.0), spread(0.0), r * r  # two chains, which run side by side
    for terms in _SERIES:
        even, odd = even * square + terms[0], odd * square + terms[1]
    series = even + odd * r  # (exp(r) - 1) / r
    left = (series * r + 1.0) * _as_exponent(rounded)
    return left, if_less(k * k, 0.5, series, (1.0 - left) / z)


@inner_loop
def decay_moment(z: Any, left: Any, mean: Any) -> Any:
    """Return minus the derivative in z of the second result of `decay`, given both."""
    return if_less(z, 1e-3, 1 / 2 - z * (1 / 3 - z * (1 / 8)), (mean - left) / z)


@intrinsic
def _split(_: Any, lanes: Any) -> Any:
    """Return k and m, where a positive number is m 2^k and m is within a factor of root 2 of 1."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def each(number: int) -> Any:
            return _WHOLES([number] * WIDTH)

        one, root_half = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
        bits = builder.add(builder.bitcast(given[0], _WHOLES), each(one - root_half))
        power = builder.or_(builder.lshr(bits, each(52)), each(0x4330000000000000))
        k = builder.fsub(builder.bitcast(power, _REALS), _REALS([2.0**52 + 1023] * WIDTH))
        m = builder.add(builder.and_(bits, each(2**52 - 1)), each(root_half))
        return context.make_tuple(builder, signature.return_type, [k, builder.bitcast(m, _REALS)])

    return types.UniTuple(LANES, 2)(LANES), generate


_ATANH = tuple((2 / (n - 2), 2 / n) for n in range(19, 0, -4))


@inner_loop
def log_of(x: Any, less_one: Any) -> Any:
    """Return log(x), given also x - 1 with all its digits. It is NaN unless x is above 1e-307."""
    k, m = _split(x)
    f = if_less(k * k, 0.5, less_one, m - 1.0)
    s = f / (f + 2.0)
    square, even, odd = s * s, spread(0.0), spread(0.0)
    for terms in _ATANH:
        even, odd = even * (square * square) + terms[0], odd * (square * square) + terms[1]
    found = k * _LOG_2_HEAD + (k * _LOG_2_TAIL + s * (even + odd * square)) + x * 0.0
    return if_less(1e-307, x, found, math.nan)
