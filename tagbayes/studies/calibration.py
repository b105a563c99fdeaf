"""Simulation-based calibration (Talts et al. 2018): whether a method finds the right posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tagbayes.document import Content, Document, Summarised
from tagbayes.errors import FitError, InputError
from tagbayes.inference.compiler.forms import draw
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.draws import posterior_group
from tagbayes.inference.fitting import ALGORITHMS
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter
from tagbayes.models.base import AbstractModel
from tagbayes.studies.checkpoints import digest
from tagbayes.studies.replicates import require_replicates
from tagbayes.studies.targets import target_names
from tagbayes.studies.workers import Failure, Task, Workers, seed_for

#: Each truth is ranked among this many draws, so that its rank is one of 100.
RANKED = 99
_prepared: dict[str, tuple[Problem, Density, Any]] = {}
_BINS, _LEVEL = 10, 0.05
_SHORT = {"chains": 2, "cores": 1}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Summarised):
    """The result of `calibrate`. It prints as its summary.

    Attributes
    ----------
    table : pandas.DataFrame
        For each ``estimate``, and the log-likelihood: the share of replicates whose truth is in
        the central 50% and 90% of the draws, and the P value of a test that its ranks are uniform.
    ranks : pandas.DataFrame
        The number of `RANKED` draws below the truth, by replicate and estimate.
    divergent : int
        Replicates with a divergence. They are kept, as leaving them out would bias the ranks.
    failures : list of str
        Replicates that gave no result.
    """

    table: pd.DataFrame
    ranks: pd.DataFrame
    divergent: int
    failures: list[str]

    @property
    def calibrated(self) -> bool:
        """Whether no test rejects uniform ranks, at 5% over all of them (Bonferroni)."""
        return bool(self.table["p"].min() * len(self.table) > _LEVEL)

    def summary(self) -> Document:
        """Return the finding and the table, as text or notebook tables."""
        worst = self.table.loc[self.table["p"].idxmin()]
        answer = (
            f"{'No sign of' if self.calibrated else 'There is'} miscalibration in "
            f"{len(self.ranks)} replicates: the least uniform of {len(self.table)} estimates is "
            f"{worst['estimate']} (P = {worst['p']:.2g}). {self.divergent} fits had a divergence, "
            f"and {len(self.failures)} failed."
        )
        table = self.table.set_index("estimate").map("{:.2f}".format).reset_index()
        sections: list[tuple[str, Content]] = [("", answer), ("Failures", self.failures[:8])]
        return Document("Calibration, by SIMULATION", [*sections, ("Ranks of the truth", table)])


def calibrate(
    model: AbstractModel,
    replicates: int = 200,
    *,
    method: str = "nuts",
    draws: int = 150,
    seed: int | None = None,
    **where: Any,
) -> Calibration:
    """Draw parameters and data from a model, refit, and rank each truth among its draws.

    The ranks are uniform only if the method gives the model's own posterior. Returns during mixing
    are part of the design, and stay as they were seen. Cohort analysis and catch curves are given
    data from their `simulate`, so for them this also tests the approximations in the likelihood.

    Parameters
    ----------
    model : model
        The model, whose priors should be narrow enough to give plausible data.
    replicates : int
        The number of data sets.
    method : {"nuts", "laplace"}
        The method to check.
    draws : int
        Draws in each of two chains, which need only be enough for `RANKED` independent ones.
    seed : int, optional
        Makes the study repeatable.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.

    Returns
    -------
    Calibration
    """
    workers = Workers.read(where)
    options = FitOptions.read(
        _SHORT | {"method": method, "draws": draws, "seed": workers.seed(seed)}
    )
    if options.method == "mle" or not (isinstance(replicates, int) and replicates > 1):
        raise InputError('Calibration needs method "nuts" or "laplace", and 2 or more replicates.')
    if 2 * draws < RANKED:
        raise InputError(f"draws = {draws} is too few to rank among. Give {RANKED} or more.")
    require_replicates(model, "calibration", "calibration by simulator")
    exact = "calibration" in model.offers.studies
    model.check(options.method)
    model.refuse_faults()
    if not exact and (fixed := [n for n in model.file_arguments if model.describe()[n]]):
        raise InputError(f"{fixed[0]} is not simulated, so it would spoil the ranks. Remove it.")
    one = rank_truth if exact else rank_simulated
    seeded = (
        options.model_copy(update={"seed": seed_for(options.seed or 0, r)})
        for r in range(replicates)
    )
    tasks = [Task(f"replicate {r + 1}", one, (model, own)) for r, own in enumerate(seeded)]
    results = workers.run("Simulating and fitting", tasks)
    done = [result for result in results if not isinstance(result, Failure)]
    failures = [str(result) for result in results if isinstance(result, Failure)]
    if not done:
        raise FitError(f"Every replicate failed. The first was {failures[0]}")
    ranks = pd.DataFrame([result["ranks"] for result in done])
    counts = [
        np.bincount(r.dropna().astype(int) * _BINS // (RANKED + 1), minlength=_BINS)
        for _, r in ranks.items()
    ]
    table = pd.DataFrame(
        {
            "inside_50": ((ranks >= 25) & (ranks < 75)).mean(),
            "inside_90": ((ranks >= 5) & (ranks < 95)).mean(),
            "p": stats.chisquare(counts, axis=1).pvalue,
        }
    )
    divergent = sum(result["divergent"] for result in done)
    return Calibration(table.rename_axis("estimate").reset_index(), ranks, divergent, failures)


def _prepare(model: AbstractModel) -> tuple[Problem, Density, Any]:
    """Return a model's problem, density and random variables, which all its replicates share."""
    if (key := digest(model)) not in _prepared:
        problem = model.problem("nuts")
        variables = [*problem.model.free_RVs, *problem.model.observed_RVs]
        named = {variable.name: variable for variable in variables}
        _prepared.clear()
        _prepared[key] = problem, Density(problem.model, compiled=True), named
    return _prepared[key]


