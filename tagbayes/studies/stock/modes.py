"""Finding an assessment's mode again and again, which is what each of its diagnostics does."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from tagbayes.document import Content, Document, Summarised
from tagbayes.errors import FitError, InputError, listing
from tagbayes.inference.options import FitOptions
from tagbayes.inference.progress import Reporter, working
from tagbayes.models.base import AbstractModel
from tagbayes.results.conveniences import plots_of_study, report_study
from tagbayes.results.results import Results
from tagbayes.studies.reopened import Reopened
from tagbayes.studies.scenarios import BASE
from tagbayes.studies.workers import Failure, Task, Workers

if TYPE_CHECKING:
    from tagbayes.reporting.diagnostic_plots import DiagnosticPlots

#: The series that each refit gives by year. F is the mean over the ages.
SERIES = ("spawning_biomass", "depletion", "recruitment", "F")
#: Its single values. M is the geometric mean over the ages, and scale the mean spawning biomass.
VALUES = ("M", "scale", "final_depletion", "MSY")


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostic(Summarised):
    """What each diagnostic of an assessment has. It prints as its summary.

    Attributes
    ----------
    answer : str
        What it found, in plain words.
    warnings : list of str
    complete : bool
        Whether every refit reached a mode.
    table : pandas.DataFrame
        A row for each refit.
    series : pandas.DataFrame
        Each ``run``'s spawning biomass, depletion, recruitment and mean F, by ``year``.
    base : Results
        The fit that was examined.
    """

    title: ClassVar[str]
    answer: str
    warnings: list[str]
    complete: bool
    table: pd.DataFrame
    series: pd.DataFrame
    base: Results

    def sections(self) -> list[tuple[str, Content]]:
        """Return the tables of the summary."""
        raise NotImplementedError

    def summary(self) -> Document:
        """Return the answer and its evidence, as text or notebook tables."""
        said: list[tuple[str, Content]] = [("", self.answer), ("Warnings", self.warnings)]
        return Document(self.title, [*said, *self.sections()])

    @property
    def plot(self) -> "DiagnosticPlots":
        """Its plots, as in ``result.plot.series()``."""
        return plots_of_study(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report of this diagnostic and its fit, as one HTML page."""
        report_study(path, self, self.base)


def require_assessment(fit: Any, study: str) -> None:
    """Refuse anything but a fit of the integrated model."""
    if not (isinstance(fit, Results) and "stock" in fit.offers.studies):
        raise InputError(f'{study} takes a fit of kind "integrated", as in {study}(model.fit()).')
    fit.model.refuse_faults()


def point_of(fit: Results) -> dict[str, list[float]]:
    """Return the centre of an assessment, from which to start a similar model."""
    with working("Opening the fit"):
        return Reopened.of(fit).density.named(fit.idata["fitted"]["point"].to_numpy())


def refit(
    model: AbstractModel, start: Mapping[str, Any], jitter: Any = None, held: Any = None
) -> dict[str, Any]:
    """Find a mode, and return its figures.

    `jitter` is the size and seed of a random start. `held` is one of the `VALUES`, a log value
    and an sd, with which it is drawn toward that value.
    """
    import pytensor.tensor as pt

    from tagbayes.components.observations import observe_rows
    from tagbayes.inference.density import Density
    from tagbayes.inference.phases import Search
    from tagbayes.inference.prior import prior_points

    problem = replace(model.problem("laplace"), start=start)
    built = problem.model
    wanted = {name: built[name] for name in (*SERIES, *VALUES[2:])}
    wanted |= {"M": pt.exp(pt.log(built["M"]).mean()), "scale": wanted["spawning_biomass"].mean()}
    wanted["F"] = wanted["F"].mean(axis=1)
    if held:
        with built:
            name, value, sd = held
            observe_rows("held", np.array([value]), np.ones(1), [pt.log(wanted[name]), sd**2])
    density = Density(built, compiled=False)
    if jitter:
        size, rng = jitter[0], np.random.default_rng(jitter[1])
        step = (
            size * prior_points(density, rng)[0].std(axis=0) * rng.normal(size=len(density.start))
        )
        problem = replace(problem, start=density.named(density.start + step), near=False)
    search = Search(problem, density, FitOptions(cores=1), Reporter(False))
    converged, point = search.through_phases(), search.point
    parts = density.components(point)
    total = search.height - parts.pop("held", 0)
    parts.pop("stock_recruitment")
    parts["priors"] = total - sum(parts.values())
    values = {name: v[0].tolist() for name, v in density.evaluate(wanted, point[None]).items()}
    found = {"converged": bool(converged), "log_density": total, "parts": parts}
    return values | found | {"year": [*map(int, built.coords["year"])]}


@dataclass(frozen=True, eq=False)
class Refits:
    """The figures of those refits that gave any, by name, and what went wrong."""

    found: dict[str, dict[str, Any]]
    failures: list[str]

    @classmethod
    def run(cls, label: str, fit: Results, runs: Mapping[str, Any], workers: Workers) -> "Refits":
        """Call `refit` with the arguments of each run, after the fit's own model."""
        every = {BASE: (fit.model, point_of(fit)), **runs}
        tasks = [Task(name, refit, arguments, aloud=True) for name, arguments in every.items()]
        results = dict(zip(every, workers.run(label, tasks), strict=True))
        failures = [f"No result for {r}" for r in results.values() if isinstance(r, Failure)]
        found = {name: r for name, r in results.items() if not isinstance(r, Failure)}
        if BASE not in found or len(found) < 2:
            raise FitError(failures[0])
        if rising := [repr(name) for name, r in found.items() if not r["converged"]]:
            failures.append(f"Not converged, and so not to be trusted: {listing(rising)}.")
        return cls(found, failures + ["The fit itself has not converged."] * (not fit.converged))

    def table(self) -> pd.DataFrame:
        """Return each run's single values."""
        columns = ("converged", "log_density", *VALUES)
        rows = [{"run": name} | {c: r[c] for c in columns} for name, r in self.found.items()]
        return pd.DataFrame(rows)

    def series(self) -> pd.DataFrame:
        """Return each run's series."""
        parts = (
            pd.DataFrame({"run": name} | {c: r[c] for c in ("year", *SERIES)})
            for name, r in self.found.items()
        )
        return pd.concat(parts, ignore_index=True)

    def into[T: Diagnostic](
        self, kind: type[T], fit: Results, answer: str, warnings: list[str], *tables: pd.DataFrame
    ) -> T:
        """Make a diagnostic, whose first table is its `table`."""
        answer, said = "[SIMULATED DATA] " * fit.data.simulated + answer, self.failures + warnings
        return kind(answer, said, not self.failures, tables[0], self.series(), fit, *tables[1:])
