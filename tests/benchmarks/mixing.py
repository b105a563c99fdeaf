"""Coverage of M by the plain model, where fish mix gradually.

python tests/benchmarks/mixing.py OUT FIRST LAST [CASE ...]

Fits seeds FIRST to LAST of each case by Laplace, keeps a line for each in OUT, and sums them up.
"""

import sys
from pathlib import Path

import numpy as np
from replicates import by_case

import tagbayes as tb
from tagbayes.inference.options import FitOptions

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain
from independent import slow_mixing

PRIORS = {"reporting": {"mean": 0.6, "sd": 0.05}, "tagging_mortality": 0.1}
PRIORS |= {"Linf": {"mean": 80, "sd": 1}, "K": {"mean": 0.8, "sd": 0.04}, "Linf_sd": 3}
# The simulator's settings, and the model's.
CASES = {
    "gradual": ({"gradual": True}, {}),
    "prompt": ({}, {}),
    "gradual, fade off": ({"gradual": True}, {"mixing_fade": False, "mixing_selectivity": False}),
}


def replicate(case, seed):
    sea, changes = CASES[case]
    table, mixing = slow_mixing.simulate(np.random.default_rng(seed), **sea)
    tags = tb.read_tags(table, study_end=2030)
    model = plain(tb.Attrition(tags, size_classes=slow_mixing.EDGES, priors=PRIORS))
    model = model.replace(**changes)
    fit = model.solve(
        FitOptions.read({"method": "laplace", "seed": seed, "draws": 250}), review=False
    )
    estimates = fit.estimates()
    M = estimates.query("parameter == 'M'")[["estimate", "lower", "upper"]].div(
        slow_mixing.M, axis=0
    )
    fade = estimates.query("parameter.str.startswith('mixing')")["estimate"].round(2).tolist()
    return {"case": case, "seed": seed, "fade": fade} | mixing | M.to_dict("list")


def main(out, first, last, *cases):
    for case, own in by_case(replicate, out, first, last, cases or CASES):
        estimate, lower, upper = (np.array([*own[end]]) for end in ("estimate", "lower", "upper"))
        covered, width = (lower < 1) & (upper > 1), upper / lower
        print(f"{case}: {len(own)} sets, {covered.mean():.1%} covered")
        print(
            "  by class",
            covered.mean(axis=0).round(2),
            "estimate / truth",
            np.median(estimate, axis=0).round(2),
        )
        print(
            "  upper / lower: median",
            np.median(width, axis=0).round(2),
            f"under 3 in {(width < 3).mean():.1%}",
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
