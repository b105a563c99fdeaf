"""Whether a joint fit's intervals hold the truth, and how often it says that its parts conflict.

python tests/benchmarks/joint_coverage.py FIRST_SEED COUNT

Tags of unknown reporting are joined with growth, seeded tags and fish in cages, each simulated fish
by fish. Then the cages are simulated again with a third of the M.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

sys.path.append(str(Path(__file__).parents[1]))
from default_models import plain
from independent.fish_by_fish import by_class, follow_fish, release_fish

import tagbayes as tb

TRUTH = {"M[<55]": 1.2, "M[55+]": 0.6, "reporting": 0.6, "Linf": 80, "K": 0.8}


def cages(rng, M):
    alive = int((rng.exponential(1 / M, 200) > 1).sum())
    return lambda p: pm.Binomial("alive", 200, pm.math.exp(-p.at("M", length=65)), observed=alive)


def joint_model(rng):
    released = release_fish({"A": 2000}, 8, 500, [38, 45, 52, 62], rng)
    table = follow_fish(
        released, rng, M=by_class([1.2, 0.6], [55]), F=lambda _: {"": 0.5}, reporting={"": 0.6},
        Linf=80, K=0.8, study_end="2005-12-31",
    )  # fmt: skip
    dates = {c: table[c].dt.strftime("%Y-%m-%d").fillna("") for c in table if c.endswith("date")}
    length, years = rng.uniform(35, 65, 150), rng.gamma(2, 0.4, 150)
    grown = (rng.normal(80, 2, 150) - length) * -np.expm1(-0.8 * years) + rng.normal(0, 1, 150)
    growth = {"release_length": length, "recapture_length": length + grown}
    seeded = pd.DataFrame({"seeded": [150], "returned": [(rng.random(150) < 0.6).sum()]})
    tags = tb.Attrition(tb.read_tags(table.assign(**dates)), size_classes=[55], horizon=10)
    return tb.Joint(
        tags=plain(tags),
        growth=tb.Growth(pd.DataFrame(growth | {"years_at_liberty": years})),
        seeds=tb.Seeding(seeded),
        cages=cages(rng, 0.6),
        share=["M", "growth", "reporting"],
    )


def main(first, count):
    warnings.simplefilter("ignore", tb.TagBayesWarning)
    rows = []
    for seed in range(int(first), int(first) + int(count)):
        model = joint_model(rng := np.random.default_rng(seed))
        fit = model.fit(seed=seed, progress=False)
        wrong = model.replace(cages=cages(rng, 0.2)).fit("laplace", seed=seed, progress=False)
        limits = fit.conf_int().loc[list(TRUTH)]
        row = dict(pd.Series(TRUTH).between(limits["lower"], limits["upper"]))
        ps = [each.diagnostics["conflicts"][0]["p"] for each in (fit, wrong)]
        rows.append(row | {"converged": fit.converged, "false alarm": ps[0] < 0.01})
        rows[-1] |= {"conflict found": ps[1] < 0.01, "and refused": not wrong.converged}
        print(seed, ps, flush=True)
    print(f"Of {count} data sets:\n{pd.DataFrame(rows).sum().to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
