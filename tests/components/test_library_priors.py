"""SciPy's and PyMC's distributions as priors: each keeps its own density."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import tagbayes as tb
from tagbayes.inference.density import Density
from tagbayes.inference.prior import prior_points

CATCH = pd.DataFrame({"age": [2, 3, 4, 5], "count": [400, 210, 95, 50]})
PAIRS = [
    (stats.t(4, 0.7, 0.3), pm.StudentT.dist(4, mu=0.7, sigma=0.3)),
    (stats.cauchy(0.5, 0.2), pm.Cauchy.dist(0.5, 0.2)),
    (stats.halfcauchy(scale=0.4), pm.HalfCauchy.dist(0.4)),
    (stats.halfnorm(scale=0.9), pm.HalfNormal.dist(0.9)),
    (stats.expon(scale=0.6), pm.Exponential.dist(1 / 0.6)),
    (stats.gamma(3, scale=0.2), pm.Gamma.dist(mu=0.6, sigma=0.2 * 3**0.5)),
    (stats.invgamma(4, scale=2), pm.InverseGamma.dist(4, 2)),
    (stats.lognorm(s=0.4, scale=0.6), pm.LogNormal.dist(np.log(0.6), 0.4)),
    (stats.weibull_min(2, scale=0.8), pm.Weibull.dist(2, 0.8)),
    (stats.norm(0.6, 0.5), pm.Normal.dist(0.6, tau=4)),
    (stats.laplace(0.6, 0.3), pm.Laplace.dist(0.6, 0.3)),
    (stats.logistic(0.6, 0.3), pm.Logistic.dist(0.6, 0.3)),
    (stats.gumbel_r(0.6, 0.3), pm.Gumbel.dist(0.6, 0.3)),
    (stats.beta(3, 2), pm.Beta.dist(3, 2)),
    (stats.uniform(0.2, 1), pm.Uniform.dist(0.2, 1.2)),
    (stats.triang(0.25, 0.2, 1), pm.Triangular.dist(lower=0.2, c=0.45, upper=1.2)),
    (stats.truncnorm(-1, 2, 0.6, 0.2), pm.TruncatedNormal.dist(0.6, 0.2, lower=0.4, upper=1)),
]


def with_prior(prior):
    return tb.CatchCurve(CATCH, estimator="chapman-robson", priors={"Z": prior})


def assert_prior_is(model, logpdf, ppf):
    density = Density(model.build(), compiled=True)
    points = density.start + np.array([[-0.7], [0.0], [0.9]])
    own = density.model.logp(density.model.free_RVs, jacobian=False)
    found = density.evaluate({"Z": density.model["Z"], "logp": own}, points)
    np.testing.assert_allclose(found["logp"], logpdf(found["Z"]), rtol=1e-7)
    prior = model.assignments()["Z"].priors[0].distribution
    assert [prior.quantile(p) for p in (0.025, 0.5)] == pytest.approx(ppf([0.025, 0.5]))
    drawn = density.evaluate(
        {0: density.model["Z"]}, prior_points(density, np.random.default_rng(1))[0]
    )
    assert (drawn[0] < ppf([0.5])).mean() == pytest.approx(0.5, abs=0.09)


@pytest.mark.parametrize(("frozen", "of_pymc"), PAIRS, ids=[pair[0].dist.name for pair in PAIRS])
def test_each_is_its_own_density_cut_to_the_range(frozen, of_pymc):
    one, other = (with_prior(each).describe()["priors"]["Z"] for each in (frozen, of_pymc))
    assert one.pop("distribution") == other.pop("distribution") and one == pytest.approx(other)
    model, below = with_prior(frozen), frozen.cdf(0)
    saved = with_prior(json.loads(json.dumps(model.describe()))["priors"]["Z"])
    assert_prior_is(
        saved,
        lambda Z: frozen.logpdf(Z) - np.log1p(-below),
        lambda p: frozen.ppf(below + np.multiply(p, 1 - below)),
    )


def test_one_that_pymc_truncates():
    whole = stats.gamma(3, scale=0.2)
    low, high = whole.cdf([0, 0.8])
    assert_prior_is(
        with_prior(pm.Truncated.dist(pm.Gamma.dist(3, 5), upper=0.8)),
        lambda Z: whole.logpdf(Z) - np.log(high - low),
        lambda p: whole.ppf(low + np.multiply(p, high - low)),
    )


def test_they_can_differ_by_level_and_be_written_out(small_model):
    by_programme = {"A": stats.beta(8, 2), "B": stats.Normal(mu=0.5, sigma=0.1)}
    written = {"distribution": "Student t", "nu": 4, "mu": 0.8, "sigma": 0.1, "maximum": 1.2}
    priors = small_model.replace(priors={"reporting": by_programme, "K": written}).assignments()
    assert priors["reporting"].medians == pytest.approx([stats.beta(8, 2).median(), 0.5])
    assert str(priors["K"].priors[0].distribution).startswith("student-t, median 0.79")


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.gamma(3, loc=0.2), "cannot be shifted"),
        (stats.poisson(3), "SciPy's poisson distribution cannot be a prior"),
        (stats.gamma, "give this distribution its parameters"),
        (stats.norm([0.5, 0.6], 0.1), "has several values"),
        (stats.t(4, -3, 0.1), "a centre inside its range"),
        (pm.Gamma, "by its dist"),
        (pm.Wald.dist(1, 1), "PyMC's wald distribution cannot be a prior"),
        (pm.Gamma.dist(pm.Exponential.dist(1), 1), "depends on other variables"),
        ({"distribution": "student-t", "mu": 1, "sigma": 1}, r"\{nu, mu, sigma\}"),
        ({"mean": 1, "sd": 1, "maximum": 2}, "needs a named distribution"),
    ],
)
def test_one_that_cannot_serve_is_refused(prior, message):
    with pytest.raises(tb.InputError, match=f"priors.Z: .*{message}"):
        with_prior(prior)
