"""Growth on each curve: recovery, use as a prior, a user's own curve, and fits that collapse."""

import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from conftest import run
from independent.growing_fish import SHARED, TRUTHS, grow, recaptures

import tagbayes as tb
from tagbayes.components.growth.curve import CURVES
from tagbayes.inference.density import Density
from tagbayes.inference.options import FitOptions
from tagbayes.studies.fitting import fit_all

CASES = Path(__file__).parents[1] / "cases"


def mle(model):
    return model.fit("mle", progress=False)


def found(fit, column="estimate"):
    return fit.estimates().set_index("parameter")[column]


def assert_recovered(fit, truth):
    assert fit.converged
    assert set(found(fit).index) >= set(truth)
    for name, value in truth.items():
        assert abs(found(fit)[name] - value) < 3 * found(fit, "sd")[name] < abs(value), name


def fish_of(curve, **truth):
    return recaptures(curve, np.random.default_rng(1), 4000, **SHARED, **truth)


@pytest.fixture(scope="module")
def fits():
    return {c: mle(tb.Growth(fish_of(c, **own), growth_curve=c)) for c, own in TRUTHS.items()}


@pytest.mark.parametrize("curve", TRUTHS)
def test_each_curve_recovers_its_parameters(fits, curve):
    assert_recovered(fits[curve], SHARED | TRUTHS[curve])
    assert fits[curve].warnings == []


def test_otoliths_give_the_age_of_fastest_growth():
    rng = np.random.default_rng(2)
    age = rng.uniform(0.2, 7, 300)
    Linf = rng.normal(120, 6, 300)
    length = grow("gompertz", Linf / np.e, age - 1.5, Linf=Linf, K=0.6) + rng.normal(0, 2, 300)
    otoliths = pd.DataFrame({"age": age, "length": length})
    fit = mle(tb.Growth(fish_of("gompertz", K=0.6), growth_curve="gompertz", otoliths=otoliths))
    assert_recovered(fit, {"Linf": 120, "K": 0.6, "t0": 1.5, "otolith_sd": 2})


@pytest.mark.slow
def test_an_analysis_file_chooses_among_curves(tmp_path):
    fish_of("gompertz", K=0.6).to_csv(tmp_path / "fish.csv", index=False)
    variants = "".join(f'[variants.{c}]\ngrowth_curve = "{c}"\n' for c in list(TRUTHS)[:2])
    (tmp_path / "a.toml").write_text(f'[data]\nfile="fish.csv"\n[model]\nkind="growth"\n{variants}')
    options = "--out", tmp_path / "out", "--method", "mle", "--workers", "1"
    run("compare", tmp_path / "a.toml", *options)
    table = pd.read_csv(tmp_path / "out/comparison.csv")
    assert table["variant"].tolist() == ["gompertz", "von-bertalanffy"]


def test_a_fit_as_a_prior_brings_its_curve_and_correlations(fits):
    fit = fits["two-stanza"]
    model = tb.Growth(fit.data, priors={"library": "wcpo-bigeye", "growth": fit})
    assert model.curve is tb.TwoStanza
    Linf, K2 = (model.assignments()[n].priors[0].distribution for n in ("Linf", "K2"))
    assert Linf.joint == K2.joint
    assert np.dot(Linf.loadings, K2.loadings) < -0.5
    assert model.replace(priors={"growth": fits["gompertz"]}).curve is tb.Gompertz
    with pytest.raises(tb.InputError, match="is of the two-stanza curve"):
        model.replace(growth_curve="richards")


@pytest.mark.slow
def test_a_curve_of_ones_own_runs_on_workers_and_saves_by_name(tmp_path):
    class OwnLogistic(tb.GrowthCurve):
        priors = {"Linf": {"median": 100, "log_sd": 1}, "pace": {"median": 0.5, "log_sd": 1}}  # noqa: RUF012

        def rate(self, length):
            return self.pace * length * (1 - length / self.Linf)

    model = tb.Growth(fish_of("logistic", pace=0.8), growth_curve=OwnLogistic)
    options, workers = FitOptions(method="mle", seed=1), tb.Workers(2, checkpoints=tmp_path)
    fit = fit_all("Fitting", {"own": model}, options, workers)["own"]
    assert_recovered(fit, SHARED | {"pace": 0.8})
    assert model.replace(growth_curve="own-logistic", priors={"pace": 1}).curve is OwnLogistic

    fit.save(tmp_path / "fit.nc")
    assert tb.load(tmp_path / "fit.nc").model.curve is OwnLogistic
    script = "import tagbayes as tb; fit = tb.load('fit.nc'); print(fit.summary()); fit.model"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert b"pace" in done.stdout
    assert b"first define or import its subclass of GrowthCurve" in done.stderr
    del CURVES["own-logistic"]


