"""Von Bertalanffy growth from the length increments of tagged fish, and from otoliths."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from tagbayes.components.growth.classes import length_at_age
from tagbayes.components.priors.prior_set import PriorsSpec
from tagbayes.data.account import Account
from tagbayes.data.otoliths import read_otoliths
from tagbayes.data.records import Records
from tagbayes.data.screening import mixed_species
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Layout
from tagbayes.models.experiment import AbstractExperiment, bands
from tagbayes.models.recaptures import as_tags, simulated, usable
from tagbayes.settings import Settings

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables

_LEAST_FISH = 5
_FAR_BEYOND = 1.5


class _GrowthSettings(Settings):
    outliers: bool = False
    min_years_at_liberty: Annotated[float, Field(ge=0)] = 0
    age_unit: Literal["year", "quarter", "month", "day"] | None = None


class Growth(AbstractExperiment):
    """Growth of tagged fish, each toward its own asymptotic length (Hampton's model 3).

    The increment over t years from length l is normal, with mean (Linf - l)(1 - exp(-K t)) and
    variance Linf_sd^2 (1 - exp(-K t))^2 + measurement_sd^2. A fit can be the prior on growth in
    any other model: ``priors={"growth": fit}``.

    Parameters
    ----------
    data : TagData, path or pandas.DataFrame
        Fish with ``release_length`` and ``recapture_length`` (cm), and either dates or
        ``years_at_liberty``.
    priors : str or mapping, optional
        Any of ``Linf``, ``K``, ``Linf_sd``, ``measurement_sd``, ``recapture_bias``,
        ``outlier_share``, ``t0`` and ``otolith_sd``. The defaults are weak.
    outliers : bool
        Whether a share of the increments are mistakes, spread evenly over the range of all.
    otoliths : path or pandas.DataFrame, optional
        The ``age`` and ``length`` of other fish, which follow the same curve and give ``t0``.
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
    title = "Growth from length increments"
    file_arguments = ("otoliths",)
    defaults: ClassVar[Mapping[str, Any]] = {
        "Linf": {"median": 100, "log_sd": 1.25},
        "K": {"median": 0.4, "log_sd": 1.5},
        "Linf_sd": {"median": 5, "log_sd": 1.25},
        "t0": {"mean": 0, "sd": 1},
    }

    data: TagData
    _fish: TagData
    _aged: Records | None

    def __init__(
        self,
        data: TagData | TableSource,
        *,
        priors: PriorsSpec = None,
        outliers: bool = False,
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
        names = ["Linf", "K", "Linf_sd", "measurement_sd", "recapture_bias"]
        names += ["outlier_share"] * s.outliers + ["t0", "otolith_sd"] * (aged is not None)
        arguments = s.model_dump() | {"priors": priors, "otoliths": table}
        self._keep(tags, arguments, names, _fish=_measured(tags, s), _aged=aged)

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._fish.account

    def increments(self) -> tuple[Any, Any, Any, Any]:
        """Return release length (cm), years at liberty, increment (cm) and number of fish."""
        returns = self._fish.returns
        length = self._fish.releases["length"].to_numpy()[returns["release"]]
        grown, count = returns["length"].to_numpy() - length, returns["count"].to_numpy()
        return length, self._fish.years_at_liberty(), grown, count

    def _facts(self, method: Method) -> dict[str, Any]:
        length, years, grown, count = observed = self.increments()
        overview = {
            "Data": f"{self.data.source}: {count.sum():,.0f} fish, released at {length.min():g} to "
            f"{length.max():g} cm and at liberty for up to {years.max():.3g} years; "
            f"{count[grown < 0].sum():,.0f} were shorter at recapture",
            "Outliers": "a share is estimated"
            if self._arguments["outliers"]
            else "none allowed for",
        }
        notes = [
            "Linf is taken to be independent of release length, so the curve describes tagged "
            f"fish of up to about {np.quantile(length + grown, 0.99):.0f} cm. It may not be the "
            "curve of length at age, and fast growers that are caught sooner can bias it."
        ]
        warnings, scored = mixed_species(self._fish), list(observed)
        if aged := self._aged:
            age = aged.frame["age"]
            overview["Otoliths"] = (
                f"{aged.source}: {aged.frame['count'].sum():,.0f} fish aged {age.min():.3g} to "
                f"{age.max():.3g} years"
            )
            notes += [f"Otoliths: {line}" for line in (*aged.notes, *aged.account.lines()[1:-1])]
            warnings += aged.warnings
            scored += [aged.frame[["age", "length", "count"]]]
        return {"overview": overview, "notes": notes, "warnings": warnings, "observed": scored}

    def _graph(self, variables: "Variables") -> None:
        import pytensor.tensor as pt

        from tagbayes.components.observations import draw_normal, log_normal, observe_rows

        def mixture(value: Any, mean: Any, variance: Any, share: Any, low: Any, high: Any) -> Any:
            typical = pt.log1p(-share) + log_normal(value, mean, variance)
            return pt.logaddexp(typical, pt.log(share / (high - low)))

        def draw_mixture(rng: Any, mean: Any, variance: Any, share: Any, *limits: Any) -> Any:
            wrong = rng.random(share.shape) < share
            return np.where(wrong, rng.uniform(*limits), draw_normal(rng, mean, variance))

        length, years, grown, count = self.increments()
        Linf, K, spread = map(variables.quantity, ("Linf", "K", "Linf_sd"))
        error, bias = map(variables.quantity, ("measurement_sd", "recapture_bias"))
        made = -pt.expm1(-K * years)
        moments = [(Linf - length) * made + bias, (spread * made) ** 2 + error**2]
        if self._arguments["outliers"]:
            limits = grown.min(), max(grown.max(), grown.min() + 1)
            moments += [variables.quantity("outlier_share"), *limits]
            observe_rows("increments", grown, count, moments, mixture, draw_mixture)
        else:
            observe_rows("increments", grown, count, moments)
        if self._aged:
            age, length, count = self._aged.frame[["age", "length", "count"]].to_numpy().T
            made = length_at_age(age, 1.0, K, variables.quantity("t0"))
            moments = [Linf * made, (spread * made) ** 2 + variables.quantity("otolith_sd") ** 2]
            observe_rows("otolith_lengths", length, count, moments)

    def _cells(self) -> dict[str, Layout]:
        length, years, _, count = self.increments()
        by = {"years at liberty": bands(years), "release length": bands(length)}
        cells = {"increments": Layout(pd.DataFrame(by), weights=count)}
        if self._aged:
            age, count = self._aged.frame[["age", "count"]].to_numpy().T
            cells["otolith_lengths"] = Layout(pd.DataFrame({"age": bands(age)}), weights=count)
        return cells

    def _review(self, model: Any, variables: "Variables", evaluate: Any) -> list[str]:
        with model:
            names = "Linf", "K", "Linf_sd", "measurement_sd", "recapture_bias"
            Linf, K, spread, error, bias = (float(evaluate(variables.quantity(n))) for n in names)
        length, years, grown, count = self.increments()
        warnings, largest = [], np.quantile(length + grown, 0.999)
        if self._aged:
            largest = max(largest, self._aged.frame["length"].max())
        if Linf > _FAR_BEYOND * largest and not variables.assignments["Linf"].fixed:
            warnings.append(
                f"Growth hardly slows in these fish, so Linf ({Linf:,.0f} cm, against a largest "
                f"fish of about {largest:.0f}) is no real length, and it and K mean nothing apart. "
                f"Together they give {K * (Linf - np.median(length)):.3g} cm a year at "
                f"{np.median(length):g} cm. Use the curve only for the sizes seen, or give Linf a "
                "prior from other data."
            )
        made = -np.expm1(-K * years)
        mean, variance = (Linf - length) * made + bias, (spread * made) ** 2 + error**2
        weight = count * ((grown - mean) ** 2 < 16 * variance)  # outliers say nothing of shape
        band = bands(years).codes
        seen, expected, noise = (np.bincount(band, weight * v) for v in (grown, mean, variance))
        gap = np.abs(seen - expected)
        odd = (gap > 4 * np.sqrt(noise)) & (gap > 0.1 * np.abs(expected))
        if (odd := odd & (gap > np.bincount(band, weight))).any():  # and by over 1 cm a fish
            k = int(np.argmax(gap * odd))
            own, fish = years[band == k], weight[band == k].sum()
            warnings.append(
                f"The von Bertalanffy curve does not fit: fish at liberty for {own.min():.2g} to "
                f"{own.max():.2g} years grew {seen[k] / fish:.1f} cm on average, where it expects "
                f"{expected[k] / fish:.1f}. Its intervals do not allow for that; see how much M "
                "changes with another curve."
            )
        return warnings

    def _simulated(self, drawn: Any, truth: Any) -> TagData:
        length = self.increments()[0]
        returns = self._fish.returns.assign(length=length + drawn[: len(length)])
        return simulated(self._fish, returns, truth)


def _measured(tags: TagData, settings: _GrowthSettings) -> TagData:
    """Keep the fish whose growth is known."""
    returns, least = tags.returns, settings.min_years_at_liberty
    released = tags.releases.iloc[returns["release"]].reset_index(drop=True)
    was, became = released["species"].str.lower(), returns["species"].str.lower()
    name = 'Name its column with columns = {{ {} = "..." }}.'.format
    faults = [
        (returns["length"].isna(), "no recapture_length", name("recapture_length")),
        (released["length"].isna(), "no release_length", name("release_length")),
        (
            (was != became) & (was != "") & (became != ""),
            "another species at recapture, or none known",
            'Spell them alike, or say columns = { recapture_species = "" }.',
        ),
        (
            tags.years_at_liberty() < least,
            f"under {least:g} years at liberty",
            "Lower min_years_at_liberty.",
        ),
    ]
    fish = usable(tags, faults)
    if fish.n_returned < _LEAST_FISH or not fish.years_at_liberty().any():
        raise InputError(
            f"{tags.source} has {fish.n_returned:,.0f} fish with both lengths and a time at "
            f"liberty. A growth curve needs at least {_LEAST_FISH}, with some time to grow."
        )
    return fish
