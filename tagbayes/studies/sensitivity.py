"""How much M depends on each prior and setting."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.document import Content, Document, Summarised, figure
from tagbayes.errors import InputError, listing
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.options import FitOptions, Method
from tagbayes.inference.progress import working
from tagbayes.results.conveniences import plots_of_study, report_study
from tagbayes.results.estimates import FIGURES, figures_of
from tagbayes.results.results import Results
from tagbayes.results.rows import both_ends
from tagbayes.results.storage import write_netcdf
from tagbayes.studies.ensemble import Ensemble, read_weights
from tagbayes.studies.fitting import fit_all
from tagbayes.studies.jumps import reconciled, starting_at
from tagbayes.studies.mixture import Member
from tagbayes.studies.prior_influence import (
    LIKELIHOOD,
    NOTABLE,
    power_scaling,
    prior_against_posterior,
)
from tagbayes.studies.rejection import misfit_of
from tagbayes.studies.reopened import Reopened
from tagbayes.studies.scenarios import BASE, Scenario, is_usual, plan_around, plan_scenarios
from tagbayes.studies.stock.modes import point_of
from tagbayes.studies.targets import target_names
from tagbayes.studies.workers import Failure, Workers

if TYPE_CHECKING:
    from tagbayes.reporting.study_plots import SensitivityPlots

#: The label of a dimension along which a scenario's estimate does not vary.
ALL = "all"
_STATISTICS = FIGURES[:4]
_MOST_COLUMNS, _MOST_ROWS = 8, 24


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Summarised):
    """The result of `sensitivity`. It prints as its summary.

    Attributes
    ----------
    dataset : xarray.Dataset
        Every estimate by ``scenario`` and ``statistic``, labelled with each scenario's ``factor``
        and whether it ``converged``; and ``power_scaling`` by ``estimate`` and ``prior``.
    table : pandas.DataFrame
        Each scenario's estimates, with ``scenario``, ``factor`` and ``converged``.
    dependence : pandas.DataFrame
        For each ``estimate`` of M: the ``prior`` to which it is most sensitive, with that
        ``sensitivity``; and the ``scenario`` that moves it most, with that ``change`` as a share.
    power_scaling : pandas.DataFrame
        The sensitivity of each estimate to each named prior, and to the likelihood.
    priors : pandas.DataFrame
        Each prior against its posterior, with any ``conflict``.
    answer : str
        What matters most, in plain words.
    warnings : list of str
        Conflicts, and scenarios that failed, did not converge or could not be made.
    complete : bool
        Whether every scenario gave a converged fit.
    likelihood : pandas.DataFrame
        For each ``scenario`` that scores the base's data: its ``factor`` and any numeric ``value``,
        the negative log-likelihood of each kind of data and their ``total``, and the ``deviance``
        from the best. For Bayesian fits these are posterior means.
    intervals : pandas.DataFrame
        The ``estimate``, ``lower`` and ``upper`` of each ``name`` of interest, by ``scenario``.
    base : Results
        The fit that the scenarios depart from.
    ensemble : Ensemble or None
        The scenarios' M pooled into one, if two or more gave a converged M.
    """

    dataset: xr.Dataset
    table: pd.DataFrame
    dependence: pd.DataFrame
    power_scaling: pd.DataFrame
    priors: pd.DataFrame
    answer: str
    warnings: list[str]
    complete: bool
    likelihood: pd.DataFrame = field(default_factory=pd.DataFrame)
    intervals: pd.DataFrame = field(default_factory=pd.DataFrame)
    base: Results | None = None
    ensemble: Ensemble | None = None

    @property
    def targets(self) -> pd.DataFrame:
        """The estimates of most interest (columns) in each scenario."""
        return self.intervals.pivot_table("estimate", "scenario", "name", sort=False).rename_axis(
            columns=None
        )

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report of the study and its base case, as one HTML page."""
        report_study(path, self, self.base)

    @property
    def plot(self) -> "SensitivityPlots":
        """Plots of this study, as in ``result.plot.profile()``."""
        return plots_of_study(self)

    def summary(self) -> Document:
        """Return the answer and its evidence, as text or notebook tables."""
        shown = both_ends(self.dependence, _MOST_ROWS).dropna(axis=1, how="all").copy()
        for column, spelling in (("sensitivity", "{:.2f}"), ("change", "{:+.0%}")):
            if column in shown:
                shown[column] = shown[column].map(spelling.format, na_action="ignore")
        sections: list[tuple[str, Content]] = [
            ("", self.answer),
            ("Warnings", self.warnings),
            *(self.ensemble.sections() if self.ensemble else ()),
            ("What each estimate depends on most", shown.fillna("")),
        ]
        for name, heading in (
            ("M", "M (per year)"),
            ("M_ratio_overall", "M relative to the shared curve"),
        ):
            sections.append((f"{heading} in each scenario", _by_scenario(self.dataset, name)))
        few = len(self.targets) > 1 and self.targets.shape[1] <= _MOST_COLUMNS
        if few and not len(_by_scenario(self.dataset, "M")):
            sections.append(("Estimates in each scenario", self.targets.map(figure).reset_index()))
        parts = self.likelihood.drop(columns=["factor", "value"], errors="ignore")
        if len(parts) > 1 and parts.shape[1] > 4:  # there are several kinds of data
            parts = parts.set_index("scenario").map("{:.2f}".format).reset_index()
            sections.append(("Negative log-likelihood in each scenario", parts))
        if len(priors := both_ends(self.priors, 2 * _MOST_ROWS)):
            table = priors[["parameter"]].copy()
            for of in ("prior", "posterior"):
                three = priors[[f"{of}_{end}" for end in ("median", "lower", "upper")]].map(figure)
                table[of] = ["{} ({} to {})".format(*row) for row in three.to_numpy()]
            table["conflict"] = priors["conflict"].map({True: "yes", False: ""})
            sections.append(("Prior against posterior, with 95% intervals", table))
        return Document("Sensitivity", sections)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the dataset to a netCDF file."""
        write_netcdf(self.dataset, path)


def sensitivity(
    fit: Results,
    grid: Mapping[str, Sequence[Any]] | None = None,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    cross: Mapping[str, Sequence[Any]] | None = None,
    weights: Mapping[str, float] | None = None,
    refit: bool = True,
    method: Method | None = None,
    **where: Any,
) -> Sensitivity:
    """Find how much a fit's M depends on each prior and setting.

    Each named prior is power-scaled and set against its posterior, and the model is refitted in
    other scenarios. If none is given, those are reporting at each end of its prior, other growth
    and other mixing periods. With several programmes, they always include M by programme under
    other values of ``reporting_programme_sd`` and ``M_programme_sd``. The base case and the
    scenarios, but for those last and any that the checks reject, are pooled into an `Ensemble`.

    Parameters
    ----------
    fit : Results
        The base case. Maximum likelihood has refits alone.
    grid : mapping of str to list, optional
        Values of priors or settings to try one at a time, as in ``{"reporting": [0.4, 0.8]}``.
    scenarios : mapping, optional
        Named changes, each as the arguments of the model's `replace`.
    cross : mapping of str to list, optional
        Values to try in every combination.
    weights : mapping of str to float, optional
        Each scenario's relative weight in the `Ensemble`, by its name, as in
        ``{"base": 2, "mixing = 2": 1}``. Those left out have none. By default all are equal,
        but those that the checks reject have none.
    refit : bool
        False leaves out all refits, and takes seconds.
    method : {"nuts", "laplace", "mle"}, optional
        For the refits; by default the fit's own. The base case is then refitted too.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.

    Returns
    -------
    Sensitivity
    """
    if not isinstance(fit, Results):
        raise InputError("sensitivity takes a fit, as in sensitivity(model.fit()).")
    workers = Workers.read(where)
    options = FitOptions.read(fit.description["options"] | {"method": method or fit.method})
    planned, warnings = (
        plan_scenarios(fit.model.settled(options.method), options.method, grid, cross, scenarios)
        if refit
        else ([], [])
    )
    by_checks, has_M = weights is None, "M" in fit.description["reported"]
    weights = ensemble_weights(planned, weights, has_M)
    models = {BASE: fit.model} if options.method != fit.method and planned else {}
    models |= {s.name: s.model for s in planned}
    start = point_of(fit) if models and "stock" in fit.offers.studies else None
    done = fit_all("Refitting", models, starting_at(fit, options), workers, start)
    fits = {BASE: fit} | _succeeded(done)
    own_base = fits[BASE] is fit
    fits, jumps = reconciled(fits, workers, BASE)
    fit = fits[BASE] if own_base else fit  # which is a refit if it had missed a mode
    warnings += jumps
    if weights and by_checks and is_usual(grid, cross, scenarios):
        # What a rejected base case doubted must be doubted again, in a form that fits.
        form = _better_form(fits, planned)
        if form and (again := plan_around(form, options.method)):
            warnings.append(
                f"The checks reject the base case but not {form.name!r}, so the other scenarios "
                "were also tried with that. Consider making it the base case."
            )
            models, near = {s.name: s.model for s in again}, starting_at(fits[form.name], options)
            second = fit_all(f"Refitting with {form.name}", models, near, workers, start)
            done, fits = done | second, fits | _succeeded(second)
            planned = [*planned, *again]
            weights = ensemble_weights(planned, None, has_M)
    failures = [f"No result for {each}" for each in done.values() if isinstance(each, Failure)]
    if unsound := [repr(name) for name, each in fits.items() if not each.converged]:
        failures.append(f"Not converged, and so not to be trusted: {listing(unsound)}.")

    warnings += _own_warnings(fits)
    factors = {BASE: ""} | {scenario.name: scenario.factor for scenario in planned}
    parts = [
        each.estimates().assign(scenario=name, factor=factors[name], converged=each.converged)
        for name, each in fits.items()
    ]
    table = pd.concat(parts, ignore_index=True)
    table = table[["scenario", "factor", *table.columns.drop(["scenario", "factor"])]]
    dataset = _dataset(fits, factors)
    scaling = priors = pd.DataFrame()
    if fit.scored_by_draw:
        with working("Weighing the priors", workers.progress):
            opened = Reopened.of(fit)
            scaling, priors = power_scaling(fit, opened), prior_against_posterior(fit, opened)
        dataset["power_scaling"] = xr.DataArray(
            scaling.to_numpy(), {"estimate": list(scaling.index), "prior": list(scaling)}
        )
        warnings += _conflicts(priors)
    dependence = _dependence(fits, scaling)
    mark = "[SIMULATED DATA] " * fit.data.simulated
    answer, ensemble = mark + _answer(dependence, scaling, bool(failures), fits[BASE]), None
    if weights:
        members = [Member(BASE, "", {}), *(Member(s.name, s.factor, s.levels) for s in planned)]
        try:
            ensemble = Ensemble.of(members, fits, weights, by_checks)
        except InputError as error:  # the scenarios themselves still stand
            warnings.append(str(error))
        else:
            answer += f" {ensemble.answer.removeprefix(mark)}"
            warnings += ensemble.warnings
    ends = {
        end: {n: _estimates(f, fits[BASE], end) for n, f in fits.items()} for end in FIGURES[:3]
    }
    intervals = pd.DataFrame({end: pd.concat(each) for end, each in ends.items()})
    more = (
        _likelihoods(fits, factors),
        intervals.rename_axis(["scenario", "name"]).reset_index(),
        fits[BASE],
        ensemble,
    )
    return Sensitivity(
        dataset,
        table,
        dependence,
        scaling,
        priors,
        answer,
        failures + warnings,
        not failures,
        *more,
    )


def ensemble_weights(planned: list[Scenario], given: Any, has_M: bool = True) -> dict[str, float]:
    """Return the scenarios' weights in an ensemble, or nothing if there is none to be made."""
    if given is None:
        equal = {BASE: 1.0} | {scenario.name: 1.0 for scenario in planned if not scenario.extra}
        return equal if has_M and len(equal) > 1 else {}
    if not has_M:
        raise InputError("weights are for an ensemble of M, and this model has no M. Remove them.")
    return read_weights(given, [BASE, *(scenario.name for scenario in planned)])


