"""Fits and studies of a model with two answers, whose posterior is known by quadrature."""

import json
import tomllib
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import rows, run
from default_models import plain
from scipy import special, stats

import tagbayes as tb
from tagbayes.components.observations import observe_binomial
from tagbayes.data.records import Records, open_table, whole_numbers
from tagbayes.inference import multistart
from tagbayes.inference.options import Start
from tagbayes.inference.problem import Layout
from tagbayes.inference.starts import starting_points
from tagbayes.models import registry
from tagbayes.models.experiment import AbstractExperiment
from tagbayes.models.prepared import prepared
from tagbayes.results.modes import central

HERE = {"workers": 1, "progress": False}
# A fish dies in its second year with chance 0.16 if M is 0.223, and also if it is 1.609.
LOW, HIGH = -np.log(0.8), -np.log(0.2)
PENS = pd.DataFrame({"count": 400, "second": [64, 70, 58, 61, 67, 64], "years": 1})
GRID = np.exp(np.linspace(-4, 2, 20001))


def read_pens(source, **reading):
    names = {name: name for name in PENS}
    table, found = open_table(source, names, list(names), **reading)
    frame = pd.DataFrame({name: whole_numbers(table, found[name]) for name in names})
    return Records.of(frame, table, found)


def chance(M, years):
    """Of dying in the year that follows so many `years`."""
    return np.exp(-M * years) * (1 - np.exp(-M))


@pytest.fixture(scope="module")
def pens():
    class Pens(AbstractExperiment):
        kind, title = "pens", "Deaths in the second year"
        read_table = staticmethod(read_pens)

        def __init__(self, data, *, priors=None):
            self._keep(data, {"priors": priors}, ["M"])

        def _graph(self, variables):
            fish, dead, years = self.data.frame[list(PENS)].to_numpy().T
            observe_binomial("dead", dead, fish, chance(variables.quantity("M"), years))

        def _facts(self, method):
            return {"overview": {"Data": "pens"}, "observed": [self.data.frame]}

        def _cells(self):
            return {"dead": Layout(pd.DataFrame({"pen": self.data.frame.index.astype(str)}))}

        def _simulated(self, drawn, truth):
            raise NotImplementedError

    def model(median, table=PENS):
        return Pens(read_pens(table), priors={"M": {"median": median, "log_sd": 1.2}})

    yield model
    registry._added.clear()


def scores(table):
    return stats.binom(table["count"], chance(GRID[:, None], table[["years"]].T.values)).logpmf(
        table["second"]
    )


def posterior(median, table=PENS):
    prior = stats.norm(np.log(median), 1.2).logpdf(np.log(GRID))
    return special.softmax(prior + scores(table).sum(axis=1))


def with_first_year(fish, dead):
    """Add a pen that was watched in its first year, which tells the two answers apart."""
    return pd.concat([PENS, pd.DataFrame([[fish, dead, 0]], columns=list(PENS))], ignore_index=True)


@contextmanager
def one_start():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(multistart, "dispersed", lambda *_: [])
        yield


def fit_of(model, method="laplace", **options):
    return model.fit(method, seed=1, progress=False, **options)


def M_of(fit):
    return rows(fit, "M")["estimate"].item()


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_fit_holds_both_answers_and_says_so(pens, method, tmp_path):
    fit_of(pens(0.3), method).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc")
    exact = posterior(0.3)[GRID < 0.7].sum()
    assert 0.6 < exact < 0.9 and fit.converged
    assert (fit.idata["posterior"]["M"] < 0.7).mean() == pytest.approx(exact, abs=0.02)
    M = rows(fit, "M").iloc[0]
    assert M["lower"] < LOW and M["upper"] > HIGH
    assert "The draws hold 2 in proportion to their mass" in " ".join(str(fit.summary()).split())
    assert fit.idata["modes"]["M"].to_numpy() == pytest.approx([LOW, HIGH], rel=0.02)
    assert central(fit, "M") == pytest.approx(LOW, rel=0.02)


