"""Fits to tags that were found in a part of the catch."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from scipy import optimize

import tagbayes as tb
from tagbayes.data.expansion import expanded

CASE = Path(__file__).parents[1] / "cases" / "expansion-factors-ignored"
SETTINGS = {"step": "year", "F": "1", "likelihood": "multinomial", "priors": {"reporting": 1}}
SEARCHED = np.array([0.6, 0.1, 0.3, 0.05, 0.5, 0.25])
FISH, COHORTS = 5000, 3


def chances(M, F):
    """Return the chance (cohort, year) that a fish is caught and its tag found."""
    lag = np.arange(len(SEARCHED)) - np.arange(COHORTS)[:, None]
    return (lag >= 0) * np.exp(-(M + F) * lag) * F / (M + F) * (1 - np.exp(-M - F)) * SEARCHED


def sampled():
    rng, chance = np.random.default_rng(0), chances(0.25, 0.2)
    found = np.array([rng.multinomial(FISH, [*each, 0])[:-1] for each in chance])
    cohort, year = np.nonzero(found)
    table = {"release_year": 2001 + cohort, "recapture_year": 2001 + year, "No. tagged": FISH}
    table |= {"No. recaptured": found[cohort, year], "Fraction sampled": SEARCHED[year]}
    return found, tb.read_tags(pd.DataFrame(table))


@pytest.mark.slow
def test_yearly_fractions_give_the_exact_likelihood_of_the_tags_found():
    found, tags = sampled()

    def cost(logs):
        chance = chances(*np.exp(logs))
        unseen = (FISH - found.sum(axis=1)) @ np.log(1 - chance.sum(axis=1))
        return -found[found > 0] @ np.log(chance[found > 0]) - unseen

    best = optimize.minimize(cost, [-1, -1], method="Nelder-Mead", tol=1e-9).x
    steps = 1e-3 * np.eye(2)
    curvature = [
        [
            cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    sds = np.exp(best) * np.sqrt(np.diag(np.linalg.inv(np.array(curvature) / 4e-6)))
    fit = tb.Attrition(tags, mixing=0, release_at="start", **SETTINGS).fit(method="mle")
    assert [rows(fit, n)["estimate"].item() for n in "MF"] == pytest.approx(np.exp(best), rel=1e-3)
    assert [rows(fit, n)["sd"].item() for n in "MF"] == pytest.approx(sds, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("mixing", [0, 1])
def test_rates_follow_the_expanded_returns_and_intervals_the_tags_found(mixing):
    files = CASE / "batches.csv", CASE / "recoveries.csv"
    as_counts = tb.read_tags(*files, recapture_columns={"count": "estimated_number"})
    with pytest.warns(tb.TagBayesWarning, match="too narrow"):
        narrow = tb.Attrition(as_counts, mixing=mixing, **SETTINGS).fit(method="mle")
    fit = tb.Attrition(tb.read_tags(*files), mixing=mixing, **SETTINGS).fit(method="mle")
    for name in "MF":
        ours, theirs = rows(fit, name).iloc[0], rows(narrow, name).iloc[0]
        assert ours["estimate"] == pytest.approx(theirs["estimate"], rel=0.03)
        assert ours["sd"] > np.sqrt(2505 / 703) * theirs["sd"]


@pytest.mark.slow
def test_simulated_catches_are_searched_as_thinly():
    tags = sampled()[1]
    model = tb.Attrition(tags, mixing=0, release_at="start", horizon=4, **SETTINGS)
    assert "stand for" in " ".join(model.check()["notes"])
    returns = model.simulate({"M": 0.25, "F": 0.2}, seed=1).returns
    caught = FISH * COHORTS * 0.2 / 0.45 * (1 - np.exp(-0.45 * 4))
    assert expanded(returns).sum() == pytest.approx(caught, rel=0.15)
    assert returns["count"].sum() < caught / 3
