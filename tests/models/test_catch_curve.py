"""Catch curves, against the R package fishmethods and catches drawn fish by fish."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import rows

import tagbayes as tb

MLE = {"method": "mle", "progress": False}


@pytest.fixture(scope="module")
def catches():
    """Ages of fish whose lives are exponential, with M 0.3 and catchability 0.002."""
    rng, parts = np.random.default_rng(1), []
    for year, effort in enumerate([20, 60, 100, 150, 220, 300], start=2001):
        ages = 2 + np.floor(rng.exponential(1 / (0.3 + 0.002 * effort), 1500))
        young = np.ones(200)
        parts.append(pd.DataFrame({"year": year, "effort": effort, "age": np.r_[young, ages]}))
    return pd.concat(parts)


@pytest.mark.parametrize("first_age", [6, 7])
@pytest.mark.parametrize(
    ("estimator", "peer", "peer_of_error"),
    [
        ("regression", "regression", "regression"),
        ("chapman-robson", "chapman_robson", "chapman_robson_corrected"),
        ("counts", "poisson", "poisson"),
    ],
)
def test_rock_bass(data, first_age, estimator, peer, peer_of_error):
    folder = data / "fishmethods/rockbass"
    fits = json.loads((folder / "agesurv.json").read_text())["fits"]
    methods = fits[f"first_age_{first_age}"]["methods"]
    model = tb.CatchCurve(folder / "ages.csv", estimator=estimator, first_age=first_age)
    Z = rows(model.fit(**MLE), "Z").iloc[0]
    assert Z["estimate"] == pytest.approx(methods[peer]["peer"]["Z"], abs=1e-6)
    # The peer's Chapman-Robson error has n where the likelihood's has n - 1.
    assert Z["sd"] == pytest.approx(methods[peer_of_error]["peer"]["Z_se"], rel=0.005)


@pytest.mark.slow
def test_M_and_catchability_are_recovered_from_several_curves(catches, tmp_path):
    fit = tb.CatchCurve(catches, first_age=2).fit(seed=1, progress=False)
    assert fit.converged and fit.account.used[0] == 9000
    for name, truth in (("M", 0.3), ("catchability", 0.002)):
        row = rows(fit, name).iloc[0]
        assert 0.5 * truth < row["lower"] < truth < row["upper"] < 1.5 * truth
    assert rows(fit, "Z")["curve"].tolist() == [str(year) for year in range(2001, 2007)]
    fit.save(tmp_path / "fit.nc")
    assert tb.load(tmp_path / "fit.nc").checks().dispersion["p_left"] > 0.01


def test_the_joint_regression_is_least_squares(catches):
    table = catches.query("2 <= age <= 6").value_counts().reset_index()
    fit = tb.CatchCurve(table, estimator="regression").fit(**MLE)
    design = pd.get_dummies(table["year"]).assign(
        M=-table["age"], q=-table["age"] * table["effort"]
    )
    M, q = np.linalg.lstsq(design.to_numpy(float), np.log(table["count"]), rcond=None)[0][-2:]
    found = [rows(fit, name)["estimate"].item() for name in ("M", "catchability")]
    assert found == pytest.approx([M, q], rel=1e-5)


@pytest.mark.parametrize("estimator", ["counts", "chapman-robson"])
def test_a_last_age_and_quarters_do_not_bias_Z(estimator):
    table = pd.DataFrame({"age_quarters": range(4, 12), "n": 1e4 * np.exp(-0.2 * np.arange(8))})
    fit = tb.CatchCurve(table, estimator=estimator, last_age=2.5).fit(**MLE)
    assert rows(fit, "Z")["estimate"].item() == pytest.approx(0.8, rel=1e-5)


def test_variants_are_compared_and_simulated(catches):
    model = tb.CatchCurve(catches, first_age=2)
    fits = {Z: model.replace(Z=Z).fit(**MLE) for Z in ("1", "effort")}
    assert tb.compare(fits).table["variant"][0] == "effort"
    with pytest.raises(tb.InputError, match="same estimator"):
        tb.compare(fits | {"other": model.replace(estimator="chapman-robson").fit(**MLE)})
    new = model.simulate({"M": 0.6, "F": 0.2, "Z_curve_sd": 0, "overdispersion": 0}, seed=1)
    M = rows(model.replace(data=new).fit(**MLE), "M").iloc[0]
    assert new.simulated and abs(M["estimate"] - 0.6) < 4 * M["sd"] < 0.1


def test_a_life_history_prior_splits_Z(catches):
    one = catches.query("year == 2006")
    model = tb.CatchCurve(one, first_age=2, priors={"M": tb.life_history(tmax=18)})
    assert model.assignments()["M"].medians == pytest.approx(0.3)
    assert "tell only Z" in " ".join(model.check()["warnings"])


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        ({"age": [1, 2], "count": [1, 5]}, {}, "fewer than two ages"),
        ({"age": [1, 2], "count": [5, -1]}, {}, "row 2, column 'count'"),
        ({"age": [1, 2], "caught": [5, 1]}, {}, "no column of counts"),
        ({"age": ["1", "2 or 3"], "count": [5, 1]}, {}, "not a number"),
        ({"age": [1, 2], "count": [5, 1]}, {"Z": "effort"}, "two or more efforts"),
    ],
)
def test_bad_tables_are_refused(table, settings, message):
    with pytest.raises(tb.InputError, match=message):
        tb.CatchCurve(pd.DataFrame(table), **settings)


PLUS = pd.DataFrame({"age": [2, 3, 4, 5, "6+"], "count": [310, 205, 118, 80, 131]})


@pytest.mark.parametrize(("estimator", "spared"), [("counts", 0), ("chapman-robson", 1)])
def test_a_plus_group_gives_the_censored_geometric_estimate(estimator, spared):
    years, deaths = PLUS["count"] @ np.arange(5), PLUS["count"][:4].sum() - spared
    Z = rows(tb.CatchCurve(PLUS, estimator=estimator).fit(**MLE), "Z").iloc[0]
    survival = years / (years + deaths)
    assert Z["estimate"] == pytest.approx(-np.log(survival), abs=1e-6)
    assert Z["sd"] == pytest.approx((1 - survival) / np.sqrt(deaths * survival), rel=1e-3)


@pytest.mark.parametrize("settings", [{"estimator": "regression"}, {"last_age": 9}])
def test_a_plus_group_is_set_aside_where_it_cannot_be_used(settings):
    model = tb.CatchCurve(PLUS, **settings)
    assert model.curves.rows["age"].tolist() == [2, 3, 4, 5] and model.account().used[0] == 713


def test_a_plus_group_is_never_the_commonest_age_and_is_simulated():
    model = tb.CatchCurve(PLUS.assign(count=[3100, 2500, 2000, 1600, 6500]))
    new = model.simulate({"Z": 0.5, "overdispersion": 0}, seed=1).frame
    assert new["and_older"].tolist() == [0, 0, 0, 0, 1]
    assert new["count"].iloc[-1] / new["count"].sum() == pytest.approx(np.exp(-2), rel=0.1)
