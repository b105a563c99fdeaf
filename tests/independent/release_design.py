"""A fast simulator of each fish's fate, with noise of its own. It uses nothing from tagbayes.

Fish are followed exactly, from one change of hazard to the next. None of the variation below is
the likelihood's: it acts on survival and on F, and so on the slope of returns as well as their
level.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass
class Sea:
    """True values. Rates are per year, by class; M and F are by programme."""

    edges: list
    M: dict
    F: dict
    reporting: float
    Linf: float
    K: float
    Linf_sd: float
    survival: tuple  # mean and sd among events of the share that survive tagging
    early_F: tuple  # median and log sd among events of the factor on F in the quarter of release
    event_sd: float  # log sd of an event's F, for all its time at liberty
    period_sd: float  # of a calendar quarter's F
    patch_sd: float  # of one event's F in one quarter
    reporting_sd: float = 0.0  # of logit reporting among programmes


def with_mean_one(rng, log_sd, size):
    return np.exp(rng.normal(-(log_sd**2) / 2, log_sd, size))


def simulate(releases, sea, rng, horizon=16):
    """Return a table of batches with their fates.

    `releases` has ``programme``, ``event``, ``quarter`` (4 x year + quarter - 1),
    ``release_length`` and whole ``count``. Fish are released in the middle of their quarter.
    """
    row = np.repeat(np.arange(len(releases)), releases["count"])
    event, names = pd.factorize(releases["event"])
    event, quarter = event[row], releases["quarter"].to_numpy()[row]
    programme, programmes = pd.factorize(releases["programme"])
    M, F = (np.array([rate[p] for p in programmes])[programme[row]] for rate in (sea.M, sea.F))
    mean, sd = sea.survival
    size = mean * (1 - mean) / sd**2 - 1
    survival = rng.beta(mean * size, (1 - mean) * size, len(names))
    early = rng.lognormal(np.log(sea.early_F[0]), sea.early_F[1], len(names))
    luck = with_mean_one(rng, sea.patch_sd, (len(names), horizon))
    luck *= with_mean_one(rng, sea.event_sd, (len(names), 1))
    effort = with_mean_one(rng, sea.period_sd, quarter.max() + horizon)
    odds = sea.reporting / (1 - sea.reporting) * rng.lognormal(0, sea.reporting_sd, len(programmes))
    reporting = (odds / (1 + odds))[programme[row]]

    length, Linf = (
        releases["release_length"].to_numpy()[row],
        rng.normal(sea.Linf, sea.Linf_sd, len(row)),
    )
    edges = np.array([*sea.edges, np.inf])
    with np.errstate(all="ignore"):
        leaves = np.log((Linf - length)[:, None] / (Linf[:, None] - edges)) / sea.K
    leaves[~(edges < Linf[:, None])] = np.inf
    size, now, period = np.searchsorted(edges, length, "right"), np.zeros(len(row)), 0 * row
    returned = np.full(len(row), -1)
    live = np.flatnonzero(rng.random(len(row)) < survival[event])
    while len(live):
        s, p, e = size[live], period[live], event[live]
        fishing = F[live, s] * np.where(p == 0, early[e], luck[e, p] * effort[quarter[live] + p])
        total, turn = fishing + M[live, s], (p + 0.5) / 4
        until = np.minimum(turn, leaves[live, s])
        dies = now[live] + rng.exponential(1 / total) < until
        seen = dies & (rng.random(len(live)) < reporting[live] * fishing / total)
        returned[live[seen]] = p[seen]
        now[live], period[live], size[live] = until, p + (until == turn), s + (until < turn)
        live = live[~dies & (period[live] < horizon)]

    fates = pd.DataFrame({"row": row, "period": returned}).value_counts().reset_index()
    table = releases.iloc[fates["row"]].assign(count=fates["count"].to_numpy())

    def spelt(number):
        return (number // 4).astype(str) + "-Q" + (number % 4 + 1).astype(str)

    back = spelt(table["quarter"] + fates["period"].to_numpy()).where(
        fates["period"].to_numpy() >= 0, ""
    )
    table = table.assign(release_date=spelt(table["quarter"]), recapture_date=back)
    return table.drop(columns="quarter").sort_index(kind="stable").reset_index(drop=True)
