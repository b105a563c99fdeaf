"""The spline of starting mortality, against MULTIFAN-CL's estimates and a transcription."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from conftest import rows
from independent import assessment
from scipy import interpolate, linalg, optimize, stats

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density
from tagbayes.models.integrated.initial import splines

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def simulated():
    return assessment.simulate_assessment(assessment.SMALL, 3)


def with_spline(parts, sd, **more):
    settings = assessment.settings(assessment.SMALL) | more
    settings["priors"]["initial_survival_sd"] = sd
    return tb.Integrated(tb.read_assessment(parts), initial_Z="spline", **settings)


def test_multifan_cls_own_splines_are_the_nearest_to_its_early_survival(data):
    folder = data / "skj-2022/results"
    text = (folder / "09.par").read_text()
    logs, level = (
        np.array(text.split(f"# kludged_equilib_{name}")[1].split("#")[0].split(), float)
        for name in ("coffs", "level_coffs")
    )
    nodes = pt.as_tensor(logs.reshape(4, 8, 16)[:, :, :4])
    (Z,) = program([], [splines(np.exp(level), nodes, 16)])()
    F = pd.read_csv(folder / "f_season.csv").query("area != 'all' and year < 1977")
    early = F.groupby(["season", "area", "age"])["f"].mean().to_numpy().reshape(Z.shape)
    survival = np.exp(-early - pd.read_csv(folder / "biology.csv")["natmort"].to_numpy())
    for own, seen in zip(Z.swapaxes(0, 1), survival.swapaxes(0, 1), strict=True):
        best = optimize.least_squares(lambda k, Z=own, S=seen: (np.exp(-k * Z) - S).ravel(), 1)
        assert best.x == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("years", [3, 6])
def test_the_start_and_its_penalty_equal_a_transcription(simulated, years):
    parts = {name: simulated[0][name] for name in ("biology", "fisheries")}
    parts |= {n: simulated[0][n].query(f"year < {1962 + years}") for n in ("catch", "lengths")}
    model = with_spline(parts, 0.05, initial_Z_nodes=3, selectivity_nodes=3)
    built = model.problem("laplace").model
    density = Density(built, compiled=False)
    point = density.start + np.random.default_rng(1).normal(0, 0.1, len(density.start))
    names = "M", "initial_Z_level", "initial_Z_raw", "numbers", "shares_moving", "recruits"
    found = density.evaluate({name: built[name] for name in names}, point[None])
    M, level, bends, numbers, moves, recruits = (value[0] for value in found.values())

    nodes = np.exp(bends @ linalg.helmert(3))
    nodes *= (M.mean() / 4 * np.exp(level) / nodes.mean(axis=2))[:, :, None]
    curve = interpolate.CubicSpline([0, 3.5, 7], np.log(nodes), axis=2, bc_type="clamped")
    Z, N = np.exp(curve(np.arange(8))), np.zeros((2, 8))
    for _ in range(400):
        left = N * np.exp(-Z.mean(axis=0))
        older = np.c_[recruits[1:20].mean(axis=0), left[:, :-2], left[:, -2:].sum(axis=1)]
        N = np.einsum("yza,za->ya", moves, older)
    assert numbers[0, :, 1:] == pytest.approx(N[:, 1:])

    f, wanted = model._study.fisheries, ("predicted_catch", "exploitable", "selectivity")
    found = density.evaluate({name: built[name] for name in wanted}, point[None])
    catch, exploitable, selectivity = (value[0] for value in found.values())
    selectivity = selectivity / (selectivity**16).sum(axis=1, keepdims=True) ** (1 / 16)
    early = np.zeros(Z.shape) + M / 4
    for k, record in f.records.query("time < 20").iterrows():
        time, region, fishery = (int(record[c]) for c in ("time", "region", "fishery"))
        early[time % 4, region] += catch[k] / exploitable[k] * selectivity[fishery] / min(years, 5)
    by_hand = stats.norm.logpdf(np.exp(-Z), np.exp(-early), 0.05).sum()
    assert density.components(point)["initial_survival"] == pytest.approx(by_hand)


def test_a_spline_that_can_follow_the_first_years_recovers_the_stock(simulated, tmp_path):
    fit = with_spline(simulated[0], 0.0224).fit(seed=1, progress=False)
    assert fit.converged and not fit.warnings
    for name in ("spawning_biomass", "M"):
        own = rows(fit, name)
        assert (np.abs(own["estimate"] - simulated[1][name]) < 3 * own["sd"]).all()
    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc").model
    assert again.check()["scored"] == fit.description["scored"]
    truth = again.simulate(fit, seed=1).truth
    assert truth["MSY"] == pytest.approx(rows(fit, "MSY")["estimate"].item())
    plain = again.replace(**again.usual_scenarios()["initial_Z = mean"])
    assert plain.check()["scored"] != fit.description["scored"]


def test_a_seasonal_fishery_strains_the_spline_and_the_fit_says_so(simulated):
    catch = simulated[0]["catch"].copy()
    # The second region's purse seine takes its whole year's catch in one quarter.
    factor = np.where(catch["period"] == 2, 3.85, 0.05) ** (catch["fishery"] == 2)
    catch[["catch", "effort"]] = catch[["catch", "effort"]].mul(factor, axis=0)
    fit = with_spline(simulated[0] | {"catch": catch}, 0.005).fit(seed=1, progress=False)
    assert any("spline of starting Z" in warning for warning in fit.warnings)
    assert fit.idata["fitted"]["initial_survival_miss"].argmax("region") == 1
