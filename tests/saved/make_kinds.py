"""Save a small fit of each kind of model, with its log density and gradient at two points.

The files in kinds/ were written by release eda10a5, which this script imports, and
public-names.json lists its interface. They are a promise to users, so never write them again.

    python tests/saved/make_kinds.py FOLDER
"""

import inspect
import json
import re
import sys
from pathlib import Path
from pydoc import locate

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))
from independent import assessment, cohort_study
from pins import evaluate_pin

import tagbayes as tb
from tagbayes.inference.density import Density

rng = np.random.default_rng(1)


def of_returns(kind):
    design = [
        (programme, f"{year}-Q{quarter}", length, "", 400)
        for programme, year in (("A", 2000), ("B", 2001))
        for quarter in (1, 3)
        for length in (40, 55)
    ]
    columns = ["programme", "release_date", "release_length", "recapture_date", "count"]
    tags = tb.read_tags(pd.DataFrame(design, columns=columns), study_end=2002)
    model = kind(tags, size_classes=[50], horizon=5, priors="wcpo-skipjack")
    truth = {"M": [1.5, 1], "F": 0.6, "overdispersion": 1, "event_sd": 0.2, "event_period_sd": 0.2}
    return model.replace(data=model.simulate(truth, seed=1))


def cohort():
    tags, M, sexes = cohort_study.simulate_study(1)
    priors = cohort_study.true_priors()
    return tb.TagCohort(tags, priors=priors, release_at="start", M_estimates=M, sex_ratio=sexes)


def integrated():
    tables = assessment.simulate_assessment(assessment.SMALL, 1)[0]
    return tb.Integrated(tb.read_assessment(tables), **assessment.settings(assessment.SMALL))


def catch_curve():
    rows = [
        (year, effort, age, rng.poisson(600 * np.exp(-(0.3 + 0.002 * effort) * age)))
        for year, effort in enumerate([20, 100, 200, 300], start=2001)
        for age in range(2, 7)
    ]
    return tb.CatchCurve(pd.DataFrame(rows, columns=["year", "effort", "age", "count"]))


def growth():
    length, years = rng.uniform(30, 65, 60).round(), rng.gamma(2, 0.4, 60)
    grown = (rng.normal(80, 4, 60) - length) * -np.expm1(-0.8 * years) + rng.normal(0, 1, 60)
    fish = {"release_length": length, "recapture_length": length + grown, "years_at_liberty": years}
    age = rng.uniform(0.5, 4, 20)
    aged = {"age": age, "length": rng.normal(80, 4, 20) * -np.expm1(-0.8 * (age + 0.1))}
    return tb.Growth(pd.DataFrame(fish), outliers=True, otoliths=pd.DataFrame(aged))


def shedding():
    years = np.arange(1, 13) / 4
    kept = 0.9 * np.exp(-0.3 * years)
    both = rng.binomial(80, kept / (2 - kept))
    fish = {"years_at_liberty": years, "one_tag": 80 - both, "two_tags": both}
    return tb.Shedding(pd.DataFrame(fish))


def seeding():
    port, length = np.arange(20) % 5, rng.integers(40, 100, 20)
    chance = 1 / (1 + np.exp(0.02 * (length - 70) - rng.normal(0, 0.8, 5)[port]))
    tags = {"port": [f"P{k}" for k in port], "species": ["BET", "SKJ"] * 10, "length": length}
    table = pd.DataFrame(tags | {"seeded": 40, "returned": rng.binomial(40, chance)})
    return tb.Seeding(table, reporting="species + length + (1 | port)")


def pins(model):
    """Return the log density and its gradient, by free variable, at two points."""
    density, found = Density(model.problem("nuts").model, compiled=False), []
    places = {v.name: density.positions([v.name]) for v in density.model.free_RVs}
    for spread in (0.02, 0.1):
        x = (density.start + rng.normal(0, spread, len(density.start))).round(4)
        point = {name: x[own].tolist() for name, own in places.items()}
        logp, gradient = evaluate_pin(density, point)
        found.append({"point": point, "gradient": gradient, "logp": logp})
    return found


def public_names():
    """Return each public name, with its arguments."""
    manual = (Path(tb.__file__).parents[1] / "docs/api.rst").read_text()
    names = {*re.findall(r":: (tagbayes\S+)", manual), *(f"tagbayes.{n}" for n in tb.__all__)}
    found = {}
    for name in sorted(names):
        thing = found[name] = locate(name)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            own = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
            own -= set(dir(locate("pydantic.BaseModel"))) - {"copy"}
            found |= {f"{name}.{n}": getattr(thing, n, None) for n in sorted(own) if n[0] != "_"}
    return {name: arguments(thing) for name, thing in found.items()}


def arguments(thing):
    ours = callable(thing) and getattr(thing, "__module__", "").startswith("tagbayes")
    if not ours or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return ""
    return " ".join(inspect.signature(thing).parameters)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "public-names.json").write_text(json.dumps(public_names(), indent=0) + "\n")
    makers = cohort, integrated, catch_curve, growth, shedding, seeding
    for model in (of_returns(tb.Attrition), of_returns(tb.Brownie), *(make() for make in makers)):
        fit = model.fit(seed=1, draws=20, chains=2, cores=1, progress=False)
        if "prior" in fit.idata:  # to keep the files small
            fit.idata["prior"] = fit.idata["prior"].isel(draw=slice(40))
        path = folder / model.kind
        fit.save(path.with_suffix(".nc"))
        saved = {"estimates": fit.estimates()["estimate"].round(8).tolist(), "pins": pins(model)}
        path.with_suffix(".json").write_text(json.dumps(saved) + "\n")
