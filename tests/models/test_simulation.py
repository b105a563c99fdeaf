"""`simulate` against the fish-by-fish simulator, and recovery by age and by fleet."""

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from independent.fish_by_fish import by_class, follow_fish, release_fish

import tagbayes as tb

pytestmark = pytest.mark.slow

GROWTH = {"Linf": 80.0, "K": 0.8, "Linf_sd": 6.0}
LOSSES = {"initial_shedding": 0.15, "tagging_mortality": 0.05, "shedding_rate": 0.3}
REPORTING = {"line": 0.4, "seine": 0.9}
M, F = [1.6, 0.7, 0.5], {"line": [0.1, 0.2, 0.4], "seine": [0.7, 0.5, 0.2]}


def simulated_model(edges, of, **settings):
    rng = np.random.default_rng(8)
    table = follow_fish(
        release_fish({"A": 2000}, 4, 20_000, [30, 40, 50, 64], rng, tags=(1, 2)),
        rng,
        M=by_class(M, edges, of),
        F=lambda state: {fleet: by_class(F[fleet], edges, of)(state) for fleet in F},
        reporting=REPORTING,
        study_end="2003-02-10",
        **GROWTH,
        **LOSSES,
    )
    priors = {"reporting": REPORTING, "t0": 0, **GROWTH, **LOSSES}
    tags = tb.read_tags(table, study_end="2003-02-10")
    return tb.Attrition(tags, mixing=0, likelihood="multinomial", priors=priors, **settings)


@pytest.fixture(scope="module")
def by_size():
    return simulated_model([45, 60], "length", size_classes=[45, 60], F="size * fleet")


def assert_recovered(model):
    fit = model.fit("mle", progress=False)
    for name, truth in (("M", M), ("F", np.ravel(list(F.values())))):
        found = rows(fit, name)
        assert (abs(found["estimate"] - truth) < 3.3 * found["sd"]).all()
        assert (found["sd"] < 0.12 * found["estimate"]).all()
    return fit


@pytest.mark.parametrize("clock", ["liberty", "calendar"])
def test_fleets_and_double_tags_are_recovered(by_size, clock):
    assert_recovered(by_size.replace(clock=clock))


def test_selective_fishing_during_mixing_is_flagged_and_can_be_followed():
    rng = np.random.default_rng(9)
    table = follow_fish(
        release_fish({"A": 2000}, 4, 40_000, range(34, 66, 4), rng),
        rng,
        M=by_class(M, [45, 60]),
        F=lambda state: {"": by_class([0.6, 1.8, 0.8], [45, 60])(state)},
        reporting=0.55,
    )
    priors = {"reporting": 0.55, "Linf": 80, "K": 0.8, "overdispersion": 0}
    model = tb.Attrition(
        table, size_classes=[45, 60], likelihood="negative-binomial", priors=priors
    )
    assert any('mixing_by = "class"' in w for w in model.fit("mle", progress=False).warnings)
    found = rows(model.replace(mixing_by="class").fit("mle", progress=False), "M")
    assert (abs(found["estimate"] - M) < 3 * found["sd"]).all()


def test_growth_can_be_estimated_across_its_kinks(by_size):
    model = by_size.replace(priors={"K": {"mean": 0.7, "sd": 0.1, "estimate": True}})
    [K] = rows(model.fit("mle", progress=False), "K").itertuples()
    assert abs(K.estimate - 0.8) < 3 * K.sd < 0.2


def test_age_classes_are_recovered():
    fit = assert_recovered(simulated_model([1, 2], "age", age_classes=[1, 2], F="age * fleet"))
    assert rows(fit, "M")[["age_from", "age_to"]].values.tolist() == [[0, 1], [1, 2], [2, np.inf]]


@pytest.mark.parametrize("clock", ["liberty", "calendar"])
def test_simulate_matches_the_fish_by_fish_simulator(by_size, clock, tmp_path):
    model = by_size.replace(clock=clock)
    model.simulate({"M": M, "F": F}, seed=1).to_csv(tmp_path / "tags.csv")
    tags = tb.read_tags(tmp_path / "tags.csv")
    assert tags.simulated
    assert tags.n_released == 80_000

    def tally(data):
        returns = data.returns
        return returns.groupby([returns["first_day"].dt.year, "fleet"])["count"].sum()

    ours, theirs = tally(tags), tally(by_size.data)
    assert (abs(ours - theirs) < 3.5 * np.sqrt(ours + theirs)).all()
    assert "SIMULATED" in str(assert_recovered(model.replace(data=tags)).summary())


def test_simulate_overdisperses_as_asked():
    quarters = pd.period_range("1950Q1", periods=200, freq="Q")
    design = pd.DataFrame({"release_date": quarters, "recapture_date": None, "count": 2000.5})
    model = tb.Attrition(tb.read_tags(design, study_end=2010), priors={"reporting": 0.5}, mixing=0)
    truth = {"M": 1, "F": 0.3, "overdispersion": 2, "event_sd": 0.4, "event_period_sd": 0.3}
    tags = model.simulate(truth, seed=1)
    assert float(tags.truth["event_sd"]) == 0.4
    assert set(tags.releases["count"]) == {2000, 2001}
    found = model.replace(data=tags).fit("mle", progress=False).estimates()
    assert (abs(found["estimate"] - list(truth.values())) < 3 * found["sd"]).all()


def test_simulate_draws_what_is_not_given_and_repeats_by_seed(small_model):
    first, again, other = (small_model.simulate({"F": 0.4}, seed=s) for s in (1, 1, 2))
    pd.testing.assert_frame_equal(first.to_frame(), again.to_frame())
    assert (first.truth["F"] == 0.4).all()
    assert (first.truth["M"] != other.truth["M"]).all()


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"M": {"A": 1, "B": 2}}, "given by programme, which its formula does not use"),
        ({"M": {"mean": 1, "sd": 1}}, "needs plain numbers"),
        ({"t0": 0}, "no use for t0"),
    ],
)
def test_bad_truth(small_model, truth, message):
    with pytest.raises(tb.InputError, match=message):
        small_model.simulate(truth)
