"""One replicate of a power study: simulate a change in M, fit, and look for it."""

from typing import Any

import numpy as np
import xarray as xr

from tagbayes.data.periods import Step
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tables.table import label_key
from tagbayes.errors import FitError, InputError, unknown
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.options import FitOptions, Method
from tagbayes.models.base import AbstractModel
from tagbayes.models.offers import Study
from tagbayes.results.estimates import figures_of
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.changes import PROGRAMMES, TIME, log_ratios, way
from tagbayes.studies.contrasts import family_of
from tagbayes.studies.jumps import reconciled, starting_at
from tagbayes.studies.scenarios import varying_M
from tagbayes.studies.targets import target_names
from tagbayes.studies.workers import Workers

# Enough for the ends of an interval, at a third of the cost of a usual Laplace fit.
_LAPLACE_DRAWS = 300


class Change(Settings):
    """Where M changes: in some `programmes` or, if there are none, from the period `first`.

    `simulated` is a formula with the dimension that it changes along, and `fitted` looks for it.
    """

    programmes: tuple[str, ...] = ()
    first: str = ""
    simulated: str
    fitted: str
    where: str


def require_replicates(model: AbstractModel, *studies: Study) -> None:
    """Refuse a model that offers none of these studies."""
    if not set(studies) & set(model.offers.studies):
        raise InputError(
            f"A model of kind {model.kind!r} has no study of replicates. Refit data from "
            "model.simulate(fit) to see what it recovers."
        )


def plan_change(model: AbstractModel, method: Method, programme: Any, after: Any) -> Change | None:
    """Say how to simulate and look for a change; None if the model has nothing to differ from."""
    formula = model.describe().get("M")
    programmes = list(getattr(model.data, "programmes", ()))
    if "change in M" not in model.offers.studies or not (after or len(programmes) > 1):
        if programme or after:
            raise InputError(
                "A change in M needs an attrition or Brownie model, with two or more programmes or "
                "a date as after. Remove programme and after, for the precision alone."
            )
        return None
    if programme and after:
        raise InputError("programme and after are both given. Keep one of them.")
    varies = model.check(method)["M_varies_with"]
    if (TIME if after else PROGRAMMES) in map(way, varies):
        raise InputError(
            f"M = {formula!r} already lets M change. Give the model in which it does not; the "
            "study adds the one in which it does."
        )
    if after:
        cut = f"{formula} + cut(time, '{after}')"
        cut_model = model.replace(M=cut)
        step = Step(model.describe()["step"], model.data.year_starts)  # type: ignore[union-attr]
        if "time_span" not in cut_model.check(method)["M_varies_with"]:
            raise InputError(f"M = {formula!r} cannot also be cut at a date. Simplify it.")
        first = step.label(
            step.period(np.array([read_date(after, step.year_starts)[0]], "M8[D]"))[0]
        )
        return Change(first=first, simulated=cut, fitted=cut, where=f"from {after}")
    parents = dict(model.data.releases[["programme", "parent_programme"]].drop_duplicates().values)  # type: ignore[union-attr]
    chosen = []
    for name in [programme] if isinstance(programme, str | int) else programme or programmes[-1:]:
        own = [p for p in programmes if label_key(name) in (label_key(p), label_key(parents[p]))]
        if not own:
            raise unknown("programme", name, programmes)
        chosen += own
    if set(chosen) == set(programmes):
        raise InputError("A change in every programme has nothing to differ from. Leave one out.")
    plain, varying = f"{formula} + programme", varying_M(model)
    assert varying is not None
    fitted = plain if method == "mle" else varying.describe()["M"]
    where = f"in {' and '.join(dict.fromkeys(chosen))}"
    return Change(programmes=tuple(chosen), simulated=plain, fitted=fitted, where=where)


def replicate(
    model: AbstractModel,
    truth: dict[str, Any],
    plan: Change | None,
    change: float,
    options: FitOptions,
) -> dict[str, Any]:
    """Simulate one data set and look for a change in M; with none, also measure the precision."""
    rng = np.random.default_rng(options.seed)
    if plan and change:
        source = model.replace(M=plan.simulated)
        M = source.simulate(truth, seed=0).truth["M"]
        if "M" not in truth:  # a fixed prior gives it, and the added term must not vary it
            M = model.simulate(truth, seed=0).truth["M"].broadcast_like(M)
        data = source.simulate(truth | {"M": M * (1 + change * _changed(M, plan))}, seed=rng)
    else:
        data = model.simulate(truth, seed=rng)
    if options.method == "laplace":
        options = options.model_copy(update={"draws": _LAPLACE_DRAWS})
    constant, by_aic = model.replace(data=data), options.method == "mle"
    models = {"constant": constant} if by_aic or not change else {}
    models |= {"varying": constant.replace(M=plan.fitted)} if plan else {}
    fits: dict[str, Results] = {}
    for name, each in models.items():
        own = starting_at(fits["constant"], options) if fits else options
        fits[name] = each.solve(own, review=False)
    if by_aic and plan:  # a maximum that only one of them found would pass for a change
        fits = reconciled(fits, Workers.read({"workers": 1, "progress": False}), "constant")[0]
    if not all(fit.converged for fit in fits.values()):
        raise FitError("a fit did not converge.")
    result: dict[str, Any] = {} if change else {"estimates": _against(fits["constant"], data.truth)}
    if plan is None:
        return result
    if by_aic:
        return result | {"detected": fits["varying"].aic < fits["constant"].aic}
    dimension = "programme" if plan.programmes else "time_span"
    detected = bool(family_of(fits["varying"], dimension).table()["supported"].any())
    logs = log_ratios(fits["varying"], dimension)
    changed, within = _changed(logs, plan), [d for d in logs.dims if d not in ("chain", "draw")]
    contrast = logs.where(changed).mean(within) - logs.where(~changed).mean(within)
    lower, median, upper = np.expm1(np.quantile(contrast, [0.025, 0.5, 0.975])).tolist()
    found = {"detected": detected, "interval_excludes": not lower < 0 < upper}
    return result | found | {"estimated_change": median, "lower": lower, "upper": upper}


def _changed(M: xr.DataArray, plan: Change) -> xr.DataArray:
    """Mark the levels in which M changes."""
    if plan.programmes:
        return M["programme"].isin(plan.programmes)
    return M["time_span"] >= plan.first  # a span's label begins with its first period


def _against(fit: Results, truth: xr.Dataset) -> list[dict[str, Any]]:
    """Set each estimate of interest beside its true value."""
    group, rows = fit.idata["optimum" if fit.method == "mle" else "posterior"].to_dataset(), []
    for name in (name for name in target_names(fit) if name in truth):
        figures = figures_of(group[name], "mle" if fit.method == "mle" else "draws")
        figures = figures[["estimate", "lower", "upper"]]
        figures["truth"] = truth[name].reindex_like(figures).broadcast_like(figures["estimate"])
        for cell in range(figures["estimate"].size):
            row = {str(key): float(v.to_numpy().ravel()[cell]) for key, v in figures.items()}
            if np.isfinite(row["estimate"]) and row["truth"]:
                rows.append(row | {"name": name_cell(figures["estimate"].rename(name), cell)})
    return rows
