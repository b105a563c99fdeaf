"""What the compiler's shortcuts stand in for: PyTensor's functions, and nutpie's own compiler."""

from collections.abc import Callable
from threading import Lock
from typing import Any

import numpy as np
import nutpie
import pymc as pm


def shareable(function: Callable[..., Any]) -> Callable[..., list[Any]]:
    """Let several threads call a PyTensor function, which keeps its work in one place."""
    lock = Lock()

    def run(*given: Any) -> list[Any]:
        with lock, np.errstate(all="ignore"):
            return [np.array(value) for value in function(*given)]

    return run


def nutpie_model(log_density: Callable[[Any], Any], size: int) -> Any:
    """Return nutpie's model of a vector z, given the graph of its log density."""
    with pm.Model(model=None) as model:
        pm.Potential("log_density", log_density(pm.Flat("z", shape=size)))
    return nutpie.compile_pymc_model(model)
