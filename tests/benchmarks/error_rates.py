"""How often the verdict is wrong, how often it finds a change, and how often intervals cover M.

    TAGBAYES_DATA=... python tests/benchmarks/error_rates.py OUT [CASE ...]

The data are simulated fish by fish on the real skipjack release design, with noise that is not
the likelihood's own. Finished data sets are kept in OUT, so the study resumes if it is stopped.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from skipjack_design import shared_model, simulated_tags, true_M

import tagbayes as tb
from tagbayes.components.random_returns import NOISE
from tagbayes.inference.options import FitOptions
from tagbayes.studies.power import share_and_error
from tagbayes.studies.workers import Failure, Task

# Change in PTTP's M, noise relative to the real tags', method, data sets, and other priors.
CASES = {
    "constant": (0.0, 1, "laplace", 100, {}),
    "30%": (0.3, 1, "laplace", 100, {}),
    "constant-nuts": (0.0, 1, "nuts", 3, {}),
    "30%-nuts": (0.3, 1, "nuts", 3, {}),
    "constant-calm": (0.0, 0.5, "laplace", 30, {"reporting_programme_sd": 0}),
    "30%-calm": (0.3, 0.5, "laplace", 30, {"reporting_programme_sd": 0}),
    "60%": (0.6, 1, "laplace", 30, {}),
}
WITH_AIC = ("constant",)


def covered(fit, change):
    rows = fit.estimates().query("parameter == 'M'")
    truth = true_M(change)
    truth = np.ravel([truth[p] for p in rows["programme"].fillna("SSAP").unique()])
    return ((rows["lower"] <= truth) & (truth <= rows["upper"])).tolist(), rows


def one(change, noisiness, method, priors, replicate, with_aic):
    shared = shared_model(simulated_tags(change, replicate, noisiness), **priors)
    models = {"shared": shared, "varying": shared.replace(M="size + (size | programme)")}
    options = FitOptions(method=method, seed=replicate, draws=300 if method == "laplace" else None)
    fits = {name: model.solve(options, review=False) for name, model in models.items()}
    comparison = tb.compare(fits, repair=method == "nuts", workers=1, progress=False)
    elpd = comparison.events.pivot(index="event", columns="variant", values="elpd")
    gains = elpd["varying"] - elpd["shared"]
    ratios = np.log(fits["varying"].idata["posterior"]["M_ratio_overall"].to_numpy())
    contrast = ratios[..., 2:].mean(axis=-1) - ratios[..., :2].mean(axis=-1)
    inside, rows = covered(fits["shared"], 0)
    result = {
        "converged": all(fit.converged for fit in fits.values()),
        "verdict": bool(comparison.supported),
        "gain": gains.sum(),
        "se": np.sqrt(len(gains)) * gains.std(ddof=0),
        "contrast": float(np.median(contrast)),
        "interval": bool(np.prod(np.quantile(contrast, [0.025, 0.975])) > 0),
        "shared_covers": inside,
        "varying_covers": covered(fits["varying"], change)[0],
        "M": rows["estimate"].tolist(),
        "noise": [float(fits["shared"].idata["posterior"][name].median()) for name in NOISE],
        "M_sd": rows["sd"].tolist(),
    }
    if with_aic:
        plain = shared.replace(likelihood="multinomial", priors={"Linf_sd": 0})  # as in the papers
        a, b = (
            plain.replace(M=M).solve(FitOptions(method="mle"), review=False)
            for M in ("size", "size * programme")
        )
        result |= {"aic": b.aic < a.aic, "multinomial_covers": covered(a, 0)[0]}
    return result


def rate(outcomes):
    return "{:.1%} +/- {:.1%}".format(*share_and_error(np.asarray(outcomes, dtype=bool)))


def report(name, table, failed):
    print(
        f"\n{name}: {len(table)} sets; {failed} failed; {(~table['converged']).sum()} unconverged"
    )
    for column in table.columns.intersection(["verdict", "interval", "aic"]):
        print(f"  change found by {column}: {rate(table[column])}")
    print(f"  gain {table['gain'].mean():.1f}, se {table['se'].mean():.1f}")
    print(f"  log ratio {table['contrast'].mean():.3f}, sd {table['contrast'].std():.3f}")
    for column in ("M", "noise"):
        print(f"  mean {column}: {np.mean(table[column].tolist(), axis=0).round(2)}")
    for column in table.filter(like="_covers"):
        if column == "varying_covers" or not CASES[name][0]:
            inside = np.array(table[column].tolist()).reshape(len(table), -1, 5).mean(axis=1)
            error = inside.mean(axis=1).std() / np.sqrt(len(table))
            print(
                f"  {column}: {inside.mean():.1%} +/- {error:.1%}; {inside.mean(axis=0).round(2)}"
            )


def against_nuts(laplace, nuts):
    laplace = laplace.loc[nuts.index]
    (M, its_M), (sd, its_sd) = (
        (np.array(t[c].tolist()) for t in (laplace, nuts)) for c in ("M", "M_sd")
    )
    print(f"  Laplace M less NUTS M, in sds: at most {np.abs((M - its_M) / its_sd).max():.2f}")
    print(f"  ratio of sds by class: {(sd / its_sd).mean(axis=0).round(2)}")
    print(f"  same verdict in {(laplace['verdict'] == nuts['verdict']).sum()} of {len(nuts)}")
    print(
        pd.concat({"laplace": laplace, "nuts": nuts}, axis=1)
        .loc[:, (slice(None), ["gain", "se"])]
        .round(1)
    )


def main(out, *names):
    workers, tables = (
        tb.Workers(int(os.environ.get("WORKERS", 0)) or None, checkpoints=Path(out)),
        {},
    )
    for name in names or CASES:
        change, noisiness, method, count, priors = CASES[name]
        given = change, noisiness, method, priors
        tasks = [Task(f"{name} {k}", one, (*given, k, name in WITH_AIC)) for k in range(count)]
        results = dict(enumerate(workers.run(name, tasks)))
        done = {k: result for k, result in results.items() if not isinstance(result, Failure)}
        tables[name] = table = pd.DataFrame.from_dict(done, orient="index")
        report(name, table, count - len(done))
        if method == "nuts" and name.removesuffix("-nuts") in tables:
            against_nuts(tables[name.removesuffix("-nuts")], table)
        if change and name in ("30%", "60%") and "constant" in tables:
            # No rule that must also notice other changes can beat one told where to look.
            limit = tables["constant"]["contrast"].quantile(0.95)
            print(
                f"  found by a one-sided 5% test of PTTP alone: {rate(table['contrast'] > limit)}"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
