"""Priors as users say them, the library, and what the PyMC model makes of them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import tagbayes as tb
from tagbayes.components.priors.distributions import read_distribution
from tagbayes.components.priors.library import ABOUT, read_set, set_names
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.inference.compiler.forms import INTERPRETED

GRID = (np.arange(2000) + 0.5) / 2000


def prior_draws(model, *names, draws=1500):
    built = model.build()
    return pm.draw([built[name] for name in names], draws, random_seed=0, mode=INTERPRETED)


def prior_table(model):
    fit = model.fit("mle", progress=False)
    return fit.priors.set_index("name")["prior"], fit


@pytest.mark.parametrize(
    ("range", "family"), [("proportion", "beta"), ("positive", "lognormal"), ("real", "normal")]
)
def test_each_form_means_what_it_says(range, family):
    moments = read_distribution({"mean": 0.58, "sd": 0.05}, range)
    values = np.array([moments.quantile(p) for p in GRID[2::5]])
    assert moments.family == family
    assert (values.mean(), values.std()) == pytest.approx((0.58, 0.05), rel=5e-3)
    interval = read_distribution({"lower": 0.02, "upper": 0.67}, range)
    assert [interval.quantile(p) for p in (0.025, 0.975)] == pytest.approx([0.02, 0.67])
    assert read_distribution(0.3, range).fixed
    if range != "real":
        logged = read_distribution({"median": 0.3, "log_sd": 0.4}, range)
        values = np.log([logged.quantile(p) for p in GRID[2::5]])
        assert (logged.median, values.std()) == pytest.approx((0.3, 0.4), rel=5e-3)


def test_interval_matches_a_published_beta():
    # The Atlantic purse-seine reporting rate of Akia et al. (2022) is about Beta(275, 50).
    found = read_distribution({"lower": 0.806, "upper": 0.884}, "proportion").parameters
    assert (found["alpha"], found["beta"]) == pytest.approx((275, 50), rel=0.03)


@pytest.mark.parametrize(
    ("spec", "median"),
    [
        ({"distribution": "gamma", "alpha": 1, "beta": 2}, np.log(2) / 2),
        ({"distribution": "Exponential", "mean": 3}, 3 * np.log(2)),
        ({"distribution": "HalfNormal", "sd": 1}, 0.6745),
        ({"distribution": "normal", "mean": 0, "sd": 1}, 0.6745),
        ({"distribution": "uniform", "lower": 1, "upper": 2}, 1.5),
    ],
)
def test_named_distributions_reach_pymc(small_model, spec, median):
    assert read_distribution(spec, "positive").median == pytest.approx(median, rel=1e-3)
    # With so many draws, the tolerance is over three standard errors of any of these medians.
    [M] = prior_draws(small_model.replace(priors={"M": spec}), "M", draws=6000)
    assert np.median(M) == pytest.approx(median, rel=0.06)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"reportng": 0.5}, "Unknown prior 'reportng'. Did you mean 'reporting'.*Linf_sd"),
        ({"library": "wcpo-skipjak"}, "Did you mean 'wcpo-skipjack'"),
        ({"reporting": None}, "no prior is given for reporting.*wcpo-bigeye, wcpo-skipjack"),
        ({"K": None}, "no prior is given for K.*wcpo-yellowfin"),
        ({"reporting": 58}, "priors.reporting: value 58 is out of range.*from 0 to 1"),
        ({"reporting": 0}, "reporting cannot be 0"),
        ({"reporting": {"mean": 0.5, "sd": 0.71}}, "Give an sd below 0.50"),
        ({"reporting": {"mean": 0.5}}, r"\{mean = 0.5\} does not give a prior"),
        ({"reporting": {"mean": 0.5, "stdev": 0.1}}, "Unknown key 'stdev'"),
        ({"reporting": {"value": 0.5, "estimate": True}}, "cannot be estimated"),
        ({"reporting": {"A": 0.5}}, "none for programme 'B'"),
        ({"reporting": {"a": 0.5, "B": 0.6, "default": 0.7}}, "Unknown programme 'a'"),
        ({"reporting": {"seine": 0.8, "line": 0.5}}, "differs by fleet, but F"),
        ({"M": [1, 2]}, "the list has 2 priors and the model has 3 classes"),
        ({"M": {"A": 1, "B": 2}}, "differs by programme, but the formula"),
        ({"Linf": "estimate"}, "needs somewhere to start"),
    ],
)
def test_bad_priors(small_model, priors, message):
    with pytest.raises(tb.InputError, match=message):
        small_model.replace(priors=priors).check()


def test_misspelt_half_of_a_split_programme(small_model):
    split = small_model.data.split(A="2000-04")
    with pytest.raises(tb.InputError, match="Did you mean 'A-late'"):
        small_model.replace(data=split, priors={"reporting": {"A": 0.6, "A-Late": 0.9, "B": 0.5}})


@pytest.mark.parametrize("name", set_names())
def test_every_library_figure_has_a_source(name):
    entries = {key: value for key, value in read_set(name).items() if key not in ABOUT}
    growth = {"Linf", "K", "Linf_sd", "t0"}
    assert "reporting" in entries
    assert growth & set(entries) == (set() if "no growth" in read_set(name)["title"] else growth)
    for key, entry in entries.items():
        assert entry["source"] in PriorSet(name).entries(key)[0].source
        published_width = "bootstrap sd" in entry["source"] or "lower" in entry
        assert "value" in entry or "judgement" in entry or published_width


def test_library_reproduces_the_papers_type_1_losses():
    def loss(name):
        priors = read_set(name)
        rate = priors["reporting"].get("mean", 0.59)
        for key in ("initial_shedding", "tagging_mortality"):
            rate *= 1 - priors[key].get("mean", 0)
        return 1 - rate

    assert loss("wcpo-skipjack") == loss("wcpo-yellowfin") == pytest.approx(0.498, abs=5e-4)
    assert loss("wcpo-bigeye") == pytest.approx(0.45, abs=5e-4)


def test_one_reporting_prior_is_the_mean_of_the_programmes(small_model):
    model = small_model.replace(priors={"reporting_programme_sd": 0.3})
    each, mean = prior_draws(model, "reporting", "reporting_mean")
    np.testing.assert_allclose(special.logit(each).mean(axis=1), special.logit(mean))
    assert (mean.mean(), mean.std()) == pytest.approx((0.7, 0.05), rel=0.05)
    assert special.logit(each).var(axis=1, ddof=1).mean() == pytest.approx(0.09, rel=0.12)


def test_a_fixed_reporting_rate_stays_fixed_beside_an_uncertain_one(small_model):
    model = small_model.replace(
        data=small_model.data.split(A="2000-04", B="2001-04"),
        priors={"reporting": pd.Series({"A": 0.58, "B": {"mean": 0.5, "sd": 0.1}})},
    )
    [rates] = prior_draws(model, "reporting", draws=20)
    np.testing.assert_allclose(rates[:, :2], 0.58)
    assert (rates[:, 2] != rates[:, 3]).all()


def test_the_prior_on_F_is_for_all_fleets_together(small_model):
    model = small_model.replace(F="size * fleet", priors={"F": {"median": 0.6, "log_sd": 0.01}})
    [total] = prior_draws(model, "F_total", draws=20)
    np.testing.assert_allclose(total, 0.6, rtol=0.05)


def test_adjusted_releases_are_not_reduced_twice(fish, small_model):
    model = small_model.replace(data=tb.read_tags(fish, adjusted=True), priors="wcpo-skipjack")
    priors, fit = prior_table(model)
    assert priors["initial_shedding"] == priors["tagging_mortality"] == "fixed at 0"
    assert "already reduced" in str(fit.summary())
    priors, asked = prior_table(model.replace(priors={"initial_shedding": 0.2}))
    assert (priors["initial_shedding"], priors["tagging_mortality"]) == (
        "fixed at 0.2",
        "fixed at 0",
    )
    assert any("applied on top" in warning for warning in asked.warnings)


def test_papers_forms_hold_growth_as_the_papers_do(small_model):
    model = small_model.replace(priors="wcpo-skipjack", size_at="end")
    assert not {"Linf", "K"} & set(model.build().named_vars)
    assert prior_table(model)[0]["Linf_sd"] == "fixed at 0"
