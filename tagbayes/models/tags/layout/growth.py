"""How fish pass through the classes, and the priors on their growth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.growth.classes import Classes, growth_nodes
from tagbayes.components.growth.curve import NEVER, GrowthCurve
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.components.rates.curve import CURVE_DIMENSIONS
from tagbayes.data.timing import INSTANT
from tagbayes.errors import InputError, listing
from tagbayes.models.tags.layout.formulas import Formulas
from tagbayes.models.tags.layout.groups import Layout
from tagbayes.models.tags.layout.schedule import Schedule, held_for_periods
from tagbayes.models.tags.settings import TagSettings


@dataclass(frozen=True, eq=False)
class ClassGrowth:
    """Growth through the classes.

    Attributes
    ----------
    classes : Classes or None
        None where no rate differs by class.
    curve : type of GrowthCurve, or None
        None there too, and where paths start from known ages.
    assignments, medians : mapping
        The priors on the curve, and their medians for each tag group.
    nodes, weights : ndarray
        The quadrature over each fish's own Linf, in sds from the mean.
    published : mapping
        Where the fit pools several published curves, the parameters of each by its set's name.
    """

    classes: Classes | None
    curve: type[GrowthCurve] | None
    assignments: Mapping[str, Assignment]
    medians: Mapping[str, NDArray[np.float64]]
    nodes: NDArray[np.float64]
    weights: NDArray[np.float64]
    published: Mapping[str, Mapping[str, float]]
    notes: tuple[str, ...]

    @property
    def n_classes(self) -> int:
        """The number of classes that the rates tell apart."""
        return len(self.classes) if self.classes else 1

    def time_to_edges(
        self,
        schedule: Schedule,
        values: Mapping[str, Any],
        paths: Any = slice(None),
    ) -> Any:
        """Return the years (edge, node, path) from release until each class edge is reached.

        `values` has an array or variable over tag groups for each of the `assignments`. It is for
        all the paths, or for some `paths`.
        """
        start = schedule.paths["path_length"].to_numpy()[paths]
        if not self.classes:
            return np.full((1, 1, len(start)), NEVER)
        edges = np.array(self.classes.edges)[:, None, None]
        if not self.curve:
            return np.maximum(edges - start, 0)
        own = {name: value[schedule.tag_group[paths]] for name, value in values.items()}
        spread = own.pop("Linf_sd") * self.nodes[:, None]
        curve = self.curve(**own | {"Linf": own["Linf"] + spread})
        by_age = self.classes.dimension == "age"
        return curve.time_to(start, curve.length_at(edges) if by_age else edges)


def on_length_grid(s: TagSettings, formulas: Formulas) -> bool:
    """Tell whether fish grow by a transition matrix. Ages need none, since they rise exactly."""
    return s.by_matrix and formulas.uses("size", CURVE_DIMENSIONS["size"])


def match_growth(s: TagSettings, formulas: Formulas, layout: Layout) -> ClassGrowth:
    """Match those priors on growth that are given to the tag groups."""
    f, names, notes = formulas, list[str](), list[str]()
    if f.curve:
        names = [*f.curve.parameters, "Linf_sd"] + (["t0"] if s.age_classes else [])
    assignments, medians = {}, {}
    for name in filter(f.priors.has, names):
        given = f.priors.assign(name, layout.levels)
        assignments[name] = used = _as_used(given, s, f)
        medians[name] = layout.by_tag_group(used.medians, used.dims)[:, 0]
        if used.fixed and not given.fixed and used.medians.any():
            notes.append(
                f'size_at = "{s.size_at}" holds {name} at its prior median, as if it were known.'
            )
    varies = f.curve and medians["Linf_sd"].any()
    nodes = growth_nodes(s.growth_nodes if varies else 1)
    published = _published(f, medians) if f.pools_growth else {}
    if published:
        notes.append(
            f"The fit pools the growth curves of {listing(published)} in equal shares, since "
            "returns cannot be trusted to choose among them. For the first alone, set "
            "pool_growth = false."
        )
    return ClassGrowth(f.rate_classes, f.curve, assignments, medians, *nodes, published, (*notes,))


def _published(f: Formulas, medians: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the library's curves for the species, beginning with the set's own."""
    library = f.priors.spec["library"]
    names = [n for n in ("Linf", "K", "t0") if n in medians and n not in f.priors.own]
    curves = {library["name"]: {name: float(medians[name][0]) for name in names}}
    for name, priors in library["other_growth"].items():
        own = PriorSet({key: priors[key] for key in names})
        curves[name] = {key: own.entries(key)[0].distribution.median for key in names}
    return curves


