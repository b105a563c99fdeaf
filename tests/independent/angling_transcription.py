"""Expected returns of one fish with fates, rewards and closed months, month by month.

It uses nothing from tagbayes. Rates are per year, and each is a function of the year.
"""

import math

FATES = ("kept", "released", "released with tag")


def chances(year, last_year, M, rates, reporting, delta, closed=((), (), ()), year_starts=1):
    """Return the expected returns by (year, fate) of a fish tagged as a fishing `year` begins."""
    alive, found = 1.0, {}
    for now in range(year, last_year + 1):
        for month in ((year_starts - 1 + k) % 12 + 1 for k in range(12)):
            F = [
                0 if month in shut else rate(now) * 12 / (12 - len(shut))
                for rate, shut in zip(rates, closed, strict=True)
            ]
            Z = M + F[0] + F[1] + delta * F[2]
            for fate, rate in zip(FATES, F, strict=True):
                caught = alive * rate / Z * (1 - math.exp(-Z / 12))
                found[now, fate] = found.get((now, fate), 0) + caught * reporting(now, fate)
            alive *= math.exp(-Z / 12)
    return found