def _succeeded(done: Mapping[str, Any]) -> dict[str, Results]:
    return {name: each for name, each in done.items() if isinstance(each, Results)}


def _better_form(fits: Mapping[str, Results], planned: list[Scenario]) -> Scenario | None:
    """Return the first scenario that passes the checks, if the base case does not."""
    sound = {n: fit for n, fit in fits.items() if fit.converged}
    if BASE not in sound or not misfit_of(sound[BASE]):
        return None
    weighted = [each for each in planned if not each.extra and each.name in sound]
    # Another structure comes before one that holds a prior at its end.
    weighted.sort(key=lambda each: not each.factor.endswith("mixing"))
    return next((each for each in weighted if not misfit_of(sound[each.name])), None)


def _own_warnings(fits: Mapping[str, Results]) -> list[str]:
    """Give each kind of warning that the base case lacks once, with the scenarios that have it."""
    kinds: dict[str, dict[str, str]] = {}
    for name, fit in fits.items():
        for warning in fit.description["warnings"]:
            opening = " ".join(re.findall(r"[A-Za-z]+", warning)[:4])
            kinds.setdefault(opening, {}).setdefault(name, warning)
    return [
        f"In {name!r}{f' (and likewise {listing(map(repr, others))})' * bool(others)}: {own[name]}"
        for own in kinds.values()
        for name, *others in [own]
        if name != BASE
    ]


