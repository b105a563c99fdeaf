"""Whether an assessment's latest estimates change, always one way, as years of data are added."""

from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from tagbayes.document import Content, figure
from tagbayes.errors import InputError, listing
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.scenarios import BASE
from tagbayes.studies.stock.modes import (
    SERIES,
    VALUES,
    Diagnostic,
    Refits,
    point_of,
    require_assessment,
)
from tagbayes.studies.workers import Workers

_FEWEST_YEARS = 3
_LARGE_RHO = 0.2


class RetrospectiveSettings(Settings):
    """The settings of `retrospective`."""

    peels: Annotated[int, Field(ge=1)] = 5

    def check(self, model: Any) -> None:
        """Refuse more peels than the data allow."""
        years = model.data.catch["year"]
        if self.peels > (most := years.max() - years.min() + 1 - _FEWEST_YEARS):
            raise InputError(
                f"peels = {self.peels} would leave under {_FEWEST_YEARS} years of data. Give no "
                f"more than {max(most, 0)}."
            )


@dataclass(frozen=True, eq=False, repr=False)
class Retrospective(Diagnostic):
    """The result of `retrospective`, with the attributes of every `Diagnostic`.

    Attributes
    ----------
    rho : pandas.DataFrame
        Mohn's ``rho`` for each ``quantity``: the mean, over the peels that converged, of the
        estimate for a peel's last year over the full fit's for that year, less 1.
    """

    title = "Retrospective analysis"
    rho: pd.DataFrame

    def sections(self) -> list[tuple[str, Content]]:
        """Return the tables of the summary."""
        rho = self.rho.assign(rho=self.rho["rho"].map("{:+.3f}".format))
        each = self.table.set_index("run")[list(VALUES)].map(figure).reset_index()
        return [("Mohn's rho", rho), ("Each fit, with M per year and biomass in tonnes", each)]


def retrospective(fit: Results, peels: int = 5, **where: Any) -> Retrospective:
    """Refit an assessment without its last year of data, without its last two, and so on.

    Each refit starts from the fit's own estimates, and keeps its weights of the data.

    Parameters
    ----------
    fit : Results
        A fit of `Integrated`.
    peels : int
        The most years to take away.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.

    Returns
    -------
    Retrospective
    """
    require_assessment(fit, "retrospective")
    settings, workers = RetrospectiveSettings.read({"peels": peels}), Workers.read(where)
    settings.check(model := fit.model)
    (first, last), recent = fit.data.catch["year"].agg(["min", "max"]), model.describe()["recent"]
    runs, start = {}, point_of(fit)
    for peel in range(1, settings.peels + 1):
        earlier = recent and [max(year - peel, int(first)) for year in recent]
        runs[f"to {last - peel}"] = (
            model.replace(data=fit.data.until(last - peel), recent=earlier),
            start,
        )
    refits = Refits.run("Taking years away", fit, runs, workers)
    table, series = refits.table(), refits.series()
    rho = mohns_rho(series[series["run"].isin([BASE, *table["run"][table["converged"]]])])
    change = table["M"] / table["M"][0] - 1
    answer = (
        f"Over {len(table) - 1} peels, Mohn's rho is {rho['spawning_biomass']:+.2f} for spawning "
        f"biomass and {rho['F']:+.2f} for F. Mean M changes by up to "
        f"{change[change.abs().idxmax()]:+.0%}."
    )
    judged = rho.drop("recruitment")  # the latest recruits have hardly been seen
    large = [f"{name} ({value:+.0%})" for name, value in judged.items() if abs(value) > _LARGE_RHO]
    warning = (
        f"The latest estimates are off, on average, from what later data make of them: "
        f"{listing(large)}. Something that the model holds constant may have changed, such as M, "
        "selectivity or catchability."
    )
    rhos = rho.rename_axis("quantity").reset_index(name="rho")
    return refits.into(Retrospective, fit, answer, [warning] * bool(large), table, rhos)


def mohns_rho(series: pd.DataFrame) -> pd.Series:
    """Return the mean relative difference of each peel's last year from the base's."""
    base = series[series["run"] == BASE].set_index("year")[list(SERIES)]
    ends = series[series["run"] != BASE].groupby("run").tail(1).set_index("year")[list(SERIES)]
    return (ends / base.loc[ends.index] - 1).mean()
