"""Tables with a row for each capture, in which a fish's release and recapture are two rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.guesses import entries
from tagbayes.data.readers.numbering import names_single_fish, rounded, tag_numbers
from tagbayes.data.tables.glossary import english_words
from tagbayes.data.tables.headings import PLACES, side_named
from tagbayes.errors import InputError

_KINDS = {"type", "event", "action", "status", "activity", "record"}
_FIRST = {"new", "initial", "first", "original", "nuevo", "nouveau"}
_MOST_KINDS = 12


def split_captures(fish: Columns) -> tuple[Columns, Columns, list[str]] | None:
    """Divide a table of captures into releases and recaptures, with any warning.

    Returns None if the table is not of this kind.
    """
    if not (fish.is_dated("release") and names_single_fish(fish)):
        return None
    ids, day = tag_numbers(fish, "tag_id"), pd.Series(fish.dates("release")[0])
    ids = ids.mask(rounded(ids), "")
    later = ((day > day.groupby(ids).transform("min")) & (ids != "")).to_numpy()
    if not later.any():
        return None
    column, back, warnings = *_kinds(fish, later), []
    if not column:
        dated = fish.found.get("release_date", fish.found.get("release_year", ""))
        if side_named(dated):
            return None
        warnings.append(
            "No column tells releases from recaptures, so each tag's first row is taken for its "
            "release, and any later row for a recapture. If a column does tell them apart, name "
            'it with columns = { capture_type = "..." }.'
        )
    found = {n: c for n, c in fish.found.items() if c != column and n != "recovered"}
    fish.found = found | ({"capture_type": column} if column else {})
    of_return = {n.replace("release_", "recapture_"): c for n, c in found.items()}
    of_return |= {f"recapture_{n}": of_return.pop(n) for n in ("species", *PLACES) if n in found}
    # A recapture may stand under the programme that made it, or under none.
    if not ids[~back & (ids != "")].duplicated().any() or (
        "programme" in fish and (fish.labels("programme")[back] == "").any()
    ):
        of_return.pop("programme", None)
    releases = fish.part(~back, "releases", fish.found)
    return releases, fish.part(back, "recaptures", of_return), warnings


def _kinds(fish: Columns, later: NDArray[np.bool_]) -> tuple[str, NDArray[np.bool_]]:
    """Return the column that tells recaptures from releases, or '', and mark the recaptures."""
    if "capture_type" in fish:
        return fish.found["capture_type"], _recaptures(fish, fish.found["capture_type"], later)
    best: tuple[float, str, NDArray[np.bool_]] = 0.0, "", later
    for column in [*(fish.found[n] for n in ("recovered", "event") if n in fish), *fish.unread]:
        labels = entries(fish.table, column)
        if not 0 < len(labels) <= _MOST_KINDS:
            continue
        headed = _KINDS & set(english_words(column)) or side_named(column)
        if headed or (labels.map(side_named) == "recapture").any():
            back = _recaptures(fish, column, later)
            agreement = min(back[later].mean(), 1.3 - back[~later].mean())
            best = max(best, (agreement, column, back), key=lambda each: each[0])
    return (best[1], best[2]) if best[0] > 0.6 else ("", later)


def _recaptures(fish: Columns, column: str, later: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the recaptures by their labels, or for a code by where it mostly stands."""
    if side_named(column) == "recapture":
        try:
            return fish.table.flags(column) == 1
        except InputError:
            pass
    labels = pd.Series(fish.table.labels(column, frozenset({""})))
    usual = pd.Series(later).groupby(labels).mean() > 0.5
    for label in usual.index:
        if side_named(label) == "recapture":
            usual[label] = True
        elif _FIRST & set(english_words(label)):
            usual[label] = False
    return np.asarray(labels.map(usual), dtype=bool)
