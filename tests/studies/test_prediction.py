"""`Results.predict` on saved fits, against their equations and through ArviZ."""

from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tagbayes as tb

pytestmark = pytest.mark.slow

SAVED = Path(__file__).parents[1] / "saved"
KINDS = ["attrition", "brownie", "tag-cohort", "catch-curve", "growth", "shedding", "seeding"]


def saved(kind):
    return tb.load(SAVED / f"kinds/{kind}.nc")


@pytest.mark.parametrize("kind", KINDS)
def test_replicates_surround_the_data_and_arviz_reads_the_log_prior(kind):
    fit = saved(kind)
    tree = fit.predict(log_prior=True)
    assert "posterior_predictive" not in fit.idata
    assert set(tree["posterior_predictive"].data_vars) == set(fit.idata["observed_data"].data_vars)
    for name, drawn in tree["posterior_predictive"].data_vars.items():
        seen, (low, high) = tree["observed_data"][name], np.quantile(drawn, [0, 1], axis=(0, 1))
        assert drawn.shape == (2, 20, len(seen)) and ((low <= seen) & (seen <= high)).mean() > 0.8
    first = fit.description["reported"][0]
    assert (az.psense_summary(tree, var_names=[first])["prior"] > 0).all()


@pytest.mark.filterwarnings("ignore:Variables returns in")
def test_arviz_plots_the_returns():
    fit = saved("attrition")
    tree = fit.predict()
    assert tree["observed_data"]["returns"].sum() == fit.idata["observed_data"]["returns"].sum()
    replicated = tree["posterior_predictive"]
    means = [float(replicated[name].mean()) for name in ("returns", "expected_returns")]
    assert means[0] == pytest.approx(means[1], rel=0.1)
    for plot in (az.plot_ppc_dist(tree, num_samples=20), az.plot_ppc_rootogram(tree)):
        assert plot.viz["figure"].item().axes[0].has_data()
    plt.close("all")
    again, other = (fit.predict(seed=seed)["posterior_predictive"] for seed in (None, 2))
    assert again["returns"].equals(replicated["returns"])
    assert not other["returns"].equals(replicated["returns"])


def test_shedding_follows_its_equations():
    fit = saved("shedding")
    tree, (years, fish, _) = fit.predict(log_prior=True), fit.model.by_time()
    at_once, rate = (tree["posterior"][n].to_numpy() for n in ("initial_shedding", "shedding_rate"))
    assert tree["log_prior"]["initial_shedding"].values == pytest.approx(
        stats.beta(1, 4).logpdf(at_once)
    )
    kept = (1 - at_once[..., None]) * np.exp(-rate[..., None] * years)
    exact = stats.binom(fish.astype(int), kept / (2 - kept))
    z = (tree["posterior_predictive"]["two_tags"].to_numpy() - exact.mean()) / exact.std()
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.15)
    assert fit.predict(draws=5)["posterior_predictive"]["draw"].values.tolist() == [0, 4, 8, 12, 16]
    with pytest.raises(tb.InputError, match="this fit has 20 in each chain"):
        fit.predict(draws=21)


def test_a_maximum_has_replicates_at_its_one_point():
    fit = tb.load(SAVED / "format-2-mle.nc")
    replicated = fit.predict()["posterior_predictive"]
    expected = replicated["expected_returns"].to_numpy()[0]
    assert len(expected) == 500 and (expected == expected[0]).all()
    assert replicated["returns"].values.mean() == pytest.approx(expected.mean(), rel=0.03)
    with pytest.raises(tb.InputError, match="log_prior needs the draws"):
        fit.predict(log_prior=True)


def planned(programme="A", date="2000-Q3", length=55, **more):
    row = {"programme": programme, "release_date": date, "release_length": length}
    return pd.DataFrame([row | {"recapture_date": "", "count": 1000} | more])


