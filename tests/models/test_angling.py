"""Live releases, rewards, formulas for reporting, closed months and columns of the releases."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import rows
from default_models import plain
from independent import angling_transcription, lake_fishery
from models.test_transcription import assert_gradient
from scipy.special import expit, logit

import tagbayes as tb
from tagbayes.inference.compiler.forms import program

YEARLY = {"step": "year", "mixing": 0, "clock": "calendar"}
PLAIN = YEARLY | {"likelihood": "multinomial"}
YEARS = np.arange(2010, 2014)


def lake(seed=1, **sea):
    sea = {"years": 4, "fish": 300} | sea
    first = sea.get("year_starts", 1)
    end = pd.Timestamp(2010 + sea["years"], first, 1) - pd.Timedelta(days=1)
    tagged, caught = lake_fishery.simulate(seed, **sea)
    return tb.read_tags(tagged.drop(columns="tag_type"), caught, study_end=end, year_starts=first)


def at(model, names, **values):
    """Evaluate some of a model's variables, with others held at given values."""
    held = pm.do(plain(model).build(), values, make_interventions_shared=False)
    return program([], [held[name] for name in names])()


@pytest.fixture(scope="module")
def tags():
    return lake(F_released_tagged=0.1, unknown_fates=0.1)


def test_jiang_striped_bass_as_in_fishmethods(data):
    folder = data / "fishmethods/jiang"
    tags = tb.read_tags(
        *(folder / f"{n}.csv" for n in ("releases", "returns", "returns_released_alive"))
    )
    priors = {"reporting": 0.43, "release_mortality": 0.09}
    model = tb.Brownie(
        tags, M="cut(year, 2000)", F="year", priors=priors, release_at="start", **PLAIN
    )
    fit = model.fit("mle", progress=False)
    peer = json.loads((folder / "irm_cr.json").read_text())["fits"]["two_period_M_yearly_F"]
    estimate, se = (pd.Series(peer["independent"][key]) for key in ("estimate", "se"))
    assert fit.loglik == pytest.approx(-12044.595, abs=0.001) and fit.n_parameters == 28
    for name, theirs in (("M", "^M_"), ("F", r"^F_\d"), ("F_released", "^F_tag")):
        np.testing.assert_allclose(rows(fit, name)["estimate"], estimate.filter(regex=theirs), 1e-3)
        np.testing.assert_allclose(rows(fit, name)["sd"], se.filter(regex=theirs), 0.01)
    F, Z = estimate["F_2001"], estimate[["F_2001", "M_2000"]].sum() + 0.09 * estimate["F_tag_2001"]
    found = fit.estimates().query("time == '2001'").set_index("parameter")["estimate"]
    assert found["total_mortality"] == pytest.approx(Z, rel=1e-3)
    assert found["annual_survival"] == pytest.approx(np.exp(-Z), rel=1e-3)
    assert found["exploitation_rate"] == pytest.approx(F / Z * -np.expm1(-Z), rel=1e-3)


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
def test_expected_returns_equal_the_transcription(kind):
    rewards, closed = ((0, 0.7, 0.4), (100, 0.3, 0.9)), ([3, 4, 5], [], [12])
    tags = lake(F_released_tagged=0.1, tagging=(0, 0), year_starts=7, rewards=rewards)
    names = ["F", "F_released", "F_released_tagged"]
    model = kind(
        tags, M="sex", F="year", reporting="fate + year",
        closed_months=dict(zip(names, closed, strict=True)),
        priors={"release_mortality": 0.3, "high_reward_reporting": 0.9}, **YEARLY,
    )  # fmt: skip
    rng = np.random.default_rng(1)
    M, F, reporting = (
        np.array([0.2, 0.4]),
        rng.uniform(0.1, 0.4, (3, 4)),
        rng.uniform(0.2, 0.7, (4, 3)),
    )
    wanted = ["expected_returns", "annual_survival", "exploitation_rate"]
    found, survival, exploitation = at(
        model, wanted, M=M, reporting=reporting, **dict(zip(names, F, strict=True))
    )

    fates, expected = angling_transcription.FATES, np.zeros((4, 2, 2, 4, 3))
    fish = tags.with_columns("sex").releases.assign(year=tags.years(tags.releases))
    rates = [lambda year, own=own: own[year - 2010] for own in F]
    for (year, reward, sex), count in (
        fish.groupby(["year", "reward", "sex"])["count"].sum().items()
    ):

        def reported(now, fate, high=reward > 0):
            return 0.9 if high else reporting[now - 2010, fates.index(fate)]

        male = int(sex == "male")
        each = angling_transcription.chances(year, 2013, M[male], rates, reported, 0.3, closed, 7)
        for (now, fate), chance in each.items():
            expected[year - 2010, int(reward > 0), male, now - year, fates.index(fate)] = (
                count * chance
            )
    # A fish tagged on the year's first day is taken to be let go at noon.
    np.testing.assert_allclose(found, expected.reshape(4, -1), rtol=0.004)

    np.testing.assert_allclose(survival, np.exp(-(M[:, None] + F[0] + 0.3 * F[1:].sum(axis=0))))
    # To the fish, being let go without a tag is no different from being let go with it.
    alive = np.r_[F[0, 0] / 9 * ~np.isin((np.arange(12) + 6) % 12 + 1, closed[0])]
    Z = alive + M[0] / 12 + 0.3 * (F[1, 0] / 12 + F[2, 0] / 11 * (np.arange(12) != 5))
    taken = (np.exp(Z - Z.cumsum()) * alive / Z * -np.expm1(-Z)).sum()
    assert exploitation[0, 0] == pytest.approx(taken)


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
def test_gradient_equals_finite_differences(kind):
    rewards = ((0, 0.6, 0.4), (20, 0.2, 0.7), (100, 0.2, 1))
    tags = lake(
        F_released_tagged=0.1,
        unknown_fates=0.1,
        rewards=rewards,
        closed_months=[4],
        fish=150,
        years=3,
    )
    model = kind(
        tags, size_classes=[48], M="size + (1 | lake)", F="sex", reporting="walk(year) + fate",
        closed_months=["April"], priors={"Linf": 70, "K": 0.25}, step="year", clock="calendar",
    )  # fmt: skip
    assert_gradient(model)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (tb.Attrition, {"mixing": 2, "step": "quarter", "horizon": 24, "F_released": "1"}),
        (tb.Brownie, {"size_classes": [50], "M": "size", "F": "1", "step": "quarter", "mixing": 1}),
    ],
)
def test_many_fish_give_back_the_truth(kind, settings):
    truth = {"M": 0.25, "F": 0.15, "F_released": 0.2, "F_released_tagged": 0.3}
    sea = {"release_mortality": 0.2, "unknown_fates": 0.0, "closed_months": [4, 5, 6]}
    tags = lake(fish=40_000, years=5, **truth, **sea)
    priors = {"release_mortality": 0.2, "Linf": 70, "K": 0.25}
    model = kind(
        tags, closed_months=[4, 5, 6], likelihood="negative-binomial", priors=priors, **settings
    )
    fit = model.replace(priors={"overdispersion": 0.001}, clock="calendar").fit(
        "mle", progress=False
    )
    for name, value in (truth | {"reporting": 0.45}).items():
        found = rows(fit, name)
        assert (abs(found["estimate"] - value) < 3.5 * found["sd"]).all(), found
        assert (found["sd"] < 0.06 * value).all()


