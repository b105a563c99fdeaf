"""Weighing the modes of a posterior by their mass.

A narrow peak can be the highest and hold almost nothing. Each mode is weighed roughly, and then
more carefully for as long as it might matter: by its curvature, by importance sampling, and by
bridge sampling (Meng and Wong 1996) from short chains.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tagbayes.inference.chains import FEW_INSIDE, Chains, Index, Region, in_proportion, within
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian, about, fitted_to, recentred
from tagbayes.inference.importance import bridge, efficiency
from tagbayes.inference.mode import Vector
from tagbayes.inference.multistart import Climb, Search, on_one_ridge, search_widely
from tagbayes.inference.nuts import run_chains
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter
from tagbayes.inference.starts import starting_points
from tagbayes.inference.strata import Strata

#: A mode with under this share of its stratum cannot move a 95% interval much, and is left out.
LEAST_SHARE = 0.005
# The log mass from curvature may be out by the first, plus the second for each parameter.
_ROUGH_ERROR, _ROUGH_ERROR_EACH = 10.0, 0.1
# Peaks, and the centres of bulks, that are within so many sds are one mode. Each parameter adds
# some noise to the square of that distance.
_PEAKS_APART, _BULKS_APART, _NOISE_EACH = 2.0, 3.0, 0.05
_IMPORTANCE_DRAWS, _SHORT_CHAINS, _REDRAWS = 1000, 200, 5
# The degrees of freedom of the t distributions that divide the space among the modes.
_TAILS = 5.0
# Chains that keep under this share of their draws in a mode are not worth running for its sake.
_OPEN = 0.15
# Nor need they be, if this share of their moves from it lead to a heavier mode.
_OFTEN_LEAVING = 0.2


@dataclass(frozen=True, eq=False)
class Mode:
    """One mode of a posterior.

    Attributes
    ----------
    climbs : tuple of Climb
        The searches that reached it. The first stands for it.
    log_mass, error : float
        The log of its mass, up to a constant that the modes share, and how far out that may be.
    bulk : Gaussian or None
        A normal approximation to it, if it had a rival close enough to need one.
    open : bool
        Whether chains that start in it soon pass to another mode, and so need not start there.
    stratum : int
        Its stratum. Modes are weighed only against the others there.
    """

    climbs: tuple[Climb, ...]
    log_mass: float = 0.0
    error: float = 0.0
    bulk: Gaussian | None = None
    open: bool = False
    stratum: int = 0

    @property
    def peak(self) -> Vector:
        """Its highest point."""
        return self.climbs[0].point

    @property
    def centre(self) -> Vector:
        """The centre of its bulk if that is known, or else its peak."""
        return self.bulk.mean if self.bulk else self.peak

    def joined_by(self, other: "Mode") -> "Mode":
        """Return it with the climbs of another that has proved to be part of it."""
        return replace(self, climbs=self.climbs + other.climbs)


def find_modes(
    problem: Problem, density: Density, options: FitOptions, reporter: Reporter
) -> list[Mode]:
    """Search from dispersed starts and any given ones, and return the modes, heaviest first."""
    # A stream of its own, so that the draws from a lone mode do not depend on the search.
    rng = np.random.default_rng(None if options.seed is None else [options.seed, 1])
    given = starting_points(problem, density, options.start)
    return weigh(density, search_widely(density, given, rng, reporter), rng, reporter)


def shares(modes: Sequence[Mode]) -> Vector:
    """Return each mode's share of the mass."""
    return np.asarray(special.softmax([mode.log_mass for mode in modes]))


def that_matter(modes: Sequence[Mode]) -> list[Mode]:
    """Return the modes that the draws must hold."""
    least = LEAST_SHARE / len(by_stratum(modes))
    return [mode for mode, share in zip(modes, shares(modes), strict=True) if share >= least]


