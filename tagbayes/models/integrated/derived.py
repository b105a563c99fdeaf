"""What follows from the population: biomass, depletion, F at age, origins and yield."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.interventions import guarding
from tagbayes.components.priors.variables import Variables
from tagbayes.models.integrated.population import Course, Population
from tagbayes.models.integrated.recruitment import StockRecruitment
from tagbayes.models.integrated.study import IntegratedStudy
from tagbayes.models.integrated.yields import (
    MULTIPLIERS,
    equilibrium_yield,
    greatest_yield,
    per_recruit,
)

# Each round of adjusting unfished recruitment leaves about a tenth of the error before it.
_ROUNDS = 3


def report_stock(
    study: IntegratedStudy,
    variables: Variables,
    population: Population,
    course: Course,
    recruits: Any,
    maturity: Any,
) -> Course:
    """Tie recruitment to its curve, report the state of the stock, and return its `course`."""
    f, M, weight, report = study.fisheries, population.M, population.weight, variables.report
    M, regions = pt.specify_shape(M, study.biology.ages), len(study.biology.regions)
    adults = weight * maturity
    spawners = course.numbers.sum(axis=1) @ adults
    unfished_per_recruit = per_recruit(np.zeros(1), M, M, weight, maturity)[0][0]
    curve = StockRecruitment(
        variables, recruits.sum(axis=1), spawners, unfished_per_recruit, f.times
    )
    pm.Deterministic("spawners", spawners, dims="time")
    pm.Deterministic("beverton_holt", pt.stack([curve.a, curve.b]), dims="coefficient")
    pm.Deterministic("numbers", course.numbers, dims=("time", "region", "age"))
    pm.Deterministic(
        "shares_moving", population.moves.mean(axis=0), dims=("region", "origin", "age")
    )

    unfished = population.unfished(recruits)
    for _ in range(_ROUNDS * (study.settings.unfished == "adjusted")):
        gain = curve(unfished.sum(axis=1) @ adults) / curve(spawners)
        unfished = population.unfished(recruits * pt.concatenate([gain[:1], gain[:-1]])[:, None])
    year = np.arange(f.times) // f.periods == np.arange(len(f.years))[:, None]
    mean = year / year.sum(axis=1, keepdims=True)
    series = {"recruitment": f.periods * mean @ recruits}
    for prefix, numbers in (("", course.numbers), ("unfished_", unfished)):
        series[f"{prefix}spawning_biomass"] = mean @ (numbers * adults).sum(axis=2)
        series[f"{prefix}total_biomass"] = mean @ (numbers * weight).sum(axis=2)
    totals = {
        name: report(name, each.sum(axis=1), ["year"], "positive") for name, each in series.items()
    }
    for values in (totals, series):
        values["depletion"] = values["spawning_biomass"] / values["unfished_spawning_biomass"]
    report(
        "final_depletion",
        report("depletion", totals["depletion"], ["year"], "positive")[-1],
        [],
        "positive",
    )
    for name, values in series.items() if regions > 1 else ():
        report(f"{name}_by_region", values, ["year", "region"], "positive")

    F = (course.numbers * (course.Z - M)).sum(axis=1) / course.numbers.sum(axis=1)
    yearly = f.periods * mean @ F
    F = report("F", yearly, ["year", "age"], "positive") / f.periods
    first, last = (each - f.first_year for each in study.settings.recent or ())
    stock = (
        pt.specify_shape(F[first : last + 1].mean(axis=0), study.biology.ages),
        M,
        weight,
        maturity,
    )
    _report_yield(variables, stock, curve, f.periods)
    if regions > 1:
        origins = recruits.mean(axis=0) * np.eye(regions)
        biomass = pt.stack(
            [population.equilibrium(origins[k]) @ weight for k in range(regions)], axis=1
        )
        shares = biomass / biomass.sum(axis=1, keepdims=True)
        report("stock_composition", shares, ["region", "origin"], "proportion")
    remedy = "selectivity or recruits, from which the catches give F"
    return replace(course, selected=guarding(course.selected, ["F"], remedy))


def _report_yield(variables: Variables, stock: Any, curve: StockRecruitment, periods: int) -> None:
    # Yield comes from mean recruitment. Scaling the curve on both axes keeps its steepness.
    a, b, report = (
        curve.a * curve.mean_over_median,
        curve.b * curve.mean_over_median,
        variables.report,
    )
    multiplier, greatest, spawners = greatest_yield(stock, a, b)
    report("MSY", periods * greatest, [], "positive")
    report("F_multiplier", multiplier, [], "positive")
    report("spawning_biomass_at_MSY", spawners, [], "positive")
    yields = periods * equilibrium_yield(MULTIPLIERS, stock, a, b)[0]
    report("equilibrium_yield", yields, ["multiplier"], "positive")
    report(
        "yield_per_recruit", 1000 * per_recruit(MULTIPLIERS, *stock)[1], ["multiplier"], "positive"
    )
