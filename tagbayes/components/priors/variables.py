"""Turning priors into the variables of the PyMC model that is being built."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from tagbayes.components.priors.distributions import LIMITS, SCALES, Distribution, Range, bent
from tagbayes.components.priors.prior_set import Assignment

_PYMC = {
    "beta": pm.Beta,
    "lognormal": pm.LogNormal,
    "normal": pm.Normal,
    "gamma": pm.Gamma,
    "uniform": pm.Uniform,
    "half-normal": pm.HalfNormal,
}
_MANY = 15
_plain = ContextVar("plain", default=False)


def number(value: Any) -> Any:
    """Put a value in a model so that another value can reuse the same compiled graph."""
    array = np.asarray(value, dtype=np.float64)
    return pt.constant(array) if _plain.get() else pytensor.shared(array, shape=array.shape)


@contextmanager
def plain_numbers() -> Iterator[None]:
    """Make each `number` a constant, as PyMC takes a shared one for data that may have changed."""
    token = _plain.set(True)
    try:
        yield
    finally:
        _plain.reset(token)


def is_for_user() -> bool:
    """Tell whether the model being built is for `build` to hand over."""
    return _plain.get()


def start_at(model: Any, given: Mapping[str, Assignment], values: Mapping[str, float]) -> None:
    """Begin a search near some values of quantities that have one prior each."""
    for name, value in values.items():
        prior = given[name].priors[0].distribution
        value = np.clip(value, prior.quantile(1e-4), prior.quantile(1 - 1e-4))
        if (free := model.named_vars.get(f"{name}_0_free")) is not None:
            forth = SCALES[prior.range][0]
            model.set_initval(free, np.asarray(forth(value) - forth(prior.median)))
        elif model.named_vars.get(name) in model.free_RVs:
            model.set_initval(model[name], np.asarray(value))


class Variables:
    """Makes a model's variables, and keeps track of those that belong in its estimates.

    Parameters
    ----------
    assignments : mapping of str to Assignment
        The model's priors.
    flat : bool
        Whether to drop the prior densities, for maximum likelihood.

    Attributes
    ----------
    reported : dict
        The range of each quantity that belongs in the estimates.
    sources : dict
        For each free variable that has a named prior, that name; or the kind of fit behind it.
    """

    def __init__(self, assignments: Mapping[str, Assignment], flat: bool) -> None:
        self.assignments, self.flat = assignments, flat
        self.reported: dict[str, Range] = {}
        self.sources: dict[str, str] = {}

    def report(self, name: str, value: Any, dims: Sequence[str], range: Range) -> Any:
        """Name a quantity in the model and list it among the estimates."""
        model = pm.modelcontext(None)
        self.reported[name] = range
        if name in model.named_vars:
            return model[name]
        shape = [len(model.coords[d]) for d in dims]
        return pm.Deterministic(name, pt.reshape(value, shape), dims=tuple(dims))

    def quantity(self, name: str, called: str | None = None) -> Any:
        """Return a quantity over its prior's dimensions; levels under one prior share a value."""
        given, called = self.assignments[name], called or name
        if given.fixed:
            return number(given.medians)
        if called in self.reported:
            return pm.modelcontext(None)[called]
        single = not given.dims and not self.flat
        values = [
            self._draw(name, called if single else f"{called}_{k}", prior.distribution, ())
            for k, prior in enumerate(given.priors)
        ]
        value = pt.stack(values)[given.index] if given.dims else values[0]
        return self.report(called, value, given.dims, given.priors[0].distribution.range)

    def independent(self, name: str, called: str, which: NDArray[np.int64]) -> Any:
        """Return independent values, the i-th under the prior numbered ``which[i]``."""
        priors = self.assignments[name].priors
        parts = [
            self._draw(
                name,
                called if len(priors) == 1 else f"{called}_{k}",
                priors[k].distribution,
                (int((which == k).sum()),),
            )
            for k in np.unique(which)
        ]
        if len(parts) == 1:
            return parts[0]
        return pt.concatenate(parts)[np.argsort(np.argsort(which, kind="stable"))]

    def for_each(self, name: str, called: str, count: int) -> Any:
        """Return an independent value for each of `count` levels of the prior's one dimension."""
        return self.independent(name, called, np.broadcast_to(self.assignments[name].index, count))

    def effects(
        self, called: str, size: int, sd_name: str, sd_called: str = "", centred: float = 0.5
    ) -> Any:
        """Return normal effects whose sd has the prior `sd_name`; free ones if `flat`.

        The sampled variable has sd^`centred` for its own sd. Effects that the data pin down
        sample best near 1, and those left to the prior near 0; the model is the same.
        Many effects are centred less, or the density would peak where their sd is nearly 0.
        """
        if self.flat:
            return pm.Flat(called, shape=size)
        sd, centred = self.quantity(sd_name, sd_called), centred * min(_MANY / size, 1)
        if self.assignments[sd_name].fixed:
            self.sources[called] = sd_name
            return sd * pm.Normal(called, shape=size)
        raw = pm.Normal(called, sigma=sd**centred if centred else 1, shape=size)
        raw.tag.sd = sd  # for `Density.pools`
        return (sd ** (1 - centred) if centred else sd) * raw

    def _draw(self, source: str, name: str, prior: Distribution, shape: tuple[int, ...]) -> Any:
        if prior.fixed:
            return number(np.full(shape, prior.median))
        if self.flat:  # zero stands for the prior median, where the search begins
            free = pm.Flat(f"{name}_free", shape=shape)
            if prior.range == "proportion":
                return pt.sigmoid(free + number(special.logit(prior.median)))
            median = number(prior.median)
            return median * pt.exp(free) if prior.range == "positive" else median + free
        if prior.family == "three-point":
            value = bent(self._score(source, name, prior, shape), *map(number, prior.bends))
            return {"proportion": pt.sigmoid, "positive": pt.exp, "real": pt.identity}[prior.range](
                value
            )
        self.sources[name] = source
        parameters = {key: number(value) for key, value in prior.parameters.items()}
        if prior.family == "normal" and prior.range != "real":
            low, high = LIMITS[prior.range]
            limits = {"lower": low, "upper": high if np.isfinite(high) else None}
            return pm.TruncatedNormal(name, **parameters, **limits, shape=shape)
        return _PYMC[prior.family](name, **parameters, shape=shape)

    def _score(self, source: str, name: str, prior: Distribution, shape: tuple[int, ...]) -> Any:
        """Return a standard normal, correlated with the others of its fit if it is from one."""
        if not prior.joint or shape:
            self.sources[f"{name}_score"] = source
            return pm.Normal(f"{name}_score", shape=shape)
        called, model = f"{prior.joint}_scores", pm.modelcontext(None)
        if called not in model.named_vars:
            self.sources[called] = prior.joint.rpartition("_")[0]
            pm.Normal(called, shape=len(prior.loadings))
        return model[called] @ number(prior.loadings)
