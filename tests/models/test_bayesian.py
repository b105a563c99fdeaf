"""NUTS and Laplace: recovery from a fish-by-fish simulation, comparison, and plain PyMC."""

import threading
import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from conftest import rows
from default_models import plain
from independent.fish_by_fish import by_class, follow_fish, release_fish
from scipy import stats

import tagbayes as tb
from tagbayes.components.random_returns import draw_counts, draw_rates
from tagbayes.inference import nuts
from tagbayes.inference.compiler.forms import INTERPRETED
from tagbayes.studies.verdict import is_supported

pytestmark = pytest.mark.slow

EDGES = [45, 60]
M = {"A": [2.0, 0.8, 1.1], "B": [2.0, 0.8, 1.1], "C": [4.0, 1.6, 1.1]}
F = {"A": [0.3, 0.4, 0.2], "B": [0.5, 0.7, 0.4], "C": [0.8, 1.0, 0.6]}
HELD = {"Linf_sd": 4.0, "initial_shedding": 0.06, "tagging_mortality": 0.05, "shedding_rate": 0.1}


def by_programme(tables):
    def rate(state):
        choices = [by_class(values, EDGES)(state) for values in tables.values()]
        return np.select([state["programme"] == name for name in tables], choices)

    return rate


@pytest.fixture(scope="module")
def shared():
    rng = np.random.default_rng(6)
    released = release_fish({"A": 1990, "B": 2000, "C": 2010}, 8, 2500, range(34, 66, 4), rng)
    table = follow_fish(
        released,
        rng,
        M=by_programme(M),
        F=lambda state: {"": by_programme(F)(state)},
        reporting=0.65,
        unmixed=(90, 1.5),
        undated=0.04,
        study_end="2014-06-30",
        **HELD,
    )
    priors = {"reporting": {"mean": 0.65, "sd": 0.03}, **HELD}
    priors |= {"Linf": {"mean": 80, "sd": 2}, "K": {"median": 0.8, "log_sd": 0.05}}
    priors |= {"F_curve_group_sd": 0.4, "F_curve_ripple_sd": 0}  # these selectivities are alike
    tags = tb.read_tags(table, study_end="2014-06-30")
    at_once = {"mixing_fade": False, "mixing_selectivity": False}  # as these fish mix
    return tb.Attrition(tags, size_classes=EDGES, horizon=12, priors=priors, **at_once)


@pytest.fixture(scope="module")
def fits(shared):
    varying = shared.replace(M="size + (size | programme)")
    return {
        "shared": shared.fit(seed=1, progress=False),
        "varying": varying.fit(seed=1, progress=False),
    }


def z_scores(fit, name, truth):
    draws = np.log(fit.idata["posterior"][name])
    return ((draws.mean(["chain", "draw"]) - np.log(truth)) / draws.std(["chain", "draw"])).values


def test_truth_is_recovered(fits):
    fit = fits["varying"]
    assert fit.converged
    truths = {
        "M": list(M.values()),
        "F": list(F.values()),
        "K": 0.8,
        "Linf": 80,
    }
    for name, truth in truths.items():
        assert np.abs(z_scores(fit, name, truth)).max() < 3, name
    precise = rows(fit, "M").query("size_from > 0")
    assert (precise["sd"] < 0.2 * precise["estimate"]).all()


def test_diagnostics_are_arviz_s(fits):
    fit = fits["shared"]
    theirs = az.summary(fit.idata, var_names=["M"], ci_prob=0.95, ci_kind="eti", round_to="none")
    ours = rows(fit, "M")
    for mine, other in {"r_hat": "r_hat", "ess": "ess_bulk", "lower": "eti95_lb"}.items():
        np.testing.assert_allclose(ours[mine], theirs[other].astype(float), rtol=1e-6)
    assert fit.diagnostics["r_hat"] >= fit.estimates()["r_hat"].max()
    assert fit.idata["log_likelihood"]["returns"].sizes["event"] == 24


def test_a_real_change_is_found_and_sized(fits):
    comparison = tb.compare(fits)
    table = comparison.table
    columns = ["variant", "elpd", "se", "elpd_diff", "diff_se", "p_loo", "weight", "unreliable"]
    assert list(table) == columns
    assert table["variant"].tolist() == ["varying", "shared"]
    unrepaired = fits["shared"].loo(repair=False)
    assert unrepaired.elpd == pytest.approx(az.loo(fits["shared"].idata).elpd, abs=0.05)
    assert table["elpd"][1] == pytest.approx(unrepaired.elpd, abs=3)
    assert not table["unreliable"].any()
    assert comparison.supported and "M in C is" in comparison.answer
    assert f"by {-table['elpd_diff'][1]:.1f} elpd (standard error {table['diff_se'][1]:.1f})" in (
        comparison.verdict
    )
    overall = comparison.changes.query("parameter == 'M_ratio_overall'").set_index("programme")
    assert abs(overall["estimate"]["C"] - 2 ** (4 / 9)) < 3 * overall["sd"]["C"]
    assert overall["lower"]["C"] > 1
    assert "<table" in comparison._repr_html_()


