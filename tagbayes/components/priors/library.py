"""The library of published priors: one TOML file a set."""

from pathlib import Path
from typing import Any

from tagbayes.data.toml import read_toml
from tagbayes.errors import unknown

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the sets inside the package; a checkout holds them beside it.
_FOLDER = next(
    (folder for folder in [_PACKAGE / "prior_sets"] if folder.is_dir()), _PACKAGE.parent / "priors"
)

#: Keys of a set that are not priors.
ABOUT = ("name", "title")


def set_names() -> list[str]:
    """Return the names of the library's sets."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def read_set(name: str) -> dict[str, Any]:
    """Read a library set by name, or a user's own set from a .toml file.

    Returns
    -------
    dict
        The set's ``name`` and ``title``, and its priors, with those of any set it ``extends``.
    """
    own = name.lower().endswith(".toml")
    entries = read_toml(Path(name).expanduser() if own else _library_path(name))
    base = read_set(_library_path(entries.pop("extends")).stem) if "extends" in entries else {}
    return base | {"title": ""} | entries | {"name": Path(name).stem if own else name}


def _library_path(name: str) -> Path:
    if name not in set_names():
        raise unknown("library set", name, set_names())
    return _FOLDER / f"{name}.toml"
