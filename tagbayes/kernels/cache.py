"""Keeping compiled code on disk, so that it is never stale, and recovering from a damaged file."""

import os
import pickletools
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba
import pytensor

from tagbayes.kernels.sources import digest


def kept(compiler: Any, signature: Any, function: Any, **options: Any) -> Any:
    """Compile a function by ``numba.cfunc`` or ``numba.njit``, or load it from Numba's cache."""
    # Numba's key covers the function's name and file, but not the files of what it uses.
    function.__qualname__ = f"{function.__name__}_{digest(function.__module__)}"
    options["error_model"] = "numpy"
    try:
        return mending(lambda: compiler(signature, cache=True, **options)(function))
    except OSError:  # the disk has no room for the cache, which a fit can do without
        return compiler(signature, **options)(function)


def mending[T](build: Callable[[], T]) -> T:
    """Run something that compiles; if it fails and the cache is damaged, mend it and run again."""
    try:
        return build()
    except Exception as error:
        # Another process may have mended the file already.
        if not (_discard_damaged() or isinstance(error, EOFError | UnpicklingError)):
            raise
    return build()


def _discard_damaged() -> bool:
    found = False
    for folder in _folders():
        for path in folder.rglob("*.nb[ic]"):
            with suppress(OSError):
                if not _whole(path):
                    path.unlink()
                    found = True
    return found


def _folders() -> Iterator[Path]:
    yield Path(__file__).parents[1]
    yield Path(pytensor.config.base_compiledir)
    if chosen := numba.config.CACHE_DIR:
        yield Path(chosen)
    # Numba's own choice, where the package's folder cannot be written to.
    usual = os.environ.get("XDG_CACHE_HOME", "~/.cache")
    for home in (usual, "~/Library/Caches", "~/AppData/Local"):
        yield Path(home).expanduser() / "numba"


def _whole(path: Path) -> bool:
    """Tell whether an index has its two pickles, or a data file its one, without loading them."""
    with path.open("rb") as file:
        try:
            for _ in range(2 if path.suffix == ".nbi" else 1):
                list(pickletools.genops(file))
        except ValueError:
            return False
    return True
