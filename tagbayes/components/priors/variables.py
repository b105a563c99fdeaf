"""Turning priors into the variables of the PyMC model that is being built."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from tagbayes.components.priors.distributions import SCALES, Distribution, Range, bent
from tagbayes.components.priors.families import FAMILIES, support
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.priors.shared import Shared
from tagbayes.components.rates.curve import CurveGrid
from tagbayes.errors import InputError

_MANY = 15
# In sds of the marker of a stratum.
_APART = 40.0


def number(value: Any) -> Any:
    """Put a value in a model so that another value can reuse the same compiled graph."""
    constant = pt.constant(np.asarray(value, dtype=np.float64))
    constant.tag.is_number = True  # for `compiler.forms`
    return constant


def starting_at(variable: Any, value: Any) -> Any:
    """Return a free variable, marked with the value from which a search should begin.

    PyMC's own initial values would not do, since it cannot copy a model that has them.
    """
    variable.tag.start = np.asarray(value)
    return variable


def start_at(model: Any, given: Mapping[str, Assignment], values: Mapping[str, float]) -> None:
    """Begin a search near some values of quantities that have one prior each."""
    for name, value in values.items():
        prior = given[name].priors[0].distribution
        value = np.clip(value, prior.quantile(1e-4), prior.quantile(1 - 1e-4))
        if (free := model.named_vars.get(f"{name}_0_free")) is not None:
            forth = SCALES[prior.range][0]
            starting_at(free, forth(value) - forth(prior.median))
        elif model.named_vars.get(name) in model.free_RVs:
            starting_at(model[name], value)


class Variables:
    """Makes a model's variables, and keeps track of those that belong in its estimates.

    Parameters
    ----------
    assignments : mapping of str to Assignment
        The model's priors.
    flat : bool
        Whether to drop the prior densities, for maximum likelihood.
    shared : mapping of str to Shared, optional
        In a joint model, the parameters that earlier parts made, to take in place of its own.

    Attributes
    ----------
    model : pymc.Model
        The model that holds the variables. Build inside ``with variables.model``.
    reported : dict
        The range of each quantity that belongs in the estimates.
    kept : list of str
        The variables that a fit keeps beside those, such as its curves.
    sources : dict
        For each free variable that has a named prior, that name; or the kind of fit behind it.
    by_prior : dict
        For each `quantity` that was made, its value under each of its priors, by level.
    taken : set of str
        The `shared` parameters that were used.
    borrowed : dict of Assignment
        The priors that it took on for another part of a joint model.
    """

    def __init__(
        self,
        assignments: Mapping[str, Assignment],
        flat: bool = False,
        shared: Mapping[str, Shared] | None = None,
    ) -> None:
        self.assignments, self.flat, self._shared = assignments, flat, shared or {}
        self.model = pm.Model(check_bounds=False, model=None)
        self.by_prior: dict[str, dict[str, Any]] = {}
        self.taken: set[str] = set()
        self.borrowed: dict[str, Assignment] = {}
        self.reported: dict[str, Range] = {}
        self.kept: list[str] = []
        self.sources: dict[str, str] = {}

    def report(self, name: str, value: Any, dims: Sequence[str], range: Range) -> Any:
        """Name a quantity in the model and list it among the estimates."""
        self.reported[name] = range
        return self._named(name, value, dims)

    def keep(self, name: str, value: Any, dims: Sequence[str]) -> Any:
        """Name a quantity whose draws a fit keeps, and that is too detailed for the estimates."""
        self.kept.append(name)
        return self._named(name, value, dims)

    def _named(self, name: str, value: Any, dims: Sequence[str]) -> Any:
        model = pm.modelcontext(None)
        if name in model.named_vars:
            return model[name]
        shape = [len(model.coords[d]) for d in dims]
        return pm.Deterministic(name, pt.reshape(value, shape), dims=tuple(dims))

    def quantity(self, name: str, called: str | None = None) -> Any:
        """Return a quantity over its prior's dimensions; levels under one prior share a value."""
        given, called = self.assignments[name], called or name
        shared = self.shared(name)
        if given.fixed and not shared:
            return number(given.medians)
        if called in self.reported:
            return pm.modelcontext(None)[called]
        single = not given.dims and not self.flat
        values = [
            shared.under(prior.level)
            if shared
            else self._draw(name, called if single else f"{called}_{k}", prior.distribution, ())
            for k, prior in enumerate(given.priors)
        ]
        self.by_prior[name] = {p.level: v for p, v in zip(given.priors, values, strict=True)}
        value = pt.stack(values)[given.index] if given.dims else values[0]
        return self.report(called, value, given.dims, given.priors[0].distribution.range)

    def unreported(self, name: str) -> Any:
        """Return a quantity that has one prior, as the variable ``NAME_own``, to build on."""
        return self._draw(name, f"{name}_own", self.assignments[name].priors[0].distribution, ())

    def stratum(self, called: str, count: int) -> Any:
        """Return a vector that marks one of some alternatives, which a fit pools in equal shares.

        See `inference.strata`. PyMC's own samplers stay with the first.
        """
        centres = _APART * np.array([(k + 1) // 2 * (-1) ** k for k in range(count)])
        marker = pm.NormalMixture(called, np.full(count, 1 / count), centres, 1.0)
        starting_at(marker, 0.0).tag.strata = centres
        return pt.where(pt.abs(marker - centres) < _APART / 2, 1.0, 0.0)

    def borrow(self, given: Assignment) -> None:
        """Take on a prior that the model itself has no use for, such as that on t0."""
        held = given.held("held at its prior median", unless_estimated=True)
        self.borrowed[given.name] = held if self.flat else given
        self.assignments = {**self.assignments, **self.borrowed}

    def shared(self, name: str) -> Shared | None:
        """Return a parameter that an earlier part of a joint model made, if it is shared."""
        if name in self._shared:
            self.taken.add(name)
        return self._shared.get(name)

    def shared_rate(self, name: str, dims: Sequence[str], curve: CurveGrid | None = None) -> Any:
        """Return such a rate over these dimensions, to use in place of a formula; or None.

        The last of them is that of any `curve`.
        """
        if not (shared := self.shared(name)):
            return None
        labels = {d: self.model.coords[d] for d in dims}
        return shared.on_curve(labels, curve) if curve else shared.over(labels)

    def independent(self, name: str, called: str, which: NDArray[np.int64]) -> Any:
        """Return independent values, the i-th under the prior numbered ``which[i]``."""
        priors = self.assignments[name].priors
        if shared := self.shared(name):
            if len(set(which)) < len(which):
                raise InputError(
                    f"{name} has several levels of its own here, so it cannot take one from "
                    f"{shared.maker}. Pool them, or do not share {name}."
                )
            return pt.stack([shared.under(priors[k].level) for k in which])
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
        family, cuts = FAMILIES[prior.family], prior.cuts
        parameters = {key: number(prior.parameters[key]) for key in family.parameters}
        if not cuts:
            return getattr(pm, family.pymc)(name, **parameters, shape=shape)
        limits = {"lower": cuts.get("minimum"), "upper": cuts.get("maximum")}
        if prior.family == "normal":
            return pm.TruncatedNormal(name, **parameters, **limits, shape=shape)
        least, most = support(prior.family, prior.parameters)  # within which it must be sampled too
        ends = max(cuts.get("minimum", least), least), min(cuts.get("maximum", most), most)
        lower, upper = (end if np.isfinite(end) else None for end in ends)
        whole = getattr(pm, family.pymc).dist(**parameters)
        cut = pm.Truncated(name, whole, lower=lower, upper=upper, shape=shape)
        return starting_at(cut, np.full(shape, prior.median))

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
