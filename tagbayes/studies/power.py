"""How precisely a design would estimate M, and what change in M it would detect."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from tagbayes.components.random_returns import NOISE
from tagbayes.data.tags import TagData
from tagbayes.document import Content, Document, Summarised, figure
from tagbayes.errors import FitError, InputError, listing
from tagbayes.inference.options import FitOptions, Method
from tagbayes.inference.progress import working
from tagbayes.models.base import AbstractModel
from tagbayes.results.conveniences import plots_of_study, report_study
from tagbayes.results.curve import draws_of
from tagbayes.results.modes import central
from tagbayes.results.rows import both_ends
from tagbayes.settings import Settings
from tagbayes.studies.fitting import fit_all
from tagbayes.studies.replicates import Change, plan_change, replicate, require_replicates
from tagbayes.studies.workers import Failure, Task, Workers, seed_for

if TYPE_CHECKING:
    from tagbayes.reporting.study_plots import PowerPlots

_Several = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class PowerSettings(Settings):
    """The settings that `power` documents."""

    replicates: Annotated[int, Field(ge=2, le=100_000)] = 100
    change: Annotated[tuple[Annotated[float, Field(gt=-1, le=10)], ...], _Several] = (0.3,)
    scale: Annotated[
        tuple[Annotated[float, Field(gt=0, le=100)], ...], _Several, Field(min_length=1)
    ] = (1,)
    programme: Any = None
    after: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Power(Summarised):
    """The result of `power`. It prints as its summary. Each ``_mcse`` is a Monte Carlo error.

    Attributes
    ----------
    detection : pandas.DataFrame
        For each ``scale`` and ``change``: the ``replicates`` that gave a result and those that
        ``failed``; the share in which the verdict supports a change (``detected``); and the share
        in which the change's 95% interval excludes none (``interval_excludes``).
    precision : pandas.DataFrame
        For each ``scale`` and ``estimate``, with no change: the mean ``truth``, relative ``bias``,
        relative root mean square ``error``, mean relative ``width`` of the 95% interval, and
        its ``coverage``.
    replicates : pandas.DataFrame
        Each replicate's verdict, or its ``failure``.
    answer : str
        The finding in plain words.
    notes : list of str
        What was taken to be true.
    """

    detection: pd.DataFrame
    precision: pd.DataFrame
    replicates: pd.DataFrame
    answer: str
    notes: list[str]

    @property
    def failures(self) -> list[str]:
        """Each reason for which replicates gave no result, with their number."""
        reasons = self.replicates["failure"].dropna().value_counts()
        return [
            f"{n} of {len(self.replicates)} replicates failed: {why}" for why, n in reasons.items()
        ]

    @property
    def plot(self) -> "PowerPlots":
        """Plots of this study, as in ``result.plot.detection()``."""
        return plots_of_study(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a report of the study, as one HTML page."""
        report_study(path, self, None)

    def summary(self) -> Document:
        """Return the answer and its tables, as text or notebook tables."""
        sections: list[tuple[str, Content]] = [
            ("", self.answer),
            ("Warnings", self.failures[:8]),
            ("Chance of finding a change, with Monte Carlo error", _written(self.detection)),
            ("Precision, relative to the truth", _written(both_ends(self.precision, 40))),
            ("Notes", self.notes),
        ]
        return Document("Power, by SIMULATION", sections)


