"""Recaptures that match no release, whose loss would pass for natural deaths."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows
from tagbayes.data.faults import Acceptable, Fault, accepting, too_many
from tagbayes.data.readers.columns import Columns
from tagbayes.data.readers.options import ReadOptions
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tables.table import label_key
from tagbayes.errors import InputError, located

_KIND: Acceptable = "unmatched recaptures"


def review_unmatched(
    out: Columns,
    back: Columns,
    releases: Mapping[str, Any],
    returns: Mapping[str, Any],
    options: ReadOptions,
    hint: str,
) -> tuple[list[str], tuple[Fault, ...]]:
    """Return a warning of a few recaptures whose ``release`` is -1, or faults if they are many.

    `hint` says why they may not match.
    """
    count = returns["count"]
    if not (lost := (returns["release"] < 0) & (count > 0)).any():
        return [], ()
    said = (
        f"{count[lost].sum():,.0f} of the {count.sum():,.0f} recaptures in {back.table.name} "
        f"match no release ({spell_rows(back.table.rows[lost], 5)})."
    )
    if count[lost].sum() == count.sum():
        raise InputError(f"{said} {hint}")
    if count[lost].sum() > count.sum() / 2 and _KIND not in (options.accept or ()):
        raise InputError(f"{said} {hint} If they are of other fish, say {accepting(_KIND)}.")
    followed = count > 0
    if options.study_end is not None:
        with located("study_end"):
            end = read_date(options.study_end, out.table.year_starts)[1]
        followed &= ~(returns["first_day"] > end)
    faults = []
    for whose, rows, share in _losses(out, back, releases, returns, followed):
        found = f"{said} If they are of these fish, {share:.0%} of the returns{whose} are lost, "
        remedy = (
            f"{hint} If they are of other fish, say {accepting(_KIND)}. If they are of these fish "
            f"but cannot be traced, say that too, and multiply the reporting rates{whose} by "
            f"{1 - share:.3f}."
        )
        faults.append(Fault(_KIND, f"{found}so F is too low and M too high.", remedy, rows))
    return [] if faults else [f"{said} They are set aside. {hint}"], tuple(faults)


def _losses(
    out: Columns,
    back: Columns,
    releases: Mapping[str, Any],
    returns: Mapping[str, Any],
    followed: NDArray[np.bool_],
) -> Iterator[tuple[str, NDArray[np.int64], float]]:
    """Yield each programme or species that may have lost many returns, its rows and that share."""
    release, count = returns["release"], returns["count"]
    lost = pd.DataFrame({"count": count, "day": returns["last_day"], "of": ""})
    ours = {}
    for name, its in (("programme", "programme"), ("species", "recapture_species")):
        if name in out and its in back:
            ours[name] = pd.Series(out.labels(name))
            spelt = {label_key(label): label for label in ours[name].unique()}
            # A label that no release has may be a slip, and so could mean any fish.
            lost[name] = pd.Series(back.labels(its)).map(label_key).map(spelt).fillna("")
    if back.is_dated("release"):
        lost["released"] = back.dates("release")[0]
    for labels, own in lost[followed & (release < 0)].groupby(["of", *ours]):
        named = {name: label for name, label in zip(ours, labels[1:], strict=True) if label}
        could = np.ones(out.size, dtype=bool)
        for name, label in named.items():
            could &= (ours[name] == label).to_numpy()
        matched = count[followed & (release >= 0) & could[release]].sum()
        days = pd.Series(releases["first_day"])
        missed = own["count"][~(own["day"] < days[could].min())].sum()
        if own["day"].notna().all():
            could &= (days <= own["day"].max()).to_numpy()
        if "released" in own and own["released"].isin(days).all():
            could &= days.isin(own["released"]).to_numpy()
        if too_many(missed, missed + matched):
            whose = f" of {', '.join(named.values())}" if named else ""
            yield whose, out.table.rows[could], missed / (missed + matched)
