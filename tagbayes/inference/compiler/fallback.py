"""Going on through the libraries' public interfaces when a shortcut of the compiler fails.

The modules that use private interfaces are imported only inside a shortcut, and each shortcut
checks its answer against the public way before it is trusted.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_said: list[str] = []


def attempt[T](shortcut: Callable[[], T], stock: Callable[[], T]) -> T:
    """Return what the `shortcut` makes; or if it fails, what `stock` does, and say so once.

    A shortcut raises NotImplementedError for a graph that it does not serve, which is no fault.
    """
    try:
        return shortcut()
    except NotImplementedError:
        return stock()
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).strip().partition('\n')[0][:200]}"
    made = stock()  # if this fails too, the fault is in the model
    if not _said:
        _said.append(reason)
        logging.getLogger("tagbayes").warning(
            "A shortcut in tagbayes does not work with these versions of PyTensor and Numba "
            "(%s), so it is using their standard functions. Fits are slower, and just as "
            "accurate. Upgrading tagbayes may restore the speed.",
            reason,
        )
    return made


def require_same(found: Sequence[Any], expected: Sequence[Any]) -> None:
    """Raise unless a shortcut's outputs equal the standard ones, to within rounding."""
    for ours, theirs in zip(map(np.asarray, found), map(np.asarray, expected), strict=True):
        scale = np.abs(theirs[np.isfinite(theirs)]).max(initial=1.0)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-6, 1e-7 * scale, True):
            raise ArithmeticError("its check against the standard functions failed")
