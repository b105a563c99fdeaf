"""Split HMC against posteriors that are known exactly, and its fall back on NUTS."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import special, stats

from tagbayes.inference import funnel, nuts
from tagbayes.inference.chains import Chains, mixed
from tagbayes.inference.density import Density
from tagbayes.inference.diagnostics import Convergence
from tagbayes.inference.fitting import solve
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter
from tagbayes.inference.split import SplitChains

COUNTS = np.array([0, 1, 3, 40, 2000])


def sampled(model, **options):
    problem = Problem(model, {v.name: "real" for v in model.free_RVs}, xr.Dataset(), {})
    return solve(problem, "nuts", FitOptions(seed=1, **options), Reporter(False), review=False)


@pytest.fixture(scope="module")
def skewed():
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 1, shape=5), observed=COUNTS)
        pm.Binomial("z", 10, pm.Beta("share", 1, 1), observed=[9])
    return model


def test_its_draws_are_those_of_a_skewed_posterior(skewed):
    outcome = sampled(skewed, draws=10_000)
    assert outcome.diagnostics["sampler"] == "split HMC" and not outcome.failures
    posterior = outcome.groups["posterior"]
    ranks = stats.gamma(2 + COUNTS, scale=1 / 2).cdf(posterior["rate"])
    ranks = np.dstack([ranks, stats.beta(10, 2).cdf(posterior["share"])])
    for level in (0.005, 0.025, 0.5, 0.975, 0.995):
        below = np.moveaxis(ranks < level, 2, 0).astype(float)
        error = np.sqrt(level * (1 - level) / array_stats.ess(below, method="mean"))
        assert (np.abs(below.mean(axis=(1, 2)) - level) < 4 * error).all()
    scores = outcome.groups["log_likelihood"]["y"]
    np.testing.assert_allclose(scores, stats.poisson.logpmf(COUNTS, posterior["rate"]), atol=1e-9)


def test_pooled_effects_are_drawn_exactly_and_sooner_for_opening_their_funnel(monkeypatch):
    seen = np.random.default_rng(0).normal(0, np.hypot(1, 0.5), 60)
    with pm.Model() as model:
        sd, raw = pm.LogNormal("sd", 0, 0.5), pm.Normal("raw", shape=60)
        raw.tag.sd = sd
        pm.Normal("y", sd * raw, 0.5, observed=seen)
    grid = np.exp(np.linspace(-1, 1, 4001))
    logs = stats.norm(0, np.hypot(grid, 0.5)[:, None]).logpdf(seen).sum(axis=1)
    weights = special.softmax(logs + stats.norm(0, 0.5).logpdf(np.log(grid)))

    def for_each_gradient(outcome):
        size = array_stats.ess(outcome.groups["posterior"]["sd"].to_numpy())
        return size / float(outcome.groups["sample_stats"]["n_steps"].sum())

    opened = sampled(model, draws=5000)
    assert opened.diagnostics["sampler"] == "split HMC" and not opened.failures
    posterior, shrunk = opened.groups["posterior"], grid**2 / (grid**2 + 0.25)
    first = posterior["sd"] * posterior["raw"][..., 0]
    for drawn, exact in [
        (posterior["sd"], grid),
        (posterior["sd"] < 0.75, grid < 0.75),
        (posterior["sd"] > 1.15, grid > 1.15),
        (first**2, (shrunk * seen[0]) ** 2 + shrunk * 0.25),
    ]:
        drawn = drawn.to_numpy().astype(float)
        assert abs(drawn.mean() - weights @ exact) < 4 * array_stats.mcse(drawn)
    monkeypatch.setattr(funnel, "_POWERS", [0.0])
    assert for_each_gradient(opened) > 2 * for_each_gradient(sampled(model, draws=5000))


@pytest.mark.parametrize("steps", [2, 3])
def test_moves_that_are_tried_again_reach_a_narrow_tail_as_often_as_they_should(steps):
    with pm.Model() as model:
        pm.Normal("y", 0, 1, observed=[0.0])
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 1.2)))
    guide, rng = Gaussian(np.zeros(2), np.diag([1.2, 1.0])), np.random.default_rng(1)
    density = Density(model, compiled=True)
    with SplitChains(density, guide, 4, 2, rng) as chains:
        # These steps are far too long for the neck of this funnel.
        v = chains._points(chains._run(50_000, steps, lambda _: None)[..., :2])
    v = v[..., density.positions(["v"])[0]]
    for level in (0.005, 0.025, 0.2, 0.5, 0.9):
        below = (stats.norm(0, 1.2).cdf(v) < level).astype(float)
        error = np.sqrt(level * (1 - level) / array_stats.ess(below, method="mean"))
        assert abs(below.mean() - level) < 4 * error < 0.4 * level


def test_longer_moves_cross_a_wide_posterior_in_fewer_gradients():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0, 12 * 2**0.5), 12 * 2**0.5, observed=[0.0])
    guide, rng = Gaussian(np.zeros(1), np.eye(1)), np.random.default_rng(1)
    with SplitChains(Density(model, compiled=True), guide, 4, 2, rng) as chains:
        usual = chains.first(10_000, lambda _: None)
        chains.lengthen_moves()
        longer = chains.first(10_000, lambda _: None)
    before, after = (
        array_stats.ess(points[..., 0]) / statistics["n_steps"].sum()
        for points, statistics in (usual, longer)
    )
    assert after > 3 * before
    assert longer[0].std() == pytest.approx(12, rel=0.05)


def test_a_minor_part_of_the_draws_has_wider_limits_but_may_not_diverge():
    check = Convergence(1.015, "M", 250, "M", 0, 350)
    assert check.suffices(1 / 3) and not check.suffices(0.6) and not check.suffices()
    assert not replace(check, divergences=1).suffices(0.01)
    assert not replace(check, ess=99).suffices(0.01)


def test_the_draws_do_not_depend_on_the_cores(skewed):
    one, four = (sampled(skewed, cores=cores).groups["posterior"] for cores in (1, 4))
    xr.testing.assert_identical(one, four)


def test_a_setting_of_nuts_asks_for_nuts(skewed):
    by_nuts, by_split = sampled(skewed, target_accept=0.9), sampled(skewed)
    assert by_nuts.diagnostics["sampler"] == "NUTS"
    theirs, ours = (outcome.groups["sample_stats"] for outcome in (by_nuts, by_split))
    assert set(theirs) - set(ours) == {"tree_depth"}

    # Two modes may have been sampled in different ways.
    parts = [Chains(o.points, o.groups["sample_stats"], o.points) for o in (by_nuts, by_split)]
    assert set(mixed(parts, np.full(2, 0.5), np.random.default_rng(1)).statistics) == set(ours)


@pytest.mark.slow
def test_a_funnel_is_handed_to_nuts_and_never_called_converged():
    with pm.Model() as model:
        pm.Normal("y", 0, 1, observed=[0.0])
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3) / 2), shape=9)
    outcome = sampled(model, draws=500)
    assert outcome.diagnostics["sampler"] == "NUTS" and outcome.failures


def test_costly_chains_stop_at_the_first_length_that_passes_every_check(skewed, monkeypatch):
    assert sampled(skewed).groups["posterior"].sizes["draw"] >= nuts.DRAWS[0]
    monkeypatch.setattr(nuts, "COSTLY", 0)
    outcome = sampled(skewed)
    assert outcome.groups["posterior"].sizes["draw"] in nuts.EARLY_DRAWS
    assert outcome.diagnostics["ess"] >= 400 and not outcome.failures
    assert sampled(skewed, draws=800).groups["posterior"].sizes["draw"] == 800
