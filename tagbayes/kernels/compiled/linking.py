"""Calling kernels from the graphs that PyTensor compiles, through a private interface."""

from hashlib import sha256
from typing import Any

import numpy as np
from numba import types
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from tagbayes.kernels.arrays import arrays_of
from tagbayes.kernels.compiled.entries import signature, symbol


def _caller(name: str, direction: str) -> str:
    """Write the function by which a compiled graph calls a kernel."""
    arrays = arrays_of(name)
    passed = arrays.passed(direction)
    new = arrays.made if direction == "forward" else passed[-len(arrays.varying) :]
    given = passed[: -len(new)]
    lines = [f"def call({', '.join(each.name for each in given)}):"]
    lines += [f"{each.name} = np.ascontiguousarray({each.name})" for each in given]
    lines += [f"{', '.join(each.dims)}, = {each.name}.shape" for each in arrays.inputs]
    lines += [f"{each.name} = np.zeros(({', '.join(each.dims)},))" for each in new]
    call = f"entry(n_.ctypes, {', '.join(f'{each.name}.ctypes' for each in passed)})"
    if direction == "backward":  # so that scores alone cost no gradient
        bars = given[-len(arrays.outputs) :]
        call = f"if {' or '.join(f'{each.name}.any()' for each in bars)}: {call}"
    lines += [f"n_ = np.array({' + '.join(f'{each.name}.shape' for each in passed)})", call]
    return "\n ".join([*lines, f"return {', '.join(each.name for each in new)}"])


def _translate(op: Any, direction: str) -> Any:
    way = op.kernel, direction
    space: dict[str, Any] = {"np": np}
    space["entry"] = types.ExternalFunction(symbol(*way), signature(*way))
    exec(source := _caller(*way), space)
    return numba_njit(space["call"]), sha256(f"{way}{source}".encode()).hexdigest()


def link(op: type, direction: str) -> None:
    """Have an Op call one direction of its kernel in a compiled graph."""
    register_funcify_and_cache_key(op)(lambda each, **_: _translate(each, direction))
