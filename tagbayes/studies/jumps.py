"""Keeping a jump between modes from passing for the effect of a change to a model.

Each fit is searched again from where the others lie. One that missed a mode is fitted again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tagbayes.errors import FitError, InputError, listing
from tagbayes.inference.mass import shares
from tagbayes.inference.multistart import MORE_STARTS
from tagbayes.inference.options import FitOptions, Start
from tagbayes.inference.progress import working
from tagbayes.inference.starts import dispersed, prior_sds, starting_points
from tagbayes.results.modes import starts_from, written_share
from tagbayes.results.results import Results
from tagbayes.studies.fitting import fit_all
from tagbayes.studies.second_search import SecondSearch
from tagbayes.studies.workers import Failure, Workers

# Modes whose estimates are closer than this many sds give the same answer.
_APART = 2.0
# Two weighings may disagree over a flank with this share of the mass, which no answer jumps to.
_MOST_MISSED = 0.1


def starting_at(fit: Results, options: FitOptions) -> FitOptions:
    """Return the options for a similar model, which also searches from each of a fit's modes."""
    return options.model_copy(update={"start": starts_from(fit) if _searches(fit) else []})


def reconciled(
    fits: Mapping[str, Results], workers: Workers, base: str | None = None
) -> tuple[dict[str, Results], list[str]]:
    """Return the fits, with any that missed another's mode fitted again, and what to say of them.

    If the others were fitted `starting_at` a `base`, only that need be searched again.
    """
    fits, warnings = dict(fits), list[str]()
    sound = [name for name, fit in fits.items() if fit.converged and _searches(fit)]
    waiting = [name for name in sound if base in (None, name)] if len(sound) > 1 else []
    refitted = set[str]()
    while waiting:
        name = waiting.pop(0)
        others = {other: fits[other] for other in sound if other != name}
        try:
            with working(f"Searching {name!r} from the modes of the others", workers.progress):
                found = _examine(fits[name], others)
        except (FitError, InputError) as error:  # an old fit may no longer be rebuilt
            warnings.append(f"{name!r} could not be searched for a mode that it missed. {error}")
            continue
        if found.missed and name not in refitted:
            refitted.add(name)
            fits[name] = _refit(name, fits[name], found.starts, workers)
            warnings.append(
                f"{name!r} had missed a mode that matters, so it was fitted again. Use that fit, "
                "and not the first."
            )
            waiting = list(dict.fromkeys([*waiting, *sound]))
        elif found.missed > _MOST_MISSED:
            raise FitError(
                f"{name!r} misses a mode that matters, even when it starts there, so it cannot be "
                "set beside other fits. Merge classes, simplify a formula, or use firmer priors."
            )
        else:
            warnings += [_jump(name, fits[name], k, who) for k, who in found.jumps.items()]
        sound = [each for each in sound if fits[each].converged]
        waiting = [each for each in waiting if each in sound]
    return fits, list(dict.fromkeys(warnings))


@dataclass(eq=False)
class _Found:
    """The share of the mass that a fit `missed`, the `starts` tried, and fits at lesser modes."""

    missed: float = 0.0
    starts: list[Start] = field(default_factory=list)
    jumps: dict[int, list[str]] = field(default_factory=dict)


def _searches(fit: Results) -> bool:
    return "stock" not in fit.offers.studies


def _examine(fit: Results, others: Mapping[str, Results]) -> _Found:
    rng = np.random.default_rng([fit.description["options"]["seed"] or 0, 2])
    again, found, modes = SecondSearch(fit, rng), _Found(), fit.diagnostics.get("modes", [])
    if not len(again.density.start):
        return found
    for name, other in others.items():
        found.starts.append(starts_from(other)[0])
        for point in starting_points(again.opened.problem, again.density, found.starts[-1:]):
            k = again.known_mode(again.climb_from(point))
            if k and modes[k]["sds_apart"] > _APART:
                found.jumps.setdefault(k, []).append(name)
    if not modes:  # the fit holds no record of a search
        for point in dispersed(again.density, prior_sds(again.density), MORE_STARTS, rng):
            again.climb_from(point)
    if (missed := again.missed()) is not None:
        found.missed = 1.0 if fit.method == "mle" else float(shares(again.modes)[missed])
    return found


def _refit(name: str, fit: Results, starts: list[Start], workers: Workers) -> Results:
    options = FitOptions.read(fit.description["options"])
    options = options.model_copy(update={"start": [*options.start, *starts]})
    result = fit_all("Fitting again", {name: fit.model}, options, workers)[name]
    if isinstance(result, Failure):
        raise FitError(f"{name!r} missed a mode, and could not be fitted again: {result.reason}")
    return result


def _jump(name: str, fit: Results, k: int, others: list[str]) -> str:
    modes = fit.diagnostics["modes"]
    gap = modes[0]["log_density"] - modes[k]["log_density"]
    standing = f"is {gap:.1f} lower in log-likelihood"
    if "share" in modes[k]:
        standing = f"has {written_share(modes[k]['share'])} of the mass"
    return (
        f"The change from {name!r} to {listing(map(repr, others))} is largely a jump between "
        f"modes, and not a gradual effect. {name!r} has that other mode too, where it {standing} "
        f"and {modes[k]['differs']}."
    )
