"""A model made ready for more computation, with the draws of an earlier fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tagbayes.components.priors.distributions import SCALES
from tagbayes.errors import FitError, InputError
from tagbayes.inference.density import Density
from tagbayes.inference.mle import HIGHER, maximum_from
from tagbayes.inference.mode import Vector
from tagbayes.inference.problem import Problem
from tagbayes.inference.starts import starting_points
from tagbayes.models.base import AbstractModel
from tagbayes.models.prepared import prepared
from tagbayes.results.modes import peaks_of, starts_from
from tagbayes.results.results import Results
from tagbayes.studies.checkpoints import digest


@dataclass(frozen=True, eq=False)
class Reopened:
    """A fit's PyMC model and density, and its points (chain, draw, parameter).

    A fit by maximum likelihood or the delta method has the one point.
    """

    problem: Problem
    density: Density
    points: Vector

    @classmethod
    def of(cls, fit: Results) -> "Reopened":
        """Rebuild a fit's model."""
        by_mle = fit.method == "mle"
        problem, density = prepared(fit.model, "mle" if by_mle else "nuts")
        if fit.model.needs_code() and digest(problem.facts["scored"]) != digest(
            fit.description["scored"]
        ):
            raise FitError(
                "Your code now observes other values than when it was fitted, as when a variable "
                "that it reads has changed. Put that back, or fit it again."
            )
        if not fit.scored_by_draw:
            point = _maximum(fit, density) if by_mle else fit.idata["fitted"]["point"].to_numpy()
            return cls(problem, density, point[None, None])
        posterior = fit.idata["posterior"].to_dataset()
        points = density.unconstrain(posterior)

        def agrees() -> bool:
            return np.allclose(density.scores(points[0, 0])[1], pointwise(fit)[0, 0], atol=1e-5)

        if not agrees():
            points = _realigned(density, points, posterior)
        if not agrees():
            raise FitError(
                "This fit's model no longer gives its saved log-likelihood. Fit it again with "
                "this version of tagbayes."
            )
        return cls(problem, density, points)


def require_same_model(fit: Results) -> None:
    """Refuse a model that a user gave with a saved fit, unless it has that fit's density."""
    other = InputError(
        "The model that was given is not the one that was fitted. Make it with the same data, "
        "priors and code; or load the fit without it."
    )
    if not isinstance(fit.model, AbstractModel):
        raise InputError("model must be a model, such as Joint(...) or from_pymc(...) returns.")
    try:
        opened = Reopened.of(fit)
    except (FitError, KeyError, ValueError):  # it has other variables, or another likelihood
        raise other from None
    if digest(opened.problem.facts["scored"]) != digest(fit.description["scored"]):
        raise other
    height = opened.density(opened.points[0, 0])[0]
    if fit.method == "mle" and not np.isclose(height, fit.loglik, 0, HIGHER):
        raise other
    if fit.scored_by_draw and not np.isclose(
        height, fit.idata["sample_stats"]["lp"].to_numpy()[0, 0]
    ):
        raise other


def _maximum(fit: Results, density: Density) -> Vector:
    """Return the point at which a fit's likelihood is highest."""
    for peak in peaks_of(fit)[:1]:
        if len(peak) == len(density.start) and np.isclose(density(peak)[0], fit.loglik, 0, 1e-4):
            return np.asarray(peak)
    # A fit may hold no point, and another processor may lay out the effects otherwise.
    problem = prepared(fit.model, "mle")[0]
    starts = [density.start, *starting_points(problem, density, starts_from(fit)[:1])]
    for start in starts:
        if np.isclose((found := maximum_from(density, start)).height, fit.loglik, 0, HIGHER):
            break
    return found.point


def _realigned(density: Density, points: Vector, posterior: Any) -> Vector:
    """Move each draw's effects so that they give the rates that were saved.

    Effects are sampled in a basis that is defined only up to a rotation, and the linear algebra of
    another processor can choose another one.
    """
    flat = np.concatenate(points)
    for rate in density.model.deterministics:
        if not (bases := getattr(rate.tag, "bases", None)):
            continue
        now = density.evaluate({"": rate} | {name: each[1] for name, each in bases.items()}, flat)
        saved = posterior[rate.name].to_numpy().reshape(len(flat), -1)
        met = (saved > 0).all(axis=0)
        forth = SCALES["proportion" if rate.tag.logistic else "positive"][0]
        gaps = forth(saved[:, met]) - forth(now[""].reshape(saved.shape)[:, met])
        columns = [basis[met] for basis, _ in bases.values()]
        columns += [np.ones((met.sum(), 1))] * rate.tag.rescaled
        moves = gaps @ np.linalg.pinv(np.hstack(columns), rcond=1e-9).T
        for name in bases:
            own = density.positions([name])
            scale = np.linalg.norm(flat[:, own], axis=1) / np.linalg.norm(now[name], axis=1)
            flat[:, own] += moves[:, : len(own)] * scale[:, None]
            moves = moves[:, len(own) :]
    return np.asarray(flat.reshape(points.shape))


def pointwise(fit: Results) -> Vector:
    """Return a fit's log-likelihood (chain, draw, unit), over every observed variable."""
    group = fit.idata["log_likelihood"]
    return np.concatenate([array.to_numpy() for array in group.data_vars.values()], axis=-1)


def unit_names(fit: Results) -> list[str]:
    """Name the units of `pointwise`: release events, or the rows of a table."""
    names = []
    for name, array in fit.idata["log_likelihood"].data_vars.items():
        labels = array[array.dims[-1]].to_numpy()
        if labels.dtype.kind in "iu":
            names += [f"{name} {k + 1}" for k in labels]
        else:  # the parts of a joint fit may name their units alike
            names += [f"{name} {k}" if "parts" in fit.description else str(k) for k in labels]
    return names
