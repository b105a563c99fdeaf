"""Tag cohort analysis, against a transcription of the paper and fish followed one by one."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from hypothesis import given
from hypothesis import strategies as st
from independent import cohort_study as paper
from scipy import stats

import tagbayes as tb
from tagbayes.components.cohort_analysis import numbers_at_large
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples/maunder-2009"
RATES = {"M_0": 4 * paper.M_0, "M_c": 4 * paper.M_C}
RATES["M_adult"] = {sex: 4 * rate for sex, rate in paper.M_ADULT.items()}
SD = {"archival": 1.02, "conventional": 4.29}
KNOWN = RATES | {"initial_sex_ratio": paper.FEMALE, "release_sd": SD, "M_estimate_sd": 0.56}
MLE = {"method": "mle", "progress": False}


@pytest.fixture(scope="module")
def study():
    return paper.simulate_study(1)


@pytest.fixture(scope="module")
def model(study):
    tables = {"M_estimates": study[1], "sex_ratio": study[2]}
    return tb.TagCohort(study[0], priors=paper.true_priors(), release_at="start", **tables)


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(seed=1, progress=False)


def scores(model):
    density = Density(model.problem("mle").model, compiled=False)
    parts = np.split(density.scores(density.start)[1], np.cumsum([*density.units.values()])[:-1])
    return {name: part.sum() for name, part in zip(density.units, parts, strict=True)}


@given(st.lists(st.tuples(st.floats(0, 1.5), st.floats(0, 0.9)), min_size=1, max_size=30))
def test_the_reverse_recursion_undoes_the_forward_one(periods):
    M, harvest = np.array(periods).T
    harvest[-1], catch = 1, []
    for k, share in enumerate(harvest):
        alive = paper.forward(1000, catch, M[:k], 0.025)[-1]
        catch.append(share * alive * np.exp(-(M[k] + 0.025) / 2))
    numbers = paper.forward(1000, catch, M, 0.025)
    assert numbers_at_large(np.array(catch), M + 0.025) == pytest.approx(numbers[:-1], rel=1e-11)


@pytest.mark.parametrize(("terminal", "by_year"), [(1, False), (0.3, True)])
def test_the_published_likelihood_is_the_papers(model, study, terminal, by_year):
    priors = KNOWN | {"terminal_exploitation": terminal}
    found = scores(model.replace(priors=priors, likelihood="published", by_year=by_year))
    expected = paper.release_negative_log_likelihood(study[0], SD, terminal, by_year)
    assert found["releases"] == pytest.approx(-expected, rel=1e-9)

    (shares, M), sexes = paper.population(40), study[2]
    p = shares[np.rint(4 * sexes["age"]).astype(int)]
    binomial = sexes["weight"] @ (sexes["females"] * np.log(p) + sexes["males"] * np.log(1 - p))
    assert found["females"] == pytest.approx(binomial, rel=1e-9)
    gaps = study[1]["M"] - 4 * M[[0, 1, 2, 3, 4, 6, 8, 12, 16, 22]]
    normal = -(np.log(0.56 * np.sqrt(2 * np.pi)) + gaps**2 / (2 * 0.56**2)).sum()
    assert found["M_estimates"] == pytest.approx(normal, rel=1e-9)


def test_the_papers_estimates_are_recovered(fit):
    assert fit.converged
    table = fit.estimates().query("parameter in ['M_0', 'M_c', 'M_adult', 'initial_sex_ratio']")
    truth = [5.68, 0.36, 0.56, 0.40, 0.46]
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    M = rows(fit, "M")[:40]
    assert M["age_from"].tolist() == list(np.arange(40) / 4)
    truth = 4 * paper.population(40)[1]
    assert ((M["lower"] < truth) & (truth < M["upper"])).all()
    assert not any("study's end" in warning for warning in fit.warnings)


def test_sampling_the_sexes_by_their_gap_keeps_their_prior(model):
    built = model.build()
    rates, point = built["M_adult_level"], np.array([-2.0, 0.3])
    value, move = built.rvs_to_values[rates], built.rvs_to_transforms[rates]
    back = program([value], [move.backward(value), built.logp(rates)])
    assert program([], [move.forward(back(point)[0])])()[0] == pytest.approx(point)
    slopes = [(back(point + h)[0] - back(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    prior = model.assignments()["M_adult"].priors[0].distribution.parameters
    density = stats.lognorm.pdf(back(point)[0], prior["sigma"], scale=np.exp(prior["mu"])).prod()
    assert np.exp(back(point)[1]) == pytest.approx(density * abs(np.linalg.det(slopes)))
    assert set(built.initial_point()) == {each.name for each in built.value_vars}


def test_M_rises_with_the_assumed_reporting_rate(model):
    base = model.replace(likelihood="published").fit(**MLE)
    grid = {"reporting": {"conventional": {"PS": [0.55, 0.65, 0.75]}}}
    result = base.sensitivity(grid, workers=1, progress=False)
    assert (np.diff(result.targets["M_c"][1:]) > 0.05).all()
    profile = result.likelihood.set_index("scenario")
    assert profile["value"][1:].tolist() == [0.55, 0.65, 0.75]
    assert profile["total"]["base"] == pytest.approx(-base.loglik)
    assert np.ptp(profile["females"]) < 0.05  # as in the paper's Table 1
    assert [len(ax.lines) for ax in result.plot.profile()] == [4, 3, 2]
    with pytest.raises(tb.InputError, match="Unknown entry 'GN'"):
        base.sensitivity({"reporting.archival.GN": [0.5]})


def test_reporting_can_be_fixed_shared_or_estimated(model):
    reporting = {"archival": "estimate", "conventional": {"PS": 0.62, "LL": "estimate"}}
    fit = model.replace(priors={"reporting": reporting}).fit(**MLE)
    rates = rows(fit, "reporting").set_index(["tag_type", "fleet"])["estimate"]
    assert rates["archival", "PS"] == rates["archival", "LL"] != rates["conventional", "LL"]
    assert rates["conventional", "PS"] == pytest.approx(0.62)
    assert fit.n_parameters == model.fit(**MLE).n_parameters + 2


def test_break_ages_can_be_estimated(model):
    fit = model.replace(priors={"age_c": {"lower": 0.7, "upper": 3}}).fit(**MLE)
    age = rows(fit, "age_c").iloc[0]
    assert age["lower"] < 1.25 < age["upper"] < 1.6


def test_years_are_checked_apart_and_scored_together(model):
    apart = model.replace(by_year=True, priors=KNOWN)
    assert scores(apart) == pytest.approx(scores(apart.replace(by_year=False)))
    years = apart.fit(**MLE).checks().predictions.query("by == 'release year'")
    assert years["level"].tolist() == ["2000", "2002", "2003", "2004", "2005"]
    assert years["observed"].sum() == 19471


def test_an_unfinished_study_is_warned_of(model, study):
    early = model.replace(data=tb.read_tags(study[0].drop(columns="study_end")))
    assert "too near the study's end" in " ".join(early.check("mle")["warnings"])


def test_a_saved_fit_opens_with_its_tables(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc")
    assert again.model.check()["scored"] == fit.description["scored"]
    assert set(again.checks().residuals["variable"]) == {"releases", "M_estimates", "females"}
    assert again.loo(repair=False).table["event"][0] == "archival age 0.5"
    assert again.plot.mortality().get_legend_handles_labels()[1] == ["female", "male"]


def test_simulated_returns_match_those_of_the_independent_simulator(model, study):
    ages = range(len(model.simulate(RATES, seed=0).truth["age"]))
    F = {fleet: [4 * paper.fishing(age)[fleet] for age in ages] for fleet in ("PS", "LL")}
    tags = model.simulate(RATES | {"F": F, "initial_sex_ratio": 0.46}, seed=1)
    ours, theirs = (each.returns.groupby("fleet")["count"].sum() for each in (tags, model.data))
    assert (np.abs(ours - theirs) < 4 * np.sqrt(2 * theirs)).all()
    liberty = [
        np.average(t.years_at_liberty(), weights=t.returns["count"]) for t in (tags, model.data)
    ]
    assert liberty[0] == pytest.approx(liberty[1], rel=0.06)
    assert tags.truth["M"][:30].to_numpy() == pytest.approx(4 * paper.population(30)[1])


def test_double_tags_and_programmes(study):
    fish = study[0].query("tag_type == 'conventional'")
    priors = paper.true_priors() | {
        "reporting": 0.62,
        "initial_shedding": 0.2,
        "shedding_rate": 0.4,
    }
    both = pd.concat([fish.assign(programme="A", tags=1), fish.assign(programme="B", tags=2)])
    design = tb.TagCohort(both.assign(count=10 * both["count"]), priors=priors, M="programme")
    tags = design.simulate({"M": {"A": 0.3, "B": 0.6}, "F": 2.0}, seed=1)
    # One tag is kept with chance 0.8 exp(-0.4 t), so these shares come back.
    shares = (tags.by_programme()["returned"] / tags.by_programme()["released"]).tolist()
    assert shares == pytest.approx([0.992 / 2.7, 1.984 / 3 - 0.7936 / 3.4], rel=0.015)
    fit = design.replace(data=tags).fit(**MLE)
    assert rows(fit, "M")["estimate"].tolist() == pytest.approx([0.3, 0.6], abs=0.04)
    assert rows(fit, "F")["estimate"].tolist() == pytest.approx([2], rel=0.05)


def test_an_earlier_fit_gives_its_M_with_the_correlations(model, small_model):
    earlier = small_model.fit("laplace", seed=1, progress=False)
    priors = KNOWN | {"Linf": 80, "K": 0.8, "t0": 0, "M_estimate_sd": 0}
    with_fit = model.replace(M_estimates=earlier, M="1", sex_ratio=None, priors=priors | {"M": 0.9})
    draws = earlier.idata["posterior"]["M"].to_numpy().reshape(-1, 3)
    expected = stats.multivariate_normal(draws.mean(axis=0), np.cov(draws.T, ddof=0))
    assert scores(with_fit)["M_estimates"] == pytest.approx(expected.logpdf([0.9] * 3), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priors": {"age_c": None}}, "age_c is not among the priors"),
        ({"priors": {"age_c": 5}}, "in years, and rising"),
        ({"priors": {"t0": None}}, "no prior is given for t0"),
        ({"M": "broken stick * size"}, "can follow broken_stick"),
        ({"M": "1"}, "data by sex need"),
        ({"M": "year", "sex_ratio": None}, "not by year"),
        ({"sex_ratio": pd.DataFrame({"age": [1], "females": [3]})}, "females and males"),
        ({"M_estimates": pd.DataFrame({"M": [1], "source": "x"})}, "no age or length"),
        ({"M_estimates": pd.DataFrame({"M": [-1], "age": 1})}, "row 1, column 'M'"),
        ({"priors": {"M_c": 0.3, "M": {"life_history": True, "tmax": 15}}}, "fixes a rate"),
    ],
)
def test_bad_settings_are_refused(model, changes, message):
    with pytest.raises(tb.InputError, match=message):
        model.replace(**changes).check()


def test_the_example_is_the_simulated_study(study):
    shipped = tb.read_tags(EXAMPLE / "tags.csv")
    assert shipped.simulated and shipped.n_released == study[0]["count"].sum() == 19471


def test_table_2_follows_from_its_ratios():
    example = runpy.run_path(EXAMPLE / "table_2.py")
    printed = [[0.27, 0.59, 0.61, 0.72, 0.55], [0.22, 0.45, 0.46, 0.55, 0.41]]
    # Each of the paper's three figures is rounded to 0.01.
    for catch, paper_says in zip(example["CATCH"].values(), printed, strict=True):
        ends = (
            tb.relative_reporting(np.add(example["TAGS"], e), np.subtract(catch, e))
            for e in (-0.005, 0.005)
        )
        low, high = ends
        assert ((low - 0.005 <= paper_says) & (paper_says <= high + 0.005)).all()


def test_relative_reporting_is_recovered_from_catch_at_age(model):
    M = paper.population(40)[1]
    Z = M + [sum(paper.fishing(age).values()) for age in range(40)]
    lived = np.exp(Z - Z.cumsum()) * -np.expm1(-Z) / Z
    catch = pd.DataFrame(
        {"age": age / 4, "fleet": fleet, "count": 1e9 * F * lived[age]}
        for age in range(40)
        for fleet, F in paper.fishing(age).items()
    )
    tags = model.data.select(tag_type="conventional")
    table = tb.reporting_from_catch(tags, catch, "LL", "PS", priors=paper.true_priors())
    assert table["mixing"].tolist() == [0, 1, 2, 3, 4]
    assert ((table["lower"] < 0.05 / 0.62) & (table["upper"] > 0.05 / 0.62)).all()


def test_real_bigeye_converge(data):
    tags = tb.read_tags(data / "iotc-bigeye/iotc_bigeye.csv")
    reporting = {"surface": {"mean": 0.9, "sd": 0.05}, "longline": {"lower": 0.03, "upper": 0.5}}
    fit = tb.TagCohort(
        tags.group_fleets({"longline": "LL", "surface": "rest"}),
        size_classes=[51, 61, 81],
        priors={"library": "indian-bigeye-otolith-growth", "reporting": reporting},
    ).fit(seed=1, progress=False)
    assert fit.converged and fit.account.used.tolist() == [35901, pytest.approx(5800, abs=30)]
    assert (np.diff(rows(fit, "M")["estimate"]) < 0).all()
    assert "too near the study's end" not in " ".join(fit.warnings)


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_the_intervals_of_F_allow_for_the_luck_of_the_returns(model, fit, method):
    F = rows(fit if method == "nuts" else model.fit(**MLE), "F").dropna(subset="estimate")
    true = [4 * paper.fishing(round(4 * r.age_from))[r.fleet] for r in F.itertuples()]
    assert ((F["lower"] <= true) & (true <= F["upper"])).mean() > 0.85
    assert (F["upper"] > F["lower"]).all()
    # Hundreds of returns come at each of these ages.
    young = F.query("fleet == 'PS' and 1 <= age_from < 2")
    assert (young["upper"] / young["lower"]).max() < 1.5
