"""Maximum likelihood, with intervals from the Hessian."""

from dataclasses import replace

import numpy as np
import xarray as xr

from tagbayes.components.priors.distributions import LIMITS, SCALES, Z95, Range
from tagbayes.errors import listing
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.mass import Mode
from tagbayes.inference.mode import LogDensity, Peak, Vector, climb, refine, survey
from tagbayes.inference.modes_found import with_maxima
from tagbayes.inference.multistart import Climb, Search, on_one_peak, search_widely
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Outcome, Problem
from tagbayes.inference.progress import Reporter
from tagbayes.inference.starts import starting_points

STATISTICS = ("estimate", "lower", "upper", "sd")
# On the log or logit scale: curvature that means an sd above 10, and a move of 400-fold.
_FLAT, _FAR = 0.01, 6.0
#: A gain in log-likelihood that is more than the error of a search.
HIGHER = 0.05


def maximise(
    problem: Problem, density: Density, options: FitOptions, reporter: Reporter
) -> Outcome:
    """Maximise the likelihood, naming the parameters that are at a bound or not identified."""
    given = starting_points(problem, density, options.start)
    # The same starts for every seed, so that the answer does not depend on one.
    found = search_widely(density, given, np.random.default_rng(0), reporter, tethered(density))
    with reporter.stage("Maximising the likelihood"):
        maxima = let_go(density, found)
        peak = _refined(density, maxima[0].peak)
    first, *others = maxima[0].climbs
    maxima[0] = Mode((replace(first, point=peak.point, height=peak.height), *others))
    steps = 1e-4 * peak.axes.T
    points = np.vstack([peak.point, density.start, peak.point + steps, peak.point - steps])
    model = problem.model
    values = density.evaluate({name: model[name] for name in problem.reported}, points)
    tables = {
        name: _intervals(values[name], range, peak) for name, range in problem.reported.items()
    }
    optimum = problem.labelled(tables, {"statistic": list(STATISTICS)})
    # A move of one standard error along each independent axis, from which correlations follow.
    sds = 1 / np.sqrt(np.maximum(peak.curvature, _FLAT))
    moves = {
        name: (np.subtract(*np.split(values[name][2:], 2)).T * sds / 2e-4).T
        for name in problem.reported
    }
    errors = problem.labelled(moves, {"axis": np.arange(len(sds))})
    groups = {"optimum": optimum, "optimum_errors": errors}

    failures = []
    if not peak.shortfall <= 0.01 or _saddle(density, peak):
        failures.append(
            "The search did not reach a maximum, so neither estimates nor intervals can be "
            'trusted. Simplify a formula, merge classes, or use method = "nuts".'
        )
    count = problem.facts["n_parameters"]
    diagnostics = {"loglik": peak.height, "n_parameters": count, "aic": 2 * (count - peak.height)}
    diagnostics["components"] = density.components(peak.point)
    warnings = _name_gaps(optimum, problem)
    outcome = Outcome(groups, peak.point, failures, warnings, diagnostics)
    return with_maxima(outcome, problem, density, maxima)


def tethered(density: Density) -> LogDensity:
    """Return a likelihood with a slight pull toward the centre of the priors.

    A log rate that overshoots toward zero loses its gradient and never comes back, so every
    search starts on this surface.
    """

    def pulled(x: Vector) -> tuple[float, Vector]:
        (height, slope), away = density(x), x - density.start
        return height - (away**2).sum() / 18, slope - away / 9

    return pulled


def let_go(density: Density, search: Search) -> list[Mode]:
    """Climb the likelihood itself from the peaks of a `tethered` search; highest first."""
    maxima: list[Mode] = []
    for first, *others in search.peaks:
        point, height = _untethered(density, first)
        mode = Mode((replace(first, point=point, height=height), *others))
        same = [k for k, other in enumerate(maxima) if on_one_peak(density, other.peak, point)]
        if not same:
            maxima.append(mode)
        elif height > maxima[same[0]].climbs[0].height + HIGHER:
            maxima[same[0]] = mode.joined_by(maxima[same[0]])
        else:
            maxima[same[0]] = maxima[same[0]].joined_by(mode)
    return sorted(maxima, key=lambda mode: -mode.climbs[0].height)


