"""The PyMC model of tag returns: its parameters, then a model's equations, then the likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tagbayes.components.likelihoods import observe_returns
from tagbayes.components.priors.variables import Variables
from tagbayes.components.random_returns import FADE
from tagbayes.components.rates.rate import Rate
from tagbayes.components.tag_loss import length_weights, retention_terms
from tagbayes.models.tag_priors import INITIAL_LOSSES
from tagbayes.models.tags.annual import report_annual_rates
from tagbayes.models.tags.cells import Cells
from tagbayes.models.tags.fade import mean_excess, own_fades, period_spans
from tagbayes.models.tags.mixing import Expectation
from tagbayes.models.tags.reporting import reporting_table


class Graph(ABC):
    """Builds the PyMC model, and keeps hold of its inner quantities.

    Parameters
    ----------
    cells : Cells
        The data.
    variables : Variables
        The priors, and the model to add to.
    given : mapping of ndarray, optional
        Values of any rates over their grids, to use in place of their formulas.

    Attributes
    ----------
    M : (stratum, class)
        Natural mortality (per year); also by region, where fish move.
    F : (stratum, class, outlet)
        The rate (per year) at which each fleet catches fish and gives them each fate.
    reporting : (stratum, outlet)
        The share of recaptured tags that are reported.
    retained, shedding : (term, kind)
        A fish is still tagged after t years with chance ``sum(retained * exp(-shedding * t))``.
    selectivity : (kind, class) or None
        The mean F that a kind of fish meets, if the mixing-period F follows it.
    tilt : (event, node, scored period) or None
        The factors on `expected` for each size that an event's own excess of F may have.
    expected : (event, cell)
        Expected returns.
    removal : (unit, mixing period) or None
        The mixing-period F times the length of its period.
    annual : dict
        The dimensions of each annual rate, and the cells that have a meaning.
    """

    def __init__(
        self,
        cells: Cells,
        variables: Variables,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        self.study = study = cells.study
        self.variables = variables
        coords: dict[str, Any] = {
            d: labels for d, labels in study.levels.labels.items() if d in self._used()
        }
        coords |= {"event": list(study.binned.events["name"]), "cell": range(cells.counts[0].size)}
        with variables.model as self.model:
            self.model.add_coords(coords)
            given = given or {}
            rates = {n: self._rate(n, given.get(n)) for n in ("M", *study.outlets.rates)}
            M, *F = (rate[study.table[name]] for name, rate in rates.items())
            self.M = M if study.regions else M[..., 0]
            self.F = pt.stack(F, axis=3).flatten(3) if F[1:] else F[0]
            self._further_rates(given)
            self.reporting = reporting_table(study, self.variables, given.get("reporting"))
            self.annual = {}
            if study.settings.annual_rates:
                self.annual = report_annual_rates(study, self.variables, rates)
            self._lose_tags()
            self.selectivity = None
            if study.selective:
                self.selectivity = study.strata_of_kinds() @ self._F_at_release() + 1e-30
            found = self.equations(cells)
            expected, self.removal, self.tilt = found.returns, found.removal, None
            if "mixing_excess_sd" in variables.assignments:
                expected, self.tilt = self._vary_fade(cells, found)
            self.expected = pm.Deterministic("expected_returns", expected, dims=("event", "cell"))
            observe_returns(self.variables, self.expected, cells.counts, cells.fish, self.tilt)

    @abstractmethod
    def equations(self, cells: Cells) -> Expectation:
        """Return the expected returns in any cells of this study."""

    def of_kinds(self, name: str) -> Any:
        """Return the value of a prior for each kind of fish."""
        dims = self.variables.assignments[name].dims
        with self.model:
            return self.study.by_kind(self.variables.quantity(name), dims)[:, 0]

    def tags_lost(self, caught: Any) -> Any:
        """Sum captures (..., outlet) into losses of tags. One left on is lost if its fish dies."""
        if not (final := self.study.outlets.final).all():
            final = final[: caught.type.shape[-1]]  # it may hold the outlets of one region
            with self.model:
                caught = caught * (final + ~final * self.variables.quantity("release_mortality"))
        return caught.sum(axis=-1)

    def excess(self, first: Any, period: Any) -> Any:
        """Return the mean of A exp(-t / tau) over a `period` since release, or 0 without the fade.

        `first` is the length (years) of period 0. The arguments are arrays that broadcast.
        """
        spans = period_spans(first, period, self.study.clock.step.years)
        if not self.study.settings.mixing_fade:
            return np.zeros(spans.shape[1:])
        A, tau = map(self.variables.quantity, FADE)
        return mean_excess(A, tau, spans)

    def survives_tagging(self, kind: Any, lengths: Any, shares: Any = None) -> Any:
        """Return the survival of tagging that `retained` leaves out, as it depends on length.

        It is for fish of each `kind` at these `lengths` (cm), or in these `shares` of them.
        """
        study, given = self.study, self.variables.assignments["tagging_mortality"]
        if not study.deaths_by_length:
            return 1.0
        weights = length_weights(given, study.settings.size_classes, lengths)
        killed = study.by_kind(self.variables.quantity(given.name), given.dims)
        return 1 - (killed[kind] * (weights if shares is None else shares @ weights)).sum(axis=-1)

    def _further_rates(self, given: Mapping[str, Any]) -> None:  # noqa: B027
        """Make the variables of any rates beyond M, F and reporting."""

    def _F_at_release(self) -> Any:
        """Return the F (stratum, class) of all the outlets that fish meet where they are let go."""
        return self.F.sum(axis=2)

    def _vary_fade(self, cells: Cells, found: Expectation) -> tuple[Any, Any]:
        """Return `expected` and `tilt`, where the excess of F is each event's own."""
        study, shape = self.study, cells.counts.shape
        when = study.first_periods[:, None], cells.unscored + np.arange(shape[2])
        fished = found.fishing * period_spans(*when, study.clock.step.years)[1]
        sd = self.variables.quantity("mixing_excess_sd")
        mean, elsewhere, tilt = own_fades(fished, self.excess(*when), sd)
        mean = mean[:, None, :, None]
        if study.regions:
            origin = study.kinds["region"][study.groups.groupby("event")["kind"].first()]
            region = np.arange(shape[3]) * len(study.regions) // shape[3]
            home = origin.to_numpy()[:, None, None, None] == region
            mean = pt.where(home, mean, elsewhere[:, None, :, None])
        return (found.returns.reshape(shape) * mean).flatten(2), tilt

    def _used(self) -> set[str]:
        priors, annual = self.variables.assignments.values(), self.study.settings.annual_rates
        rates = [*self.study.dims.values(), self.study.rates["F"].selectivity_dims]
        rates += [("year",) for dims in rates if annual and "time" in dims]
        rates += [("origin",)] * bool(self.study.further_rates)
        return {"programme", *self.study.columns.columns}.union(*rates, *(p.dims for p in priors))

    def _rate(self, name: str, given: Any) -> Any:
        study, design = self.study, self.study.rates[name]
        if given is None:
            given = self.variables.shared_rate(name, design.grid.dims)
        if given is not None:
            return self.variables.report(name, given, design.grid.dims, "positive").ravel()
        rate = Rate(design, self.variables, study.average if name == "M" else None)
        if name == "M" and design.by_programme:
            rate.report_by_programme()
        if name == "F" and study.reference is not None:
            rate.report_selectivity(study.reference)
        return rate.whole.ravel()

    def _lose_tags(self) -> None:
        study, tags = self.study, self.study.kinds["tags"].to_numpy()
        shed, killed = map(self.of_kinds, INITIAL_LOSSES)
        terms = retention_terms(shed, 0 if study.deaths_by_length else killed, tags)
        self.retained = terms.T[: tags.max()]
        self.shedding = np.arange(1.0, tags.max() + 1)[:, None] * self.of_kinds("shedding_rate")