def test_a_curve_of_length_at_age_fits_as_its_closed_form_does(fits):
    class OwnGompertz(tb.GrowthCurve):
        priors = tb.Gompertz.priors

        def length_at(self, age):
            return self.Linf * np.exp(-np.exp(-self.K * (age - self.t0)))

    fit = mle(fits["gompertz"].model.replace(growth_curve=OwnGompertz))
    assert fit.loglik == pytest.approx(fits["gompertz"].loglik, abs=1e-4)
    np.testing.assert_allclose(found(fit, "sd"), found(fits["gompertz"], "sd"), rtol=1e-3)


@pytest.mark.parametrize(
    ("case", "Linf", "K"),
    [
        ("growth-collapses-on-zero-increments", 8.38, 0.305),
        ("growth-outliers-small-animals", 7.58, 0.336),
    ],
)
def test_outliers_do_not_collapse_the_fit(case, Linf, K):
    fit = mle(tb.Growth(CASES / case / "growth.csv", outliers=True))
    np.testing.assert_allclose(found(fit)[["Linf", "K", "outlier_share"]], [Linf, K, 0], rtol=2e-3)
    assert fit.converged
    assert any("zero increment" in each for each in fit.warnings) == ("zero" in case)


@pytest.mark.parametrize(("Linf", "step"), [(2, 0.01), (7, 0.5), (30, 1), (60, 0.1), (400, 5)])
def test_outliers_suit_any_size_and_rounding(Linf, step):
    rng = np.random.default_rng(3)
    length, years = Linf * rng.uniform(0.4, 1, 300), rng.uniform(0.8, 2, 300)
    later = grow("von-bertalanffy", length, years, Linf=Linf * rng.normal(1, 0.03, 300), K=0.3)
    later[:12] = Linf * rng.uniform(0.3, 1.2, 12)
    lengths = pd.DataFrame({"release_length": length, "recapture_length": later})
    fish = (step * (lengths / step).round()).assign(years_at_liberty=years)
    fit = mle(tb.Growth(tb.read_tags(fish, length_unit="cm"), outliers=True))
    assert_recovered(fit, {"Linf": Linf, "K": 0.3})
    assert found(fit)["outlier_share"] < 0.1


def test_checks_judge_the_curve_without_its_outliers(increments):
    spoilt = increments.copy()
    spoilt.loc[:49, "recapture_length"] = spoilt["release_length"][:50] * np.linspace(0.1, 0.6, 50)
    findings = mle(tb.Growth(spoilt, outliers=True)).checks().findings
    assert [each.startswith("These checks leave out") for each in findings] == [True]


def test_a_degenerate_fit_is_not_called_converged():
    path = CASES / "growth-collapses-on-zero-increments/growth.csv"
    fit = mle(tb.Growth(path, outliers=True, priors={"K": 1e-6, "Linf": 8, "Linf_sd": 0}))
    assert not fit.converged
    assert "degenerate" in fit.warnings[0]


def test_outliers_bring_the_rounding_that_the_lengths_show():
    model = tb.Growth(CASES / "growth-collapses-on-zero-increments/growth.csv", outliers=True)
    assert model.describe()["rounding"] == 0.1


def test_bigeye_grow_in_two_stanzas(data):
    model = tb.Growth(data / "iotc-bigeye/iotc_bigeye.csv", outliers=True)
    fit = mle(model.replace(growth_curve="two-stanza", priors={"stanza_width": 1}))
    assert 150 < found(fit)["Linf"] < 200
    assert fit.warnings == []
    assert fit.loglik > mle(model).loglik + 1000


def test_attrition_takes_a_curve_of_ones_own(small_model):
    class OwnRate(tb.GrowthCurve):
        priors = tb.VonBertalanffy.priors

        def rate(self, length):
            return self.K * (self.Linf - length)

    usual = small_model.replace(priors={"K": {"median": 0.8, "log_sd": 0.1}, "Linf_sd": 8})
    found = []
    for model in (usual, usual.replace(growth_curve=OwnRate)):
        density = Density(model.problem("nuts").model, compiled=False)
        found.append(np.r_[density(density.start)])
    assert found[1] == pytest.approx(found[0], rel=1e-4, abs=1e-3)
    assert pickle.loads(cloudpickle.dumps(model)).describe()["growth_curve"] == "own-rate"
