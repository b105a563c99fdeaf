"""Sparing the garbage collector while graphs are built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def rare_collection() -> Iterator[None]:
    """Collect seldom, since imports and graphs make a million objects that all stay alive."""
    usual = gc.get_threshold()
    if usual[0]:  # 0 turns collection off
        gc.set_threshold(max(usual[0], 200_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
