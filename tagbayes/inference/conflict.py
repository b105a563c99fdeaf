"""Parts of a model whose data disagree about what they share.

A joint fit of such parts overrules one of them or both, and yet its intervals are narrow. The
other checks can miss it, since a part's own variances may swell to take up the strain.

The test sets the peak of the joint density against the peaks with one part alone and with the rest
alone. Twice the height that is lost by joining them is about chi-squared, with no more degrees of
freedom than the parameters that they share (compare Raveri and Hu 2019, Physical Review D 99,
043506).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors
from scipy import stats

from tagbayes.components.priors.distributions import SCALES
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.mode import Peak, Vector, approach, survey
from tagbayes.inference.problem import Problem

#: Over all the parts, the chance of a conflict this great at which it is reported, and at which
#: one over M leaves the fit with no answer.
DOUBTFUL, CONTRADICTORY = 0.01, 1e-4
_STEP, _LEAST_CURVATURE = 1e-4, 0.01


@dataclass(frozen=True)
class Conflict:
    """The test of a `part` against the rest, whose chance is `p`.

    If that is small, it has the quantity that they differ `over` most, and a `finding` in words.
    """

    part: str
    p: float
    over: str = ""
    finding: str = ""

    @property
    def is_fatal(self) -> bool:
        """Whether the parts contradict each other on M itself.

        Returns say little of growth or tag loss, and will bend those to mend any small misfit.
        """
        return self.p < CONTRADICTORY and self.over.partition("_")[0] == "M"


def find_conflicts(problem: Problem, density: Density, centre: Vector) -> list[Conflict]:
    """Return each part's test against the rest, the worst first, with a finding where it fails."""
    splits = list(_splits(problem, density))
    if not splits:
        return []
    joint = approach(density, centre)
    prior = approach(density.without(slice(None)), joint.point)
    conflicts = []
    for part, own, shared in splits:
        sides = density.without(~own), density.without(own)
        alone, rest = (approach(side, joint.point) for side in sides)
        lost = 2 * (alone.height + rest.height - joint.height - prior.height)
        freedom = min(len(shared), own.sum(), (~own).sum())
        p, said = min(float(stats.chi2.sf(lost, freedom)) * len(splits), 1.0), ("", "")
        if p < DOUBTFUL:
            peaks = [
                survey(side, peak.point) for side, peak in zip(sides, (alone, rest), strict=True)
            ]
            said = _finding(problem, density, part, p, peaks, shared)
        conflicts.append(Conflict(part, p, *said))
    return sorted(conflicts, key=lambda conflict: conflict.p)


def _splits(problem: Problem, density: Density) -> Iterator[tuple[str, Any, Any]]:
    """Yield each part, which units are its own, and where the parameters lie that it shares."""
    owners = np.repeat(list(density.units), list(density.units.values()))
    parts = list(problem.parts.items())
    # With two parts, one against the rest is the same test as the other.
    for part, observed in parts[1:] if len(parts) == 2 else parts:
        others = [name for name in density.units if name not in observed]
        ours, theirs = (_positions_behind(density, names) for names in (observed, others))
        if len(shared := np.intersect1d(ours, theirs)):
            yield part, np.isin(owners, observed), shared


def _positions_behind(density: Density, names: list[str]) -> Any:
    """Return where the parameters lie that some data rest on, also by way of others' priors."""
    behind = set(ancestors([density.model[name] for name in names]))
    return density.positions([each.name for each in density.model.free_RVs if each in behind])


def _finding(
    problem: Problem, density: Density, part: str, p: float, peaks: list[Peak], shared: Any
) -> tuple[str, str]:
    """Name the shared quantity that the two sides differ in most, for their doubt, and say so."""
    others = [name for name in problem.parts if name != part]
    rest = others[0] if len(others) == 1 else "the other parts"
    over, said, furthest = "", "", 0.0
    for name, range in problem.reported.items():
        behind = density.positions_behind([problem.model[name]])
        if not (len(behind) and np.isin(behind, shared).all()):
            continue
        values, centres, variances = [], [], []
        for peak in peaks:
            points = np.vstack([peak.point, peak.point + _STEP * peak.scale(_LEAST_CURVATURE).T])
            found = density.evaluate({name: problem.model[name]}, points)[name]
            with np.errstate(all="ignore"):
                scaled = SCALES[range][0](found).reshape(len(points), -1)
            values.append(found[0])
            centres.append(scaled[0])
            variances.append((((scaled[1:] - scaled[0]) / _STEP) ** 2).sum(axis=0))
        with np.errstate(all="ignore"):
            z = np.nan_to_num(np.abs(centres[0] - centres[1]) / np.sqrt(sum(variances)), posinf=0)
        if z.max() > furthest:
            over, furthest, cell = name, z.max(), int(z.argmax())
            label = name_cell(problem.labelled({name: values[0]}, {})[name], cell)
            alone, without = (np.ravel(each)[cell] for each in values)
            said = f" By {part} alone {label} is about {alone:.3g}, and by {rest} {without:.3g}."
    return over, (
        f"The data of {part} and of {rest} disagree about what they share (P = {p:.1g}).{said} One "
        "of them, or its model, is wrong in some way that the joint intervals do not allow for. "
        "Look for that fault, or do not share the parameter."
    )
