"""Making the likelihood answer to `pm.do` on a rate that is an average, or a summary of others.

Neither changes the density until that rate is replaced, so a fit leaves both out.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

_open = ContextVar("open", default=False)


@contextmanager
def open_to_change() -> Iterator[None]:
    """Build a model that its user may change."""
    token = _open.set(True)
    try:
        yield
    finally:
        _open.reset(token)


def following(shares: Any, name: str, computed: Any, cell: Any) -> Any:
    """Return `shares` (row,) that follow their named mean, of which each row has a flat `cell`.

    A lower mean scales the shares down, and a higher one scales down what they lack of 1.
    """
    if not _open.get():
        return shares
    now, was = (pt.flatten(mean)[cell] for mean in (pm.modelcontext(None)[name], computed))
    return pt.where(now <= was, shares * (now / was), 1 - (1 - shares) * ((1 - now) / (1 - was)))


def guarding(value: Any, summaries: dict[str, Any], remedy: str) -> Any:
    """Return a `value` that raises an error if a named summary is no longer what was computed."""
    for name, computed in summaries.items() if _open.get() else ():
        named, computed = pt.flatten(pm.modelcontext(None)[name]), pt.flatten(computed)
        message = f"{name} only sums up other variables, so it cannot be set. Set {remedy}."
        value = CheckAndRaise(ValueError, message)(value, ~pt.any(pt.abs(named - computed) > 1e-9))
    return value
