"""How often the verdict is wrong, how often it finds a change, and how often intervals cover M.

    TAGBAYES_DATA=... python tests/benchmarks/error_rates.py OUT [CASE[=COUNT] ...]

The data are simulated fish by fish, with noise that is not the likelihood's own. Each data set's
draws are kept in OUT, so the study resumes if it is stopped.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from skipjack_design import F, shared_model, simulated_tags, true_M

import tagbayes as tb
from tagbayes.components.random_returns import NOISE
from tagbayes.inference.options import FitOptions
from tagbayes.studies.contrasts import Family, family_of
from tagbayes.studies.power import share_and_error
from tagbayes.studies.scenarios import varying_M
from tagbayes.studies.workers import Failure, Task

# The design, the change in M, and the number of data sets.
CASES = {
    "real-constant": ("real", 0.0, 100),
    "real-30%": ("real", 0.3, 100),
    "three-constant": ("three", 0.0, 100),
    "three-30%": ("three", 0.3, 100),
    "aic": ("real", 0.0, 20),
}
FIRST_SEED = 4000  # Earlier seeds were used in choosing the method.


def data_set(design, change, replicate):
    """Return the shared model of one data set, its true M, and the programmes that changed."""
    rng = np.random.default_rng([list(F).index(design), round(100 * change), replicate])
    names = list(F[design])
    changed = names[2:] if design == "real" else [names[replicate % 3]]
    M = true_M(design, change, changed)
    return shared_model(simulated_tags(design, M, rng)), np.array(list(M.values())), changed


def by_posterior(design, change, replicate):
    shared, truth, changed = data_set(design, change, replicate)
    options = FitOptions(method="laplace", seed=replicate, draws=250)
    fit = varying_M(shared).solve(options, review=False)
    posterior, family = fit.idata["posterior"], family_of(fit, "programme")
    return {
        "converged": fit.converged,
        "labels": family.labels.to_dict("list"),
        "contrasts": family.draws.round(5).tolist(),
        "prior variance": family.prior_variance.tolist(),
        "log pooling": family.log_pooling.round(4).tolist(),
        "changed": " and ".join(changed),
        "truth": truth.tolist(),
        "M": posterior["M"].to_numpy().reshape(-1, *truth.shape).round(4).tolist(),
        "noise": [float(posterior[name].median()) for name in NOISE],
    }


def by_aic(design, change, replicate):
    shared, truth, _ = data_set(design, change, replicate)
    plain = shared.replace(likelihood="multinomial", priors={"Linf_sd": 0})  # as in the papers
    same, differing = (
        plain.replace(M=M).solve(FitOptions(method="mle"), review=False)
        for M in ("size", "size * programme")
    )
    rows = same.estimates().query("parameter == 'M'")
    covers = ((rows["lower"] <= truth[0]) & (truth[0] <= rows["upper"])).tolist()
    return {"found by AIC": differing.aic < same.aic, "covers": covers}


def judged(result, change):
    """Return what the verdict and the intervals made of one data set."""
    labels, draws = pd.DataFrame(result["labels"]), np.array(result["contrasts"])
    truth, variance = np.array(result["truth"]), np.array(result["prior variance"])
    table = Family(labels, draws, variance, np.array(result["log pooling"])).table()
    as_pooled = Family(labels, draws, variance + np.inf).table()
    own = table[table["level"] == result["changed"]].iloc[0]
    # One programme of three has its own part in the shared curve.
    power = 1 if " and " in result["changed"] else 1.5
    low, middle, high = np.quantile(result["M"], [0.025, 0.5, 0.975], axis=0)
    found = result["converged"] and table["supported"].any()
    return {
        "converged": result["converged"],
        "found": found,
        "found if left pooled": as_pooled["supported"].any(),
        "found, and the right contrast strongest": found and own["p"] == table["p"].min(),
        "change in its interval": own["lower"] ** power <= 1 + change <= own["upper"] ** power,
        "ratio": own["estimate"] ** power,
        "pooled ratio": own["pooled"] ** power,
        "covers": ((low <= truth) & (truth <= high)).mean(axis=0),
        "M over truth": (middle / truth).mean(axis=0),
        "upper over lower": (high / low).mean(axis=0),
        "noise": result["noise"],
    }


def report(name, table, failed):
    print(f"\n{name}: {len(table)} data sets; {failed} failed")
    for column, values in table.items():
        if values.dtype == bool:
            print("  {}: {:.1%} +/- {:.1%}".format(column, *share_and_error(values)))
        else:
            print(f"  {column}: {np.mean(values.tolist(), axis=0).round(2)}")
    covers = np.mean(table["covers"].tolist(), axis=1)
    print(f"  covers, all classes: {covers.mean():.1%} +/- {covers.std() / len(covers) ** 0.5:.1%}")


def main(out, *names):
    workers = tb.Workers(int(os.environ.get("WORKERS", 0)) or None, checkpoints=Path(out))
    for name, _, wanted in (each.partition("=") for each in names or CASES):
        design, change, count = CASES[name]
        count = int(wanted or count)
        fit = by_aic if name == "aic" else by_posterior
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        tasks = [Task(f"{name} {k}", fit, (design, change, k)) for k in seeds]
        done = [each for each in workers.run(name, tasks) if not isinstance(each, Failure)]
        rows = done if name == "aic" else [judged(each, change) for each in done]
        report(name, pd.DataFrame(rows), count - len(done))


if __name__ == "__main__":
    main(*sys.argv[1:])
