"""Contrasts of M along one of its dimensions, judged as one family from a fit's draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tagbayes.errors import listing
from tagbayes.inference.mode import Vector
from tagbayes.results.results import Results
from tagbayes.studies.changes import TIMES, baseline, by_class, log_ratios

#: The chance that any contrast of a family is supported when M does not differ.
LEVEL = 0.05
# Contrasts in single classes are many, so each must stand out further than those of all classes.
_CLASS_WEIGHT = 0.7
# Where the prior outweighs the data by more than this allows, undoing it would magnify noise.
_LEAST_FROM_DATA = 0.25
# A change this many sds beyond the limit is found four times in five.
_FOUR_IN_FIVE = 0.84
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Family:
    """Contrasts of log M.

    Attributes
    ----------
    labels : pandas.DataFrame
        The ``level``, what it is set ``against``, and the class that it is ``within``, if any.
    draws : ndarray, (sample, contrast)
        The posterior.
    prior_variance : ndarray, (contrast,)
        That of the prior which pools the levels; infinite where none does.
    log_pooling : ndarray, (sample, term), optional
        The logs of that prior's sds, less their means, at which `prior_variance` is taken.
    """

    labels: pd.DataFrame
    draws: Vector
    prior_variance: Vector
    log_pooling: Vector | None = None

    def table(self) -> pd.DataFrame:
        """Judge the contrasts; see `Comparison.contrasts`."""
        overall = (self.labels["within"] == "").to_numpy()
        draws = np.where(overall & np.isfinite(self.prior_variance), self._steadied(), self.draws)
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
        weight = np.where(overall, 1, _CLASS_WEIGHT)
        largest = (weight * np.abs(draws - mean) / sd).max(axis=1)
        limit = np.quantile(largest, 1 - LEVEL, method="higher") / weight
        # Pooling pulls a contrast toward 0 by the prior's share of its precision, so false alarms
        # would be far rarer than LEVEL, and real changes missed. One class stays pooled, since
        # much of its estimate is borrowed from the others.
        from_data = np.maximum(1 - overall * sd**2 / self.prior_variance, _LEAST_FROM_DATA)
        mean, sd = mean / from_data, sd / np.sqrt(from_data)
        z = mean / sd
        return self.labels.assign(
            estimate=np.exp(mean),
            lower=np.exp(mean - limit * sd),
            upper=np.exp(mean + limit * sd),
            pooled=np.exp(np.median(self.draws, axis=0)),
            detectable=np.exp((limit + _FOUR_IN_FIVE) * sd),
            z=z,
            p=(largest[:, None] >= weight * np.abs(z)).mean(axis=0),
            supported=np.abs(z) > limit,
        )

    def _steadied(self) -> Vector:
        """Return the draws as they would be with the pooling sds held at their typical values.

        Doubt about how hard a contrast was pulled is no doubt about it once the pull is undone.
        """
        if self.log_pooling is None:
            return self.draws
        terms = np.column_stack([np.ones(len(self.draws)), self.log_pooling, self.log_pooling**2])
        return np.asarray(self.draws - terms[:, 1:] @ np.linalg.lstsq(terms, self.draws)[0][1:])

    def rescaled(self, effects: Vector, factor: float) -> "Family":
        """Return the family as if the prior sd of some effects were `factor` times as large.

        `effects` (sample, effect) are draws of variables whose prior is standard normal. The
        posterior is taken as normal, so the contrasts follow them by regression.
        """
        centre = effects.mean(axis=0)
        variance, axes = np.linalg.eigh(np.atleast_2d(np.cov(effects.T)))
        centre, spread = centre @ axes, (effects - centre) @ axes
        information = np.maximum(1 / variance - 1, 0)
        widening = factor**2 / (1 + factor**2 * information) / variance
        moved = centre * (widening - 1) + spread * (np.sqrt(widening) - 1)
        slopes = np.linalg.lstsq(spread, self.draws - self.draws.mean(axis=0))[0]
        return replace(self, draws=self.draws + moved @ slopes)


def family_of(fit: Results, dimension: str) -> Family:
    """Return each level against the mean and, for programmes and times, later against earlier."""
    logs = log_ratios(fit, dimension)
    labels, draws = _contrasts(logs, dimension)
    variance = _prior_variance(fit, logs, dimension)
    free = draws.std(axis=0) > _NEGLIGIBLE
    labels = labels[free].reset_index(drop=True)
    return Family(labels, draws[:, free], variance[free], _log_pooling(fit))


def under_other_reporting(fit: Results, family: Family) -> dict[float, pd.DataFrame]:
    """Judge a family with ``reporting_programme_sd`` at 0, as fitted, and twice that.

    The result is empty unless the fit lets reporting differ among programmes in that way.
    """
    posterior = fit.idata["posterior"]
    if "reporting_programme_raw" not in posterior:
        return {}
    sd = _values(fit, "reporting_programme_sd")
    fitted = float(np.sqrt(np.mean(sd**2)))
    if not fitted:
        return {}
    raw = posterior["reporting_programme_raw"].to_numpy().reshape(len(family.draws), -1)
    effects = raw * sd[:, None] / fitted
    return {
        0.0: family.rescaled(effects, 0).table(),
        fitted: family.table(),
        2 * fitted: family.rescaled(effects, 2).table(),
    }


def _contrasts(logs: xr.DataArray, dimension: str) -> tuple[pd.DataFrame, Vector]:
    """Return the labels and values (sample, contrast) of the contrasts among some log ratios."""
    logs = by_class(logs, dimension).dropna(dimension, how="all")
    logs = logs.transpose("chain", "draw", dimension, ...)
    names, count = [str(name) for name in logs[dimension].to_numpy()], logs.sizes[dimension]
    values = logs.to_numpy().reshape(logs.sizes["chain"] * logs.sizes["draw"], count, -1)
    overall = np.nanmean(values, axis=2)
    labels = [(name, baseline(dimension), "") for name in names]
    columns = list(overall.T)
    for k in range(1, count) if dimension in ("programme", *TIMES) else ():
        labels.append((_span(names[k:], dimension), _span(names[:k], dimension), ""))
        columns.append(overall[:, k:].mean(axis=1) - overall[:, :k].mean(axis=1))
    for classes in logs.dims[3:]:
        unit = " cm" if classes == "size" else " years"
        for k, name in enumerate(names):
            labels += [(name, baseline(dimension), f"{c}{unit}") for c in logs[classes].to_numpy()]
            # A class that only repeats the overall contrast is made constant, and so left out.
            own = np.nanmax(np.abs(values[:, k] - overall[:, [k]])) > _NEGLIGIBLE
            columns += list(np.nan_to_num(values[:, k].T) * own)
    return pd.DataFrame(labels, columns=["level", "against", "within"]), np.column_stack(columns)


def _span(names: list[str], dimension: str) -> str:
    if dimension not in TIMES:
        return " and ".join(filter(None, [listing(names[:-1], len(names)), names[-1]]))
    ends = names[0].split(" to ")[0], names[-1].split(" to ")[-1]
    return " to ".join(dict.fromkeys(ends))


def _prior_variance(fit: Results, logs: xr.DataArray, dimension: str) -> Vector:
    """Return each contrast's variance under the pooled terms of M, at their typical sds."""
    met = logs.isel(chain=0, draw=0, drop=True).notnull()

    def spread(basis: Any) -> Vector:
        columns = met.expand_dims(chain=1, draw=basis.shape[1])
        columns = columns.copy(data=basis.T.reshape(columns.shape))
        # As in `log_ratios`, only the mean of programmes takes in cells that no fish met.
        columns = columns if dimension == "programme" else columns.where(met)
        ratios = (columns - columns.mean(dimension)).where(met)
        return np.asarray((_contrasts(ratios, dimension)[1] ** 2).sum(axis=0))

    variance = spread(np.zeros((met.size, 1)))
    if (design := fit.model.design_of_M()) is None:
        return variance + np.inf
    unpooled = [np.eye(design.level.max() + 1)[design.level]]
    for block in design.blocks:
        if block.reported:
            unpooled.append(block.basis)
        else:
            variance += np.exp(2 * _logs(fit, block.prior).mean()) * spread(
                design.by_class(block.basis)
            )
    pooled = (spread(design.by_class(np.hstack(unpooled))) < _NEGLIGIBLE) & (variance > 0)
    return np.where(pooled, variance, np.inf)


def _log_pooling(fit: Results) -> Vector | None:
    """Return the centred logs (sample, term) of the estimated sds of M's pooled terms."""
    design = fit.model.design_of_M()
    names = dict.fromkeys(b.prior for b in design.blocks if not b.reported) if design else {}
    logs = [_logs(fit, name) for name in names if name in fit.idata["posterior"]]
    return np.column_stack([each - each.mean() for each in logs]) if logs else None


def _logs(fit: Results, name: str) -> Vector:
    with np.errstate(divide="ignore"):  # an sd can be fixed at 0
        return np.asarray(np.log(_values(fit, name)))


def _values(fit: Results, name: str) -> Vector:
    """Return the draws of a scalar, or its one fixed value."""
    posterior = fit.idata["posterior"]
    return np.ravel(posterior[name] if name in posterior else fit.model.assignments()[name].medians)
