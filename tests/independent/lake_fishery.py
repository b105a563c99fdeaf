"""An agency's lake fishery, followed fish by fish in exact time. It uses nothing from tagbayes.

Times are in years, of which each month is a twelfth. Rates are per year. A rate of fishing is the
total for its fishing year, and acts evenly through the months that are open.
"""

import numpy as np
import pandas as pd

FATES = ("kept", "released", "released with tag")


def simulate(
    seed,
    *,
    years=8,
    fish=500,
    first_year=2010,
    year_starts=1,
    tagging=(0.0, 1.0),
    lakes=("Long", "Round", "Clear"),
    M=0.25,
    F=0.15,
    F_released=0.2,
    F_released_tagged=0.0,
    release_mortality=0.0,
    closed_months=(),
    rewards=((0, 0.8, 0.45), (100, 0.2, 1.0)),
    drift=0.0,
    released_log_odds=0.0,
    unknown_fates=0.0,
    initial_shedding=0.0,
    shedding_rate=0.0,
):
    """Return the fish that were tagged, and the recaptures that were reported.

    Parameters
    ----------
    years, fish : int
        The fishing years of the study, and the fish tagged in each.
    year_starts : int
        The month in which a fishing year begins.
    tagging : (float, float)
        The part of the fishing year in which fish are tagged; (0, 0) is its first instant.
    M : float or callable
        Natural mortality, or a function that gives it for each row of the table of fish.
    F, F_released, F_released_tagged : float or sequence
        By year: harvest, release with the tag removed, and release with the tag still on.
    release_mortality : float
        The chance of dying, unseen, on being let go. Tags show it only for fish that keep theirs.
    rewards : sequence of (amount, share of the tags, reporting)
    drift : float or sequence
        Added to the log odds of reporting: for each year, or as a slope about the middle year.
    released_log_odds : float
        Added to them for fish that are let go.
    unknown_fates : float
        The share of reports that do not give the fate.

    Returns
    -------
    tagged : pandas.DataFrame
        ``tag_id``, ``release_date``, ``release_length``, ``sex``, ``lake``, ``reward`` and
        ``tag_type``, which is "high" for the largest of several rewards and else "standard".
    recaptures : pandas.DataFrame
        ``tag_id``, ``recapture_date`` and ``fate``, in order of date.
    """
    rng, n = np.random.default_rng(seed), years * fish
    amount, share, _ = np.array(rewards, dtype=float).T
    high = (amount == amount.max()) & (len(amount) > 1)
    level = rng.choice(len(amount), n, p=share / share.sum())
    now = np.sort(np.repeat(np.arange(years), fish) + rng.uniform(*tagging, n))
    sex, origin = rng.choice(["female", "male"], n), 12 * (first_year - 1970) + year_starts - 1
    tagged = pd.DataFrame(
        {
            "tag_id": [f"W{10_001 + k}" for k in range(n)],
            "release_date": _dates(now, origin),
            "release_length": (np.where(sex == "male", 44, 52) * rng.lognormal(0, 0.12, n)).round(
                1
            ),
            "sex": sex,
            "lake": rng.choice(lakes, n),
            "reward": amount[level],
            "tag_type": np.where(high[level], "high", "standard"),
        }
    )
    lost = now + rng.exponential(size=n) / (
        np.asarray(M(tagged) if callable(M) else M) + shedding_rate
    )
    lost = np.minimum(np.where(rng.random(n) < initial_shedding, now, lost), years)

    rates = np.array([np.broadcast_to(rate, years) for rate in (F, F_released, F_released_tagged)])
    fished = ~np.isin((np.arange(12) + year_starts - 1) % 12 + 1, closed_months)
    # The hazard of being caught, summed to the end of each month.
    hazard = np.append(0, np.outer(rates.sum(axis=0), fished / fished.sum()).cumsum())
    months = np.arange(len(hazard)) / 12
    reported = reporting(years, rewards, drift, released_log_odds)

    which, reports = np.arange(n), []
    while len(which):
        due = np.interp(now, months, hazard) + rng.exponential(size=len(which))
        now = np.interp(due, hazard, months, right=np.inf)
        which, now = which[now < lost[which]], now[now < lost[which]]
        year = now.astype(int)
        ends = rates.cumsum(axis=0)[:, year]
        fate = (rng.random(len(which)) * ends[-1] > ends).sum(axis=0)
        told = rng.random(len(which)) < reported[level[which], np.minimum(fate, 1), year]
        reports.append(pd.DataFrame({"fish": which, "time": now, "fate": fate})[told])
        swims_on = (fate == 2) & (rng.random(len(which)) >= release_mortality)
        which, now = which[swims_on], now[swims_on]
    seen = pd.concat(reports).sort_values("time")
    fate = np.where(rng.random(len(seen)) < unknown_fates, "", np.array(FATES)[seen["fate"]])
    recaptures = {"tag_id": tagged["tag_id"].to_numpy()[seen["fish"]]}
    recaptures |= {"recapture_date": _dates(seen["time"].to_numpy(), origin), "fate": fate}
    return tagged, pd.DataFrame(recaptures)


def reporting(years, rewards, drift=0.0, released_log_odds=0.0):
    """Return the true chance of a report, by (reward, kept or let go, year)."""
    by_year = np.asarray(drift) if np.ndim(drift) else drift * (np.arange(years) - (years - 1) / 2)
    usual = np.array(rewards, dtype=float)[:, 2, None, None]
    odds = usual * np.exp(by_year + np.array([[0], [released_log_odds]]))
    return odds / (odds + 1 - usual)


def _dates(time, origin):
    """Return the day that holds each time, in years since the month `origin` after 1970."""
    month, part = np.divmod(12 * time, 1)
    first, after = (
        (origin + month.astype(int) + k).astype("M8[M]").astype("M8[D]") for k in (0, 1)
    )
    return first + (part * (after - first).astype(int)).astype("m8[D]")
