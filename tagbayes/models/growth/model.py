"""A growth curve from the length increments of tagged fish, and from otoliths."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from tagbayes.components.growth.choice import CurveName, curve_class
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.growth.rough import rough_curve
from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import PriorSet, PriorsSpec
from tagbayes.data.account import Account
from tagbayes.data.otoliths import read_otoliths
from tagbayes.data.records import Records
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.errors import located
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Layout
from tagbayes.models.experiment import NO_LEVELS, AbstractExperiment, bands
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.growth.curve_choice import Choice, choose_curve, default_curve
from tagbayes.models.growth.equations import (
    WEAK_PRIORS,
    increment_moments,
    observe_increments,
    otolith_moments,
)
from tagbayes.models.growth.increments import FINEST_STEP, Increments, measured
from tagbayes.models.growth.review import Fitted
from tagbayes.models.offers import Offers, Plot
from tagbayes.models.recaptures import as_tags, simulated
from tagbayes.settings import Settings

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.inference.problem import Problem


class _GrowthSettings(Settings):
    growth_curve: CurveName = None
    outliers: bool | None = None
    rounding: Annotated[float, Field(ge=0)] | None = None
    min_years_at_liberty: Annotated[float, Field(ge=0)] = 0
    age_unit: Literal["year", "quarter", "month", "day"] | None = None


class Growth(AbstractExperiment):
    """Growth of tagged fish, each toward its own asymptotic length (Hampton's model 3).

    An increment is normal about the curve, with the variance that ``Linf_sd`` causes and that of
    measurement. A fit can be the prior on growth in any other model, to which it brings its curve:
    ``priors={"growth": fit}``.

    Parameters
    ----------
    data : TagData, path or pandas.DataFrame
        Fish with ``release_length`` and ``recapture_length`` (cm), and either dates or
        ``years_at_liberty``.
    priors : str or mapping, optional
        Any of the curve's parameters, ``Linf_sd``, ``measurement_sd``, ``recapture_bias``,
        ``outlier_share``, ``t0`` and ``otolith_sd``. The defaults are weak.
    growth_curve : str or subclass of GrowthCurve, optional
        "von-bertalanffy", "gompertz", "richards", "two-stanza", or your own. By default that of
        the priors, if they belong to one. Otherwise it is von Bertalanffy's, unless the method is
        Bayesian and a quick fit finds another clearly better or its Linf implausible.
    outliers : bool, optional
        Whether a share of the increments are mistakes, spread evenly over the range of all. By
        default they are, except in maximum likelihood.
    rounding : float, optional
        The step (cm) to which lengths were recorded, which sets the least error of an increment.
        By default none, or with `outliers` the step that the lengths show.
    otoliths : path, pandas.DataFrame or mapping, optional
        The ``age`` and ``length`` of other fish, which follow the same curve and give ``t0``. A
        mapping has the ``file`` and settings for reading it, such as ``sheet``.
    age_unit : {"year", "quarter", "month", "day"}, optional
        The unit of those ages, if their heading gives none. By default years.
    min_years_at_liberty : float
        Leaves out fish caught sooner than this.

    References
    ----------
    Hampton, J. (1991). Fishery Bulletin 89, 577-590. The outliers follow Francis, R. I. C. C.
    (1988), New Zealand Journal of Marine and Freshwater Research 22, 42-51.

    Examples
    --------
    >>> fish = {"release_length": [30, 35, 40, 50, 55, 60],
    ...         "recapture_length": [46, 61, 48, 66, 65, 73],
    ...         "years_at_liberty": [0.5, 1.0, 0.25, 1.0, 0.5, 1.5]}
    >>> fit = Growth(pd.DataFrame(fish), priors={"Linf_sd": 0}).fit("mle", progress=False)
    >>> fit.estimates()["parameter"].tolist()
    ['Linf', 'K', 'measurement_sd']
    """

    kind = "growth"
    offers = Offers().plotting(
        Plot("growth", "Each fish's growth, and the fitted curves with their 95% intervals.")
    )
    title = "Growth from length increments"
    file_arguments = ("otoliths",)
    defaults: ClassVar[Mapping[str, Any]] = WEAK_PRIORS

    data: TagData
    #: The kind of curve. If it was chosen from the data, maximum likelihood does not use it.
    curve: type[GrowthCurve]
    _choice: Choice | None
    _outliers: bool
    _increments: Increments
    _rounding: float
    _fish: TagData
    _aged: Records | None

    def __init__(
        self,
        data: TagData | TableSource,
        *,
        priors: PriorsSpec = None,
        growth_curve: str | type[GrowthCurve] | None = None,
        outliers: bool | None = None,
        rounding: float | None = None,
        otoliths: TableSource | None = None,
        age_unit: Literal["year", "quarter", "month", "day"] | None = None,
        min_years_at_liberty: float = 0,
    ) -> None:
        given = locals()
        s = _GrowthSettings.read({key: given[key] for key in _GrowthSettings.model_fields})
        tags, table, aged = as_tags(data), None, None
        if otoliths is not None:
            with located("otoliths"):
                table, aged = read_otoliths(otoliths, s.age_unit)
        spec = resolve_fits(priors)
        stated, fish = PriorSet(spec), measured(tags, s.min_years_at_liberty)
        increments, choice = Increments.of(fish), None
        if s.growth_curve is None:
            # A known bias at recapture would pass for slow growth in the fish caught soonest.
            bias = stated.assign("recapture_bias", NO_LEVELS).medians
            unbiased = replace(increments, grown=increments.grown - bias)
            choice = default_curve(unbiased, stated, aged is not None)
        curve = curve_class(choice.curve if choice else s.growth_curve, stated)
        outliers = s.outliers is not False
        prior_set = PriorSet(spec, {**self.defaults, **(curve.priors if curve.built_in else {})})
        curve_class(curve, prior_set)
        names = [*curve.parameters, "Linf_sd", "measurement_sd", "recapture_bias"]
        names += ["outlier_share"] * outliers + ["t0", "otolith_sd"] * (aged is not None)
        vars(self).update(
            data=tags,
            curve=curve,
            _arguments=s.model_dump() | {"priors": prior_set.spec, "otoliths": table},
            _assigned={name: prior_set.assign(name, NO_LEVELS) for name in names},
            _fish=fish,
            _increments=increments,
            _choice=choice,
            _outliers=outliers,
            _rounding=increments.step * outliers if s.rounding is None else s.rounding,
            _aged=aged,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # What was left to its default depends on the method, so a worker must find it unstated.
        restore, (data, described), state = super().__reduce__()
        names = ["outliers", "rounding", *["growth_curve"] * bool(self._choice)]
        return restore, (data, described | {name: self._arguments[name] for name in names}), state

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, with their defaults filled in."""
        filled = {"outliers": self._outliers, "rounding": self._rounding}
        return super().describe() | {"growth_curve": self.curve.name} | filled

    def settings_for(self, method: Method) -> dict[str, Any]:
        """Return the settings that it leaves to the data or the method, as a method takes them."""
        if method != "mle":
            return {"growth_curve": self.curve.name} if self._choice else {}
        # The classical model, which other programs fit.
        plain: dict[str, Any] = {"outliers": False} if self._arguments["outliers"] is None else {}
        if self._choice and self.curve is not VonBertalanffy:
            plain["growth_curve"] = VonBertalanffy.name
        return plain

    def check(self, method: Method = "nuts") -> dict[str, Any]:
        """Check that a method can fit this model, and describe the data as the model sees them."""
        return AbstractExperiment.check(self.settled(method) if method == "mle" else self, method)

    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> Any:
        """Simulate new increments of the same fish, on the model's curve.

        Parameters
        ----------
        parameters : mapping, optional
            True values by name. Anything left out is drawn from its prior, which is wide. There
            are outliers only if ``outliers`` was set, or ``outlier_share`` is given.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        TagData
            Marked as simulated, with the values used in ``truth``.
        """
        settings = self.settings_for("nuts")
        if self._arguments["outliers"] is None:
            settings["outliers"] = "outlier_share" in {*(parameters or ()), *self.given_priors()}
        return AbstractExperiment.simulate(self.replace(**settings), parameters, seed=seed)

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._fish.account

    def observations(self) -> dict[str, Any]:
        """Return the data that its likelihood scores, by what is scored."""
        return {"growth": self._fish} | ({"otoliths": self._aged} if self._aged else {})

    def stand_in(self, name: str) -> dict[str, Any]:
        """Return a prior about a rough fit, since its own are too wide to lay out data by."""
        written = super().stand_in(name)
        if not self._assigned[name].fixed and name in (guess := self._guess()):
            value = float(f"{guess[name]:.4g}")
            width = {"mean": value, "sd": 0.1} if QUANTITIES[name].range == "real" else {}
            written = (width or {"median": value, "log_sd": 0.1}) | {"estimate": True}
        return written | {"curve": self.curve.name}

    def increments(self) -> tuple[Any, Any, Any, Any]:
        """Return release length (cm), years at liberty, increment (cm) and number of fish."""
        return self._increments.columns

    def _facts(self, method: Method) -> dict[str, Any]:
        length, years, grown, count = observed = self.increments()
        overview = {
            "Data": f"{self.data.source}: {count.sum():,.0f} fish, released at {length.min():g} to "
            f"{length.max():g} cm and at liberty for up to {years.max():.3g} years; "
            f"{count[grown < 0].sum():,.0f} were shorter at recapture",
            "Curve": self.curve.name,
            "Outliers": "a share is estimated" if self._outliers else "none allowed for",
        }
        notes = [
            "Linf is taken to be independent of release length, so the curve describes tagged "
            f"fish of up to about {np.quantile(length + grown, 0.99):.0f} cm. It may not be the "
            "curve of length at age, and fast growers that are caught sooner can bias it."
        ]
        if self._choice and method != "mle":
            notes.append(
                f"The {self.curve.name} curve was chosen because {self._choice.reason}. Set "
                "growth_curve for another."
            )
        if self._rounding > FINEST_STEP:
            notes.append(
                f"Lengths are taken to be rounded to {self._rounding:g} cm, so a measurement_sd "
                f"below {self._rounding / 6**0.5:.2g} cm counts as that."
            )
        warnings, scored = list[str](), list(observed)
        if aged := self._aged:
            age = aged.frame["age"]
            overview["Otoliths"] = (
                f"{aged.source}: {aged.frame['count'].sum():,.0f} fish aged {age.min():.3g} to "
                f"{age.max():.3g} years"
            )
            notes += [f"Otoliths: {line}" for line in (*aged.notes, *aged.account.lines()[1:-1])]
            warnings += aged.warnings
            scored += [aged.frame[["age", "length", "count"]]]
        facts = {"overview": overview, "notes": notes, "warnings": warnings, "observed": scored}
        return facts | {"reading": aged.reading if aged else {}}

    def _graph(self, variables: "Variables") -> None:
        from tagbayes.components.observations import observe_rows

        length, years, grown, count = self.increments()
        value = variables.quantity
        moments = increment_moments(self.curve, value, length, years, self._rounding)
        share = value("outlier_share") if self._outliers else None
        observe_increments(grown, count, moments, share)
        if self._aged:
            age, length, count = self._aged.frame[["age", "length", "count"]].to_numpy().T
            observe_rows("otolith_lengths", length, count, otolith_moments(self.curve, value, age))

    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""
        from tagbayes.components.priors.variables import start_at

        problem = super().observe(variables, method)
        # From the priors' medians, every fish may look an outlier, or a stanza be out of sight.
        if self._outliers or self.curve is not VonBertalanffy:
            start_at(problem.model, self._assigned, self._guess())

        def fitted(evaluate: Any) -> Fitted:
            named = problem.model.named_vars
            return self.fitted(
                {
                    name: evaluate(named[name]) if name in named else given.medians
                    for name, given in self._assigned.items()
                }
            )

        def cells() -> dict[str, Layout]:
            layouts, node = self._cells(), problem.model["increments"].owner
            if self._outliers:
                _, mean, variance, *_ = node.op.dist_params(node)
                layouts["increments"] = replace(layouts["increments"], typical=(mean, variance))
            return layouts

        return replace(
            problem,
            cells=cells,
            faults=lambda evaluate: fitted(evaluate).faults(),
            review=lambda evaluate: self._warnings(fitted(evaluate)),
        )

    def fitted(self, values: Mapping[str, Any]) -> Fitted:
        """Return the curve and each increment's mean and variance, at these parameter values."""
        value = {name: np.float64(each) for name, each in values.items()}
        length, years, *_ = data = self.increments()
        moments = increment_moments(self.curve, value.__getitem__, length, years, self._rounding)
        curve = self.curve(**{name: value[name] for name in self.curve.parameters})
        return Fitted(curve, value.get("outlier_share", 0.0), *data, *moments)

    def _guess(self) -> dict[str, float]:
        length, years, grown, _ = self.increments()
        priors = {name: given.priors[0].distribution for name, given in self._assigned.items()}
        curve = rough_curve(self.curve, priors, length, years, grown)
        sd = max(np.quantile(np.abs(grown - curve.increment(length, years)), 0.8), self._rounding)
        guess = curve.values | {"measurement_sd": sd, "Linf_sd": 0.05 * curve.Linf}
        if self._aged:
            age, length = self._aged.frame[["age", "length"]].to_numpy().T
            guess["t0"] = np.median(age - curve.replace(t0=0).age_at(length))
            guess["otolith_sd"] = 0.1 * np.median(length)
        return guess

    def _warnings(self, fitted: Fitted) -> list[str]:
        largest = np.quantile(fitted.length + fitted.grown, 0.999)
        if self._aged:
            largest = max(largest, self._aged.frame["length"].max())
        unreal = () if self._assigned["Linf"].fixed else fitted.unreal_Linf(largest, self._best)
        return [
            *unreal,
            *fitted.misfit(),
            *fitted.unchanged(self._rounding or self._increments.step),
        ]

    def _best(self) -> GrowthCurve | None:
        fit = choose_curve(self._increments).fit
        return fit.curve if fit else None

    def _cells(self) -> dict[str, Layout]:
        length, years, _, count = self.increments()
        by = {"years at liberty": bands(years), "release length": bands(length)}
        cells = {"increments": Layout(pd.DataFrame(by), weights=count)}
        if self._aged:
            age, count = self._aged.frame[["age", "count"]].to_numpy().T
            cells["otolith_lengths"] = Layout(pd.DataFrame({"age": bands(age)}), weights=count)
        return cells

    def _simulated(self, drawn: Any, truth: Any) -> TagData:
        length = self.increments()[0]
        returns = self._fish.returns.assign(length=length + drawn[: len(length)])
        return simulated(self._fish, returns, truth)
