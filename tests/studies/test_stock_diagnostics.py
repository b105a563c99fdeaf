"""Retrospectives, jittered starts, profiles and the ensemble, on a simulated assessment."""

import numpy as np
import pandas as pd
import pytest
from conftest import rows, run
from independent import assessment

import tagbayes as tb
from tagbayes.inference import phases
from tagbayes.inference.density import Density
from tagbayes.studies.stock.retrospective import mohns_rho

HERE = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def parts():
    return assessment.simulate_assessment(assessment.SMALL, 3)[0]


@pytest.fixture(scope="module")
def fit(parts):
    model = tb.Integrated(tb.read_assessment(parts), **assessment.settings(assessment.SMALL))
    return model.fit(seed=1, progress=False)


def test_mohns_rho_is_the_mean_relative_difference_at_each_peels_end():
    values = {"base": [10, 20, 40], "to 2": [99, 30], "to 1": [9]}
    series = pd.DataFrame([(run, *each) for run in values for each in enumerate(values[run], 1)])
    series = series.set_axis(["run", "year", "F"], axis=1)
    rho = mohns_rho(series.assign(spawning_biomass=1, depletion=1, recruitment=1))
    assert rho.to_dict() == pytest.approx(
        {"spawning_biomass": 0, "depletion": 0, "recruitment": 0, "F": (0.5 - 0.1) / 2}
    )


@pytest.mark.slow
def test_a_peel_equals_a_fresh_fit_of_data_that_never_had_the_last_year(fit, parts):
    result = fit.retrospective(1, **HERE)
    tags = parts["tags"].assign(study_end="1966-Q4")
    tags.loc[tags["recapture_date"] > "1967", ["recapture_date", "fleet"]] = ""
    short = {name: parts[name].query("year < 1967") for name in ("catch", "lengths")}
    fresh = fit.model.replace(data=tb.read_assessment(parts | short | {"tags": tags}))
    fresh = rows(fresh.fit(seed=1, draws=10, progress=False), "spawning_biomass")["estimate"]
    peel = result.series.query("run == 'to 1966'")["spawning_biomass"]
    assert result.complete and peel.tolist() == pytest.approx(fresh.tolist(), rel=0.01)
    rho = fresh.iloc[-1] / rows(fit, "spawning_biomass")["estimate"].iloc[-2] - 1
    assert result.rho["rho"][0] == pytest.approx(rho, abs=0.01)
    assert "Mohn's rho" in result.plot.peels()[0].get_title("left")


@pytest.mark.slow
def test_other_starts_reach_the_mode_and_a_cluster_gives_the_same(fit):
    from distributed import Client

    here = fit.jitter(1, **HERE)
    assert here.complete and not here.warnings and "1 reached the fit's mode" in here.answer
    assert here.table["M"][1] == pytest.approx(here.table["M"][0], rel=0.02)
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with Client(**options, set_as_default=False) as client:
        pd.testing.assert_frame_equal(fit.jitter(1, client=client).table, here.table)


@pytest.mark.slow
def test_an_assessment_searches_from_starting_values(fit, monkeypatch):
    class Begun(Exception):
        pass

    def stop(search):
        raise Begun(search.density.evaluate({"M": search.problem.model["M"]}, search.point[None]))

    monkeypatch.setattr(phases.Search, "through_phases", stop)
    with pytest.raises(Begun) as begun:
        fit.model.fit(start={"M": 0.9}, progress=False)
    assert begun.value.args[0]["M"] == pytest.approx(0.9, rel=0.01)


