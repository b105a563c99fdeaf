"""Tag shedding from the tags left on double-tagged fish."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from tagbayes.components.priors.prior_set import PriorsSpec
from tagbayes.data.account import Account
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, listing
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Layout
from tagbayes.models.experiment import AbstractExperiment, bands
from tagbayes.models.offers import Offers, Plot
from tagbayes.models.recaptures import as_tags, simulated, usable

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables

_YEARS_REPORTED = (1, 2, 4)


class Shedding(AbstractExperiment):
    """Immediate and continuous tag loss, from fish released with two like tags.

    One tag is still attached after t years with probability
    Q = (1 - initial_shedding) exp(-shedding_rate t). A fish that has lost both is never seen, so
    a recaptured one has both with probability Q / (2 - Q). A fit can be the prior on shedding in
    any other model: ``priors={"shedding": fit}``.

    Parameters
    ----------
    data : TagData, path or pandas.DataFrame
        A row for each fish, with dates or a time at liberty, and the ``recapture_tags`` left on
        it; or a row for each time at liberty, with the numbers having ``one_tag`` and
        ``two_tags``.
    priors : str or mapping, optional
        ``initial_shedding`` and ``shedding_rate`` (per year). The defaults are weak.

    Examples
    --------
    >>> fish = {"years_at_liberty": [0.5, 2], "one_tag": [20, 40], "two_tags": [80, 60]}
    >>> fit = Shedding(pd.DataFrame(fish)).fit("mle", progress=False)
    >>> fit.estimates()[["parameter", "estimate"]].head(2).round(3)
              parameter  estimate
    0  initial_shedding     0.059
    1     shedding_rate     0.113
    """

    kind = "shedding"
    title = "Tag shedding from double-tagged fish"
    offers = Offers().plotting(
        Plot(
            "shedding",
            "Double-tagged fish that still had both tags, and the fit with its 95% interval.",
        )
    )
    defaults: ClassVar[Mapping[str, Any]] = {
        "initial_shedding": {"distribution": "beta", "alpha": 1, "beta": 4},
        "shedding_rate": {"distribution": "exponential", "mean": 0.5},
    }

    data: TagData
    _fish: TagData

    def __init__(self, data: TagData | TableSource, *, priors: PriorsSpec = None) -> None:
        tags = as_tags(data)
        if "tags" not in tags.returns:
            raise InputError(
                f"{tags.source} does not say how many tags, 1 or 2, were left on each fish. Name "
                'that column with columns = { recapture_tags = "..." }, or give the numbers with '
                "one_tag and two_tags at each time at liberty."
            )
        double = tags.releases["tags"].to_numpy()[tags.returns["release"]] == 2
        faults = [
            (~double, "only one tag at release", "Add a column 'tags', with 2 for these fish."),
            (~(tags.returns["tags"] > 0), "no record of the tags left", "Fill in recapture_tags."),
        ]
        self._keep(tags, {"priors": priors}, [*self.defaults], _fish=usable(tags, faults))

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._fish.account

    def by_time(self) -> tuple[Any, Any, Any]:
        """Return each time at liberty (years), the fish caught then, and those with both tags."""
        returns = self._fish.returns
        years, which = np.unique(self._fish.years_at_liberty(), return_inverse=True)
        both = returns["count"] * (returns["tags"] == 2)
        return years, np.bincount(which, returns["count"]), np.bincount(which, both)

    def _facts(self, method: Method) -> dict[str, Any]:
        years, fish, both = observed = self.by_time()
        data = (
            f"{self.data.source}: {fish.sum():,.0f} double-tagged fish at liberty for up to "
            f"{years.max():.3g} years; {fish.sum() - both.sum():,.0f} had lost a tag"
        )
        notes = [
            "The two tags are taken to be alike and to be shed independently, and a fish to be "
            "reported as readily with one as with two. If both tend to go together, or two tags "
            "are more often reported, shedding is underestimated."
        ]
        warnings = [
            f"These fish differ in {name} ({listing(labels)}). Pooling different rates of "
            f"shedding biases the estimate; select one {name} at a time to see."
            for name in ("programme", "tag_type", "species")
            if len(labels := sorted(set(self._fish.releases[name]))) > 1
        ]
        facts = {"overview": {"Data": data}, "notes": notes, "warnings": warnings}
        return facts | {"observed": observed}

    def _graph(self, variables: "Variables") -> None:
        import pymc as pm

        from tagbayes.components.interventions import guarding
        from tagbayes.components.observations import observe_binomial

        at_once, rate = map(variables.quantity, self.defaults)

        def retention(years: Any) -> Any:
            return (1 - at_once) * np.exp(-rate * years)

        pm.modelcontext(None).add_coord("years_at_liberty", list(map(str, _YEARS_REPORTED)))
        shown = retention(np.array(_YEARS_REPORTED, dtype=float))
        variables.report("retention", shown, ["years_at_liberty"], "proportion")
        years, fish, both = self.by_time()
        kept = guarding(retention(years), {"retention": shown}, "initial_shedding or shedding_rate")
        observe_binomial("two_tags", both, fish, kept / (2 - kept))

    def _cells(self) -> dict[str, Layout]:
        return {"two_tags": Layout(pd.DataFrame({"years at liberty": bands(self.by_time()[0])}))}

    def _simulated(self, drawn: Any, truth: Any) -> TagData:
        returns, years = self._fish.returns, self._fish.years_at_liberty()
        # The fish drawn as having both tags at each time are shared out among its rows in turn.
        which = np.unique(years, return_inverse=True)[1]
        before = returns["count"].groupby(which).cumsum() - returns["count"]
        both = np.clip(drawn[which] - before, 0, returns["count"])
        parts = [returns.assign(tags=2.0, count=both)]
        parts += [returns.assign(tags=1.0, count=returns["count"] - both)]
        return simulated(self._fish, pd.concat(parts).sort_index(kind="stable"), truth)
