"""The habits of statsmodels and ArviZ, against answers in closed form."""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tagbayes as tb

SAVED = Path(__file__).parents[1] / "saved"
REWARDS = pd.DataFrame(
    {"reward": ["high", "standard"], "released": [100, 1000], "returned": [20, 120]}
)


def test_by_maximum_likelihood_they_are_those_of_two_binomials():
    fit = tb.Seeding(REWARDS).fit("mle", progress=False)
    high, standard = 0.2 * 0.8 / 100, 0.12 * 0.88 / 1000  # the variance of each share
    slopes = np.array([[-0.12 / 0.2**2, 1 / 0.2], [1, 0]])
    covariance = slopes @ np.diag([high, standard]) @ slopes.T
    assert fit.params.to_dict() == pytest.approx({"reporting": 0.6, "recapture_rate": 0.2}, 1e-5)
    np.testing.assert_allclose(fit.cov_params(), covariance, rtol=1e-3)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(covariance)), rtol=1e-3)
    for alpha in (0.05, 0.2, 0.001):
        z = stats.norm.ppf([alpha / 2, 1 - alpha / 2])
        limits = special.expit(special.logit(0.2) + z * high**0.5 / 0.16)
        np.testing.assert_allclose(fit.conf_int(alpha).loc["recapture_rate"], limits, rtol=1e-3)
    np.testing.assert_allclose(fit.fittedvalues, [20, 120], rtol=1e-5)
    np.testing.assert_allclose(fit.resid, 0, atol=1e-3)


def test_a_regression_has_the_residuals_and_intervals_of_least_squares():
    catch = pd.DataFrame({"age": [2, 3, 4, 5, 6], "count": [400, 210, 95, 50, 19]})
    fit = tb.CatchCurve(catch, estimator="regression").fit("mle", progress=False)
    line = stats.linregress(catch["age"], np.log(catch["count"]))
    residuals = np.log(catch["count"]) - line.intercept - line.slope * catch["age"]
    np.testing.assert_allclose(fit.resid, residuals, atol=1e-6)
    assert fit.resid.index.get_level_values("age").tolist() == list("23456")
    limits = -line.slope * np.exp(stats.norm.ppf([0.05, 0.95]) * line.stderr / -line.slope)
    np.testing.assert_allclose(fit.conf_int(0.1).loc["Z"], limits, rtol=1e-4)


@pytest.mark.parametrize("file", ["defaults/attrition", "defaults/movement", "kinds/tag-cohort"])
def test_in_a_posterior_they_are_those_of_the_draws(file):
    fit = tb.load(SAVED / f"{file}.nc")
    M = [name for name in fit.params.index if name.startswith("M[")]
    draws = fit.idata["posterior"]["M"].to_numpy().reshape(-1, len(M))
    assert fit.params.index.is_unique
    np.testing.assert_allclose(fit.params[M], np.median(draws, axis=0))
    np.testing.assert_allclose(fit.conf_int(0.2).loc[M].T, np.quantile(draws, [0.1, 0.9], axis=0))
    np.testing.assert_allclose(fit.cov_params().loc[M, M], np.cov(draws.T))
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2, atol=1e-20)
    summary = str(fit.summary(alpha=0.2))
    assert "with 80% intervals" in summary and "80% lower" in summary and "95% lower" not in summary
    assert "<table" in fit._repr_html_() and "<table" in fit.model._repr_html_()


def test_an_earlier_fit_by_maximum_likelihood_has_a_covariance_too():
    fit = tb.load(SAVED / "format-1-mle.nc")
    again = fit.model.fit("mle", progress=False)
    np.testing.assert_allclose(fit.cov_params(), again.cov_params(), rtol=0.02, atol=1e-9)


@pytest.mark.parametrize("alpha", [0, 95, "0.1", True])
def test_an_alpha_that_is_no_share_is_refused(alpha):
    with pytest.raises(tb.InputError, match=r"such as 0\.1 for 90%"):
        tb.load(SAVED / "format-2-mle.nc").conf_int(alpha)


@pytest.mark.slow
def test_the_prior_predictive_is_that_of_the_prior():
    seeded = pd.DataFrame({"seeded": [50], "returned": [30]})
    fit = tb.Seeding(seeded, priors={"reporting": stats.beta(2, 6)}).fit(seed=1, progress=False)
    tree = fit.predict(prior_predictive=True, draws=700)
    drawn, rates = tree["prior_predictive"]["returned"].squeeze(), tree["prior"]["reporting"][0]
    exact = stats.betabinom(50, 2, 6)
    assert drawn.mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / 700**0.5)
    assert drawn.std() == pytest.approx(exact.std(), rel=0.12)
    assert np.corrcoef(drawn, rates)[0, 1] > 0.85  # each is drawn at its own draw of the prior
    assert "prior_predictive" not in fit.predict(draws=5)
    assert az.summary(tree, group="prior_predictive", kind="stats").shape[0] == 1


@pytest.mark.parametrize("kind", ["attrition", "growth", "seeding", "catch-curve", "integrated"])
def test_data_models_and_fits_show_as_tables_in_a_notebook(kind):
    fit = tb.load(SAVED / f"kinds/{kind}.nc")
    pages = [each._repr_html_() for each in (fit.data, fit.model, fit)]
    assert all("<table" in page and "nan" not in page.split() for page in pages)
    assert "Account of the fish" in pages[0] and "Priors" in pages[1] and "95% lower" in pages[2]


def test_a_notebook_shows_users_text_as_text_and_what_a_model_lacks(fish):
    tags = tb.read_tags(fish.replace({"programme": {"A": "<b>"}}))
    ready, bare = tb.Attrition(tags, priors={"reporting": 0.5}), tb.Attrition(tags)
    joint = tb.Joint(tags=ready)
    assert not any("<b>" in each._repr_html_() for each in (tags, ready, bare, joint, joint.data))
    assert "no prior is given for reporting" in bare._repr_html_()
