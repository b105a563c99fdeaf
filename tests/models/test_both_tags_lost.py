"""Shedding from fish that are known by another mark when both their tags are gone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from scipy import optimize, stats

import tagbayes as tb

CASE = Path(__file__).parents[1] / "cases" / "both-tags-lost-dropped" / "seen.csv"


def turtles(noticed=1.0, seed=0, fish=3000):
    """Tags of which 10% fall out at once and the rest at 0.3 a year, independently."""
    rng = np.random.default_rng(seed)
    days = rng.integers(20, 1500, fish)
    left = rng.binomial(2, 0.9 * np.exp(-0.3 * days / 365.25))
    table = pd.DataFrame({"Days at large": days, "Tags remaining": left})
    return table[(left > 0) | (rng.random(fish) < noticed)]


def estimates(model):
    fit = model.fit("mle", progress=False)
    return [rows(fit, name)["estimate"].item() for name in ("initial_shedding", "shedding_rate")]


def by_scipy(years, left, weight=1):
    def cost(p):
        return -(weight * stats.binom.logpmf(left, 2, (1 - p[0]) * np.exp(-p[1] * years))).sum()

    bounds, options = [(0, 0.9), (1e-3, 3)], {"xatol": 1e-8, "fatol": 1e-9}
    return optimize.minimize(cost, [0.1, 0.1], (), "Nelder-Mead", bounds=bounds, options=options).x


@pytest.mark.filterwarnings("ignore::tagbayes.TagBayesWarning")
def test_branded_animals_that_lose_their_tags_together():
    model, table = tb.Shedding(CASE), pd.read_csv(CASE)
    right = by_scipy(table["years_at_liberty"], table["tags_left"])
    assert estimates(model) == pytest.approx(right, abs=2e-4)
    assert right[1] == pytest.approx(0.109, abs=0.001)
    facts = model.check()
    assert "700 double-tagged fish" in facts["overview"]["Data"]
    assert "102 fish were seen with no tag left" in facts["warnings"][0]
    assert "lost together" in facts["warnings"][0]


def test_independent_losses_give_the_binomial_estimate_without_a_warning():
    table = turtles()
    model = tb.Shedding(table)
    right = by_scipy(table["Days at large"] / 365.25, table["Tags remaining"])
    assert estimates(model) == pytest.approx(right, rel=1e-3)
    assert not model.check()["warnings"]


@pytest.mark.parametrize("heading", ["zero_tags", "No tags", "Both lost"])
def test_grouped_counts(heading):
    counts = {heading: [4, 15, 36], "One tag": [32, 48, 48], "Two tags": [64, 37, 16]}
    model = tb.Shedding(pd.DataFrame({"Years at liberty": [0.5, 2, 4]} | counts))
    years, left = np.tile([0.5, 2, 4], 3), np.repeat([0, 1, 2], 3)
    right = by_scipy(years, left, np.ravel([*counts.values()]))
    assert estimates(model) == pytest.approx(right, rel=1e-3)


def test_a_few_that_were_noticed_by_chance_do_not_lower_the_rate():
    table = turtles(noticed=0.1)
    model = tb.Shedding(table)
    tagged = tb.Shedding(table[table["Tags remaining"] > 0])
    assert estimates(model) == pytest.approx(estimates(tagged))
    assert estimates(model)[1] == pytest.approx(0.3, abs=0.05)
    assert "must have gone unrecognised" in model.check()["warnings"][0]
    assert any("no tag left" in line for line in model.account().lines())
    assert not model.replace(both_lost_seen=False).check()["warnings"]
    assert "underestimated" in model.replace(both_lost_seen=True).check()["warnings"][0]


def test_zeros_that_stand_for_a_fish_never_seen_are_not_losses():
    table = turtles(noticed=0)
    padded = pd.concat([table, 0 * table]).assign(recovered=1)
    assert tb.Shedding(padded).check()["scored"] == tb.Shedding(table).check()["scored"]


def test_simulated_fish_lose_their_tags_independently():
    table = pd.DataFrame({"years_at_liberty": [1, 3], "zero_tags": 2500, "one_tag": 5000})
    model = tb.Shedding(table.assign(two_tags=2500))
    fish = model.simulate({"initial_shedding": 0.1, "shedding_rate": 0.3}, seed=1).returns
    for (years, left), count in fish.groupby(["years_at_liberty", "tags"])["count"].sum().items():
        chance = stats.binom.pmf(left, 2, 0.9 * np.exp(-0.3 * years))
        assert count == pytest.approx(1e4 * chance, abs=4 * np.sqrt(1e4 * chance))
    assert fish["count"].sum() == 2e4


def test_a_saved_model_keeps_its_likelihood():
    model = tb.Shedding(turtles())
    assert tb.Shedding.restore(model.data, model.describe()).by_time()[1].sum() == 3000