def test_maximum_likelihood_finds_the_highest_and_fails_beside_an_equal(pens):
    model = pens(0.3, with_first_year(10, 8))
    fit = fit_of(model, "mle")
    assert M_of(fit) == pytest.approx(GRID[scores(model.data.frame).sum(axis=1).argmax()], rel=1e-3)
    assert fit.converged and "2 maxima, and this is the highest" in str(fit.summary())
    assert fit.predict()["posterior_predictive"]["dead"][..., -1].mean() == pytest.approx(
        8, abs=0.3
    )
    assert "another maximum, only 0.00 lower" in fit_of(pens(0.3), "mle").warnings[0]


@pytest.mark.parametrize("method", ["laplace", "mle"])
def test_starting_values_are_searched_from(pens, method):
    model = pens(0.3, with_first_year(10, 8))
    with one_start():
        assert M_of(fit_of(model, method)) < 0.3
        found = fit_of(model, method, start={"M": 2})
        assert M_of(found) == pytest.approx(HIGH, rel=0.02)
        assert M_of(fit_of(model, method, start=found)) == pytest.approx(HIGH, rel=0.02)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"m": 1}, "Unknown estimated parameter 'm'. Did you mean 'M'"),
        ({"M": [1, 2]}, "does not fit the model. Give one number"),
        ({"M": "high"}, "does not fit the model"),
        ({"M": -1}, "M = -1: give a value above 0"),
        ({"M": xr.DataArray([1, 2], dims="size")}, "other dimensions"),
        (0.5, "start takes values by name"),
    ],
)
def test_bad_starting_values_are_refused(pens, start, message):
    with pytest.raises(tb.InputError, match=message):
        fit_of(pens(0.3), start=start)


def test_a_tag_model_starts_at_the_values_given(small_model):
    problem, density = prepared(small_model.replace(M="size + (size | programme)"), "nuts")
    values = {"M": [3, 0.2, 1], "F": 0.1, "reporting": 0.6}
    (point,) = starting_points(problem, density, [Start(values=values)])
    found = density.evaluate({name: problem.model[name] for name in values}, point[None])
    for name, value in values.items():
        np.testing.assert_allclose(found[name], np.broadcast_to(value, found[name].shape), 0.01)


@pytest.mark.parametrize("method", ["laplace", "mle"])
def test_jitter_finds_a_missed_mode_and_gives_a_start_that_mends_it(pens, method):
    model = pens(0.3, with_first_year(10, 8))
    with one_start():
        fit = fit_of(model, method)
    result = fit.jitter(**HERE)
    assert not result.complete and "The fit missed a mode" in result.warnings[0]
    assert set(result.table["M"].round(1)) == {0.2, 1.6} and result.table["mode"][0] == 2
    written = tomllib.loads(dict(result.sections())["Starting values, for the table [fit]"])
    assert written["start"] == result.start
    with one_start():
        again = fit_of(model, method, start=result.start)
    assert M_of(again) == pytest.approx(HIGH, rel=0.02) and again.jitter(**HERE).complete


@pytest.mark.slow
def test_jitter_runs_on_the_command_line_for_a_tag_model(small_model, tmp_path):
    small_model.fit("laplace", seed=1, progress=False).save(tmp_path / "fit.nc")
    said = run("jitter", tmp_path / "fit.nc", "--out", tmp_path / "out", "--starts", 3)
    assert "Of 3 other starts, 3 reached the fit's mode" in said
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The cross is the fit itself" in page and "could not be" not in page


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["brownie", "catch-curve", "growth", "seeding", "shedding", "tag-cohort"]
)
def test_jitter_works_on_a_saved_fit_of_each_kind(kind):
    result = tb.load(Path(__file__).parents[1] / f"saved/kinds/{kind}.nc").jitter(2, **HERE)
    assert "2 reached the fit's mode" in str(result.summary()) and not result.start
    assert result.plot.modes()