def _likelihoods(fits: Mapping[str, Results], factors: Mapping[str, str]) -> pd.DataFrame:
    alike = (
        n for n, f in fits.items() if f.description["scored"] == fits[BASE].description["scored"]
    )
    table = -pd.DataFrame({name: fits[name].likelihood_components() for name in alike}).T
    table["total"] = table.sum(axis=1)
    table["deviance"] = 2 * (table["total"] - table["total"].min())
    values = [name.removeprefix(f"{factors[name]} = ") for name in table.index]
    table.insert(0, "value", pd.to_numeric(values, errors="coerce"))
    table.insert(0, "factor", [factors[name] for name in table.index])
    return table.rename_axis("scenario").reset_index()


def _figures(fit: Results, name: str) -> xr.DataArray:
    group = fit.idata["optimum" if fit.method == "mle" else "posterior"].to_dataset()
    method = "mle" if fit.method == "mle" else "draws"
    return figures_of(group[name], method)[_STATISTICS].to_dataarray("statistic")


def _dataset(fits: Mapping[str, Results], factors: Mapping[str, str]) -> xr.Dataset:
    arrays = {}
    for name in dict.fromkeys(n for fit in fits.values() for n in fit.description["reported"]):
        parts = {s: _figures(f, name) for s, f in fits.items() if name in f.description["reported"]}
        dims = dict.fromkeys(d for part in parts.values() for d in part.dims)
        whole = [
            part.expand_dims({d: [ALL] for d in dims if d not in part.dims} | {"scenario": [s]})
            for s, part in parts.items()
        ]
        arrays[name] = whole
    order: dict[Any, list[Any]] = {"scenario": list(fits)}
    for part in (part for whole in arrays.values() for part in whole):
        for d in part.dims:
            order[d] = list(dict.fromkeys([*order.get(d, ()), *part[d].to_numpy().tolist()]))
    joined = {}
    for name, whole in arrays.items():
        inner = [d for d in whole[0].dims if d != "scenario"]
        aligned = [part.reindex({d: order[d] for d in inner}) for part in whole]
        array = xr.concat(aligned, "scenario").reindex(scenario=order["scenario"])
        joined[name] = array.transpose("scenario", ..., "statistic")
    return xr.Dataset(
        joined, attrs={"units": "rates per year, lengths in cm; 95% intervals"}
    ).assign_coords(
        factor=("scenario", [factors[name] for name in fits]),
        converged=("scenario", np.array([fit.converged for fit in fits.values()], dtype=np.int8)),
    )


