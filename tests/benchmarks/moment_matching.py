"""Our moment matching beside ArviZ's, each judged by refits.

    python tests/benchmarks/moment_matching.py FOLDER

FOLDER holds the results of `tagbayes compare`. Every event whose Pareto k is too high is matched in
both ways, on the same density and draws. One whose k is still too high would need a refit.
"""

import sys
import time
import warnings
from pathlib import Path

import arviz_stats as az
import numpy as np
import pandas as pd
import xarray as xr
from loo_against_refits import halfway
from threadpoolctl import threadpool_limits

import tagbayes as tb
from tagbayes.inference.importance import efficiency, log_mean, moment_matched
from tagbayes.studies.reopened import Reopened

DRAWS = ("chain", "draw")


def ours(density, points, event):
    def score(moved):
        prior, scores = density.scores(moved)
        return np.nan_to_num(prior + scores.sum(axis=-1), nan=-np.inf), scores[:, event]

    flat = points.reshape(-1, points.shape[-1])
    heights, own = score(flat)
    began = time.process_time()
    _, log_weights, k, logs = moment_matched(score, flat, heights, own)
    elpd = log_mean(log_weights, logs, efficiency(own.reshape(points.shape[:2])))[0]
    return elpd, k, time.process_time() - began


def arviz(density, points, event):
    known = {}

    def scored(moved):  # ArviZ asks twice about the same points, which need be scored only once
        moved = moved.transpose(*DRAWS, ...).to_numpy()
        if (key := moved.tobytes()) not in known:
            prior, scores = density.scores(moved)
            known[key] = prior + scores.sum(axis=-1), scores[..., event]
        return [xr.DataArray(each, dims=DRAWS) for each in known[key]]

    draws = xr.DataArray(points, dims=(*DRAWS, "parameter"))
    own = scored(draws)[1].expand_dims(event=[0], axis=-1)
    groups = {"posterior": xr.Dataset({"x": draws}), "log_likelihood": xr.Dataset({"y": own})}
    tree = xr.DataTree.from_dict(groups)
    plain = az.loo(tree, pointwise=True, reff=efficiency(own.to_numpy()[..., 0]))
    began = time.process_time()
    functions = lambda x: scored(x)[0], lambda x, _: scored(x)[1]
    found = az.loo_moment_match(tree, plain, *functions, draws, pointwise=True)
    return found.elpd_i.item(), found.pareto_k.item(), time.process_time() - began


def main(folder):
    rows = []
    for variant, table in pd.read_csv(Path(folder, "loo.csv")).groupby("variant"):
        fit = tb.load(Path(folder, variant, "fit.nc"))
        opened = Reopened.of(fit)
        for event in table.reset_index(drop=True).query("method != 'PSIS'").index:
            exact = halfway(fit.model, opened.points, event, 12345 + event)
            for method in (ours, arviz):
                elpd, k, seconds = method(opened.density, opened.points, event)
                row = method.__name__, variant, event, elpd - exact["elpd"], exact["mcse"], k
                rows.append((*row, seconds))
    names = ["method", "variant", "event", "error", "refit's mcse", "pareto_k", "seconds"]
    table = pd.DataFrame(rows, columns=names)
    print(table.round(3).to_string(index=False))
    for method, own in table.groupby("method"):
        error, refits = np.sqrt((own["error"] ** 2).mean()), (own["pareto_k"] > 0.7).sum()
        print(f"{method}: error {error:.3f}, {refits} refits, {own['seconds'].sum():.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(sys.argv[1])
