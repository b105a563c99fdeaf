"""Searching a finished fit's posterior again, for a mode that it missed."""

from functools import cached_property

import numpy as np

from tagbayes.inference.gaussian import about
from tagbayes.inference.mass import Mode, nearest, shares, that_matter, weigh
from tagbayes.inference.mle import HIGHER, let_go, tethered
from tagbayes.inference.mode import Vector
from tagbayes.inference.modes_found import lacks
from tagbayes.inference.multistart import Climb, Search
from tagbayes.inference.progress import Reporter
from tagbayes.inference.starts import is_possible
from tagbayes.results.modes import peaks_of
from tagbayes.results.results import Results
from tagbayes.studies.reopened import Reopened


class SecondSearch:
    """Climbs of a fit's density, beginning with those from the modes that it knows of.

    Attributes
    ----------
    known : list of Climb
        One from each of the fit's recorded modes, or else from the centre of its draws.
    """

    def __init__(self, fit: Results, rng: np.random.Generator) -> None:
        self.fit, self.opened, self._rng = fit, Reopened.of(fit), rng
        self.density = density = self.opened.density
        self.search = Search(tethered(density) if fit.method == "mle" else density)
        peaks = [peak for peak in peaks_of(fit) if len(peak) == len(density.start)]
        peaks = peaks or [np.median(self.opened.points, axis=(0, 1))]
        self.known = [self.climb_from(peak) for peak in peaks]
        self._peaks_known = len(self.search.peaks)

    def climb_from(self, start: Vector) -> Climb:
        """Climb from a point, or from the centre of the priors if the data rule it out."""
        possible = is_possible(self.density, start)
        return self.search.climb_from(start if possible else self.density.start.copy())

    def known_mode(self, climb: Climb) -> int | None:
        """Return which of the fit's own modes a climb reached, if any."""
        peak = next(peak for peak in self.search.peaks if climb in peak)
        return next((k for k, known in enumerate(self.known) if known in peak), None)

    @cached_property
    def modes(self) -> list[Mode]:
        """Every mode so far: heaviest first, or for a likelihood highest first."""
        if self.fit.method == "mle":
            return let_go(self.density, self.search)
        return weigh(self.density, self.search, self._rng, Reporter(False))

    def mode_of(self, climb: Climb) -> int:
        """Return which of the `modes` a climb reached."""
        reached = (any(own.start is climb.start for own in mode.climbs) for mode in self.modes)
        return list(reached).index(True)

    def missed(self) -> int | None:
        """Return which of the `modes` matters and is not in the fit's answer, if any."""
        if len(self.search.peaks) == self._peaks_known:
            return None
        if self.fit.method == "mle":
            return 0 if self.modes[0].climbs[0].height > self.fit.loglik + HIGHER else None
        rivals = sorted({*range(len(that_matter(self.modes))), self.mode_of(self.known[0])})
        if len(rivals) == 1:
            return None
        normals = [self.modes[k].bulk or about(self.density, self.modes[k].peak) for k in rivals]
        which = nearest(normals, self.opened.points).ravel()
        drawn = np.bincount(which, minlength=len(rivals)) / len(which)
        lacking = np.flatnonzero(lacks(drawn, shares(self.modes)[rivals]))
        return rivals[lacking[0]] if len(lacking) else None
