"""Writing files so that each is either whole or untouched."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from tagbayes.errors import InputError

_NOT_TEXT = (
    ".xlsx .xlsm .xlsb .xls .ods .numbers .docx .doc .pdf .html .htm .png .nc .parquet .feather "
    ".rds .rda .rdata .json .toml .gz .zip"
).split()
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
        with suppress(OSError):
            scratch.unlink()
        _unfinished.discard(scratch)


def prepare_folder(folder: Path) -> None:
    """Create a folder for outputs, so that a bad location is refused before any long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Permissions can promise what a network drive or a full disk will not allow.
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".", buffering=0) as trial:
            trial.write(b"0")
    except OSError as error:
        raise _unwritable(folder, error) from None


def spare(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over any of the files being read, by whatever path it is reached."""
    target = target.expanduser()
    if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
        raise InputError(f"{target} is one of the files being read. Choose another name.")


def require_text_name(target: Path) -> None:
    """Refuse a name that promises some other format than the plain text to be written."""
    if target.suffix.lower() in _NOT_TEXT:
        raise InputError(
            f"{target} would hold plain text, which {target.suffix} does not stand for. End the "
            f"name in .csv or .txt, as in {target.with_suffix('.csv').name}."
        )


def discard_unfinished() -> None:
    """Remove the scratch files of writes in progress, ahead of an immediate exit."""
    for scratch in list(_unfinished):
        scratch.unlink(missing_ok=True)


def _unwritable(path: Path, error: OSError) -> InputError:
    # HDF5 puts its own workings in the error's text.
    reason = os.strerror(error.errno) if error.errno else "the system refused"
    return InputError(f"Cannot write to {path} ({reason}). Choose another location.")
