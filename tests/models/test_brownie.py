"""The Brownie model against a transcription, the paper's figures, a peer and simulated fish."""

import math

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from default_models import plain
from independent.brownie_transcription import Grid, log_likelihood
from independent.fish_by_fish import by_class, follow_fish, release_fish
from models.test_reference import PLAIN, recovery_table
from models.test_transcription import LOSSES, assert_gradient, free_priors, make_case, set_fishing
from scipy import stats

import tagbayes as tb
from tagbayes.inference.density import Density
from tagbayes.inference.mode import climb

CASES = {
    "defaults": {"Linf_sd": 5.0},
    "everything": {"Linf_sd": 9.0, "mixing": 2, "fleets": True, "timed": True, **LOSSES},
    "no mixing": {"mixing": 0, "likelihood": "multinomial", "timed": True, **LOSSES},
    "alike in growth": {"length_step": 4.0, "mixing_by": "class"},
    "near Linf": {"Linf": 58.0, "length_sd": 3.0, "size_at": "middle"},
    "annual": {"months": 12, "horizon": 3, "mixing": 0, "length_sd": "yellowfin", "year": True},
    "published": {
        "transition": "published",
        "size_at": "start",
        "Linf_sd": 3.4,
        "likelihood": "negative-binomial",
        "mixing_by": "class",
        "release_at": "start",
    },
}
OWN = ("transition", "length_step", "length_sd")


def yellowfin_sd(length):
    return 9.23 * math.exp(-0.38 * (1 - 2 * (length - 41.03) / (153.98 - 41.03)))


def brownie_case(fish, year=False, **settings):
    own = {name: settings.pop(name) for name in OWN if name in settings}
    fish = fish[fish["release_date"].str[5:7] < "04"] if year else fish  # three release months
    return make_case(fish, kind=tb.Brownie, own=own, vague=True, clock="calendar", **settings), own


@pytest.mark.parametrize("case", CASES)
def test_log_likelihood_equals_the_transcription(fish, case):
    (table, t, model, efforts), own = brownie_case(fish, **CASES[case])
    fit = model.fit("mle", progress=False)
    set_fishing(t, fit, efforts)
    sd = {None: None, "yellowfin": yellowfin_sd, 3.0: lambda _: 3.0}[own.get("length_sd")]
    if case == "published":
        grid = Grid(np.array([36, 52, 67]), published=True)
    else:
        grid = Grid(model.transition_matrix().index.to_numpy(), sd_of_length=sd)
        assert {36, 45, 60} <= set(grid.nodes)
        assert np.diff(grid.nodes).max() <= own.get("length_step", 1) + 1e-9
    assert fit.loglik == pytest.approx(log_likelihood(table, t, grid), abs=1e-5)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_gradient_equals_finite_differences(fish, case):
    (_, t, model, _), _ = brownie_case(fish, **CASES[case])
    assert_gradient(model.replace(priors=free_priors(t)))


def test_gradient_with_dated_fish_and_a_curve_for_each_programme(fish):
    growth = {"A": {"mean": 80, "sd": 2}, "B": {"mean": 70, "sd": 2}}
    priors = {"library": "wcpo-skipjack", "Linf": growth}
    assert_gradient(tb.Brownie(fish, size_classes=[45, 60], horizon=5, priors=priors))


@pytest.mark.parametrize("mixing", [0, 1])
def test_dated_fish_are_placed_in_their_release_period(fish, mixing):
    """With like rates in every class, the matrix is idle, and attrition gives the exact answer."""
    priors = {"reporting": 0.7, "Linf": 80, "K": 0.8, "M": 0.9, "F": 0.7}
    shared = {"size_classes": [45, 60], "F": "size", "mixing": mixing, "horizon": 6}
    shared |= {"priors": priors, "clock": "calendar", "likelihood": "multinomial"}
    exact, ours = (k(fish, **shared).fit("mle", progress=False) for k in (tb.Attrition, tb.Brownie))
    assert ours.loglik == pytest.approx(exact.loglik, abs=0.5)
    assert ours.description["scored"] == exact.description["scored"]


def yellowfin(**settings):
    fish = {"release_date": "2010-Q1", "release_length": [35, 45], "count": 50}
    fish = pd.DataFrame(fish | {"recapture_date": ["2014-Q1", None]})
    edges = [41, 51, 61, 71, 81, 91, 101]
    priors = {"library": "wcpo-yellowfin", "Linf": 158.9}  # the prior's mean, not its median
    return tb.Brownie(fish, size_classes=edges, priors=priors, **settings)


