"""Fish that mix slowly, followed one by one in weekly steps. It uses nothing from tagbayes.

Three programmes release 150,000 fish in 60 events, in the middle of their quarters. Survival of
tagging and F vary among events, and F from quarter to quarter.
"""

import numpy as np
import pandas as pd

EDGES = [41, 51, 61, 71]
M = np.array([4.0, 2.0, 0.9, 1.1, 1.3])
SELECTIVITY = np.array([0.5, 1.0, 0.9, 0.6, 0.4])
F = np.array([0.25, 0.4, 0.55])
EVENTS, FISH, STEPS = 60, 2500, 12  # steps in a quarter
# Each falls from 1 to 0, with an area of 1.
SHAPES = {
    "exponential": lambda x: np.exp(-x),
    "linear": lambda x: np.maximum(1 - x / 2, 0),
    "half-normal": lambda x: np.exp(-np.pi * x**2 / 4),
    "long-tailed": lambda x: (1 + x / 2) ** -3,
}


def simulate(rng, gradual=False):
    """Return a table of batches with their fates, and how the fish mixed.

    If `gradual`, F at release is 3 to 10 times its mixed level, and fades over 1 to 6 months. In
    half of such data sets, the excess differs among events. Otherwise it ends with the quarter of
    release.
    """

    def noise(log_sd, size):
        return np.exp(rng.normal(-(log_sd**2) / 2, log_sd, size))

    shape, spread = str(rng.choice(list(SHAPES))), float(rng.choice([0, 0.6]))
    peak, months = rng.uniform(3, 10), rng.uniform(1, 6)
    times = (np.arange(int(15.5 * STEPS)) + 0.5) / STEPS / 4
    fade = SHAPES[shape](times * 12 / months) if gradual else times < 1 / 8
    raised = 1 + (peak - 1) * noise(spread, (EVENTS, 1)) * fade
    period = (times * 4 + 0.5).astype(int)
    luck = noise(0.25, (EVENTS, 1)) * noise(0.35, (EVENTS, 16))
    fishing = F[np.arange(EVENTS) // 20, None] * luck[:, period] * raised

    event = np.repeat(np.arange(EVENTS), FISH)
    released = rng.normal(rng.uniform(38, 54, EVENTS)[event], 6).round().clip(30, 70)
    survival = rng.beta(18, 2, EVENTS)[event]
    live, Linf = np.flatnonzero(rng.random(len(event)) < survival), rng.normal(80, 3, len(event))
    returned = np.full(len(event), -1)
    for k, time in enumerate(times):
        room = np.maximum(Linf[live] - released[live], 0)
        size = np.searchsorted(EDGES, released[live] + room * -np.expm1(-0.8 * time), "right")
        caught = fishing[event[live], k] * SELECTIVITY[size]
        total = caught + M[size]
        dies = rng.random(len(live)) < -np.expm1(-total / STEPS / 4)
        seen = rng.random(dies.sum()) < 0.6 * caught[dies] / total[dies]
        returned[live[dies][seen]] = period[k]
        live = live[~dies]

    def spelt(quarter):
        return (2000 + quarter // 4).astype(str) + "-Q" + (quarter % 4 + 1).astype(str)

    fates = pd.DataFrame({"event": event, "release_length": released, "period": returned})
    fates = fates.value_counts().reset_index()
    table = fates[["release_length", "count"]].assign(
        programme=np.array([*"ABC"])[fates["event"] // 20],
        release_date=spelt(fates["event"]),
        recapture_date=spelt(fates["event"] + fates["period"]).where(fates["period"] >= 0, ""),
        simulated=1,
    )
    return table, {"shape": shape, "peak": peak, "months": months, "spread": spread}
