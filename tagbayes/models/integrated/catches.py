"""The likelihoods of catch, effort and indices (A.8, A.13, A.14, C.1 to C.3 and D.1 to D.4).

The paper's effort deviation is the gap between a record's log F and its log catchability times
effort. Here F is the parameter, or follows from the catch, and the effort is what is scored.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.observations import draw_normal, log_normal, observe_rows
from tagbayes.components.priors.variables import Variables
from tagbayes.kernels.population import BY_CATCH, BY_F, REMOVES_NOTHING
from tagbayes.models.integrated.population import Course
from tagbayes.models.integrated.study import IntegratedStudy

# The sd of a free log F about its rough start, and the weight left to that where data decide F.
_LOG_F_SD, _LEFT = 3.0, 0.001
# This share of effort deviations have this many times the variance.
_WILD_SHARE, _WILD_VARIANCE = 0.1, 5.0


def fishing_drive(study: IntegratedStudy, start: Any) -> tuple[Any, Any]:
    """Return each record's kind and drive for the population, given rough log F (record,)."""
    catch = study.fisheries.records["catch"].to_numpy()
    kind = np.where(np.isnan(catch) | (study.settings.fishing == "effort"), BY_F, BY_CATCH)
    kind[study.fisheries.of_records("index") | (catch == 0)] = REMOVES_NOTHING
    drive = pt.as_tensor(np.where(kind == BY_CATCH, np.log(np.where(catch > 0, catch, 1)), start))
    if len(free := np.flatnonzero(kind == BY_F)):
        raw = pm.Normal("fishing_raw", shape=len(free))
        raw.tag.times = study.fisheries.records["time"].to_numpy()[free]
        drive = drive[free].inc(_LOG_F_SD * raw)
        if (decided := _decided(study)[free]).any():
            # Wide priors on hundreds of records add up to a firm one on the level of F, which
            # would bend selectivity and M. The normal stays as the scale of a jittered start.
            pm.Potential("fishing_unanchored", (1 - _LEFT) * (decided * raw**2).sum() / 2)
    return kind, drive


def _decided(study: IntegratedStudy) -> Any:
    """Return whether each record's F follows from its catch, or from effort of known worth."""
    scored, group = scored_records(study), study.fisheries.of_records("catchability")
    records = np.arange(len(group))
    caught, effort = (np.isin(records, scored.get(name, [])) for name in ("catch", "effort"))
    return caught | (effort & np.isin(group, group[caught & effort]))


def scored_records(study: IntegratedStudy) -> dict[str, Any]:
    """Return the records behind each of the observed variables that have any."""
    f = study.fisheries
    index, effort = f.of_records("index"), f.of_records("used") & f.records["effort"].notna()
    marks = {
        "catch": ~index & (f.records["catch"] > 0),
        "effort": effort & ~index,
        "index": effort & index,
    }
    return {name: np.flatnonzero(marked) for name, marked in marks.items() if marked.any()}


def observe_catches(
    study: IntegratedStudy, variables: Variables, course: Course, weight: Any
) -> None:
    """Add the observed log(1 + ``catch``), log ``effort`` and log ``index``."""
    f, scored = study.fisheries, scored_records(study)
    records, fishery = f.records, f.records["fishery"].to_numpy()
    both = course.selected @ pt.stack([pt.ones_like(weight), weight], axis=1)
    available = pt.where(f.of_records("in_weight"), both[:, 1], both[:, 0])
    available = pm.Deterministic("exploitable", available, dims="record")
    predicted = pm.Deterministic("predicted_catch", pt.exp(course.log_F) * available, dims="record")

    def sd_of(name: str, rows: Any) -> Any:
        sd = variables.quantity(name)
        return sd[fishery[rows]] if sd.ndim else sd

    rows = scored["catch"]
    moments = [pt.log1p(predicted[rows]), sd_of("catch_sd", rows) ** 2]
    observe_rows("catch", np.log1p(records["catch"].to_numpy()[rows]), np.ones(len(rows)), moments)
    log_q = pt.zeros(len(records))
    if (rows := scored.get("effort")) is not None:
        seen, varying = np.log(records["effort"].to_numpy()[rows]), _varying(study, variables, rows)
        varying -= np.log(_region_sizes(study)[fishery[rows]])
        own = _catchability(study, "effort", rows, course.log_F[rows] - varying - seen) + varying
        if study.settings.effort_deviations == "estimated":
            sds = variables.for_each("effort_sd", "effort_sd_level", len(f.names))
            variance = variables.report("effort_sd", sds, ["fleet"], "positive")[fishery[rows]] ** 2
        else:
            usual = records["effort"].groupby(f.of_records("catchability")).transform("mean")
            relative = (records["effort"] / usual).to_numpy()[rows]
            variance = sd_of("effort_sd", rows) ** 2 / np.sqrt(relative + 0.01)
        precision = records["precision"].to_numpy()[rows]
        stated = f.of_records("weighted")[rows] & (precision > 0)
        variance = pt.where(stated, 1 / (2 * np.where(stated, precision, 1)), variance)
        moments = [course.log_F[rows] - own, variance]
        observe_rows("effort", seen, np.ones(len(rows)), moments, _log_robust, _draw_robust)
        log_q = log_q[rows].set(own)
    if (rows := scored.get("index")) is not None:
        seen = np.log((records["catch"].fillna(1) / records["effort"]).to_numpy()[rows])
        size = np.log(_region_sizes(study)[fishery[rows]])
        own = _catchability(study, "index", rows, seen + size - pt.log(available[rows])) - size
        times, plus = study.index_variance
        variance = times[rows] * sd_of("index_sd", rows) ** 2 + plus[rows]
        moments = [own + pt.log(available[rows]), variance]
        observe_rows("index", seen, np.ones(len(rows)), moments)
        log_q = log_q[rows].set(own)
    pm.Deterministic("log_catchability", log_q, dims="record")


