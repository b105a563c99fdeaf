"""The catch curve's public face."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from tagbayes.components.priors.prior_set import PriorSet, PriorsSpec
from tagbayes.data.account import Account
from tagbayes.data.catch_at_age import read_catch_at_age
from tagbayes.data.records import RECORD_SETTINGS, Records
from tagbayes.data.tables.sources import TableSource
from tagbayes.errors import InputError, listing, read_plainly
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Layout
from tagbayes.models.catch_curve.curves import (
    Curves,
    descending_limbs,
    overdispersion,
    regression_variance,
)
from tagbayes.models.experiment import AbstractExperiment
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.offers import Offers, Plot
from tagbayes.settings import Settings

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.inference.problem import Problem

_Age = Annotated[float, Field(ge=0, le=200)] | None

_SAME_AT_ALL_AGES = (
    "Recruitment, catchability and mortality are taken to be the same at all these ages, and ages "
    "to be read without error. Fish that leave, or grow hard to catch, count as dead."
)


class _CatchCurveSettings(Settings):
    estimator: Literal["counts", "chapman-robson", "regression"] = "counts"
    Z: Literal["curve", "1", "effort"] | None = None
    first_age: _Age = None
    last_age: _Age = None


class CatchCurve(AbstractExperiment):
    """Total mortality Z from the decline of catch with age; and M, from Z at several efforts.

    Parameters
    ----------
    data : Records, path or pandas.DataFrame
        ``age`` and ``count``, with any ``curve`` and ``effort``; see `read_catch_at_age`.
    priors : mapping, optional
        ``Z``; or with effort, ``M``, ``F`` (at the mean effort) and ``Z_curve_sd``. Without
        effort, a prior on ``M`` makes the rest of Z into F. The defaults are weak.
    estimator : {"counts", "chapman-robson", "regression"}
        Overdispersed counts: negative binomial, or quasi-Poisson by maximum likelihood. Chapman
        and Robson's estimator, with its interval widened for overdispersion. Or a straight line
        through the log catches, which leaves out ages with none.
    Z : {"curve", "1", "effort"}, optional
        Each curve's own; one for all; or M + catchability x effort, fitted to all curves at once.
        By default "effort" if the table has it, and otherwise "curve".
    first_age, last_age : float, optional
        The ages used (years). By default from each curve's commonest age, with no end.

    Examples
    --------
    >>> catch = pd.DataFrame({"age": [2, 3, 4, 5], "count": [400, 210, 95, 50]})
    >>> fit = CatchCurve(catch, estimator="regression").fit("mle", progress=False)
    >>> fit.estimates()[["parameter", "estimate", "sd"]].round(3)
      parameter  estimate     sd
    0         Z     0.703  0.021
    """

    kind = "catch-curve"
    title = "Catch curve"
    read_table = staticmethod(read_catch_at_age)
    offers = Offers(studies=("prior draws", "power", "calibration by simulator")).plotting(
        Plot("catch_curve", "Catch at age, and the fitted decline.")
    )
    reading_keys = ("columns", *RECORD_SETTINGS)

    data: Records
    curves: Curves
    _settings: _CatchCurveSettings

    def __init__(
        self,
        data: Records | TableSource,
        *,
        priors: PriorsSpec = None,
        estimator: Literal["counts", "chapman-robson", "regression"] = "counts",
        Z: Literal["curve", "1", "effort"] | None = None,
        first_age: float | None = None,
        last_age: float | None = None,
    ) -> None:
        given = locals() | {"Z": str(Z) if isinstance(Z, int) else Z}
        s = _CatchCurveSettings.read({key: given[key] for key in _CatchCurveSettings.model_fields})
        records = data if isinstance(data, Records) else read_plainly(read_catch_at_age, data)
        curves = descending_limbs(records, s.first_age, s.last_age, s.estimator != "regression")
        arguments = s.model_dump()
        efforts = 0 if curves.effort is None else len(set(curves.effort))
        s = s.model_copy(update={"Z": s.Z or ("effort" if efforts > 1 else "curve")})
        if s.Z == "effort" and efforts < 2:
            raise InputError(
                f'Z = "effort" needs curves at two or more efforts, and {records.source} has '
                f"{efforts}. Give it the columns curve and effort."
            )
        splits = s.Z == "effort" or PriorSet(resolve_fits(priors)).own & {"M", "M_average"}
        names = ["M", "F"] if splits else ["Z"]
        names += ["Z_curve_sd"] * (s.Z == "effort")
        names += {
            "counts": ["catch_level", "overdispersion"],
            "regression": ["catch_level", "log_catch_sd"],
        }.get(s.estimator, [])
        self._keep(records, arguments | {"priors": priors}, names, curves=curves, _settings=s)

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self.curves.records.account

    def estimated(self) -> list[str]:
        """Name the true values that a simulation should take from a fit, not from their priors."""
        return [name for name in self._assigned if name != "catch_level"]

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> Records:
        """Simulate catches of about the same size.

        Parameters
        ----------
        parameters : mapping, optional
            True values by name. Anything left out is drawn from its prior, which is wide.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        Records
            Marked as simulated, with the values used in ``truth``.
        """
        level = {"catch_level": 1} if "catch_level" in self._assigned else {}
        return super().simulate(level | dict(parameters or {}), seed=seed)

    def _rows(self) -> pd.DataFrame:
        """Return the rows that are scored, with one for all the ages past the oldest seen."""
        rows, s = self.curves.rows, self._settings
        if s.estimator == "regression":
            return rows[rows["count"] > 0].reset_index(drop=True)
        last = rows.groupby("curve").tail(s.last_age is None).query("not older")
        ages = {"age": last["age"] + self.curves.width, "past": last["past"] + 1}
        rows = pd.concat([rows, last.assign(**ages, count=0.0, older=True)])
        return rows.sort_values(["curve", "past"], ignore_index=True)

    def _facts(self, method: Method) -> dict[str, Any]:
        s, curves, rows = self._settings, self.curves, self.curves.rows
        count = len(curves.names)
        overview = {
            "Data": f"{self.data.source}: {rows['count'].sum():,.0f} fish aged "
            f"{rows['age'].min():g} to {rows['age'].max():g}{'+' * bool(rows['older'].any())}"
            + f", in {count} curves"
            * (count > 1),
            "Estimator": s.estimator
            + {"effort": "; Z = M + catchability x effort"}.get(s.Z or "", ""),
        }
        notes = [*curves.notes, _SAME_AT_ALL_AGES]
        if s.estimator == "regression" and method == "mle":
            variance, freedom = regression_variance(curves)
            if not (freedom and variance > 1e-20):
                raise InputError(
                    "these log catches lie on a straight line, so they give no standard error. "
                    'Use estimator = "counts".'
                )
            notes.append(f"The residual sd, {variance**0.5:.3g}, has {freedom} degrees of freedom.")
        elif s.estimator == "chapman-robson" or method == "mle":
            c_hat = overdispersion(curves, s.estimator != "counts", s.last_age is not None)
            notes.append(f"The likelihood is divided by c-hat, {c_hat:.3g}, for overdispersion.")
        facts = {"overview": overview, "notes": notes, "warnings": self._warnings(method)}
        facts["sections"] = {"Total mortality, Z (per year)": ["Z"]}
        facts["targets"] = ["M", "catchability"] if s.Z == "effort" else ["Z"]
        observed = [self._rows()[["curve", "age", "count"]], [len(s.estimator)]]
        return facts | {"observed": observed, "scored": {"estimator": s.estimator}}

    def _warnings(self, method: Method) -> list[str]:
        s, curves, warnings = self._settings, self.curves, []
        if s.estimator == "regression" and (curves.rows["count"] < 5).any():
            warnings.append(
                "Regression gives ages with a few fish the weight of the rest, and leaves out "
                'those with none, which can bias Z. Compare estimator = "counts".'
            )
        if s.Z == "effort":
            assert curves.effort is not None
            if curves.effort.min() > 0.5 * curves.effort.max():
                warnings.append(
                    f"Effort runs only from {curves.effort.min():g} to {curves.effort.max():g}, so "
                    "M, the Z at no effort, is a long extrapolation."
                )
            if method == "mle":
                warnings.append(
                    "Maximum likelihood puts every curve's Z exactly on the line, so its intervals "
                    'are too narrow if catchability varies. method = "nuts" allows for that.'
                )
        elif "M" in self._assigned:
            warnings.append("Without effort the catches tell only Z. Its split rests on M's prior.")
        if "Z" in self.given_priors() and "Z" not in self._assigned:
            warnings.append("Z is M plus F here, so its own prior is not used. Give one for F.")
        several = [name for name, n in curves.rows.groupby("curve").size().items() if n < 3]
        if several:
            named = listing(curves.names[k] for k in several) or "The curve"
            warnings.append(f"{named}: two ages cannot show whether the decline is steady.")
        return warnings

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""
        problem = super().observe(variables, method)
        if not any(
            shared.classes for shared in map(variables.shared, [*variables.taken]) if shared
        ):
            return problem
        notes = [each for each in problem.facts["notes"] if each != _SAME_AT_ALL_AGES]
        notes.append(
            "Mortality differs by age as the shared rates do, and Z is its mean over these fish. "
            "Recruitment and catchability are taken to be the same at all these ages."
        )
        return replace(problem, facts=problem.facts | {"notes": notes, "Z_by_age": True})

    def _graph(self, variables: "Variables") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from tagbayes.models.catch_curve.likelihoods import ages_followed, at_ages, observe_catch

        s, curves = self._settings, self.curves
        count = 1 if s.Z == "1" else len(curves.names)
        dims = ["curve"] * (count > 1)
        if dims:
            pm.modelcontext(None).add_coord("curve", curves.names)
        rows, M = self._rows(), None
        # A shared rate may differ by age, and then so does Z. Each is (curve, age) or the like.
        ages = ages_followed(curves, rows)
        if shared := variables.shared("M"):
            M = at_ages(shared, ages, curves.width)
        elif "M" in self._assigned:
            M = variables.quantity("M")
        if s.Z == "effort":
            assert curves.effort is not None
            catchability = variables.for_each("F", "F_level", 1) / curves.effort.mean()
            F = variables.report("catchability", catchability, [], "positive") * curves.effort
            Z = M + variables.report("F", F, dims, "positive")[:, None]
            if not variables.flat:
                departures = variables.effects("Z_curve_raw", count, "Z_curve_sd", centred=0)
                Z *= pt.exp(departures)[:, None]
        elif M is None:
            Z = variables.for_each("Z", "Z_level", count)[:, None]
        elif shared := variables.shared("F"):
            Z = M + at_ages(shared, ages, curves.width)
        else:
            F = variables.report("F", variables.for_each("F", "F_level", count), dims, "positive")
            Z = M + F.reshape((count, 1))
        if Z.ndim < 2 or Z.type.shape[1] == 1:
            Z = variables.report("Z", Z, dims, "positive") * np.ones(len(curves.names))
        else:
            Z = pt.broadcast_to(Z, ages.shape)
            seen = np.zeros(ages.shape)
            seen[curves.rows["curve"], curves.rows["past"]] = curves.rows["count"]
            weights = seen / (seen.sum(axis=1, keepdims=True) if dims else seen.sum())
            mean = (Z * weights).sum(axis=1 if dims else None)
            variables.report("Z", mean, dims, "positive")
        observe_catch(variables, curves, rows, Z, s.estimator)

    def _cells(self) -> dict[str, Layout]:
        rows, names = self._rows(), self.curves.names
        ages = [f"{age:g}" for age in sorted(set(rows["age"]))]
        labels = {"age": pd.Categorical(rows["age"].map("{:g}".format), ages)}
        if len(names) > 1:
            labels["curve"] = pd.Categorical.from_codes(rows["curve"], names)
        logged = self._settings.estimator == "regression"
        weights = np.ones(len(rows)) if logged else None
        return {"catch": Layout(pd.DataFrame(labels), weights=weights, logged=logged)}

    def _simulated(self, drawn: Any, truth: Any) -> Records:
        rows, curves = self._rows(), self.curves
        count = drawn[: len(rows)]
        rows["count"] = (
            np.rint(np.exp(count)) if self._settings.estimator == "regression" else count
        )
        # The fish past the oldest age seen are spread over those ages as survival would.
        Z = np.broadcast_to(truth["Z"], len(curves.names))
        pooled = rows["curve"].isin(curves.rows.query("older")["curve"])
        parts = [rows[pooled | ~rows["older"]]]
        for r in rows[rows["older"] & ~pooled].itertuples():
            quantiles = (np.arange(min(r.count, 1e5)) + 0.5) / max(min(r.count, 1e5), 1)
            later = np.floor(-np.log(quantiles) / Z[r.curve] / curves.width) * curves.width
            ages, fish = np.unique(np.minimum(r.age + later, 200), return_counts=True)
            parts.append(pd.DataFrame({"curve": r.curve, "age": ages, "count": fish}))
        rows = pd.concat(parts).sort_values(["curve", "age"], ignore_index=True)
        frame, curve = rows[["age", "count"]].astype(float), rows["curve"].to_numpy(dtype=int)
        if "curve" in self.data.frame:
            frame["curve"] = pd.array(curves.names, dtype="str")[curve]
        if curves.effort is not None:
            frame["effort"] = curves.effort[curve]
        if pooled.any():
            frame["and_older"] = rows["older"].eq(True).astype(float)
        frame["row"], account = np.arange(len(frame)) + 1, Account(frame["count"].sum(), 0.0)
        blank: dict[str, Any] = {"notes": (), "warnings": (), "reading": {}}
        return replace(
            self.data, frame=frame, account=account, simulated=True, truth=truth, **blank
        )