def doubt_in_shares(modes: Sequence[Mode]) -> float:
    """Return the most by which any mode's share of the mass may be too low."""
    strata, doubts = by_stratum(modes), []
    for own in strata:
        logs, errors = np.array([[mode.log_mass, mode.error] for mode in own]).T
        doubts += [*(special.softmax(logs + np.diag(errors), axis=1).diagonal() - shares(own))]
    return float(max(doubts)) / len(strata)


def by_stratum(modes: Sequence[Mode]) -> list[list[Mode]]:
    """Return the modes of each stratum."""
    return [[m for m in modes if m.stratum == k] for k in sorted({m.stratum for m in modes})]


def in_order(modes: Sequence[Mode]) -> list[Mode]:
    """Give every stratum the same mass, and put the modes in order of theirs.

    The first stratum's heaviest comes first, since it stands for the fit.
    """
    strata = [sorted(own, key=lambda mode: -mode.log_mass) for own in by_stratum(modes)]
    for own in strata if len(strata) > 1 else ():
        total = float(special.logsumexp([mode.log_mass for mode in own]))
        own[:] = [replace(mode, log_mass=mode.log_mass - total) for mode in own]
    first, *others = (mode for own in strata for mode in own)
    return [first, *sorted(others, key=lambda mode: -mode.log_mass)]


def weigh(
    density: Density, search: Search, rng: np.random.Generator, reporter: Reporter
) -> list[Mode]:
    """Return the modes that a search found, `in_order`."""
    holding = Strata.of(density).holding(np.array([peak[0].point for peak in search.peaks]))
    modes: list[Mode] = []
    for stratum in np.unique(holding).tolist():
        peaks = [peak for peak, k in zip(search.peaks, holding, strict=True) if k == stratum]
        found = _weigh_rivals(density, replace(search, peaks=peaks), rng, reporter)
        if np.ptp(holding) and not found[0].bulk:  # by which its draws are told from the others'
            with reporter.stage("Finding the bulk of the posterior"):
                guess = about(density, found[0].peak)
                if modes and (like := modes[0].bulk):  # its bulk lies as far from its peak
                    guess = replace(guess, mean=guess.mean + like.mean - modes[0].peak)
                found[0] = replace(found[0], bulk=recentred(density, guess, rng))
        modes += [replace(mode, stratum=stratum) for mode in found]
    return in_order(modes)


def _weigh_rivals(
    density: Density, search: Search, rng: np.random.Generator, reporter: Reporter
) -> list[Mode]:
    if len(search.peaks) == 1:
        return [Mode(tuple(search.peaks[0]))]
    with reporter.stage("Weighing the modes"), np.errstate(all="ignore"):
        modes = _distinct(density, search, rng)
        rivals = [mode for mode in modes if mode.bulk]
        rest = [mode for mode in modes if not mode.bulk]
        if len(rivals) > 1:
            rivals = _weighed(density, rivals, rng)
    return sorted([*rivals, *rest], key=lambda mode: -mode.log_mass)


def nearest(normals: Sequence[Gaussian], points: Vector) -> Index:
    """Return which of some modes each point (..., parameter) belongs to."""
    size = points.shape[-1]
    fits = [
        -normal.log_volume - (size + _TAILS) / 2 * np.log1p(normal.distances(points) / _TAILS)
        for normal in normals
    ]
    return np.asarray(np.argmax(fits, axis=0))


def region_of(normals: Sequence[Gaussian], which: int) -> Region:
    """Return the part of the space that belongs to one of some modes."""
    return lambda points: nearest(normals, points) == which


def normal_draws(
    normals: Sequence[Gaussian], weights: Vector, z: Vector, rng: np.random.Generator
) -> tuple[Vector, Vector]:
    """Turn standard normal draws (chain, draw, parameter) into those of some modes' normals.

    Each mode has its share of the `weights`. Returns the points and their log density.
    """
    modes = in_proportion(weights, z.shape[0], z.shape[1], rng)
    points, log_density = np.empty_like(z), np.empty(modes.shape)
    for k, normal in enumerate(normals):
        own = normal.points(z[modes == k])
        # A normal's tail may reach into a neighbour, whose mass is counted already.
        for _ in range(_REDRAWS if len(normals) > 1 else 0):
            outside = nearest(normals, own) != k
            own[outside] = normal.points(rng.standard_normal(own[outside].shape))
        points[modes == k] = own
        log_density[modes == k] = np.log(weights[k]) + normal.log_density(own)
    return points, log_density


