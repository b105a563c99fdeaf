"""The lines that the movement model follows, and the distinct sets of rates that they meet."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tagbayes.models.tags.study import Study

type Ints = NDArray[np.int64]


class Met(NamedTuple):
    """What sets each table's rates.

    `period` counts from release, and `first` is the length (years) of period 0. Both tell apart
    only as much as the model needs. `season` (table, fate) is the factor on F.
    """

    stratum: Ints
    term: Ints
    kind: Ints
    period: Ints
    moving: Ints
    first: NDArray[np.float64]
    season: NDArray[np.float64]


class Lines(NamedTuple):
    """The lines: each is a `path` and a `term` of tag retention.

    Attributes
    ----------
    of_paths : (path, term)
        The line of each.
    uses : (interval, line)
        Its table.
    moving : ndarray
        A stratum for each distinct set of movement rates, which the tables number.
    """

    path: Ints
    term: Ints
    of_paths: Ints
    uses: Ints
    moving: Ints
    tables: Met


def plan_lines(study: Study) -> Lines:
    """Lay out the lines, with those that share tables side by side."""
    paths, s, terms = study.schedule, study.settings, study.kinds["tags"].max()
    order = np.argsort(np.repeat(paths.kind, terms), kind="stable")
    path, term = np.divmod(order, terms)
    firsts, first = np.unique(paths.period_ends[0] * bool(s.mixing_fade), return_inverse=True)
    seasons, season = np.unique(study.seasons, axis=0, return_inverse=True)
    along = (
        paths.along_paths(study.stratum),
        paths.period if s.mixing_fade else np.minimum(paths.period, s.mixing),
        season.ravel()[paths.along_paths(paths.intervals["month"])],
    )
    keys = np.broadcast_arrays(*(a[:, path] for a in along), term, paths.kind[path], first[path])
    found, uses = np.unique(np.reshape(keys, (len(keys), -1)), axis=1, return_inverse=True)
    stratum, period, season, term_met, kind, first = found
    cells = study.table.get("movement_rate", np.zeros((len(study.strata), 1)))
    _, moving, which = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    met = Met(
        stratum, term_met, kind, period, which.ravel()[stratum], firsts[first], seasons[season]
    )
    of_paths = np.argsort(order).reshape(-1, terms)
    return Lines(path, term, of_paths, uses.reshape(keys[0].shape), moving, met)
