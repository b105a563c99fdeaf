"""The arrays that the attrition and Brownie kernels share, and their place in the flat buffers.

The likelihood collapses because many release groups meet the same rates in the same order:

path
    Fish with one expected fate, but for their fishing during mixing; computed once for all.
kind
    Fish that share growth, tag loss and reporting.
stratum
    A row of the tables of M and F.
strand
    A part of a path whose survival is piecewise exponential.
knot
    A moment at which a strand's hazard may change. Stretch j runs from knot j to knot j + 1.
tally
    A path's catch in one period, or in the part of it that was observed.
unit, member
    Fish that share a mixing-period F, and those of them that follow one path.

An array named for two things, such as `path_strands`, holds the offsets of the second in the
first; one named for a thing and a property, such as `path_kind`, holds that property.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tagbayes.components.kernels.compiled import (
    Floats,
    Ints,
    floats_at,
    ints_at,
    kernel,
    offsets,
    pack,
    section,
)

# Where each kernel's own arrays begin.
OWN_INTS, OWN_FLOATS, OWN_PARAMETERS, OWN_TAPE = 16, 6, 5, 14


class Sizes(NamedTuple):
    """Dimensions. `nodes` are of Linf or of length; `unscored` leading periods have no cells."""

    strata: int
    classes: int
    fleets: int
    kinds: int
    nodes: int
    mixing: int
    unscored: int
    cells: int
    knots: int
    tallies: int


class Units(NamedTuple):
    """The mixing units, and their early returns (already divided by the usable share)."""

    path_kind: Ints
    path_strands: Ints
    unit_members: Ints
    member_path: Ints
    unit_early: Ints
    early_period: Ints
    early_kind: Ints
    early_fleet: Ints
    early_count: Floats
    member_fish: Floats
    member_usable: Floats
    member_span: Floats
    unit_span: Floats


class Groups(NamedTuple):
    """The release groups. A group's last period has a tally of its own, as it may be cut short."""

    group_member: Ints
    group_cell: Ints
    group_periods: Ints
    group_tally: Ints
    group_last_tally: Ints
    group_fish: Floats


class Rates(NamedTuple):
    """The first of the differentiable inputs, in the order that they are joined. Per year."""

    M: Floats  # (stratum, class)
    F: Floats  # (stratum, class, fleet)
    reporting: Floats  # (kind, fleet)
    retention: Floats  # (kind, term): the weight of exp(-(term + 1) shedding t)
    shedding: Floats  # (kind,)


class Knots(NamedTuple):
    """Each strand's history. During mixing, `alive` and `hazard` leave out fishing."""

    time: Floats
    alive: Floats
    hazard: Floats
    decay: Floats  # exp(-hazard x duration)
    lifetime: Floats  # expected time alive in the stretch, for a fish alive at its start
    size: Ints
    interval: Ints
    marks: Ints  # (strand, mixing + 2): the first knot of each period to mixing; the last knot


class Mixing(NamedTuple):
    """The solved mixing periods."""

    target: Floats  # (unit, period, fleet): catch implied by the early returns
    catch: Floats  # (member, period): chance of capture, if not fished out before
    slope: Floats  # (member, period): its derivative in the mixing-period F
    unfished: Floats  # (member, period + 1): chance of escaping the earlier periods' fishing
    rate: Floats  # (unit, period): the mixing-period F


class Own(NamedTuple):
    """What one kernel adds: its arrays, and the lengths of its further parameters and tape."""

    ints: Sequence[Any]
    floats: Sequence[Any]
    parameters: Sequence[int]
    tape: Sequence[int]


def pack_layout(n: Sizes, units: Units, groups: Groups, own: Own) -> tuple[Ints, Floats]:
    """Lay the arrays in the two buffers that the readers below expect."""
    rates = n.strata * n.classes
    x = [rates, rates * n.fleets, n.kinds * n.fleets, n.kinds * 2, n.kinds, *own.parameters]
    members, solved = len(units.member_path), (len(units.unit_members) - 1) * n.mixing
    tape = [n.knots] * 7 + [int(units.path_strands[-1]) * (n.mixing + 2)]
    tape += [solved * n.fleets, members * n.mixing, members * n.mixing]
    tape += [members * (n.mixing + 1), solved, n.tallies * n.fleets, *own.tape]
    indices = [n, offsets(x), offsets(tape), *units[:8], *groups[:5], *own.ints]
    return pack(n.cells + solved, sum(tape), indices, [*units[8:], *groups[5:], *own.floats])


@kernel
def read_sizes(ints: Ints) -> Sizes:
    """Read the dimensions."""
    n = ints_at(ints, 0)
    return Sizes(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9])


@kernel
def read_units(ints: Ints, floats: Floats) -> Units:
    """Read the mixing units."""
    i, f = ints, floats
    return Units(
        ints_at(i, 3), ints_at(i, 4), ints_at(i, 5), ints_at(i, 6), ints_at(i, 7), ints_at(i, 8),
        ints_at(i, 9), ints_at(i, 10), floats_at(i, f, 0), floats_at(i, f, 1), floats_at(i, f, 2),
        floats_at(i, f, 3), floats_at(i, f, 4),
    )  # fmt: skip


@kernel
def read_groups(ints: Ints, floats: Floats) -> Groups:
    """Read the release groups."""
    i = ints
    return Groups(
        ints_at(i, 11), ints_at(i, 12), ints_at(i, 13), ints_at(i, 14), ints_at(i, 15),
        floats_at(i, floats, 5),
    )  # fmt: skip


@kernel
def read_rates(x: Floats, ints: Ints) -> Rates:
    """View the rates, or their derivatives, by name. Each view is flat."""
    at = ints_at(ints, 1)
    return Rates(
        section(x, at, 0), section(x, at, 1), section(x, at, 2), section(x, at, 3),
        section(x, at, 4),
    )  # fmt: skip


@kernel
def own_parameter(x: Floats, ints: Ints, k: int) -> Floats:
    """View one of a kernel's further parameters, or its derivatives."""
    return section(x, ints_at(ints, 1), OWN_PARAMETERS + k)


@kernel
def own_tape(tape: Floats, ints: Ints, k: int) -> Floats:
    """View one of a kernel's further parts of the tape."""
    return section(tape, ints_at(ints, 2), OWN_TAPE + k)


@kernel
def read_tape(tape: Floats, ints: Ints) -> tuple[Knots, Mixing, Floats]:
    """View the tape: knots, mixing and catches (tally, fleet)."""
    at, whole = ints_at(ints, 2), tape.view(np.int64)
    knots = Knots(
        section(tape, at, 0), section(tape, at, 1), section(tape, at, 2), section(tape, at, 3),
        section(tape, at, 4), section(whole, at, 5), section(whole, at, 6), section(whole, at, 7),
    )  # fmt: skip
    mixing = Mixing(
        section(tape, at, 8), section(tape, at, 9), section(tape, at, 10), section(tape, at, 11),
        section(tape, at, 12),
    )  # fmt: skip
    return knots, mixing, section(tape, at, 13)
