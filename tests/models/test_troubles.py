"""The ordinary troubles that a Bayesian fit allows for by default."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import rows
from default_models import NO_LOSSES, NO_TROUBLES, anglers, tuna
from independent.fish_by_fish import follow_fish, release_fish
from scipy import integrate

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density
from tagbayes.inference.multistart import Search, on_one_ridge
from tagbayes.studies.reopened import Reopened, pointwise

QUIET = {"seed": 1, "progress": False}
KNOWN = {"reporting": 1, "overdispersion": 1} | NO_LOSSES | NO_TROUBLES


def expected(model, **values):
    return program([], [pm.do(model.build(), values)["expected_returns"]])()[0]


def batches(years, **columns):
    table = pd.DataFrame({"release_date": [f"{year}-01" for year in years], **columns})
    return tb.read_tags(table.assign(count=1000, recapture_date=""), study_end=2030)


def model_of(tags, kind=tb.Attrition, priors=(), **settings):
    settings = {"mixing": 0, "likelihood": "negative-binomial", "release_at": "start"} | settings
    return kind(tags, priors=KNOWN | dict(priors), **settings)


def by_period(density, years):
    ends = np.arange(len(years) + 1) * years[0]
    return [1000 * integrate.quad(density, *span)[0] for span in pairwise(ends)]


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
@pytest.mark.parametrize(("step", "years", "error"), [("quarter", 0.25, 0.002), ("year", 1, 0.02)])
def test_uneven_catchability_equals_the_mean_over_a_gamma_multiplier(kind, step, years, error):
    """It is exact but for the timing of natural deaths within a period."""
    M, F, cv = 0.4, 0.8, 0.7
    model = model_of(batches([2000]), kind, {"catchability_cv": cv}, F="1", step=step, horizon=8)

    def caught(t):
        return F * np.exp(-M * t) * (1 + cv**2 * F * t) ** (-1 / cv**2 - 1)

    np.testing.assert_allclose(expected(model, M=M, F=F)[0], by_period(caught, [years] * 8), error)


def test_the_easy_fish_that_go_during_mixing_are_not_there_later():
    M, F, cv, early = 0.4, 0.5, 0.7, 4.0

    def caught(t):
        met = early * min(t, 0.25) + F * max(t - 0.25, 0)
        return (early if t < 0.25 else F) * np.exp(-M * t) * (1 + cv**2 * met) ** (-1 / cv**2 - 1)

    true = by_period(caught, [0.25] * 8)
    table = {"release_date": "2000-01", "recapture_date": ["2000-02", ""]}
    tags = tb.read_tags(
        pd.DataFrame(table | {"count": [true[0], 1000 - true[0]]}), study_end=2030, adjusted=False
    )
    model = model_of(
        tags, priors={"catchability_cv": cv}, F="1", mixing=1, mixing_fade=False, horizon=8
    )
    np.testing.assert_allclose(expected(model, M=M, F=F)[0], true[1:], rtol=0.02)


def test_a_drift_gives_the_returns_of_an_F_for_each_year():
    tags, settings = batches(range(2000, 2006)), {"step": "year", "horizon": 4}
    drifting = model_of(tags, F="drift(year)", **settings).build()
    steps = np.random.default_rng(1).normal(0, 1.5, drifting["F_drift_raw"].type.shape)
    held = pm.do(drifting, {"M": 0.3, "F": 0.4, "F_drift_raw": steps})
    found, [drift] = program([], [held["expected_returns"], held["F_drift"]])()
    assert drift.max() > 1.5 * drift.min()
    exact = expected(model_of(tags, F="year", **settings), M=0.3, F=0.4 * drift)
    np.testing.assert_allclose(found, exact, rtol=0.01)


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
def test_tagging_kills_small_fish_with_a_hazard_that_falls_in_a_line(kind):
    tags = batches([2000, 2001, 2002, 2003], release_length=[30, 35, 40, 50])
    given = {"size_classes": [35, 40, 50], "M": "size", "F": "1", "small_fish": [30, 40]}
    growth, rates = {"Linf": 80, "K": 0.8}, {"M": np.full(4, 0.5), "F": 0.3}
    with_deaths, without = (
        expected(model_of(tags, kind, growth | {"small_fish_mortality": d}, **given), **rates)
        for d in (0.64, 0)
    )
    np.testing.assert_allclose(with_deaths.sum(axis=1) / without.sum(axis=1), [0.36, 0.6, 1, 1])


def test_which_troubles_have_default_priors(small_model):
    def doubted(model, method="nuts"):
        return {name for name, given in model.assignments(method).items() if not given.fixed}

    troubles = {*NO_LOSSES, "small_fish_mortality", "catchability_cv"}
    assert troubles <= doubted(small_model)
    assert not troubles & doubted(small_model.replace(size_at="end"))
    by_mle = small_model.assignments("mle")
    assert not any(by_mle[name].medians for name in troubles & set(by_mle))
    for deaths in (0.1, {"length": {30: {"mean": 0.3, "sd": 0.1}, 50: 0}}):
        stated = small_model.replace(priors={"tagging_mortality": deaths})
        assert "small_fish_mortality" not in doubted(stated)
    rewarded = tb.Attrition(anglers())
    assert "high_reward_reporting" in doubted(rewarded)
    assert rewarded.assignments("mle")["high_reward_reporting"].medians == 1


def test_small_fish_die_in_adjusted_releases_too(fish):
    tags = tb.read_tags(fish, adjusted=True)
    priors = tb.Attrition(tags, size_classes=[45], priors="wcpo-skipjack").assignments()
    assert priors["tagging_mortality"].is_zeroed and not priors["small_fish_mortality"].fixed


@pytest.fixture(scope="module")
def pooled():
    return tb.Attrition(tuna(), size_classes=[45, 60], horizon=6, priors="wcpo-skipjack")


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_published_growth_curves_have_equal_shares_of_the_draws(pooled, method):
    fit = pooled.fit(method, **QUIET)
    Linf, K = (fit.idata["posterior"][name].to_numpy().ravel() for name in ("Linf", "K"))
    which = np.digitize(Linf, [72, 84])
    assert fit.converged and "3 growth curves" in str(fit.summary()).replace("pooled ", "")
    np.testing.assert_allclose(np.bincount(which) / len(which), 1 / 3, atol=0.01)
    medians = [np.median(K[which == k]) for k in range(3)]
    np.testing.assert_allclose(medians, [1.3, 0.848, 0.839], rtol=0.05)
    assert not [each for each in fit.warnings if "pull" in each or "more than one" in each]
    opened = Reopened.of(fit)
    np.testing.assert_allclose(
        opened.density.scores(opened.points[:, :9])[1], pointwise(fit)[:, :9]
    )
    assert fit.loo(repair=False).draws == pytest.approx(len(Linf) / 3, rel=0.02)


def test_growth_is_pooled_only_where_the_library_was_left_to_choose(pooled):
    assert pooled.settings.pool_growth
    for change in (
        {"pool_growth": False},
        {"priors": {"K": 0.9}},
        {"priors": "wcpo-skipjack-hampton-growth"},
        {"M": "1", "F": "1"},
    ):
        assert "published_growth" not in pooled.replace(**change).build().named_vars


def test_a_bent_ridge_joins_two_bumps_and_a_deep_valley_parts_them():
    def joined(depth):
        with pm.Model() as model:
            x = pm.Normal("x", 0, 3)
            pm.Normal("y", x**2 / 2, 0.1)
            pm.Normal("seen", np.sqrt(2 * depth) * pm.math.sin(x), 1, observed=0)
        density = Density(model, compiled=False)
        search = Search(density)
        for start in (0.0, np.pi):
            search.climb_from(np.array([start, start**2 / 2]))
        assert len(search.peaks) == 2
        first, second = (peak[0].point for peak in search.peaks)
        return on_one_ridge(density, first, second, np.diag([0.8, 0.1]))

    assert joined(0.7) and not joined(8)


@pytest.fixture(scope="module")
def measured():
    """Fish of Linf 70 and K 1.1, which were measured again when they came back."""
    rng = np.random.default_rng(1)
    released = release_fish({"A": 2000}, 4, 600, np.arange(34, 60, 3), rng)
    rates = {"M": lambda _: 0.8, "F": lambda _: {"": 0.6}, "reporting": 0.7}
    table = follow_fish(released, rng, Linf=70, K=1.1, **rates).drop(columns="fleet")
    years = (table["recapture_date"] - table["release_date"]).dt.days / 365.25
    grown = (70 - table["release_length"]) * -np.expm1(-1.1 * years) + rng.normal(0, 1, len(table))
    return tb.read_tags(table.assign(recapture_length=table["release_length"] + grown))


def test_growth_comes_from_the_recapture_lengths_unless_it_is_given(measured, tmp_path):
    def Linf(model, method="nuts"):
        return float(model.assignments(method)["Linf"].medians)

    model = tb.Attrition(measured, size_classes=[50], horizon=8, priors={"reporting": 0.7})
    library = model.replace(priors="wcpo-skipjack")
    assert Linf(model) == Linf(library) == pytest.approx(70, abs=1)
    assert Linf(library, "mle") == pytest.approx(80.3, abs=0.1)
    assert Linf(library.replace(recapture_growth=False)) == pytest.approx(80.3, abs=0.1)
    assert Linf(model.replace(priors={"Linf": 90, "K": 0.5})) == 90
    assert Linf(model.replace(data=model.simulate({"M": 0.8, "F": 0.6}, seed=1))) == Linf(model)

    model.fit("laplace", draws=100, **QUIET).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc")
    assert "lengths of the recaptured fish" in fit.description["overview"]["Growth"]
    assert Linf(fit.model) == Linf(model) and rows(fit, "K")["sd"].item() > 0.03
    assert fit.M_at_age(t0=0)["length"].iloc[-1] == pytest.approx(70, abs=2)


def with_gears(fish, **names):
    return tb.read_tags(fish.assign(fleet=fish["fleet"].replace(names)))


def reporting_of(model, method="nuts"):
    given = model.assignments(method)["reporting"]
    return dict(zip(given.labels[0], given.medians.round(1), strict=True))


@pytest.mark.parametrize("name", ["PS", "Purse seine", "senneur"])
def test_a_purse_seine_figure_is_not_applied_to_longliners(fish, name):
    model = tb.Attrition(with_gears(fish, seine=name, line="LL"), priors="indian-bigeye")
    assert reporting_of(model) == {"LL": 0.2, name: 0.9} and "fleet" in model.settings.F
    assert any("reporting of LL" in note for note in model.check()["notes"])
    assert not model.assignments("mle")["reporting"].dims


def test_fleets_that_only_the_user_can_settle_stop_a_bayesian_fit(fish):
    numbered = tb.Attrition(with_gears(fish, seine="1", line="2"), priors="indian-bigeye")
    one_F = tb.Attrition(fish, F="programme", priors="indian-bigeye")
    for model, remedy in ((numbered, "fleets = "), (one_F, r'F = "\(programme\) \* fleet"')):
        with pytest.raises(tb.InputError, match=f"purse seine fleets.*{remedy}"):
            model.check()
        assert model.check("mle") and model.replace(priors={"reporting": 0.7}).check()


def test_a_fleet_that_a_user_s_prior_leaves_out_has_a_wide_one(fish):
    model = tb.Attrition(fish, priors={"reporting": {"seine": 0.8}})
    assert reporting_of(model) == {"line": 0.2, "seine": 0.8}
    with pytest.raises(tb.InputError, match="sein"):
        model.replace(F="fleet", priors={"reporting": {"sein": 0.8, "line": 0.5}}).check()
