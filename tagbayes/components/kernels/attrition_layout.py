"""The attrition kernel's own arrays. See `layout` for the terms that it shares.

A path is a release length, a kind of fish and a run of intervals, each a span of time since
release within one period and one stratum. Its strands are for each value of individual Linf and
each exponential term of tag retention. A tally is a run of intervals.
"""

from typing import NamedTuple

from tagbayes.components.kernels.compiled import Floats, Ints, floats_at, ints_at, kernel
from tagbayes.components.kernels.layout import OWN_FLOATS, OWN_INTS, Own, Sizes, own_parameter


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
    tally_from: Ints
    tally_to: Ints
    path_length: Floats
    node_weight: Floats
    interval_end: Floats
    interval_probe: Floats


class Curves(NamedTuple):
    """The differentiable inputs that follow the `Rates`."""

    Linf: Floats  # (kind, node)
    K: Floats  # (kind,)
    edges: Floats  # (kind, node, class - 1)


def own_arrays(n: Sizes, paths: Paths) -> Own:
    """Arrange the paths for packing. The tape takes the years alive (interval, class)."""
    grown = n.kinds * n.nodes
    curves = [grown, n.kinds, grown * (n.classes - 1)]
    return Own(paths[:10], paths[10:], curves, [len(paths.interval_end) * n.classes])


@kernel
def read_paths(ints: Ints, floats: Floats) -> Paths:
    """Read the paths."""
    i, f, a, b = ints, floats, OWN_INTS, OWN_FLOATS
    return Paths(
        ints_at(i, a), ints_at(i, a + 1), ints_at(i, a + 2), ints_at(i, a + 3), ints_at(i, a + 4),
        ints_at(i, a + 5), ints_at(i, a + 6), ints_at(i, a + 7), ints_at(i, a + 8),
        ints_at(i, a + 9), floats_at(i, f, b), floats_at(i, f, b + 1), floats_at(i, f, b + 2),
        floats_at(i, f, b + 3),
    )  # fmt: skip


@kernel
def read_curves(x: Floats, ints: Ints) -> Curves:
    """View the growth curves, or their derivatives. Each view is flat."""
    return Curves(own_parameter(x, ints, 0), own_parameter(x, ints, 1), own_parameter(x, ints, 2))
