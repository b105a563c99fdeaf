"""A fit's predictions and log prior, as ArviZ's groups."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from tagbayes.components.fragment import observed_value
from tagbayes.errors import InputError
from tagbayes.inference.draws import posterior_group
from tagbayes.inference.mode import Vector
from tagbayes.inference.prior import DRAWS, prior_points
from tagbayes.inference.replicates import replicate
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.reopened import Reopened

# Unless told otherwise, draws are thinned to keep a variable's values under this number.
_MOST_VALUES = 2e7
_AT_ONE_POINT = 500


class PredictOptions(Settings):
    """See `tagbayes.Results.predict`."""

    draws: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    log_prior: bool = False
    prior_predictive: bool = False


def predict(fit: Results, releases: Any, options: PredictOptions) -> xr.DataTree:
    """Return a copy of a fit's tree with the groups of `Results.predict`."""
    if options.log_prior and not fit.scored_by_draw:
        raise InputError(
            "log_prior needs the draws of a posterior, and this fit has one point. Fit with "
            'method = "nuts", or use sensitivity().'
        )
    if options.prior_predictive and (releases is not None or "prior" not in fit.idata):
        raise InputError(
            "prior_predictive replicates the fitted data at draws from the priors. Leave out any "
            'releases, and fit by "nuts" or "laplace" a model whose priors can be drawn from.'
        )
    opened, tree = Reopened.of(fit), fit.idata.copy()
    seed = fit.description["options"]["seed"] if options.seed is None else options.seed
    rng = np.random.default_rng(seed)
    if releases is None:
        tree["observed_data"], tree["posterior_predictive"] = _of_data(opened, options.draws, rng)
    else:
        method = fit.description["options"]["method"]
        forecast = fit.model.forecast(releases, method, opened.problem.model)
        tree["predictions"] = _of_releases(opened, forecast, options.draws, rng)
    if options.prior_predictive:
        tree["prior"], tree["prior_predictive"] = _of_priors(opened, options.draws, rng)
    if options.log_prior:
        tree["log_prior"] = _log_prior(opened)
    return tree


def _of_data(
    opened: Reopened, draws: int | None, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the data and their replicates, as ArviZ's plots need them.

    Each variable has one dimension, of the cells that could be seen, and counts are integers.
    Expectations are coordinates, or the plots would take them for replicates.
    """
    model, layouts = opened.problem.model, opened.problem.cells()
    data = {name: observed_value(model, model[name]).ravel() for name in layouts}
    points, leading = _chosen(opened, draws, max(map(len, data.values()), default=1))
    observed, replicated = xr.Dataset(), xr.Dataset(coords=leading)
    for name, layout in layouts.items():
        cells, dims = layout.labels.index, (*leading, f"{name}_cell")
        try:
            drawn, mean = replicate(opened.density, name, layout.mean, points, rng, gaps=True)
        except NotImplementedError:
            raise InputError(f"PyMC cannot draw {name}. Give its CustomDist a random.") from None
        shape, seen = (*map(len, leading.values()), -1), data[name][cells]
        drawn = drawn.reshape(shape)[..., cells]
        if np.isfinite(drawn).all() and not ((seen % 1).any() or (drawn % 1).any()):
            seen, drawn = seen.astype(np.int64), drawn.astype(np.int64)
        prefix, labels = f"{name} " * (len(layouts) > 1), {dims[-1]: np.arange(len(cells))}
        for by, column in layout.labels.items():
            labels[f"{prefix}{by}".replace(" ", "_")] = dims[-1], column.to_numpy().astype(str)  # type: ignore[assignment]
        observed[name] = xr.DataArray(seen, labels, dims[-1:])
        replicated[name] = xr.DataArray(drawn, labels, dims)
        if mean is not None:
            replicated.coords[f"expected_{name}"] = dims, mean.reshape(shape)[..., cells]
    return observed, replicated


def _of_priors(
    opened: Reopened, draws: int | None, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return draws from the priors, and a replicate of the data at each."""
    points = prior_points(opened.density, rng, draws or DRAWS)
    with np.errstate(all="ignore"):
        replicated = _of_data(replace(opened, points=points), None, rng)[1]
        kept = points[:, replicated["draw"].to_numpy()]
        prior = posterior_group(opened.problem, opened.density, kept)
    return prior.assign_coords(draw=replicated["draw"]), replicated


def _of_releases(
    opened: Reopened, forecast: Any, draws: int | None, rng: np.random.Generator
) -> xr.Dataset:
    points, leading = _chosen(opened, draws, forecast.cells)
    needed = {name: opened.problem.model[name] for name in forecast.needs}
    found = forecast(opened.density.evaluate(needed, points), rng)
    shape = tuple(map(len, leading.values()))
    variables = {
        name: ((*leading, *array.dims[1:]), array.to_numpy().reshape(*shape, *array.shape[1:]))
        for name, array in found.items()
    }
    return xr.Dataset(variables, {**leading, **found.coords})


def _chosen(opened: Reopened, draws: int | None, cells: int) -> tuple[Vector, dict[str, Any]]:
    """Return evenly spaced points (chain x draw, parameter), and their chains and draws."""
    chains, length, size = opened.points.shape
    single = chains * length == 1
    if draws and draws > length and not single:
        raise InputError(f"draws = {draws}, but this fit has {length} in each chain. Give fewer.")
    most = max(int(_MOST_VALUES / cells / chains), 1)
    count = draws or min(_AT_ONE_POINT if single else length, most)
    kept = np.arange(count) * length // count
    leading = {"chain": np.arange(chains), "draw": np.arange(count) if single else kept}
    return opened.points[:, kept].reshape(chains * count, size), leading


def _log_prior(opened: Reopened) -> xr.Dataset:
    """Return each free variable's log density on its own scale, as PyMC does, and any penalty."""
    model, (chains, draws, size) = opened.problem.model, opened.points.shape
    variables = [*model.free_RVs, *model.potentials]
    terms = model.logp(variables, jacobian=False, sum=False)
    named = {variable.name: term for variable, term in zip(variables, terms, strict=True)}
    leading = {"chain": np.arange(chains), "draw": np.arange(draws)}
    values = opened.density.evaluate(named, opened.points.reshape(-1, size))
    values = {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in values.items()}
    return opened.problem.labelled(values, leading)
