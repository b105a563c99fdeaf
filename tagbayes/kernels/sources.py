"""A digest of every source that a piece of compiled code can be made from."""

import ast
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def digest(module: str) -> str:
    """Return a digest of one of the package's modules, and of all that it imports from there.

    Numba copies into compiled code the functions and constants that it uses from other files.
    """
    texts: dict[Path, bytes] = {}
    waiting = list(_files(module))
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path], imported = _read(path)
            waiting += imported
    return sha256(b"".join(texts[path] for path in sorted(texts))).hexdigest()[:12]


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """Return a file's text, and the files of the package that it imports at its top level."""
    text, names = path.read_bytes(), []
    for statement in ast.parse(text).body:
        if isinstance(statement, ast.Import):
            names += [each.name for each in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            names += [
                f"{statement.module}",
                *(f"{statement.module}.{n.name}" for n in statement.names),
            ]
    return text, [file for name in names for file in _files(name)]


def _files(module: str) -> Iterator[Path]:
    """Yield a module's file, unless the name is another package's, a folder's or an object's."""
    package, *parts = module.split(".")
    if package == _PACKAGE.name and parts:
        *folders, last = parts
        folder = _PACKAGE.joinpath(*folders)
        if (folder / f"{last}.py").is_file():
            yield folder / f"{last}.py"
