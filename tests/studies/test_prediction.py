"""`Results.predict` on saved fits, against their equations and through ArviZ."""

from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import tagbayes as tb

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
