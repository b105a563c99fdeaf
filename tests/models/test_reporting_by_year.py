"""A prior on reporting for each year, against returns worked out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from default_models import plain

import tagbayes as tb
from tagbayes.cli.analysis import Analysis

CASE = Path(__file__).parents[1] / "cases" / "known-reporting-by-year"
RATES = {1996: 0.8, 1997: 0.65, 1998: 0.7, 1999: 0.4, 2000: 0.25}
PLAIN = {"mixing": 0, "likelihood": "multinomial"}


def matrix(fish=1e6, M=0.35, F=0.5, **labels):
    """Expected returns by the catch equation, for fish let go as each year begins."""
    table = []
    for start in RATES:
        caught = {y: np.exp(-(M + F) * (y - start)) * F / (M + F) for y in RATES if y >= start}
        back = {y: round(fish * c * -np.expm1(-M - F) * RATES[y]) for y, c in caught.items()}
        table.append(labels | {"Year tagged": start, "No. tagged": fish} | back)
    return pd.DataFrame(table)


def found(fit):
    return [rows(fit, name)["estimate"].to_numpy() for name in "MF"]


def assert_recovers(model, M=0.35, F=0.5, method="mle", rel=2e-3):
    fit = model.fit(method, seed=1, progress=False)
    for estimates, truth in zip(found(fit), (M, F), strict=True):
        assert estimates == pytest.approx(truth, rel=rel)
    return fit


@pytest.mark.parametrize("file", ["analysis.toml", "offset.toml"])
def test_known_rates_in_an_analysis_file(file):
    fit = assert_recovers(Analysis.read(CASE / file).model(), 0.2, 0.3, rel=0.01)
    assert not fit.warnings


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
@pytest.mark.parametrize("formula", [None, "year"])
def test_known_rates_with_and_without_a_formula(kind, formula):
    model = kind(matrix(), reporting=formula, priors={"reporting": RATES}, **PLAIN)
    assert not assert_recovers(model).warnings


def test_returns_during_mixing_are_raised_by_their_own_year():
    model = tb.Attrition(matrix(), likelihood="multinomial", priors={"reporting": RATES})
    assert_recovers(model)


def test_fishing_years_take_either_spelling():
    tags = tb.read_tags(matrix(), year_starts="July")
    seasons = {f"{year}/{(year + 1) % 100:02d}": rate for year, rate in RATES.items()}
    for given in (RATES, seasons, {"year": seasons}, pd.Series(RATES)):
        prior = tb.Attrition(tags, priors={"reporting": given}).assignments()["reporting"]
        assert dict(zip(prior.labels[0], prior.medians, strict=True)) == seasons


def test_years_that_are_left_out_are_refused_until_given_a_default():
    some = {year: RATES[year] for year in (1996, 1997, 1998)}
    with pytest.raises(tb.InputError, match=r"no entry for 1999, 2000.*named default"):
        tb.Attrition(matrix(), priors={"reporting": some})
    model = tb.Attrition(matrix(), priors={"reporting": some | {"default": 0.3, 2015: 0.9}})
    assert model.assignments()["reporting"].medians.tolist() == [0.8, 0.65, 0.7, 0.3, 0.3]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({1896: 0.5, "default": 0.3}, "no tagged fish was at liberty then.*1996 to 2000"),
        ({1996: 0.5, "1997-2000": 0.4, "default": 0.3}, "'1997-2000' is not a year"),
        (RATES | {"1996/97": 0.1}, "name the same year"),
        ([*RATES.values()], "a list does not say"),
    ],
)
def test_entries_that_cannot_be_placed_are_refused(given, message):
    with pytest.raises(tb.InputError, match=message):
        tb.Attrition(matrix(), priors={"reporting": given})


def test_programmes_named_for_years_keep_their_priors():
    table = matrix().assign(programme=[1996, 1996, 1998, 1998, 1998])

    def dims(given):
        return tb.Attrition(table, priors={"reporting": given}).assignments()["reporting"].dims

    assert dims({1996: 0.5, 1998: 0.6}) == ("programme",)
    with pytest.raises(tb.InputError, match="could be of programme or year"):
        dims(RATES)
    assert dims({"year": RATES}) == ("year",)


def test_a_model_without_years_says_so():
    with pytest.raises(tb.InputError, match="cannot follow a reporting that differs by year"):
        tb.TagCohort(matrix(release_age=2), priors={"reporting": RATES})


def test_an_offset_is_never_said_to_be_estimated():
    odds = pd.DataFrame({"year": [*RATES], "odds": [r / (1 - r) for r in RATES.values()]})
    priors = {"reporting": {"mean": 0.55, "sd": 0.03}}
    model = tb.Attrition(matrix(), reporting="offset(log(odds))", covariates=odds, priors=priors)
    assert not [each for each in model.check()["warnings"] if "eporting" in each]
    idle = model.replace(reporting="year + offset(log(odds))", priors={"reporting": 0.5})
    assert any("changes nothing beyond its offset" in each for each in idle.check()["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_a_prior_for_each_year_by_bayesian_methods(method, tmp_path):
    priors = {"reporting": {year: {"mean": rate, "sd": 0.02} for year, rate in RATES.items()}}
    model = plain(tb.Attrition(matrix(2e4), priors=priors, **PLAIN))
    assert_recovers(model, method=method, rel=0.03).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc")
    reporting = rows(fit, "reporting")
    assert reporting["time"].astype(int).tolist() == [*RATES]
    assert reporting["estimate"].to_numpy() == pytest.approx([*RATES.values()], abs=0.01)
    fit.report(tmp_path / "report.html")
    assert "1999" in (tmp_path / "report.html").read_text(encoding="utf-8")
    new = fit.predict(pd.DataFrame({"release_year": [1999], "released": 1000, 1999: 0, 2000: 0}))
    expected = new["predictions"]["expected_returns"].mean(["chain", "draw"]).to_numpy().ravel()
    assert expected == pytest.approx(matrix().loc[3, [1999, 2000]].to_numpy() / 1000, rel=0.03)


@pytest.mark.slow
def test_a_programme_keeps_its_departure_from_year_to_year():
    import pymc as pm

    table = pd.concat([matrix(programme=name) for name in ("north", "south")])
    priors = {"reporting": {year: {"mean": rate, "sd": 0.02} for year, rate in RATES.items()}}
    model = tb.Attrition(table, priors=priors, **PLAIN).build()
    rates = pm.draw(model["reporting"], random_seed=1)
    ratio = np.divide(*(rates / (1 - rates)))
    assert ratio == pytest.approx(ratio[0])
    assert ratio[0] != pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
def test_growing_fish_and_their_simulation(kind):
    table = pd.concat([matrix(length=length) for length in (30, 50)])
    priors = {"reporting": RATES, "Linf": 70, "K": 0.3}
    model = kind(table, size_classes=[45], F="1", priors=priors, **PLAIN)
    assert_recovers(model)
    assert_recovers(model.replace(data=model.simulate({"M": 0.35, "F": 0.5}, seed=1)), rel=0.02)


@pytest.mark.slow
def test_fish_that_move():
    batches = []
    for _, release in matrix().iterrows():
        back = release[[*RATES]].dropna()
        for home, away in (("east", "west"), ("west", "east")):
            tagged = {"release_year": release["Year tagged"], "region": home}
            batches.append(tagged | {"count": 1e6 - back.sum()})
            for year, count in back.items():
                # Fish cross at 0.2 a year, and are caught at a rate that falls with time.
                t = year - release["Year tagged"] + np.linspace(0.0005, 0.9995, 1000)
                stay = np.average((1 + np.exp(-0.4 * t)) / 2, weights=np.exp(-0.85 * t))
                for region, share in ((home, stay), (away, 1 - stay)):
                    where = {"recapture_year": year, "recapture_region": region}
                    batches.append(tagged | where | {"count": round(count * share)})
    table = pd.DataFrame(batches).round()
    model = tb.Movement(table, release_at="start", F="1", priors={"reporting": RATES}, **PLAIN)
    assert_recovers(model)
