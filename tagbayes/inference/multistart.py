"""Climbing from many starts, and telling which of the climbs ended on the same peak."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from tagbayes.inference.density import Density
from tagbayes.inference.mode import LogDensity, Vector, approach, climb
from tagbayes.inference.progress import Reporter
from tagbayes.inference.starts import dispersed, is_possible, prior_sds
from tagbayes.inference.strata import Strata
from tagbayes.inference.threads import in_turn

#: The dispersed starts of every search, and the further ones if those reach several peaks.
STARTS, MORE_STARTS = 8, 16
# Each further stratum is searched from so many of the first's peaks, and as many dispersed starts.
_CARRIED = 4
# A dip in log density never parts two peaks if it is under the first, and always over the second.
_NO_DIP, _VALLEY = 0.02, 0.5
# Chains cross a pass that is no further than this below the lower peak as if it were not there.
_LOW_PASS, _RIDGE_POINTS, _RIDGE_STEPS = 1.0, 7, 12
_ALONG = np.array([0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875])


@dataclass(frozen=True, eq=False)
class Climb:
    """One search: its `start`, and the `point` and log density (`height`) that it reached."""

    start: Vector
    point: Vector
    height: float


@dataclass(eq=False)
class Search:
    """The climbs of a log density, grouped by the peak that they reached.

    Attributes
    ----------
    peaks : list of list of Climb
        In the order that they were found. The first climb of each stands for it.
    climbs : list of Climb
        In the order that they were made.
    """

    density: LogDensity
    peaks: list[list[Climb]] = field(default_factory=list)
    climbs: list[Climb] = field(default_factory=list)

    def climb_from(self, start: Vector) -> Climb:
        """Climb, and add the result to its peak."""
        return self.add(self.climb(start))

    def climb(self, start: Vector) -> Climb:
        """Climb, without changing the search."""
        with np.errstate(all="ignore"):
            top = approach(self.density, start, precision=1e-8)
        return Climb(start, top.point, top.height)

    def add(self, climb: Climb) -> Climb:
        """Add a climb to the peak that it reached, which may be a new one."""
        self.climbs.append(climb)
        for peak in self.peaks:
            if on_one_peak(self.density, peak[0].point, climb.point):
                peak.insert(0 if climb.height > peak[0].height + _VALLEY else len(peak), climb)
                return climb
        self.peaks.append([climb])
        return climb


def on_one_peak(density: LogDensity, first: Vector, second: Vector) -> bool:
    """Tell whether the straight line between two points crosses no valley.

    Growth puts small kinks in a density, so a shallow dip counts only between points that are
    over two sds apart.
    """
    with np.errstate(all="ignore"):
        ends, step = [density(first)[0], density(second)[0]], second - first
        dip = min(ends) - np.min([density(first + share * step)[0] for share in _ALONG])
        if not _NO_DIP < dip < _VALLEY:
            return bool(dip <= _NO_DIP)
        beyond = first - step / 2 if ends[0] > ends[1] else second + step / 2
        return bool(density(beyond)[0] > max(ends) - _VALLEY)


def on_one_ridge(density: Density, first: Vector, second: Vector, scale: Vector) -> bool:
    """Tell whether a ridge, which may bend, joins two peaks without falling much below the lower.

    Where the data say little of growth, its kinks make bumps all along such a ridge. `scale` is a
    rough square root of the covariance.
    """
    step = (second - first) / (_RIDGE_POINTS + 1)
    across = scale @ linalg.null_space(np.linalg.solve(scale, step)[None])
    point, floor = first, min(density(first)[0], density(second)[0]) - _LOW_PASS
    for left in range(_RIDGE_POINTS, 0, -1):
        ahead = point + (second - point) / (left + 1)
        if not is_possible(density, ahead):
            return False
        point, height = (
            climb(density, ahead, _RIDGE_STEPS, 1e-6, across)
            if across.size
            else (ahead, density(ahead)[0])
        )
        if height < floor:
            return False
    # The ridge may have led past the second peak, to somewhere else.
    return bool(density((point + second) / 2)[0] > floor)


def search_widely(
    density: Density,
    given: Sequence[Vector],
    rng: np.random.Generator,
    reporter: Reporter,
    surface: LogDensity | None = None,
) -> Search:
    """Climb from the priors' centre, from any `given` points, and from dispersed ones.

    The climbs are of the `density`, or of a `surface` that is made from it.
    """
    search = Search(surface or density)
    if not len(density.start):
        search.climb_from(density.start)
        return search
    sds = prior_sds(density)
    first = [density.start, *given, *dispersed(density, sds, STARTS, rng)]
    # If none is possible, the climb from the centre says so.
    first = [start for start in first if is_possible(density, start)] or [density.start]
    _climb_all(search, first, f"Searching from {len(first)} starts", reporter)
    if len(search.peaks) > 1:
        more = [x for x in dispersed(density, sds, MORE_STARTS, rng) if is_possible(density, x)]
        label = f"They reached {len(search.peaks)} peaks; searching from {len(more)} more"
        _climb_all(search, more, label, reporter)
    if len(strata := Strata.of(density)) > 1:
        tops = sorted((peak[0] for peak in search.peaks), key=lambda climb: -climb.height)
        starts = [*given, *(top.point for top in tops[:_CARRIED])]
        starts += dispersed(density, sds, _CARRIED, rng)
        starts = [strata.moved(x, k) for k in range(1, len(strata)) for x in starts]
        starts = [start for start in starts if is_possible(density, start)]
        _climb_all(search, starts, "Searching with the other growth curves", reporter)
    return search


def _climb_all(search: Search, starts: Sequence[Vector], label: str, reporter: Reporter) -> None:
    with reporter.bar(label) as show:
        for done, found in enumerate(in_turn(search.climb, starts, search.density), start=1):
            search.add(found)
            show(done / len(starts))
