"""Simulating an assessment's data from the integrated model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.account import Account
from tagbayes.data.assessment.assessment import RECORD, Assessment, tidy
from tagbayes.data.tags import TagData
from tagbayes.inference.density import Density
from tagbayes.inference.problem import Problem
from tagbayes.models.integrated.catches import scored_records
from tagbayes.models.integrated.study import IntegratedStudy

_DEVIATIONS = ("recruitment_raw", "regional_raw", "walk_raw")


def simulate_assessment(
    study: IntegratedStudy, problem: Problem, point: Any, rng: np.random.Generator
) -> Assessment:
    """Draw each kind of data at a `point`; without one, at the start with deviations drawn."""
    model, f = problem.model, study.fisheries
    density = Density(model, compiled=False)
    if point is None:
        point, drawn = density.start.copy(), density.positions(_DEVIATIONS)
        point[drawn] = rng.standard_normal(len(drawn))
    truth = density.evaluate({name: model[name] for name in problem.reported}, point[None])
    new = {}
    for variable in model.observed_RVs:
        node = variable.owner
        given = density.evaluate(dict(enumerate(node.op.dist_params(node))), point[None])  # type: ignore[arg-type]
        new[variable.name] = node.op.rng_fn(rng, *(value[0] for value in given.values()), None)

    catch = f.records.assign(fishery=np.array(f.names)[f.records["fishery"]])
    for name, rows in scored_records(study).items():
        values = new[name].ravel()[: len(rows)]
        if name == "index":
            catch.loc[rows, "effort"] = catch["catch"].fillna(1)[rows] / np.exp(values)
        elif name == "effort":
            catch.loc[rows, "effort"] = np.exp(values)
        elif study.settings.fishing == "effort":
            catch.loc[rows, "catch"] = np.maximum(np.expm1(values), 0)
    samples = {}
    for name, sizes in f.sizes.items():
        counts = new[name]
        if study.settings.nominal_size:  # whose weights follow the real sizes of the samples
            counts = counts * (sizes.measured / counts.sum(axis=1))[:, None]
        sample, size = cells = np.nonzero(counts)
        own = {sizes.measure: sizes.edges[size], "count": counts[cells]}
        samples[name] = tidy(name, catch[RECORD].iloc[sizes.records[sample]].assign(**own))
    return replace(
        study.data,
        catch=tidy("catch", catch),
        **{"weights": tidy("weights")} | samples,
        ages=tidy("ages"),
        tags=_tags(study, new["returns"], rng) if study.tagging else None,
        simulated=True,
        truth=problem.labelled({name: value[0] for name, value in truth.items()}, {}),
    )


def _tags(study: IntegratedStudy, drawn: Any, rng: np.random.Generator) -> TagData:
    """Return the releases with these returns after mixing, and the real ones during it."""
    tagging, f = study.tagging, study.fisheries
    assert tagging
    counts = np.zeros((*tagging.returns.shape[:2], len(f.names)))
    counts[:, : tagging.early.shape[1]] = np.rint(tagging.early)
    first = np.unique(f.table["return_group"], return_index=True)[1][-tagging.returns.shape[2] :]
    counts[:, :, first] += drawn.reshape(tagging.returns.shape)
    group = tagging.binned.group_of
    tags, cohort_of = tagging.tags.keep(group >= 0), tagging.of_group[group[group >= 0]]
    fish, parts = tags.releases["count"].to_numpy(), []
    for cohort, own in pd.Series(np.arange(len(fish))).groupby(cohort_of):
        cell = rng.permutation(
            np.repeat(np.arange(counts[cohort].size), counts[cohort].ravel().astype(int))
        )
        # The returns are spread evenly over the cohort's fish, so that none comes back twice.
        places = (np.arange(len(cell)) + 0.5) / max(len(cell), 1) * fish[own].sum()
        release = own.to_numpy()[np.searchsorted(fish[own].cumsum(), places)]
        lag, fishery = np.divmod(cell, len(f.names))
        period = tagging.cohorts["start"][cohort] + lag
        parts.append(pd.DataFrame({"release": release, "period": period, "fishery": fishery}))
    found = pd.concat(parts).value_counts().sort_index().reset_index()
    days = dict(
        zip(
            ("first_day", "last_day"),
            tagging.clock.step.span(found["period"].to_numpy()),
            strict=True,
        )
    )
    returns = found[["release", "count"]].assign(**days, length=np.nan, species="")
    returns = returns.assign(
        count=returns["count"] * 1.0, fleet=np.array(f.names)[found["fishery"]]
    )
    returns["row"] = tags.releases["row"].to_numpy()[returns["release"]]
    account = Account(tags.n_released, float(returns["count"].sum()))
    return replace(tags, returns=returns, account=account, simulated=True, notes=(), warnings=())
