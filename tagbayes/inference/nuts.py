"""NUTS by nutpie, in coordinates where the posterior is nearly a standard normal."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from tagbayes.errors import FitError
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import Convergence
from tagbayes.inference.draws import log_likelihood_group, posterior_group
from tagbayes.inference.gaussian import Gaussian, at_mode, fitted_to, recentred
from tagbayes.inference.mode import Vector
from tagbayes.inference.options import FitOptions
from tagbayes.inference.phases import phased_mode
from tagbayes.inference.problem import Outcome, Problem
from tagbayes.inference.progress import Reporter

# Where the user leaves the choice, each is tried in turn until the checks pass.
DRAWS = (750, 1250, 2000, 3000, 4000)
TARGET_ACCEPTS = (0.9, 0.97, 0.995)
TUNE = 150
_DIMS = ("chain", "draw", "parameter")


def sample_after_phases(
    problem: Problem, density: Density, options: FitOptions, reporter: Reporter
) -> Outcome:
    """Sample a large posterior, guided by the mode that a search in phases finds."""
    guide = phased_mode(problem, density, options, reporter).normal
    return sample(problem, density, options, reporter, guide)


def sample(
    problem: Problem,
    density: Density,
    options: FitOptions,
    reporter: Reporter,
    guide: Gaussian | None = None,
) -> Outcome:
    """Sample the posterior, lengthening the chains or shortening the steps as needed."""
    rng = np.random.default_rng(options.seed)
    if guide is None:
        reporter.say("Finding the bulk of the posterior ...")
        guide = recentred(density, at_mode(density, density.start), rng)
    # Chains can be examined part-way only if they all run at once.
    open_ended = options.draws is None and (options.cores or options.chains) >= options.chains
    lengths = DRAWS if open_ended else (options.draws or DRAWS[0],)
    targets = (options.target_accept,) if options.target_accept else TARGET_ACCEPTS
    if options.draws is not None:
        targets = targets[:1]
    restarts = []
    for target in targets:
        with _Chains(density, guide, options, lengths[-1], target, rng) as chains:
            for length in lengths:
                with reporter.bar(f"Sampling {options.chains} chains to {length:,} draws") as show:
                    points, statistics = chains.first(length, show)
                divergences = int(statistics["diverging"].sum())
                # The parameters alone are much quicker to check than all that follows from them.
                check = Convergence.of(xr.Dataset({"x": (_DIMS, points)}), divergences)
                if target != targets[-1] and divergences:
                    break
                if length != lengths[-1] and not divergences and check.failures(target):
                    continue
                posterior = posterior_group(problem, density, points)
                check = Convergence.of(posterior, divergences)
                if check.divergences or not check.failures(target):
                    break
        if not check.divergences or target == targets[-1]:
            break
        restarts.append({"target_accept": target, "divergences": check.divergences})
        reporter.say(f"{check.divergences} draws diverged; starting again with smaller steps.")
        guide = fitted_to(density, points[:, :: length // 250].reshape(-1, len(guide.mean)), guide)

    reporter.say("Scoring each draw ...")
    groups = {
        "posterior": posterior,
        "log_likelihood": log_likelihood_group(problem, density, density.scores(points)[1]),
        "sample_stats": statistics,
    }
    used = {"chains": options.chains, "target_accept": target, "restarts": restarts}
    centre = np.median(points, axis=(0, 1))
    return Outcome(groups, centre, check.failures(target), diagnostics=asdict(check) | used)


def run_chains(
    density: Density, guide: Gaussian, draws: int, target_accept: float, rng: np.random.Generator
) -> tuple[Vector, xr.Dataset]:
    """Return points (chain, draw, parameter) and their statistics, given a close `guide`."""
    with _Chains(density, guide, FitOptions(tune=100), draws, target_accept, rng) as chains:
        return chains.first(draws, lambda _: None)


class _Chains:
    """Chains running in the background, which stop when the ``with`` block ends."""

    def __init__(
        self,
        density: Density,
        guide: Gaussian,
        options: FitOptions,
        draws: int,
        target_accept: float,
        rng: np.random.Generator,
    ) -> None:
        self.guide, self.draws, self.tune = guide, draws, options.tune or TUNE
        self.done = [0] * options.chains
        self.finished: Any = None

        def record(chains: Any) -> None:
            self.done = [chain.finished_draws for chain in chains]

        self.sampler = nutpie.sample(
            density.for_nutpie(guide.mean, guide.scale),
            draws=draws,
            tune=self.tune,
            chains=options.chains,
            cores=options.cores or options.chains,
            seed=int(rng.integers(2**63)),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=record,
            blocking=False,
        )

    def __enter__(self) -> "_Chains":
        return self

    def __exit__(self, *_: object) -> None:
        # After Ctrl-C the traceback keeps the sampler alive, so dropping it would not stop it.
        if self.finished is None:
            with suppress(RuntimeError, ValueError):  # it may have stopped by itself
                self.sampler.cancel()

    def first(self, length: int, show: Callable[[float], None]) -> tuple[Vector, xr.Dataset]:
        """Wait for each chain's first `length` draws; return them with their statistics."""
        try:
            if self.finished is None:
                self._wait(self.tune + length, length < self.draws, show)
            trace = self.sampler.inspect() if self.finished is None else self.finished
        except RuntimeError as error:
            raise FitError(
                f"The sampler stopped ({str(error).splitlines()[0]}). Try firmer priors, or "
                'method = "mle" to see which rates the data cannot tell apart.'
            ) from None
        kept = {"draw": slice(length)}
        statistics = trace["sample_stats"].to_dataset().isel(kept)
        statistics = statistics[["diverging", "energy", "depth", "n_steps", "step_size", "logp"]]
        statistics = statistics.rename(depth="tree_depth", logp="lp").drop_attrs()
        return self.guide.points(trace["posterior"]["z"].isel(kept).to_numpy()), statistics

    def _wait(self, wanted: int, part_way: bool, show: Callable[[float], None]) -> None:
        self.sampler.resume()
        while not (part_way and min(self.done) > wanted):
            try:
                self.finished = self.sampler.wait(timeout=0.1)
                return
            except TimeoutError:
                show(float(np.minimum(self.done, wanted).mean()) / wanted)
        self.sampler.pause()