def test_an_analysis_file_gives_starting_values(small_model, tmp_path):
    small_model.data.to_csv(tmp_path / "fish.csv")
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "fish.csv"\n[model]\nsize_classes = [45, 60]\nhorizon = 6\n[priors]\n'
        'library = "wcpo-skipjack"\n[fit]\nmethod = "mle"\nstart = { M = [3, 2] }\n'
    )
    said = run("fit", tmp_path / "a.toml", "--out", tmp_path / "out", status=2)
    assert "start: M = [3, 2] does not fit the model" in said and "3 of size" in said


@pytest.mark.parametrize("method", ["laplace", "mle"])
def test_a_comparison_does_not_take_a_missed_mode_for_an_effect(pens, method):
    table = with_first_year(10, 8)
    with one_start():
        fits = {"low": fit_of(pens(0.3, table), method), "high": fit_of(pens(1.5, table), method)}
        assert M_of(fits["low"]) < 0.3
        result = tb.compare(fits, **HERE)
    assert M_of(result.fits["low"]) == pytest.approx(HIGH, rel=0.02)
    assert result.fits["high"] is fits["high"] and "'low' had missed a mode" in result.warnings[0]
    assert np.ptp(result.table["aic" if method == "mle" else "elpd"]) < 0.5


def test_a_comparison_searches_a_fit_that_was_saved_without_a_search(pens):
    with one_start():
        fits = {str(m): fit_of(pens(m, with_first_year(10, 8))) for m in (0.3, 0.4)}
    for name, fit in fits.items():
        tree, description = fit.idata.drop_nodes("modes"), fit.description
        del description["diagnostics"]["modes"], description["options"]["start"]
        tree.attrs["description"] = json.dumps(description)
        fits[name] = tb.Results(tree)
    result = tb.compare(fits, **HERE)
    assert [M_of(fit) for fit in result.fits.values()] == pytest.approx([HIGH] * 2, rel=0.02)


def test_sensitivity_does_not_take_a_missed_mode_for_an_effect(pens):
    scenarios = {"high": {"priors": {"M": {"median": 1.5, "log_sd": 1.2}}}}
    with one_start():
        result = fit_of(pens(0.3, with_first_year(10, 8))).sensitivity(None, scenarios, **HERE)
    assert abs(result.dependence["change"].item()) < 0.02
    assert M_of(result.base) == pytest.approx(HIGH, rel=0.02)


def test_sensitivity_names_a_real_jump_between_modes(pens):
    scenarios = {"firm": {"priors": {"M": {"median": 1.5, "log_sd": 0.3}}}}
    result = fit_of(pens(0.3)).sensitivity(None, scenarios, **HERE)
    assert any("to 'firm' is largely a jump between modes" in each for each in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_refit_finds_the_mode_that_has_the_mass_once_a_unit_is_left_out(pens, method):
    table = with_first_year(8, 6)
    fit = fit_of(pens(0.3, table), method)
    exact = np.log(posterior(0.3) @ np.exp(scores(table)[:, -1]) / special.comb(8, 6))
    for scheme in ({"repair": "refit"}, {"leave_out": "fold", "folds": 7}):
        assert fit.loo(**scheme, **HERE).table["elpd"].iloc[-1] == pytest.approx(exact, abs=0.2)


@pytest.mark.slow
def test_the_real_skipjack_have_their_mass_where_M_is_lower(data):
    tags = tb.read_tags(data / "skj-2022/skj.tag")
    tags = tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017)
    priors = {"library": "wcpo-skipjack", "reporting": {"mean": 0.58, "sd": 0.05}}
    rates = {"M": "size", "F": "size * programme"}
    model = tb.Attrition(tags, size_classes=[41, 51, 61, 71], horizon=16, priors=priors)
    fit = fit_of(plain(model).replace(**rates))
    assert rows(fit, "M")["estimate"].iloc[3] == pytest.approx(1.5, abs=0.1)
    # Independent bridge sampling puts the next mode at a 600th of the mass.
    assert 1 / 1500 < fit.diagnostics["modes"][1]["share"] < 1 / 250
