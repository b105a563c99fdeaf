"""Movement of the real 2022 skipjack in all eight regions, beside MULTIFAN-CL's and attrition's.

TAGBAYES_DATA=... python tests/benchmarks/skipjack_movement.py OUT

The fits are kept in OUT.
"""

import os
import resource
import shutil
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm, logm

import tagbayes as tb
from tagbayes.cli.analysis import Analysis

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain

DATA = Path(os.environ["TAGBAYES_DATA"]) / "skj-2022"


def fitted(model, path, method):
    if not path.exists():
        began, fit = time.time(), model.fit(method, seed=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{path.stem}: {time.time() - began:.0f} s, {peak:.2f} GB",
            fit.description["diagnostics"],
        )
        fit.save(path)
    return tb.load(path)


def quarterly_shares():
    """Return MULTIFAN-CL's shares (quarter, from, to), which are the same at every age."""
    lines = (DATA / "results/09.par").read_text().splitlines()
    heads = [lines.index(f"# Movement period {quarter}  age class 1") for quarter in (1, 2, 3, 4)]
    return np.array([np.loadtxt(lines[k + 1 : k + 9]).T for k in heads])


def main(out):
    out.mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(__file__).parents[2] / "examples/skipjack-movement/analysis.toml", out)
    for name in ("skj.tag", "skj.frq"):
        shutil.copy(DATA / name, out)
    model = plain(Analysis.read(out / "analysis.toml").model())
    fit = fitted(model, out / "movement.nc", "nuts")
    # Without movement, each region of release has its own F.
    settings = {name: getattr(model.settings, name) for name in ("size_classes", "horizon", "F")}
    still = plain(tb.Attrition(model.data, priors="wcpo-skipjack", **settings))
    fits = {"movement": fit, "attrition": fitted(still, out / "attrition.nc", "laplace")}
    for name, each in fits.items():
        M = each.idata["posterior"]["M"]
        rise = M.sel(size=["61-71", "71+"]) / M.sel(size="51-61", drop=True)
        print(
            name, "M", M.quantile([0.5, 0.025, 0.975], ["chain", "draw"]).round(2).values.tolist()
        )
        print(
            "  over 51-61",
            rise.quantile([0.5, 0.025, 0.975], ["chain", "draw"]).round(2).values.tolist(),
        )

    # The implicit scheme's matrix is the inverse of I - Q, for rates Q a quarter.
    shares, rates = quarterly_shares(), fit.estimates().query("parameter == 'movement_rate'")
    origin, end = (rates["route"].str.split().str[k].astype(int) - 1 for k in (0, 2))
    implicit = 4 * (np.eye(8) - np.linalg.inv(shares))
    steady = 4 * np.mean([logm(each).real for each in shares], axis=0)
    table = rates.set_index("route")[["estimate", "lower", "upper"]]
    table["implicit"], table["as a rate"] = implicit.mean(axis=0)[origin, end], steady[origin, end]
    print(table.round(3).to_string())
    print("rank correlation", table["estimate"].corr(table["implicit"], "spearman").round(2))
    years = np.mean([np.linalg.multi_dot(np.roll(shares, -k, axis=0)) for k in range(4)], axis=0)
    Q = np.zeros((8, 8))
    Q[origin, end] = rates["estimate"]
    stays = {"tags alone": np.diag(expm(Q - np.diag(Q.sum(axis=1)))), "MULTIFAN-CL": np.diag(years)}
    print("In the same region a year later\n", pd.DataFrame(stays, range(1, 9)).round(2).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tb.TagBayesWarning)
    main(Path(sys.argv[1]))