def test_the_published_yellowfin_transition():
    matrix = yellowfin(transition="published", length_sd="yellowfin").transition_matrix()
    row = matrix.loc["71-81"]
    grown = 158.9 - (158.9 - 75.5) * math.exp(-0.349 / 4)
    by_hand = np.diff(stats.norm.cdf([70.5, 80.5, 90.5, 100.5], grown, yellowfin_sd(grown)))
    np.testing.assert_allclose(row["71-81":"91-101"], by_hand, atol=1e-6)
    # The paper prints whole percentages; its equations give 42.5 for the second.
    assert np.floor(100 * row["71-81":"91-101"]).tolist() == [33, 42, 15]
    assert row[:"61-71"].sum() == pytest.approx(0.08, abs=0.005)
    np.testing.assert_allclose(matrix.sum(axis=1), 1)


def test_the_default_transition_follows_the_curve_and_never_shrinks():
    matrix = yellowfin(length_step=0.5).transition_matrix()
    lengths, chances = matrix.index.to_numpy(), matrix.to_numpy()
    assert np.tril(chances, -1).max() == 0 and chances.min() > -1e-12
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    after_a_year, made = np.linalg.matrix_power(chances, 4)[0], 1 - math.exp(-0.349)
    mean = after_a_year @ lengths
    assert mean == pytest.approx(35 + (158.9 - 35) * made, abs=0.1)
    # The floor under the increments' CV adds about 1.7 cm, in quadrature.
    assert math.sqrt(after_a_year @ (lengths - mean) ** 2) == pytest.approx(14 * made, rel=0.1)


@pytest.mark.parametrize(
    ("folder", "reporting", "loglik", "estimates"),
    [
        ("hoenig", 0.18, -1077.8375, [0.1575, 0.5545, 0.6965, 0.4314]),
        ("jiang", 0.43, -8000.7928, [0.2724]),
    ],
)
def test_one_size_class_equals_fishmethods(data, folder, reporting, loglik, estimates):
    tags = recovery_table(data / "fishmethods" / folder)
    fit = tb.Brownie(tags, priors={"reporting": reporting}, **PLAIN).fit("mle", progress=False)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    np.testing.assert_allclose(fit.estimates()["estimate"][: len(estimates)], estimates, atol=6e-5)


def test_M_changing_at_a_date_equals_fishmethods(data):
    tags = recovery_table(data / "fishmethods/jiang")
    model = tb.Brownie(tags, M="cut(time, 2000)", priors={"reporting": 0.43}, **PLAIN)
    fit = model.fit("mle", progress=False)
    assert fit.loglik == pytest.approx(-7970.0926, abs=1e-3)
    assert rows(fit, "M")["time"].tolist() == ["1991 to 1999", "2000 to 2003"]
    np.testing.assert_allclose(rows(fit, "M")["estimate"], [0.2417, 0.7951], atol=1e-4)
    assert fit.n_parameters == 15
    assert fit.model.describe() == model.describe()


M, SELECTIVITY = [2.4, 1.0, 0.6], [0.5, 1.0, 0.7]


@pytest.fixture(scope="module")
def varying_F():
    """Fish that grow each at its own pace, under an F that swings fourfold and doubles."""
    rng = np.random.default_rng(5)
    released = release_fish({"A": 2000}, 10, 5000, np.arange(32, 66), rng)
    level = 0.5 * np.exp(0.6 * np.sin(np.arange(40) * 1.3) + np.arange(40) / 20)

    def F(state):
        quarter = (state["date"].astype("M8[M]").astype(int) - 30 * 12) // 3
        return {"": level[quarter] * by_class(SELECTIVITY, [45, 60])(state)}

    fates = {"M": by_class(M, [45, 60]), "F": F, "reporting": 0.7, "Linf_sd": 4.0, "years": 3.1}
    table = follow_fish(released, rng, **fates).drop(columns="fleet")
    priors = {"reporting": 0.7, "Linf": 80, "K": 0.8, "Linf_sd": 4}
    settings = {"size_classes": [45, 60], "horizon": 12, "mixing_by": "class", "priors": priors}
    settings |= {"mixing_fade": False, "mixing_selectivity": False}  # as these fish mix at once
    return plain(tb.Brownie(tb.read_tags(table, study_end=2004), **settings)), level


