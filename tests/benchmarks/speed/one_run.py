"""One measurement in a process of its own, printed as JSON. `run.py` starts it."""

import json
import os
import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))
from default_models import plain


def least_seconds(work):
    spans = []
    while len(spans) < 30 or sum(spans) < 1:
        began = time.perf_counter()
        work()
        spans.append(time.perf_counter() - began)
    return min(spans)


def summary(posterior):
    """Return the lowest bulk ESS, and the mean of log M with its sd and Monte Carlo error."""
    import numpy as np
    from arviz_stats.base import array_stats

    def ess(values):
        return array_stats.ess(np.asarray(values), chain_axis=0, draw_axis=1)

    posterior = {name: np.asarray(values) for name, values in posterior.items()}
    logs = np.log(posterior["M"])
    mean, sd = logs.mean(axis=(0, 1)), logs.std(axis=(0, 1))
    cells = np.dstack([v.reshape(*v.shape[:2], -1) for v in posterior.values()])
    lowest = float(ess(cells[..., cells.std(axis=(0, 1)) > 1e-12]).min())
    errors = sd / np.sqrt(ess(logs))
    return {"ess": lowest, "log_M": mean.tolist(), "sd": sd.tolist(), "error": errors.tolist()}


def tagbayes(task, folder, workload, kind, likelihood):
    from workloads import model_of, tags_of

    model = model_of(tags_of(workload, folder), workload, kind, likelihood)
    if task == "process":
        return summary(model.fit(seed=1, progress=False).idata["posterior"].to_dataset())

    from threadpoolctl import threadpool_limits

    from tagbayes.inference import mle, sampling
    from tagbayes.inference.compiler.trajectories import follower
    from tagbayes.inference.density import Density
    from tagbayes.inference.options import FitOptions
    from tagbayes.inference.progress import Reporter

    threadpool_limits(1)
    problem = model.problem("mle" if task == "mle" else "nuts")
    density = Density(problem.model, compiled=True)
    found = {"gradient": least_seconds(lambda: density(density.start))}
    if task == "mle":
        spans = []
        while len(spans) < 10 and sum(spans) < 5:  # one search, as for TMB
            began, peak = time.perf_counter(), mle.maximum_from(density, density.start)
            spans.append(time.perf_counter() - began)
        found["seconds"] = min(spans)
        return found | {"M": density.evaluate({"": problem.model["M"]}, peak.point[None])[""][0]}
    if task == "nuts":
        follower()  # which is compiling, as the peers' times leave out
        names, runs = ["M", *(variable.name for variable in problem.model.free_RVs)], []
        for seed in (1, 2, 3):
            began = time.perf_counter()
            outcome = sampling.sample(problem, density, FitOptions(seed=seed), Reporter(False))
            run = {"seconds": time.perf_counter() - began, "failures": outcome.failures}
            runs.append(run | summary(outcome.groups["posterior"][names]))
        runs.sort(key=lambda run: run["ess"] / run["seconds"])
        found |= runs[1] | {"each": [run["ess"] / run["seconds"] for run in runs]}
    return found


def bigeye(form):
    """Time a fit, apart from any compiling. This also runs in earlier versions.

    The "dated" form is the worked example's, which follows every release date and varies Linf.
    """
    import tagbayes as tb
    from tagbayes.inference.density import Density

    tags = tb.read_tags(Path(os.environ["TAGBAYES_DATA"]) / "iotc-bigeye/iotc_bigeye.csv")
    growth = {"Linf": {"median": 165, "log_sd": 0.05}, "K": {"median": 0.15, "log_sd": 0.1}}
    clock = {}
    if form == "dated":
        growth = {"growth": tb.Growth(tags, outliers=True).fit(seed=1, progress=False)}
        clock = {"clock": "calendar"}
    priors = {"library": "indian-bigeye", **growth}
    model = plain(tb.Attrition(tags, size_classes=[51, 61, 81], priors=priors, **clock))
    Density(model.problem("nuts").model, compiled=True)
    began, fit = time.perf_counter(), model.fit(seed=1, progress=False)
    found = {"seconds": time.perf_counter() - began, "converged": fit.converged}
    return found | summary(fit.idata["posterior"].to_dataset()[["M", "F"]])


def pymc(task, path, tune, draws):
    import numpy as np
    import nutpie
    import plain_pymc

    data = {name: value if value.ndim else value.item() for name, value in np.load(path).items()}
    model = plain_pymc.build(data)
    compiled = nutpie.compile_pymc_model(model)
    found = {"ready": time.time()}
    if task == "gradient":
        point = np.concatenate([np.ravel(value) for value in model.initial_point().values()])
        return found | {"gradient": least_seconds(lambda: compiled.logp_func(point))}
    trace = plain_pymc.sample(compiled, task, int(tune), int(draws))
    found["seconds"] = time.time() - found["ready"]
    return found | summary({v.name: trace["posterior"][v.name] for v in model.free_RVs})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    measured = {"tagbayes": tagbayes, "pymc": pymc, "bigeye": bigeye}[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(measured, default=list))
