"""The machine that plays a tape. It is compiled once, and then serves every model.

All of a tape's numbers lie in one array. A step has an operation and a list of entries, each of
which names three places in that array: it adds ``operation(v[a], v[b])`` to ``v[out]``.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from tagbayes.kernels.compiled.cache import kept
from tagbayes.kernels.compiled.lanes import WIDTH, number
from tagbayes.kernels.compiled.marks import inner_loop
from tagbayes.kernels.compiled.rows import add_product, add_scaled, dot

#: Operations of two numbers. The last two give 0 where `a` is 0, whatever `b` is.
PRODUCT, QUOTIENT, POWER, LESS, EQUAL, IF, UNLESS, TIMES, OVER = range(9)
#: Operations of `a` alone.
EXP, EXPM1, LOG, LOG1P, SQRT, ERFC, LGAMMA, DIGAMMA = range(9, 17)
#: Quicker layouts of products: rows that share an `out`, and runs of neighbouring places.
ROWS, RUNS, SCALED_RUNS, DOT_RUNS = range(17, 21)
#: Setting a block of places to 0, and calling a kernel.
CLEAR, CALL = range(21, 23)
MOST_ARGUMENTS = 32
_ANY = 2**40


@intrinsic
def at(_: Any, address: Any) -> Any:
    """Turn an address into a pointer."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a C function with a tuple of whole numbers or addresses. It ignores any to spare."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, types.UniTuple(types.int64, len(arguments))), generate


@intrinsic
def _addresses(_: Any, table: Any, origin: Any) -> Any:
    """Read a call's table, which holds each address and then 1 if it counts from the `origin`."""
    kind = types.UniTuple(types.int64, MOST_ARGUMENTS)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        first = builder.inttoptr(given[0], given[0].type.as_pointer())
        read = [builder.load(builder.gep(first, [given[0].type(k)])) for k in range(2 * len(kind))]
        pairs = zip(read[::2], read[1::2], strict=True)
        made = [builder.add(value, builder.mul(inside, given[1])) for value, inside in pairs]
        return context.make_tuple(builder, kind, made)

    return kind(types.int64, types.int64), generate


@inner_loop
def _digamma(x: float) -> float:
    if not x > 0.0:
        return math.nan
    below = 0.0
    while x < 12.0:
        below, x = below + 1 / x, x + 1
    w = 1 / (x * x)
    series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
    return math.log(x) - 0.5 / x - series - below


@inner_loop
def _operate(code: int, a: float, b: float) -> float:
    if code == POWER:
        return math.pow(a, b)
    if code == LESS:
        return 1.0 if a < b else 0.0
    if code == EQUAL:
        return 1.0 if a == b else 0.0
    if code == EXP:
        return math.exp(a)
    if code == EXPM1:
        return math.expm1(a)
    if code == LOG:
        return math.log(a)
    if code == LOG1P:
        return math.log1p(a)
    if code == SQRT:
        return math.sqrt(a)
    if code == ERFC:
        return math.erfc(a)
    return math.lgamma(a) if code == LGAMMA else _digamma(a)


@inner_loop
def _runs(v: Any, code: int, out: int, a: int, b: int, length: int) -> None:
    whole = length - length % WIDTH
    if code == RUNS:
        add_product(v, out, v, a, v, b, whole)
        for k in range(whole, length):
            v[np.uint64(out + k)] += number(v, a + k) * number(v, b + k)
    elif code == SCALED_RUNS:
        add_scaled(v, out, v, a, number(v, b), whole)
        for k in range(whole, length):
            v[np.uint64(out + k)] += number(v, a + k) * number(v, b)
    else:
        found = dot(v, a, v, b, whole)
        for k in range(whole, length):
            found += number(v, a + k) * number(v, b + k)
        v[np.uint64(out)] += found


def _play(origin: int, first: int, count: int) -> None:
    v, steps = carray(at(origin), _ANY, np.float64), carray(at(first), (count, 4), np.int64)
    for step in range(count):
        code, n, address, more = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        e = carray(at(address), (n, 3), np.uint32)
        if code == PRODUCT:
            for i in range(n):
                v[e[i, 0]] += v[e[i, 1]] * v[e[i, 2]]
        elif code == QUOTIENT:
            for i in range(n):
                v[e[i, 0]] += v[e[i, 1]] / v[e[i, 2]]
        elif code == TIMES:
            for i in range(n):
                v[e[i, 0]] += v[e[i, 1]] * (v[e[i, 2]] if v[e[i, 1]] else 0.0)
        elif code == OVER:
            for i in range(n):
                v[e[i, 0]] += v[e[i, 1]] / (v[e[i, 2]] if v[e[i, 1]] else 1.0)
        elif code in (IF, UNLESS):
            for i in range(n):
                v[e[i, 0]] += v[e[i, 1]] if (v[e[i, 2]] != 0.0) == (code == IF) else 0.0
        elif code < ROWS:
            for i in range(n):
                v[e[i, 0]] += _operate(code, v[e[i, 1]], v[e[i, 2]])
        elif code == ROWS:  # an entry is an out, and the range of its pairs
            pairs = carray(at(more), (_ANY, 2), np.uint32)
            for i in range(n):
                row = 0.0
                for k in range(e[i, 1], e[i, 2]):
                    row += v[pairs[k, 0]] * v[pairs[k, 1]]
                v[e[i, 0]] += row
        elif code < CLEAR:
            lengths = carray(at(more), n, np.uint32)
            for i in range(n):
                out, a, b = np.int64(e[i, 0]), np.int64(e[i, 1]), np.int64(e[i, 2])
                _runs(v, code, out, a, b, np.int64(lengths[i]))
        elif code == CLEAR:
            for i in range(n):
                v[np.uint64(more + i)] = 0.0
        else:
            call(more, _addresses(address, origin))


@cache
def player() -> Any:
    """Return the C function ``play(numbers, steps, count)``, whose first two are addresses."""
    compiled = kept(numba.cfunc, types.void(*[types.int64] * 3), _play)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(compiled.address)
    function.compiled = compiled  # type: ignore[attr-defined]
    return function
