"""Repaired LOO beside exact refits, on the real skipjack tags.

    python tests/benchmarks/loo_against_refits.py FIT [FIT ...]

Each FIT is a fit.nc written by real_data.py. Every event with a Pareto k above 0.6 is refitted
with another seed, and scored by the plain average over that refit's draws, which owes nothing to
the original fit.
"""

import sys

import numpy as np
import pandas as pd

import tagbayes as tb
from tagbayes.studies.refits import hold_out
from tagbayes.studies.reopened import Reopened
from tagbayes.studies.workers import Task


def main(*files):
    for file in files:
        fit = tb.load(file)
        loo, points = fit.loo(progress=False), Reopened.of(fit).points[:, :750]
        table = loo.table[loo.table["pareto_k"] > 0.6]
        tasks = [
            Task(event, hold_out, (fit.model, "nuts", 0, points, [unit], 12345 + unit))
            for unit, event in table["event"].items()
        ]
        exact = pd.DataFrame(
            [rows[0] for rows in tb.Workers().run("Refitting", tasks)], table.index
        )
        table = table.assign(exact=exact["elpd"], exact_mcse=exact["mcse"]).drop(columns="lpd")
        table["z"] = (table["elpd"] - table["exact"]) / np.hypot(table["mcse"], table["exact_mcse"])
        print(f"\n{file}: {loo}\n{table.round(2).to_string(index=False)}")
        gap, error = (
            (table["elpd"] - table["exact"]).sum(),
            np.hypot(table["mcse"], table["exact_mcse"]),
        )
        print(f"sum of differences {gap:.2f} +/- {np.sqrt((error**2).sum()):.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
