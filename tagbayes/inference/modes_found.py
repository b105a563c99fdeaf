"""What a fit keeps and says of the modes that its search found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tagbayes.components.priors.distributions import SCALES, Z95
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.mass import Mode, doubt_in_shares, nearest, shares, that_matter
from tagbayes.inference.mode import Vector
from tagbayes.inference.problem import Outcome, Problem

# The most that a mode's share of the mass may be in doubt.
_MOST_DOUBT = 0.1
# Draws lack a mode that has this share of the mass, if they have under a third of their due.
_NOTICED = 0.02
# Modes give the same answer unless some estimate differs between them by over this many sds.
_DIFFERENT = 1.0
# Likelihoods that are nearer than this to the highest lie within its 95% interval.
_WITHIN_INTERVAL = Z95**2 / 2
_SIMPLIFY = "Merge classes, simplify a formula, or use firmer priors."


def with_modes(
    outcome: Outcome, problem: Problem, density: Density, modes: Sequence[Mode]
) -> Outcome:
    """Add a posterior's modes to an outcome, and fail it unless its draws hold them rightly."""
    assert outcome.points is not None
    held, mass = that_matter(modes), shares(modes)
    groups, centre = dict(outcome.groups), outcome.centre
    failures, warnings = list(outcome.failures), list(outcome.warnings)
    which = np.zeros(outcome.points.shape[:2], np.int64)
    if len(held) > 1:
        which = nearest([mode.bulk for mode in held if mode.bulk], outcome.points)
        groups["sample_stats"] = groups["sample_stats"].assign(mode=(("chain", "draw"), which))
        centre = held[0].centre  # the median of all the draws may lie in no mode
    sds = {
        name: scaled[which == np.bincount(which.ravel()).argmax()].std(axis=0)
        for name, scaled in _scaled(problem, groups["posterior"]).items()
    }
    groups["modes"], rows = _recorded(problem, density, modes, mass, sds)
    drawn = np.bincount(which.ravel(), minlength=len(held)) / which.size
    if lacking := np.flatnonzero(lacks(drawn, mass[: len(held)])).tolist():
        failures.append(
            f"The posterior has a mode with {mass[lacking[0]]:.0%} of its mass, but it has "
            f"{drawn[lacking[0]]:.0%} of the draws. {_SIMPLIFY}"
        )
    elif doubt_in_shares(modes) > _MOST_DOUBT:
        second = next((row for row in rows[1:] if row["sds_apart"]), rows[1])
        failures.append(
            "The posterior has several modes, and their shares of its mass could not be measured "
            f"well enough. The second {second['differs']}. {_SIMPLIFY}"
        )
    elif rivals := [r for r in rows[1:] if r["share"] > _NOTICED and r["sds_apart"] > _DIFFERENT]:
        rival = max(rivals, key=lambda row: row["sds_apart"])
        warnings.append(
            f"The data allow more than one answer. A mode with {rival['share']:.0%} of the "
            f"posterior's mass {rival['differs']}. The draws hold each mode in proportion, so "
            "quote the intervals, and not the medians alone."
        )
    diagnostics = outcome.diagnostics | {"modes": rows, "modes_drawn": len(held)}
    changes: dict[str, Any] = {"failures": failures, "warnings": warnings, "centre": centre}
    return replace(outcome, groups=groups, diagnostics=diagnostics, **changes)


def lacks(drawn: Vector, mass: Vector) -> Any:
    """Mark the modes that have far too small a share of the draws for their share of the mass."""
    return (mass > _NOTICED) & (drawn < mass / 3)


def with_maxima(
    outcome: Outcome, problem: Problem, density: Density, maxima: Sequence[Mode]
) -> Outcome:
    """Add a likelihood's maxima, highest first, and fail it if its intervals leave out a rival."""
    scaled = _scaled(problem, outcome.groups["optimum"])
    with np.errstate(all="ignore"):
        sds = {name: (table[2] - table[1]) / (2 * Z95) for name, table in scaled.items()}
    group, rows = _recorded(problem, density, maxima, np.full(len(maxima), np.nan), sds)
    failures = list(outcome.failures)
    for row in rows[1:]:
        lower = rows[0]["log_density"] - row["log_density"]
        if lower < _WITHIN_INTERVAL and row["sds_apart"] > Z95:
            failures.append(
                f"The likelihood has another maximum, only {lower:.2f} lower, which "
                f'{row["differs"]}. The intervals leave it out. Use method = "nuts", which weighs '
                "both."
            )
            break
    groups, diagnostics = outcome.groups | {"modes": group}, outcome.diagnostics | {"modes": rows}
    return replace(outcome, groups=groups, failures=failures, diagnostics=diagnostics)


def _targets(problem: Problem) -> list[str]:
    """Name the estimates by which modes are told apart."""
    named = [name for name in problem.facts.get("targets", ["M"]) if name in problem.reported]
    return named or list(problem.reported)


def _scaled(problem: Problem, values: xr.Dataset) -> dict[str, Vector]:
    """Put the targets on their log or logit scales."""
    with np.errstate(all="ignore"):
        return {n: SCALES[problem.reported[n]][0](values[n].to_numpy()) for n in _targets(problem)}


def _recorded(
    problem: Problem,
    density: Density,
    modes: Sequence[Mode],
    mass: Vector,
    sds: Mapping[str, Vector],
) -> tuple[xr.Dataset, list[dict[str, Any]]]:
    """Return the group ``modes``, and each mode's figures as plain data."""
    rows: list[dict[str, Any]] = [
        {"starts": len(mode.climbs), "log_density": float(mode.climbs[0].height)}
        | ({"stratum": mode.stratum} if any(each.stratum for each in modes) else {})
        | ({"share": float(share)} if np.isfinite(share) else {})
        for mode, share in zip(modes, mass, strict=True)
    ]
    group = xr.Dataset(coords={"mode": np.arange(len(modes))})
    if len(modes) > 1:  # the estimates of a lone mode are the fit's own
        outputs = {name: problem.model[name] for name in (*problem.reported, *problem.kept)}
        with np.errstate(all="ignore"):
            values = density.evaluate(outputs, np.array([mode.centre for mode in modes]))
        group = problem.labelled(values, {"mode": np.arange(len(modes))})
        strata = [mode.stratum for mode in modes]
        for k, row in enumerate(rows[1:], start=1):
            row |= _difference(problem, group, k, strata.index(strata[k]), sds)
    return group.assign(point=(("mode", "parameter"), [mode.peak for mode in modes])), rows


def _difference(
    problem: Problem, values: xr.Dataset, k: int, lead: int, sds: Mapping[str, Vector]
) -> dict[str, Any]:
    """Say which target is furthest, in the first mode's sds, between a mode and its `lead`."""
    gaps = {}
    for name, scaled in _scaled(problem, values).items():
        with np.errstate(all="ignore"):
            gap = np.where(sds[name] > 1e-9, np.abs(scaled[k] - scaled[lead]) / sds[name], 0)
        gaps[name] = np.nan_to_num(gap, posinf=0).ravel()
    name = max(gaps, key=lambda name: gaps[name].max())
    cell, first = int(gaps[name].argmax()), values[name].isel(mode=0, drop=True)
    own, usual = (values[name].to_numpy()[mode].ravel()[cell] for mode in (k, lead))
    differs = f"puts {name_cell(first, cell)} at {own:.3g} against {usual:.3g}"
    return {"differs": differs, "sds_apart": float(gaps[name][cell])}
