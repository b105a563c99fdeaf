"""Which fits can be compared, and on which cells."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tagbayes.data.other_columns import copied_columns
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing, located
from tagbayes.results.results import Results
from tagbayes.studies.checkpoints import digest

# Fits that agree on these were scored on the same observations.
_DECISIVE = ("likelihood", "step", "mixing", "clock", "cells", "added")
_FOLLOW_FROM_MIXING = ("mixing", "events", "cells")
_REMEDIES = {
    "likelihood": "The multinomial scores fish and the others score cells; use one kind.",
    "mixing": 'AIC can compare mixing periods with mixing_by = "group" and likelihood = '
    '"multinomial", and LOO can for tags alone. Otherwise give them the same mixing.',
    "clock": 'Set clock = "calendar" in both.',
    "release_classes": "Give them the same release_classes; their rates may still differ.",
    "release_columns": "Give both every such column as release_columns; their formulas may differ.",
    "fleets": "Put fleet in the F formula of all of them or of none.",
    "regions": "Give them the same regions.",
    "added": "Give them the same observations.",
    "cells": "Fit them to the same fish.",
    "events": "Check which events each sets aside, and select the same ones.",
    "data": "Fit them to the same fish.",
}


def check_comparable(scored: Mapping[str, tuple[Mapping[str, Any], Any]], by_loo: bool) -> int:
    """Refuse fits that do not score the same observations, given each fingerprint and data.

    Returns
    -------
    int
        The longest mixing period, if only that differs, so that LOO must score from there; else 0.
    """
    if len(scored) < 2:
        raise InputError(
            f"A comparison needs two or more variants, not {len(scored)}. Add another."
        )
    (name, (first, data)), *others = scored.items()
    for other, (second, its_data) in others:
        if (first.keys() ^ second.keys()) - {"release_columns"}:
            raise InputError(
                f"{name!r} and {other!r} are models of different observations, so they cannot be "
                "compared. Set their estimates side by side instead."
            )
        if "parts" in first:
            _check_parts({name: first["parts"], other: second["parts"]})
        first, second = ({"release_columns": [], **each} for each in (first, second))
        differing = [key for key in first if first[key] != second[key]]
        if by_loo and "mixing" in differing and "added" not in first:
            differing = [key for key in differing if key not in _FOLLOW_FROM_MIXING]
            differing += ["cells"] * (_fish(data) != _fish(its_data))
        elif not set(differing) & set(_DECISIVE):
            continue
        if differing:
            key = differing[0]
            hows = {"cells": "returns differ", "added": "own observations differ"}
            how = hows.get(key, f"{key} is {first[key]} and {second[key]}")
            raise InputError(
                f"{name!r} and {other!r} do not score the same observations, so they cannot be "
                f"compared: their {how}. {_REMEDIES.get(key, f'Give them the same {key}.')}"
            )
    if by_loo and first.get("events", 2) < 2:
        raise InputError(
            "The data have one release event, so none can be left out. Name separate releases in "
            'an event column, or use method "mle".'
        )
    mixings = {fingerprint.get("mixing", 0) for fingerprint, _ in scored.values()}
    return max(mixings) if len(mixings) > 1 else 0


def _check_parts(fits: Mapping[str, Mapping[str, Any]]) -> None:
    """Refuse two joint fits unless each part of one scores what that part of the other does."""
    (name, first), (other, second) = fits.items()
    if first.keys() != second.keys():
        raise InputError(
            f"{name!r} has the parts {listing(first)} and {other!r} has {listing(second)}, so they "
            "cannot be compared. Give both the same parts, or set their estimates side by side."
        )
    for part in first:
        with located(part):
            check_comparable({n: (own[part], None) for n, own in fits.items()}, by_loo=False)


def common_events(fits: Mapping[str, Results], first: int) -> dict[str, list[int]]:
    """Return each fit's numbers of the events that all of them score, from period `first` on."""
    counts = {}
    for name, fit in fits.items():
        constants = fit.idata["constant_data"]
        later = constants["cell_period"].to_numpy() >= first
        returns = fit.idata["observed_data"]["returns"].to_numpy()[:, later]
        cell = (constants["cell_period"] * 10_000 + constants["cell_fleet"]).to_numpy()[later]
        seen = constants["cell_observed"].to_numpy()[:, later].any(axis=1)
        by_cell = np.stack([returns[:, cell == k].sum(axis=1) for k in np.unique(cell)], axis=1)
        events = zip(constants["event"].to_numpy(), by_cell.round(6).tolist(), seen, strict=True)
        counts[name] = {e: (k, row) for k, (e, row, followed) in enumerate(events) if followed}
    (name, reference), *others = counts.items()
    if all(len(own) == len(reference) for _, own in others):  # programmes may be named otherwise
        counts = {n: dict(zip(reference, own.values(), strict=True)) for n, own in counts.items()}
    shared = [event for event in reference if all(event in own for own in counts.values())]
    for other, own in counts.items():
        if len(shared) < max(len(own) / 2, 2) or any(own[e][1] != reference[e][1] for e in shared):
            raise InputError(
                f"{name!r} and {other!r} have too few events in common after the longer mixing "
                "period. Give them the same split, and select the events that both can use."
            )
    return {name: [own[event][0] for event in shared] for name, own in counts.items()}


def _fish(tags: TagData) -> str:
    """Return a digest of the fish, leaving out their programmes and the formulas' columns."""
    own = copied_columns(tags.releases)
    releases = tags.releases.drop(columns=["programme", "parent_programme", "row", *own])
    return digest([releases, tags.returns.drop(columns="row")])
