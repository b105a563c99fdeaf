"""Edited PyMC models, taken back: by `from_pymc`, and by a subclass that overrides `build`."""

import numpy as np
import pymc as pm
import pytest
from default_models import SIMULATED, cohort_model, integrated_model, tuna
from pytensor.graph.traversal import toposort
from scipy import stats

import tagbayes as tb
from tagbayes.components.interventions import without_idle
from tagbayes.inference.density import Density

QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def model():
    return tb.Attrition(tuna(), horizon=6, F="1", priors={"reporting": {"mean": 0.7, "sd": 0.1}})


def with_cages(built):
    with built:
        pm.Binomial("alive", n=150, p=pm.math.exp(-built["M"]), observed=100)
    return built


class Caged(tb.Attrition):
    def build(self, compiled=True):
        return with_cages(super().build(compiled))


def height_and_M(model):
    density = Density(model.problem("nuts").model, compiled=False)
    point = density.start + 0.1
    return density(point)[0], density.evaluate({0: density.model["M"]}, point[None])[0][0]


@pytest.mark.parametrize("make", [SIMULATED["attrition"], cohort_model, integrated_model])
def test_what_build_returns_is_what_is_fitted(make):
    model = make()
    built, fitted = (Density(m, False) for m in (model.build(), model.problem("nuts").model))
    np.testing.assert_array_equal(built.start, fitted.start)
    assert built(built.start)[0] == fitted(built.start)[0]
    # The guards on variables that only sum up others cost a fit nothing.
    names = {type(node.op).__name__ for node in toposort(without_idle([fitted.model.logp()]))}
    assert "_Intervention" not in names


def test_an_added_likelihood_is_fitted_by_either_route(model):
    alone, M = height_and_M(model)
    expected = alone + stats.binom.logpmf(100, 150, np.exp(-M))
    subclass = Caged(model.data, horizon=6, F="1", priors=model.given_priors())
    copied = with_cages(model.build()).copy()
    for edited in (tb.from_pymc(with_cages(model.build())), subclass, tb.from_pymc(copied)):
        assert height_and_M(edited)[0] == pytest.approx(expected, rel=1e-12)
    fits = [each.fit("mle", progress=False) for each in (model, subclass)]
    assert abs(fits[1].params["M"] - np.log(1.5)) < abs(fits[0].params["M"] - np.log(1.5))


def test_additions_follow_a_change_of_the_built_model(model):
    changed = tb.from_pymc(with_cages(model.build())).replace(mixing=2, priors={"reporting": 0.5})
    direct = with_cages(model.replace(mixing=2, priors={"reporting": 0.5}).build())
    assert height_and_M(changed)[0] == pytest.approx(height_and_M(tb.from_pymc(direct))[0])
    with pytest.raises(tb.InputError, match="uses M, which this change removes or reshapes"):
        changed.replace(M="programme").build()


def test_its_data_are_those_of_the_time_it_was_taken_back(model):
    with model.build() as built:
        held, alive = pm.Data("held", [150, 150]), pm.Data("seen", [100, 100])
        pm.Binomial("alive", n=held, p=pm.math.exp(-built["M"]), observed=alive)
    edited = tb.from_pymc(built)
    before = height_and_M(edited)[0]
    pm.set_data({"held": [300, 300], "seen": [200, 200]}, model=built)
    assert height_and_M(edited)[0] == before != height_and_M(tb.from_pymc(built))[0]


def test_mistakes_are_refused_with_their_remedy(model):
    with pytest.raises(tb.InputError, match=r"takes a pymc\.Model"):
        tb.from_pymc(model)
    with pytest.raises(tb.InputError, match="Did you mean 'reporting'"):
        tb.from_pymc(model.build(), report=["reportin"])
    held = tb.from_pymc(pm.do(model.build(), {"M": 0.5}))
    with pytest.raises(tb.InputError, match="Make the changed model in PyMC"):
        held.replace(mixing=2)
    with pytest.raises(tb.InputError, match="Maximum likelihood cannot"):
        held.fit("mle")
    with pytest.raises(tb.InputError, match="Write it as a function"):
        tb.Joint(held=held)
    with model.build() as built:
        pm.Potential("pull", -built["M"])
    with pytest.raises(tb.InputError, match=r"priors in your code \(pull\)"):
        tb.from_pymc(built).fit("mle")