def power(
    model: AbstractModel,
    truth: Mapping[str, Any] | None = None,
    *,
    change: float | Sequence[float] = 0.3,
    programme: Any = None,
    after: Any = None,
    scale: float | Sequence[float] = 1,
    replicates: int = 100,
    method: Method = "laplace",
    seed: int | None = None,
    **where: Any,
) -> Power:
    """Simulate a study many times, to find the precision of M and the chance of seeing a change.

    Parameters
    ----------
    model : model
        The releases, real or planned, with the model that would be fitted if M did not change.
    truth : mapping, optional
        True values, as for `simulate`. The rates and noise that it leaves out come from a fit to
        the model's own returns. Reporting, tag loss and growth that it leaves out are drawn from
        their priors in each replicate, so that their uncertainty counts.
    change : float or list
        The changes in M to try, as shares: 0.3 is 30% higher at all sizes. No change is always
        tried too, for the precision and the rate of false alarms.
    programme : str or list, optional
        The programmes whose M changes; by default the last.
    after : year or date, optional
        In place of a programme, the date from which M changes.
    scale : float or list
        Multiples of the numbers released to try.
    replicates : int
        Data sets for each scale and change.
    method : {"laplace", "nuts", "mle"}
        "nuts" is several times slower. With "mle" a change counts as detected if AIC prefers it.
    seed : int, optional
        Makes the study repeatable.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.

    Returns
    -------
    Power
    """
    given = locals()
    s = PowerSettings.read({key: given[key] for key in PowerSettings.model_fields})
    if not isinstance(model, AbstractModel):
        raise InputError("power takes a model, as in power(fit.model).")
    require_replicates(model, "power")
    model.refuse_faults()
    if model.describe().get("otoliths"):
        raise InputError(
            "Otoliths are not simulated, so power would flatter them. Remove otoliths."
        )
    workers = Workers.read(where)
    options = FitOptions.read({"method": method, "seed": workers.seed(seed)})
    model = model.settled(options.method)
    with working("Setting the true values", workers.progress):
        true, notes = _truth(model, dict(truth or {}), options, workers)
        trial = model.simulate(true, seed=0)
    model.replace(data=trial).check(options.method)
    plan = plan_change(model.replace(data=trial), options.method, s.programme, s.after)
    changes = list(dict.fromkeys([0.0, *(s.change if plan else ())]))
    cases = [
        (k, c, r) for k in dict.fromkeys(s.scale) for c in changes for r in range(s.replicates)
    ]
    designs, tasks = {k: _scaled(model, k) for k in s.scale}, []
    for k, c, r in cases:
        own = options.model_copy(update={"seed": seed_for(options.seed or 0, float(k), c, r)})
        arguments = designs[k], true, plan, c, own
        tasks.append(Task(f"scale {k:g}, change {c:+.0%}, replicate {r + 1}", replicate, arguments))
    results = workers.run("Simulating and fitting", tasks)

    rows, estimates = [], []
    for (k, c, r), result in zip(cases, results, strict=True):
        result = {"failure": result.reason} if isinstance(result, Failure) else dict(result)
        estimates += [{"scale": k, **row} for row in result.pop("estimates", []) if c == 0]
        rows.append({"scale": k, "change": c, "replicate": r + 1, "failure": None} | result)
    table = pd.DataFrame(rows)
    if table["failure"].notna().all():
        raise FitError(f"Every replicate failed. The first: {table['failure'].iloc[0]}")
    detection, precision = _detection(table) if plan else pd.DataFrame(), _precision(estimates)
    notes.append(
        f"Fits are by {options.method}; seed {options.seed}. The returns follow the model's own "
        "assumptions, which real fish do not, so these figures are a best case."
    )
    return Power(detection, precision, table, _answer(detection, precision, plan), notes)


def _truth(
    model: AbstractModel, truth: dict[str, Any], options: FitOptions, workers: Workers
) -> tuple[dict[str, Any], list[str]]:
    """Complete the true values from a fit to the model's own data, where they need it."""
    priors = model.assignments()
    missing = [
        n for n in model.estimated() if n not in truth and n in priors and not priors[n].fixed
    ]
    notes = [f"Given as true: {listing(truth)}."] if truth else []
    if missing and isinstance(model.data, TagData) and not model.data.n_returned:
        if needed := [name for name in missing if name not in NOISE]:
            raise InputError(
                f"{model.data.source} has no returns from which to estimate {listing(needed)}. "
                "Give true values, as [simulate] in an analysis file or as truth in Python."
            )
    elif missing:
        (pilot,) = fit_all("Fitting the real data", {"the fit": model}, options, workers).values()
        if isinstance(pilot, Failure) or not pilot.converged:
            why = pilot.reason if isinstance(pilot, Failure) else pilot.warnings[0]
            raise FitError(f"The real data gave no values to simulate from: {why}")
        missing = [name for name in missing if name in pilot.description["reported"]]
        curves = {name for name in missing if draws_of(pilot, f"{name}_curve") is not None}
        found = {name: central(pilot, name + "_curve" * (name in curves)) for name in missing}
        truth = truth | {name: model.true_value(values) for name, values in found.items()}
        notes.append(f"As estimated from {model.data.source}: {listing(missing)}.")
    used = model.simulate(truth, seed=0).truth
    if drawn := [name for name, prior in priors.items() if not prior.fixed and name not in truth]:
        drawn = [name for name in drawn if name not in used or used[name].any()]
        drawn = [name for name in drawn if name[:2] not in ("M_", "F_") and name != "release_sd"]
        notes += [f"Drawn from their priors in each replicate: {listing(drawn)}."] * bool(drawn)
    return truth, notes