def test_returns_of_unknown_fate_are_used():
    tags = lake(fish=20_000, unknown_fates=0.4)
    fit = tb.Attrition(tags, **PLAIN).fit("mle", progress=False)
    for name, value in {"M": 0.25, "F": 0.15, "F_released": 0.2, "reporting": 0.45}.items():
        found = rows(fit, name).iloc[0]
        assert abs(found["estimate"] - value) < 3 * found["sd"] < 0.15 * value
    assert fit.idata["observed_data"]["returns"].sum() == tags.n_returned
    assert "unknown" in fit.description["overview"]["Fates"]


def test_reporting_rises_with_the_reward_and_drifts():
    rewards = ((0, 0.4, 0.3), (10, 0.2, 0.55), (50, 0.2, 0.85), (200, 0.2, 1))
    tags = lake(fish=30_000, rewards=rewards, drift=0.3)
    fit = tb.Attrition(tags, reporting="I(year)", **PLAIN).fit("mle", progress=False)
    found = rows(fit, "reporting_by_reward").pivot(
        index="time", columns="reward", values="estimate"
    )
    standard = rows(fit, "reporting")
    z = (standard["estimate"] - expit(logit(0.3) + 0.3 * (YEARS - 2011.5))) / standard["sd"]
    assert (z.abs() < 3).all() and (standard["sd"] < 0.01).all()
    np.testing.assert_allclose(found.loc["2012", ["10", "50", "200"]], [0.59, 0.87, 1], atol=0.03)
    assert rows(fit, "reporting_slope_I_year")["estimate"].item() == pytest.approx(0.3, abs=0.05)


def test_a_fate_that_is_always_kept_changes_nothing():
    tagged, caught = lake_fishery.simulate(1, F_released=0, rewards=((0, 1, 0.5),))
    with_fates, without = (
        tb.Attrition(tb.read_tags(tagged, each), priors={"reporting": 0.5})
        for each in (caught, caught.drop(columns="fate"))
    )
    assert with_fates.describe() == without.describe()
    assert with_fates.check()["scored"] == without.check()["scored"]
    assert not (without.settings.annual_rates or without.settings.F_released)


