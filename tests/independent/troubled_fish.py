"""Skipjack with the ordinary troubles, followed one by one. It uses nothing from tagbayes.

Three programmes release 120,000 fish in 45 events, in the middle of their quarters. M and
selectivity are smooth in length. F and the survival of tagging also vary at random among events.
"""

import numpy as np
import pandas as pd

EDGES = [41, 51, 61, 71]
TROUBLES = ("small fish die", "slow mixing", "other growth", "F trend", "uneven catchability")
SHAPES = ("falls", "dips", "rises")
PROGRAMMES = ("A", "B", "C")
# Linf (cm) and K of the three published curves.
PUBLISHED = np.array([[80.3, 0.848], [65.1, 1.30], [87.8, 0.839]])
EVENTS, STEPS = 45, 12  # steps in a quarter


def curve_of_M(shape, rng):
    """Return M (per year) as a function of length (cm)."""
    level, power = rng.uniform(0.9, 1.7), rng.uniform(-1.5, -0.7)
    old, onset = (shape != "falls") * rng.uniform(0.5, 1.5), rng.uniform(62, 70)

    def M(length):
        senescence = old / (1 + np.exp((onset - length) / 4))
        dip = 1 - 0.4 * (shape == "dips") * np.exp(-0.5 * ((length - 55) / 6) ** 2)
        return level * ((length / 50) ** power + senescence) * dip

    return M


def draw_troubles(troubles, differ, rng):
    """Return the size of each trouble in each programme. Unless they `differ`, all are alike."""

    def each(trouble, low, high, otherwise=0.0):
        drawn = rng.uniform(low, high, 3)
        drawn = drawn if differ else drawn[:1].repeat(3)
        return drawn if trouble in troubles else np.full(3, otherwise)

    growth = rng.dirichlet(np.full(3, 0.5)) @ PUBLISHED
    return {
        "deaths": each("small fish die", 0.1, 0.6),
        "peak": each("slow mixing", 2, 9, 3.0),
        "fade": each("slow mixing", 0.1, 0.4),
        "trend": each("F trend", -0.12, 0.12),
        "cv": each("uneven catchability", 0.2, 0.7),
        "growth": growth if "other growth" in troubles else PUBLISHED[0],
    }


def simulate(rng, shape, troubles=TROUBLES, differ=False, ratios=(1, 1, 1), fish=120_000):
    """Return a table of batches with their fates, and the truth.

    Each programme's M is the curve times its entry in `ratios`. The true M of a class is the
    curve's mean there, weighted by the time that tagged fish spent at each length.
    """

    def noise(log_sd, size):
        return np.exp(rng.normal(-(log_sd**2) / 2, log_sd, size))

    M, own = curve_of_M(shape, rng), draw_troubles(troubles, differ, rng)
    programme = np.arange(EVENTS) // 15
    quarter = 40 * programme + np.arange(EVENTS) % 15 * 3 // 2
    times = (np.arange(int(15.5 * STEPS)) + 0.5) / STEPS / 4
    period = (times * 4 + 0.5).astype(int)
    fade = np.exp(-times / np.maximum(own["fade"], 1e-9)[programme, None])
    fade = fade if "slow mixing" in troubles else times < 1 / 8
    raised = 1 + (own["peak"][programme, None] - 1) * noise(0.6, (EVENTS, 1)) * fade
    year = (quarter % 40)[:, None] / 4 + times - 3.5
    fishing = rng.uniform(0.25, 0.7, 3)[programme, None] * raised
    fishing *= np.exp(own["trend"][programme, None] * year)
    fishing *= noise(0.2, (EVENTS, 1)) * noise(0.3, (EVENTS, 16))[:, period]
    best, width = rng.uniform(46, 56) + rng.normal(0, 2, 3), rng.uniform(0.25, 0.45, 3)
    odds = rng.normal(0.32, 0.2) + rng.normal(0, 0.2, 3)
    reporting = 1 / (1 + np.exp(-odds))

    event = rng.choice(EVENTS, fish, p=rng.dirichlet(np.full(EVENTS, 4)))
    released = rng.normal(rng.uniform(38, 54, EVENTS)[event], 6).clip(30, 70) // 2 * 2 + 1
    its, cv = programme[event], np.maximum(own["cv"], 1e-4)[programme[event]]
    survival = rng.beta(26, 4, EVENTS)[event]
    survival *= 1 - own["deaths"][its] * np.interp(released, [30, 45], [1, 0])
    live, eager = np.flatnonzero(rng.random(fish) < survival), rng.gamma(cv**-2, cv**2)
    room = np.maximum(rng.normal(own["growth"][0], 3.4, fish) - released, 0)
    returned, lengths = np.full(fish, -1), np.arange(25, 110) + 0.5
    spent, deaths = np.zeros((2, len(lengths)))
    for k, time in enumerate(times):
        length, p = released[live] + room[live] * -np.expm1(-own["growth"][1] * time), its[live]
        selected = 0.1 + 0.9 * np.exp(-0.5 * (np.log(length / best[p]) / width[p]) ** 2)
        caught, natural = fishing[event[live], k] * selected * eager[live], M(length)
        total = caught + natural * np.asarray(ratios)[p]
        chance = -np.expm1(-total / STEPS / 4)
        spent += np.bincount(length.astype(int) - 25, chance / total, len(lengths))
        deaths += np.bincount(length.astype(int) - 25, natural * chance / total, len(lengths))
        dies = rng.random(len(live)) < chance
        seen = rng.random(dies.sum()) < reporting[p[dies]] * caught[dies] / total[dies]
        returned[live[dies][seen]] = period[k]
        live = live[~dies]

    def spelt(quarter):
        return (1990 + quarter // 4).astype(str) + "-Q" + (quarter % 4 + 1).astype(str)

    def mean_M(low, high):
        within = (low < lengths) & (lengths < high)
        return float(deaths[within].sum() / spent[within].sum())

    fates = pd.DataFrame({"event": event, "release_length": released, "period": returned})
    fates = fates.value_counts().reset_index()
    when = pd.Series(quarter[fates["event"]])
    table = fates[["release_length", "count"]].assign(
        programme=np.array(PROGRAMMES)[programme[fates["event"]]],
        release_date=spelt(when),
        recapture_date=spelt(when + fates["period"]).where(fates["period"] >= 0, ""),
        simulated=1,
    )
    by_class = [mean_M(low, high) for low, high in zip([0, *EDGES], [*EDGES, 200], strict=True)]
    return table, own | {"M": by_class, "mean_M": mean_M}
