"""Recovering from a damaged file in Numba's caches, such as a full disk or a power cut leaves."""

import os
import pickletools
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError

import numba
import pytensor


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
    yield Path(__file__).parents[2]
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
