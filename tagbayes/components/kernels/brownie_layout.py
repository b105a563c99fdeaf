"""The Brownie kernel's own arrays. See `layout` for the terms that it shares.

path
    A cohort of one event: fish of any lengths, released at about one time. It has one strand.
line
    A path for one exponential term of tag retention. Its state is the fish at each length node.
grower
    Kinds of fish that share a growth curve. Lines are in order of grower.
move
    A grower and a duration, which have one transition matrix.
table
    Survival and catch at each node over one move, in one stratum.
entry
    A share of a line's fish, at one node and with one table for their first period.
"""

from typing import NamedTuple

from tagbayes.components.kernels.compiled import Floats, Ints, floats_at, ints_at, kernel
from tagbayes.components.kernels.layout import OWN_FLOATS, OWN_INTS, Own, Sizes


class Lines(NamedTuple):
    """The lines. `line_table` is (period, line), with -1 once a line is no longer watched."""

    grower_lines: Ints
    grower_move: Ints  # that of a whole period
    line_path: Ints
    line_table: Ints
    table_stratum: Ints
    table_term: Ints  # 2 x kind + term
    table_move: Ints
    table_fished: Ints
    entry_line: Ints
    entry_table: Ints
    entry_node: Ints
    entry_share: Floats
    path_times: Floats  # (path, mixing + 1): years from release to the start of each period


def own_arrays(n: Sizes, lines: Lines, moves: int) -> Own:
    """Arrange the lines for packing, with room for the parameters and tape of `brownie`."""
    cells, states = len(lines.table_move) * n.nodes, lines.line_table.size + len(lines.line_path)
    transitions = [moves * n.nodes**2, moves * n.nodes * n.classes]
    tape = [cells, cells * n.fleets, cells * n.classes * 2, states * n.nodes]
    return Own(lines[:11], lines[11:], transitions, tape)


@kernel
def read_lines(ints: Ints, floats: Floats) -> Lines:
    """Read the lines."""
    i, a = ints, OWN_INTS
    return Lines(
        ints_at(i, a), ints_at(i, a + 1), ints_at(i, a + 2), ints_at(i, a + 3), ints_at(i, a + 4),
        ints_at(i, a + 5), ints_at(i, a + 6), ints_at(i, a + 7), ints_at(i, a + 8),
        ints_at(i, a + 9), ints_at(i, a + 10), floats_at(i, floats, OWN_FLOATS),
        floats_at(i, floats, OWN_FLOATS + 1),
    )  # fmt: skip
