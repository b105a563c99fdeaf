"""What each kind of data says of M, and of the size of the stock."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from tagbayes.document import Content, figure
from tagbayes.errors import InputError, listing
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.scenarios import BASE
from tagbayes.studies.stock.modes import Diagnostic, Refits, point_of, require_assessment
from tagbayes.studies.workers import Workers

#: What can be profiled, and how it is named to the reader.
LABELS = {"M": "mean M (per year)", "scale": "mean spawning biomass (tonnes)"}
#: A fall in log-likelihood that marks the end of a 95% interval.
LIMIT = 1.92
_FACTORS = (0.7, 0.85, 1.2, 1.4)
# The sd of the pull toward each value, over the fit's own. It then comes within 1% of the way.
_PULL = 0.1
_Listed = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class ProfileSettings(Settings):
    """The settings of `profile`."""

    over: Annotated[tuple[Literal["M", "scale"], ...], _Listed, Field(min_length=1)] | None = None
    factors: Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=1)] = _FACTORS

    def check(self, model: Any) -> list[str]:
        """Return what is to be profiled, refusing an M that is fixed."""
        given = model.assignments().get("M")
        fixed = given.fixed if given else model.describe()["fix_M"]
        if fixed and "M" in (self.over or ()):
            raise InputError('M is fixed, so it has no profile. Free it, or set over = "scale".')
        if set(self.factors) == {1}:
            raise InputError("factors are multiples of the estimate. Give one other than 1.")
        return list(dict.fromkeys(self.over or [*LABELS][fixed:]))


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Diagnostic):
    """The result of `profile`, with the attributes of every `Diagnostic`.

    Attributes
    ----------
    likelihood : pandas.DataFrame
        For each ``value`` of what is profiled ``over``: the negative log-likelihood of each kind
        of data, that of the ``priors`` and their ``total``, each above its least.
    """

    title = "Likelihood profiles"
    likelihood: pd.DataFrame

    def sections(self) -> list[tuple[str, Content]]:
        """Return the tables of the summary."""
        sections = list[tuple[str, Content]]()
        for over, rows in self.likelihood.groupby("over", sort=False):
            shown = rows.drop(columns=["over", "value"]).map("{:.1f}".format)
            shown.insert(0, str(over), rows["value"].map(figure))
            heading = f"Negative log-likelihood above its least, by {LABELS[str(over)]}"
            sections.append((heading, shown))
        return sections


def profile(fit: Results, over: Any = None, factors: Any = _FACTORS, **where: Any) -> Profile:
    """Refit an assessment with M, or the stock's size, held at other values.

    All else is estimated afresh, including the shape of M over the ages.

    Parameters
    ----------
    fit : Results
        A fit of `Integrated`.
    over : {"M", "scale"} or list of those, optional
        The geometric mean of M over the ages, and the mean of spawning biomass over the years. By
        default both, unless M is fixed.
    factors : sequence of float
        The values to try, as multiples of the estimate.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.

    Returns
    -------
    Profile
    """
    require_assessment(fit, "profile")
    s, workers = ProfileSettings.read({"over": over, "factors": factors}), Workers.read(where)
    quantities, posterior, runs = s.check(fit.model), fit.idata["posterior"], {}
    logs = {
        "M": np.log(posterior["M"].to_numpy()).mean(axis=-1),
        "scale": np.log(posterior["spawning_biomass"].to_numpy().mean(axis=-1)),
    }
    start = point_of(fit)
    for name in quantities:
        for factor in sorted(set(s.factors) - {1}):
            value, sd = np.median(logs[name]) + np.log(factor), _PULL * logs[name].std()
            runs[f"{name} x {factor:g}"] = fit.model, start, None, [name, float(value), float(sd)]
    refits = Refits.run("Profiling", fit, runs, workers)
    parts, answers, warnings = [], list[str](), list[str]()
    for name in quantities:
        own = [r for run, r in refits.found.items() if run == BASE or run.startswith(f"{name} x")]
        table = -pd.DataFrame([r["parts"] for r in own], [r[name] for r in own]).sort_index()
        if fit.description["model"]["fishing"] == "catch":  # which is then met, and says nothing
            table["priors"] += table.pop("catch")
        table["total"] = table.sum(axis=1)
        table -= table.min()
        answer, warning = _reading(name, table, own[0][name])
        answers, warnings = [*answers, answer], [*warnings, *warning]
        parts.append(table.rename_axis("value").reset_index().assign(over=name))
    likelihood = pd.concat(parts, ignore_index=True)
    likelihood.insert(0, "over", likelihood.pop("over"))
    return refits.into(Profile, fit, " ".join(answers), warnings, refits.table(), likelihood)


def _reading(name: str, table: pd.DataFrame, estimate: float) -> tuple[str, list[str]]:
    """Say which value each kind of data prefers, and warn where they pull opposite ways."""
    data, values = table.drop(columns=["priors", "total"]), table.index
    best = data.idxmin()[data.max() > LIMIT]
    ends = {values[0]: " or less", values[-1]: " or more"}
    each = [f"{kind} {figure(value)}{ends.get(value, '')}" for kind, value in best.items()]
    answer = f"The estimate of {LABELS[name]} is {figure(estimate)}. " + (
        f"Of the values tried, each kind of data prefers: {'; '.join(each)}."
        if each
        else "No kind of data tells the values that were tried apart."
    )
    firm = best[data.loc[estimate, best.index] > LIMIT]
    below, above = (list(firm.index[side]) for side in (firm < estimate, firm > estimate))
    said = {
        f"The data conflict over {LABELS[name]}: it is pulled down by {listing(below)}, and up by "
        f"{listing(above)}. The estimate depends on their weights.": below and above,
        f"The profile over {name} finds a higher density than the fit's, which is therefore not "
        "the highest mode. Try jittered starts.": table["total"][estimate] > 0.5,
    }
    return answer, [warning for warning, applies in said.items() if applies]
