"""Tag cohorts and the likelihood of their returns (appendix B, C.7 to C.11 and D.10)."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.priors.variables import Variables, number, starting_at
from tagbayes.kernels.op import COMPILED, primitive
from tagbayes.models.integrated import twins
from tagbayes.models.integrated.fisheries import Fisheries
from tagbayes.models.integrated.population import Course, Population
from tagbayes.models.integrated.study import IntegratedStudy
from tagbayes.models.integrated.tag_ages import score_ages
from tagbayes.models.integrated.tagging import Tagging
from tagbayes.models.tag_priors import INITIAL_LOSSES


def observe_tags(
    study: IntegratedStudy,
    variables: Variables,
    population: Population,
    course: Course,
    age_given_length: Any,
    removes: Any,
) -> None:
    """Add the observed ``returns`` (cohort, period x return group); some records `removes` fish."""
    f, tagging = study.fisheries, study.tagging
    assert tagging
    counts = tagging.returns
    released = tagging.released @ age_given_length
    for name in INITIAL_LOSSES:
        released *= 1 - _by_cohort(study, variables, name)[:, :1]
    inputs = [released, _reporting(study, variables), pt.exp(course.log_F) * removes]
    compiled = COMPILED.get()  # PyMC calls `logp` later, after the model is built

    def follow(cohorts: Tagging, yearly_loss: Any) -> Any:
        loss = yearly_loss / f.periods
        rates = [population.moves, course.Z + loss, population.M + loss, population.selectivity]
        return (_tag_returns if compiled else twins.tag_returns)(f, cohorts, *rates, *inputs)

    if (losses := tagging.losses) is None:
        expected, by_age = follow(tagging, variables.quantity("shedding_rate"))
    else:  # cohorts that lose their tags at one rate share their survival
        parts = [follow(tagging.only(losses == rate), rate) for rate in np.unique(losses)]
        expected, by_age = (pt.add(*each) for each in zip(*parts, strict=True))
    expected = expected.reshape((len(counts), counts[0].size))
    expected = pm.Deterministic("predicted_returns", expected, dims=("cohort", "cell"))
    levels = 1 if study.settings.shared_overdispersion else counts.shape[2]
    excess = variables.for_each("overdispersion", "overdispersion_level", levels)
    excess *= np.ones(counts.shape[2])
    excess = variables.report("overdispersion", excess, ["return_group"], "positive")

    split = score_ages(tagging, age_given_length, by_age, excess)

    def logp(value: Any, mean: Any, excess: Any, split: Any) -> Any:
        if not compiled:
            return split + twins.score_returns(value, mean, excess)
        mean, value = (each.reshape(counts.shape) for each in (mean, value))
        return split + primitive("negative_binomial", mean, excess.ravel(), value)

    def draw(mean: Any, excess: Any, _: Any, rng: np.random.Generator, size: Any) -> Any:
        excess = np.tile(np.maximum(excess, 1e-8), counts.shape[1])
        return rng.poisson(rng.gamma(mean / excess, excess)).astype(float)

    pm.CustomDist(
        "returns",
        expected,
        excess,
        split,
        logp=logp,
        random=draw,
        signature="(k),(g),()->(k)",
        observed=counts.reshape(len(counts), -1),
        dims=("cohort", "cell"),
        dtype="float64",
    )


def _tag_returns(f: Fisheries, tagging: Tagging, *inputs: Any) -> Any:
    """Return the expected returns by the kernel."""
    fisheries = f.starts, f.records["fishery"], f.table["region"], f.table["return_group"]
    plan = tagging.cohorts[["origin", "time", "mixing", "periods"]]
    cells = tagging.aged_rows, tagging.aged_cells[:, 0]
    return primitive("tag_cohorts", *inputs, *fisheries, plan, tagging.early, *cells)


def _by_cohort(study: IntegratedStudy, variables: Variables, name: str) -> Any:
    """Return a quantity (cohort, fishery) that may differ by programme and by fleet."""
    assert study.tagging
    dims, labels = variables.assignments[name].dims, study.levels.labels
    programme = pd.Index(labels["programme"]).get_indexer(study.tagging.cohorts["programme"])
    fleets = np.arange(len(labels["fleet"])) * ("fleet" in dims)
    place = programme[:, None] * ("programme" in dims) * (fleets.max() + 1) + fleets
    return variables.quantity(name).ravel()[place]


def _reporting(study: IntegratedStudy, variables: Variables) -> Any:
    tagging, cap = study.tagging, study.settings.max_reporting
    assert tagging
    if tagging.rates is None:
        return _by_cohort(study, variables, "reporting")
    mean, sd = tagging.rates[["mean", "sd"]].to_numpy().T
    rates, free = number(mean), np.flatnonzero(sd > 0)
    if len(free):
        start = np.clip(mean[free], 0.1 * cap, 0.9 * cap)
        own = pm.TruncatedNormal("reporting_level", mean[free], sd[free], lower=0, upper=cap)
        starting_at(own, start)
        pm.modelcontext(None).add_coord("reporting_group", list(tagging.rates["group"][free]))
        rates = rates[free].set(
            variables.report("reporting", own, ["reporting_group"], "proportion")
        )
    return rates[tagging.rate_of]
