"""How well fits predict release events that they have not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field
from scipy import special

from tagbayes.errors import FitError, InputError, listing
from tagbayes.inference.importance import efficiency, good_k, log_mean, smoothed
from tagbayes.results.modes import notable_modes, peaks_of
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.reopened import Reopened, pointwise, unit_names
from tagbayes.studies.workers import Failure, Task, Workers, seed_for

_MOST_DRAWS = 3000
# With fewer tasks than this, starting processes and compiling in each takes longer than they do.
_WORTH_PROCESSES = 8


class Scheme(Settings):
    """What is left out; see `tagbayes.compare`."""

    leave_out: Literal["event", "fold", "programme"] = "event"
    folds: Annotated[int, Field(ge=2)] = 10
    repair: bool | Literal["refit"] = True


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """One fit's predictions of left-out units.

    Attributes
    ----------
    table : pandas.DataFrame
        For each ``event``: its ``elpd`` with Monte Carlo error ``mcse``; ``lpd``, the same had it
        not been left out; its ``pareto_k`` before any repair; the ``method`` that gave the elpd
        (PSIS, moment matching or refit); whether that is ``reliable``; and any ``fold``.
    draws : int
        The number of posterior draws.
    failures : list of str
        Refits that gave no result.
    """

    table: pd.DataFrame
    draws: int
    failures: list[str]

    @property
    def elpd(self) -> float:
        """The expected log predictive density."""
        return float(self.table["elpd"].sum())

    @property
    def se(self) -> float:
        """Its standard error."""
        return float(np.sqrt(len(self.table) * self.table["elpd"].var(ddof=0)))

    @property
    def p(self) -> float:
        """The effective number of parameters."""
        return float(self.table["lpd"].sum() - self.elpd)

    @property
    def unreliable(self) -> int:
        """The number of events whose elpd cannot be trusted."""
        return int((~self.table["reliable"]).sum())

    def to_arviz(self, names: Any = None) -> Any:
        """Return this as ArviZ's pointwise result, with a Pareto k of 0 where it was repaired."""
        from arviz_stats.utils import ELPDDataLOO

        table = self.table
        coords = {"event": list(table["event"] if names is None else names)}
        repaired = table["reliable"] & (table["method"] != "PSIS")
        return ELPDDataLOO(
            elpd=self.elpd,
            se=self.se,
            p=self.p,
            n_samples=self.draws,
            n_data_points=len(table),
            scale="log",
            warning=bool(self.unreliable),
            good_k=good_k(self.draws),
            elpd_i=xr.DataArray(table["elpd"].to_numpy(), coords),
            pareto_k=xr.DataArray(table["pareto_k"].mask(repaired, 0).to_numpy(), coords),
        )

    def __repr__(self) -> str:
        methods = listing(f"{n} by {m}" for m, n in self.table["method"].value_counts().items())
        return (
            f"<CrossValidation: elpd {self.elpd:.1f} (se {self.se:.1f}), p {self.p:.1f}; "
            f"{methods}; {self.unreliable} unreliable>"
        )


