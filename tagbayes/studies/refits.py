"""Scoring left-out units by moment matching, or by fitting again without them.

Each public function is a task, and returns plain data.
"""

from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from tagbayes.inference.chains import Chains, within
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian, about, fitted_to, recentred
from tagbayes.inference.importance import (
    bridged,
    efficiency,
    good_k,
    log_mean,
    moment_matched,
    toward,
)
from tagbayes.inference.mass import Mode, normal_draws, region_of, shares, that_matter, weigh
from tagbayes.inference.mode import Vector
from tagbayes.inference.multistart import Search
from tagbayes.inference.nuts import run_chains
from tagbayes.inference.progress import Reporter
from tagbayes.inference.sampling import joined, with_own_chains
from tagbayes.models.base import AbstractModel
from tagbayes.models.prepared import prepared

#: Draws in each chain and NUTS's target acceptance (None for split HMC), tried in turn until a
#: refit can be trusted.
_ATTEMPTS = ((300, None), (300, 0.85), (800, 0.97))
_MOST_R_HAT, _MOST_DIVERGENT = 1.05, 0.005
#: A unit's elpd is not trusted with a Monte Carlo error above this.
MOST_ERROR = 0.5
_LAPLACE_DRAWS = 1000


class _Scorer:
    """A compiled model, and the score of each unit on the periods from `first` (0 for all)."""

    def __init__(self, model: AbstractModel, first: int) -> None:
        problem, self.density = prepared(model, "nuts")
        self.later = problem.later(first) if first else None

    def __call__(self, points: Vector, own: Vector | None = None) -> Vector:
        if self.later is not None:
            return self.density.evaluate({"": self.later}, points)[""]
        return self.density.scores(points)[1] if own is None else own


def repair(
    model: AbstractModel,
    method: str,
    first: int,
    points: Vector,
    peaks: list[Vector],
    heights: Vector,
    own: Vector,
    unit: int,
    seed: int,
    match: bool = True,
) -> dict[str, Any]:
    """Score one unit whose importance weights failed.

    `points` (chain, draw, parameter) are the fit's draws, and `heights` and `own` the log
    posterior and the unit's log-likelihood there. `peaks` are those of its modes. `match` is
    whether to try moment matching.
    """
    scorer, share = _Scorer(model, first), efficiency(own)
    density, flat, own = scorer.density, points.reshape(-1, points.shape[-1]), own.ravel()

    def score(moved: Vector) -> tuple[Vector, Vector]:
        prior, scores = density.scores(moved)
        return np.nan_to_num(prior + scores.sum(axis=-1), nan=-np.inf), scores[:, unit]

    if match and method == "nuts" and len(flat) > 8 * flat.shape[1]:
        mixed, log_weights, k, its_own = moment_matched(score, flat, heights.ravel(), own)
        target = scorer(mixed)[:, unit] if first else its_own
        elpd, error = log_mean(log_weights, np.nan_to_num(target, nan=-np.inf), share)
        if k <= good_k(len(flat)) and error < MOST_ERROR / 2:
            return {"elpd": elpd, "mcse": error, "method": "moment matching", "reliable": True}

    guide = _guide(density, flat)
    if len(flat) > 8 * flat.shape[1]:
        move = toward(flat, -own)
        guide = Gaussian(move(guide.mean), move.matrix.T @ guide.scale)
    refits = _refits(density.without(unit), guide, peaks, method, seed, [unit])
    for draws, scores, trusted in refits:
        log_weights, bridge_error = bridged(own, scores[..., unit].ravel())
        target = np.append(own, scores[..., unit])
        if first:
            target = scorer(np.vstack([flat, draws.reshape(-1, flat.shape[1])]))[:, unit]
        least = min(share, efficiency(scores[..., unit]))
        elpd, error = log_mean(log_weights, target, least)
        error = max(error, bridge_error / np.sqrt(least))
        if reliable := trusted and error < MOST_ERROR:
            break
    return {"elpd": elpd, "mcse": float(error), "method": "refit", "reliable": bool(reliable)}


