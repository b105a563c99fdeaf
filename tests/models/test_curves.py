"""Rates that are curves in length or age, and their means over classes and ranges."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from conftest import rows
from default_models import NO_LOSSES, NO_TROUBLES, plain
from independent import troubled_fish

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density
from tagbayes.reporting.answer import answer_of

QUIET = {"seed": 1, "progress": False}
GROWTH = {"Linf": 80.3, "K": 0.848, "Linf_sd": 3.4, "t0": -0.44}
PRIORS = GROWTH | {"reporting": {"mean": 0.58, "sd": 0.05}}


@pytest.fixture(scope="module")
def world():
    troubles = [each for each in troubled_fish.TROUBLES if each != "other growth"]
    return troubled_fish.simulate(np.random.default_rng(1), "falls", troubles, fish=60_000)


@pytest.fixture(scope="module")
def model(world):
    tags = tb.read_tags(world[0], study_end=2020)
    return tb.Attrition(tags, size_classes=troubled_fish.EDGES, priors=PRIORS)


@pytest.fixture(scope="module")
def fit(model):
    return model.fit("laplace", draws=200, **QUIET)


def test_curves_are_the_default_of_bayesian_fits_alone(small_model):
    def formulas(model, method="nuts"):
        return model.check(method)["overview"]["Rates"]

    assert formulas(small_model) == "M ~ curve(size);  F ~ curve(size) * programme + drift(year)"
    as_before = "M ~ size;  F ~ size * programme"
    assert formulas(small_model, "mle") == as_before
    assert formulas(small_model.replace(size_at="middle")) == as_before
    assert formulas(small_model.replace(mixing_by="group", likelihood="multinomial")) == as_before
    assert small_model.fit("mle", progress=False).model.settings.M == "size"
    for prior in ([1.5, {"median": 1, "log_sd": 1}, 0.5], 0.5):
        assert small_model.replace(priors={"M": prior}).settings.M == "size"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"M": "curve(year)"}, r"use smooth\(year\)"),
        ({"M": "curve(age)"}, "no age classes"),
        ({"M": "curve(size) + drift(year)"}, r"Use walk\(year\)"),
        ({"M": "curve(size) + lorenzen(size)"}, "already has Lorenzen"),
        ({"F": "drift(time)"}, r"Write drift\(year\)"),
        ({"reporting": "curve(size)"}, "reporting cannot differ by size"),
        ({"small_fish": [45, 30]}, "smaller first"),
    ],
)
def test_a_term_that_cannot_be_followed_is_refused(small_model, given, message):
    with pytest.raises(tb.InputError, match=message):
        small_model.replace(**given)


def test_moving_an_edge_leaves_the_density_as_it_was(model):
    one, other = (Density(m.build(), False) for m in (model, model.replace(size_classes=[47, 66])))
    point = one.start + np.random.default_rng(1).normal(0, 0.2, len(one.start))
    assert one(point)[0] == other(point)[0]


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
def test_a_curve_gives_the_returns_of_classes_as_narrow_as_its_steps(fish, kind):
    given = {"horizon": 5, "mixing_fade": False, "release_classes": [45]}
    given["priors"] = {"reporting": 0.7, "Linf": 80, "K": 0.8} | NO_LOSSES | NO_TROUBLES
    curved = kind(fish, size_classes=[50], F="curve(size)", **given)
    edges = curved.settings.curve_edges
    stepped = kind(fish, size_classes=edges, M="size", F="size", **given)
    M, F = np.random.default_rng(1).uniform(0.2, 1.5, (2, len(edges) + 1))
    found, expected = (
        program([], [pm.do(each.build(), values)["expected_returns"]])()[0]
        for each, values in ((curved, {"M_curve": M, "F_curve": F}), (stepped, {"M": M, "F": F}))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_setting_the_class_means_scales_the_curve(small_model):
    built = small_model.replace(F="1", priors=NO_LOSSES | NO_TROUBLES).build()
    flat = np.full(built["M_curve"].type.shape, 0.8)
    others = {"F": 0.4, "reporting": np.full(2, 0.7), "mixing_excess": 1.0, "mixing_time": 0.2}
    others["mixing_excess_sd"] = 0.5
    found, expected = (
        program([], [pm.do(built, others | values)["expected_returns"]])()[0]
        for values in ({"M_curve": flat, "M": np.full(3, 1.6)}, {"M_curve": 2 * flat})
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_class_means_are_those_that_the_fish_met(world, model):
    """With the true curve and fishing that is roughly right, only the weights are tested."""
    mean_M, steps = world[1]["mean_M"], model.design_of_M().grid.curve.steps
    curve = np.array([mean_M(np.floor(low), np.ceil(high)) for low, high in
                      zip(steps.lower, np.minimum(steps.upper, 200), strict=True)])  # fmt: skip
    truth = {"M": xr.DataArray(curve, {"curve_size": steps.labels}), "F": 0.5}
    found = model.simulate(truth, seed=1).truth["M"]
    np.testing.assert_allclose(found, world[1]["M"], rtol=0.02)


def test_the_default_holds_the_truth_of_troubled_fish(world, fit):
    found = rows(fit, "M")
    assert fit.converged and (abs(found["estimate"] - world[1]["M"]) < 3 * found["sd"]).all()
    assert not any("caused by tagging" in each for each in fit.warnings)
    [mean] = fit.average("M", sizes=(45, 70)).itertuples()
    assert abs(mean.estimate - world[1]["mean_M"](45, 70)) < 3 * mean.sd
    assert (mean.size_from, mean.size_to) == (45, 70)


def test_the_mean_over_a_class_is_that_class_s_estimate(fit):
    for name in ("M", "F"):
        own = rows(fit, name).query("size_from == 51").reset_index(drop=True)
        found = fit.average(name, sizes=(51, 61))
        assert list(found) == list(fit.estimates())
        pd.testing.assert_frame_equal(found, own, check_dtype=False)


def test_the_mean_over_ages_is_that_of_the_export(fit):
    expected = fit.M_at_age(step="year").iloc[1]
    [found] = fit.average("M", ages=(1, 2)).itertuples()
    assert (found.estimate, found.upper) == pytest.approx((expected["M"], expected["upper"]))


def test_the_mean_F_over_years_follows_its_drift(fit):
    posterior = fit.idata["posterior"].to_dataset().sel(programme="B")
    drift = posterior["F_drift"].sel(drift_year=["2001", "2002"]).mean("drift_year")
    found = fit.average("F", years=(2001, 2002))
    assert set(found["programme"]) == {"B"} and set(found["time"]) == {"2001 to 2002"}
    np.testing.assert_allclose(
        found["estimate"], (posterior["F"] * drift).median(["chain", "draw"])
    )


def test_the_mean_of_classes_by_maximum_likelihood_has_an_interval(small_model):
    fit = small_model.fit("mle", progress=False)
    M = rows(fit, "M")
    [one] = fit.average("M", sizes=(46, 59)).itertuples()
    assert (one.estimate, one.sd) == pytest.approx(tuple(M.iloc[1][["estimate", "sd"]]), rel=1e-3)
    years = np.diff(-np.log1p(-np.array([40, 45, 60, 70]) / 80) / 0.8)
    [whole] = fit.average("M", sizes=(40, 70)).itertuples()
    assert whole.estimate == pytest.approx(np.average(M["estimate"], weights=years))
    assert whole.lower < whole.estimate < whole.upper


@pytest.mark.parametrize(
    ("parameter", "given", "message"),
    [
        ("m", {}, "Did you mean 'M'"),
        ("M", {"sizes": (70, 45)}, "lower first"),
        ("M", {"sizes": 50, "ages": 2}, "Keep one"),
        ("F", {"years": (1950, 1960)}, "from 1990 to"),
    ],
)
def test_a_mean_that_has_no_meaning_is_refused(fit, parameter, given, message):
    with pytest.raises(tb.InputError, match=message):
        fit.average(parameter, **given)


def test_the_answer_leads_with_the_mean_that_the_tags_observe_well(fit):
    [mean] = fit.average().itertuples()
    assert 45 < mean.size_from < mean.size_to < 80
    lead = f"Mean natural mortality per year at {mean.size_from:g} to {mean.size_to:g} cm"
    assert answer_of(fit).startswith(f"These data are SIMULATED. {lead}")


def test_the_plot_shows_the_curve_in_its_band(fit):
    ax = fit.plot.mortality(prior=True, published="wcpo-skipjack-tagging")
    [line] = (each for each in ax.lines if each.get_label() == "estimate")
    median = fit.idata["posterior"]["M_curve"].median(["chain", "draw"])
    np.testing.assert_allclose(line.get_ydata(), median)
    assert ax.get_xlabel() == "Length (cm)" and len(fit.plot.fishing_mortality().lines) == 3


def test_a_saved_curve_opens_and_predicts(fit, world, tmp_path):
    fit.save(tmp_path / "fit.nc")
    saved = tb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(saved.average(), fit.average())
    new = pd.DataFrame({"programme": "B", "release_date": "2001-Q1", "release_length": [33, 51]})
    new = new.assign(count=1000, event=["small", "large"], recapture_date="")
    returns = saved.predict(new, draws=20)["predictions"]["expected_returns"]
    small, large = (returns.sel(event=f"B {name}").sum("period").median() for name in new["event"])
    assert 10 < small < large < 400


def test_programmes_and_years_can_depart_from_the_curve(small_model):
    model = small_model.replace(M="curve(size) + (curve(size) | programme) + walk(year)")
    built = model.build()
    assert built.named_vars_to_dims["M_curve"] == ("programme", "year", "curve_size")
    assert built.named_vars_to_dims["M_ratio"] == ("programme", "year", "size")
    assert model.check()["M_varies_with"] == ["programme", "year"]


def test_one_programmes_selectivity_can_double_within_two_steps(small_model):
    def sds_of_turns(**priors):
        model = small_model.replace(M="curve(size)", F="curve(size) * programme", priors=priors)
        F = np.log(pm.draw(model.build(compiled=False)["F_curve"], 2000, random_seed=1))
        apart = F[:, 1] - F[:, 0]
        return (apart[:, 2:] - apart[:, :-2]).std(axis=0)

    sharp, smooth = sds_of_turns(), sds_of_turns(F_curve_ripple_sd=0)
    assert (sharp > np.log(2) / 2).all() and (sharp > smooth).all()


def test_a_curve_in_age_needs_no_growth_where_ages_are_known(fish):
    aged = fish.assign(release_age=fish["release_length"] // 20).drop(columns="release_length")
    model = tb.Attrition(aged, age_classes=[2, 3], horizon=6, priors={"reporting": 0.7})
    assert model.settings.M == "curve(age)" and "Linf" not in model.assignments()
    fit = model.fit("laplace", draws=100, **QUIET)
    [mean] = fit.average("M", ages=(2, 3)).itertuples()
    assert mean.estimate == pytest.approx(rows(fit, "M")["estimate"].iloc[1])


def test_a_joint_model_shares_the_curve_and_not_its_class_means(small_model):
    def asking(parameters):
        pm.Deterministic("at_47", parameters.at("M", length=47))
        pm.Normal("seen", parameters.at("M", length=47), 1, observed=1)

    A, B = (small_model.replace(data=small_model.data.select(programme=p)) for p in "AB")
    B = B.replace(curve_edges=[40, 50, 60])
    built = tb.Joint(a=A, b=B, f=asking, share=["M"]).build()
    steps = A.design_of_M().grid.curve.steps
    held = pm.do(built, {"M_curve": steps.midpoints})
    at_47, of_b = program([], [held["f_at_47"], held["b_M_curve"]])()
    # Each is the middle of the step that holds that length.
    half = np.diff(steps.bounds).max() / 2
    np.testing.assert_allclose([at_47, *of_b[1:]], [47, 45, 55, 65], atol=half)
    assert of_b[0] == steps.midpoints[0]  # 35 cm lies below the curve, where it is level


def test_the_changelog_s_settings_leave_none_of_the_new_priors(small_model):
    free = {variable.name for variable in plain(small_model).build().free_RVs}
    assert not [name for name in free if name.startswith(("small", "catch", "F_drift", "M_curve"))]