def cross_validate(
    fits: Mapping[str, Results],
    scheme: Scheme,
    workers: Workers,
    first: int = 0,
    units: Mapping[str, list[int]] | None = None,
) -> dict[str, CrossValidation]:
    """Cross-validate fits together, on the periods from `first` and the `units` of each."""
    from tagbayes.studies.refits import hold_out, repair

    tables, tasks, places = {}, [], []
    failures: dict[str, list[str]] = {name: [] for name in fits}
    if not all(fit.scored_by_draw for fit in fits.values()):
        raise InputError(
            'Cross-validation needs draws of the likelihood. Fit with method = "nuts"; or use AIC '
            "for maximum likelihood, and sensitivity for an integrated model."
        )
    fits = {name: _with_one_curve(fit) for name, fit in fits.items()}
    units = units or {name: list(range(len(unit_names(fit)))) for name, fit in fits.items()}
    # Every fit has the folds of the one that divides the programmes most finely.
    finest = max(sorted(fits), key=lambda name: len(getattr(fits[name].data, "programmes", ())))
    folds = _folds(fits[finest], units[finest], scheme)
    for name, fit in fits.items():
        own, kept = pointwise(fit), units[name]
        # A fit whose own mixing is the longest already scores just those periods.
        skip = first * (first > fit.description["scored"].get("mixing", 0))
        opened = Reopened.of(fit) if skip else None
        tables[name] = table = _importance_sampled(fit, own, opened, skip).iloc[kept]
        bad = table.index[~table["reliable"]] if scheme.repair else []
        if scheme.leave_out == "event" and not len(bad):
            continue
        draws = slice(_MOST_DRAWS // len(own))
        try:
            points = (opened or Reopened.of(fit)).points[:, draws]
        except FitError as error:  # an old fit can still be compared, unrepaired
            if scheme.leave_out != "event":
                raise
            failures[name].append(f"{name}: {error}")
            continue
        peaks = peaks_of(fit)[notable_modes(fit)] if "modes" in fit.idata else []
        common = fit.model, fit.method, skip, points, list(peaks)
        seed = fit.description["options"]["seed"]
        if scheme.leave_out == "event":
            heights = fit.idata["sample_stats"]["lp"].to_numpy()[:, draws]
            for unit in map(int, bad):
                given = (
                    heights,
                    own[:, draws, unit],
                    unit,
                    seed_for(seed, unit),
                    scheme.repair is True,
                )
                tasks.append(Task(f"{name}, {table['event'][unit]}", repair, (*common, *given)))
                places.append((name, [unit]))
            continue
        table["fold"] = folds
        for fold, part in table.groupby("fold"):
            arguments = *common, part.index.tolist(), seed_for(seed, fold)
            tasks.append(Task(f"{name}, without {fold}", hold_out, arguments))
            places.append((name, part.index.tolist()))

    label = "Repairing LOO" if scheme.leave_out == "event" else "Refitting"
    for (name, rows), result in zip(
        places, workers.run(label, tasks, _WORTH_PROCESSES), strict=True
    ):
        if isinstance(result, Failure):
            failures[name].append(str(result))
            tables[name].loc[rows, "reliable"] = False
        else:
            found = pd.DataFrame(result, index=rows)
            tables[name].loc[rows, list(found)] = found
    return {
        name: CrossValidation(
            table.reset_index(drop=True), pointwise(fits[name])[..., 0].size, failures[name]
        )
        for name, table in tables.items()
    }


def _with_one_curve(fit: Results) -> Results:
    """Return a fit that pools growth curves with only the draws of its first.

    The curves' shares do not follow the data, so leaving an event out could not reweigh them.
    """
    strata = np.array([mode.get("stratum", 0) for mode in fit.diagnostics.get("modes", ())])
    if not strata.any():
        return fit
    first = strata[fit.idata["sample_stats"]["mode"].to_numpy()] == 0
    count = first.sum(axis=1).min()
    draws = xr.DataArray([np.flatnonzero(each)[:count] for each in first], dims=("chain", "kept"))
    tree = fit.idata.copy()
    for group in ("posterior", "log_likelihood", "sample_stats"):
        own = tree[group].to_dataset().drop_vars("draw", errors="ignore").isel(draw=draws)
        tree[group] = own.rename(kept="draw").assign_coords(draw=np.arange(count))
    return Results(tree, fit.model)


def _importance_sampled(
    fit: Results, own: Any, opened: Reopened | None, first: int
) -> pd.DataFrame:
    size, rows = own[..., 0].size, []
    target = own.reshape(size, -1)
    if opened:
        flat = opened.points.reshape(size, -1)
        target = opened.density.evaluate({"": opened.problem.later(first)}, flat)[""]
    for unit, name in enumerate(unit_names(fit)):
        logs = own[..., unit]
        share = efficiency(np.exp(logs - logs.max()))
        log_weights, k = smoothed(-logs, share)
        lpd = special.logsumexp(target[:, unit]) - np.log(size)
        elpd, error = log_mean(log_weights, target[:, unit], share)
        rows.append((name, elpd, error, lpd, k, "PSIS", k <= good_k(size)))
    columns = ["event", "elpd", "mcse", "lpd", "pareto_k", "method", "reliable"]
    return pd.DataFrame(rows, columns=columns)


def _folds(fit: Results, units: list[int], scheme: Scheme) -> Any:
    """Return the fold of each unit: its programme, or its turn within its programme."""
    constants, programmes = fit.idata["constant_data"].to_dataset(), []
    for name, scores in fit.idata["log_likelihood"].data_vars.items():
        # Other data that are fitted with the tags are left out together, as if a programme.
        own = constants.get(f"{scores.dims[-1]}_programme", name)
        programmes.append(np.broadcast_to(np.asarray(own, dtype=str), scores.shape[-1]))
    programme = np.concatenate(programmes)[units]
    if not any(str(name).endswith("_programme") for name in constants):
        programme = np.zeros(len(units))
    if scheme.leave_out == "programme":
        if len(set(programme)) < 2:
            raise InputError(
                'leave_out = "programme" needs two or more programmes. Use "event" or "fold", or '
                "split the programme."
            )
        return programme
    turn = np.argsort(np.argsort(programme, kind="stable"), kind="stable")
    return np.array([f"fold {k + 1}" for k in turn % min(scheme.folds, len(units))])