def hold_out(
    model: AbstractModel,
    method: str,
    first: int,
    points: Vector,
    peaks: list[Vector],
    units: list[int],
    seed: int,
) -> list[dict[str, Any]]:
    """Fit without some units, and score each of them."""
    scorer, flat = _Scorer(model, first), points.reshape(-1, points.shape[-1])
    density = scorer.density.without(units)
    guide = _guide(scorer.density, flat)
    if method == "nuts":
        guide = recentred(density, guide, np.random.default_rng(seed))
    for draws, scores, trusted in _refits(density, guide, peaks, method, seed, []):
        own = scores.reshape(-1, scores.shape[-1])
        target = scorer(draws.reshape(-1, flat.shape[1]), own).reshape(scores.shape)
        if trusted:
            break
    rows = []
    for unit in units:
        logs = target[..., unit]
        share = efficiency(np.exp(logs - logs.max()))
        elpd, error = log_mean(np.full(logs.size, -np.log(logs.size)), logs.ravel(), share)
        reliable = trusted and error < MOST_ERROR
        rows.append({"elpd": elpd, "mcse": error, "method": "refit", "reliable": bool(reliable)})
    return rows


def _guide(density: Density, draws: Vector) -> Gaussian:
    some = draws[:: max(len(draws) // 500, 1)]
    return fitted_to(density, some, Gaussian(some.mean(axis=0), np.diag(some.std(axis=0))))


def _refits(
    density: Density,
    guide: Gaussian,
    peaks: list[Vector],
    method: str,
    seed: int,
    scored: list[int],
) -> Any:
    """Yield draws, their scores and whether they can be trusted, from ever more careful refits."""
    rng, modes = np.random.default_rng(seed), list[Mode]()
    if len(peaks) > 1:  # without some units, another of the fit's modes may have the mass
        search = Search(density)
        for peak in peaks:
            search.climb_from(peak)
        modes = weigh(density, search, rng, Reporter(False))
        modes = that_matter(modes) if method == "laplace" else with_own_chains(modes)
    guides = [m.bulk or recentred(density, about(density, m.peak), rng) for m in modes]
    if method == "laplace":
        z = rng.standard_normal((1, _LAPLACE_DRAWS, len(guide.mean)))
        weights = shares(modes) if modes else np.ones(1)
        draws = normal_draws(guides or [recentred(density, guide, rng)], weights, z, rng)[0]
        scores = density.scores(draws)[1]
        yield draws, np.nan_to_num(scores, nan=-1e30), bool(np.isfinite(scores).all())
        return
    guides, several = guides or [guide], len(guides) > 1
    for length, target_accept in _ATTEMPTS:
        regions = [region_of(guides, k) for k in range(len(guides))]
        tried = (
            run_chains(density, normal, length, target_accept, rng, region if several else None)
            for normal, region in zip(guides, regions, strict=True)
        )
        runs = [run for run in tried if run]
        if len(runs) < len(guides):
            continue
        found = runs[0]
        if several:
            runs = [run.taken(within(regions[k], run.points)) for k, run in enumerate(runs)]
            found = joined(density, modes, guides, runs, rng)[0]
        trusted = all(_is_sound(run, scored) for run in runs)
        yield found.points, found.scores, trusted
        pairs = zip(runs, guides, strict=True)
        guides = [fitted_to(density, np.concatenate(run.points), normal) for run, normal in pairs]


def _is_sound(chains: Chains, scored: list[int]) -> bool:
    series = [chains.statistics["lp"].to_numpy(), *(chains.scores[..., unit] for unit in scored)]
    r_hat = max(array_stats.rhat(values) for values in series)
    divergent = float(chains.statistics["diverging"].mean())
    return bool(r_hat <= _MOST_R_HAT and divergent <= _MOST_DIVERGENT)
