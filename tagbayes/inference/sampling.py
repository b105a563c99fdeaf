"""Sampling a whole posterior: each mode that matters by its own chains, and then all together."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import special

from tagbayes.inference.chains import Chains, mixed
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import Convergence
from tagbayes.inference.draws import log_likelihood_group, posterior_group
from tagbayes.inference.gaussian import Gaussian, about, recentred
from tagbayes.inference.mass import (
    Mode,
    bridged_mass,
    by_stratum,
    find_modes,
    in_order,
    nearest,
    region_of,
    shares,
    that_matter,
)
from tagbayes.inference.modes_found import with_modes
from tagbayes.inference.nuts import Sampled, sample_mode
from tagbayes.inference.options import FitOptions
from tagbayes.inference.phases import phased_mode
from tagbayes.inference.problem import Outcome, Problem
from tagbayes.inference.progress import Reporter


def sample_after_phases(
    problem: Problem, density: Density, options: FitOptions, reporter: Reporter
) -> Outcome:
    """Sample a large posterior, guided by the mode that a search in phases finds."""
    guide = phased_mode(problem, density, options, reporter).normal
    rng = np.random.default_rng(options.seed)
    return _outcome(problem, density, sample_mode(problem, density, options, reporter, guide, rng))


def sample(problem: Problem, density: Density, options: FitOptions, reporter: Reporter) -> Outcome:
    """Search for the modes of the posterior, and draw from each in proportion to its mass."""
    modes, rng = (
        find_modes(problem, density, options, reporter),
        np.random.default_rng(options.seed),
    )
    apart = with_own_chains(modes)
    with reporter.stage("Finding the bulk of the posterior"):
        guides = [m.bulk or recentred(density, about(density, m.peak), rng) for m in apart]
    if len(apart) == 1:
        found = sample_mode(problem, density, options, reporter, guides[0], rng)
        return with_modes(_outcome(problem, density, found), problem, density, modes)
    runs, pooled, wanting = [], len(by_stratum(apart)) > 1, []
    for k, (guide, share) in enumerate(zip(guides, shares(apart), strict=True)):
        reporter.say(f"Mode {k + 1} of the {len(guides)} that matter:")
        region = region_of(guides, k) if _has_rival(apart, k) else None
        run = sample_mode(problem, density, options, reporter, guide, rng, region, share)
        runs.append(run)
        if run.check.suffices(share):
            continue
        wanting.append(run.check)
        if not pooled:
            # NUTS's chains may have too few draws in this mode because they pass through them all.
            free = _outcome(problem, density, _uncut(problem, density, run))
            if not (outcome := with_modes(free, problem, density, modes)).failures:
                return outcome
    with reporter.stage("Weighing the modes by their draws"):
        chains, weighed = joined(density, apart, guides, [run.chains for run in runs], rng)
        if pooled and options.draws:
            first = np.arange(chains.points[..., 0].size).reshape(len(chains.points), -1)
            chains = chains.taken(first[:, : options.draws])
        posterior = posterior_group(problem, density, chains.points)
        divergences = sum(run.check.divergences for run in runs)
        checks = [Convergence.of(posterior, divergences), *wanting]
    whole = Sampled(
        chains,
        posterior,
        Convergence.worst(checks),
        " and ".join(dict.fromkeys(run.sampler for run in runs)),
        max(run.target_accept for run in runs),
        [restart for run in runs for restart in run.restarts],
    )
    modes = in_order([*weighed, *(mode for mode in modes if mode not in apart)])
    return with_modes(_outcome(problem, density, whole), problem, density, modes)


def with_own_chains(modes: Sequence[Mode]) -> list[Mode]:
    """Return the modes that matter, but for those that the chains of another pass freely into."""
    heaviest = [own[0] for own in by_stratum(modes)]
    return [mode for mode in that_matter(modes) if mode in heaviest or not mode.open]


def _has_rival(modes: Sequence[Mode], which: int) -> bool:
    return sum(mode.stratum == modes[which].stratum for mode in modes) > 1


def joined(
    density: Density,
    modes: Sequence[Mode],
    guides: Sequence[Gaussian],
    runs: Sequence[Chains],
    rng: np.random.Generator,
) -> tuple[Chains, list[Mode]]:
    """Weigh modes again by chains that lie within each, and mix the chains by those weights."""
    weighed, stayed = list(modes), []
    for k, run in enumerate(runs):
        if len(by_stratum(modes)) > 1 and not _has_rival(modes, k):
            stayed.append(k)
        elif (nearest(guides, run.points) == k).all():
            log_mass, error = bridged_mass(density, guides, k, run.points, rng)
            weighed[k] = replace(modes[k], log_mass=log_mass, error=error)
            stayed.append(k)
    strata = np.array([mode.stratum for mode in modes])
    stayed += [int(np.argmax(strata == k)) for k in np.setdiff1d(strata, strata[stayed])]
    mass, held = np.array([weighed[k].log_mass for k in stayed]), strata[stayed]
    for stratum in set(held):
        mass[held == stratum] = special.softmax(mass[held == stratum]) / len(set(held))
    return mixed([runs[k] for k in stayed], mass, rng, len(set(held))), weighed


def _uncut(problem: Problem, density: Density, run: Sampled) -> Sampled:
    assert run.uncut
    posterior = posterior_group(problem, density, run.uncut.points)
    check = Convergence.of(posterior, run.check.divergences)
    return replace(run, chains=run.uncut, posterior=posterior, check=check)


def _outcome(problem: Problem, density: Density, found: Sampled) -> Outcome:
    chains = found.chains
    groups = {
        "posterior": found.posterior,
        "log_likelihood": log_likelihood_group(problem, density, chains.scores),
        "sample_stats": chains.statistics,
    }
    used: dict[str, Any] = {"chains": len(chains.points), "target_accept": found.target_accept}
    used |= {"restarts": found.restarts, **asdict(found.check), "sampler": found.sampler}
    centre = np.median(chains.points, axis=(0, 1))
    failures = found.check.failures(found.target_accept)
    return Outcome(groups, centre, failures, diagnostics=used, points=chains.points)
