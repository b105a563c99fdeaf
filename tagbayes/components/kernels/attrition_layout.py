"""The arrays of the attrition kernel, and how they lie in its flat buffers.

The likelihood collapses because many release groups meet the same rates in the same order:

path
    A release length, kind of fish and run of intervals; computed once for all its groups.
kind
    Fish that share growth, tag loss and reporting.
interval
    A span of time since release within one period and one stratum (a row of M and F).
strand
    A path for one value of individual Linf and one exponential term of tag retention.
knot
    A moment at which a strand's hazard may change. Stretch j runs from knot j to knot j + 1.
tally
    A run of intervals whose catches are added: one period of a path, or its observed part.
unit, member
    Fish that share a mixing-period F, and those of them that follow one path.

An array named for two things, such as `path_strands`, holds the offsets of the second in the
first; one named for a thing and a property, such as `strand_node`, holds that property.
"""

from typing import NamedTuple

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


class Sizes(NamedTuple):
    """Dimensions. `unscored` is the number of leading periods that have no cells."""

    strata: int
    classes: int
    fleets: int
    kinds: int
    nodes: int
    mixing: int
    unscored: int
    cells: int


class Paths(NamedTuple):
    """The paths. A probe is the time whose size stands for a whole interval, or -1."""

    path_kind: Ints
    path_intervals: Ints
    path_strands: Ints
    strand_node: Ints
    strand_term: Ints
    strand_knots: Ints
    interval_stratum: Ints
    interval_period: Ints
    path_length: Floats
    node_weight: Floats
    interval_end: Floats
    interval_probe: Floats


class Units(NamedTuple):
    """The mixing units, and their early returns (already divided by the usable share)."""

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
    tally_from: Ints
    tally_to: Ints
    group_fish: Floats


class Parameters(NamedTuple):
    """The differentiable inputs, in the order that they are joined. Rates are per year."""

    M: Floats  # (stratum, class)
    F: Floats  # (stratum, class, fleet)
    reporting: Floats  # (kind, fleet)
    retention: Floats  # (kind, term): the weight of exp(-(term + 1) shedding t)
    shedding: Floats  # (kind,)
    Linf: Floats  # (kind, node)
    K: Floats  # (kind,)
    edges: Floats  # (kind, node, class - 1)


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


def pack_layout(sizes: Sizes, paths: Paths, units: Units, groups: Groups) -> tuple[Ints, Floats]:
    """Lay the arrays in the two buffers that the readers below expect."""
    n = sizes
    grown, rates = n.kinds * n.nodes, n.strata * n.classes
    x = [rates, rates * n.fleets, n.kinds * n.fleets, n.kinds * 2, n.kinds, grown, n.kinds]
    x.append(grown * (n.classes - 1))
    members, solved = len(units.member_path), (len(units.unit_members) - 1) * n.mixing
    tape = [int(paths.strand_knots[-1])] * 7 + [len(paths.strand_node) * (n.mixing + 2)]
    tape += [solved * n.fleets, members * n.mixing, members * n.mixing]
    tape += [members * (n.mixing + 1), solved, len(paths.interval_end) * n.classes]
    tape.append(len(groups.tally_from) * n.fleets)
    indices = [sizes, offsets(x), offsets(tape), *paths[:8], *units[:6], *groups[:7]]
    return pack(n.cells + solved, sum(tape), indices, [*paths[8:], *units[6:], *groups[7:]])


@kernel
def read_sizes(ints: Ints) -> Sizes:
    """Read the dimensions."""
    n = ints_at(ints, 0)
    return Sizes(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7])


@kernel
def read_paths(ints: Ints, floats: Floats) -> Paths:
    """Read the paths."""
    i, f = ints, floats
    return Paths(
        ints_at(i, 3), ints_at(i, 4), ints_at(i, 5), ints_at(i, 6),
        ints_at(i, 7), ints_at(i, 8), ints_at(i, 9), ints_at(i, 10),
        floats_at(i, f, 0), floats_at(i, f, 1), floats_at(i, f, 2), floats_at(i, f, 3),
    )  # fmt: skip


@kernel
def read_units(ints: Ints, floats: Floats) -> Units:
    """Read the mixing units."""
    i, f = ints, floats
    return Units(
        ints_at(i, 11), ints_at(i, 12), ints_at(i, 13), ints_at(i, 14), ints_at(i, 15),
        ints_at(i, 16), floats_at(i, f, 4), floats_at(i, f, 5), floats_at(i, f, 6),
        floats_at(i, f, 7), floats_at(i, f, 8),
    )  # fmt: skip


@kernel
def read_groups(ints: Ints, floats: Floats) -> Groups:
    """Read the release groups."""
    i = ints
    return Groups(
        ints_at(i, 17), ints_at(i, 18), ints_at(i, 19), ints_at(i, 20), ints_at(i, 21),
        ints_at(i, 22), ints_at(i, 23), floats_at(i, floats, 9),
    )  # fmt: skip


@kernel
def read_parameters(x: Floats, ints: Ints) -> Parameters:
    """View the parameters, or their derivatives, by name. Each view is flat."""
    at = ints_at(ints, 1)
    return Parameters(
        section(x, at, 0), section(x, at, 1), section(x, at, 2), section(x, at, 3),
        section(x, at, 4), section(x, at, 5), section(x, at, 6), section(x, at, 7),
    )  # fmt: skip


@kernel
def read_tape(tape: Floats, ints: Ints) -> tuple[Knots, Mixing, Floats, Floats]:
    """View the tape: knots, mixing, years alive (interval, class) and catches (tally, fleet)."""
    at, whole = ints_at(ints, 2), tape.view(np.int64)
    knots = Knots(
        section(tape, at, 0), section(tape, at, 1), section(tape, at, 2), section(tape, at, 3),
        section(tape, at, 4), section(whole, at, 5), section(whole, at, 6), section(whole, at, 7),
    )  # fmt: skip
    mixing = Mixing(
        section(tape, at, 8), section(tape, at, 9), section(tape, at, 10), section(tape, at, 11),
        section(tape, at, 12),
    )  # fmt: skip
    return knots, mixing, section(tape, at, 13), section(tape, at, 14)
