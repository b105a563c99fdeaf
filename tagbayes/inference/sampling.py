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
    find_modes,
    nearest,
    region_of,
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
    runs = []
    for k, guide in enumerate(guides):
        reporter.say(f"Mode {k + 1} of the {len(guides)} that matter:")
        region = region_of(guides, k)
        run = sample_mode(problem, density, options, reporter, guide, rng, region)
        runs.append(run)
        if run.check.failures(run.target_accept):
            # NUTS's chains may have too few draws in this mode because they pass through them all.
            free = _outcome(problem, density, _uncut(problem, density, run))
            if not (outcome := with_modes(free, problem, density, modes)).failures:
                return outcome
    with reporter.stage("Weighing the modes by their draws"):
        chains, weighed = joined(density, apart, guides, [run.chains for run in runs], rng)
        posterior = posterior_group(problem, density, chains.points)
        divergences = sum(run.check.divergences for run in runs)
        checks = [Convergence.of(posterior, divergences), *(run.check for run in runs)]
    whole = Sampled(
        chains,
        posterior,
        Convergence.worst(checks),
        " and ".join(dict.fromkeys(run.sampler for run in runs)),
        max(run.target_accept for run in runs),
        [restart for run in runs for restart in run.restarts],
    )
    modes = [*weighed, *(mode for mode in modes if mode not in apart)]
    modes.sort(key=lambda mode: -mode.log_mass)
    return with_modes(_outcome(problem, density, whole), problem, density, modes)


def with_own_chains(modes: Sequence[Mode]) -> list[Mode]:
    """Return the modes that matter, but for those that the chains of another pass freely into."""
    heaviest, *others = that_matter(modes)
    return [heaviest, *(mode for mode in others if not mode.open)]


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
        if (nearest(guides, run.points) == k).all():
            log_mass, error = bridged_mass(density, guides, k, run.points, rng)
            weighed[k] = replace(modes[k], log_mass=log_mass, error=error)
            stayed.append(k)
    stayed = stayed or [0]
    shares = special.softmax([weighed[k].log_mass for k in stayed])
    return mixed([runs[k] for k in stayed], shares, rng), weighed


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
