"""Thirty years of anglers' tags, followed one by one. It uses nothing from tagbayes."""

import numpy as np
import pandas as pd

FIRST_YEAR, YEARS = 1990, 30


def simulate(rng, drifts, plain=1500, rewarded=200):
    """Return a table of batches with their fates, and each year's M and exploitation rate.

    If the rates drift, M rises or falls by a factor of up to 3 and F by up to 4. F also varies from
    year to year. Fish are tagged in January, and some die of it or shed their tags.
    """

    def trend(most):
        turn = 1 / (1 + np.exp((rng.uniform(0.3, 0.7) - np.linspace(0, 1, YEARS)) * 7))
        return np.exp(drifts * rng.choice([-1, 1]) * np.log(rng.uniform(1.5, most)) * (turn - 0.5))

    M = rng.uniform(0.2, 0.45) * trend(3)
    F = rng.uniform(0.1, 0.3) * trend(4) * rng.lognormal(0, 0.15, YEARS)
    released, reward = np.indices((YEARS - 2, plain + rewarded)).reshape(2, -1)
    reward = 100 * (reward >= plain)
    reporting = np.where(reward, rng.uniform(0.92, 1), rng.uniform(0.35, 0.65))
    tagged, shedding = rng.random(len(reward)) > rng.uniform(0, 0.1), rng.uniform(0, 0.05)
    returned = np.full(len(reward), -1)
    for month in range(12 * YEARS):
        year, live = month // 12, np.flatnonzero(tagged & (12 * released <= month))
        total = M[year] + F[year] + shedding
        gone = live[rng.random(len(live)) < -np.expm1(-total / 12)]
        tagged[gone] = False
        returned[gone[rng.random(len(gone)) < reporting[gone] * F[year] / total]] = month

    fates = pd.DataFrame({"released": released, "reward": reward, "returned": returned})
    fates = fates.value_counts().reset_index()
    back = fates["returned"]
    dates = (FIRST_YEAR + back // 12).astype(str) + "-" + (back % 12 + 1).map("{:02}-15".format)
    table = fates[["reward", "count"]].assign(
        release_date=(FIRST_YEAR + fates["released"]).astype(str) + "-01-01",
        recapture_date=dates.where(back >= 0, ""),
        simulated=1,
    )
    truth = {"M": M, "exploitation_rate": F / (M + F) * -np.expm1(-M - F)}
    return table, pd.DataFrame(truth, FIRST_YEAR + np.arange(YEARS))