@pytest.mark.slow
def test_it_is_an_ordinary_fit(model, tmp_path):
    with model.build() as built:
        handling = pm.Beta("handling", 1, 20)
        alive = pm.Deterministic("survival", (1 - handling) * pm.math.exp(-built["M"]))
        pm.Binomial("alive", n=150, p=alive, observed=70)
    fit = tb.from_pymc(built).fit(**QUIET)
    assert fit.converged and {"M", "F", "handling", "survival"} <= set(fit.params.index)
    assert fit.priors.set_index("name")["prior"]["handling"] == "Beta(1, 20)"
    assert fit.loo().table["event"].iloc[-1] == "alive 1"
    study = fit.sensitivity({"reporting": [0.5]}, method="laplace", workers=1, progress=False)
    assert "handling" in study.power_scaling and study.complete
    few = tb.from_pymc(built, report=["M", "F"]).replace(F="programme").fit("laplace", **QUIET)
    assert set(few.estimates()["parameter"]) == {"M", "F"}
    assert len(tb.compare({"one": fit, "two": few}, progress=False).table) == 2

    fit.save(tmp_path / "fit.nc")
    opened = tb.load(tmp_path / "fit.nc")
    opened.report(tmp_path / "report.html")
    assert "could not be" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert str(opened.checks()) == str(fit.checks())
    with pytest.raises(tb.FitError, match="does not hold its PyMC model"):
        opened.model.fit()
    tb.load(tmp_path / "fit.nc", model=tb.from_pymc(built)).predict(draws=2)


@pytest.mark.slow
def test_a_replaced_variable_is_fitted_and_compared(model, tmp_path):
    fixed = model.replace(priors={"M": 0.5}).fit("laplace", **QUIET)
    done = tb.from_pymc(pm.do(model.build(), {"M": 0.5})).fit("laplace", **QUIET)
    assert done.params["M"] == 0.5 and "M" not in set(done.priors["name"])
    assert done.params["F"] == pytest.approx(fixed.params["F"], abs=0.2 * fixed.bse["F"])
    table = tb.compare({"fixed": fixed, "done": done}, repair=False, progress=False).table
    assert abs(table["elpd_diff"][1]) < 1.5
    study = done.sensitivity(workers=1, progress=False)
    assert "reporting" in study.power_scaling and "cannot change" in " ".join(study.warnings)
    done.report(tmp_path / "report.html")
    assert "could not be" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_model_that_is_all_the_user_s_own(tmp_path):
    lasted = np.minimum(np.random.default_rng(1).exponential(2, (2, 60)), 3)
    with pm.Model(coords={"lake": ["Long", "Round"], "fish": range(60)}) as own:
        M = pm.Gamma("M", 2, 2)
        pm.Censored(
            "years", pm.Exponential.dist(M), upper=3, observed=lasted, dims=("lake", "fish")
        )
    fit = tb.from_pymc(own).fit(**QUIET)
    exact = stats.gamma(2 + (lasted < 3).sum(), scale=1 / (2 + lasted.sum()))
    assert fit.params["M"] == pytest.approx(exact.median(), abs=0.1 * exact.std())
    assert fit.bse["M"] == pytest.approx(exact.std(), rel=0.08)
    assert len(fit.loo().table) == 120 and {"lake", "fish"} == set(fit.checks().predictions["by"])
    fit.save(tmp_path / "fit.nc")
    tb.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    assert "could not be" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_subclass_s_saved_fit_is_not_refitted_as_its_parent(model, tmp_path):
    subclass = Caged(model.data, horizon=6, F="1", priors=model.given_priors())
    fit = subclass.fit("mle", progress=False)
    assert fit.model is subclass
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(tb.FitError, match="does not hold the class Caged"):
        tb.load(tmp_path / "fit.nc").model.replace(mixing=2).fit()
    assert tb.load(tmp_path / "fit.nc", model=subclass).model is subclass