def bridged_mass(
    density: Density,
    normals: Sequence[Gaussian],
    which: int,
    draws: Vector,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Return the log mass of one of some modes and twice its standard error, given draws from it.

    The `draws` are (chain, draw, parameter). Half of them shape the normal that the bridge starts
    from, since it would flatter the draws that it was fitted to.
    """
    early, late = np.array_split(draws, 2, axis=1)
    early = np.concatenate(early)
    normal = fitted_to(density, early[:: len(early) // 1000 + 1], normals[which])
    own = _log_weights(density, normal, late)
    trial = normal.points(rng.standard_normal((max(own.size, _IMPORTANCE_DRAWS), draws.shape[-1])))
    inside = nearest(normals, trial) == which
    theirs = np.where(inside, _log_weights(density, normal, trial), -np.inf)
    log_mass, error = bridge(own.ravel(), np.maximum(theirs, own.min() - 100))
    return log_mass, 2 * error / math.sqrt(efficiency(own))


def _distinct(density: Density, search: Search, rng: np.random.Generator) -> list[Mode]:
    """Weigh peaks by their curvature, and join those that are bumps on one mode."""
    peaks = []
    for climbs in search.peaks:
        normal = about(density, climbs[0].point)
        peaks.append((Mode(tuple(climbs), climbs[0].height + normal.log_volume), normal))
    peaks.sort(key=lambda peak: -peak[0].log_mass)
    error = _ROUGH_ERROR + _ROUGH_ERROR_EACH * len(density.start)
    # A climb that stalls far down a slope has no true curvature, and can seem to hold everything.
    highest = max((mode for mode, _ in peaks), key=lambda mode: mode.climbs[0].height)
    least = highest.log_mass + np.log(LEAST_SHARE) - error
    if peaks[1][0].log_mass < least:
        return [replace(mode, error=error) for mode, _ in peaks]
    modes, normals = list[Mode](), list[Gaussian]()
    for mode, normal in peaks:
        same = [k for k, other in enumerate(normals) if _close(other, normal, _PEAKS_APART)]
        same = [k for k in same if modes[k].climbs[0].height > mode.climbs[0].height - error]
        if not same and mode.log_mass > least:
            same = _along_ridges(density, modes, mode, normal)
        if not same and mode.log_mass > least:
            bulk = recentred(density, normal, rng)
            same = [k for k, m in enumerate(modes) if m.bulk and _close(m.bulk, bulk, _BULKS_APART)]
            if same and mode.log_mass > least + error:
                # It slid over a low ridge into a neighbour, and may yet have mass of its own.
                same, bulk = [], normal
            mode = replace(mode, bulk=bulk)
        if same:
            modes[same[0]] = modes[same[0]].joined_by(mode)
        else:
            modes.append(replace(mode, error=error))
            normals.append(normal)
    return modes


def _along_ridges(density: Density, modes: list[Mode], new: Mode, normal: Gaussian) -> list[int]:
    """Return the number of a mode on whose ridge a `new` peak is only a bump, if there is one.

    A bump is far from its mode only in that the ridge bends, and in no one parameter.
    """
    sds = np.linalg.norm(normal.scale, axis=1)
    for k, mode in enumerate(modes):
        ends = np.array([each.point for each in mode.climbs])
        end = ends[normal.distances(ends).argmin()]
        is_near = (np.abs(end - new.peak) < _PEAKS_APART * sds).all()
        if is_near and on_one_ridge(density, new.peak, end, normal.scale):
            return [k]
    return []


def _close(first: Gaussian, second: Gaussian, sds: float) -> bool:
    gap = first.mean - second.mean
    covariance = (first.scale @ first.scale.T + second.scale @ second.scale.T) / 2
    return bool(gap @ np.linalg.solve(covariance, gap) < sds**2 + _NOISE_EACH * len(gap))


def _weighed(density: Density, modes: list[Mode], rng: np.random.Generator) -> list[Mode]:
    normals = [mode.bulk for mode in modes if mode.bulk]
    modes = [_importance_sampled(density, normals, k, mode, rng) for k, mode in enumerate(modes)]
    waiting = set(range(len(modes)))
    while True:
        # Importance sampling errs on the low side, so the heaviest is at least what it seems.
        least = max(mode.log_mass for mode in modes) + np.log(LEAST_SHARE)
        rivals = {k for k, mode in enumerate(modes) if mode.log_mass + mode.error > least}
        if len(rivals) < 2 or not rivals & waiting:
            return modes
        lightest = min(rivals & waiting, key=lambda k: modes[k].log_mass)
        waiting.remove(lightest)
        mode, region = modes[lightest], region_of(normals, lightest)
        # NUTS's chains may cross a ridge and not come back, so they cannot overrule a sure weight.
        sure = _least_share(modes, lightest) > LEAST_SHARE
        chains = _short_chains(density, normals[lightest], rng, region)
        draws, which = chains.points, nearest(normals, chains.points)
        visits = np.bincount(which.ravel(), minlength=len(modes))
        inside = visits[lightest] / visits.sum()
        if inside < FEW_INSIDE and sure:
            modes[lightest] = replace(mode, open=True)
            continue
        if inside < FEW_INSIDE or (chains.turned_back > _OFTEN_LEAVING and not sure):
            # It is the flank of the mode that its chains went to, or else of the heaviest.
            others = (k for k in range(len(modes)) if k != lightest)
            main = max(others, key=lambda k: (visits[k], modes[k].log_mass))
            modes[main] = modes[main].joined_by(mode)
            return _weighed(density, [other for other in modes if other is not mode], rng)
        heavier = np.array([other.log_mass > mode.log_mass for other in modes])
        leaving = heavier[which[:, 1:]][which[:, :-1] == lightest].mean() + chains.turned_back
        passes = bool(inside < _OPEN or leaving > _OFTEN_LEAVING)
        draws = np.concatenate(draws)[within(region, draws)]
        log_mass, error = bridged_mass(density, normals, lightest, draws, rng)
        modes[lightest] = replace(mode, log_mass=log_mass, error=error, open=passes)


def _least_share(modes: Sequence[Mode], which: int) -> float:
    """Return one mode's share of the mass if the others are as heavy as they may be."""
    logs = [mode.log_mass + (0 if k == which else mode.error) for k, mode in enumerate(modes)]
    return float(special.softmax(logs)[which])


def _importance_sampled(
    density: Density, normals: list[Gaussian], which: int, mode: Mode, rng: np.random.Generator
) -> Mode:
    normal = normals[which]
    points = normal.points(rng.standard_normal((_IMPORTANCE_DRAWS, len(normal.mean))))
    logs = _log_weights(density, normal, points)
    own = logs[(nearest(normals, points) == which) & np.isfinite(logs)]
    if not len(own):
        return replace(mode, log_mass=-1e30, error=0.0)
    log_mass = float(special.logsumexp(own) - np.log(len(logs)))
    # The further the weights are from equal, the more mass they may have missed.
    return replace(mode, log_mass=log_mass, error=float(1 + log_mass - np.median(own)))


def _short_chains(
    density: Density, guide: Gaussian, rng: np.random.Generator, region: Region
) -> Chains:
    by_split_hmc = run_chains(density, guide, _SHORT_CHAINS, None, rng, region)
    chains = by_split_hmc or run_chains(density, guide, _SHORT_CHAINS, 0.85, rng)
    assert chains
    return chains


def _log_weights(density: Density, normal: Gaussian, points: Vector) -> Vector:
    prior, scores = density.scores(points)
    heights = np.nan_to_num(prior + scores @ density.weights, nan=-np.inf, neginf=-np.inf)
    return np.asarray(heights - normal.log_density(points))