def _estimates(
    fit: Results, like: Results, statistic: str = "estimate", more: Sequence[str] = ()
) -> pd.Series:
    """Return a fit's targets and any `more` by name, with its shared M if `like` has no other."""
    values: dict[str, float] = {}
    for name in (n for n in (*target_names(like), *more) if n in fit.description["reported"]):
        shared = name == "M" and "M_shared" in {*fit.description["reported"]} - {
            *like.description["reported"]
        }
        array = _figures(fit, "M_shared" if shared else name).sel(statistic=statistic, drop=True)
        cells = enumerate(array.rename(name).to_numpy().ravel())
        values |= {name_cell(array.rename(name), k): value for k, value in cells}
    return pd.Series(values, dtype=float)


def _dependence(fits: Mapping[str, Results], scaling: pd.DataFrame) -> pd.DataFrame:
    # An assessment's targets are its stock status, but its M is wanted too.
    more = ["M"] * ("stock" in fits[BASE].offers.studies)
    estimates = partial(_estimates, like=fits[BASE], more=more)
    base = estimates(fits[BASE]).dropna()
    table = pd.DataFrame(index=base.index, columns=["prior", "sensitivity", "scenario", "change"])
    if len(scaling):
        priors = scaling.drop(columns=LIKELIHOOD)
        table["prior"], table["sensitivity"] = priors.idxmax(axis=1), priors.max(axis=1)
    others = {n: estimates(f) for n, f in fits.items() if n != BASE and f.converged}
    ratios = pd.DataFrame(others).reindex(base.index).div(base, axis=0)
    ratios = ratios.where((ratios > 0) & (ratios < np.inf)).dropna(how="all")
    if ratios.size:
        table["scenario"] = furthest = np.log(ratios).abs().idxmax(axis=1)
        table["change"] = pd.Series({name: ratios[s][name] - 1 for name, s in furthest.items()})
    return table.rename_axis("estimate").reset_index()


