"""Write this example's four tables, by following fish of an imaginary snapper one by one."""

import numpy as np
import pandas as pd

LINF, LINF_SD, K, MEASUREMENT_SD = 70, 3, 0.3, 1
EDGE, M_SMALL, M_LARGE, F = 45, 0.6, 0.3, 0.35
INITIAL_SHEDDING, SHEDDING_RATE, REPORTING = 0.05, 0.1, 0.6
FIRST_YEAR, LAST_DAY = 2015, pd.Timestamp("2022-12-31")
rng = np.random.default_rng(1)


def tag_life(n):
    """Return the years for which each of `n` tags stays on."""
    return rng.exponential(1 / SHEDDING_RATE, n) * (rng.random(n) > INITIAL_SHEDDING)


def release(n):
    """Return each fish's length, the years until it dies, whether it is caught, and its growth."""
    length, Linf = rng.integers(13, 28, n) * 2, rng.normal(LINF, LINF_SD, n)
    small_for = np.log(np.maximum((Linf - length) / (Linf - EDGE), 1)) / K
    natural = rng.exponential(1 / M_SMALL, n)
    natural = np.where(natural < small_for, natural, small_for + rng.exponential(1 / M_LARGE, n))
    fished = rng.exponential(1 / F, n)
    years = np.minimum(natural, fished)
    return length, years, fished < natural, (Linf - length) * -np.expm1(-K * years)


def main_study(n=9000):
    """Return single-tagged fish, released each April and October for five years."""
    length, years, caught, _ = release(n)
    released = pd.to_datetime(
        {"year": FIRST_YEAR + rng.integers(5, size=n), "month": rng.choice([4, 10], n), "day": 1}
    )
    when = released + pd.to_timedelta(years * 365.25, "D")
    seen = caught & (tag_life(n) > years) & (rng.random(n) < REPORTING) & (when <= LAST_DAY)
    quarter = when.dt.year.astype(str) + "-Q" + when.dt.quarter.astype(str)
    quarter[~seen] = ""
    fish = {"release_date": released, "release_length": length, "recapture_date": quarter}
    return pd.DataFrame(fish).value_counts().sort_index().reset_index().assign(study_end=LAST_DAY)


def measured_twice(n=600):
    """Return the fish that were measured at release and again at recapture."""
    length, years, caught, grown = release(n)
    again = (length + grown + rng.normal(0, MEASUREMENT_SD, n)).round(1)
    fish = {"release_length": length, "recapture_length": again, "years_at_liberty": years.round(3)}
    return pd.DataFrame(fish)[caught]


def double_tagged(n=900):
    """Return the double-tagged fish that were caught with at least one tag."""
    _, years, caught, _ = release(n)
    left = (tag_life(n) > years).astype(int) + (tag_life(n) > years)
    fish = pd.DataFrame({"years_at_liberty": years.round(3), "tags_left": left})
    return fish[caught & (left > 0)]


def seeded(ports=10, tags=40):
    """Return the tags planted in the catch at each port, whose rates lie about REPORTING."""
    rate = 1 / (1 + np.exp(-rng.normal(np.log(REPORTING / (1 - REPORTING)), 0.4, ports)))
    names = [f"Port {k + 1}" for k in range(ports)]
    return pd.DataFrame({"port": names, "seeded": tags, "returned": rng.binomial(tags, rate)})


if __name__ == "__main__":
    tables = {"tags": main_study, "growth": measured_twice}
    for name, make in (tables | {"double_tags": double_tagged, "seeded": seeded}).items():
        make().assign(simulated=1).to_csv(f"{name}.csv", index=False)
