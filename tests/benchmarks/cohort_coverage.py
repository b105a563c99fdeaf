"""How often cohort analysis's intervals hold the truth, in fish-by-fish simulations.

    python tests/benchmarks/cohort_coverage.py OUT [REPLICATES [FORM]]
    python tests/benchmarks/cohort_coverage.py examples/maunder-2009 --example

The second form writes the first data set, which is the example's.
"""

import sys
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from independent import cohort_study as study

import tagbayes as tb
from tagbayes.inference.options import FitOptions
from tagbayes.studies.workers import Failure, Task, Workers

TRUTH = [4 * rate for rate in (study.M_0, study.M_C, *study.M_ADULT.values())]
NAMES = ["M_0", "M_c", "M_adult female", "M_adult male"]
FORMS = {"weighted": {}, "one sd": {"weighted": False}, "published": {"likelihood": "published"}}
FIRST_SEED = 201  # Earlier seeds were used in choosing the method.


def replicate(seed, likelihood):
    tags, estimates, sexes = study.simulate_study(seed)
    tables = {"M_estimates": estimates, "sex_ratio": sexes}
    settings = FORMS[likelihood] | {"release_at": "start"}
    model = tb.TagCohort(tags, priors=study.true_priors(), **tables, **settings)
    fit = model.solve(FitOptions(seed=seed, tune=200, draws=400, chains=2, cores=1), review=False)
    draws = fit.idata["posterior"]
    draws = [draws["M_0"], draws["M_c"], *draws["M_adult"].transpose("sex", ...)]
    ends = [
        each.quantile([0.025, 0.5, 0.975]).to_numpy() / true
        for each, true in zip(draws, TRUTH, strict=True)
    ]
    rows = [[likelihood, name, *map(float, three)] for name, three in zip(NAMES, ends, strict=True)]
    for F in fit.estimates().query("parameter == 'F'").itertuples():
        true = 4 * study.fishing(round(4 * F.age_from))[F.fleet]
        name = f"F {F.fleet} {'under' if F.age_from < 4 else 'from'} age 4"
        rows.append([likelihood, name, F.lower / true, F.estimate / true, F.upper / true])
    return rows


if __name__ == "__main__":
    out, *more = sys.argv[1:]
    if more == ["--example"]:
        tags, estimates, sexes = study.simulate_study(1)
        for name, table in (("tags", tags), ("M_estimates", estimates), ("sex_ratio", sexes)):
            table.assign(simulated=1).to_csv(Path(out) / f"{name}.csv", index=False)
        sys.exit()
    seeds = range(FIRST_SEED, FIRST_SEED + int(*more[:1] or [100]))
    cases = [(seed, form) for form in more[1:] or FORMS for seed in seeds]
    tasks = [Task(str(case), replicate, case) for case in cases]
    results = Workers(checkpoints=Path(out)).run("Fitting", tasks)
    print(sum(isinstance(result, Failure) for result in results), "fits failed")
    rows = [row for result in results if not isinstance(result, Failure) for row in result]
    table = pd.DataFrame(rows, columns=["likelihood", "estimate", "lower", "median", "upper"])
    table = table.assign(too_low=table["upper"] < 1, too_high=table["lower"] > 1)
    figures = dict.fromkeys(["lower", "median", "upper"], "median")
    figures |= {"too_low": "mean", "too_high": "mean"}
    print(table.groupby(["likelihood", "estimate"]).agg(figures).round(2))
