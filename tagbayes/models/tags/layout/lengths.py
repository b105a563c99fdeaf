"""The grid of lengths over which fish move by a transition matrix."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.components.growth.classes import Classes
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.errors import InputError
from tagbayes.models.tags.layout.groups import Layout
from tagbayes.models.tags.layout.growth import ClassGrowth
from tagbayes.models.tags.settings import TagSettings

type Ints = NDArray[np.int64]
type Floats = NDArray[np.float64]

#: Steps in the default grid, from the shortest release to the last edge; and the most allowed.
USUAL_STEPS, MOST_NODES = 24, 300
#: Past this many distinct lengths of the release period, they are interpolated among its parts.
PARTS = 4


@dataclass(frozen=True, eq=False)
class LengthGrid:
    """The lengths, and what the transition matrices among them differ by.

    Attributes
    ----------
    lengths : ndarray
        The grid's nodes (cm).
    published : bool
        Whether the transition is that of Peatman et al. (2022).
    examples, curve_of : ndarray
        A tag group for each distinct growth curve, and the curve of each tag group.
    firsts, durations : ndarray
        The years for which first periods have matrices, and those of every matrix.
    sd_given, sd_slope : float
        The sd of length (cm) that the settings give at length 0, or None; and its log's slope.
    """

    classes: Classes
    curve: type[GrowthCurve]
    lengths: Floats
    published: bool
    examples: Ints
    curve_of: Ints
    firsts: Floats
    durations: Floats
    sd_given: float | None
    sd_slope: float

    def curves(self, values: Mapping[str, Any]) -> tuple[GrowthCurve, Any]:
        """Return the curve, and the scale (cm) of the sd of length, each over (curve, 1, 1).

        `values` has an array or variable over tag groups for each prior on growth.
        """
        each = self.examples[:, None, None]
        curve = self.curve(**{name: values[name][each] for name in self.curve.parameters})
        return curve, values["Linf_sd"][each] + (self.sd_given or 0.0)


def grid_lengths(s: TagSettings, layout: Layout, stages: Classes) -> Floats:
    """Return the nodes (cm), for rates that change between these `stages`."""
    length, edges = layout.groups["length"].to_numpy(), stages.edges
    if s.transition == "published":
        # Lengths were whole cm, so the class from 71 to 81 runs from 70.5 to 80.5.
        nodes = stages.midpoints - 0.5
        if (smallest := length < edges[0]).any():
            nodes[0] = np.average(length[smallest], weights=layout.groups["count"][smallest])
        return nodes
    shortest = min(length.min(), edges[0])
    step = s.length_step or (edges[-1] - shortest) / USUAL_STEPS or 1.0
    if (edges[-1] - shortest) / step > MOST_NODES:
        raise InputError(
            f"length_step = {step:g} makes more than {MOST_NODES} lengths. Give at least "
            f"{1.05 * (edges[-1] - shortest) / MOST_NODES:.2g} cm."
        )
    # No fish shrinks, so one node serves for the whole of the last class.
    parts = [
        np.linspace(low, high, math.ceil((high - low) / step - 1e-9), endpoint=False)
        for low, high in pairwise((shortest, *edges))
    ]
    return np.concatenate([*parts, edges[-1:]])


def lay_out_grid(
    s: TagSettings, layout: Layout, growth: ClassGrowth, lengths: Floats
) -> LengthGrid:
    """Find the matrices that are needed among these `lengths`."""
    assert growth.classes and growth.curve
    given, whole = growth.assignments.values(), layout.clock.step.years
    which = np.column_stack([layout.by_tag_group(a.index, a.dims)[:, 0] for a in given])
    _, examples, curve_of = np.unique(which, axis=0, return_index=True, return_inverse=True)
    firsts = np.unique(first_spans(layout.groups))
    if len(firsts) > PARTS:
        firsts = np.linspace(0, whole, PARTS + 1).round(8)
    others = np.union1d(firsts, last_spans(layout.groups, whole))
    sd, slope = _length_sd(s)
    grid = LengthGrid(
        classes=growth.classes,
        curve=growth.curve,
        lengths=lengths,
        published=s.transition == "published",
        examples=examples,
        curve_of=curve_of.ravel(),
        firsts=firsts,
        durations=np.append(whole, others[others < round(whole, 8)]),
        sd_given=sd,
        sd_slope=slope,
    )
    if grid.published and not grid.curves(growth.medians)[1].all():
        raise InputError(
            'transition = "published" needs an sd of length, or slow growers would never leave '
            "their class. Give length_sd, or a prior on Linf_sd."
        )
    return grid


def _length_sd(s: TagSettings) -> tuple[float | None, float]:
    if not isinstance(s.length_sd, tuple):
        return s.length_sd, 0.0
    (small, its_sd), (large, that_sd) = s.length_sd
    slope = math.log(that_sd / its_sd) / (large - small)
    return its_sd * math.exp(-slope * small), slope


def first_spans(groups: Any) -> Floats:
    """Return the years for which each release group is followed in its first period."""
    return np.asarray(np.minimum(groups["first"], groups["followed_for"]).round(8))


def last_spans(groups: Any, whole: float) -> Floats:
    """Return the same for its last period, or a `whole` period if that is also its first."""
    years = groups["followed_for"] - groups["first"] - (groups["periods"] - 2) * whole
    return np.where(groups["periods"] > 1, years, whole).round(8)
