"""A fish-by-fish simulation of the design in Maunder et al. (2009), and its equations.

Rates here are per quarter and ages in quarters, as in the paper. The numbers released are those of
the eastern Pacific programme; growth, release sizes and fishing are invented.
"""

import math

import numpy as np
import pandas as pd

LINF, K, T0 = 200.0, 0.33, -0.3
M_0, M_C, M_ADULT = 1.42, 0.09, {"female": 0.14, "male": 0.10}
BREAKS, FEMALE = (5, 13, 26), 0.46
REPORTING = {"archival": {"PS": 0.71, "LL": 0.47}, "conventional": {"PS": 0.62, "LL": 0.05}}
LOST_AT_ONCE = {"archival": 0.0, "conventional": 0.03}
LOST_A_QUARTER = {"archival": 0.0, "conventional": 0.025}
RELEASED = {"archival": 323, "conventional": 19148}


def stick(age, adult, M_0=M_0, M_c=M_C, breaks=BREAKS):
    c, lower, upper = breaks
    if age < c:
        return M_0 - (M_0 - M_c) / c * age
    if age <= lower:
        return M_c
    if age <= upper:
        return M_c + (adult - M_c) / (upper - lower) * (age - lower)
    return adult


def population(ages):
    """Return the share female, and the M of both sexes together, at each age."""
    females, males, shares, combined = FEMALE, 1 - FEMALE, [], []
    for age in range(ages):
        f, m = stick(age, M_ADULT["female"]), stick(age, M_ADULT["male"])
        shares.append(females / (females + males))
        combined.append((females * f + males * m) / (females + males))
        females, males = females * math.exp(-f), males * math.exp(-m)
    return np.array(shares), np.array(combined)


def fishing(age):
    return {
        "PS": 0.25 * math.exp(-max(age - 12, 0) / 4),
        "LL": 0.15 / (1 + math.exp(-(age - 12) / 2)),
    }


def length_at(quarters):
    return LINF * (1 - np.exp(-K * (np.asarray(quarters) / 4 - T0)))


def follow(rng, tag_type, age, female, effort=1.0):
    """Return the quarters at liberty and the fleet of one fish's return, or None."""
    if rng.random() < LOST_AT_ONCE[tag_type]:
        return None
    for quarter in range(60):
        risks = {fleet: effort * F for fleet, F in fishing(age + quarter).items()}
        risks["dead"] = stick(age + quarter, M_ADULT["female" if female else "male"])
        risks["shed"] = LOST_A_QUARTER[tag_type]
        left = rng.exponential()
        if left < sum(risks.values()):
            luck = rng.random() * sum(risks.values())
            for fate, risk in risks.items():
                if (luck := luck - risk) < 0:
                    reported = rng.random() < REPORTING[tag_type].get(fate, 0)
                    return (quarter, fate) if reported else None
    return None


def simulate_study(seed, effort=1.0, released=(2000, 2002, 2003, 2004, 2005), last_year=2021):
    """Return tags dated by quarter, earlier estimates of M (per year) and sex ratios.

    `effort` multiplies F, and returns are sought until the end of `last_year`.
    """
    rng, (shares, combined), fish = np.random.default_rng(seed), population(60), []
    for tag_type, count in RELEASED.items():
        ages = (
            rng.normal(8, 3.5, count) if tag_type == "archival" else rng.lognormal(1.6, 0.45, count)
        )
        years = rng.choice(released, count)
        for age, year in zip(np.clip(ages, 2, 14).astype(int), years, strict=True):
            back = follow(rng, tag_type, age, rng.random() < shares[age], effort)
            if back and year + (back[0] + 1) // 4 > last_year:
                back = None
            caught = f"{year + (back[0] + 1) // 4}-Q{(back[0] + 1) % 4 + 1}" if back else ""
            length = round(float(length_at(age + 0.5)))
            fish.append((tag_type, f"{year}-Q2", length, caught, back[1] if back else ""))
    columns = ["tag_type", "release_date", "release_length", "recapture_date", "fleet"]
    tags = pd.DataFrame(fish, columns=columns).value_counts().sort_index().reset_index()

    ages = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 22])
    M = np.abs(combined[ages] + rng.normal(0, 0.14, len(ages)))
    estimates = pd.DataFrame({"length": length_at(ages + 0.5).round(), "M": (4 * M).round(2)})
    ages = np.arange(4, 40)
    size, weight = np.where(ages < 16, 120, 12000), np.where(ages < 16, 1, 0.01)
    # Large samples are clustered, and hold only a hundredth of the information of their size.
    females = np.rint(rng.binomial(120, shares[ages]) / weight).astype(int)
    sexes = pd.DataFrame({"age": ages / 4, "females": females, "males": size - females})
    tags = tags.assign(study_end=f"{last_year}-12-31", simulated=1)
    return tags, estimates, sexes.assign(weight=weight)


def forward(released, catch, M, loss):
    """Return the numbers at the start of each period, and after the last."""
    numbers = [released]
    for caught, rate in zip(catch, M, strict=True):
        half = math.exp(-0.5 * rate - 0.5 * loss)
        numbers.append((numbers[-1] * half - caught) * half)
    return numbers


def release_negative_log_likelihood(tags, sd, terminal=1.0, by_year=False):
    """Transcribe the paper's release likelihood, at its own estimates."""
    combined, total = population(90)[1], 0.0
    age = np.floor(4 * (T0 - np.log(1 - tags["release_length"] / LINF) / K)).astype(int)
    year = tags["release_date"].str[:4] if by_year else np.zeros(len(tags))
    for (tag_type, first, _), cohort in tags.groupby([tags["tag_type"], age, year]):
        catch = {}
        for r in cohort[cohort["fleet"] != ""].itertuples():
            lag = 4 * (int(r.recapture_date[:4]) - int(r.release_date[:4]))
            lag += int(r.recapture_date[-1]) - int(r.release_date[-1])
            catch[lag] = catch.get(lag, 0) + r.count / REPORTING[tag_type][r.fleet]
        N = 0.0
        for lag in range(max(catch, default=-1), -1, -1):
            half = math.exp(-0.5 * combined[first + lag] - 0.5 * LOST_A_QUARTER[tag_type])
            N = (N / half + catch.get(lag, 0) / (terminal if lag == max(catch) else 1)) / half
        R = cohort["count"].sum()
        scale = sd[tag_type] * math.sqrt(R)
        total += math.log(scale) + (N - R * (1 - LOST_AT_ONCE[tag_type])) ** 2 / (2 * scale**2)
        total += 0.5 * math.log(2 * math.pi)
    return total


def true_priors():
    """Return what the paper takes as known, per year, with reporting at its estimates."""
    return {
        "Linf": LINF,
        "K": K,
        "t0": T0,
        "reporting": REPORTING,
        "initial_shedding": LOST_AT_ONCE,
        "tagging_mortality": 0,
        "shedding_rate": {name: 4 * rate for name, rate in LOST_A_QUARTER.items()},
        **dict(zip(("age_c", "age_maturing", "age_mature"), np.divide(BREAKS, 4), strict=True)),
    }
