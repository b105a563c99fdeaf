"""The slow change of each programme's F over the years, which the term drift(year) allows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from tagbayes.models.tags.layout.groups import Layout

# Quicker changes are left to the noise among events and periods.
_SHORTEST_YEARS, _MOST_WAVES = 2.0, 10


@dataclass(frozen=True, eq=False)
class Drift:
    """A random walk for each programme, whose variance grows by 1 a year, as its slowest waves.

    Its mean over the times at which that programme's fish were at liberty is 0.

    Attributes
    ----------
    at_liberty : ndarray, (event, period, wave)
        The waves in each period since release.
    years : ndarray
        The fishing years in which any fish was followed.
    by_year : ndarray, (programme, year, wave)
        The waves in the middle of each.
    followed : ndarray of bool, (programme, year)
        Whether that programme's fish were.
    """

    at_liberty: NDArray[np.float64]
    years: NDArray[np.int64]
    by_year: NDArray[np.float64]
    followed: NDArray[np.bool_]


def plan_drift(layout: Layout) -> Drift:
    """Lay out the waves."""
    step, groups = layout.clock.step, layout.groups
    by_event = groups.groupby("event").agg({"programme": "first", "periods": "max", "count": "sum"})
    since = np.arange(len(layout.mixed))
    calendar = layout.binned.events[["start"]].to_numpy() + since
    followed = since < by_event[["periods"]].to_numpy()
    # Most returns come in the first year or two.
    fish = followed * by_event[["count"]].to_numpy() * np.exp(-since * step.years)
    years = np.unique(step.year_of(calendar[followed]))
    middles = (years + 0.5) / step.years - 0.5

    programmes = range(len(layout.levels.labels["programme"]))
    at_liberty, by_year, met = np.zeros((*calendar.shape, 0)), [], []
    for programme in programmes:
        own = by_event[["programme"]].to_numpy() == programme
        seen = calendar[own & followed]
        first, span = seen.min() - 0.5, np.ptp(seen) + 1
        k = np.arange(1, min(np.ceil(span * step.years / _SHORTEST_YEARS), _MOST_WAVES) + 1)
        size = np.sqrt(2 * span * step.years) / (np.pi * k)
        in_cells, in_years = (
            size * np.cos(np.pi * k * ((when[..., None] - first) / span).clip(0, 1))
            for when in (calendar, middles)
        )
        centre = np.tensordot(fish * own, in_cells, 2) / (fish * own).sum()
        at_liberty = np.concatenate([at_liberty, (in_cells - centre) * own[..., None]], axis=2)
        by_year.append(in_years - centre)
        met.append(np.isin(years, step.year_of(seen)))
    each = linalg.block_diag(*by_year).reshape(len(programmes), len(years), -1)
    return Drift(at_liberty, years, each, np.array(met))