def _as_used(given: Assignment, s: TagSettings, f: Formulas) -> Assignment:
    """Return a prior on growth as the settings let the model use it."""
    spread = given.name == "Linf_sd"
    if on_length_grid(s, f):
        if spread and s.length_sd is not None:
            return given.zeroed("not used: length_sd is given")
        if spread or s.size_at == "start":  # the matrix changes smoothly with these
            return given
    if s.size_at == "continuous":
        return given
    why = f'size_at = "{s.size_at}"'
    if any(prior.estimate for prior in given.priors):
        raise InputError(
            f'{given.name} cannot be estimated with {why}. Use size_at = "continuous".'
        )
    if spread and given.name not in f.priors.own:
        return given.zeroed(f"not applied: with {why} all fish grow alike, as in the papers")
    return given.held(f"held at its median by {why}")


def classes_met(s: TagSettings, growth: ClassGrowth, schedule: Schedule) -> NDArray[np.bool_]:
    """Tell which stages (interval, stage) fish can be in, at the prior median of growth."""
    if not growth.classes:
        return np.ones((len(schedule.intervals), 1), dtype=bool)
    # The published matrix can take a fish to any class.
    return np.asarray(_met(s, growth, schedule).any(axis=1) | (s.transition == "published"))


def _met(s: TagSettings, growth: ClassGrowth, schedule: Schedule) -> NDArray[np.bool_]:
    """Mark the stages (interval, node, stage) that fish are in."""
    intervals, stages = schedule.intervals, np.arange(growth.n_classes)
    crossing = growth.time_to_edges(schedule, growth.medians)
    crossing = held_for_periods(crossing, schedule.period_ends, s.size_at).T[intervals["path"]]
    first, last = (
        (crossing <= intervals[column].to_numpy()[:, None, None] + nudge).sum(2, keepdims=True)
        for column, nudge in (("begin", INSTANT), ("end", -INSTANT))
    )
    return np.asarray((first <= stages) & (stages <= last))


def require_fish_in(
    classes: Classes, s: TagSettings, growth: ClassGrowth, schedule: Schedule
) -> None:
    """Refuse a class that no typical fish passes through."""
    met = _met(s, replace(growth, classes=classes), schedule)
    typical = met[:, np.abs(growth.nodes) < 1.5].any(axis=(0, 1))
    if not typical.all():
        start, then = schedule.paths["path_length"], "years of age"
        if growth.curve:
            then = f"cm and grow toward Linf = {growth.medians['Linf'].mean():.4g} cm"
        raise InputError(
            f"{classes.dimension}_classes = {listing(f'{edge:g}' for edge in classes.edges)}: no "
            f"fish passes through the class {classes.labels[np.argmin(typical)]}. Fish were "
            f"released at {start.min():g} to {start.max():g} {then}. Remove an edge, to join it "
            "to its neighbour."
        )


def reference_class(
    s: TagSettings, classes: Classes | None, growth: ClassGrowth, layout: Layout
) -> int:
    """Return the class whose selectivity is 1: by default, that of most fish at release."""
    if not (classes and growth.classes):
        return 0
    growth = replace(growth, classes=classes)
    given = s.reference_age if s.age_classes else s.reference_size
    if given is not None:
        return int(classes.holding(given))
    passed = (growth.time_to_edges(layout.schedule, growth.medians) <= 0).sum(axis=0)
    fish = growth.weights[:, None] * np.bincount(layout.groups["path"], layout.groups["count"])
    return int(np.bincount(passed.ravel(), fish.ravel()).argmax())
