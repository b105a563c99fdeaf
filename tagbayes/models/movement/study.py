"""A movement model's data, formulas and priors, with its regions."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.rates.grid import Column
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData
from tagbayes.errors import listing
from tagbayes.models.movement.lines import Lines, plan_lines
from tagbayes.models.movement.regions import links_of, settle_regions, warn_of_regions
from tagbayes.models.movement.settings import MovementSettings
from tagbayes.models.tags.seasons import season_labels
from tagbayes.models.tags.study import Study

_DEFAULTS = {"movement_rate": {"median": 0.2, "log_sd": 1.5}}


class MovementStudy(Study):
    """A study in which ``region`` is where a fish is, and among its kinds where it was released.

    Attributes
    ----------
    links : list of (int, int)
        The regions from which and to which each route leads.
    """

    title = "Movement model"
    settings: MovementSettings

    def __init__(
        self,
        tags: TagData,
        settings: MovementSettings,
        priors: PriorSet,
        covariates: Table | None,
        scores_mixing: bool = False,
    ) -> None:
        tags, settings = settle_regions(tags, settings)
        self.regions, self.links = settings.regions or (), links_of(settings)
        self.unfished = settings.unfished or ()
        self.further_rates = ("movement_rate",) * bool(self.links)
        super().__init__(
            tags, settings, PriorSet(priors.spec, _DEFAULTS), covariates, scores_mixing
        )
        released = self.groups["count"].to_numpy() @ self.homes[self.groups["kind"]]
        returned = self.binned.returns[:, settings.mixing :].sum(axis=(0, 1))
        returned = returned.reshape(len(self.regions), -1).sum(axis=1)
        self.warnings += warn_of_regions(self.settings, released, returned)
        if len(self.regions) - len(self.unfished) > 1 and "region" not in self.dims["F"]:
            self.warnings.append(
                f"F = {self.settings.F!r} is the same in every region, so any difference in "
                "fishing passes for movement or for M. Unless that is meant, add region to it."
            )
        if (formula := self.formulas.get("movement_rate")) and "route" not in formula.names:
            self.warnings.append(
                f"movement_rate = {formula.text!r} gives every route the same rate. Unless that is "
                "meant, add route to it."
            )

    @cached_property
    def lines(self) -> Lines:
        """The lines that the equations follow."""
        return plan_lines(self)

    def mixed_at_once(self) -> "MovementStudy":
        """Return this study as maximum likelihood fits it."""
        other = super().mixed_at_once()
        vars(other).pop("lines", None)
        return other

    @property
    def homes(self) -> NDArray[np.float64]:
        """Mark the region of release (kind, region)."""
        return np.asarray(np.eye(len(self.regions))[self.kinds["region"]])

    def further_dimensions(self) -> dict[str, Column]:
        """Return what formulas can use beyond the usual dimensions and the releases' columns."""
        routes = [f"{self.regions[a]} to {self.regions[b]}" for a, b in self.links]
        labels = {"route": routes, "season": season_labels(self.clock.step), "origin": self.regions}
        return {name: Column(own) for name, own in labels.items()}

    def overview(self) -> dict[str, str]:
        """Return what the summary says of the regions, and of the classes."""
        among = "neighbours" if self.settings.neighbours else "every pair"
        said = f"{listing(self.regions, 30)}; {len(self.links)} routes, between {among}"
        return super().overview() | {"Regions": said}