def _region_sizes(study: IntegratedStudy) -> Any:
    """Return what each fishery's effort is spread over, which matters if catchability is shared."""
    table, sizes = study.fisheries.table, study.biology.region_sizes
    shared = table.groupby("catchability")["region"].transform("nunique") > 1
    return np.where(shared, np.array(sizes)[table["region"]], 1) if sizes else np.ones(len(table))


def _catchability(study: IntegratedStudy, name: str, rows: Any, implied: Any) -> Any:
    """Return each record's group's log catchability, as a departure from the mean `implied`.

    So it has no prior to speak of, and does not have to move whenever the biomass does.
    """
    group = np.unique(study.fisheries.of_records("catchability")[rows], return_inverse=True)[1]
    count = np.bincount(group)
    mean = pt.zeros(len(count))[group].inc(implied) / count
    return (mean + pm.Normal(f"catchability_{name}", shape=len(count)))[group]


def _varying(study: IntegratedStudy, variables: Variables, rows: Any) -> Any:
    """Return the walk, the season and the trend in log catchability, for some records."""
    f, total = study.fisheries, pt.zeros(len(rows))
    time, fishery = (f.records[column].to_numpy()[rows] for column in ("time", "fishery"))
    block = time // (f.periods * study.settings.catchability_step)
    if (own := np.flatnonzero(f.of_records("walks")[rows])).size and block.max():
        groups = f.of_records("catchability")[rows][own]
        _, first, which = np.unique(groups, return_index=True, return_inverse=True)
        sd = variables.quantity("catchability_walk_sd") * np.ones(len(f.names))
        steps = pm.Normal("walk_raw", shape=(len(first), block.max()))
        walks = sd[fishery[own][first], None] * steps @ np.tri(block.max() + 1, block.max(), -1).T
        total = total[own].inc(walks.ravel()[which * (block.max() + 1) + block[own]])
    if (own := np.flatnonzero(f.of_records("seasonal")[rows])).size:
        fisheries, which = np.unique(fishery[own], return_inverse=True)
        angle = 2 * np.pi * np.arange(f.periods) / f.periods
        sizes = variables.effects(
            "season_raw", 2 * len(fisheries), "catchability_season_sd", centred=0
        )
        waves = sizes.reshape((len(fisheries), 2)) @ np.stack([np.sin(angle), np.cos(angle)])
        total = total[own].inc(waves.ravel()[which * f.periods + time[own] % f.periods])
    if (own := np.flatnonzero(f.of_records("trends")[rows])).size:
        groups, which = np.unique(f.of_records("catchability")[rows][own], return_inverse=True)
        middle = pd.Series(time[own]).groupby(which).transform("mean").to_numpy()
        slopes = variables.effects("trend_raw", len(groups), "catchability_trend_sd", centred=0)
        total = total[own].inc(slopes[which] * ((time[own] - middle) / f.periods))
    return total


def _log_robust(value: Any, mean: Any, variance: Any) -> Any:
    usual = math.log1p(-_WILD_SHARE) + log_normal(value, mean, variance)
    wild = math.log(_WILD_SHARE) + log_normal(value, mean, _WILD_VARIANCE * variance)
    return wild + pt.softplus(usual - wild)


def _draw_robust(rng: np.random.Generator, mean: Any, variance: Any) -> Any:
    wild = rng.random(mean.shape) < _WILD_SHARE
    return draw_normal(rng, mean, variance * np.where(wild, _WILD_VARIANCE, 1))