@pytest.mark.parametrize("kind", ["attrition", "brownie"])
def test_the_fitted_releases_given_as_new_have_their_fitted_expectation(kind):
    fit = saved(kind)
    fitted, new = fit.predict()["posterior_predictive"], fit.predict(fit.data)["predictions"]
    assert new["expected_returns"].dims == ("chain", "draw", "event", "period")
    for event in fit.idata["constant_data"]["event"].values:
        ours = fitted["expected_returns"].values[..., fitted["event"].values == event].sum(axis=-1)
        assert new["expected_returns"].sel(event=event).sum("period").values == pytest.approx(ours)


def test_planned_releases_follow_hamptons_equation_with_fresh_event_effects():
    fit = saved("attrition")
    table = pd.concat([planned("b", f"{year}-Q1", 70, count=1e5) for year in range(2030, 2080)])
    found = fit.predict(table)["predictions"]
    at = fit.idata["posterior"].to_dataset().sel(programme="B", size="50+")
    M, F, reported = (at[name].values[..., None] for name in ("M", "F", "effective_reporting"))
    Z = M + F + fit.model.assignments()["shedding_rate"].medians
    alive = np.exp(-Z * np.r_[0, 0.125 + 0.25 * np.arange(5)])
    expected = found["expected_returns"].sel(event="b 2030-Q1").values
    assert expected == pytest.approx(1e5 * reported * F / Z * -np.diff(alive), rel=1e-6)
    luck = found["returns"].sum("period") / found["expected_returns"].sum("period")
    assert float(luck.mean()) == pytest.approx(1, abs=0.03)
    least, most = at["event_sd"], np.hypot(at["event_sd"], at["event_period_sd"])
    assert (least**2).mean() < luck.var("event").mean() < 1.1 * (most**2).mean()


@pytest.mark.parametrize(
    ("kind", "releases", "message"),
    [
        ("attrition", planned("C"), "programme 'C', and this fit's rates differ.*A, B"),
        ("attrition", planned().drop(columns="programme"), "has no programme"),
        ("attrition", planned().drop(columns="release_length"), "have no release_length"),
        ("attrition", planned(date="2003"), "not dated to the quarter"),
        ("brownie", planned(date="2010-Q1"), "rates differ over time"),
        ("brownie", planned(date="1999-Q3"), "time 1999-Q3, 1999-Q4, for which the fit has no"),
        ("shedding", planned(), "cannot predict new releases"),
    ],
)
def test_releases_that_the_fit_cannot_speak_for_are_refused(kind, releases, message):
    with pytest.raises(tb.InputError, match=message):
        saved(kind).predict(releases)


def test_a_programme_at_another_time_is_predicted_with_a_warning_to_the_studys_end():
    with pytest.warns(tb.TagBayesWarning, match="meet F where no fitted fish did"):
        found = saved("brownie").predict(pd.concat([planned(), planned(date="2002-Q2")]))
    seen = found["predictions"]["returns"].notnull().all(["chain", "draw"]).sum("period")
    assert seen.values.tolist() == [5, 2]


def test_a_maximum_predicts_by_fleet_and_refuses_what_it_did_not_estimate(fish, small_model):
    table = fish[(fish["programme"] == "A") | (fish["release_length"] >= 45)]
    model = small_model.replace(data=table, F="size * programme + fleet", likelihood="multinomial")
    fit = model.fit("mle", progress=False)
    found = fit.predict(planned("B", "2040-03-01"))["predictions"]
    by_fleet = found.to_dataset().sum("period").mean(["chain", "draw", "event"])
    assert by_fleet["returns"].values == pytest.approx(by_fleet["expected_returns"].values, 0.02)
    seine, line = (float(by_fleet["returns"].sel(fleet=name)) for name in ("seine", "line"))
    assert seine / line == pytest.approx(0.5 * 0.8 / (0.2 * 0.5), rel=0.25)
    with pytest.raises(tb.InputError, match=r"programme B, .*size <45.*no estimate there"):
        fit.predict(planned("B", length=36))
