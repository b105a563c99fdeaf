"""Repaired LOO beside refits.

    python tests/benchmarks/loo_against_refits.py FOLDER [plain] [halfway]

FOLDER holds the results of `tagbayes compare`, such as OUT/skipjack from real_data.py. Each event
that was repaired is scored again in two ways, neither of which uses the original's draws.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import tagbayes as tb
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian, fitted_to, recentred
from tagbayes.inference.nuts import run_chains
from tagbayes.studies.refits import hold_out
from tagbayes.studies.reopened import Reopened
from tagbayes.studies.workers import Task


def plain(model, points, event, seed):
    """Return the mean of the event's likelihood over a fit without it."""
    return hold_out(model, "nuts", 0, points, [], [event], seed)[0]


def halfway(model, points, event, seed):
    """Return E[L^(1/2)] / E[L^(-1/2)] over a fit that gives the event's likelihood L half weight.

    That is the same quantity as `plain` estimates, from terms of finite variance and shorter tails.
    """
    density, rng = Density(model.problem("nuts").model, compiled=True), np.random.default_rng(seed)
    density.weights[event] = 0.5
    some = points.reshape(-1, points.shape[-1])[::6]
    guide = fitted_to(density, some, Gaussian(some.mean(axis=0), np.diag(some.std(axis=0))))
    guide = recentred(density, guide, rng)
    chains = run_chains(density, guide, 400, None, rng) or run_chains(
        density, guide, 400, 0.85, rng
    )
    draws = chains.points
    half = density.scores(draws)[1][..., event] / 2
    up, down = np.exp(half - half.mean()), np.exp(half.mean() - half)
    influence = up / up.mean() - down / down.mean()
    return {
        "elpd": np.log(up.mean() / down.mean()) + 2 * half.mean(),
        "mcse": influence.std() / np.sqrt(array_stats.ess(influence, method="mean")),
    }


def main(folder, *names):
    workers = tb.Workers(int(os.environ.get("WORKERS", 0)) or None)
    for variant, table in pd.read_csv(Path(folder, "loo.csv")).groupby("variant"):
        fit = tb.load(Path(folder, variant, "fit.nc"))
        table = table.reset_index(drop=True).query("method != 'PSIS'").drop(columns="lpd")
        common = fit.model, Reopened.of(fit).points
        for score in (f for f in (plain, halfway) if not names or f.__name__ in names):
            tasks = [Task(e, score, (*common, k, 12345 + k)) for k, e in table["event"].items()]
            exact = pd.DataFrame(workers.run("Refitting", tasks), table.index)
            gap, error = table["elpd"] - exact["elpd"], np.hypot(table["mcse"], exact["mcse"])
            shown = table.assign(exact=exact["elpd"], exact_mcse=exact["mcse"], z=gap / error)
            print(f"{score.__name__}\n{shown.round(2).to_string(index=False)}")
            total = f"{gap.sum():.2f} +/- {np.hypot.reduce(error):.2f}"
            print(f"sum of differences {total}\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
