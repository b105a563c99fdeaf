"""Fish that move among regions: followed one by one, and by matrix exponentials."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import expm

REGIONS = ["east", "middle", "west"]
#: Per year, from the row's region to the column's. No fish goes straight from west to east.
MOVES = np.array([[0, 0.6, 0.1], [0.25, 0, 0.5], [0, 0.15, 0]])
M, F, REPORTING = 0.4, np.array([0.9, 0.35, 0.08]), 0.7
#: As is usual, most fish are tagged where most are caught.
TAGGING = np.array([1, 0.5, 0.25])


def simulate(rng, fish=1000, quarters=12, moves=MOVES, F=F, placed=0.9, excess=0.0):
    """Release `fish` a quarter in the first region, and follow each until it dies or is caught.

    Only a share `placed` of the returns have a region. For its first six weeks, a fish that is
    still where it was released meets an `excess` of F.
    """
    one_quarter = np.repeat(np.arange(len(F)), (fish * TAGGING).astype(int))
    origin, quarter = np.tile(one_quarter, quarters), np.arange(quarters).repeat(len(one_quarter))
    region, years = origin.copy(), np.zeros(len(origin))
    alive, caught = np.ones(len(origin), bool), np.zeros(len(origin), bool)
    while alive.any():
        k = np.flatnonzero(alive)
        fishing = F[region[k]] * (1 + excess * (region[k] == origin[k]) * (years[k] < 0.125))
        waits = rng.exponential(size=(len(k), len(F) + 2))
        with np.errstate(divide="ignore"):
            waits /= np.column_stack([moves[region[k]], np.full(len(k), M), fishing])
        waits = np.column_stack([waits, np.where(years[k] < 0.125, 0.125 - years[k], np.inf)])
        what = waits.argmin(axis=1)
        years[k] = np.where(what == len(F) + 2, 0.125, years[k] + waits.min(axis=1))
        region[k] = np.where(what < len(F), what, region[k])
        caught[k], alive[k] = what == len(F) + 1, (what < len(F)) | (what == len(F) + 2)
    back = caught & (rng.random(len(origin)) < REPORTING)
    known = back & (rng.random(len(origin)) < placed)

    def label(q):
        return (2010 + q // 4).astype(str) + "-Q" + (q % 4 + 1).astype(str)

    names = np.array(REGIONS)
    table = {
        "region": names[origin],
        "release_date": label(quarter),
        "recapture_date": np.where(back, label((quarter + 0.5 + 4 * years).astype(int)), ""),
        "recapture_region": np.where(known, names[region], ""),
    }
    return pd.DataFrame(table).value_counts(sort=False).reset_index()


def years_lived(start, bounds, rates):
    """Return the years (stretch, region) that fish live, and the fish left at each bound.

    `rates(t)` gives the rates of moving (from, to) and of being lost, between two of the `bounds`.
    """
    n, size, lived, left = np.asarray(start, float), len(start), [], []
    for begins, ends in pairwise(bounds):
        moves, lost = rates((begins + ends) / 2)
        A = moves - np.diag(moves.sum(axis=1) + lost)
        both = (
            n
            @ expm(np.block([[A, np.eye(size)], [np.zeros((size, 2 * size))]]) * (ends - begins))[
                :size
            ]
        )
        n = both[:size]
        lived.append(both[size:])
        left.append(n)
    return np.array(lived), np.array(left)
