"""A Brownie model's data, formulas and priors, with its grid of lengths."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError
from tagbayes.models.brownie.settings import BrownieSettings
from tagbayes.models.tags.study import Study

type Ints = NDArray[np.int64]
type Floats = NDArray[np.float64]

#: Steps in the default grid, from the shortest release to the last edge; and the most allowed.
USUAL_STEPS, MOST_NODES = 24, 300
#: Past this many distinct lengths of the release period, they are interpolated among its parts.
PARTS = 4


class BrownieStudy(Study):
    """A study in calendar time, whose fish move over a grid of lengths.

    Attributes
    ----------
    lengths : ndarray
        The grid's nodes (cm).
    """

    title = "Brownie model"
    pools_time = True
    follows_ages = False
    settings: BrownieSettings

    def __init__(
        self,
        tags: TagData,
        settings: BrownieSettings,
        priors: PriorSet,
        covariates: Table | None,
        scores_mixing: bool = False,
    ) -> None:
        calendar = settings.model_copy(update={"clock": "calendar"})
        super().__init__(tags, calendar, priors, covariates, scores_mixing)
        if settings.clock == "liberty":
            self.notes.append(
                'The Brownie model counts calendar periods; clock = "liberty" is not used.'
            )
        if self.grows and self.published and not self.curves(self.median)[1].all():
            raise InputError(
                'transition = "published" needs an sd of length, or slow growers would never leave '
                "their class. Give length_sd, or a prior on Linf_sd."
            )
        self.lengths = self._lengths() if self.grows else np.zeros(1)

    @property
    def published(self) -> bool:
        """Whether the transition is that of Peatman et al. (2022)."""
        return self.settings.transition == "published"

    @property
    def reference(self) -> int:
        """The class whose selectivity is 1: by default, that in which most fish were released."""
        edges, length = self.settings.size_classes or (), self.settings.reference_size
        if length is not None:
            return int(np.searchsorted(edges, length, side="right"))
        size = np.searchsorted(edges, self.groups["length"], side="right")
        return int(np.bincount(size, self.groups["count"]).argmax())

    @cached_property
    def growers(self) -> tuple[Ints, Ints]:
        """A kind of fish for each distinct growth curve, and the curve of each kind."""
        assert self.curve
        given = [self.assignments[name] for name in (*self.curve.parameters, "Linf_sd")]
        which = np.column_stack([self.by_kind(a.index, a.dims)[:, 0] for a in given])
        _, first, curve = np.unique(which, axis=0, return_index=True, return_inverse=True)
        return first, curve.ravel()

    @cached_property
    def durations(self) -> tuple[Floats, Floats]:
        """The years for which first periods have matrices, and those of every matrix."""
        whole, groups = self.clock.step.years, self.groups
        firsts = np.unique(first_spans(groups))
        if len(firsts) > PARTS:
            firsts = np.linspace(0, whole, PARTS + 1).round(8)
        others = np.union1d(firsts, last_spans(groups, whole))
        return firsts, np.append(whole, others[others < round(whole, 8)])

    def curves(self, value_of: Any) -> tuple[GrowthCurve, Any]:
        """Return the curve, and the scale (cm) of the sd of length, each over (grower, 1, 1).

        `value_of` gives an array or variable over kinds for the name of a prior.
        """
        assert self.curve
        each = self.growers[0][:, None, None]
        curve = self.curve(**{name: value_of(name)[each] for name in self.curve.parameters})
        return curve, value_of("Linf_sd")[each] + self.length_sd[0]

    def overview(self) -> dict[str, str]:
        """Return what the summary says of the classes and of growth through them."""
        if not (self.grows and self.classes):
            return super().overview()
        grid = f"{len(self.lengths)} lengths up to {np.diff(self.lengths).max():.2g} cm apart"
        matrix = "as published, among the classes" if self.published else f"forward, on {grid}"
        reference = f"selectivity is 1 at {self.classes.labels[self.reference]} cm"
        return super().overview() | {"Transition": f"{matrix}; {reference}"}

    @property
    def length_sd(self) -> tuple[float, float]:
        """The sd of length that the settings give at length 0, and the slope of its log."""
        given = self.settings.length_sd
        if not isinstance(given, tuple):
            return given or 0.0, 0.0
        (small, its_sd), (large, that_sd) = given
        slope = math.log(that_sd / its_sd) / (large - small)
        return its_sd * math.exp(-slope * small), slope

    def _lengths(self) -> Floats:
        assert self.classes is not None
        length, edges = self.groups["length"].to_numpy(), self.classes.edges
        if self.published:
            # Lengths were whole cm, so the class from 71 to 81 runs from 70.5 to 80.5.
            nodes, smallest = self.classes.midpoints - 0.5, length < edges[0]
            nodes[0] = np.average(length[smallest], weights=self.groups["count"][smallest])
            return nodes
        step = self.settings.length_step or (edges[-1] - length.min()) / USUAL_STEPS
        if (edges[-1] - length.min()) / step > MOST_NODES:
            raise InputError(
                f"length_step = {step:g} makes more than {MOST_NODES} lengths. Give at least "
                f"{1.05 * (edges[-1] - length.min()) / MOST_NODES:.2g} cm."
            )
        # No fish shrinks, so one node serves for the whole of the last class.
        parts = [
            np.linspace(low, high, math.ceil((high - low) / step - 1e-9), endpoint=False)
            for low, high in pairwise((length.min(), *edges))
        ]
        return np.concatenate([*parts, edges[-1:]])

    def growth_prior(self, given: Assignment) -> Assignment:
        """Return a prior on growth as the transition uses it."""
        if given.name == "Linf_sd" and self.settings.length_sd is not None:
            return given.zeroed("not used: length_sd is given")
        smooth = given.name == "Linf_sd" or self.settings.size_at == "start"
        return given if smooth else super().growth_prior(given)

    def classes_met(self) -> NDArray[np.bool_]:
        """Tell which classes fish can be in: any at all, under the published transition."""
        return super().classes_met() | self.published


def first_spans(groups: Any) -> Floats:
    """Return the years for which each release group is watched in its first period."""
    return np.asarray(np.minimum(groups["first"], groups["watched"]).round(8))


def last_spans(groups: Any, whole: float) -> Floats:
    """Return the same for its last period, or a `whole` period if that is also its first."""
    years = groups["watched"] - groups["first"] - (groups["periods"] - 2) * whole
    return np.where(groups["periods"] > 1, years, whole).round(8)