def _answer(dependence: pd.DataFrame, scaling: pd.DataFrame, failed: bool, base: Results) -> str:
    sentences, moved = [], dependence.dropna(subset="change")
    targets = moved["estimate"].isin(_estimates(base, base).index)
    for opening, part in (("Of the scenarios", moved[targets]), ("For M", moved[~targets])):
        if len(part):
            row = part.loc[np.log1p(part["change"].astype(float)).abs().idxmax()]
            sentences.append(
                f"{opening}, {row['scenario']!r} matters most: it changes {row['estimate']} by "
                f"{row['change']:+.0%}."
            )
    if len(scaling):
        notable = dependence[dependence["sensitivity"] > NOTABLE].groupby("prior", sort=False)
        each = [f"{prior} for {listing(part['estimate'], 4)}" for prior, part in notable]
        sentences.append(
            f"The prior whose width matters most is {'; '.join(each)}."
            if each
            else "No estimate is sensitive to the width of any one prior."
        )
        sentences.append("A fixed value has no width, and shows its effect only in a scenario.")
    remedy = "see why in the warnings" if failed else "give a grid or scenarios"
    return " ".join(sentences) or f"There is nothing to compare: {remedy}."


def _conflicts(priors: pd.DataFrame) -> Iterator[str]:
    for r in priors[priors["conflict"]].itertuples():
        yield (
            f"The data are at odds with the prior on {r.parameter}: they move it from "
            f"{figure(r.prior_median)} to {figure(r.posterior_median)}, further than it expects."
        )


def _by_scenario(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    """Lay out one variable's estimates, a row for each scenario; M by programme as its mean."""
    if name not in dataset or dataset.sizes["scenario"] < 2:
        return pd.DataFrame()
    values = dataset[name].sel(statistic="estimate", drop=True)
    if name == "M" and "M_shared" in dataset:
        shared = dataset["M_shared"].sel(statistic="estimate", drop=True)
        values = (
            shared.fillna(values.sel(programme=ALL, drop=True))
            if ALL in values["programme"]
            else shared
        )
    # Not by unstack(sort=False), which shifts the headings when a label has no values.
    labels = product(*(values[dim].to_numpy().astype(str) for dim in values.dims[1:]))
    table = pd.DataFrame(
        values.to_numpy().reshape(values.sizes["scenario"], -1),
        index=values.get_index("scenario"),
        columns=[" ".join(label) or name for label in labels],
    )
    table = table.dropna(how="all").dropna(how="all", axis=1)
    if table.shape[1] > _MOST_COLUMNS:
        return pd.DataFrame()
    return table.map(figure, na_action="ignore").fillna("").reset_index()
