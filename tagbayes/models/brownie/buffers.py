"""Collapsing release groups onto the cohorts that the Brownie kernel follows."""

import numpy as np
import pandas as pd

from tagbayes.components.kernels.brownie_layout import Lines, own_arrays
from tagbayes.components.kernels.compiled import Floats, Ints, offsets
from tagbayes.models.brownie.study import BrownieStudy, first_spans, last_spans
from tagbayes.models.returns.buffers import Buffers, assemble, sizes
from tagbayes.models.returns.cells import Cells

_PATH = ["grower", "kind", "event", "cohort", "unit", "start", "periods", "last", "slot"]
_TABLE = ["stratum", "term", "move", "fished"]


def brownie_buffers(cells: Cells, study: BrownieStudy) -> Buffers:
    """Return the Brownie kernel's data."""
    mixing, whole = study.settings.mixing, study.clock.step.years
    firsts, durations = study.durations
    periods, span = cells.unscored + cells.counts.shape[2], first_spans(cells.groups)
    slot, late = _between(firsts, span)
    groups = cells.groups.assign(
        grower=study.growers[1][cells.groups["kind"]],
        last=_number(durations, last_spans(cells.groups, whole)),
        slot=slot,
        scheduled=cells.groups["path"],
    )
    by_path = groups.groupby(_PATH)
    path, paths = by_path.ngroup().to_numpy(), by_path["scheduled"].first().reset_index()
    share = groups["count"].to_numpy() / np.bincount(path, groups["count"])[path]
    first, tally = np.bincount(path, share * span), path * periods

    strata = _strata(study, periods)[paths["scheduled"]]
    tags = study.kinds["tags"].to_numpy()[paths["kind"]]
    lines = paths.iloc[np.repeat(np.arange(len(paths)), tags)].reset_index(names="path")
    lines["term"] = 2 * lines["kind"] + lines.groupby("path").cumcount()
    lines["move"] = lines["grower"] * len(durations)

    entries = _entries(study, groups.assign(path=path, share=share, late=late))
    entries = entries.merge(lines[["path", "term", "move"]].reset_index(names="line"))
    entries["move"] += _number(durations, firsts)[entries["slot"]]
    entries = entries.assign(stratum=strata[entries["path"], 0], fished=int(mixing == 0))

    period, line = np.nonzero(np.arange(1, periods)[:, None] < lines["periods"].to_numpy())
    period, later = period + 1, lines.iloc[line]
    later = later.assign(
        stratum=strata[later["path"], period],
        move=later["move"] + later["last"] * (period == later["periods"] - 1),
        fished=(period >= mixing).astype(int),
    )
    by_table = pd.concat([entries[_TABLE], later[_TABLE]]).groupby(_TABLE)
    table, tables = by_table.ngroup().to_numpy(), by_table.size().reset_index()
    line_table = np.full((periods, len(lines)), -1)
    line_table[period, line] = table[len(entries) :]

    growers = len(study.growers[0])
    arrays = Lines(
        offsets(np.bincount(lines["grower"], minlength=growers)),
        np.arange(growers) * len(durations),
        lines["path"].to_numpy(),
        line_table,
        *(tables[column].to_numpy() for column in _TABLE),  # type: ignore[misc]
        entry_line=entries["line"].to_numpy(),
        entry_table=table[: len(entries)],
        entry_node=entries["node"].to_numpy(),
        entry_share=entries["share"].to_numpy(),
        path_times=np.column_stack([0 * first, first[:, None] + whole * np.arange(mixing)]),
    )
    n = sizes(cells, len(study.lengths), arrays.path_times.size, len(paths) * periods)
    last_tally = tally + groups["periods"] - 1
    groups = groups.assign(path=path, first=first[path], tally=tally, last_tally=last_tally)
    # Groups of one path differ only in length, which the path's entries already hold.
    merged = dict.fromkeys([*_PATH, "first", "tally", "last_tally"], "first")
    groups = groups.groupby("path", as_index=False).agg(merged | {"count": "sum", "fish": "sum"})
    own, strands = own_arrays(n, arrays, growers * len(durations)), np.arange(len(paths) + 1)
    return assemble("brownie", cells, n, groups, paths["kind"].to_numpy(), strands, own)


def _between(nodes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Return the node at or below each value, and the share of it that goes to the next."""
    position = np.interp(values, nodes, np.arange(len(nodes)))
    return position.astype(np.int64), position % 1


def _number(durations: Floats, years: Floats) -> Ints:
    return np.asarray(np.abs(years[:, None] - durations).argmin(axis=1))


def _strata(study: BrownieStudy, periods: int) -> Ints:
    """Return the stratum of each (scheduled path, period)."""
    intervals = study.schedule.intervals
    strata = np.zeros((len(study.schedule.paths), periods), dtype=np.int64)
    strata[intervals["path"], intervals["period"]] = study.interval_stratum
    return strata


def _entries(study: BrownieStudy, groups: pd.DataFrame) -> pd.DataFrame:
    """Share each path's fish among the nodes of length and the durations of a first period."""
    if study.published:
        node = np.searchsorted(study.settings.size_classes or (), groups["length"], side="right")
        above = np.zeros(len(groups))
    else:
        node, above = _between(study.lengths, groups["length"].to_numpy())
    parts = [
        groups[["path"]].assign(
            slot=groups["slot"] + later, node=node + up, share=groups["share"] * time * length
        )
        for later, time in enumerate((1 - groups["late"], groups["late"]))
        for up, length in enumerate((1 - above, above))
    ]
    entries = pd.concat(parts).query("share > 0")
    return entries.groupby(["path", "slot", "node"], as_index=False).sum()
