"""How often cohort analysis's intervals hold the truth, in fish-by-fish simulations.

    python tests/benchmarks/cohort_coverage.py OUT [REPLICATES [FORM ...]] [--laplace]
    python tests/benchmarks/cohort_coverage.py examples/maunder-2009 --example

The second form writes the first data set, which is the example's.
"""

import sys
from itertools import product
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from independent import cohort_study as study

import tagbayes as tb
from tagbayes.inference.options import FitOptions
from tagbayes.studies.workers import Failure, Task, Workers

TRUTH = [4 * rate for rate in (study.M_0, study.M_C, *study.M_ADULT.values())]
NAMES = ["M_0", "M_c", "M_adult female", "M_adult male"]
FORMS = {
    "default": {},
    "none survive": {"priors": {"terminal_exploitation": 1}},
    "flat share": {"priors": {"terminal_exploitation": {"lower": 0, "upper": 1}}},
    "one sd": {"weighted": False, "priors": {"terminal_exploitation": 1}},
    "published": {"likelihood": "published"},
}
SHORT = {"released": (2004, 2005), "last_year": 2005}
DESIGNS = {
    "all dead, high F": {},
    "all dead, low F": {"effort": 0.15},
    "some alive, high F": SHORT,
    "some alive, low F": SHORT | {"effort": 0.15},
}
FIRST_SEED = 201  # Earlier seeds were used in choosing the method.


def replicate(seed, form, design, method):
    tags, estimates, sexes = study.simulate_study(seed, **DESIGNS[design])
    tables = {"M_estimates": estimates, "sex_ratio": sexes}
    model = tb.TagCohort(tags, priors=study.true_priors(), release_at="start", **tables)
    short = {"tune": 300, "draws": 400, "chains": 2} if method == "nuts" else {}
    options = FitOptions(method=method, seed=seed, cores=1, **short)
    fit = model.replace(**FORMS[form]).solve(options, review=False)
    case = f"{form}; {design}"
    draws = fit.idata["posterior"]
    draws = [draws["M_0"], draws["M_c"], *draws["M_adult"].transpose("sex", ...)]
    ends = [
        each.quantile([0.025, 0.5, 0.975]).to_numpy() / true
        for each, true in zip(draws, TRUTH, strict=True)
    ]
    rows = [[case, name, *map(float, three)] for name, three in zip(NAMES, ends, strict=True)]
    for F in fit.estimates().query("parameter == 'F'").itertuples():
        true = 4 * DESIGNS[design].get("effort", 1) * study.fishing(round(4 * F.age_from))[F.fleet]
        name = f"F {F.fleet} {'under' if F.age_from < 4 else 'from'} age 4"
        rows.append([case, name, F.lower / true, F.estimate / true, F.upper / true])
    return rows


if __name__ == "__main__":
    method = "laplace" if "--laplace" in sys.argv else "nuts"
    out, *more = (word for word in sys.argv[1:] if word != "--laplace")
    if more == ["--example"]:
        tags, estimates, sexes = study.simulate_study(1)
        for name, table in (("tags", tags), ("M_estimates", estimates), ("sex_ratio", sexes)):
            table.assign(simulated=1).to_csv(Path(out) / f"{name}.csv", index=False)
        sys.exit()
    seeds = range(FIRST_SEED, FIRST_SEED + int(*more[:1] or [100]))
    cases = list(product(seeds, more[1:] or FORMS, DESIGNS, [method]))
    tasks = [Task(str(case), replicate, case) for case in cases]
    results = Workers(checkpoints=Path(out)).run("Fitting", tasks)
    print(sum(isinstance(result, Failure) for result in results), "fits failed")
    rows = [row for result in results if not isinstance(result, Failure) for row in result]
    table = pd.DataFrame(rows, columns=["case", "estimate", "lower", "median", "upper"])
    table = table.assign(too_low=table["upper"] < 1, too_high=table["lower"] > 1)
    figures = dict.fromkeys(["lower", "median", "upper"], "median")
    figures |= {"too_low": "mean", "too_high": "mean"}
    print(table.groupby(["case", "estimate"]).agg(figures).round(2))
