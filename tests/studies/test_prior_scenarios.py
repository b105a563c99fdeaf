"""The usual scenarios, against the quantiles of the priors that they come from."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tagbayes as tb
from tagbayes.studies.scenarios import plan_scenarios

SAVED = Path(__file__).parents[1] / "saved/kinds"
ENDS = [0.025, 0.975]


def beta(a, b):
    return {"distribution": "beta", "alpha": a, "beta": b}


def usual(model, factor, method="mle"):
    planned, notes = plan_scenarios(model, method, None, None, None)
    assert not notes
    return [each for each in planned if each.factor == factor]


def medians(scenarios, name):
    return np.array([each.model.assignments()[name].medians for each in scenarios])


@pytest.mark.parametrize("method", ["nuts", "mle"])
@pytest.mark.parametrize("shape", [(90, 10), (3, 17)])
def test_reporting_is_tried_at_the_ends_of_its_prior(small_model, shape, method):
    tried = usual(small_model.replace(priors={"reporting": beta(*shape)}), "reporting", method)
    assert medians(tried, "reporting") == pytest.approx(stats.beta(*shape).ppf(ENDS), abs=5e-4)
    assert not any(each.extra for each in tried)


@pytest.mark.parametrize("levels", [("A", "B"), ("line", "seine")])
def test_each_programme_or_fleet_follows_its_own_prior(small_model, levels):
    reporting = dict(zip(levels, [beta(2, 18), beta(90, 10)], strict=True))
    tried = usual(small_model.replace(F="fleet", priors={"reporting": reporting}), "reporting")
    order = [levels.index(label) for label in tried[0].model.assignments()["reporting"].labels[0]]
    expected = np.transpose([stats.beta(2, 18).ppf(ENDS), stats.beta(90, 10).ppf(ENDS)])
    assert medians(tried, "reporting") == pytest.approx(expected[:, order])


def test_a_fixed_share_moves_to_both_sides_and_a_certain_one_is_not_overruled(small_model):
    tried = usual(small_model.replace(priors={"reporting": 0.9}), "reporting")
    assert medians(tried, "reporting") == pytest.approx([6 / 7, 13.5 / 14.5], abs=5e-4)
    tried = usual(small_model.replace(priors={"reporting": 1}), "reporting")
    assert tried and all(each.extra for each in tried)


def test_a_formula_keeps_a_prior_with_width(small_model):
    model = small_model.replace(F="fleet", reporting="fleet", priors={"reporting": beta(90, 10)})
    tried = usual(model, "reporting")
    quartiles = stats.beta(90, 10).ppf([0.25, 0.75])
    assert medians(tried, "reporting") == pytest.approx(quartiles, abs=0.01)
    assert not any(each.model.assignments()["reporting"].fixed for each in tried)


def test_high_rewards_follow_their_prior(fish):
    tags = tb.read_tags(fish.assign(reward=np.arange(len(fish)) % 2 * 100))
    model = tb.Attrition(tags, horizon=6, priors={"high_reward_reporting": beta(97, 3)})
    tried = usual(model, "high_reward_reporting")
    expected = stats.beta(97, 3).ppf(ENDS)
    assert medians(tried, "high_reward_reporting") == pytest.approx(expected, abs=5e-4)


def test_terminal_exploitation_follows_its_prior():
    model = tb.load(SAVED / "tag-cohort.nc").model
    tried = usual(
        model.replace(priors={"terminal_exploitation": beta(4, 36)}), "terminal_exploitation"
    )
    expected = stats.beta(4, 36).ppf(ENDS)
    assert medians(tried, "terminal_exploitation") == pytest.approx(expected, abs=5e-4)


def test_growth_follows_its_prior(small_model):
    tried = usual(small_model.replace(priors={"K": {"lower": 0.75, "upper": 0.9}}), "growth")
    assert medians(tried, "K") == pytest.approx([0.75, 0.9])
    assert medians(usual(small_model, "growth"), "K") == pytest.approx([0.64, 1])


def test_the_rest_of_a_growth_fit_moves_with_its_pace(small_model):
    growth = tb.load(SAVED / "growth.nc")
    growth.description["failures"] = []  # it has too few draws to have passed
    tried = usual(
        tb.Attrition(
            small_model.data, size_classes=[45], priors={"reporting": 0.7, "growth": growth}
        ),
        "growth",
    )
    K, Linf = (growth.idata["posterior"][name].to_numpy().ravel() for name in ("K", "Linf"))
    assert medians(tried, "K") == pytest.approx(np.quantile(K, ENDS), rel=0.01)
    regressed = np.polyval(np.polyfit(K, Linf, 1), medians(tried, "K"))
    assert medians(tried, "Linf") == pytest.approx(regressed, abs=0.5 * Linf.std())


def test_deaths_from_tagging_keep_to_a_prior_that_the_user_gave(small_model):
    model = small_model.replace(priors={"tagging_mortality": beta(2, 38)})
    assert all(each.extra for each in usual(model, "tagging deaths", "nuts"))  # it is estimated
    [pooled] = (each for each in usual(model, "tagging deaths") if not each.extra)
    expected = stats.beta(2, 38).ppf([0.975, 0.5])
    assert medians([pooled], "tagging_mortality")[0] == pytest.approx(expected)
    deaths = {"length": {30: beta(6, 14), 50: beta(2, 38)}}
    tried = usual(small_model.replace(priors={"tagging_mortality": deaths}), "tagging deaths")
    expected = np.transpose([stats.beta(6, 14).ppf(ENDS), stats.beta(2, 38).ppf(ENDS)])
    assert medians([s for s in tried if not s.extra], "tagging_mortality") == pytest.approx(
        expected
    )


def test_the_tests_of_the_verdict_follow_its_priors(small_model):
    model = small_model.replace(priors={"reporting_programme_sd": 0.6, "M_programme_sd": 1})
    names = [each.name.partition(", ")[2] for each in plan_scenarios(model, "nuts", {}, {}, {})[0]]
    spreads = [f"reporting_programme_sd = {sd}" for sd in (0, 1.2)]
    assert names[1:] == [*spreads, "M_programme_sd = 0.5", "M_programme_sd = 2"]


@pytest.mark.parametrize(
    ("prior", "expected"), [(0.5, [0.35, 0.65]), ({"lower": 0.55, "upper": 0.7}, [0.55, 0.7])]
)
def test_steepness_follows_its_prior(prior, expected):
    model = tb.load(SAVED / "integrated.nc").model.replace(priors={"steepness": prior})
    tried = [each.get("priors", {}).get("steepness") for each in model.usual_scenarios().values()]
    assert [h for h in tried if h] == pytest.approx(expected)
