"""A simulated assessment, written straight from the equations of Hampton and Fournier (2001).

Rates here are per quarter. `PAPER` has the paper's regions, fisheries, ages and quarters; the
values are invented, to resemble yellowfin.
"""

import numpy as np
import pandas as pd
from scipy import stats

# Each fishery is its gear and region.
PAPER = {
    "regions": 7,
    "neighbours": [(1, 2), (1, 3), (1, 4), (2, 5), (3, 4), (4, 5), (4, 6), (5, 7), (6, 7)],
    "fisheries": [("small", 3), ("handline", 3), ("small", 3)]
    + [(gear, region) for region in (3, 4, 5) for gear in ("associated", "free")]
    + [("longline", region) for region in range(1, 8)],
    "shares": [0.04, 0.03, 0.30, 0.42, 0.11, 0.05, 0.05],
    "ages": 20,
    "quarters": 152,
    "releases": [(q, r) for q in range(110, 122, 2) for r in (3, 4, 5)] + [(113, 6), (117, 1)],
    "K": 0.1,
}
SMALL = {
    "regions": 2,
    "neighbours": [(1, 2)],
    "fisheries": [("associated", 1), ("free", 2), ("longline", 1), ("longline", 2)],
    "shares": [0.6, 0.4],
    "ages": 8,
    "quarters": 24,
    "releases": [(q, r) for q in (8, 11, 14) for r in (1, 2)],
    "K": 0.25,
}
L1, LA, SD, SD_TREND, WEIGHT = 28, 145, 6, 0.4, (2.784e-5, 2.8992)
EDGES = np.arange(10, 190, 4)
REPORTING = {"small": 0.8, "handline": 0.8, "associated": 0.59, "free": 0.59, "longline": 0.5}
MEAN_F = {"small": 0.04, "handline": 0.03, "associated": 0.08, "free": 0.06, "longline": 0.02}


def selected(gear, length):
    if gear in ("longline", "handline"):
        return 1 / (1 + np.exp(-(length - 110) / 9))
    peak, width = {"small": (35, 18), "associated": (60, 22), "free": (100, 35)}[gear]
    return 0.03 + 0.97 * np.exp(-0.5 * ((length - peak) / width) ** 2)


