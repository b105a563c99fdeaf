"""The integrated model as a PyMC model, posed for inference."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tagbayes.components.priors.variables import Variables
from tagbayes.data.periods import Step
from tagbayes.inference.problem import Layout, Problem
from tagbayes.kernels.population import REMOVES_NOTHING
from tagbayes.models.integrated.catches import fishing_drive, observe_catches, scored_records
from tagbayes.models.integrated.derived import report_stock
from tagbayes.models.integrated.growth import GrowthAtAge
from tagbayes.models.integrated.initial import initial_Z, observe_initial_survival
from tagbayes.models.integrated.mortality import natural_mortality
from tagbayes.models.integrated.movement import movement
from tagbayes.models.integrated.population import Population
from tagbayes.models.integrated.recruitment import recruitment
from tagbayes.models.integrated.review import review_stock
from tagbayes.models.integrated.samples import observe_ages, observe_sizes
from tagbayes.models.integrated.selectivity import selectivity
from tagbayes.models.integrated.starts import rough_starts
from tagbayes.models.integrated.study import IntegratedStudy
from tagbayes.models.integrated.tags import observe_tags
from tagbayes.models.integrated.yields import MULTIPLIERS

#: The beginnings of the names of the free variables that each phase adds. A last one frees all.
_PHASES = {
    "scale, selectivity and reporting": (
        *("recruitment_level", "share", "unfished", "selectivity_r", "fishing", "catchability_e"),
        *("catchability_i", "reporting", "overdispersion", "initial_Z"),
    ),
    "recruitment, catchability and movement": (
        *("recruitment_raw", "walk", "season", "trend", "movement_l"),
    ),
    "regional recruitment": (
        *("regional_raw", "length_level", "weight_", "length_con", "length_power"),
    ),
}
# Recruits matter for as long as they live, and the first five years' all set the start.
_LEAST_REACH = 20


def build_graph(study: IntegratedStudy, variables: Variables) -> Any:
    """Return the PyMC model."""
    starts, f = rough_starts(study), study.fisheries
    with variables.model as model:
        model.add_coords(_coords(study))
        growth = GrowthAtAge(study, variables)
        M = natural_mortality(study, variables, growth.mean) / f.periods
        curves = selectivity(study, variables, growth, starts.log_selectivity)
        population = Population(f, movement(study, variables), M, growth.weight, curves)
        recruits = recruitment(study, variables, starts.recruits)
        recruits = pm.Deterministic("recruits", recruits, dims=("time", "region"))
        kind, drive = fishing_drive(study, starts.log_F)
        if study.settings.initial_Z == "spline":
            first_Z = initial_Z(study, M)
            course = population.fished(recruits, kind, drive, first_Z.mean(axis=0))
            observe_initial_survival(study, variables, first_Z, course.Z)
        else:
            course = population.fished(recruits, kind, drive)
        course = report_stock(study, variables, population, course, recruits, growth.maturity)
        observe_catches(study, variables, course, growth.weight)
        for name in f.sizes:
            observe_sizes(study, variables, growth, course.selected, name)
        if len(study.data.ages):
            observe_ages(study, growth, course.selected)
        if study.tagging:
            ages, removes = growth.age_given_length, kind != REMOVES_NOTHING
            observe_tags(study, variables, population, course, ages, removes)
    return model


def pose_problem(study: IntegratedStudy, variables: Variables, facts: Any) -> Problem:
    """Return the PyMC model, with what is needed to fit, label and review it."""
    model = build_graph(study, variables)
    names, periods = (
        [variable.name for variable in model.free_RVs],
        np.arange(study.fisheries.times),
    )
    times = {v.name: v.tag.times for v in model.free_RVs if hasattr(v.tag, "times")}
    times["recruitment_raw"] = periods
    times["regional_raw"] = periods.repeat(len(study.biology.regions) - 1)
    return Problem(
        model,
        variables.reported,
        _constants(study, model),
        facts,
        review=partial(review_stock, study, model),
        sources=variables.sources,
        cells=partial(_cells, study, model),
        phases={label: [n for n in names if n.startswith(own)] for label, own in _PHASES.items()},
        fitted=[v.name for v in model.deterministics if v.name not in variables.reported],
        times=times,
        reach=max(study.biology.ages, _LEAST_REACH),
    )


def _coords(study: IntegratedStudy) -> dict[str, Any]:
    f, biology = study.fisheries, study.biology
    periods = f.first_year * f.periods + np.arange(f.times)
    coords = {
        **{d: labels for d, labels in study.levels.labels.items() if labels},
        **dict.fromkeys(["region", "origin"], biology.regions),
        "year": f.years,
        "time": [Step(biology.step).label(int(period)) for period in periods],
        "season": [str(k + 1) for k in range(f.periods)],
        "multiplier": MULTIPLIERS,
        "coefficient": ["a", "b"],
        "record": range(len(f.records)),
    }
    for sizes in f.sizes.values():
        coords |= dict(zip(sizes.dims, (range(len(sizes.records)), sizes.edges[:-1]), strict=True))
    if biology.links:
        coords["route"] = [
            f"{biology.regions[a]} to {biology.regions[b]}" for a, b in biology.links
        ]
    if tagging := study.tagging:
        coords |= {"cohort": range(len(tagging.returns)), "cell": range(tagging.returns[0].size)}
        coords["return_group"] = tagging.groups
    return coords


def _constants(study: IntegratedStudy, model: Any) -> xr.Dataset:
    f, columns = study.fisheries, ("fishery", "time", "catch", "effort")
    constants = {f"record_{c}": ("record", f.records[c].to_numpy()) for c in columns}
    scored = np.isin(
        np.arange(len(f.records)),
        [i for n, v in scored_records(study).items() if n != "catch" for i in v],
    )
    constants["log_catchability_applies"] = "record", scored.astype(np.int8)
    constants["fleet_is_index"] = "fleet", f.table["index"].to_numpy(np.int8)
    for sizes in f.sizes.values():
        constants[f"{sizes.dims[0]}_record"] = sizes.dims[0], sizes.records
    constants |= {"age_from": ("age", study.ages.lower), "age_to": ("age", study.ages.upper)}
    if tagging := study.tagging:
        constants["cohort_time"] = "cohort", tagging.cohorts["time"].to_numpy()
        lag, group = np.indices(tagging.returns.shape[1:]).reshape(2, -1)
        constants |= {"cell_period": ("cell", lag), "cell_return_group": ("cell", group)}
    return xr.Dataset(constants, {d: list(labels) for d, labels in model.coords.items()})


def _cells(study: IntegratedStudy, model: Any) -> dict[str, Layout]:
    f, cells = study.fisheries, {}

    def named(codes: Any, names: Any) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, list(names)).remove_unused_categories()

    def of_records(rows: Any) -> dict[str, Any]:
        fishery, time = (f.records[column].to_numpy()[rows] for column in ("fishery", "time"))
        return {"fishery": named(fishery, f.names), "year": named(time // f.periods, f.years)}

    for name, rows in scored_records(study).items():
        if name != "catch" or study.settings.fishing == "effort":
            cells[name] = Layout(
                pd.DataFrame(of_records(rows)), weights=np.ones(len(rows)), logged=True
            )
    for name, sizes in f.sizes.items():
        bins = named(np.indices(sizes.counts.shape)[1].ravel(), map("{:g}".format, sizes.edges))
        cells[name] = Layout(pd.DataFrame({sizes.measure: bins}), model[f"predicted_{name}"])
    if tagging := study.tagging:
        cohort, lag, group = np.nonzero(tagging.possible)
        cohorts = tagging.cohorts.iloc[cohort]
        labels = {
            f"{study.biology.step}s at liberty": named(lag, map(str, range(lag.max() + 1))),
            "year": named((cohorts["time"].to_numpy() + lag) // f.periods, f.years),
            "fishery": named(group, tagging.groups),
            "programme": cohorts["programme"].to_numpy(),
        }
        layout = pd.DataFrame(labels, np.flatnonzero(tagging.possible))
        cells["returns"] = Layout(layout, model["predicted_returns"])
    return cells
