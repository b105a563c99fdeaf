"""Coverage of the movement model on fish that move one by one, beside attrition's on the same fish.

python tests/benchmarks/movement.py OUT FIRST LAST [CASE ...]

Fits seeds FIRST to LAST of each case, keeps a line for each in OUT, and sums them up.
"""

import sys
from pathlib import Path

import numpy as np
from replicates import by_case

import tagbayes as tb
from tagbayes.inference.options import FitOptions

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain
from independent import moving_fish

PRIORS = {"reporting": {"mean": moving_fish.REPORTING, "sd": 0.03}}
# The simulator's settings, and the model's.
CASES = {
    "default": ({}, {}),
    "heavy early fishing": ({"excess": 3.0}, {}),
    "fade off": ({}, {"mixing_fade": False}),
}
RATES = moving_fish.MOVES[~np.eye(3, dtype=bool)]


def replicate(case, seed):
    sea, settings = CASES[case]
    tags = tb.read_tags(moving_fish.simulate(np.random.default_rng(seed), **sea), study_end=2030)
    settings = {"M": "1", "F": "region", "priors": PRIORS} | settings
    fit, other = (
        plain(kind(tags, **settings)).solve(
            FitOptions(method=method, seed=seed, cores=1), review=False
        )
        for kind, method in ((tb.Movement, "nuts"), (tb.Attrition, "laplace"))
    )

    def figures(fit, name):
        rows = fit.estimates().query("parameter == @name")
        return rows[["estimate", "lower", "upper"]].to_numpy().tolist()

    found = {name: figures(fit, name) for name in ("M", "F", "movement_rate")}
    found |= {"attrition M": figures(other, "M"), "converged": fit.converged}
    return {
        "case": case,
        "seed": seed,
        "sampler": fit.description["diagnostics"]["sampler"],
    } | found


def main(out, first, last, *cases):
    truths = {"M": moving_fish.M, "attrition M": moving_fish.M, "F": moving_fish.F}
    for case, own in by_case(replicate, out, first, last, cases or CASES):
        print(
            f"{case}: {len(own)} sets, {own['converged'].sum()} converged",
            own["sampler"].value_counts().to_dict(),
        )
        for name, truth in (truths | {"movement_rate": RATES}).items():
            estimate, lower, upper = np.array([*own[name]]).transpose(2, 0, 1)
            some = np.atleast_1d(truth) > 0
            covered = ((lower < truth) & (truth < upper))[:, some]
            print(f"  {name}: {covered.mean():.1%} covered", covered.mean(axis=0).round(2), end="")
            print("; median", np.median(estimate, axis=0).round(3), "for", truth)
            if not some.all():
                print(
                    "    a rate of 0 has upper limits of",
                    np.quantile(upper[:, ~some], [0.5, 1]).round(4),
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