def test_no_change_is_not_called_one(shared):
    alike = shared.replace(data=shared.data.select(programme=["A", "B"]))
    formulas = {"shared": "size", "varying": "size + (1 | programme) + walk(year)"}
    comparison = tb.compare(
        {n: alike.replace(M=M).fit("laplace", seed=1, progress=False) for n, M in formulas.items()}
    )
    assert comparison.supported is False
    assert comparison.verdict.startswith("No clear evidence that M differs among programmes")
    assert "would have had to be higher" in comparison.verdict
    assert "No clear evidence that M differs over time" in comparison.verdict


def test_a_change_that_reporting_absorbs_is_flagged(shared, fits):
    truth = {"M": {"A": 1.0, "B": 1.0, "C": 2.0}, "F": 0.8, "reporting": 0.65}
    truth |= {"overdispersion": 0.1, "event_sd": 0.05, "event_period_sd": 0}
    tags = shared.replace(M="size * programme").simulate(truth, seed=1)
    fit = shared.replace(data=tags).fit("laplace", seed=1, progress=False)
    assert any("reporting_programme_sd = 0" in warning for warning in fit.warnings)
    [only] = fits["varying"].warnings
    assert only.startswith("M at <45 cm cannot be told from deaths caused by tagging")


@pytest.mark.parametrize(("gain", "se", "supported"), [(3.9, 1, 0), (9, 4.6, 0), (4.1, 2, 1)])
def test_the_rule(gain, se, supported):
    assert is_supported(gain, se) == supported


def test_laplace_agrees_with_nuts(fits):
    exact = rows(fits["varying"], "M")
    laplace = rows(fits["varying"].model.fit("laplace", seed=1, progress=False), "M")
    assert (abs(laplace["estimate"] - exact["estimate"]) < 0.4 * exact["sd"]).all()
    np.testing.assert_allclose(laplace["sd"], exact["sd"], rtol=0.3)


def test_short_chains_fail_in_plain_words_and_repeat_by_seed(shared, fits):
    with pytest.warns(tb.ConvergenceWarning, match=r"ESS is \d+ for .* Run longer chains"):
        short = shared.fit(seed=2, draws=30, tune=50, progress=False)
    assert not short.converged
    assert "NOT CONVERGED" in str(short.summary())
    again = shared.fit(seed=2, draws=30, tune=50, progress=False)
    pd.testing.assert_frame_equal(short.estimates(), again.estimates())
    comparison = tb.compare({"short": short, "varying": fits["varying"]})
    assert comparison.supported is None
    assert comparison.verdict.startswith("No verdict, because 'short' did not converge")


def test_an_interrupted_fit_stops_its_chains(shared, monkeypatch):
    running, wait = [], nuts._NutsChains._wait

    def interrupted(self, *_):
        wait(self, 1, True, lambda _: None)
        self.sampler.resume()
        running.append(self)
        raise KeyboardInterrupt

    monkeypatch.setattr(nuts._NutsChains, "_wait", interrupted)
    with pytest.raises(KeyboardInterrupt) as held:  # as a notebook holds its last traceback
        shared.fit(seed=1, draws=100_000, target_accept=0.9, progress=False)
    stopped_at = list(running[0].done)
    time.sleep(0.5)
    assert held.traceback
    assert running[0].done == stopped_at and 0 < min(stopped_at) < 100_000


def test_an_interrupted_fit_by_split_hmc_leaves_no_thread_at_work(shared, monkeypatch):
    def interrupted(self, done):
        if "Sampling" in self.label:
            raise KeyboardInterrupt

    monkeypatch.setattr("tagbayes.inference.progress._Stage.reach", interrupted)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt) as held:
        shared.fit(seed=1, draws=100_000, progress=False)
    assert held.traceback and set(threading.enumerate()) <= before


def test_divergences_are_reported(shared):
    fit = shared.fit(seed=2, draws=100, tune=50, target_accept=0.05, progress=False)
    count = int(fit.idata["sample_stats"]["diverging"].sum())
    assert count > 0
    assert any(
        w.startswith(f"{count} draws diverged") and "target_accept" in w for w in fit.warnings
    )


