"""Which releases meet a condition."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.dates import as_days
from tagbayes.data.other_columns import copied_columns, describes_recapture
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tables.headings import missing_column
from tagbayes.data.tables.table import heading_key, label_key
from tagbayes.errors import InputError, listing, unknown

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

_OWN_LABELS = ("programme", "region", "event", "tag_type", "species", "group", "tags")
_OF_RECAPTURE = ("recovered", "fleet", "fate", "tag_removed")
_BOX = {"lat": "latitude", "lon": "longitude", "long": "longitude"}


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def label_keys(value: Any) -> list[str]:
    """Return one label or several as keys."""
    return [label_key(label) for label in _several(value)]


def meets(tags: "TagData", name: str, condition: Any) -> NDArray[np.bool_]:
    """Mark the releases that meet one condition of `TagData.select`."""
    releases = tags.releases
    if name in ("released_from", "released_until"):
        tags.require_dates("a selection by date")
        earliest, latest = read_date(condition, tags.year_starts)
        first, last = as_days(releases["first_day"]), as_days(releases["last_day"])
        # A release known only to its period falls on the side that holds the period's middle.
        middle = first + (last - first) // 2
        return middle >= earliest if name == "released_from" else middle <= latest
    if name == "box":
        return in_box(condition, lambda axis: _cells(tags, axis, numeric=True))
    if isinstance(condition, Mapping):
        own = name in ("length", "release_length")
        values = releases["length"].to_numpy() if own else _cells(tags, name, numeric=True)
        return within(values, condition)
    own = name in _OWN_LABELS and not (name == "group" and tags.columns and name in tags.columns)
    columns = [releases[name]] if own else [pd.Series(_cells(tags, name))]
    columns += [releases["parent_programme"]] if name == "programme" else []
    held = {label_key(v): str(v) for column in columns for v in column.unique() if v != ""}
    for label in _several(condition):
        if label_key(label) not in held:
            choices = unknown(name, label, sorted(held.values()))
            raise InputError(f"no fish in {tags.source} have this {name}. {choices}")
    wanted = set(label_keys(condition))
    marks = [c.isin([v for v in c.unique() if label_key(v) in wanted]) for c in columns]
    return np.asarray(np.any(marks, axis=0))


def within(values: Any, limits: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Mark the values from ``min`` to ``max``, either of which may be left out."""
    if stray := set(limits) - {"min", "max"}:
        raise unknown("key", min(stray), ["min", "max"])
    low, high = _pair([limits.get("min", -np.inf), limits.get("max", np.inf)])
    return np.asarray((values >= low) & (values <= high))


def describe_held(tags: "TagData", name: str) -> str:
    """Say what values some releases have, for a condition that none of them met."""
    releases = tags.releases
    if name in ("released_from", "released_until"):
        first, last = releases["first_day"].min(), releases["last_day"].max()
        return f" The fish were released from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
    if name in _OWN_LABELS:
        held = listing(sorted(releases[name].unique()))
        return f" Before that last condition, the fish have {name} {held}."
    return ""


def _cells(tags: "TagData", name: str, numeric: bool = False) -> Any:
    """Return a column of the table that was read, for each release."""
    if name in (*copied_columns(tags.releases), "reward") and name in tags.releases:
        values = tags.releases[name]
        return pd.to_numeric(values, errors="coerce").to_numpy() if numeric else values.fillna("")
    if tags.columns is None:
        raise unknown("column to select on:", name, _OWN_LABELS)
    table, found = tags.columns.table, tags.columns.found
    column = found.get(name, table.find(name))
    if column is None:
        if name in _BOX.values():
            raise missing_column(table, name)
        raise unknown("column to select on:", name, filter(None, table.cells))
    of_recapture = [c for n, c in found.items() if n.startswith("recapture") or n in _OF_RECAPTURE]
    if column in tags.columns.merged:
        raise InputError(
            f"'{column}' differs among releases that the recaptures cannot tell apart, so it "
            "cannot be selected on."
        )
    positions = np.searchsorted(table.rows, tags.releases["row"])
    if column in of_recapture or describes_recapture(tags, table, column):
        raise InputError(
            f"'{column}' describes the recapture, so selecting on it would drop the fish that "
            "were never returned, and bias M. Select on the release."
        )
    values = table.numbers(column) if numeric else table.labels(column, frozenset({""}))
    return values[positions]


def _pair(limits: Any) -> tuple[float, float]:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        raise InputError(f"{limits!r} is not a pair of numbers. Give [lowest, highest].") from None
    return low, high


def in_box(box: Any, positions: Callable[[str], Any]) -> Any:
    """Mark what lies in a box, given the `positions` along "latitude" and "longitude"."""
    if not (isinstance(box, Mapping) and box):
        raise InputError("give it as { latitude = [south, north], longitude = [west, east] }.")
    inside: Any = True
    for key, limits in box.items():
        axis = _BOX.get(heading_key(key), heading_key(key))
        if axis not in _BOX.values():
            raise unknown("key", key, ["latitude", "longitude"])
        (low, high), values = _pair(limits), positions(axis)
        if axis == "latitude":
            inside &= (values >= min(low, high)) & (values <= max(low, high))
        else:  # eastward from the first, so that a box can cross the date line
            inside &= (values - low) % 360 <= (360 if high - low >= 360 else (high - low) % 360)
    return inside
