"""The examples that come with the package, and copying one to a folder of the user's."""

import os
import tomllib
from pathlib import Path
from typing import Any

from tagbayes.atomic import replacing
from tagbayes.errors import InputError, unknown

_PACKAGE = Path(__file__).parent
# A wheel holds the examples inside the package; a checkout holds them beside it.
_FOLDER = _PACKAGE / "example_files"
if not _FOLDER.is_dir():
    _FOLDER = _PACKAGE.parent / "examples"


def catalogue() -> dict[str, dict[str, Any]]:
    """Return each example's entry in ``index.toml``, by name."""
    return tomllib.loads((_FOLDER / "index.toml").read_text(encoding="utf-8"))


def example(name: str, folder: str | os.PathLike[str] | None = None) -> Path:
    """Write the files of an example, and return their folder.

    No file is ever replaced. One that is already there must be the same as the example's.

    Parameters
    ----------
    name : str
        Such as "lake-walleye". ``tagbayes example`` lists them.
    folder : path, optional
        Where to write. By default, a folder with the example's name.

    Returns
    -------
    pathlib.Path
    """
    examples = catalogue()
    if name not in examples:
        raise unknown("example", name, examples)
    out = Path(name if folder is None else folder).expanduser()
    source = _FOLDER / examples[name].get("folder", name)
    files = {out / file: (source / file).read_bytes() for file in examples[name]["files"]}
    new = {path: content for path, content in files.items() if not _holds(path, content)}
    if taken := [path for path in new if os.path.lexists(path)]:
        raise InputError(
            f"{taken[0]} already exists, and differs from the example's file. Nothing was "
            "written. Choose another folder."
        )
    for path, content in new.items():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return out


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False
