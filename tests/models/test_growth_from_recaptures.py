"""The quick fit that turns a tag file's recapture lengths into priors on growth."""

import json
import subprocess
import sys

import numpy as np
import pytest
from independent.growing_fish import RATES, SHARED, TRUTHS, recaptures, with_mistakes
from scipy import stats

import tagbayes as tb
from tagbayes.models.growth.from_recaptures import priors_from_recaptures
from tagbayes.models.growth.quick_fit import quick_fit


def fish(count, seed=0, curve="von-bertalanffy"):
    rng = np.random.default_rng(seed)
    truth = TRUTHS.get(curve, {"pace": 0.8})
    return with_mistakes(recaptures(curve, rng, count, **SHARED, **truth), rng, 0.05)


def priors_of(table, curve=None):
    return priors_from_recaptures(tb.read_tags(table, length_unit="cm"), curve)


def rates(priors, length, curve="von-bertalanffy"):
    """Draw the growth rate at a length from priors that are lognormal."""
    scores = np.random.default_rng(0).standard_normal((len(priors), 4000))
    drawn = {
        name: p["median"] * (p["upper"] / p["median"]) ** (p["loadings"] @ scores / 1.96)
        for name, p in priors.items()
        if name != "Linf_sd"
    }
    return RATES[curve](length, **drawn)


@pytest.mark.parametrize("count", [60, 600])
def test_intervals_hold_the_truth_and_von_bertalanffy_is_kept(count):
    found = [priors_of(fish(count, seed)) for seed in range(20)]
    assert {each["K"]["curve"] for each in found} == {"von-bertalanffy"}
    least = stats.binom.ppf(0.005, 20, 0.95)
    for length in (30, 60, 90):
        low, high = np.quantile([rates(each, length) for each in found], [0.025, 0.975], axis=1)
        true = 0.4 * (120 - length)
        assert ((low < true) & (true < high)).sum() >= least
        assert np.median(high / low) < 1.35
    for name in ("Linf", "Linf_sd"):  # which the floor of doubt does not widen
        assert (
            sum(each[name]["lower"] < SHARED[name] < each[name]["upper"] for each in found) >= least
        )


@pytest.mark.parametrize("curve", TRUTHS)
def test_the_true_curve_is_chosen(curve):
    priors = priors_of(fish(1000, curve=curve))
    assert set(priors) == {"Linf", "Linf_sd", *TRUTHS[curve]}
    assert priors["Linf"]["curve"] == curve
    assert priors["Linf"]["median"] == pytest.approx(120, rel=0.03)


def test_many_fish_leave_the_floor_of_doubt():
    priors = priors_of(fish(8000))
    for length in (30, 90):
        assert np.log(rates(priors, length)).std() == pytest.approx(0.05, rel=0.06)


def test_a_stated_curve_is_used_even_ones_own():
    class QuickLogistic(tb.GrowthCurve):
        priors = {"Linf": {"median": 100, "log_sd": 1}, "pace": {"median": 0.5, "log_sd": 1}}  # noqa: RUF012

        def rate(self, length):
            return self.pace * length * (1 - length / self.Linf)

    assert priors_of(fish(300), tb.Gompertz)["K"]["curve"] == "gompertz"
    drawn = rates(priors_of(fish(300, curve="logistic"), QuickLogistic), 60, "logistic")
    assert drawn.mean() == pytest.approx(0.8 * 60 / 2, rel=0.03)
    assert np.log(drawn).std() == pytest.approx(0.05, rel=0.1)


def test_bigeye_get_two_stanzas_and_a_believable_Linf(data):
    priors = priors_from_recaptures(tb.read_tags(data / "iotc-bigeye/iotc_bigeye.csv"))
    assert priors["Linf"]["curve"] == "two-stanza"
    assert 150 < priors["Linf"]["lower"] < priors["Linf"]["upper"] < 200
    assert priors["Linf"]["source"].startswith("the lengths of 5,390 recaptured fish")


ODD = {
    "too few": lambda t: t[:29],
    "too few measured": lambda t: t.assign(recapture_length=t["recapture_length"][:20]),
    "no lengths": lambda t: t.drop(columns="recapture_length"),
    "copied lengths": lambda t: t.assign(recapture_length=t["release_length"]),
    "all alike": lambda t: t.assign(release_length=50, recapture_length=50, years_at_liberty=1),
    "no time": lambda t: t.assign(years_at_liberty=0),
    "other species": lambda t: t.assign(species="bigeye", recapture_species="yellowfin"),
    "a day at liberty": lambda t: t.assign(
        years_at_liberty=0.003, recapture_length=t["release_length"] + 2 * np.sin(t.index)
    ),
}


@pytest.mark.parametrize("case", ODD)
def test_fish_that_say_nothing_of_growth_give_none(case):
    assert priors_of(ODD[case](fish(100))) is None


def test_the_priors_are_plain_repeatable_and_cached():
    first = priors_of(fish(200))
    kept, misses = json.loads(json.dumps(first)), quick_fit.cache_info().misses
    first["K"]["loadings"].clear()
    assert priors_of(fish(200)) == kept
    assert quick_fit.cache_info().misses == misses
    assert priors_of(fish(200)[::-1])["K"]["median"] == pytest.approx(kept["K"]["median"])


def test_a_tag_model_takes_them_with_their_curve(small_model):
    model = small_model.replace(priors=priors_of(fish(500, curve="gompertz")))
    Linf, K = (model.assignments()[name].priors[0].distribution for name in ("Linf", "K"))
    assert model.check()["overview"]["Growth"].startswith("gompertz")
    assert Linf.joint == K.joint and np.dot(Linf.loadings, K.loadings) < 0


def test_it_needs_no_pymc(tmp_path):
    fish(100).to_csv(tmp_path / "fish.csv", index=False)
    script = (
        "import sys, tagbayes as tb\n"
        "from tagbayes.models.growth.from_recaptures import priors_from_recaptures\n"
        "assert priors_from_recaptures(tb.read_tags(sys.argv[1]))\n"
        "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "fish.csv"], check=True)
