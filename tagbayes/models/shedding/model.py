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
from tagbayes.models.shedding.both_lost import BothLost
from tagbayes.settings import Settings

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables

_YEARS_REPORTED = (1, 2, 4)


class _Settings(Settings):
    both_lost_seen: bool | None = None


class Shedding(AbstractExperiment):
    """Immediate and continuous tag loss, from fish released with two like tags.

    One tag is still attached after t years with probability
    Q = (1 - initial_shedding) exp(-shedding_rate t). If a fish that has lost both is never seen,
    a recaptured one has both with probability Q / (2 - Q). If it is known by another mark, the
    tags left are binomial with 2 trials and chance Q. A fit can be the prior on shedding in any
    other model: ``priors={"shedding": fit}``.

    Parameters
    ----------
    data : TagData, path or pandas.DataFrame
        A row for each fish, with dates or a time at liberty, and the ``recapture_tags`` left on
        it; or a row for each time at liberty, with the numbers having ``one_tag``,
        ``two_tags`` and, where they can be seen, ``zero_tags``.
    both_lost_seen : bool, optional
        Whether a fish with no tag left is recognised as readily as any other. By default it is if
        the data have such fish, unless they are too few for that.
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
    _both_lost: BothLost
    _seen: bool

    def __init__(
        self,
        data: TagData | TableSource,
        *,
        both_lost_seen: bool | None = None,
        priors: PriorsSpec = None,
    ) -> None:
        asked = _Settings.read({"both_lost_seen": both_lost_seen}).both_lost_seen
        tags = as_tags(data)
        if "tags" not in tags.returns:
            raise InputError(
                f"{tags.source} does not say how many tags, 1 or 2, were left on each fish. Name "
                'that column with columns = { recapture_tags = "..." }, or give the numbers with '
                "one_tag and two_tags at each time at liberty."
            )
        double = tags.releases["tags"].to_numpy()[tags.returns["release"]] == 2
        # Zeros for both the time and the tags are how some tables mark a fish that was not seen.
        blank = (tags.returns["tags"] == 0) & (tags.years_at_liberty() == 0)
        unknown = tags.returns["tags"].isna() | blank
        faults = [
            (~double, "only one tag at release", "Add a column 'tags', with 2 for these fish."),
            (unknown, "no record of the tags left", "Fill in recapture_tags."),
        ]
        fish = usable(tags, faults)
        lost = BothLost.of(fish)
        seen = bool(lost.seen and not lost.too_few) if asked is None else asked
        if lost.seen == fish.n_returned:
            raise InputError(
                f"No fish in {tags.source} has a tag left, so the rate of shedding has no limit. "
                "Check that recapture_tags gives the tags left, and not those lost."
            )
        if lost.seen and not seen:
            why = "no tag left, which this fit takes to be seldom recognised"
            fish = usable(tags, [*faults, (tags.returns["tags"] == 0, why, "")])
        arguments = {"both_lost_seen": asked, "priors": priors}
        self._keep(tags, arguments, [*self.defaults], _fish=fish, _both_lost=lost, _seen=seen)

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, with their defaults filled in."""
        return super().describe() | {"both_lost_seen": self._seen}

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""
        return self._fish.account

    def observations(self) -> dict[str, Any]:
        """Return the data that its likelihood scores, by what is scored."""
        return {"shedding": self._fish}

    def by_time(self) -> tuple[Any, Any, Any]:
        """Return each time at liberty (years), the fish caught then, and those with both tags."""
        returns = self._fish.returns
        years, which = np.unique(self._fish.years_at_liberty(), return_inverse=True)
        both = returns["count"] * (returns["tags"] == 2)
        return years, np.bincount(which, returns["count"]), np.bincount(which, both)

    def share_with_both(self, kept: Any) -> Any:
        """Return the share of the fish seen that have both tags, if each is `kept` so often."""
        return kept**2 if self._seen else kept / (2 - kept)

    def _scored(self) -> tuple[str, Any, Any]:
        """Return the name of the binomial variable, and its successes and trials at each time."""
        _, fish, both = self.by_time()
        if not self._seen:
            return "two_tags", both, fish
        time = np.unique(self._fish.years_at_liberty(), return_inverse=True)[1]
        left = self._fish.returns["count"] * self._fish.returns["tags"]
        return "tags_left", np.bincount(time, left), 2 * fish

    def _facts(self, method: Method) -> dict[str, Any]:
        (years, fish, both), (_, successes, trials) = self.by_time(), self._scored()
        none = self._both_lost.seen if self._seen else 0
        data = (
            f"{self.data.source}: {fish.sum():,.0f} double-tagged fish at liberty for up to "
            f"{years.max():.3g} years; {fish.sum() - both.sum() - none:,.0f} had lost a tag"
        )
        notes = [
            "The two tags are taken to be alike and to be shed independently, and a fish to be "
            "reported as readily with one as with two. If both tend to go together, or two tags "
            "are more often reported, shedding is underestimated."
        ]
        if self._seen:
            data += f", and {none:,.0f} both"
            notes = [
                "The two tags are taken to be alike and to be shed independently, and a fish to be "
                "recognised as readily with no tag as with two. If those with none were seen only "
                "by chance, set both_lost_seen = false."
            ]
        warnings = [
            f"These fish differ in {name} ({listing(labels)}). Pooling different rates of "
            f"shedding biases the estimate; select one {name} at a time to see."
            for name in ("programme", "tag_type", "species")
            if len(labels := sorted(set(self._fish.releases[name]))) > 1
        ]
        warnings += self._warn_of_both_lost()
        facts = {"overview": {"Data": data}, "notes": notes, "warnings": warnings}
        return facts | {"observed": (years, trials, successes)}

    def _warn_of_both_lost(self) -> list[str]:
        lost = self._both_lost
        said = (
            f"{lost.seen:,.0f} fish were seen with no tag left, where independent shedding "
            f"predicts {lost.expected:,.0f}."
        )
        if lost.too_many and self._seen:
            return [
                f"{said} The two tags tend to be lost together. The estimates hold for a single "
                "tag, but their intervals are too narrow, and a second tag protects less than "
                "the models of mortality suppose."
            ]
        if lost.too_many:
            return [
                f"{said} They are set aside, so shedding is underestimated. To use them, set "
                "both_lost_seen = true."
            ]
        if lost.too_few and self._seen:
            return [
                f"{said} If some went unrecognised, shedding is underestimated; set "
                "both_lost_seen = false."
            ]
        if lost.too_few and lost.seen and self._arguments["both_lost_seen"] is None:
            return [
                f"{said} Others must have gone unrecognised, so only fish with a tag are used. If "
                "every fish has another mark, set both_lost_seen = true."
            ]
        return []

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
        kept = retention(self.by_time()[0])
        kept = guarding(kept, ["retention"], "initial_shedding or shedding_rate")
        observe_binomial(*self._scored(), kept if self._seen else self.share_with_both(kept))

    def _cells(self) -> dict[str, Layout]:
        times = pd.DataFrame({"years at liberty": bands(self.by_time()[0])})
        return {self._scored()[0]: Layout(times)}

    def _simulated(self, drawn: Any, truth: Any) -> TagData:
        returns, fish = self._fish.returns, self.by_time()[1]
        both, some = drawn[: len(fish)], fish
        if self._seen:  # the tags that were drawn fall at random on first tags and second tags
            n, left = (np.rint(each).astype(np.int64) for each in (fish, both))
            rng = np.random.default_rng(left)
            first = rng.hypergeometric(n, n, left)
            both = rng.hypergeometric(first, n - first, left - first)
            some = left - both
        # The fish with both tags at each time, then those with one, are shared among its rows.
        which = np.unique(self._fish.years_at_liberty(), return_inverse=True)[1]
        count = returns["count"]
        before = count.groupby(which).cumsum() - count
        two, tagged = (np.clip(each[which] - before, 0, count) for each in (both, some))
        shares = {2.0: two, 1.0: tagged - two, 0.0: count - tagged}
        parts = [returns.assign(tags=tags, count=each) for tags, each in shares.items()]
        return simulated(self._fish, pd.concat(parts).sort_index(kind="stable"), truth)
