"""Writing files so that each is either whole or untouched."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from tagbayes.errors import InputError

_unfinished: set[Path] = set()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is written."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    prepare_folder(target.parent)
    scratch = target.with_name(f".{target.name}.{uuid4().hex[:8]}.part")
    _unfinished.add(scratch)
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from None
    finally:
        scratch.unlink(missing_ok=True)
        _unfinished.discard(scratch)


def prepare_folder(folder: Path) -> None:
    """Create a folder for outputs, so that a bad location is refused before any long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "permission denied")
    except OSError as error:
        raise _unwritable(folder, error) from None


def discard_unfinished() -> None:
    """Remove the scratch files of writes in progress, ahead of an immediate exit."""
    for scratch in list(_unfinished):
        scratch.unlink(missing_ok=True)


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to {path} ({error.strerror}). Choose another location.")
