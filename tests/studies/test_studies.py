"""Cross-validation, checks, sensitivity, power and calibration, on small simulated studies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from conftest import rows
from default_models import plain
from scipy import special, stats
from typer.testing import CliRunner

import tagbayes as tb
from tagbayes.cli.app import app
from tagbayes.inference import laplace
from tagbayes.inference.compiler import forms
from tagbayes.inference.density import Density
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.importance import bridged, log_mean, moment_matched, smoothed
from tagbayes.studies.refits import MOST_ERROR
from tagbayes.studies.scenarios import plan_scenarios
from tagbayes.studies.sensitivity import _by_scenario

pytestmark = pytest.mark.slow

QUICK = {"method": "laplace", "seed": 1, "draws": 250, "progress": False}
AT_ONCE = {"mixing_fade": False, "mixing_selectivity": False}  # a third of the work
HERE = {"workers": 1, "progress": False}
NOISE = {"overdispersion": 0.5, "event_sd": 0.15, "event_period_sd": 0.1}
TRUTH = {"M": [1.6, 0.8], "F": 0.6, "reporting": 0.6, **NOISE}


@pytest.fixture(scope="module")
def design():
    releases = [
        (programme, f"{year + quarter // 4}-Q{quarter % 4 + 1}", length, "", 1500)
        for programme, year in (("A", 2000), ("B", 2003))
        for quarter in range(5)
        for length in (32, 55)
    ]
    columns = ["programme", "release_date", "release_length", "recapture_date", "count"]
    tags = tb.read_tags(pd.DataFrame(releases, columns=columns), study_end=2006)
    priors = {"reporting": {"mean": 0.6, "sd": 0.08}, "Linf": 80, "K": 0.8, **NOISE}
    priors |= {"overdispersion": {"median": 0.5, "log_sd": 0.5}}
    model = tb.Attrition(tags, size_classes=[50], horizon=8, priors=priors, **AT_ONCE)
    return plain(model.replace(F="size"))


@pytest.fixture(scope="module")
def model(design):
    return design.replace(data=design.simulate(TRUTH, seed=1))


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(seed=1, progress=False)  # which runs until it has converged


@pytest.fixture(scope="module")
def unmixed(model):
    """A fit to data in which every event has twice the returns in its second quarter."""
    returns, start = model.data.returns, model.data.releases["first_day"].to_numpy()
    second = (returns["first_day"] - start[returns["release"]]).dt.days.between(80, 100)
    table = model.data.to_frame()
    extra = table[table["recovered"] == 1][
        second.sort_index().to_numpy()[np.argsort(returns["release"], kind="stable")]
    ]
    return model.replace(data=tb.read_tags(pd.concat([table, extra]))).fit(**QUICK)


def test_moment_matching_and_bridging_equal_a_normal_model_s_exact_loo():
    rng, size = np.random.default_rng(1), 12
    X = np.vstack([rng.normal(size=(30, size)), 2 * np.ones(size)])
    y = np.append(X[:30] @ np.ones(size) + rng.normal(size=30), 29.0)

    def posterior(rows):
        covariance = np.linalg.inv(X[rows].T @ X[rows] + np.eye(size))
        return stats.multivariate_normal(covariance @ X[rows].T @ y[rows], covariance)

    def score(points):
        return whole.logpdf(points), stats.norm.logpdf(y[-1], points @ X[-1])

    whole, without = posterior(slice(None)), posterior(slice(30))
    exact = stats.norm.logpdf(y[-1], without.mean @ X[-1], np.sqrt(1 + X[-1] @ without.cov @ X[-1]))
    points = whole.rvs(3000, rng)
    heights, own = score(points)
    log_weights, k = smoothed(-own)
    assert k > 0.7 and special.logsumexp(log_weights + own) > exact + 0.5

    _, log_weights, k, moved = moment_matched(score, points, heights, own)
    elpd, error = log_mean(log_weights, moved, 1)
    assert k < 0.7 and error < 0.1 and abs(elpd - exact) < 3 * error
    refit = score(without.rvs(1000, rng))[1]
    log_weights, error = bridged(own, refit)
    assert error < MOST_ERROR
    assert abs(special.logsumexp(log_weights + np.append(own, refit)) - exact) < 3 * error


def test_an_influential_event_is_repaired_to_what_a_refit_gives(model):
    table = model.data.to_frame()
    odd = (table["release_date"] == "2000-Q1") & (table["recovered"] == 1)
    late = table["recapture_date"] > "2000-Q3"
    table.loc[odd & late, "count"] *= 2
    fit = model.replace(data=tb.read_tags(table)).fit(seed=1, draws=400, cores=1, progress=False)
    assert fit.loo(repair=False).unreliable
    repaired, exact = fit.loo(**HERE), fit.loo(repair="refit", **HERE)
    assert repaired.unreliable == exact.unreliable == 0
    assert exact.table["method"][0] == "refit"
    error = np.hypot(repaired.table["mcse"], exact.table["mcse"])
    assert (abs(repaired.table["elpd"] - exact.table["elpd"]) < 3.5 * error).all()
    assert fit.checks().influence["event"][0] == "A 2000-Q1"


def test_other_data_and_priors_reuse_the_compiled_model(design, model):
    priors = {"reporting": {"mean": 0.5, "sd": 0.1}, "K": 0.7, "event_sd": 0.3}
    other = design.replace(data=design.simulate(TRUTH, seed=2), priors=priors)
    first, second = (Density(each.problem("nuts").model, compiled=False) for each in (model, other))
    assert first._program.function is second._program.function
    forms._kept.clear()
    fresh = Density(other.problem("nuts").model, compiled=False)
    assert second(first.start)[0] == fresh(first.start)[0] != first(first.start)[0]


def test_folds_and_programmes_are_left_out_whole(fit):
    sampled = fit.loo("fold", folds=2, **HERE)
    fit = fit.model.fit(**QUICK)
    assert sampled.elpd == pytest.approx(fit.loo("fold", folds=2, **HERE).elpd, abs=1.5)
    loo, folds = fit.loo(**HERE), fit.loo("fold", folds=3, **HERE)
    assert folds.table.groupby("fold").size().tolist() == [4, 3, 3]
    assert loo.elpd - 8 < folds.elpd < loo.elpd + 3 and folds.p > 0
    apart = fit.loo("programme", **HERE).table
    assert apart["fold"].tolist() == ["A"] * 5 + ["B"] * 5
    assert apart["elpd"].sum() < apart["lpd"].sum()


def test_mixing_periods_are_compared_on_the_periods_after_the_longest(unmixed):
    longer = unmixed.model.replace(mixing=2).fit(**QUICK)
    comparison = tb.compare({"one": unmixed, "two": longer}, **HERE)
    assert "scored after mixing = 2" in comparison.basis
    assert comparison.table["variant"][0] == "two"
    own = comparison.events.query("variant == 'two'")["elpd"].sum()
    assert own == pytest.approx(longer.loo(**HERE).elpd)
    other = longer.model.replace(data=longer.data.select(released_from=2001))
    with pytest.raises(tb.InputError, match="same fish"):
        tb.compare(
            {"one": unmixed, "other": other.fit("laplace", seed=1, draws=50, progress=False)}
        )


def test_likelihood_ratio_tests_choose_the_mixing_period(unmixed):
    noiseless = unmixed.model.replace(likelihood="multinomial", mixing_by="group")
    fits = {f"m{k}": noiseless.replace(mixing=k).fit("mle", progress=False) for k in (1, 2, 3)}
    tests = tb.compare(fits).mixing_tests
    # A further F' for each release group; with three periods no mixed fish is small, so one F less.
    assert tests["df"].tolist() == [20, 19]
    gain = 2 * (fits["m2"].loglik - fits["m1"].loglik)
    assert tests["chi_squared"][0] == pytest.approx(gain)
    assert tests["p"][0] == pytest.approx(stats.chi2.sf(gain, 20)) and tests["p"][0] < 1e-6


def test_changes_and_the_averaged_M_follow_from_the_draws(model, fit):
    varying = model.replace(M="size + (size | programme)").fit(**QUICK)
    comparison = tb.compare({"shared": fit, "varying": varying}, threshold=0.05, **HERE)
    ratio = varying.idata["posterior"]["M_ratio"].sel(programme="B", size="50+").to_numpy()
    row = comparison.changes.query("programme == 'B' and size_from == 50").iloc[0]
    assert row["estimate"] == pytest.approx(np.median(ratio))
    assert row["p_change"] == pytest.approx((abs(ratio - 1) > 0.05).mean())
    assert comparison.answer.startswith("[SIMULATED DATA] No clear evidence")
    assert comparison.answer.count(". ") == 0

    weight = comparison.table.set_index("variant")["weight"]
    row = comparison.averaged.query("size_from == 50").iloc[-1]
    draws = {
        "shared": fit.idata["posterior"]["M"],
        "varying": varying.idata["posterior"]["M"][:, :, 1],
    }
    below = sum(
        weight[n] * float((M.sel(size="50+") < row["upper"]).mean()) for n, M in draws.items()
    )
    assert below == pytest.approx(0.975, abs=0.005)
    assert "Probability that it differs by over 5%" in str(comparison)


def test_the_verdict_under_another_prior_for_reporting_is_that_of_a_refit(model, fit):
    varying = model.replace(M="size + (size | programme)")
    wider = varying.replace(priors={"reporting_programme_sd": 0.54})
    usual, refitted = (
        tb.compare({"shared": fit, "varying": each.fit(**QUICK)}, repair=False, **HERE)
        for each in (varying, wider)
    )
    guess = usual.by_reporting.iloc[2]
    assert guess["reporting_programme_sd"] == pytest.approx(0.54)
    row = refitted.contrasts[refitted.contrasts["level"] == guess["level"]].iloc[0]
    for end in ("estimate", "lower", "upper"):
        assert guess[end] == pytest.approx(row[end], rel=0.03)


def test_programmes_that_never_overlap_still_differ_when_M_varies_in_time(design):
    truth = TRUTH | {"M": {"A": 0.6, "B": 1.5}}
    tags = design.replace(M="programme").simulate(truth, seed=1)
    years = pd.DataFrame({"year": range(2000, 2007), "sst": [1, 3, 2, 2, 1, 3, 2]})
    model = design.replace(data=tags, M="programme + sst", covariates=years)
    fit = model.fit(**QUICK)
    changes = fit.changes().dropna(subset="programme")
    np.testing.assert_allclose(changes["estimate"], rows(fit, "M_ratio_overall")["estimate"])
    assert changes["estimate"].iloc[1] > 1.2
    # The covariate is the same for both at any time, so it has no part in their ratio.
    ratio = fit.idata["posterior"]["M_ratio"].isel(chain=0, draw=0)
    over_time = [d for d in ratio.dims if d != "programme"]
    np.testing.assert_allclose(ratio.min(over_time), ratio.max(over_time))
    assert ratio.max(over_time).prod() == pytest.approx(1)


def test_scenarios_keep_levels_pooling_and_defaults(fit):
    by_level = fit.model.replace(priors={"reporting": {"A": 0.4, "B": 0.9}})
    usual = {each.name: each.model for each in plan_scenarios(by_level, "mle", None, None, None)[0]}
    higher = usual["reporting high"].assignments()["reporting"]
    np.testing.assert_allclose(higher.medians, [0.5, 13.5 / 14.5])
    planned = plan_scenarios(fit.model, "nuts", {"reporting": [0.4]}, None, None)[0]
    assert planned[0].model.assignments()["reporting_programme_sd"].medians == 0.27
    assert {"reporting_programme_sd", "M_programme_sd"} < {each.factor for each in planned}
    by_size = tb.Attrition(fit.data, size_classes=[50], priors="wcpo-skipjack")
    assert by_size.replace(size_classes=None).settings.M == "1"


def test_checks_pass_a_right_model_and_find_incomplete_mixing(fit, unmixed):
    checks = fit.checks()
    by = checks.predictions.groupby("by")[["observed", "expected"]].sum()
    assert set(by.index) == {
        "quarters at liberty",
        "release length",
        "calendar period",
        "programme",
        "event",
    }
    np.testing.assert_allclose(by["observed"], fit.idata["observed_data"]["returns"].sum())
    assert not checks.findings and "does not fit" not in str(fit.summary())
    assert checks.dispersion["factor"] > 1.3 and 0.01 < checks.dispersion["p_left"] < 0.99
    inside = checks.predictions.eval("prior_lower <= observed <= prior_upper")
    assert inside.all()

    first = unmixed.checks().predictions.query("by == 'quarters at liberty'").iloc[0]
    assert first["level"] == "1" and first["observed"] > 1.15 * first["expected"]
    assert "too many early returns" in unmixed.warnings[0]
    assert unmixed.checks().misfit == unmixed.description["misfit"]
    assert str(unmixed.summary()).count("too many early returns") == 1
    found = unmixed.model.replace(likelihood="multinomial").fit("mle", progress=False).checks()
    assert any(finding.startswith("By quarters at liberty") for finding in found.findings)
    assert any("too narrow" in finding for finding in found.findings)


def test_the_fade_takes_up_returns_that_come_too_early(unmixed):
    fit = unmixed.model.replace(mixing_fade=True).fit(**QUICK)
    assert not fit.checks().misfit and rows(fit, "mixing_excess")["lower"].item() > 1


def test_a_rate_that_rests_on_its_prior_is_named(model, fit):
    assert not any("say almost nothing" in warning for warning in fit.warnings)
    firm = model.replace(
        priors={"M": [{"median": 1.6, "log_sd": 0.005}, {"median": 1, "log_sd": 1}]}
    )
    warnings = firm.fit(**QUICK).warnings
    assert any(w.startswith("The data say almost nothing of M[<50]:") for w in warnings)


def test_sensitivity_finds_what_M_rests_on(fit, tmp_path):
    named = {"late": {"priors": {"K": 0.7}}}
    one = fit.model.replace(data=fit.data.select(programme="A"))
    result = one.fit(**QUICK).sensitivity({"reporting": [0.4, 0.8]}, named, **HERE)
    M = result.dataset["M"].sel(statistic="estimate", size="50+")
    # Returns fix Z and F x reporting, so M = Z - (F x reporting) / reporting.
    Z, reported = 0.8 + 0.6, 0.6 * 0.6
    np.testing.assert_allclose(M[1:3], [Z - reported / 0.4, Z - reported / 0.8], atol=0.1)
    assert result.dependence["prior"].tolist()[1] == "reporting"
    assert result.dependence["scenario"].tolist()[1] == "reporting = 0.4"
    assert result.dataset["factor"].to_numpy().tolist() == ["", "reporting", "reporting", "late"]
    assert result.complete and not result.priors["conflict"].any()
    result.save(tmp_path / "s.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "s.nc"), result.dataset)
    assert "M (per year) in each scenario" in str(result)


def test_each_ratio_is_printed_under_its_own_programme():
    ratios = [[np.nan] * 3, [np.nan, 1.25, 0.8]]
    labels = {"scenario": ["base", "varying"], "programme": ["all", "B", "A"]}
    array = xr.DataArray(ratios, labels).expand_dims(statistic=["estimate"], axis=-1)
    table = _by_scenario(xr.Dataset({"M_ratio_overall": array}), "M_ratio_overall")
    assert table.to_dict("records") == [{"scenario": "varying", "B": "1.25", "A": "0.800"}]


def test_power_scaling_of_a_rate_that_is_all_prior_is_that_of_a_normal(model):
    M = {"median": 0.8, "log_sd": 0.02}
    firm = model.replace(priors={"M": [{"median": 1, "log_sd": 1}, M]}).fit(**QUICK)
    scaling = firm.sensitivity(refit=False).power_scaling.loc["M[50+]"]
    z = stats.norm.ppf((np.arange(3000) + 0.5) / 3000)
    weights = [special.softmax((power - 1) * -(z**2) / 2)[None] for power in (1 / 1.01, 1.01)]
    prior_alone = array_stats.power_scale_sense(z[None], *weights, 1 / 1.01, 1.01)
    assert scaling["M"] == pytest.approx(prior_alone, rel=0.3)
    assert scaling["likelihood"] < scaling["M"] / 2


def test_a_prior_at_odds_with_the_data_is_flagged(model):
    wrong = model.replace(priors={"M": {"median": 0.3, "log_sd": 0.3}, "reporting": 0.6})
    result = wrong.fit(**QUICK).sensitivity(refit=False)
    assert any("at odds with the prior on M[<50]" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"reportng": [0.5]}}, "Did you mean 'reporting'"),
        ({"grid": {"reporting": 0.5}}, "give a list of values"),
        ({"grid": {"reporting": [1.5]}}, "scenario 'reporting = 1.5': priors.reporting"),
        ({"grid": {"t0": [0.5]}}, "no use for t0"),
        ({"scenarios": {"base": {"mixing": 2}}}, "Two scenarios are called 'base'"),
    ],
)
def test_bad_scenarios_are_refused_before_any_fit(fit, arguments, message):
    with pytest.raises(tb.InputError) as error:
        fit.sensitivity(**arguments)
    assert message in str(error.value)


def test_power_of_a_planned_design(design, fit):
    with pytest.raises(tb.InputError, match="no returns from which to estimate M, F"):
        tb.power(design, **HERE)
    result = tb.power(design, TRUTH, change=1.0, replicates=10, seed=1, **HERE)
    false_alarms, found = result.detection["detected"]
    assert false_alarms <= stats.binom.ppf(0.98, 10, 0.05) / 10 and found == 1
    assert result.detection["interval_excludes"].tolist()[1] == 1
    sizes = result.replicates.query("change == 1")["estimated_change"]
    assert sizes.mean() == pytest.approx(1, abs=0.35)
    real = rows(fit, "M").eval("(upper - lower) / estimate")
    np.testing.assert_allclose(result.precision["width"], real, rtol=0.35)
    assert "A change of +100% in M in B would be found" in result.answer


def test_power_for_a_change_at_a_date_from_the_data_s_own_rates(model):
    result = tb.power(
        model.replace(F="size * cut(time, 2004)"),
        after=2003,
        change=1.0,
        scale=2,
        replicates=2,
        method="mle",
        seed=1,
        **HERE,
    )
    assert result.detection["detected"].tolist()[1] == 1
    np.testing.assert_allclose(result.precision["truth"], TRUTH["M"], rtol=0.2)


def test_calibration_passes_a_right_method_and_fails_a_wrong_one(double_tagged, monkeypatch):
    priors = {
        "initial_shedding": {"mean": 0.1, "sd": 0.02},
        "shedding_rate": {"mean": 0.3, "sd": 0.05},
    }
    model = tb.Shedding(double_tagged, priors=priors)
    settings = {"method": "laplace", "draws": 50, "seed": 1, **HERE}
    result = tb.calibrate(model, 40, **settings)
    assert result.calibrated, str(result)
    right = laplace.at_mode
    monkeypatch.setattr(laplace, "_spread", lambda _: 0)
    monkeypatch.setattr(
        laplace, "at_mode", lambda *a: Gaussian(right(*a).mean, right(*a).scale / 3)
    )
    assert not tb.calibrate(model, 40, **settings).calibrated


def test_the_sensitivity_command(model, tmp_path):
    model.data.to_csv(tmp_path / "fish.csv")
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "fish.csv"\n[model]\nsize_classes = [50]\nhorizon = 8\nF = "size"\n'
        '[priors]\nlibrary = "wcpo-skipjack"\n[fit]\nmethod = "mle"\n'
    )
    command = [
        "sensitivity",
        str(tmp_path / "a.toml"),
        "--out",
        str(tmp_path / "s"),
        "--workers",
        "1",
    ]
    assert CliRunner().invoke(app, command).exit_code == 0
    table = pd.read_csv(tmp_path / "s/sensitivity.csv")
    growth = [f"library = wcpo-skipjack-{name}-growth" for name in ("hampton", "high")]
    prior = tb.load(tmp_path / "s/base/fit.nc").model.assignments()["reporting"].priors[0]
    ends = (f"reporting = {prior.distribution.quantile(p):.3g}" for p in (0.025, 0.975))
    usual = ["base", *ends, *growth, "mixing = 2"]
    usual += ["tagging kills half of 32 cm fish"]
    assert table["scenario"].unique().tolist() == usual
    with (tmp_path / "a.toml").open("a") as file:
        file.write("[sensitivity]\ncross = { reporting = [0.4, 0.8], mixing = [1, 2] }")
    done = CliRunner().invoke(app, command)
    assert "reporting = 0.8, mixing = 2" in done.output
    assert xr.load_dataset(tmp_path / "s/sensitivity.nc").sizes["scenario"] == 5


def test_a_scenario_keeps_the_warnings_that_only_it_has(small_model):
    fit = small_model.fit("mle", progress=False)
    result = fit.sensitivity({"reporting": [0.08, 0.7]}, workers=1, progress=False)
    assert any(w.startswith("In 'reporting = 0.08': Returns during") for w in result.warnings)
    assert not any("0.7'" in warning for warning in result.warnings)
