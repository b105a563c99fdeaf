"""One M, pooled over the scenarios of a sensitivity study."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.data.tables.table import label_key
from tagbayes.document import Content, Document, Summarised, figure
from tagbayes.errors import InputError, listing, unknown
from tagbayes.results.conveniences import M_at_age_of, export_of, plots_of_study, report_study
from tagbayes.results.curve import one_curve
from tagbayes.results.destination import spare_inputs
from tagbayes.results.estimates import FIGURES, LABELS
from tagbayes.results.results import Results
from tagbayes.results.storage import FORMAT_VERSION, read_tree, write_tree
from tagbayes.results.summary import class_label
from tagbayes.studies.mixture import (
    WITHIN,
    Member,
    Mixture,
    Vector,
    quantiles_of,
    shares_of_variance,
)
from tagbayes.studies.rejection import misfit_of, rejected_forms

if TYPE_CHECKING:
    from tagbayes.reporting.study_plots import EnsemblePlots

#: The file, among a study's results, that holds its ensemble.
ENSEMBLE = "ensemble.nc"
_UNITS = {"size": "cm", "age": "years", "": ""}
_NOT_KEPT = ("log_likelihood", "prior", "sample_stats", "observed_data", "fitted", "optimum_errors")
_MOST_SAID, _MOST_SHOWN, _SAVED_DRAWS = 5, 10, 4000


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Summarised):
    """M pooled over structural choices: `Sensitivity.ensemble`. It prints as its summary.

    It is the mixture of the scenarios' posteriors. An M that varies by programme or over time
    enters as its geometric mean, and classes are divided wherever any scenario divides them.

    Attributes
    ----------
    members : tuple of Member
        Every scenario that was planned, with the choice that it makes.
    fits : dict of Results
        The fits that can be pooled, cut down to what M and growth need.
    asked : dict
        The weights that were asked for.
    rejected : tuple of str
        The scenarios that have lost their weight because the checks reject them.
    """

    members: tuple[Member, ...]
    fits: dict[str, Results]
    asked: dict[str, float]
    rejected: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.weights) < 2 and self.rejected:
            raise InputError(
                f"There is no ensemble, since the checks reject {_named(self.rejected)}, which "
                f"leaves only {_named(self.weights)}. Try other scenarios with that as the base "
                "case, or give weights to pool those that were rejected."
            )
        if len(self.weights) < 2:
            lacking = [repr(name) for name, w in self.asked.items() if w and name not in self.fits]
            raise InputError(
                "There is no ensemble, since fewer than two scenarios with a weight gave a "
                f"converged M. Mend {listing(lacking)}, or give weight to others."
            )

    @classmethod
    def of(
        cls,
        members: Sequence[Member],
        fits: Mapping[str, Results],
        weights: Mapping[str, float],
        reject: bool = True,
    ) -> Self:
        """Pool those of some scenarios' fits that converged, and have an M of the same kind.

        Those that the checks `reject` lose their weight.
        """
        curves = {
            name: one_curve(fit, None, False)[0]
            for name, fit in fits.items()
            if fit.converged and "M" in fit.description["reported"]
        }
        dimension = next((d for M in curves.values() for d in M.dims[1:]), "")
        kept = {
            name: _cut_down(fits[name])
            for name, M in curves.items()
            if M[0].notnull().all() and {*M.dims[1:]} <= {dimension}
        }
        misfit = {n: fit.description["misfit"] or [] for n, fit in kept.items() if weights.get(n)}
        rejected = rejected_forms(misfit) if reject else []
        return cls(tuple(members), kept, dict(weights), tuple(rejected))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Ensemble":
        """Read an ensemble written by `save` or by the command line."""
        if not isinstance(found := load_either(path), Ensemble):
            raise InputError(f"{path} is one fit, not an ensemble. Open it with tagbayes.load.")
        return found

    def reweighted(self, weights: Mapping[str, float]) -> Self:
        """Return the ensemble with other weights, by scenario, whatever the checks say of them.

        Those left out have none.
        """
        asked = read_weights(weights, [each.name for each in self.members])
        return replace(self, asked=asked, rejected=())

    @cached_property
    def weights(self) -> dict[str, float]:
        """The weight of each scenario that is pooled. They add up to 1."""
        names = (name for name in self.fits if name not in self.rejected)
        used = {name: self.asked[name] for name in names if self.asked.get(name)}
        return {name: weight / sum(used.values()) for name, weight in used.items()}

    @property
    def lead(self) -> Results:
        """The first fit that is pooled, which is that of the base case if it has a weight."""
        return self.fits[next(iter(self.weights))]

    @property
    def misfit(self) -> bool | None:
        """Whether any scenario that is pooled does not fit; None if that is not known."""
        found = [self.fits[name].description["misfit"] for name in self.weights]
        if any(found):
            return True
        return None if None in found else False

    @property
    def warnings(self) -> list[str]:
        """Scenarios that are missing, rejected or unfit, and the limits of maximum likelihood."""
        missing = [name for name, w in self.asked.items() if w and name not in self.fits]
        found = {name: self.fits[name].description["misfit"] for name in self.weights}
        unfit = [name for name in found if found[name]]
        unchecked = [name for name in found if found[name] is None]
        said = {
            f"The ensemble lacks {_named(missing)}, for want of a converged M over the same kind "
            "of classes, and may be too narrow. The other scenarios share that weight.": missing,
            self._rejection: self.rejected,
            "No form that was tried fits the data, among those with a weight. The ensemble may be "
            "biased in a way that its interval does not show.": len(unfit) == len(found),
            f"The ensemble includes scenarios that do not fit the data: {_named(unfit)}. "
            "Consider giving them no weight.": 0 < len(unfit) < len(found),
            f"These could not be checked against their data: {_named(unchecked)}.": unchecked,
            "Maximum likelihood has no draws, so the ensemble pools lognormal distributions that "
            "match each scenario's intervals. An estimate with no interval adds no spread of its "
            "own.": self.lead.method == "mle",
        }
        return [warning for warning, applies in said.items() if applies]

    @property
    def answer(self) -> str:
        """The pooled M and the chief cause of its spread, in plain words."""
        rows = self._figures(self._draws())
        shares = self._shares.mean()
        chief = shares.drop(WITHIN).idxmax()
        status = [f"{row.parameter} is {_interval(row)}" for row in self.status.itertuples()]
        answer = "[SIMULATED DATA] " * self.lead.data.simulated + (
            f"Pooled over {len(self.weights)} scenarios, "
            f"{''.join(f'{each}; ' for each in status)}M per year is {self._said}, with 95% "
            "intervals. "
            f"The choices cause {1 - shares[WITHIN]:.0%} of {'the' if status else 'its'} variance"
            f"{' of M' * bool(status)}"
            f"{', on average over the classes' * (len(rows) > 1)}, and {chief} causes most "
            f"({shares[chief]:.0%})."
        )
        if self.rejected:
            answer += f" The checks reject {len(self.rejected)} more; see the warnings."
        if self.misfit:
            answer += " Not all that is pooled fits the data, so this M may be biased."
        return answer

    def estimates(self) -> pd.DataFrame:
        """Return the pooled M per year, laid out as `Results.estimates`.

        If the base case has M by programme, each programme's follows the curve that they share.
        For an assessment, the rows of `status` come last.
        """
        parts = [
            pd.concat([self._edges, self._figures(self._draws(name))], axis=1).assign(
                parameter="M_shared" if name is None and _programmes(self.lead) else "M",
                programme=name,
            )
            for name in (None, *_programmes(self.lead))
        ]
        further = [edge for edge in self._edges if edge not in LABELS]
        parts += [self.status] * bool(len(self.status))
        return pd.concat(parts, ignore_index=True).reindex(columns=LABELS + FIGURES + further)

    @cached_property
    def status(self) -> pd.DataFrame:
        """For an assessment, the pooled final depletion, MSY and F multiplier; or else no rows."""
        return self._status(self.weights)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """M by class in the ensemble, which has no ``scenario``, and then in each scenario."""
        draws = self._draws()
        parts = [self._figures(draws).assign(scenario=None, factor=None, weight=1.0)] + [
            self._figures({m.name: draws[m.name]}).assign(
                scenario=m.name, factor=m.factor, weight=self.weights[m.name]
            )
            for m in self._pooled
        ]
        marked = {"simulated": 1} if self.lead.data.simulated else {}
        return pd.concat(parts).reset_index().assign(**marked)

    @property
    def spread(self) -> pd.DataFrame:
        """The ``share`` of each class's variance that each ``choice`` causes. They add up to 1."""
        return self._shares.rename_axis(columns="choice").stack().rename("share").reset_index()

    @property
    def plot(self) -> "EnsemblePlots":
        """Plots of this ensemble, as in ``ensemble.plot.mortality()``."""
        return plots_of_study(self)

    def summary(self) -> Document:
        """Return the pooled M, the causes of its spread and the weights."""
        said: list[tuple[str, Content]] = [("", self.answer), ("Warnings", self.warnings)]
        return Document("Ensemble", [*said, *self.sections()])

    def sections(self) -> list[tuple[str, Content]]:
        """Return the tables of the summary."""
        step, name = -(-len(self._edges) // _MOST_SHOWN), next(iter(self.weights))
        sections = list[tuple[str, Content]]()
        for programme in (None, *_programmes(self.lead)):
            draws = self._draws(programme)
            columns = {"ensemble": draws, f"{name} alone": {name: draws[name]}}
            table = pd.DataFrame(
                {k: [*map(_interval, self._figures(v).itertuples())] for k, v in columns.items()},
                self._edges.index,
            )
            heading = f"Ensemble M (per year){f' of {programme}' * bool(programme)}"
            sections.append((f"{heading}, with 95% intervals", table[::step].reset_index()))
        if len(self.status):
            both = {"ensemble": self.status, f"{name} alone": self._status([name])}
            cells = {k: [*map(_interval, v.itertuples())] for k, v in both.items()}
            heading = "The stock in the ensemble, with 95% intervals"
            sections.insert(0, (heading, self.status[["parameter"]].assign(**cells)))
        shares = self._shares[::step].T.map("{:.0%}".format).rename_axis("choice", columns=None)
        weights = pd.DataFrame({"scenario": [member.name for member in self.members]})
        weights["weight"] = [f"{self.weights.get(n, 0):.1%}" for n in weights["scenario"]]
        if self.rejected:
            weights["checks"] = np.where(weights["scenario"].isin(self.rejected), "rejected", "")
        return [
            *sections,
            ("Share of the ensemble's variance that each choice causes", shares.reset_index()),
            ("Weights in the ensemble", weights),
        ]

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report of the ensemble, as one HTML page."""
        spare_inputs(self.lead.idata, path, "report")
        report_study(path, self, None)

    def export(
        self,
        to: str,
        path: str | os.PathLike[str] | None = None,
        *,
        draws: int | None = None,
        **ages: Any,
    ) -> str:
        """Return M at age for an assessment, as `Results.export` does.

        Each scenario's M is put at age by its own growth, and then they are pooled. Any `draws`
        come from the scenarios in proportion to their weights.
        """
        return export_of(self, to, path, draws, ages)

    def M_at_age(self, **ages: Any) -> pd.DataFrame:
        """Return M per year by age, with 95% intervals. The arguments are those of `export`."""
        return M_at_age_of(self, ages)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, with equally weighted draws of M and a group for each scenario."""
        spare_inputs(self.lead.idata, path, "fit")
        first, *others = list[Any](fit.idata for fit in self.fits.values())
        groups: dict[str, Any] = {"fit_0": first}
        for k, own in enumerate(others, start=1):  # the data are written once
            same = [n for n in own.children if n in first and own[n].identical(first[n])]
            groups[f"fit_{k}"] = own.drop_nodes(same)
            groups[f"fit_{k}"].attrs = own.attrs | {"as_in_first": json.dumps(same)}
        if self.lead.method != "mle":
            mixture, values = Mixture.of(self._draws(), self.weights)
            rows, across = mixture.spaced(_SAVED_DRAWS), self._dimension or "class"
            groups["posterior"] = xr.Dataset(
                {"M": (("chain", "draw", across), values[None, rows])},
                {across: list(self._edges.index), "scenario": ("draw", mixture.scenarios[rows])},
            )
        tree = xr.DataTree.from_dict(groups)
        about = {"members": [*map(asdict, self.members)], "fits": [*self.fits], "asked": self.asked}
        about["rejected"] = self.rejected
        tree.attrs = {"format_version": FORMAT_VERSION, "ensemble": json.dumps(about)}
        write_tree(tree, path)

    def programme_in_each(self, programme: Any) -> dict[str, Any]:
        """Return a programme for each scenario in which it has its own M, and None for the rest."""
        if programme is None:
            return dict.fromkeys(self.weights)
        own = {name: _programmes(self.fits[name]) for name in self.weights}
        having = [n for n in own if label_key(programme) in map(label_key, own[n])]
        if not having:
            every = dict.fromkeys(name for names in own.values() for name in names)
            raise unknown("programme with its own M:", programme, every)
        return {name: programme if name in having else None for name in own}

    @cached_property
    def _said(self) -> str:
        """The pooled M in each class, or in the highest and the lowest of many."""
        rows, unit = self._figures(self._draws()), _UNITS[self._dimension]
        each = [
            f"{_interval(row)}{f' at {row.Index} {unit}' * bool(unit)}" for row in rows.itertuples()
        ]
        ends = sorted({int(rows["estimate"].argmax()), int(rows["estimate"].argmin())})
        return "; ".join(each) if len(each) <= _MOST_SAID else " and ".join(each[k] for k in ends)

    @cached_property
    def _rejection(self) -> str:
        """What the checks took out of the ensemble, and what it would be with that."""
        if not self.rejected:
            return ""
        lost = {m.factor for m in self.members if m.name in self.rejected and m.factor}
        lost -= {member.factor for member in self._pooled}
        said = f"The checks reject {_named(self.rejected)}, so the ensemble gives that no weight. "
        if lost:
            said += f"Its interval therefore holds no scenario of {listing(sorted(lost))}. "
        return f"{said}With all of them, M would be {replace(self, rejected=())._said}."

    @property
    def _pooled(self) -> list[Member]:
        return [member for member in self.members if member.name in self.weights]

    @cached_property
    def _dimension(self) -> str:
        curves = (one_curve(self.fits[name], None, False)[0] for name in self.weights)
        return next((str(d) for M in curves for d in M.dims[1:]), "")

    @cached_property
    def _edges(self) -> pd.DataFrame:
        """The edges of the classes, indexed by their labels."""
        if not (across := self._dimension):
            return pd.DataFrame(index=pd.Index(["all"], name="class"))
        constants = (self.fits[name].idata["constant_data"] for name in self.weights)
        start = f"{across}_from"
        lower = np.unique(np.concatenate([own[start] for own in constants if start in own]))
        upper = np.append(lower[1:], np.inf)
        labels = pd.Index([*map(class_label, lower, upper)], name=f"{across} ({_UNITS[across]})")
        return pd.DataFrame({start: lower, f"{across}_to": upper}, labels)

    @cached_property
    def _shares(self) -> pd.DataFrame:
        shares = shares_of_variance(self._pooled, self._draws(), self.weights)
        return shares.set_axis(self._edges.index)

    def _draws(self, programme: Any = None) -> dict[str, Vector]:
        """Return each scenario's M (draw, class)."""
        draws, start = {}, f"{self._dimension}_from"
        for name, own in self.programme_in_each(programme).items():
            fit, within = self.fits[name], np.zeros(len(self._edges), dtype=np.int64)
            M = one_curve(fit, own, False)[0]
            if M.ndim > 1:
                inner = fit.idata["constant_data"][start].to_numpy()[1:]
                within = np.searchsorted(inner, self._edges[start], side="right")
            values = M.to_numpy().reshape(len(M), -1)[:, within]
            draws[name] = quantiles_of(values) if fit.method == "mle" else values
        return draws

    def _status(self, scenarios: Any) -> pd.DataFrame:
        if "stock" not in self.lead.offers.studies:
            return pd.DataFrame()
        names = pd.Index(self.lead.description["targets"], name="parameter")
        posteriors = {each: self.fits[each].idata["posterior"] for each in scenarios}
        draws = {k: np.column_stack([np.ravel(v[n]) for n in names]) for k, v in posteriors.items()}
        return self._figures(draws, names).reset_index()

    def _figures(self, draws: Mapping[str, Vector], index: Any = None) -> pd.DataFrame:
        mixture, values = Mixture.of(draws, self.weights)
        index = self._edges.index if index is None else index
        figures = [*mixture.limits(values), np.sqrt(mixture.variance(values))]
        return pd.DataFrame(dict(zip(FIGURES, figures, strict=False)), index)


def read_weights(given: Any, names: Sequence[str]) -> dict[str, float]:
    """Check a user's weights, and return them under the scenarios' own names."""
    if not isinstance(given, Mapping):
        raise InputError(f"weights = {given!r} should be a table, with a number for each scenario.")
    spelt = {"".join(name.lower().split()): name for name in names}
    weights = dict[str, float]()
    for key, weight in given.items():
        name = key if key in names else spelt.get("".join(str(key).lower().split()))
        if name is None:
            raise unknown("scenario in weights:", key, names)
        if name in weights:
            raise InputError(f"weights name {name!r} twice. Keep one.")
        if isinstance(weight, bool) or not (
            isinstance(weight, Real) and 0 <= float(weight) < np.inf
        ):
            raise InputError(f"the weight of {name!r} is {weight!r}. Give a number, 0 or more.")
        weights[name] = float(weight)
    if sum(weight > 0 for weight in weights.values()) < 2:
        raise InputError(
            "weights should be above 0 for two scenarios or more, since those left out have none. "
            f"Choose from: {'; '.join(names)}."
        )
    return weights


def load_either(path: str | os.PathLike[str]) -> Results | Ensemble:
    """Read a saved fit or a saved ensemble."""
    tree = read_tree(path)
    if "ensemble" not in tree.attrs:
        return Results(tree)
    about, fits = json.loads(tree.attrs["ensemble"]), {}
    for k, name in enumerate(about["fits"]):
        own = tree.children[f"fit_{k}"].copy()
        same = json.loads(own.attrs.pop("as_in_first", "[]"))
        fits[name] = Results(own.assign({n: tree[f"fit_0/{n}"].copy() for n in same}))
    members = tuple(Member(**each) for each in about["members"])
    return Ensemble(members, fits, about["asked"], tuple(about["rejected"]))


def _cut_down(fit: Results) -> Results:
    """Keep a fit's data and classes, its M, and the small variables among which is its growth."""
    tree = fit.idata.drop_nodes(_NOT_KEPT, errors="ignore")
    group = "optimum" if fit.method == "mle" else "posterior"
    values, constants = tree[group].to_dataset(), tree["constant_data"].to_dataset()
    reported = fit.description["reported"]
    names = [*reported, *({"M_curve"} & set(values))]
    tree[group] = values[[n for n in names if values[n].ndim < 4 or n.startswith("M")]]
    tree["constant_data"] = constants.drop_dims(set(constants.dims) - {*OF_GROWTH, "programme"})
    # What is left is too little to check.
    described = fit.description | {"misfit": misfit_of(fit)}
    tree.attrs = tree.attrs | {"description": json.dumps(described)}
    return Results(tree)


def _named(names: Iterable[str]) -> str:
    return listing(map(repr, names), 20)


def _programmes(fit: Results) -> list[str]:
    M = fit.idata["optimum" if fit.method == "mle" else "posterior"]["M"]
    return M["programme"].to_numpy().tolist() if "programme" in M.dims else []


def _interval(row: Any) -> str:
    return f"{figure(row.estimate)} ({figure(row.lower)} to {figure(row.upper)})"