@pytest.mark.slow
def test_a_profile_falls_as_the_hessian_says_and_resumes(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")
    sd = np.log(fit.idata["posterior"]["M"]).mean("age").std().item()
    words = ["profile", tmp_path, "--out", tmp_path / "out", "--over", "M", "--workers", 1]
    words += ["--factor", np.exp(-2 * sd), "--factor", np.exp(2 * sd)]
    assert "each kind of data prefers" in " ".join(run(*words).split())
    table = pd.read_csv(tmp_path / "out/likelihood.csv")
    assert list(table) == ["over", "value", "effort", "lengths", "returns", "priors", "total"]
    assert table["total"][1] == 0 and table["total"].sum() / 2 == pytest.approx(2, rel=0.25)
    parts = table.iloc[:, 2:-1].sum(axis=1)
    assert (parts - parts[1]).tolist() == pytest.approx(table["total"].tolist(), abs=1e-4)

    monkeypatch.setattr("tagbayes.inference.phases.Search", None)
    run(*words)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/likelihood.csv"), table)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.count("<figure>") == 20 and "could not be" not in page


@pytest.mark.slow
def test_the_ensemble_pools_the_state_of_the_stock(fit):
    fits = {"base": fit}
    result = fit.sensitivity({"steepness": [0.5]}, **HERE)
    fits["other"] = result.ensemble.fits["steepness = 0.5"]
    draws = np.concatenate([each.idata["posterior"]["MSY"] for each in fits.values()], axis=None)
    pooled = result.ensemble.estimates().query("parameter == 'MSY'")
    assert pooled["sd"].item() == pytest.approx(draws.std()) and "MSY is" in result.answer
    assert draws.std() > rows(fit, "MSY")["sd"].item()
    M = result.table.query("parameter == 'M'")["estimate"].to_numpy().reshape(2, -1)
    assert result.dependence["change"].tolist()[3:] == pytest.approx(M[1] / M[0] - 1)
    assert "For M, 'steepness = 0.5' matters most" in result.answer
    assert "tonnes" in result.plot.scenarios()[0].figure.get_supxlabel()


@pytest.mark.slow
def test_a_misfit_of_effort_is_given_in_logs_and_says_so(fit, parts):
    catch = parts["catch"].copy()
    catch.loc[catch["year"] == 1964, "effort"] *= 3
    wrong = fit.model.replace(data=tb.read_assessment(parts | {"catch": catch}))
    found = wrong.fit(seed=1, draws=50, progress=False).checks()
    assert "By year (log effort)" in str(found)


@pytest.mark.slow
def test_the_shift_in_M_for_half_the_weight_is_that_of_a_refit(fit):
    half = fit.model.replace(length_divisor=20).fit(seed=1, draws=10, progress=False)
    moved = np.log(rows(half, "M")["estimate"] / rows(fit, "M")["estimate"])
    assert np.corrcoef(moved, fit.diagnostics["M_shifts"]["lengths"])[0, 1] > 0.8


@pytest.mark.slow
def test_a_study_whose_refits_all_fail_does_not_ask_for_scenarios(fit, monkeypatch):
    def fail(*_, **__):
        raise tb.FitError("no mode")

    monkeypatch.setattr(tb.Integrated, "solve", fail)
    result = fit.sensitivity({"steepness": [0.7]}, workers=1, progress=False)
    assert not result.complete and "no mode" in result.warnings[0]
    assert result.answer.endswith("nothing to compare: see why in the warnings.")


def test_the_usual_scenarios_are_structural_and_those_that_fix_M_are_not_pooled(parts):
    from tagbayes.studies.scenarios import plan_scenarios

    planned, notes = plan_scenarios(tb.Integrated(parts), "laplace", None, None, None)
    assert not notes and len(planned) == 8
    assert [s.name for s in planned if s.extra] == [
        "M 20% below its prior",
        "M 25% above its prior",
    ]


@pytest.mark.slow
def test_a_start_is_carried_only_where_it_suits(fit):
    problem = fit.model.replace(data=fit.data.until(1966), M="1").problem("laplace")
    density = Density(problem.model, compiled=False)
    start = {"recruitment_raw": [*range(24)], "selectivity_raw": [9], "M_node_raw": [9] * 3}
    point, near = density.carried(start, problem.times)
    assert density.named(point)["recruitment_raw"] == [*range(20)] and not near
    assert (point != density.start).sum() == 19


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.retrospective(4), "Give no more than 3"),
        (lambda fit: fit.jitter(0), "starts = 0"),
        (lambda fit: fit.profile("K"), "'M' or 'scale'"),
        (lambda fit: fit.profile(factors=[1]), "other than 1"),
        (lambda fit: tb.profile(fit.model), 'a fit of kind "integrated"'),
    ],
)
def test_bad_requests_are_refused(fit, call, message):
    with pytest.raises(tb.InputError, match=message):
        call(fit)