def _scaled(model: AbstractModel, scale: float) -> AbstractModel:
    data = model.data
    if scale == 1:
        return model
    if not ("scale" in model.offers.studies and isinstance(data, TagData)):
        raise InputError("scale multiplies releases, which this model does not have. Remove it.")
    releases, returns = (f.assign(count=f["count"] * scale) for f in (data.releases, data.returns))
    return model.replace(data=replace(data, releases=releases, returns=returns))


def share_and_error(outcomes: Any) -> tuple[float, float]:
    """Return the share that are true, and a Monte Carlo error that is not 0 at none or all."""
    count, steadied = len(outcomes), (np.sum(outcomes) + 1) / (len(outcomes) + 2)
    if not count:
        return np.nan, np.nan
    return float(np.mean(outcomes)), float(np.sqrt(steadied * (1 - steadied) / count))


def _detection(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (scale, change), part in table.groupby(["scale", "change"]):
        done = part[part["failure"].isna()]
        row = {
            "scale": scale,
            "change": change,
            "replicates": len(done),
            "failed": len(part) - len(done),
        }
        for name in ("detected", "interval_excludes"):
            if name in table:
                row[name], row[f"{name}_mcse"] = share_and_error(done[name].astype(bool))
        rows.append(row)
    return pd.DataFrame(rows)


def _precision(estimates: list[dict[str, Any]]) -> pd.DataFrame:
    rows = []
    for (scale, name), part in (
        pd.DataFrame(estimates).groupby(["scale", "name"], sort=False) if estimates else ()
    ):
        truth, root = part["truth"], np.sqrt(len(part))
        miss, width = (
            (part["estimate"] - truth) / truth.abs(),
            (part["upper"] - part["lower"]) / truth.abs(),
        )
        error = np.sqrt((miss**2).mean())
        coverage, coverage_mcse = share_and_error(truth.between(part["lower"], part["upper"]))
        rows.append(
            {"scale": scale, "estimate": name, "truth": truth.mean()}
            | {"bias": miss.mean(), "bias_mcse": miss.std() / root}
            | {"error": error, "error_mcse": (miss**2).std() / root / (2 * error)}
            | {"width": width.mean(), "width_mcse": width.std() / root}
            | {"coverage": coverage, "coverage_mcse": coverage_mcse}
        )
    return pd.DataFrame(rows)


def _answer(detection: pd.DataFrame, precision: pd.DataFrame, plan: Change | None) -> str:
    sentences = []
    for scale, part in precision.groupby("scale") if len(precision) else ():
        low, high = part["error"].min(), part["error"].max()
        span = f"{low:.0%}" + f" to {high:.0%}" * (f"{low:.0%}" != f"{high:.0%}")
        releases = "these releases" if scale == 1 else f"{scale:g} times these releases"
        sentences.append(f"With {releases}, the estimates would typically be out by {span}.")
        for r in detection[detection["scale"] == scale].itertuples() if plan else ():
            assert plan
            what = f"A change of {r.change:+.0%} in M {plan.where} would be found"
            sentences.append(
                f"{what if r.change else 'A change would be wrongly found'} "
                f"{r.detected:.0%} (+/- {100 * r.detected_mcse:.0f}) of the time."
            )
    return " ".join(sentences)


def _written(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.drop(columns=table.filter(like="_mcse")).astype(object)
    for name in shown:
        if f"{name}_mcse" in table:
            pairs = zip(table[name], table[f"{name}_mcse"], strict=True)
            shown[name] = [f"{value:.0%} +/- {100 * error:.0f}" for value, error in pairs]
        elif name in ("scale", "change", "truth"):
            spelling = {"scale": "{:g}".format, "change": "{:+.0%}".format, "truth": figure}[name]
            shown[name] = table[name].map(spelling)
    return shown.astype(str)
