"""Life-history M, and priors on average M."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import rows
from scipy import stats

import tagbayes as tb
from tagbayes.components.priors.life_history import ESTIMATORS
from tagbayes.inference.compiler.forms import INTERPRETED

PEERS = {"pauly_length": "pauly", "hoenig_fish": "hoenig", "then_tmax": "then"}


def draw(model, *names):
    built = model.build()
    return pm.draw([built[name] for name in names], 400, random_seed=1, mode=INTERPRETED)


def test_values_equal_those_of_fishmethods(data):
    fits = json.loads((data / "fishmethods/empirical_m/m_empirical.json").read_text())["fits"]
    for fit in fits.values():
        traits = {k.removeprefix("wet_").removeprefix("max_"): v for k, v in fit["inputs"].items()}
        ours = tb.life_history(**traits).table.set_index("estimator")["M"]
        theirs = {
            PEERS.get(n, n.replace("_", "-")): m["peer_unrounded"]
            for n, m in fit["methods"].items()
        }
        assert len(theirs) == 14
        assert ours[list(theirs)].to_dict() == pytest.approx(theirs, rel=1e-8)


def test_errors_are_those_of_the_database(data):
    stocks = pd.read_csv(data / "life-history/Mlifehist_ver1_0.csv", na_values="na")
    stocks = stocks.assign(Linf=stocks["Linf"] / 10, temperature=stocks["Temp"])
    for name, estimator in ESTIMATORS.items():
        if estimator.sd and estimator.bias is not None:
            known = stocks.dropna(subset=["M", *estimator.inputs])
            predicted = [estimator.formula(*row) for row in known[estimator.inputs].to_numpy()]
            errors = np.log(known["M"] / predicted)
            stated = pytest.approx([estimator.bias, estimator.sd], abs=0.0051)
            assert [errors.mean(), errors.std()] == stated, name
            inside = (errors.abs() < 1.96 * np.hypot(estimator.bias, estimator.sd)).mean()
            assert inside > 0.92, name


def test_the_reviews_formula_gives_its_range():
    given = {"tmax": 6, "recruit_age": 1}
    ends = [tb.life_history("longevity", survivors=k, **given).quantile(0.5) for k in (0.05, 0.01)]
    assert np.round(ends, 1).tolist() == [0.6, 0.9]


def test_estimators_are_mixed_and_never_sharpen_one_another():
    def width(prior):
        return prior.quantile(0.975) / prior.quantile(0.025)

    alone = tb.life_history(tmax=15)
    mixed = tb.life_history(
        ["hamel-cope", "hoenig", "then", "pauly"], tmax=15, K=0.35, Linf=159, temperature=27
    )
    assert width(mixed) > width(tb.life_history(["hamel-cope", "then"], tmax=15)) > width(alone)
    used = mixed.table.query("weight > 0")
    for p in (0.025, 0.5, 0.975):
        below = stats.lognorm.cdf(mixed.quantile(p), used["log_sd"], scale=used["M"])
        assert below @ used["weight"] == pytest.approx(p)
    assert width(tb.life_history(tmax=15, log_sd=0.31)) == pytest.approx(np.exp(3.92 * 0.31), 1e-4)
    curve = alone.at_lengths([50, 100], reference=100)
    assert curve["M"].tolist() == pytest.approx([0.72, 0.36])
    assert np.diff(curve["upper"] / curve["lower"]) < 0


@pytest.mark.parametrize("formula", ["size", "lorenzen(size)", "size + (size | programme)"])
def test_the_average_over_sizes_has_exactly_its_prior(small_model, formula):
    prior = tb.life_history(tmax=10).prior(sizes=[50, 70])
    model = small_model.replace(M=formula, priors={"M": prior})
    M, average = draw(model, "M_shared" if "|" in formula else "M", "M_average")
    years = np.log([1, 30 / 20, 20 / 10])  # from 50 to 60 cm and from 60 to 70, with Linf 80
    assert M @ years / years.sum() == pytest.approx(average)
    assert stats.kstest(average, stats.lognorm(0.43, scale=0.54).cdf).pvalue > 0.001


def test_the_average_over_ages_sets_the_level_of_a_broken_stick(fish):
    priors = {
        "reporting": 0.7,
        "Linf": 80,
        "K": 0.8,
        "t0": 0,
        "M": {"mean": 1, "sd": 0.1, "ages": [1, 2.1]},
    }
    priors |= {"age_c": 1.5, "age_maturing": 1.5, "age_mature": 3}
    M, average = draw(tb.TagCohort(fish, priors=priors), "M", "M_average")
    assert M[:, 4:9] @ [0.25, 0.25, 0.25, 0.25, 0.1] / 1.1 == pytest.approx(average)


def test_one_M_takes_the_prior_itself_and_maximum_likelihood_ignores_it(small_model):
    given = small_model.replace(priors={"M": {"life_history": "hoenig", "tmax": 8}})
    assert given.replace(M="1").assignments()["M"].medians == pytest.approx(0.527168)
    assert "over 53 cm" in " ".join(given.check()["notes"])
    fits = [model.fit("mle", progress=False) for model in (small_model, given)]
    assert fits[1].aic == pytest.approx(fits[0].aic)
    held = small_model.replace(priors={"M": {"value": 0.9, "sizes": [60, 70]}})
    fit = held.fit("mle", progress=False)
    assert rows(fit, "M")["estimate"].iloc[2] == pytest.approx(0.9)
    assert fit.n_parameters == fits[0].n_parameters - 1


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"M": {"life_history": "pauly", "K": 0.3}}, "needs Linf, temperature"),
        ({"M": {"life_history": "lorenzen", "weight": 300}}, "no measured error"),
        ({"M": {"life_history": "hamel", "tmax": 3}}, "Unknown estimator"),
        ({"M": {"life_history": True, "tmax": -3}}, "tmax = -3"),
        ({"M": {"life_history": True, "tmax": 3, "sizes": [70, 50]}}, "the lower first"),
        ({"M": {"life_history": True, "tmax": 3, "ages": [1, 3]}}, "no prior is given for t0"),
        ({"F": {"life_history": True, "tmax": 3}}, "predicts M, not F"),
    ],
)
def test_bad_priors_are_refused(small_model, priors, message):
    with pytest.raises(tb.InputError, match=message):
        small_model.replace(priors=priors).check()


def test_the_reviews_table_is_in_the_library(small_model):
    table = tb.published_estimates("pacific-yellowfin")
    assert len(table) == 14
    assert table.iloc[9][["M", "lower", "upper"]].tolist() == [1.07, 0.92, 1.22]
    ax = small_model.fit("mle", progress=False).plot.mortality(published="pacific-yellowfin")
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert set(table["M"].dropna()) <= set(drawn)