def test_a_prior_by_tag_type_takes_the_place_of_rewards():
    tags = tb.read_tags(
        *(t.drop(columns="reward", errors="ignore") for t in lake_fishery.simulate(1))
    )
    assert tb.Attrition(tags).settings.rewards
    by_type = tb.Attrition(tags, priors={"reporting": {"standard": 0.4, "high": 1}})
    assert not by_type.settings.rewards


def by_type():
    tagged, caught = lake_fishery.simulate(1, years=4, fish=300)
    return tb.read_tags(tagged.drop(columns="reward"), caught)


def test_models_with_and_without_rewards_can_score_the_same_cells():
    model = tb.Attrition(by_type(), priors={"initial_shedding": {"standard": 0.1, "high": 0.02}})
    other = model.replace(
        rewards=False, release_columns=model.release_columns(), priors={"reporting": 0.5}
    )
    assert model.check()["scored"] == other.check()["scored"]
    assert model.assignments()["initial_shedding"].dims == ("tag_type",)


@pytest.mark.parametrize("F", [None, "year + cut(time, 2012)"])
def test_rates_by_period_give_rates_by_year(tags, F):
    truth = (
        tb.Brownie(tags, F=F)
        .simulate(
            {
                "M": 0.2,
                "F": 0.1,
                "F_released": 0.3,
                "F_released_tagged": 0.1,
                "release_mortality": 0.5,
            },
            seed=1,
        )
        .truth
    )
    np.testing.assert_allclose(truth["annual_survival"].sel(year="2011"), np.exp(-0.5))


@pytest.mark.slow
def test_new_releases_take_the_fitted_bands_and_must_name_their_reward():
    tags = by_type()
    tags = tb.read_tags(
        tags.to_frame().assign(programme=lambda t: np.where(t["lake"] == "Long", "A", "B"))
    )
    fit = tb.Attrition(tags, M="release_length", reporting="I(year)", **PLAIN).fit(
        "mle", progress=False
    )
    new = pd.DataFrame(
        {
            "release_date": "2011-01-01",
            "recapture_date": "",
            "release_length": [47.3],
            "count": 1000,
            "programme": "A",
        }
    )
    with pytest.raises(tb.InputError, match="has no tag_type"):
        fit.predict(new)
    with pytest.raises(tb.InputError, match="the fit has rates only from"):
        fit.predict(new.assign(tag_type="high", release_length=200))
    low, high = (
        fit.predict(new.assign(tag_type=kind), draws=2)["predictions"]["expected_returns"]
        .isel(period=0)
        .mean()
        for kind in ("standard", "high")
    )
    standard = rows(fit, "reporting").set_index("time")["estimate"]["2011"]
    assert low / high == pytest.approx(standard)


def test_priors_can_differ_by_a_column(tags):
    for Linf in ({"female": 75, "male": 60}, {"sex": {"female": 75, "male": 60}}):
        model = tb.Attrition(
            tags, size_classes=[50], M="size + sex", priors={"Linf": Linf, "K": 0.2}
        )
        given = model.assignments()["Linf"]
        assert (given.dims, given.medians.tolist()) == (("sex",), [75, 60])


def test_a_missing_label_is_a_level_and_a_missing_number_is_refused():
    tagged, caught = lake_fishery.simulate(1, years=3, fish=150)
    tagged["weight"] = tagged["release_length"] ** 3 / 1e5
    tagged.loc[[4, 7], ["sex", "weight"]] = "", np.nan
    tagged.loc[9, "sex"] = "male."
    tags = tb.read_tags(tagged, caught)
    assert "the sex 'male.'" in " ".join(tb.Attrition(tags, M="sex").check()["warnings"])
    assert any(
        "2 fish have no sex" in note for note in tb.Attrition(tags, M="sex").check()["notes"]
    )
    with pytest.raises(tb.InputError, match=r"rows \d+(,| and) \d+: there is no weight"):
        tb.Attrition(tags, M="weight")
    model = tb.Attrition(tags.select(weight={"min": 0}), M="weight")
    assert any("means of 10 bands" in note for note in model.check()["notes"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"reporting": "walk(year)", "F": "year"}, "Reporting differs over time, and so does F"),
        ({"reporting": "walk(year)"}, "only because F is taken not to"),
        ({"reporting": "fate"}, "Reporting differs by fate"),
        ({"priors": {"reporting": "estimate"}}, "leaves reporting wide open"),
        ({"reporting": "fate", "priors": {"reporting": 0.4}}, "changes nothing"),
        ({"closed_months": [4]}, "are dated to months that closed_months closes"),
        ({"rewards": True}, "is applied to the reward 0"),
        ({"reporting": "walk(year)", "F": "year", "rewards": True, "priors": None}, ""),
    ],
)
def test_what_cannot_be_told_apart_is_said(tags, settings, words):
    usual = {"rewards": False, "priors": {"reporting": {"mean": 0.45, "sd": 0.05}}, **YEARLY}
    said = " ".join(tb.Attrition(tags, **usual | settings).check()["warnings"])
    assert words in said if words else not said


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"likelihood": "multinomial"}, "can come back more than once"),
        ({"M": "fate"}, "only reporting can differ by fate"),
        ({"M": "sexx"}, "sex"),
        ({"reporting": "reward * year"}, "cannot differ by reward"),
        ({"reporting": "size", "size_classes": [50]}, "reporting cannot differ by size"),
        ({"reporting": 1}, "a value belongs in priors"),
        ({"priors": {"reporting": {"0": 0.4, "100": 0.95}}}, "as high_reward_reporting"),
        ({"M": "Sex", "F": "sex"}, "are the same column"),
        ({"closed_months": [13]}, "give a month"),
        ({"closed_months": range(1, 13)}, "all twelve months"),
        ({"closed_months": {"M": [1]}}, "rate in closed_months"),
        ({"closed_months": [1, 2, 3], "clock": "calendar"}, r"leaves no F in 20\d\d-Q1"),
    ],
)
def test_bad_settings_are_refused(tags, settings, words):
    with pytest.raises(tb.InputError, match=words):
        tb.Attrition(tags, **settings).check()