def simulate_assessment(design, seed):
    """Return the parts for `read_assessment`, and the truth."""
    rng, R, A, T = (
        np.random.default_rng(seed),
        *(design[k] for k in ("regions", "ages", "quarters")),
    )
    grown = (1 - np.exp(-design["K"] * np.arange(A))) / (1 - np.exp(-design["K"] * (A - 1)))
    mean, sd = L1 + (LA - L1) * grown, SD * np.exp(SD_TREND * (2 * grown - 1))
    at_length = np.diff(stats.norm.cdf(np.r_[EDGES, 190], mean[:, None], sd[:, None]))
    at_length /= at_length.sum(axis=1, keepdims=True)
    weight = at_length @ (WEIGHT[0] * (EDGES + 2.0) ** WEIGHT[1]) / 1000
    maturity = np.clip((mean - 90) / 25, 0, 1)
    M = 0.22 * np.exp(0.25 * np.cos(np.linspace(0, 4.5, A)))

    links = sorted([*design["neighbours"], *((b, a) for a, b in design["neighbours"])])
    rates, slopes = rng.uniform(0.01, 0.15, len(links)), rng.normal(0, 0.3, len(links))
    B = np.tile(np.eye(R), (A, 1, 1))
    for (x, y), rate, slope in zip(links, rates, slopes, strict=True):
        nu = rate * np.exp(slope * np.linspace(-1, 1, A))
        B[:, x - 1, x - 1] += nu
        B[:, y - 1, x - 1] -= nu

    def move(numbers):
        return np.linalg.solve(B, numbers[:, :, None])[:, :, 0]

    def older(numbers):
        return np.vstack([np.zeros(R), numbers[:-2], numbers[-2] + numbers[-1]])

    gears, home = zip(*design["fisheries"], strict=True)
    home, longline = np.array(home) - 1, np.array(gears) == "longline"
    selectivity = np.array([at_length @ selected(gear, EDGES + 2.0) for gear in gears])
    time, shape = np.arange(T)[:, None], (T, len(gears))
    effort = np.exp(np.where(longline, 0.5, 2.5) * (time / T - 0.7) + rng.normal(0, 0.2, shape))
    walks = np.cumsum(rng.normal(0, 0.1, (T // 12 + 1, len(gears))), axis=0)[time[:, 0] // 12]
    seasons = 0.15 * np.sin(2 * np.pi * (time / 4 - rng.random(len(gears))))
    spread = np.where(longline, 0.07, 0.22) / (effort / effort.mean(axis=0)) ** 0.25
    f = [MEAN_F[gear] for gear in gears] * effort
    f *= np.exp(walks * ~longline + seasons + rng.normal(0, spread))
    F = f[:, :, None] * selectivity
    Z = M[:, None] + np.stack([F[:, home == r].sum(axis=1) for r in range(R)], axis=2)

    swings = rng.normal(0, 0.3, T) + 0.3 * np.sin(2 * np.pi * time[:, 0] / T)
    shares = design["shares"] * np.exp(rng.normal(0, 0.4, (T, R)))
    recruits = 3e7 * np.exp(swings)[:, None] * shares / shares.sum(axis=1, keepdims=True)
    N, numbers, catch, lengths = np.zeros((A, R)), [], [], []
    for t in range(-200, T):
        N[0] = recruits[t] if t >= 0 else recruits[1:20].mean(axis=0)
        N, Z_now = move(N), Z[t] if t >= 0 else Z[1:20].mean(axis=0)
        numbers += [N] * (t >= 0)
        for k in range(len(gears) * (t >= 0)):
            C = F[t, k] * (N * (1 - np.exp(-Z_now)) / Z_now)[:, home[k]]
            record = {"fishery": k + 1, "year": 1962 + t // 4, "period": t % 4 + 1}
            total = (C.sum() if longline[k] else C @ weight) * np.exp(rng.normal(0, 0.07))
            catch.append(record | {"catch": total, "effort": effort[t, k]})
            if rng.random() < 0.7:  # a thousand fish, caught in schools of ten
                sample = 10 * rng.multinomial(100, C @ at_length / C.sum())
                lengths += [
                    record | {"length": EDGES[i], "count": sample[i]}
                    for i in np.flatnonzero(sample)
                ]
        N = older(N * np.exp(-Z_now))

    fish, reported = [], np.array([REPORTING[gear] for gear in gears])
    for first, region in design["releases"]:
        caught = numbers[first][:, region - 1] * (at_length @ selected("associated", EDGES + 2.0))
        released = rng.multinomial(2000, (caught[:, None] * at_length).ravel() / caught.sum())
        for age, row in enumerate(released.reshape(A, -1)):
            N, chances = np.zeros((A, R)), []
            N[age, region - 1] = 1
            for t in range(first, min(first + 24, T)):
                N, own = (
                    move(N),
                    F[t] * (2.5 if t == first else 1),
                )  # unmixed fish are easy to catch
                Z_now = M[:, None] + np.stack(
                    [own[home == r].sum(axis=0) for r in range(R)], axis=1
                )
                chances.append(
                    reported * (own * (N * (1 - np.exp(-Z_now)) / Z_now).T[home]).sum(axis=1)
                )
                N = older(N * np.exp(-Z_now))
            for i in np.flatnonzero(row):
                fates = rng.multinomial(row[i], [*np.ravel(chances), 0])
                for cell in np.flatnonzero(fates):
                    lag, k = divmod(cell, len(gears))
                    back = (_quarter(first + lag), k + 1) if cell < len(fates) - 1 else ("", "")
                    fish.append((region, _quarter(first), EDGES[i] + 2, *back, fates[cell]))
    columns = ["region", "release_date", "release_length", "recapture_date", "fleet", "count"]

    # What the analyst starts from is well off the truth.
    biology = {"ages": A, "length_bins": [10, len(EDGES), 4], "length_weight": WEIGHT, "M": 1.3}
    biology |= {"L1": 30, "LA": 140, "K": 4.4 * design["K"], "length_sd": 7, "length_sd_trend": 0.3}
    biology |= {
        "regions": range(1, R + 1),
        "neighbours": design["neighbours"],
        "maturity": maturity,
    }
    names = np.arange(len(gears)) + 1
    parts = {
        "biology": {k: list(v) if isinstance(v, range) else v for k, v in biology.items()},
        "fisheries": pd.DataFrame(
            {"fishery": names, "region": home + 1, "unit": np.where(longline, "number", "tonnes")}
        ),
        "catch": pd.DataFrame(catch).assign(simulated=1),
        "lengths": pd.DataFrame(lengths),
        "tags": pd.DataFrame(fish, columns=columns).assign(study_end=_quarter(T - 1), simulated=1),
        "reporting": pd.DataFrame(
            {"fishery": names, "mean": reported, "sd": np.where(longline, 0.17, 0.05)}
        ),
    }
    spawners = (np.array(numbers).sum(axis=2) @ (weight * maturity)).reshape(-1, 4).mean(axis=1)
    return parts, {"spawning_biomass": spawners, "M": 4 * M, "movement_rate": 4 * rates}


def settings(design):
    """Return the groupings that an analyst who knew the gears would use."""
    longline = [k + 1 for k, (gear, _) in enumerate(design["fisheries"]) if gear == "longline"]
    return {
        "selectivity": [longline],
        "catchability": [longline],
        "constant_catchability": longline,
        "priors": {"effort_sd": {**dict.fromkeys(longline, 0.07), "default": 0.22}},
    }


def _quarter(t):
    return f"{1962 + t // 4}-Q{t % 4 + 1}"
