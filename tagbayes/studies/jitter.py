"""Whether a fit's search reaches the same answer from other starting values."""

import json
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.document import Content, figure
from tagbayes.errors import InputError
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.progress import Reporter, working
from tagbayes.results.modes import written_share
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.scenarios import BASE
from tagbayes.studies.stock.jitter import SIZE, jitter_assessment
from tagbayes.studies.stock.modes import Diagnostic
from tagbayes.studies.targets import target_names
from tagbayes.studies.workers import Workers

#: The columns of a `Jitter.table` that are not estimates.
OF_A_RUN = ("run", "converged", "log_density", "gain", "mode", "share")
_MOST_COLUMNS, _MOST_WRITTEN = 6, 60


class JitterSettings(Settings):
    """The settings of `jitter`."""

    starts: Annotated[int, Field(ge=1, le=10_000)] = 10
    size: Annotated[float, Field(gt=0, le=2)] | None = None

    def check(self, model: Any) -> None:
        """Accept any model."""


@dataclass(frozen=True, eq=False, repr=False)
class Jitter(Diagnostic):
    """The result of `jitter`. Its `table` has each run's estimates and ``gain`` in log density.

    Except for an assessment, the table also has the ``mode`` that each run reached, and for a
    Bayesian fit that mode's ``share`` of the mass.

    Attributes
    ----------
    start : dict
        The parameters at a mode that the fit missed, if there is one, as `fit` takes them.
    """

    title = "Jittered starts"
    start: dict[str, Any] = field(default_factory=dict)

    def sections(self) -> list[tuple[str, Content]]:
        """Return the tables of the summary."""
        table = self.table.set_index("run")
        shown = table[estimates_in(self.table)].map(figure)
        if "share" in table:
            shown.insert(0, "share of mass", table["share"].map(written_share))
        shown.insert(0, "gain", table["gain"].map("{:+.2f}".format))
        short = {n: v for n, v in self.start.items() if np.size(v) <= _MOST_WRITTEN}
        written = ", ".join(
            f"{n} = {json.dumps(v).replace('NaN', 'nan')}" for n, v in short.items()
        )
        return [
            ("Each mode, with its gain in log density over the fit's", shown.reset_index()),
            ("Starting values, for the table [fit]", f"start = {{ {written} }}" if short else ""),
        ]


def estimates_in(table: pd.DataFrame) -> list[str]:
    """Name the estimates of a `Jitter.table` that are worth showing: those that differ most."""
    values = table.drop(columns=list(OF_A_RUN), errors="ignore").astype(float)
    spread = ((values.max() - values.min()) / values.abs().max()).fillna(0)
    return [name for name in values if name in spread.nlargest(_MOST_COLUMNS).index]


def jitter(
    fit: Results,
    starts: int = 10,
    size: float | None = None,
    *,
    seed: int | None = None,
    **where: Any,
) -> Jitter:
    """Search for a fit's modes again, from random starting values.

    Parameters
    ----------
    fit : Results
        A fit of any model, by any method.
    starts : int
        The number of searches.
    size : float, optional
        The sd by which each parameter is moved from its usual start, as a share of its prior's.
        By default 1, or for `Integrated` 0.25.
    seed : int, optional
        By default, the fit's own.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.
        Only an assessment's searches are slow enough to be sent to workers.

    Returns
    -------
    Jitter
    """
    if not isinstance(fit, Results):
        raise InputError("jitter takes a fit, as in jitter(model.fit()).")
    s, workers = JitterSettings.read({"starts": starts, "size": size}), Workers.read(where)
    seed = fit.description["options"]["seed"] if seed is None else seed
    fit.model.refuse_faults()
    if "stock" in fit.offers.studies:
        refits, *found = jitter_assessment(fit, s.starts, s.size or SIZE, seed, workers)
        return refits.into(Jitter, fit, *found)  # type: ignore[arg-type]
    with working("Searching from other starts", workers.progress):
        result = _search_again(fit, s, np.random.default_rng([seed, 3]), Reporter(workers.progress))
    mark = "[SIMULATED DATA] " if fit.data.simulated else ""
    return replace(result, answer=mark + result.answer)


def _search_again(
    fit: Results, s: JitterSettings, rng: np.random.Generator, reporter: Reporter
) -> Jitter:
    from tagbayes.inference.mass import shares
    from tagbayes.inference.starts import dispersed, prior_sds
    from tagbayes.studies.second_search import SecondSearch

    again = SecondSearch(fit, rng)
    problem, density, climbs = again.opened.problem, again.density, {BASE: again.known[0]}
    points = dispersed(density, (s.size or 1) * prior_sds(density), s.starts, rng)
    with reporter.bar(f"Searching from {s.starts} other starts") as show:
        for k, point in enumerate(points, start=1):
            climbs[f"start {k}"] = again.climb_from(point)
            show(k / s.starts)
    modes, reached = again.modes, np.array([again.mode_of(climb) for climb in climbs.values()])
    with np.errstate(all="ignore"):
        outputs = {name: problem.model[name] for name in problem.reported}
        at_peaks = density.evaluate(outputs, np.array([mode.peak for mode in modes]))
    values = problem.labelled(at_peaks, {"mode": np.arange(len(modes))})

    heights = np.array([mode.climbs[0].height for mode in modes])[reached]
    columns = {"run": list(climbs), "log_density": heights, "gain": heights - heights[0]}
    columns |= {"mode": reached + 1}
    if fit.method != "mle":
        columns["share"] = shares(modes)[reached]
    for name in target_names(fit):
        one, cells = values[name].isel(mode=0, drop=True), values[name].to_numpy()[reached]
        for cell, column in enumerate(cells.reshape(len(reached), -1).T):
            columns[name_cell(one, cell)] = column
    table = pd.DataFrame(columns).dropna(axis=1, how="all")

    better, worse = ("higher", "lower") if fit.method == "mle" else ("heavier", "lighter")
    own, others = reached[0], reached[1:]
    answer = (
        f"Of {s.starts} other starts, {(others == own).sum()} reached the fit's mode, "
        f"{(others < own).sum()} a {better} one and {(others > own).sum()} a {worse} one."
    )
    warnings, start = [] if fit.converged else ["The fit itself has not converged."], {}
    if (missed := again.missed()) is None:
        answer += " The fit leaves out none that matters."
    else:
        at = values.isel(mode=missed)
        start = {n: _rounded(at[n].to_numpy()) for n in problem.reported if n in QUANTITIES}
        standing = f"has {written_share(shares(modes)[missed])} of the mass"
        if fit.method == "mle":
            standing = f"is {modes[missed].climbs[0].height - fit.loglik:.1f} higher"
        warnings.append(
            f"The fit missed a mode that {standing}, so do not use its estimates. Fit again with "
            "the starting values below, which in Python are this result's start."
        )
    return Jitter(answer, warnings, not warnings, table, pd.DataFrame(), fit, start)


def _rounded(values: Any) -> Any:
    return np.vectorize(lambda value: float(f"{value:.4g}"))(values).tolist()