def _untethered(density: Density, near: Climb) -> tuple[Vector, float]:
    """Climb on from a tethered peak, and give any rate that then runs far a second chance."""
    start, scale = density.start, survey(tethered(density), near.point).scale(least=1)
    point, height = climb(density, near.point, scale=scale)
    if (np.abs(point - start) > _FAR).any():
        other, its_height = climb(density, np.clip(point, start - 3, start + 3), scale=scale)
        if its_height > height + 1e-6:
            return other, its_height
    return point, height


def maximum_from(density: Density, start: Vector) -> Peak:
    """Find the maximum of a likelihood that one start leads to."""
    near = Search(tethered(density)).climb_from(start)
    return _refined(density, _untethered(density, near)[0])


def _refined(density: Density, point: Vector) -> Peak:
    # Only a narrow measure shows a curved ridge to be flat; only a wide one sees past a kink.
    narrow = refine(density, survey(density, point), tolerance=1e-10, steps=20, reach=0.002)
    wide = refine(density, narrow, tolerance=1e-3, steps=3, reach=0.5)
    steepest = (np.sort(np.abs(peak.curvature))[::-1] for peak in (narrow, wide))
    return wide if any(a > max(2 * b, 1) for a, b in zip(*steepest, strict=True)) else narrow


def _saddle(density: Density, peak: Peak) -> bool:
    """Tell whether the likelihood really rises along an axis; rates near 0 can make it seem to."""
    rising = peak.axes.T[peak.curvature < -_FLAT]
    trials = (peak.point + step * axis for axis in rising for step in (-2, -0.5, 0.5, 2))
    return any(density(point)[0] > peak.height + 0.01 for point in trials)


def _intervals(values: Vector, range: Range, peak: Peak) -> Vector:
    """Return `STATISTICS` by the delta method, on the log or logit scale as the range suggests."""
    forth, back = SCALES[range]
    flat = peak.curvature < _FLAT
    with np.errstate(all="ignore"):
        scaled = np.clip(forth(values), -700, 700) if range != "real" else values
        ahead, behind = np.split(scaled[2:], 2)
        slopes = np.moveaxis(ahead - behind, 0, -1) / 2e-4
        spread = np.sqrt((slopes[..., ~flat] ** 2 / peak.curvature[~flat]).sum(axis=-1))
        estimate = values[0]
        per_unit = {"positive": estimate, "proportion": estimate * (1 - estimate), "real": 1}[range]
        ends = back(scaled[0] - Z95 * spread), back(scaled[0] + Z95 * spread)
        table = np.stack(
            [estimate, *(np.where(spread, e, estimate) for e in ends), spread * per_unit]
        )
    # A value that is fixed by construction has slopes of rounding error alone.
    loose = (slopes[..., flat] ** 2).sum(axis=-1) > 1e-3 * (slopes**2).sum(axis=-1) + 1e-16
    moved = scaled[0] - scaled[1]
    low, high = LIMITS[range]
    nothing = np.full(estimate.shape, np.nan)
    table = np.where(loose, np.nan, table)
    if range != "real":
        table = np.where(loose & (moved < -_FAR), _at(low, nothing, 1), table)
    if range == "proportion":
        table = np.where((loose | (estimate == 1)) & (moved > _FAR), _at(high, nothing, 2), table)
    return table


def _at(bound: float, nothing: Vector, end: int) -> Vector:
    table = np.stack([nothing] * len(STATISTICS))
    table[[0, end]] = bound
    return table


def _name_gaps(optimum: xr.Dataset, problem: Problem) -> list[str]:
    bound: list[str] = []
    unknown: list[str] = []
    for name, table in optimum.data_vars.items():
        estimate = table.sel(statistic="estimate", drop=True)
        gap = table.sel(statistic="sd", drop=True).isnull()
        gap &= problem.constants.get(f"{name}_applies", 1) == 1
        for cell in np.flatnonzero(gap):
            value = estimate.to_numpy().ravel()[cell]
            label = name_cell(estimate, int(cell))
            if np.isnan(value):
                unknown.append(label)
            else:
                bound.append(f"{label} = {value:g}")
    warnings = []
    if bound:
        warnings.append(
            f"At a bound: {listing(bound, 6)}. The Hessian gives no interval there. The other "
            "estimates and intervals treat the bound as known, and so can be far off. Simplify the "
            'model, as by merging classes, or use method = "nuts".'
        )
    if unknown:
        warnings.append(
            f"The data do not determine {listing(unknown, 6)}, so no estimate is given. Merge "
            'classes, simplify a formula, or use method = "nuts".'
        )
    return warnings
