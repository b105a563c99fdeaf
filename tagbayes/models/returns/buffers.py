"""The kernels' data: what every model needs, and the attrition kernel's own paths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tagbayes.components.kernels.attrition_layout import Paths, own_arrays
from tagbayes.components.kernels.compiled import Floats, Ints, offsets
from tagbayes.components.kernels.layout import Groups, Own, Sizes, Units, pack_layout
from tagbayes.models.returns.cells import Cells


@dataclass(frozen=True, eq=False)
class Buffers:
    """A kernel's name and data, and the years (unit, period) that its mixing periods last."""

    kernel: str
    ints: Ints
    floats: Floats
    spans: Floats


def attrition_buffers(cells: Cells) -> Buffers:
    """Return the data of the kernel that follows each release length in continuous time."""
    study, schedule = cells.study, cells.study.schedule
    nodes, kind = len(study.nodes[0]), schedule.paths["kind"].to_numpy()
    strands = study.kinds["tags"].to_numpy()[kind] * nodes
    within = np.concatenate([np.arange(count) for count in strands])
    knots = np.diff(schedule.path_intervals) + study.n_classes
    paths = Paths(
        path_kind=kind,
        path_intervals=schedule.path_intervals,
        path_strands=offsets(strands),
        strand_node=within % nodes,
        strand_term=within // nodes,
        strand_knots=offsets(np.repeat(knots, strands)),
        interval_stratum=study.interval_stratum,
        interval_period=schedule.intervals["period"].to_numpy(),
        tally_from=schedule.tallies[:, 0],
        tally_to=schedule.tallies[:, 1],
        path_length=schedule.paths["path_length"].to_numpy(),
        node_weight=study.nodes[1],
        interval_end=schedule.intervals["end"].to_numpy(),
        interval_probe=schedule.intervals["probe"].to_numpy(),
    )
    n = sizes(cells, nodes, int(paths.strand_knots[-1]), len(schedule.tallies))
    return assemble(
        "attrition", cells, n, cells.groups, kind, paths.path_strands, own_arrays(n, paths)
    )


def sizes(cells: Cells, nodes: int, knots: int, tallies: int) -> Sizes:
    """Return a kernel's dimensions, given those that are its own."""
    study = cells.study
    return Sizes(
        strata=len(study.strata),
        classes=study.n_classes,
        fleets=len(study.binned.fleets),
        kinds=len(study.kinds),
        nodes=nodes,
        mixing=study.settings.mixing,
        unscored=cells.unscored,
        cells=cells.counts.size,
        knots=knots,
        tallies=tallies,
    )


def assemble(
    kernel: str,
    cells: Cells,
    n: Sizes,
    groups: pd.DataFrame,
    path_kind: Ints,
    path_strands: Ints,
    own: Own,
) -> Buffers:
    """Pack a kernel's own arrays with the release `groups`, which have their paths and tallies."""
    ordered = groups.sort_values(["unit", "path"], kind="stable")
    cohort = ordered["event"] * cells.counts.shape[1] + ordered["cohort"]
    placed = Groups(
        group_member=ordered.groupby(["unit", "path"]).ngroup().to_numpy(),
        group_cell=cohort.to_numpy() * cells.counts[0, 0].size,
        group_periods=ordered["periods"].to_numpy(),
        group_tally=ordered["tally"].to_numpy(),
        group_last_tally=ordered["last_tally"].to_numpy(),
        group_fish=ordered["fish"].to_numpy(),
    )
    units = _units(cells, ordered, path_kind, path_strands)
    return Buffers(kernel, *pack_layout(n, units, placed, own), units.unit_span)


def _units(cells: Cells, ordered: pd.DataFrame, path_kind: Ints, path_strands: Ints) -> Units:
    study, mixing = cells.study, cells.study.settings.mixing
    usable = study.binned.events["usable"].to_numpy()
    members = ordered.groupby(["unit", "path"], as_index=False).agg(
        {"count": "sum", "event": "first", "first": "first"}
    )
    unit, fish = members["unit"].to_numpy(), members["count"].to_numpy()
    span = np.where(np.arange(mixing) == 0, members[["first"]], study.clock.step.years)
    unit_span = np.zeros((unit.max() + 1, mixing))
    np.add.at(unit_span, unit, span * (fish / np.bincount(unit, fish)[unit])[:, None])

    group, period, fleet = np.nonzero(study.binned.returns[:, :mixing])
    of = cells.groups.iloc[group]
    count = study.binned.returns[group, period, fleet] / usable[of["event"]]
    keys = {"unit": of["unit"].to_numpy(), "kind": of["kind"].to_numpy()}
    keys |= {"period": period, "fleet": fleet}
    early = pd.DataFrame(keys | {"count": count}).groupby(list(keys), as_index=False).sum()
    return Units(
        path_kind=path_kind,
        path_strands=path_strands,
        unit_members=offsets(np.bincount(unit)),
        member_path=members["path"].to_numpy(),
        unit_early=offsets(np.bincount(early["unit"], minlength=len(unit_span))),
        early_period=early["period"].to_numpy(),
        early_kind=early["kind"].to_numpy(),
        early_fleet=early["fleet"].to_numpy(),
        early_count=early["count"].to_numpy(),
        member_fish=fish,
        member_usable=usable[members["event"]],
        member_span=span,
        unit_span=unit_span,
    )
