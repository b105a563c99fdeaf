"""How often the verdict finds a difference in M among programmes, with the ordinary troubles.

    python tests/benchmarks/troubled_verdict.py OUT.jsonl FIRST LAST [CASE ...]

The manual quotes seeds from 1000. Every fit is by Laplace, and a stopped study resumes.
"""

import sys

import numpy as np
from default_m import SHAPES, default_model, simulate
from replicates import by_case

from tagbayes.inference.options import FitOptions
from tagbayes.studies.contrasts import family_of
from tagbayes.studies.scenarios import varying_M

# Whether the troubles differ among programmes, and the change in one programme's M.
CASES = {"alike": (False, 0), "differ": (True, 0), "differ-30%": (True, 0.3)}


def replicate(case, seed):
    differ, change = CASES[case]
    rng = np.random.default_rng([list(CASES).index(case), seed])
    ratios = 1 + change * (np.arange(3) == seed // 3 % 3)
    table, _ = simulate(rng, SHAPES[seed % 3], differ=differ, ratios=ratios)
    options = FitOptions(method="laplace", seed=seed, draws=250)
    fit = varying_M(default_model(table)).solve(options, review=False)
    contrasts = family_of(fit, "programme").table()
    found = {"found": bool(contrasts["supported"].any()), "p": contrasts["p"].min()}
    return {"case": case, "seed": seed, "converged": fit.converged} | found


def main(out, first, last, *cases):
    for case, rows in by_case(replicate, out, first, last, cases or CASES):
        converged, found = rows["converged"].sum(), (rows["converged"] & rows["found"]).sum()
        print(f"{case}: {len(rows)} worlds, {converged} converged; a difference in {found}")


if __name__ == "__main__":
    main(*sys.argv[1:])
