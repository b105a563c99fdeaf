"""Turning fits of growth, shedding and reporting into the priors of another model."""

import os
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special, stats

from tagbayes.components.growth.choice import named_curve
from tagbayes.components.priors.distributions import SCALES, Z95
from tagbayes.components.priors.names import QUANTITIES, SUPPLIED
from tagbayes.errors import InputError, listing, located
from tagbayes.settings import respell

if TYPE_CHECKING:
    from tagbayes.results.results import Results

_WIDEST = np.log(1000)


def resolve_fits(spec: Any, folder: Path = Path()) -> Any:
    """Return priors with each fit, or path of one in `folder`, replaced by plain data.

    A fit under its kind's name supplies all that it estimated, beneath any priors given by their
    own names. Anywhere else, it supplies the one prior in whose place it stands.
    """
    if is_fit(spec) or isinstance(spec, list | tuple):
        spec = _by_kind(spec if isinstance(spec, list | tuple) else [spec], folder)
    if not isinstance(spec, Mapping):
        return spec
    whole: dict[str, Any] = {}
    named = {}
    for key, value in spec.items():
        name = respell(str(key), [*SUPPLIED, *QUANTITIES])
        with located(f"priors.{name}"):
            if name not in SUPPLIED:
                named[key] = _within(name, value, folder)
                continue
            whole |= dict.fromkeys(SUPPLIED[name])
            if value is not None:
                supplied = _as_priors(open_fit(value, folder), name)
                whole |= {each: prior | {"implied": True} for each, prior in supplied.items()}
    given = {respell(str(key), QUANTITIES) for key in named}
    return {name: prior for name, prior in whole.items() if name not in given} | named


def is_fit(value: Any) -> bool:
    """Tell whether a value is a fit, or the path of one."""
    if isinstance(value, str | os.PathLike):
        return str(value).lower().endswith(".nc")
    return hasattr(value, "idata") or (isinstance(value, Mapping) and set(value) == {"fit"})


def _by_kind(items: Any, folder: Path) -> dict[str, Any]:
    spec: dict[str, Any] = {}
    for item in items:
        if is_fit(item):
            fit = open_fit(item, folder)
            spec[fit.description["kind"]] = fit
        else:
            spec |= item if isinstance(item, Mapping) else {"library": item}
    return spec


def _within(name: str, value: Any, folder: Path) -> Any:
    if name in QUANTITIES and is_fit(value):
        kind = next((kind for kind, names in SUPPLIED.items() if name in names), None)
        supplied = _as_priors(open_fit(value, folder), kind) if kind else {}
        if name not in supplied:
            remedy = "Give it as M_from or M_estimates in [model], or" if name == "M" else "Give it"
            raise InputError(f"this fit has no {name} to serve as a prior. {remedy} as numbers.")
        return supplied[name]
    if name in QUANTITIES and isinstance(value, Mapping):
        return {k: v if k == "source" else _within(name, v, folder) for k, v in value.items()}
    return value


def open_fit(value: Any, folder: Path = Path()) -> "Results":
    """Return a fit, loading it if it is given as a path in `folder`."""
    from tagbayes.results.results import Results, load

    value = value.get("fit", value) if isinstance(value, Mapping) else value
    if isinstance(value, str | os.PathLike):
        path = folder / Path(value).expanduser()
        return load(path / "fit.nc" if path.is_dir() else path)
    if not isinstance(value, Results):
        raise InputError(f"{value!r} is not a fit. Give what fit() returned, or its fit.nc.")
    return value


def describe_fit(fit: "Results") -> str:
    """Name a fit as the source of other models' information, refusing one that did not converge."""
    if not fit.converged:
        raise InputError("this fit did not converge, so it cannot be a prior. See its warnings.")
    data = f"{fit.data.source}{' (SIMULATED)' * fit.data.simulated}"
    return f"a {fit.description['kind']} fit by {fit.method} to {data}."


def _as_priors(fit: "Results", kind: str) -> dict[str, dict[str, Any]]:
    """Describe each quantity by three quantiles, and their dependence by a Gaussian copula."""
    described = fit.description
    if described["kind"] != kind:
        raise InputError(f"this is a fit of kind {described['kind']!r}. Give one of kind {kind!r}.")
    remarks = {"source": describe_fit(fit), "fitted_to": described["scored"]["cells"]}
    if kind == "growth":
        with located("this fit's curve"):
            remarks["curve"] = named_curve(described["model"]["growth_curve"]).name
    priors: dict[str, dict[str, Any]] = {
        row["name"]: row["parameters"]
        for row in described["priors"]
        if row["name"] in SUPPLIED[kind] and row["family"] == "fixed"
    }
    names = [name for name in SUPPLIED[kind] if name in described["reported"]]
    if names:
        cells, points, loadings = (_of_optimum if fit.method == "mle" else _of_draws)(fit, names)
        joint = f"{kind}_{sha256(points.tobytes()).hexdigest()[:6]}"
        for (name, levels), three, row in zip(cells, points, loadings, strict=True):
            prior = dict(zip(("lower", "median", "upper"), three.tolist(), strict=True))
            prior |= {"distribution": "three-point", "joint": joint, "loadings": row.tolist()}
            place = priors.setdefault(name, {}) if levels else priors
            for key in [part for pair in levels for part in pair][:-1]:
                place = place.setdefault(key, {})
            place[levels[-1][1] if levels else name] = prior
    return {name: prior | remarks for name, prior in priors.items()}


def _flattened(group: Any, names: list[str], leading: list[str]) -> tuple[list[Any], Any]:
    """Return each cell's name and (dimension, label) pairs, and its values (cell, leading)."""
    cells, values = [], []
    for name in names:
        array = group[name].transpose(..., *leading)
        dims = array.dims[: -len(leading)]
        for index in np.ndindex(array.shape[: len(dims)]):
            levels = [(d, str(array[d].values[k])) for d, k in zip(dims, index, strict=True)]
            cells.append((name, levels))
            values.append(array.values[index].ravel())
    return cells, np.array(values)


def _of_draws(fit: "Results", names: list[str]) -> tuple[list[Any], Any, Any]:
    cells, draws = _flattened(fit.idata["posterior"], names, ["chain", "draw"])
    scores = special.ndtri(stats.rankdata(draws, axis=1) / (draws.shape[1] + 1))
    points = np.quantile(draws, special.ndtr([-Z95, 0, Z95]), axis=1).T
    return cells, points, _root(np.atleast_2d(np.corrcoef(scores)))


def _of_optimum(fit: "Results", names: list[str]) -> tuple[list[Any], Any, Any]:
    cells, table = _flattened(fit.idata["optimum"], names, ["statistic"])
    points = table[:, [1, 0, 2]]
    # Near a bound the Hessian's interval spans orders of magnitude, and means nothing.
    inside = [
        np.ptp(SCALES[QUANTITIES[name].range][0](three)) < _WIDEST
        if np.isfinite(three).all()
        else False
        for (name, _), three in zip(cells, points, strict=True)
    ]
    if bound := {name for (name, _), usable in zip(cells, inside, strict=True) if not usable}:
        raise InputError(
            f"this fit gives no usable interval for {listing(sorted(bound))}, which maximum "
            'likelihood put at or near a bound. Refit it with method = "nuts".'
        )
    errors = _flattened(fit.idata["optimum_errors"], names, ["axis"])[1]
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    return cells, points, _root(errors @ errors.T)


def _root(correlation: Any) -> Any:
    """Return rows of unit length whose products are these correlations."""
    return np.linalg.cholesky((correlation + 1e-9 * np.eye(len(correlation))) / (1 + 1e-9))