def test_unlike_fits_are_refused(shared, fits):
    with pytest.raises(tb.InputError, match="by one method"):
        tb.compare({"a": fits["shared"], "b": shared.fit("mle", progress=False)})
    base = shared.fit("mle", progress=False)
    for changes, message in [
        ({"mixing": 2}, "mixing is 1 and 2"),
        ({"size_classes": [50]}, "same release_classes"),
        ({"likelihood": "multinomial"}, "use one kind"),
        ({"data": shared.data.select(released_from=1991)}, "same fish"),
    ]:
        with pytest.raises(tb.InputError, match=message):
            tb.compare({"a": base, "b": shared.replace(**changes).fit("mle", progress=False)})
    alike = shared.replace(
        data=shared.data.split(C=2011), size_classes=[50], release_classes=EDGES,
        likelihood="negative-binomial",
    )  # fmt: skip
    table = tb.compare({"a": base, "b": alike.fit("mle", progress=False)}).table
    assert list(table) == ["variant", "loglik", "n_parameters", "aic"]
    assert table.set_index("variant")["n_parameters"].to_dict() == {"a": 15, "b": 11}


def test_a_saved_fit_is_whole(fits, tmp_path):
    fit = fits["varying"]
    fit.save(tmp_path / "fit.nc")
    loaded = tb.load(tmp_path / "fit.nc")
    loaded.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.estimates(), fit.estimates())
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.model.check() == fit.model.check()
    opened = xr.load_datatree(tmp_path / "fit.nc")
    assert az.loo(opened).elpd == pytest.approx(az.loo(fit.idata).elpd)
    assert "tagbayes." not in opened.attrs["description"]


@pytest.mark.parametrize("likelihood", ["event", "multinomial"])
def test_the_built_model_is_ordinary_pymc(small_model, likelihood):
    small = small_model.replace(likelihood=likelihood, F="size")
    small = plain(small) if likelihood == "event" else small  # which compiles far sooner
    sampler = "nutpie" if likelihood == "event" else "pymc"
    # Compiling these three graphs is tried on the smaller model alone.
    how = {"compile_kwargs": {"mode": INTERPRETED}} if likelihood == "event" else {}
    with small.build() as model:
        prior = pm.sample_prior_predictive(20, random_seed=1, **how)
        tree = pm.sample(
            300, tune=300, chains=2, nuts_sampler=sampler, random_seed=1, progressbar=False
        )
        predicted = pm.sample_posterior_predictive(tree, random_seed=1, progressbar=False, **how)
        pm.compute_log_likelihood(tree, progressbar=False, **how)
    observed = tree["observed_data"]["returns"]
    assert isinstance(model, pm.Model)
    assert prior["prior_predictive"]["returns"].shape == (1, 20, *observed.shape)
    assert tree["log_likelihood"]["returns"].dims == ("chain", "draw", "event")
    totals = predicted["posterior_predictive"]["returns"].sum(["event", "cell"])
    assert totals.quantile(0.1) < observed.sum() < totals.quantile(0.9)
    if likelihood == "event":
        ours = rows(small.fit(seed=1, progress=False), "M")
        theirs = tree["posterior"]["M"].median(["chain", "draw"]).values
        assert (abs(ours["estimate"] - theirs) < 0.4 * ours["sd"]).all()


@pytest.mark.parametrize("exact", [True, False])
def test_random_returns_have_the_likelihood_s_moments(exact):
    rng = np.random.default_rng(7)
    mu = np.tile([[30.0, 9.0], [1.0, 0.0]], (200_000, 1, 1))[..., None]  # (cohort, period)

    def draw(*noise):
        return (draw_counts(mu, noise, rng) if exact else rng.poisson(draw_rates(mu, noise, rng)))[
            ..., 0
        ]

    counts = draw(2.0, 0.5, 0.4)
    np.testing.assert_allclose(counts.mean(axis=0), mu[0, ..., 0], rtol=0.02)
    means = np.array([31, 9])
    covariance = 0.25 * np.outer(means, means) + np.diag(3 * means + 0.16 * 1.25 * means**2)
    if exact:  # the filter carries a share of the first period's surprise into the second
        gain = 0.25 / (3 + 0.16 * 31 + 0.25 * 31)
        covariance[0, 1] = covariance[1, 0] = 9 * gain * covariance[0, 0]
    np.testing.assert_allclose(np.cov(counts.sum(axis=1).T), covariance, rtol=0.03)
    assert draw(2.0, 0.5, 0.0).sum(axis=(1, 2)).var() == pytest.approx(40 * 3 + 20**2, rel=0.02)
    single = draw(2.0, 0.0, 0.0)[:, 1, 0].astype(int)
    frequencies = np.bincount(single)[:5] / len(single)
    np.testing.assert_allclose(frequencies, stats.nbinom.pmf(range(5), 0.5, 1 / 3), atol=0.004)
