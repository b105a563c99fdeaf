"""The three stages in order: formulas, layout and priors. Each is a frozen value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from tagbayes.components.rates.curve import OF_GROWTH
from tagbayes.components.rates.design import RateDesign
from tagbayes.data.tags import TagData
from tagbayes.models.tags.layout.defaults import unsmoothed
from tagbayes.models.tags.layout.formulas import Formulas, read_formulas, settings_as_used
from tagbayes.models.tags.layout.groups import Layout, lay_out
from tagbayes.models.tags.layout.growth import on_length_grid, reference_class
from tagbayes.models.tags.layout.lengths import LengthGrid, grid_lengths, lay_out_grid
from tagbayes.models.tags.layout.priors import Priors, match_priors
from tagbayes.models.tags.layout.reporting import ALIKE_IN_PROGRAMMES
from tagbayes.models.tags.settings import TagSettings


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything about a tag model, short of its PyMC graph.

    Attributes
    ----------
    settings : TagSettings
        With every default filled in.
    grid : LengthGrid or None
        Where fish grow by a transition matrix, its lengths.
    """

    settings: TagSettings
    formulas: Formulas
    layout: Layout
    priors: Priors
    grid: LengthGrid | None

    @property
    def tags(self) -> TagData:
        """The data."""
        return self.formulas.tags

    @property
    def rates(self) -> Mapping[str, RateDesign]:
        """The design of each rate that has a formula."""
        return self.priors.rates

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each."""
        return {rate: design.grid.dims for rate, design in self.rates.items()}

    @property
    def reference(self) -> int:
        """The class whose selectivity is 1."""
        return reference_class(
            self.settings, self.formulas.classes, self.priors.growth, self.layout
        )

    @property
    def selective(self) -> bool:
        """Whether the mixing-period F differs among the fish that share it."""
        among = {*OF_GROWTH, *self.formulas.release_columns} & set(self.dims["F"])
        return bool(self.settings.mixing_selectivity and not self.layout.mixed.all() and among)


def make_plan(
    tags: TagData, given: TagSettings, plain: bool = False, scores_mixing: bool = False
) -> Plan:
    """Check some data and settings against one another, and arrange them for the equations.

    A `plain` model has no default priors for the ordinary troubles.
    """
    completed = given.completed(tags)
    formulas = read_formulas(tags, completed, plain or completed.as_published)
    settings = settings_as_used(completed, formulas)
    layout = lay_out(settings, formulas, scores_mixing)
    priors, grid = match_priors(settings, formulas, layout), None
    if formulas.rate_classes and on_length_grid(settings, formulas):
        lengths = grid_lengths(settings, layout, formulas.rate_classes)
        if not priors.missing:
            grid = lay_out_grid(settings, layout, priors.growth, lengths)
    return Plan(settings, formulas, layout, priors, grid)


def plan_for_mle(tags: TagData, given: TagSettings) -> Plan:
    """Return the plan that maximum likelihood fits. It is plain, and fish mix at once."""
    s = unsmoothed(given)
    # The papers' AIC compares mixing periods, so their form scores those periods too.
    scores_mixing = s.multinomial_by_group and s.mixing > 0
    plan = make_plan(tags, s, True, scores_mixing)
    if s.reporting and plan.priors.pooled_reporting:
        s = s.changed(priors=plan.settings.priors | ALIKE_IN_PROGRAMMES)
        plan = make_plan(tags, s, True, scores_mixing)
    return replace(
        plan, settings=plan.settings.changed(mixing_fade=False, mixing_selectivity=False)
    )