def rank_truth(model: AbstractModel, options: FitOptions) -> dict[str, Any]:
    """Do one replicate."""
    problem, density, variables = _prepare(model)
    rng = np.random.default_rng([options.seed or 0, 1])
    values = draw([*variables.values()], 1, rng)
    drawn = dict(zip(variables, values, strict=True))
    density = density.observing({name: drawn[name] for name in density.units})
    outcome = ALGORITHMS[model.offers.methods[options.method]](
        problem, density, options, Reporter(False)
    )

    point = density.unconstrain({name: value[None, None] for name, value in drawn.items()})
    truth = posterior_group(problem, density, point)[list(problem.reported)]
    truth["log-likelihood"] = ("chain", "draw"), density.scores(point)[1].sum(axis=-1)
    scores: Any = outcome.groups["log_likelihood"].values()
    total = sum(score.sum(score.dims[-1]) for score in scores)
    posterior = outcome.groups["posterior"].assign({"log-likelihood": total})
    return _ranks(truth.isel(chain=0, draw=0, drop=True), posterior, outcome.diagnostics)


def rank_simulated(model: AbstractModel, options: FitOptions) -> dict[str, Any]:
    """Do one replicate of a model whose likelihood cannot make data."""
    data = model.simulate(seed=np.random.default_rng([options.seed or 0, 1]))
    fit = model.replace(data=data).solve(options, review=False)
    return _ranks(data.truth[target_names(fit)], fit.idata["posterior"], fit.diagnostics)


def _ranks(truth: Any, posterior: Any, diagnostics: dict[str, Any]) -> dict[str, Any]:
    ranks = {}
    for name, one in truth.items():
        flat = posterior[name].to_numpy().reshape(-1, one.size)
        flat = flat[np.arange(RANKED) * len(flat) // RANKED]
        below = (flat < one.to_numpy().ravel()).sum(axis=0)
        for cell in np.flatnonzero(np.ptp(flat, axis=0) > 1e-12):
            ranks[name_cell(one, int(cell))] = int(below[cell])
    return {"ranks": ranks, "divergent": bool(diagnostics.get("divergences"))}
