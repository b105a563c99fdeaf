"""Writing files so that each is either whole or untouched."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from tagbayes.errors import InputError

#: Windows replaces no file that a program has open, as Excel has a table that it is showing.
LOCKS_OPEN_FILES = os.name == "nt"
_unfinished: set[Path] = set()


class WriteError(InputError):
    """A place that cannot be written to, as on a full disk."""


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is written."""
    target = Path(path).expanduser()
    if target in _unfinished:  # a scratch file already, whose errors must name the real one
        yield target
        return
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    prepare_folder(target.parent)
    # Not from tempfile, whose files only their owner may read.
    scratch = target.with_name(f".{target.name}.{uuid4().hex[:8]}.part")
    _unfinished.add(scratch)
    try:
        yield scratch
        _flush(scratch)
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()
        _unfinished.discard(scratch)


def replace_together(folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
    """Call each writer with a path. All the files are complete before any takes its name."""
    with ExitStack() as stack:
        for name, write in writers.items():
            write(scratch := stack.enter_context(replacing(folder / name)))
            _flush(scratch)


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """Write text in UTF-8, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def prepare_folder(folder: Path) -> None:
    """Create a folder for outputs, so that a bad location is refused before any long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Permissions can promise what a network drive or a full disk will not allow.
        # On Windows, tempfile would try name after name without end in a folder that refuses.
        trial = folder / f".{uuid4().hex[:8]}.part"
        try:
            trial.write_bytes(b"0")
        finally:
            with suppress(OSError):
                trial.unlink()
    except OSError as error:
        raise _unwritable(folder, error) from None


def require_closed(target: Path) -> None:
    """Refuse a file that could not be replaced, before any long work."""
    if LOCKS_OPEN_FILES and target.is_file():
        try:
            target.open("r+b").close()
        except PermissionError:
            raise InputError(
                f"Cannot replace {target}, which is read-only or open in another program. Close "
                "it, or choose another location."
            ) from None


def discard_unfinished() -> None:
    """Remove the scratch files of writes in progress, ahead of an immediate exit."""
    for scratch in list(_unfinished):
        with suppress(OSError):  # Windows cannot remove a file that is still open
            scratch.unlink()


def _flush(scratch: Path) -> None:
    """Put a file on the disk, which may only then prove to be full."""
    with scratch.open("r+b") as written:
        os.fsync(written.fileno())


def _unwritable(path: Path, error: OSError) -> WriteError:
    reason = os.strerror(error.errno) if error.errno else "the system refused"
    remedy = "Choose"
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Make room there, or choose"
    elif isinstance(error, PermissionError) and LOCKS_OPEN_FILES:
        remedy = "Close it if another program has it open, or choose"
    return WriteError(f"Cannot write to {path} ({reason}). {remedy} another location.")
