"""How often the default model's intervals hold M, on fish with the ordinary troubles.

    python tests/benchmarks/default_m.py OUT.jsonl FIRST LAST [CASE ...]

The defaults were chosen on seeds below 100, and the manual quotes seeds from 1000. Every fit is by
Laplace but those of the case "sampled". A stopped study resumes.
"""

import sys
import time
from pathlib import Path

import numpy as np
from replicates import by_case

import tagbayes as tb
from tagbayes.inference.options import FitOptions

sys.path.insert(0, str(Path(__file__).parents[1]))
from independent.troubled_fish import EDGES, SHAPES, TROUBLES, simulate

CASES = {"all": TROUBLES, "sampled": TROUBLES, "none": ()} | {each: (each,) for each in TROUBLES}


def default_model(table, **settings):
    tags = tb.read_tags(table, study_end=2020)
    return tb.Attrition(tags, size_classes=EDGES, priors="wcpo-skipjack", **settings)


def replicate(case, seed):
    table, truth = simulate(np.random.default_rng(seed), SHAPES[seed % 3], CASES[case])
    began, options = time.process_time(), FitOptions(method="laplace", seed=seed, draws=250)
    options = FitOptions(seed=seed) if case == "sampled" else options
    fit = default_model(table).solve(options, review=False)
    draws = fit.idata["posterior"]["M"].to_numpy().reshape(-1, len(truth["M"]))
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return {
        "case": case,
        "seed": seed,
        "converged": fit.converged,
        "covers": ((low <= truth["M"]) & (truth["M"] <= high)).tolist(),
        "ratio": (middle / truth["M"]).tolist(),
        "width": (high / low).tolist(),
        "seconds": time.process_time() - began,
    }


def main(out, first, last, *cases):
    np.set_printoptions(precision=2)
    for case, rows in by_case(replicate, out, first, last, cases or CASES):
        covers, ratio, width = (np.array([*rows[c]]) for c in ("covers", "ratio", "width"))
        print(f"{case}: {len(rows)} worlds, {rows['converged'].sum()} converged")
        print(f"  held {covers.sum()} of {covers.size}; by class {covers.sum(axis=0)}")
        print(f"  median estimate over truth {np.median(ratio, axis=0)}")
        print(f"  upper over lower: median {np.median(width, axis=0)}, most {width.max(axis=0)}")
        print(f"  median CPU seconds {rows['seconds'].median():.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
