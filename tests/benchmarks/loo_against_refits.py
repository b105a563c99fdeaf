"""Repaired LOO beside exact refits.

    python tests/benchmarks/loo_against_refits.py FOLDER

FOLDER holds the results of `tagbayes compare`, such as OUT/skipjack from real_data.py. Each event
that was repaired is refitted with another seed, and scored by the plain mean over that refit's
draws, which uses none of the original's.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tagbayes as tb
from tagbayes.studies.refits import hold_out
from tagbayes.studies.reopened import Reopened
from tagbayes.studies.workers import Task


def main(folder):
    workers = tb.Workers(int(os.environ.get("WORKERS", 0)) or None)
    for variant, table in pd.read_csv(Path(folder, "loo.csv")).groupby("variant"):
        fit = tb.load(Path(folder, variant, "fit.nc"))
        table = table.reset_index(drop=True).query("method != 'PSIS'").drop(columns="lpd")
        common = fit.model, "nuts", 0, Reopened.of(fit).points
        tasks = [Task(e, hold_out, (*common, [k], 12345 + k)) for k, e in table["event"].items()]
        exact = pd.DataFrame([rows[0] for rows in workers.run("Refitting", tasks)], table.index)
        gap, error = table["elpd"] - exact["elpd"], np.hypot(table["mcse"], exact["mcse"])
        table = table.assign(exact=exact["elpd"], exact_mcse=exact["mcse"], z=gap / error)
        print(table.round(2).to_string(index=False))
        print(f"sum of differences {gap.sum():.2f} +/- {np.hypot.reduce(error):.2f}\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
