"""Posteriors with several modes, whose masses are known exactly."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from tagbayes.inference import mass, nuts, sampling
from tagbayes.inference.chains import within
from tagbayes.inference.density import Density
from tagbayes.inference.fitting import solve
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.multistart import Climb, Search
from tagbayes.inference.nuts import run_chains
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter

SIZE = 6


def two_modes(share, gap=2.5, narrow=0.1):
    """A narrow mode at the usual start with this `share` of the mass, and a lower, wide one.

    The second parameter is skewed in both. The likelihood undoes the prior, so that the posterior
    is exactly the mixture.
    """

    def likelihood(value, x):
        parts = []
        for weight, centre, sd in [(share, 0, narrow), (1 - share, gap, 0.3)]:
            z = (x.ravel() - centre * np.eye(SIZE)[0]) / sd
            normal = pm.logp(pm.Normal.dist(), z)
            skewed = 8 * z[1] / 3 - 8 * pm.math.exp(z[1] / 3)
            parts.append(np.log(weight / sd**SIZE) + normal.sum() - normal[1] + skewed)
        return value + pm.math.logaddexp(*parts) - pm.logp(pm.Normal.dist(0, 2), x).sum()

    with pm.Model() as model:
        x = pm.Normal("x", 0, 2, shape=SIZE)
        pm.CustomDist("y", x, logp=likelihood, signature="(k)->()", observed=[0.0])
    return Problem(model, {"x": "real"}, xr.Dataset(), {})


def fitted(problem, method, **options):
    options = FitOptions(method=method, **{"seed": 1} | options)
    return solve(problem, method, options, Reporter(False), review=False)


def first(outcome):
    return outcome.groups["posterior"]["x"].to_numpy()[..., 0]


@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.parametrize("share", [0.25, 0.9])
def test_the_draws_hold_two_modes_in_proportion_to_their_mass(method, share):
    outcome = fitted(two_modes(share), method)
    narrow = first(outcome) < 1
    assert not outcome.failures
    assert narrow.mean(axis=1) == pytest.approx(share, abs=0.02)
    assert first(outcome)[narrow].std() == pytest.approx(0.1, rel=0.15)
    assert first(outcome)[~narrow].std() == pytest.approx(0.3, rel=0.15)
    found = [mode["share"] for mode in outcome.diagnostics["modes"]]
    assert found == pytest.approx(sorted([share, 1 - share], reverse=True), abs=0.02)
    assert (outcome.groups["sample_stats"]["mode"] == (narrow != (share > 0.5))).all()
    assert "more than one answer" in outcome.warnings[0] and "puts x[0] at" in outcome.warnings[0]


@pytest.mark.slow
def test_nuts_too_draws_each_mode_in_proportion():
    outcome = fitted(two_modes(0.25), "nuts", target_accept=0.9)
    assert outcome.diagnostics["sampler"] == "NUTS" and not outcome.failures
    assert (first(outcome) < 1).mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_the_highest_peak_is_left_out_if_it_has_no_mass(method):
    outcome = fitted(two_modes(0.001, narrow=0.04), method)
    heavy, light = outcome.diagnostics["modes"]
    assert light["log_density"] > heavy["log_density"] + 4
    assert light["share"] == pytest.approx(0.001, rel=0.2)
    assert (first(outcome) > 1).all() and not outcome.failures and not outcome.warnings


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.parametrize("gap", [1.0, 1.4, 1.8])
def test_modes_that_chains_pass_between_are_neither_lost_nor_counted_twice(method, gap):
    outcome = fitted(two_modes(0.3, gap, narrow=0.3), method)
    exact = np.dot([0.3, 0.7], stats.norm([0, gap], 0.3).cdf(gap / 2))
    assert not outcome.failures
    assert (first(outcome) < gap / 2).mean() == pytest.approx(exact, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_light_mode_is_kept_though_free_chains_would_leave_it_for_good(method):
    problem = two_modes(0.08, 1.8, narrow=0.3)
    for seed in range(20):
        outcome = fitted(problem, method, seed=seed)
        assert not outcome.failures
        assert (first(outcome) < 0.9).mean() == pytest.approx(0.08, abs=0.025)


def test_chains_that_are_held_in_a_region_draw_from_the_truncated_posterior():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 2**0.5, shape=2)
        pm.Normal("y", x, 2**0.5, observed=[0.0, 0.0])
    density = Density(model, compiled=True)
    guide, rng = Gaussian(np.zeros(2), np.eye(2)), np.random.default_rng(1)
    chains = run_chains(density, guide, 4000, None, rng, lambda points: points[..., 0] < 0.5)
    held, exact = chains.points[..., 0], stats.truncnorm(-np.inf, 0.5)
    assert held.max() < 0.5
    assert np.quantile(held, [0.1, 0.5, 0.9]) == pytest.approx(exact.ppf([0.1, 0.5, 0.9]), abs=0.08)
    assert chains.scores == pytest.approx(density.scores(chains.points)[1])
    # Its moves are nearly independent draws, so about this share of them lead outside.
    assert chains.turned_back == pytest.approx(stats.norm.sf(0.5), abs=0.1)


@pytest.mark.slow
def test_free_chains_with_too_few_draws_in_a_mode_are_kept_whole_if_they_hold_all(monkeypatch):
    monkeypatch.setattr(sampling, "with_own_chains", list)
    monkeypatch.setattr(nuts, "within", lambda region, points: within(region, points)[:, :20])
    outcome = fitted(two_modes(0.3, 1.0, narrow=0.3), "nuts", target_accept=0.9, draws=4000)
    exact = np.dot([0.3, 0.7], stats.norm([0, 1], 0.3).cdf(0.5))
    assert not outcome.failures and first(outcome).shape == (4, 4000)
    assert (first(outcome) < 0.5).mean() == pytest.approx(exact, abs=0.04)


def test_draws_that_lack_a_mode_are_not_called_converged(monkeypatch):
    monkeypatch.setattr(sampling, "with_own_chains", lambda modes: modes[:1])
    outcome = fitted(two_modes(0.25), "nuts")
    assert outcome.diagnostics["r_hat"] < 1.01
    assert "but it has 0% of the draws" in outcome.failures[0]


def test_modes_that_cannot_be_weighed_are_not_called_converged(monkeypatch):
    bridge = mass.bridge
    monkeypatch.setattr(mass, "bridge", lambda *draws: (bridge(*draws)[0], 1.0))
    assert "could not be measured" in fitted(two_modes(0.25), "laplace").failures[0]


def test_a_stalled_climb_whose_curvature_flatters_it_does_not_hide_the_mode(monkeypatch):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0, 1, shape=SIZE), 0.01, observed=np.zeros(SIZE))
    density, top, stalled = Density(model, compiled=True), np.zeros(SIZE), np.full(SIZE, 0.04)
    about = mass.about

    def flattering(density, point):
        return Gaussian(point, 1000 * np.eye(SIZE)) if point.any() else about(density, point)

    monkeypatch.setattr(mass, "about", flattering)
    search = Search(density, [[Climb(x, x, density(x)[0])] for x in (top, stalled)])
    heaviest = mass.weigh(density, search, np.random.default_rng(1), Reporter(False))[0]
    assert np.abs(heaviest.centre).max() < 0.01
