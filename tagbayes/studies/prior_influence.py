"""What one fit shows of its priors: power-scaling, and each prior against its posterior."""

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from tagbayes.components.priors.distributions import SCALES
from tagbayes.inference.diagnostics import name_cell
from tagbayes.inference.draws import posterior_group
from tagbayes.inference.importance import smoothed
from tagbayes.inference.prior import has_proper_priors, prior_points
from tagbayes.results.parts import has_own_prior
from tagbayes.results.results import Results
from tagbayes.studies.reopened import Reopened, pointwise
from tagbayes.studies.targets import targets

#: Power-scaling sensitivity above this is worth attention (Kallioinen et al. 2024).
NOTABLE = 0.05
LIKELIHOOD = "likelihood"
_POWERS = (1 / 1.01, 1.01)
# The data are at odds with a prior if they move it further than 99% of data sets from it would.
_CONFLICT_Z = 2.58
_PRIOR_DRAWS = 2000


def power_scaling(fit: Results, opened: Reopened) -> pd.DataFrame:
    """Return the sensitivity of each estimate (rows) to each named prior and the likelihood.

    Each prior's density is raised to a power on the log or logit scale, where that widens or
    narrows it without moving it.
    """
    model, sources = opened.problem.model, opened.problem.sources
    terms = {
        source: model.logp([model[name] for name in sources if sources[name] == source])
        for source in dict.fromkeys(sources.values())
    }
    logs = opened.density.evaluate(terms, opened.points.reshape(-1, opened.points.shape[-1]))
    logs[LIKELIHOOD] = pointwise(fit).sum(axis=-1).ravel()
    (names, draws), table = targets(fit), {}
    for source, log_density in logs.items():
        weights = [
            np.broadcast_to(np.exp(smoothed((power - 1) * log_density)[0]), draws.shape)[:, None]
            for power in _POWERS
        ]
        table[source] = array_stats.power_scale_sense(draws[:, None], *weights, *_POWERS)
    return pd.DataFrame(table, pd.Index(names, name="estimate"))


def prior_against_posterior(fit: Results, opened: Reopened) -> pd.DataFrame:
    """Set each quantity that has a prior of its own beside its posterior.

    Returns
    -------
    pandas.DataFrame
        The median and 95% interval of both; ``narrowing``, the share of the prior's variance that
        the data remove; ``shift``, in sds of the shift that the prior expects; and ``conflict``.
    """
    posterior, rows = fit.idata["posterior"].to_dataset(), []
    reported = opened.problem.reported if has_proper_priors(opened.problem.model) else {}
    if reported:
        points = prior_points(opened.density, np.random.default_rng(0), _PRIOR_DRAWS)
        with np.errstate(all="ignore"):
            prior = posterior_group(opened.problem, opened.density, points)
    for name, range in reported.items():
        if has_own_prior(fit.description, name) and "time" not in posterior[name].dims:
            one = posterior[name].isel(chain=0, draw=0, drop=True)
            before, after = (_quantiles(group[name]) for group in (prior, posterior))
            for cell in np.flatnonzero(before[:, 4] > before[:, 0]):
                (_, a, centre, b, _), (_, c, moved, d, _) = (
                    SCALES[range][0](q[cell]) for q in (before, after)
                )
                narrowing = 1 - ((d - c) / (b - a)) ** 2
                shift = (moved - centre) / ((b - a) / 2 * np.sqrt(max(narrowing, 0.1)))
                ends = *before[cell, [2, 0, 4]], *after[cell, [2, 0, 4]]
                rows.append((name_cell(one, int(cell)), *ends, narrowing, shift))
    ends = [f"{of}_{end}" for of in ("prior", "posterior") for end in ("median", "lower", "upper")]  # type: ignore[assignment]
    table = pd.DataFrame(rows, columns=["parameter", *ends, "narrowing", "shift"])
    return table.assign(conflict=table["shift"].abs() > _CONFLICT_Z)


def _quantiles(draws: xr.DataArray) -> np.ndarray:
    """Return the median, the points one sd either side, and the 95% limits, (cell, 5) in order."""
    flat = draws.to_numpy().reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)
    return np.asarray(np.quantile(flat, [0.025, 0.1587, 0.5, 0.8413, 0.975], axis=0).T)
