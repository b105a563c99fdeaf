"""The library of published priors: one TOML file a set."""

from pathlib import Path
from typing import Any

import pandas as pd

from tagbayes.data.tables.toml import read_toml
from tagbayes.errors import unknown

_PACKAGE = Path(__file__).parents[2]
# A wheel holds the sets inside the package; a checkout holds them beside it.
_FOLDER = next(
    (folder for folder in [_PACKAGE / "prior_sets"] if folder.is_dir()), _PACKAGE.parent / "priors"
)

#: Keys of a set that are not priors.
ABOUT = ("name", "title", "growth_curve", "wider", "other_growth", "reporting_fleets")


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
    found = _with_base(name)
    if others := found.get("other_growth"):
        sets = {other: _with_base(other) for other in others}
        found["other_growth"] = {
            other: {key: priors[key] for key in ("Linf", "K", "t0")}
            for other, priors in sets.items()
        }
    return found


def _with_base(name: str) -> dict[str, Any]:
    own = name.lower().endswith(".toml")
    entries = read_toml(Path(name).expanduser() if own else _library_path(name))
    base = _with_base(_library_path(entries.pop("extends")).stem) if "extends" in entries else {}
    if "wider" in base:  # what a set says of its own is not widened as its base is
        base["wider"] = {key: prior for key, prior in base["wider"].items() if key not in entries}
    if {"Linf", "K"} & set(entries):
        base.pop("other_growth", None)
    if "reporting" in entries:
        base.pop("reporting_fleets", None)
    return base | {"title": ""} | entries | {"name": Path(name).stem if own else name}


def estimate_tables() -> dict[str, dict[str, Any]]:
    """Return the library's tables of published estimates of M, by name."""
    return {path.stem: read_toml(path) for path in sorted(_FOLDER.glob("estimates/*.toml"))}


def published_estimates(name: str) -> pd.DataFrame:
    """Return a table of published estimates of M, to set beside a fit's.

    Parameters
    ----------
    name : str
        Such as "pacific-yellowfin"; ``tagbayes priors`` lists them.

    Returns
    -------
    pandas.DataFrame
        ``M``, ``lower`` and ``upper`` (per year); what those ``bounds`` are ("95%", a "range",
        "either" of two values, or a "limit"); any ages (years) or sizes (cm) that it is for; and
        its ``method``, ``region``, ``source`` and any ``remark``.
    """
    tables = estimate_tables()
    if name not in tables:
        raise unknown("table of estimates", name, tables)
    numbers = ["M", "lower", "upper", "age_from", "age_to", "size_from", "size_to"]
    words = ["bounds", "method", "region", "source", "remark"]
    table = pd.DataFrame(tables[name]["estimate"]).reindex(columns=numbers + words)
    return table.astype(dict.fromkeys(numbers, float)).assign(
        **table[words].astype("str").fillna("")
    )


def _library_path(name: str) -> Path:
    if name not in set_names():
        raise unknown("library set", name, set_names())
    return _FOLDER / f"{name}.toml"