@pytest.mark.slow
def test_recovers_M_and_separable_F_from_fish_followed_day_by_day(varying_F):
    model, level = varying_F
    fit = model.fit(seed=1, progress=False)
    assert fit.converged
    for name, truth in (("M", M), ("selectivity", SELECTIVITY)):
        found = rows(fit, name)
        assert (abs(found["estimate"] - truth) <= 3 * found["sd"]).all()
        np.testing.assert_allclose(found["estimate"], truth, rtol=0.2)
    F = rows(fit, "F").query("size_from == 45")
    assert F["time"].iloc[0] == "2000-Q2"
    np.testing.assert_allclose(F["estimate"][:11], level[1:12], rtol=0.2)
    # The last periods have a handful of fish; pooling keeps their F within reason.
    assert F["lower"].min() > 0.1 and F["upper"].max() < 5


def test_the_gradient_stays_finite_where_a_class_dies_at_once(fish):
    priors = {"reporting": 0.7, "Linf": 80, "K": 0.8, "M": [1, 1, {"median": 5e4, "log_sd": 1}]}
    model = tb.Brownie(fish, size_classes=[45, 60], horizon=4, F="1", priors=priors)
    density = Density(model.build(), compiled=False)
    assert np.isfinite(np.append(*density(density.start))).all()


def test_the_mode_does_not_collapse_where_many_periods_are_alike(fish):
    model = tb.Brownie(fish, step="month", horizon=28, F="time", priors={"reporting": 0.7})
    problem = model.problem("nuts")
    density = Density(problem.model, compiled=False)
    mode = climb(density, density.start)[0]
    assert density.evaluate({"": problem.model["F_time_sd"]}, mode[None])[""] > 0.02


@pytest.mark.slow
def test_the_answer_hardly_depends_on_the_grid(varying_F):
    plain = varying_F[0].replace(likelihood="negative-binomial")
    usual, fine = (
        rows(plain.replace(length_step=step).fit("mle", progress=False), "M")["estimate"]
        for step in (None, 0.4)
    )
    np.testing.assert_allclose(usual, fine, rtol=0.01)


def test_simulated_returns_average_their_expectation(fish):
    priors = {"reporting": 0.7, "Linf": 80, "K": 0.8, "Linf_sd": 4}
    model = tb.Brownie(fish, size_classes=[45, 60], horizon=6, priors=priors, F="size")
    model = model.replace(likelihood="multinomial", mixing=0)
    truth = {"M": M, "F": [0.5, 1.0, 0.7]}
    big = tb.read_tags(fish.assign(count=200))
    fit = model.replace(data=model.replace(data=big).simulate(truth, seed=1)).fit(
        "mle", progress=False
    )
    for name, values in truth.items():
        np.testing.assert_allclose(rows(fit, name)["estimate"], values, rtol=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"M": "cut(size, 41, 55)"}, "cuts at 55, which is not among the size_classes"),
        ({"M": "cut(size, 41, programme='X')"}, "Unknown programme 'X'"),
        ({"M": "cut(time, 2030)"}, "cannot cut at 2030. Give the start of a quarter after 2010-Q1"),
        ({"M": "cut(time, '2011-02')"}, "cannot cut at 2011-02"),
        ({"M": "cut(fleet, 1)"}, "Write it as cut(size, 41, 61)"),
        ({"length_sd": "tuna"}, 'or "yellowfin"'),
        ({"length_sd": [[40, 9], [100, 3]]}, "whose sd does not fall"),
        ({"transition": "published", "length_sd": 0}, "needs an sd of length"),
        ({"length_step": 0.01}, "makes more than 300 lengths"),
        ({"transition": "published", "length_step": 1}, "Remove length_step"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(tb.InputError) as error:
        yellowfin(**settings)
    assert message in str(error.value)


def test_classes_share_a_parameter_in_one_programme(fish):
    priors = {"reporting": 0.7, "Linf": 80, "K": 0.8}
    M = "cut(size, 45, programme='b') * programme"
    model = tb.Brownie(fish, size_classes=[45, 60], priors=priors, M=M, F="1", horizon=6)
    fit = model.replace(likelihood="multinomial").fit("mle", progress=False)
    A, B = rows(fit, "M")["estimate"].to_numpy().reshape(2, 3)
    assert len(set(A)) == 3 and B[0] != B[1] == B[2]
    assert fit.n_parameters == 6
