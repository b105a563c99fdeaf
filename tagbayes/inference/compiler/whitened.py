"""A density in whitened coordinates, as machine code that nutpie's chains call directly."""

from functools import cache
from typing import Any

import numba
import numpy as np
import nutpie
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic
from nutpie import compile_pymc

from tagbayes.inference.compiler.fallback import require_same
from tagbayes.inference.compiler.forms import Program
from tagbayes.inference.compiler.native import NativeDensity, Vector, at

_FLOATS = types.CPointer(types.float64)
_LOGP = types.int64(types.uint64, _FLOATS, _FLOATS, _FLOATS, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _FLOATS, _FLOATS, types.voidptr)


def whitened_model(native: Program, weights: Vector, mean: Vector, scale: Vector) -> Any:
    """Return nutpie's model of z, where the density's point is ``mean + scale @ z``."""
    if not isinstance(native, NativeDensity):
        raise TypeError("the density is not machine code")
    model = _model(native, weights, mean, scale)
    # A few steps show whether nutpie still reads these fields as it did.
    short = {"draws": 2, "tune": 2, "chains": 1, "maxdepth": 1, "seed": 0, "progress_bar": False}
    trace = nutpie.sample(model, **short, store_gradient=True, save_warmup=False)
    logp, gradient, _, _ = native(mean + trace["posterior"]["z"].to_numpy() @ scale.T, weights)
    seen = [trace["sample_stats"][name].to_numpy() for name in ("logp", "gradient")]
    require_same(seen, [logp, gradient @ scale])
    return model


def _model(native: NativeDensity, weights: Vector, mean: Vector, scale: Vector) -> Any:
    size, arrays = len(mean), [native.table, weights, mean, np.ascontiguousarray(scale)]
    logp, expand = _entries()
    return compile_pymc.CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        # Starts wider than the posterior give R-hat something to find.
        initial_point_func=lambda seed: np.random.default_rng(seed).normal(0, 1.5, size),
        shared_data={"kept alive": (native, arrays)},
        shared_var_keys={},
        user_data=np.array([native.address, *(array.ctypes.data for array in arrays)]),
        n_expanded=size,
        shape_info=(["z"], None, [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )


@intrinsic
def _call(_: Any, address: Any, x: Any, weights: Any, table: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 4)
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), given[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 5), generate


def _logp(size: Any, z: Any, gradient: Any, logp: Any, given: Any) -> int:
    n, places = np.int64(size), carray(given, 5, np.int64)
    units = carray(at(places[1]), 2, np.int64)[1]
    mean, scale = carray(at(places[3]), n, np.float64), carray(at(places[4]), (n, n), np.float64)
    x, out = np.empty(n), np.zeros(2 + n + units)
    for i in range(n):
        total = mean[i]
        for j in range(n):
            total += scale[i, j] * z[j]
        x[i], gradient[i] = total, 0.0
    _call(places[0], x.ctypes.data, places[2], places[1], out.ctypes.data)
    logp[0] = out[0]
    for i in range(n):
        # Nutpie takes 3 for a divergence. Reading x keeps it alive through the call above.
        if not (np.isfinite(out[2 + i]) and np.isfinite(out[0]) and np.isfinite(x[i])):
            return 3
        for j in range(n):
            gradient[j] += out[2 + i] * scale[i, j]
    return 0


def _expand(size: Any, _: Any, z: Any, out: Any, given: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


@cache
def _entries() -> tuple[Any, Any]:
    # A call with other arguments would crash, so ask nutpie for those that it gives its own code.
    nothing: Any = abs, np.zeros(0), [], {}
    theirs = (
        compile_pymc._make_c_logp_func(1, *nothing)[1],
        compile_pymc._make_c_expand_func(1, 1, *nothing)[1],
    )
    if theirs != (_LOGP, _EXPAND):
        raise TypeError("nutpie calls compiled code with other arguments")
    options = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    return numba.cfunc(_LOGP, **options)(_logp), numba.cfunc(_EXPAND, **options)(_expand)