def test_simulated_fates_and_rewards_meet_their_expectation(tags):
    model = tb.Attrition(tags, reporting="year", **YEARLY)
    truth = {"M": 0.2, "F": 0.1, "F_released": 0.3, "F_released_tagged": 0.5, "reporting": 0.5}
    quiet = dict.fromkeys(["overdispersion", "event_sd", "event_period_sd"], 0.001)
    many = model.replace(data=lake(fish=20_000, tagging=(0, 0), F_released_tagged=0.1))
    found = many.simulate(truth | quiet | {"release_mortality": 0.4}, seed=1)
    rates = [lambda _, rate=rate: rate for rate in (0.1, 0.3, 0.5)]
    each = [angling_transcription.chances(y, 2013, 0.2, rates, lambda *_: 0.6, 0.4) for y in YEARS]
    expected = sum(pd.Series(own).groupby(level=1).sum() for own in each) * 20_000
    np.testing.assert_allclose(found.returns.groupby("fate")["count"].sum(), expected, rtol=0.04)
    assert many.replace(data=found).check()["scored"]["release_columns"] == ["reward"]


@pytest.mark.slow
@pytest.mark.long
def test_a_fit_by_sex_and_lake_is_saved_compared_predicted_and_exported(tmp_path):
    tags = lake(years=8, fish=1000, M=lambda fish: np.where(fish["sex"] == "male", 0.45, 0.2))
    model = tb.Attrition(tags, M="sex + (1 | lake)", reporting="walk(year)", **YEARLY)
    fit = model.fit("laplace", seed=1, progress=False)
    M = rows(fit, "M")
    truth = M["sex"].map({"male": 0.45, "female": 0.2})
    assert len(M) == 6 and ((M["lower"] < truth) & (truth < M["upper"])).all()

    fit.save(tmp_path / "fit.nc")
    opened = tb.load(tmp_path / "fit.nc")
    assert opened.model.describe() == json.loads(json.dumps(model.describe()))
    alike = model.replace(M="1")
    with pytest.raises(tb.InputError, match="release_columns"):
        tb.compare({"by sex": opened, "alike": alike.fit("laplace", seed=1, progress=False)})
    alike = alike.replace(release_columns=["sex", "lake"]).fit("laplace", seed=1, progress=False)
    result = tb.compare({"by sex": opened, "alike": alike}, repair=False, progress=False)
    found = result.contrasts.groupby("varies")["supported"].any()
    assert found.to_dict() == {"among levels of lake": False, "among levels of sex": True}

    new = {
        "release_date": "2012-01-01",
        "sex": "Male",
        "lake": "Long",
        "reward": 100,
        "recapture_date": "",
        "count": 1000,
    }
    returns = opened.predict(pd.DataFrame([new]), draws=50, seed=1)["predictions"][
        "expected_returns"
    ]
    first = returns.isel(period=0).mean(["chain", "draw", "event"])
    Z = 0.45 + 0.35
    np.testing.assert_allclose(first, np.array([150, 200]) / Z * -np.expm1(-Z), rtol=0.2)

    opened.export("ss3", tmp_path / "M.txt", ages=4)
    lines = [line for line in (tmp_path / "M.txt").read_text().splitlines() if line[0] != "#"]
    assert [line.split()[-1] for line in lines[-2:]] == ["#_female", "#_male"]
    opened.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Annual survival" in page and "could not be" not in page
