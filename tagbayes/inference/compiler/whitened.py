"""A density in whitened coordinates, as machine code that nutpie's chains call directly."""

from functools import cache
from typing import Any

import numba
import numpy as np
import nutpie
from numba import carray, types
from nutpie import compile_pymc

from tagbayes.inference.compiler.fallback import require_same
from tagbayes.inference.compiler.machine import at
from tagbayes.inference.compiler.routine import Routine, Vector
from tagbayes.inference.compiler.trajectories import SCALE, packed, whitened_density
from tagbayes.inference.funnel import Funnel
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.skewed import Skewed
from tagbayes.kernels.cache import kept

_FLOATS = types.CPointer(types.float64)
_LOGP = types.int64(types.uint64, _FLOATS, _FLOATS, _FLOATS, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _FLOATS, _FLOATS, types.voidptr)


def whitened_model(routine: Routine | None, weights: Vector, mean: Vector, scale: Vector) -> Any:
    """Return nutpie's model of z, where the density's point is ``mean + scale @ z``."""
    if routine is None:
        raise TypeError("the density is not on a tape")
    model = _model(routine, weights, mean, scale)
    # A few steps show whether nutpie still reads these fields as it did.
    short = {"draws": 2, "tune": 2, "chains": 1, "maxdepth": 1, "seed": 0, "progress_bar": False}
    trace = nutpie.sample(model, **short, store_gradient=True, save_warmup=False)
    point = mean + scale @ trace["posterior"]["z"].to_numpy()[0, -1]
    logp, _, _, gradient = routine(point, weights, gradient=True)
    seen = [trace["sample_stats"][name].to_numpy()[0, -1] for name in ("logp", "gradient")]
    require_same(seen, [logp, gradient @ scale])
    return model


def _model(routine: Routine, weights: Vector, mean: Vector, scale: Vector) -> Any:
    size, constants = len(mean), routine.constants.copy()
    constants[routine.inputs[1]] = weights
    guide = packed(Skewed.of(Gaussian(mean, scale)), Funnel.none(size))
    arrays = [guide, routine.handle, constants]
    logp, expand = _entries()
    return compile_pymc.CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        # Starts wider than the posterior give R-hat something to find.
        initial_point_func=lambda seed: np.random.default_rng(seed).normal(0, 1.5, size),
        shared_data={"kept alive": (routine, arrays)},
        shared_var_keys={},
        user_data=np.array([*(each.ctypes.data for each in arrays), len(constants), routine.size]),
        n_expanded=size,
        shape_info=(["z"], None, [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )


def _logp(size: Any, z: Any, gradient: Any, logp: Any, given: Any) -> int:
    n, places = np.int64(size), carray(given, 5, np.int64)
    guide, handle = (
        carray(at(places[0]), (SCALE + n, n), np.float64),
        carray(at(places[1]), 7, np.int64),
    )
    # Chains share what they are given, so each call works on numbers of its own.
    constants, numbers = carray(at(places[2]), places[3], np.float64), np.empty(places[4])
    for i in range(len(constants)):
        numbers[i] = constants[i]
    slope = carray(gradient, n)
    check = logp[0] = whitened_density(numbers, handle, guide, carray(z, n), slope, np.empty(n))[0]
    for i in range(n):
        check += 0.0 * slope[i]
    return 0 if np.isfinite(check) else 3  # which nutpie takes for a divergence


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
    logp = kept(numba.cfunc, _LOGP, _logp, fastmath={"reassoc", "contract"})
    return logp, kept(numba.cfunc, _EXPAND, _expand)
