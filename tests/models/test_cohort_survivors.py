"""Cohort analysis of studies that end with tagged fish still alive."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from independent import cohort_study as paper

import tagbayes as tb
from tagbayes.inference.density import Density
from tagbayes.inference.options import FitOptions
from tagbayes.models.cohort.last_window import LastWindows

LOSSES = ("initial_shedding", "tagging_mortality", "shedding_rate")
OLD = dict.fromkeys(LOSSES, 0) | {"terminal_exploitation": 1}


@pytest.fixture(scope="module")
def short():
    tags, M, sexes = paper.simulate_study(4, effort=0.15, released=(2004, 2005), last_year=2005)
    tables = {"M_estimates": M, "sex_ratio": sexes}
    return tb.TagCohort(tags, priors=paper.true_priors(), release_at="start", **tables)


@pytest.fixture(scope="module")
def unnamed(short):
    return short.replace(priors=dict.fromkeys(LOSSES))


def fixed(model, method):
    given = model.assignments(method)
    return {n: given[n].medians for n in (*OLD, "terminal_F") if n in given and given[n].fixed}


def test_only_the_bayesian_default_has_weak_priors(unnamed):
    assert not fixed(unnamed, "nuts") and "terminal_F" in unnamed.assignments()
    assert fixed(unnamed, "mle") == OLD and "terminal_F" not in unnamed.assignments("mle")
    assert fixed(unnamed.replace(likelihood="published"), "nuts") == OLD


def test_stated_priors_are_obeyed(unnamed):
    assert fixed(unnamed.replace(priors=OLD), "nuts") == OLD
    assert fixed(unnamed.replace(priors={"terminal_F": 0.2}), "mle")["terminal_F"] == 0.2
    with pytest.raises(tb.InputError, match="Keep one of them"):
        unnamed.replace(priors=OLD | {"terminal_F": 0.2})


def test_a_saved_fit_keeps_its_defaults():
    model = tb.load(Path(__file__).parents[1] / "saved/kinds/tag-cohort.nc").model
    assert fixed(model, "nuts").keys() == OLD.keys()


def test_warnings_are_for_the_methods_that_need_them(short):
    said = {m: " ".join(short.check(m)["warnings"]) for m in ("nuts", "laplace", "mle")}
    assert [m for m in said if "too near the study's end" in said[m]] == ["mle"]
    assert [m for m in said if "Laplace's intervals" in said[m]] == ["laplace"]


def test_every_fish_and_return_is_counted_once(short):
    c = short._study.cohorts
    w = LastWindows.of(c)
    assert w.earlier.sum() + w.returns.sum() == pytest.approx(c.returns.sum())
    assert np.bincount(w.cohort, w.share) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [True, False])
def test_the_true_rates_lead_back_to_the_releases(weighted):
    M, F, fish = 0.4, 0.2, []
    for age in (1, 2):
        for year in (2001, 2003):
            alive = 1e6 * np.exp(-(M + F) * np.arange(4 * (2004 - year) + 1) / 4)
            caught = np.rint(-np.diff(alive) * F / (M + F))
            dates = [f"{year + k // 4}-Q{k % 4 + 1}" for k in range(len(caught))]
            counts = zip([*dates, ""], [*caught, 1e6 - caught.sum()], strict=True)
            fish += [(age, f"{year}-Q1", *each) for each in counts]
    tags = pd.DataFrame(fish, columns=["release_age", "release_date", "recapture_date", "count"])
    priors = dict.fromkeys(LOSSES, 0) | {"reporting": 1, "M": M, "terminal_F": F}
    settings = {"M": "1", "release_at": "start", "weighted": weighted, "priors": priors}
    problem = tb.TagCohort(tags.assign(study_end="2003-12-31"), **settings).problem("nuts")
    density = Density(problem.model, compiled=False)
    wanted = {"releases": problem.model["releases"].owner.inputs[2], "F": problem.model["F"]}
    found = density.evaluate(wanted, density.start[None])
    assert found["releases"].ravel() == pytest.approx([2e6, 2e6], rel=0.005)
    assert found["F"].ravel() == pytest.approx([F], rel=0.005)


@pytest.mark.slow
def test_the_interval_holds_M_when_many_fish_survive(short):
    options = FitOptions(seed=1, tune=300, draws=400, chains=2, cores=1)
    now, none = (
        rows(model.solve(options, review=False), "M_c").iloc[0]
        for model in (short, short.replace(priors={"terminal_exploitation": 1}))
    )
    assert now["lower"] < 4 * paper.M_C < now["upper"] < none["lower"]
