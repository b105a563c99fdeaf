"""Split HMC, and NUTS by nutpie, in coordinates where the posterior is nearly a standard normal."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from tagbayes.errors import FitError
from tagbayes.inference.chains import Chains, Region, within
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import LEAST_ESS, MINOR, Convergence, leeway
from tagbayes.inference.draws import posterior_group
from tagbayes.inference.gaussian import Gaussian, fitted_to
from tagbayes.inference.mode import Vector
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter
from tagbayes.inference.split import SplitChains

# Where the user leaves the choice, each is tried in turn until the checks pass.
DRAWS = (750, 1000, 1400, 2000, 3000, 4000)
TARGET_ACCEPTS = (0.9, 0.97, 0.995)
TUNE = 150
# Chains are first checked sooner if a draw works through more than this many numbers.
COSTLY, EARLY_DRAWS = 2e7, (350, 450, 550)
# Starting again with longer moves costs about as much as this many more draws.
_COST_OF_LONGER_MOVES = 2000

#: Judges chains by their length, and the length that they would need at their present pace.
type _GivesUp = Callable[[int, float], bool]


@dataclass(frozen=True, eq=False)
class Sampled:
    """Some `chains`, with their `posterior`, its `check`, and how they were made.

    Where they were cut down to the draws in one mode, `uncut` has them as they ran.
    """

    chains: Chains
    posterior: xr.Dataset
    check: Convergence
    sampler: str
    target_accept: float
    restarts: list[dict[str, Any]]
    uncut: Chains | None = None


def sample_mode(
    problem: Problem,
    density: Density,
    options: FitOptions,
    reporter: Reporter,
    guide: Gaussian,
    rng: np.random.Generator,
    region: Region | None = None,
    share: float = 1.0,
) -> Sampled:
    """Sample about a `guide`: by split HMC if that passes every check, or else by NUTS.

    Where other modes have chains of their own, the draws are those in this one's `region`. A small
    `share` of a fit's draws need not be so many.
    """
    lengths, restarts = (options.draws,) if options.draws else DRAWS, list[dict[str, Any]]()

    def run(chains: Any, lengths: Sequence[int], gives_up: _GivesUp | None = None) -> _Run:
        """Lengthen the chains until they pass the checks or diverge, or the caller `gives_up`."""
        for length in lengths:
            with reporter.bar(f"Sampling {options.chains} chains to {length:,} draws") as show:
                points, statistics = chains.first(length, show)
            if (divergences := int(statistics["diverging"].sum())) and gives_up:
                return _Run(points, statistics, None, divergences)
            with reporter.stage("Checking the chains"):
                kept = np.concatenate(points)[within(region, points)] if region else points
                posterior = posterior_group(problem, density, kept)
                check = Convergence.of(posterior, divergences)
            wanted = length * LEAST_ESS / leeway(share) / max(check.ess, 1)
            if divergences or check.suffices(share) or (gives_up and gives_up(length, wanted)):
                break
        return _Run(points, statistics, (posterior, check), divergences)

    def outcome(found: _Run, scores: Vector, sampler: str, target: float) -> Sampled:
        assert found.checked
        chains = Chains(found.points, found.statistics, scores)
        if region is None:
            return Sampled(chains, *found.checked, sampler, target, restarts)
        kept = chains.taken(within(region, found.points))
        return Sampled(kept, *found.checked, sampler, target, restarts, uncut=chains)

    if density.routine and options.target_accept is None and options.tune is None:
        target, cores = TARGET_ACCEPTS[0], options.cores or options.chains
        with SplitChains(density, guide, options.chains, cores, rng, region) as quick:
            with reporter.bar("Warming up") as show:
                worth_trying = quick.warm_up(show)
            while worth_trying:
                costly = quick.steps * density.routine.size > COSTLY
                check_early = (costly or share <= MINOR) and not options.draws
                tried = (*EARLY_DRAWS, *lengths) if check_early else lengths
                found = run(quick, tried, _is_hopeless if quick.goes_far else _is_slow)
                # Chains that were asked to be this short could pass by no method.
                short = options.chains * lengths[-1] < 2 * LEAST_ESS
                if not found.checked:
                    worth_trying = quick.shorten_steps()
                elif short or found.checked[1].suffices(share):
                    return outcome(found, quick.scores(), "split HMC", target)
                elif worth_trying := not quick.goes_far:
                    quick.lengthen_moves()
            guide = quick.guide
        reporter.say("The posterior is too far from normal for split HMC; going on by NUTS.")

    # NUTS's chains can be examined part-way only if they all run at once.
    lengths = lengths if (options.cores or options.chains) >= options.chains else lengths[:1]
    targets = (options.target_accept,) if options.target_accept else TARGET_ACCEPTS
    for target in (targets := targets[:1] if options.draws else targets):
        with _NutsChains(density, guide, options, lengths[-1], target, rng) as chains:
            found = run(chains, lengths)
        if not found.divergences or target == targets[-1]:
            break
        restarts.append({"target_accept": target, "divergences": found.divergences})
        reporter.say(f"{found.divergences} draws diverged; starting again with smaller steps.")
        some = found.points[:, :: found.points.shape[1] // 250]
        guide = fitted_to(density, some.reshape(-1, len(guide.mean)), guide)
    with reporter.stage("Scoring each draw"):
        return outcome(found, density.scores(found.points)[1], "NUTS", target)


def _is_slow(length: int, wanted: float) -> bool:
    """Tell whether starting again with longer moves would be quicker."""
    return length >= DRAWS[0] and wanted > length + _COST_OF_LONGER_MOVES


def _is_hopeless(length: int, wanted: float) -> bool:
    # In shorter chains, one visit to a long tail can make them seem so.
    return length >= DRAWS[2] and wanted > DRAWS[-1]


class _Run(NamedTuple):
    points: Vector
    statistics: xr.Dataset
    checked: tuple[xr.Dataset, Convergence] | None
    divergences: int


def run_chains(
    density: Density,
    guide: Gaussian,
    draws: int,
    target: float | None,
    rng: np.random.Generator,
    region: Region | None = None,
) -> Chains | None:
    """Return four chains, given a close `guide`.

    Without a `target` acceptance for NUTS they are by split HMC, or None if that does not serve.
    Only split HMC can be held in a `region`.
    """
    if target is None:
        if not density.routine:
            return None
        with SplitChains(density, guide, 4, 4, rng, region) as quick:
            if not quick.warm_up(lambda _: None):
                return None
            points, statistics = quick.first(draws, lambda _: None)
        if statistics["diverging"].any():
            return None
        return Chains(points, statistics, quick.scores(), len(quick.turned_back) / (4 * draws))
    with _NutsChains(density, guide, FitOptions(tune=100), draws, target, rng) as chains:
        points, statistics = chains.first(draws, lambda _: None)
    return Chains(points, statistics, density.scores(points)[1])


def _whitened(density: Density, guide: Gaussian) -> Any:
    """Return nutpie's model of z, where the density's point is ``guide.points(z)``."""
    size = len(guide.mean)

    def logp(z: Vector) -> tuple[float, Vector]:
        with np.errstate(all="ignore"):
            height, slope = density(guide.points(z))
            return height, slope @ guide.scale

    def start(seed: int) -> Vector:
        # Starts wider than the posterior give R-hat something to find.
        return np.random.default_rng(seed).normal(0, 1.5, size)

    return from_pyfunc(
        size,
        make_logp_fn=lambda: logp,
        make_expand_fn=lambda *_: lambda z: {"z": z.copy()},
        expanded_dtypes=[np.dtype("float64")],
        expanded_shapes=[(size,)],
        expanded_names=["z"],
        make_initial_point_fn=start,
    )


class _NutsChains:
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
            _whitened(density, guide),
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

    def __enter__(self) -> "_NutsChains":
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
