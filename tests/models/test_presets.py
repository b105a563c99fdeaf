"""What all three presets of the tag model share: arguments, seasons, ages and selectivity."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import rows, run
from default_models import NO_LOSSES, NO_TROUBLES
from independent import brownie_transcription, moving_fish, transcription
from matplotlib.figure import Figure
from models import test_known_ages
from models.test_transcription import make_case, set_fishing

import tagbayes as tb
from tagbayes.errors import MissingPriorError
from tagbayes.inference.compiler.forms import program
from tagbayes.reporting.rate_plots import draw_estimates
from tagbayes.results.curve import one_curve
from tagbayes.results.estimates import FIGURES

PRESETS = [tb.Attrition, tb.Brownie, tb.Movement]
GROWTH = {"Linf": 80, "K": 0.8}
AT_ONCE = {"mixing_fade": False, "mixing_selectivity": False}


@pytest.fixture(scope="module")
def placed(fish):
    """The fish, all in one region, so that every preset can take them."""
    return fish.assign(region="sea", recapture_region=np.where(fish["recovered"], "sea", ""))


@pytest.mark.parametrize("preset", PRESETS)
def test_every_argument_is_shown_with_its_documentation(preset, placed):
    data, *arguments = inspect.signature(preset).parameters.values()
    documented = [line.split(" : ")[0] for line in preset.__doc__.splitlines() if " : " in line]
    assert documented == [data.name, *(each.name for each in arguments)]
    defaults = {each.name: each.default for each in arguments} | {"priors": {"reporting": 0.7}}
    plain = preset(placed, priors={"reporting": 0.7})
    assert preset(placed, **defaults).describe() == plain.describe()
    assert set(plain.describe()) == set(defaults)


@pytest.mark.parametrize(
    ("preset", "given", "message"),
    [
        (tb.Attrition, {"transition": "published"}, "Unknown key 'transition'"),
        (tb.Brownie, {"neighbours": [[1, 2]]}, "Unknown key 'neighbours'"),
        (tb.Movement, {"mixng": 2}, "Did you mean 'mixing'"),
        (tb.Brownie, {"clock": "liberty"}, 'always counts calendar.*kind = "attrition"'),
        (tb.Brownie, {"age_classes": [1], "length_sd": 3}, "no matrix of lengths. Remove"),
        (tb.Attrition, {"age_classes": [1], "reference_size": 50}, "Give reference_age"),
        (tb.Attrition, {"reference_age": 2}, "reference_age is for age_classes"),
        (tb.Attrition, {"F": "season", "step": "year"}, "a year has no seasons"),
    ],
)
def test_an_argument_that_a_preset_cannot_use_is_refused(preset, given, message, placed):
    with pytest.raises(tb.InputError, match=message):
        preset(placed, **given)


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        (tb.Attrition, {}),
        (tb.Attrition, {"months": 1, "horizon": 14, "mixing": 2, "clock": "calendar"}),
        (tb.Brownie, {"vague": True, "clock": "calendar", "Linf_sd": 5.0}),
        (tb.Brownie, {"vague": True, "clock": "calendar", "ages": True, "t0": -0.2}),
        (tb.Movement, {"Linf_sd": 5.0}),
    ],
)
def test_seasons_equal_the_transcription(placed, preset, settings):
    table, t, model, _ = make_case(placed, kind=preset, **settings)
    by_class, seasons = "age" if t.ages else "size", 12 // t.months
    formulas = dict.fromkeys("MF", f"season * {by_class}") | {"reporting": None}
    built = model.replace(priors={"M": None, "F": None}, **formulas, **AT_ONCE).build()
    assert built.named_vars_to_dims["F"] == ("season", by_class)
    assert built.coords["season"][0] == {3: "Jan-Mar", 1: "Jan"}[t.months]
    M, F = np.random.default_rng(1).uniform(0.2, 1.5, (2, seasons, 3))
    t.M = lambda _, size, when: M[when % seasons, size]
    t.F = lambda _, size, when, __: F[when % seasons, size]
    if preset is tb.Brownie and not t.ages:
        grid = brownie_transcription.Grid(model.transition_matrix().index.to_numpy())
        expected = brownie_transcription.log_likelihood(table, t, grid)
    else:
        expected = transcription.log_likelihood(table, t)
    found = program([], [pm.do(built, {"M": M, "F": F}).observedlogp])()[0]
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("preset", PRESETS)
def test_reporting_by_season_scales_the_returns_of_that_season(placed, preset):
    given = {"F": "1", "mixing": 0, "horizon": 5, "clock": "calendar", "reporting": "season"}
    priors = {"reporting": "estimate", "reporting_programme_sd": 0, "M": 0.6, "F": 0.4}
    problem = preset(placed, priors=priors | NO_TROUBLES | NO_LOSSES, **given).problem("nuts")
    rates = np.array([0.2, 0.4, 0.6, 0.8])
    whole, part = (
        program([], [pm.do(problem.model, {"reporting": each})["expected_returns"]])()[0].ravel()
        for each in (np.ones(4), rates)
    )
    labels = problem.cells()["returns"].labels
    quarter = labels["calendar period"].astype(str).str[-1].astype(int)
    np.testing.assert_allclose(part[labels.index], whole[labels.index] * rates[quarter - 1])


@pytest.mark.slow
def test_a_year_of_M_is_the_mean_of_its_seasons(placed):
    by_season = {"Jan-Mar": 2.0, "Apr-Jun": 0.1, "Jul-Sep": 0.1, "Oct-Dec": 0.1}
    priors = {"reporting": 0.7, "M": by_season}
    model = tb.Attrition(placed, M="season", F="1", horizon=5, priors=priors)
    M, notes = one_curve(model.fit("laplace", seed=1, progress=False), None, by_sex=False)
    np.testing.assert_allclose(M, 2.3 / 4)
    assert notes == ["M is its mean over the seasons."]


def test_a_rate_by_season_and_time_is_drawn_as_one_series():
    seasons = ["Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"]
    periods = [(f"{y}-Q{k + 1}", seasons[k]) for k in range(4) for y in range(2001, 2008)]
    figures = dict.fromkeys(FIGURES, 1.0) | {"lower": 0.5, "upper": 2.0}
    table = pd.DataFrame(periods, columns=["time", "season"]).assign(parameter="F", **figures)
    ax = Figure().subplots()
    assert draw_estimates(ax, table) == "Time"
    [line], _ = ax.get_legend_handles_labels()
    np.testing.assert_array_equal(line.get_xdata(), np.arange(2001, 2008, 0.25))


@pytest.mark.parametrize("table", ["releases", "covariates"])
def test_a_column_called_season_keeps_its_meaning(table):
    fish = {"release_year": 2019, "quarter": [1, 1, 3, 3], "count": [30, 170] * 2}
    fish = pd.DataFrame(fish | {"recapture_date": ["2020-Q1", None] * 2})
    given = {"F": "season", "horizon": 5, "priors": {"reporting": 0.7}}
    if table == "releases":
        fish["season"] = ["wet", "wet", "dry", "dry"]
    else:
        seasons = {"quarter": [1, 2, 3, 4] * 2, "season": ["wet", "wet", "dry", "dry"] * 2}
        given["covariates"] = pd.DataFrame({"year": np.repeat([2019, 2020], 4), **seasons})
    model = tb.Attrition(tb.read_tags(fish, columns={"release_quarter": "quarter"}), **given)
    assert model.build()["F_level"].type.shape == (2,)
    assert f"season is the column of the {table}" in " ".join(model.check()["notes"])


@pytest.mark.parametrize("preset", [tb.Brownie, tb.Movement])
def test_ages_from_lengths_equal_the_transcription(placed, preset):
    settings = {"ages": True, "t0": -0.2, "Linf_sd": 9.0, "timed": True, "clock": "calendar"}
    table, t, model, efforts = make_case(placed, kind=preset, **settings)
    fit = model.fit("mle", progress=False)
    set_fishing(t, fit, efforts)
    assert fit.loglik == pytest.approx(transcription.log_likelihood(table, t), abs=1e-6)


def test_brownie_recovers_M_from_known_ages_with_an_F_for_each_year():
    fish = test_known_ages.as_fish(test_known_ages.batches(), "Age")
    given = test_known_ages.MODEL | {"F": "time", "release_at": "start"}
    model = tb.Brownie(fish, **given)
    fit = model.fit("mle", progress=False)
    assert rows(fit, "M")["estimate"].to_numpy() == pytest.approx([0.6, 0.15], rel=3e-3)
    assert rows(fit, "F")["estimate"].to_numpy() == pytest.approx([0.3] * 6, rel=3e-3)
    with pytest.raises(tb.InputError, match="there is no matrix"):
        model.transition_matrix()


def catch_equation(selectivity, by_class):
    """Returns by hand of fish that stay in their class, from programmes that differ in F."""
    table, fish = [], 500_000
    for programme, level in {"A": 0.2, "B": 0.5}.items():
        for k, (value, share) in enumerate(zip(by_class, selectivity, strict=True)):
            released, F = fish * (2 if k == 1 else 1), level * share
            caught = released * F / (F + 0.4) * -np.diff(np.exp(-(F + 0.4) * np.arange(4)))
            counts = [*caught.round(), released - caught.round().sum()]
            years = ["2001", "2002", "2003", ""]
            table += [(programme, value, *each) for each in zip(years, counts, strict=True)]
    table = pd.DataFrame(table, columns=["programme", "value", "recapture_date", "count"])
    back = np.where(table["recapture_date"] != "", "A", "")
    return table.assign(release_date="2001", region="A", recapture_region=back)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("by", ["size", "age"])
def test_selectivity_is_recovered_from_the_catch_equation(preset, by):
    truth = np.array([0.5, 1, 1.6])
    given = {"M": "1", "F": f"{by} + programme", "mixing": 0, "likelihood": "multinomial"}
    given |= {"release_at": "start", "priors": {"reporting": 1, "Linf": 80, "K": 1e-4}}
    if by == "size":
        table = catch_equation(truth, [30, 50, 70]).rename(columns={"value": "release_length"})
        model = preset(table, size_classes=[40, 60], **given)
    else:
        table = catch_equation(truth, [1, 5, 9]).rename(columns={"value": "release_age"})
        model = preset(table, age_classes=[5, 9], **given)
    fit = model.fit("mle", progress=False)
    assert rows(fit, "selectivity")["estimate"].to_numpy() == pytest.approx(truth, rel=2e-3)
    other = model.replace(**{f"reference_{by}": {"size": 65, "age": 10}[by]})
    found = rows(other.fit("mle", progress=False), "selectivity")["estimate"].to_numpy()
    assert found == pytest.approx(truth / 1.6, rel=2e-3)
    assert fit.plot.selectivity().has_data()


def test_movement_keeps_its_own_prior_where_rewards_estimate_reporting():
    table = moving_fish.simulate(np.random.default_rng(1), fish=100, quarters=2)
    table = table.assign(reward=np.resize([5, 100], len(table)))
    rewarded, plain = tb.Movement(table), tb.Movement(table, priors={"reporting": 0.7})
    ours, usual = (m.assignments()["movement_rate"].priors[0] for m in (rewarded, plain))
    assert str(ours.distribution) == str(usual.distribution)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("classes", "priors", "name"),
    [
        ({}, {}, "reporting"),
        ({"size_classes": [45, 60]}, {"reporting": 0.7, "Linf": 80}, "K"),
        ({"age_classes": [1]}, {"reporting": 0.7}, "Linf"),
        ({"age_classes": [1]}, {"reporting": 0.7, **GROWTH}, "t0"),
    ],
)
def test_a_model_that_lacks_a_prior_is_made_but_not_used(placed, preset, classes, priors, name):
    model = preset(placed, priors=priors, horizon=5, **classes)
    assert preset.__name__ in repr(model) and not model.faults()
    for use in (model.check, model.fit, model.build, model.simulate, model.assignments):
        with pytest.raises(MissingPriorError, match=f"priors.{name}: no prior is given for {name}"):
            use()
    whole = {"reporting": 0.7, "t0": 0, **GROWTH}
    expected = preset(placed, priors=whole, horizon=5, **classes).check()
    assert model.replace(priors=whole).check() == expected
    assert pickle.loads(pickle.dumps(model)).replace(priors=whole).check() == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"F": "size + sst"}, "Unknown variable 'sst'"),
        ({"M": "cut(size, 50)"}, "not among the size_classes"),
        ({"M": "cut(time, 1990)"}, "cannot cut at 1990"),
        ({"priors": {"M": [1, 2]}}, "the list has 2 priors"),
        ({"priors": {"Linf": {"A": 80}}}, "none for programme 'B'"),
        ({"closed_months": [1, 2, 3]}, "closed_months leaves no F"),
        ({"length_step": 0.01}, "makes more than 300 lengths"),
    ],
)
def test_its_other_faults_are_refused_when_it_is_made(fish, given, message):
    with pytest.raises(tb.InputError, match=message) as caught:
        tb.Brownie(fish, size_classes=[45, 60], **given)
    assert not isinstance(caught.value, MissingPriorError)


@pytest.mark.parametrize("command", ["check", "fit"])
def test_the_command_line_says_once_that_a_prior_is_missing(fish, tmp_path, command):
    fish.to_csv(tmp_path / "tags.csv", index=False)
    (tmp_path / "a.toml").write_text('[data]\nfile = "tags.csv"\n[model]\nsize_classes = [45]\n')
    more = ["--out", tmp_path / "fit.nc"] if command == "fit" else []
    said = run(command, tmp_path / "a.toml", *more, status=2)
    assert said.count("no prior is given for reporting") == 1 and "a.toml" in said


def test_a_fit_keeps_the_pooling_of_its_dates(fish):
    def pooled(model):
        return [note for note in model.check()["notes"] if "dates are pooled" in note]

    given = {"clock": "calendar", "horizon": 5, "size_classes": [45]}
    earlier = pd.to_timedelta(np.arange(len(fish)) % 10, unit="D")
    days = (pd.to_datetime(fish["release_date"]) - earlier).dt.strftime("%Y-%m-%d")
    plain = tb.Attrition(
        fish.assign(release_date=days), priors={"reporting": 0.7, **GROWTH}, **given
    )
    costly = plain.replace(reporting="1")
    assert (plain.settings.pool_dates, costly.settings.pool_dates) == ("sixth", "month")
    assert not pooled(plain) and "in each month" in pooled(costly)[0]
    assert not pooled(costly.replace(pool_dates="never"))

    # A fit that was saved under another default is rebuilt as it was fitted.
    fit = plain.replace(pool_dates="month").fit("mle", progress=False)
    fit.description["defaulted"].append("pool_dates")
    assert "pool_dates" in fit.description["defaulted"]
    assert pooled(fit.model) == pooled(costly)
