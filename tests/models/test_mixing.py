"""Gradual mixing, and deaths from tagging that depend on length."""

import numpy as np
import pytest
from default_models import plain
from independent import brownie_transcription, transcription
from models.test_transcription import LOSSES, F, assert_gradient, free_priors, make_case

import tagbayes as tb
from tagbayes.inference.compiler.forms import program

FADE = {"mixing_excess": 3.0, "mixing_time": 0.2, "mixing_excess_sd": 0.9, "composition_sd": 0.15}
DEATHS = {"length": {30: 0.5, 47.5: 0.15, 55: 0.05}}
CASES = {
    "defaults": {},
    "everything": {"Linf_sd": 9.0, "mixing": 2, "fleets": True, **LOSSES},
    "multinomial": {"likelihood": "multinomial", "mixing_by": "class"},
    "no mixing period": {"mixing": 0},
}


def gradual_case(fish, kind, deaths=DEATHS, **settings):
    calendar = {"vague": True, "clock": "calendar"} if kind is tb.Brownie else {}
    table, t, model, _ = make_case(fish, kind=kind, **calendar, **settings)
    t.fade, t.F = tuple(FADE.values()), lambda _, size, __, fleet: F[fleet or "seine"][size]
    t.selectivity = lambda size: sum(t.F("", size, 0, fleet) for fleet in t.fleets)
    t.survives = lambda length: 1 - np.interp(length, [30, 47.5, 55], [0.5, 0.15, 0.05])
    return table, t, model.replace(mixing_fade=True, priors=FADE | {"tagging_mortality": deaths})


def loglik(model):
    return program([], [model.build().observedlogp])()[0]


@pytest.mark.parametrize("case", CASES)
def test_attrition_equals_the_transcription(fish, case):
    table, t, model = gradual_case(fish, tb.Attrition, **CASES[case])
    assert loglik(model) == pytest.approx(transcription.log_likelihood(table, t), abs=1e-5)


@pytest.mark.parametrize("case", ["everything", "no mixing period"])
def test_brownie_equals_the_transcription(fish, case):
    fish = fish.assign(release_length=fish["release_length"].clip(upper=60))  # onto its grid
    table, t, model = gradual_case(fish, tb.Brownie, **CASES[case])
    grid = brownie_transcription.Grid(model.transition_matrix().index.to_numpy())
    expected = brownie_transcription.log_likelihood(table, t, grid)
    assert loglik(model) == pytest.approx(expected, abs=1e-5)


def test_deaths_from_tagging_can_be_given_by_size_class(fish):
    table, t, model = gradual_case(fish, tb.Attrition, deaths=[0.4, 0.2, 0.1])
    t.survives = lambda length: 0.6 if length < 45 else 0.8 if length < 60 else 0.9
    assert loglik(model) == pytest.approx(transcription.log_likelihood(table, t), abs=1e-5)


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
def test_gradient_equals_finite_differences(fish, kind):
    _, t, model = gradual_case(fish, kind, **CASES["everything"])
    deaths = {"length": {30: {"mean": 0.4, "sd": 0.1}, 50: {"mean": 0.1, "sd": 0.03}}}
    free = free_priors(t) | dict.fromkeys(FADE) | {"tagging_mortality": deaths}
    assert_gradient(model.replace(priors=free))


def test_it_is_the_default_only_for_bayesian_fits_with_a_mixing_period(small_model):
    def gradual(model):
        return model.settings.mixing_fade, model.settings.mixing_selectivity

    assert gradual(small_model) == (True, True)
    assert gradual(small_model.replace(mixing_fade=False)) == (False, True)
    assert gradual(small_model.replace(mixing=0)) == (False, False)
    assert gradual(small_model.replace(mixing_by="group", likelihood="multinomial")) == (False,) * 2
    published = {"transition": "published", "size_classes": [45, 60], "priors": "wcpo-skipjack"}
    assert gradual(tb.Brownie(small_model.data, **published)) == (False, False)
    assert set(small_model.assignments()) - set(small_model.assignments("mle")) >= set(FADE)


def test_a_class_that_fish_soon_outgrow_is_named(small_model):
    # At Linf 80 and K 0.8, the 36 cm fish reach 45 cm in 0.29 years; at K 0.2, in 1.1.
    assert small_model.check()["outgrown"] == []  # its intervals hold that doubt
    small_model = plain(small_model)
    [warning] = [w for w in small_model.check()["warnings"] if "caused by tagging" in w]
    assert warning.startswith("M at <45 cm cannot be told") and "prior by length" in warning
    for other in (small_model.replace(priors={"K": 0.2}), small_model.replace(M="1")):
        assert other.check()["outgrown"] == []


@pytest.mark.slow
def test_plots_and_exports_mark_that_class(small_model):
    fit = small_model.replace(priors={"t0": 0}).fit("mle", progress=False)
    assert "deaths by tagging" in " ".join(fit.plot.mortality().get_legend_handles_labels()[1])
    table = fit.M_at_age()
    assert table["confounded"].tolist() == (80 * -np.expm1(-0.8 * table["age_from"]) < 45).tolist()
    assert "deaths" in fit.export("ss3")


def test_simulated_fish_mix_at_once_unless_an_excess_is_given(small_model):
    def early(**fade):
        truth = {"M": 0.5, "F": 0.1, "reporting": 1, "event_sd": 0.01, "event_period_sd": 0.01}
        tags = small_model.simulate(truth | {"overdispersion": 0.01} | fade, seed=1)
        return tags.returns["count"][tags.years_at_liberty() < 0.25].sum() / tags.n_released

    def expected(F):
        return F / (F + 0.5) * (1 - np.exp(-(F + 0.5) / 4))

    assert early() == pytest.approx(expected(0.1), rel=0.2)
    raised = 1 + 6 * (1 - np.exp(-1))
    found = early(mixing_excess=6, mixing_time=0.25, mixing_excess_sd=0)
    assert found == pytest.approx(expected(0.1 * raised), rel=0.1)


@pytest.mark.parametrize(
    ("deaths", "message"),
    [
        ({"length": {"small": 0.4, 50: 0.1}}, "'small' is not a length"),
        ([0.4, 0.1], "2 priors and the model has 3 classes"),
        ([{"length": {30: 0.4, 40: 0.2}}, 0.1, 0.1], "differs by length and size"),
    ],
)
def test_deaths_by_length_that_cannot_be_followed_are_refused(small_model, deaths, message):
    with pytest.raises(tb.InputError, match=message):
        small_model.replace(priors={"tagging_mortality": deaths})
