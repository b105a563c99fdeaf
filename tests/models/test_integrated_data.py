"""Samples of weight, the weights of the size data, the indices' CVs, and M as a spline."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from independent import assessment
from scipy import interpolate, special, stats

import tagbayes as tb
from tagbayes.inference.curvature import Bands, exact
from tagbayes.inference.density import Density
from tagbayes.models.integrated.selectivity import _walk
from tagbayes.models.integrated.weighting import dependence_on_weights, francis_divisors

SETTINGS = assessment.settings(assessment.SMALL)
A, B = assessment.WEIGHT


@pytest.fixture(scope="module")
def parts():
    return assessment.simulate_assessment(assessment.SMALL, 2)[0]


def with_weights(parts):
    """Weigh the longline fish in place of measuring them, in bins of 2 kg."""
    longline = parts["lengths"]["fishery"] > 2
    rows = parts["lengths"][longline]
    fish = rows.loc[rows.index.repeat(rows["count"])].assign(count=1)
    lengths = fish.pop("length") + np.random.default_rng(1).uniform(0, 4, len(fish))
    fish["weight"] = A * lengths**B // 2 * 2
    weights = fish.groupby(["fishery", "year", "period", "weight"], as_index=False).sum()
    return parts | {"lengths": parts["lengths"][~longline], "weights": weights}


def near_start(model, *names):
    built = model.problem("laplace").model
    density = Density(built, compiled=False)
    point = density.start + np.random.default_rng(1).normal(0, 0.05, len(density.start))
    values = density.evaluate({name: built[name] for name in names}, point[None])
    return density.components(point), *(value[0] for value in values.values())


@pytest.mark.slow
def test_weights_are_predicted_as_by_weighing_fish_one_by_one(parts):
    model = tb.Integrated(tb.read_assessment(with_weights(parts)), weight_divisor=25, **SETTINGS)
    names = "predicted_weights", "numbers", "selectivity", "length_at_age", "length_at_age_sd"
    scores, predicted, numbers, selectivity, mean, sd, M, F = near_start(model, *names, "M", "F")
    f = model._study.fisheries
    sizes, record = f.sizes["weights"], f.records.iloc[f.sizes["weights"].records[0]]
    assert not f.notes  # the longline fisheries have a selectivity of their own

    rng, Z = np.random.default_rng(1), (M + F[0]) / 4
    caught = numbers[int(record["time"]), int(record["region"])] * -np.expm1(-Z) / Z
    caught *= selectivity[int(record["fishery"])]
    age = rng.choice(8, 10**6, p=caught / caught.sum())
    weighed = A * rng.normal(mean[age], sd[age]).clip(0) ** B
    by_hand = np.histogram(weighed.clip(*sizes.edges[[0, -1]]), sizes.edges)[0]
    shares = predicted / predicted.sum(axis=1, keepdims=True)
    assert shares[0] == pytest.approx(by_hand / by_hand.sum(), abs=0.003)

    seen = sizes.counts / 1000
    v = (seen * (1 - seen) + 1 / seen.shape[1]) * 25 / 1000
    by_hand = np.log(np.exp(-((seen - shares) ** 2) / (2 * v)) + 0.001).sum()
    assert scores["weights"] == pytest.approx(by_hand)
    assert "weights" not in near_start(model.replace(use_weights=False, selectivity=None))[0]


@pytest.mark.slow
def test_francis_finds_the_size_of_the_schools_and_the_fit_keeps_it(parts, tmp_path):
    model = tb.Integrated(tb.read_assessment(with_weights(parts)), **SETTINGS)
    model = model.replace(length_divisor="francis", size_groups=[[1, 2], [3, 4]])
    fit = model.fit(seed=1, draws=50, progress=False)
    assert fit.converged
    # The fish come in schools of ten. A fit follows its samples, so the misses are a little small.
    for measure, fishery in (("length", "1"), ("weight", "3")):
        assert 4 < fit.model.describe()[f"{measure}_divisor"][fishery] < 16
    table = pd.DataFrame(*fit.description["tables"].values())
    assert table["counted as"].tolist() == pytest.approx(table["by Francis"].tolist(), rel=0.2)
    assert "by Francis" in str(fit.summary()) and len(fit.plot.weights()) == 2

    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc").model
    assert again.check()["scored"] == fit.description["scored"]
    new = again.simulate(fit, seed=1)
    assert new.weights["count"].sum() == pytest.approx(fit.data.weights["count"].sum())


def test_francis_divisor_is_the_size_of_a_school(parts):
    rng, shares = np.random.default_rng(1), stats.binom.pmf(np.arange(45), 44, 0.4)
    rows = parts["catch"][["fishery", "year", "period"]].merge(
        pd.DataFrame({"length": assessment.EDGES}), how="cross"
    )
    rows["count"] = 25 * rng.multinomial(40, shares, len(parts["catch"])).ravel()
    data = tb.read_assessment(parts | {"lengths": rows})
    study = tb.Integrated(data, size_groups=[[1, 2, 3, 4]])._study
    (divisor,) = francis_divisors(study, "lengths", np.tile(shares, (96, 1)))
    low, high = stats.chi2.ppf([0.001, 0.999], 95) / 95
    assert low < divisor / 25 < high


def test_only_the_ages_that_depend_on_the_weights_are_not_to_be_quoted(parts):
    study = tb.Integrated(tb.read_assessment(parts))._study
    logs = np.outer([-1, 1], [0.01, 0.01, 0.2, 0.01])[None]
    draws = {"posterior": {"M": xr.DataArray(np.exp(logs), dims=("chain", "draw", "age"))}}

    def said(*factors):
        shifts = {"M_shifts": {"lengths": np.log(factors)}}
        return dependence_on_weights(study, SimpleNamespace(diagnostics=shifts, idata=draws))

    # The third class moves far, but its interval is wide enough to allow for that.
    (warning,) = said(1.1, 0.7, 1.3, 1.4)["warnings"]
    assert "in classes 2, 4, so" in warning and "by 30% at most" in warning
    assert list(said(1.1, 0.9, 1.3, 1.2)) == ["notes"]


@pytest.mark.slow
def test_a_concentration_can_follow_the_size_of_its_sample(parts):
    lengths = parts["lengths"].assign(count=lambda t: t["count"] * t["period"])
    settings = {"lengths": "dirichlet-multinomial", "nominal_size": 5000, "compress_tails": True}
    data = tb.read_assessment(parts | {"lengths": lengths})
    model = tb.Integrated(data, size_groups=[[1, 2, 3, 4]], **settings)
    names = "predicted_lengths", "length_concentration", "length_power"
    scores, predicted, typical, power = near_start(model, *names)
    sizes, total = model._study.fisheries.sizes["lengths"], 0
    for counts, fish, p in zip(sizes.counts, sizes.measured, predicted / 5000, strict=True):
        whole = typical[0] * (fish / sizes.measured.mean() + 0.001) ** power[0]
        first, *_, last = np.flatnonzero(counts)
        y, inside = 5 * counts[first : last + 1], p[first : last + 1].sum() + 1e-6
        alpha = whole * (0.9999 * p[first : last + 1] / inside + 1e-4 / 45)
        total += (special.gammaln(y + alpha) - special.gammaln(alpha)).sum()
        total += special.gammaln(whole) - special.gammaln(5000 + whole)
        total += 5000 * (1 + whole) / (5000 + whole) * np.log(inside)
    assert scores["lengths"] == pytest.approx(total, rel=1e-9)


def with_index(parts, precision):
    catch = parts["catch"].assign(precision=np.nan)
    own = catch["fishery"] == 4
    catch.loc[own, "effort"] /= catch["catch"]
    catch.loc[own, "catch"], catch.loc[own, "precision"] = 1, precision
    return tb.read_assessment(parts | {"catch": catch})


@pytest.mark.slow
@pytest.mark.parametrize(("use", "as_weights"), [("absolute", False), ("relative", True)])
def test_an_index_is_scored_by_its_own_cvs(parts, use, as_weights):
    cv = np.r_[np.nan, np.linspace(0.1, 0.5, 23)]
    model = tb.Integrated(with_index(parts, 0.5 / cv**2 if as_weights else cv), index_cv=use)
    assert ("penalty weight" in " ".join(model.check()["notes"])) == as_weights
    scores, log_q, available = near_start(model, "log_catchability", "exploitable")
    own, variance = model._study.fisheries.records["fishery"] == 3, np.log(1 + cv**2)
    variance *= 0.3**2 / np.log(1 + 0.3**2) if use == "relative" else 1
    seen = -np.log(model._study.fisheries.records["effort"][own])
    sd = np.nan_to_num(np.sqrt(variance), nan=0.3)
    by_hand = stats.norm.logpdf(seen, (log_q + np.log(available))[own], sd).sum()
    assert scores["index"] == pytest.approx(by_hand)


@pytest.mark.slow
def test_M_is_a_spline_through_its_nodes(parts):
    biology = parts["biology"] | {"ages": 9, "maturity": [0] * 4 + [1] * 5}
    model = tb.Integrated(tb.read_assessment(parts | {"biology": biology}), M_nodes=3)
    _, M, level = near_start(model, "M", "M_level")
    curve = interpolate.CubicSpline([0, 4, 8], np.log(M[::4]), bc_type="clamped")
    assert np.ptp(M) > 0.01 and np.log(M) == pytest.approx(curve(np.arange(9)))
    assert np.log(M).mean() == pytest.approx(np.log(level.item()))


@pytest.mark.parametrize(
    ("fishery", "nodes", "unselected"), [(1, 4, 0), (10, 6, 0), (11, 5, 0), (3, 3, 2)]
)
def test_a_level_ended_spline_can_be_multifan_cls_selectivity(data, fishery, nodes, unselected):
    folder = data / "skj-2022/results"
    length = pd.read_csv(folder / "biology.csv")["length"].to_numpy()[unselected:]
    table = (folder / "plot-09.par.rep").read_text().split("# Selectivity by age class")[1]
    theirs = np.log(np.array(table.splitlines()[fishery].split(), float)[unselected:])
    place = np.minimum((length - length[0]) / (length[-2] - length[0]), 1)
    misses = []
    for ends in ("clamped", "natural"):
        basis = np.c_[place**0, _walk(np.linspace(0, 1, nodes), place, nodes - 1, ends)]
        misses.append(np.abs(basis @ np.linalg.lstsq(basis, theirs)[0] - theirs).max())
    # After unselected ages, MULTIFAN-CL's last node lies a little past the last age.
    assert misses[0] < (0.02 if unselected else 0.002) and misses[1] > 0.1


@pytest.mark.slow
def test_the_youngest_ages_can_be_left_out_of_a_shared_selectivity(parts):
    model = tb.Integrated(tb.read_assessment(parts), **SETTINGS, unselected_ages={3: 2})
    _, curves = near_start(model, "selectivity")
    assert curves[2:, :2].max() < 1e-6 and curves[2:, 2:].min() > 1e-3 < curves[:2].min()


@pytest.mark.slow
def test_a_steady_creep_in_catchability_is_recovered(parts):
    catch = parts["catch"].copy()
    years = catch["year"] - catch["year"].min() + (catch["period"] - 1) / 4
    catch["effort"] *= np.exp(-0.15 * years * (catch["fishery"] == 3))
    plain = {"catchability": None, "seasonal_catchability": [], "trending_catchability": [3, 4]}
    model = tb.Integrated(tb.read_assessment(parts | {"catch": catch}), **SETTINGS | plain)
    logs = model.fit(seed=1, progress=False).idata["fitted"]["log_catchability"].to_numpy()
    fishery, time = model._study.fisheries.records[["fishery", "time"]].to_numpy().T
    slopes = [4 * np.diff(logs[fishery == k]) / np.diff(time[fishery == k]) for k in (2, 3)]
    assert max(map(np.ptp, slopes)) < 1e-9
    assert [each[0] for each in slopes] == pytest.approx([0.15, 0], abs=0.05)


@pytest.mark.slow
def test_each_fishery_can_have_an_estimated_sd_of_effort(parts):
    catch, sds = parts["catch"].copy(), np.array([0, 1.2, 0.5, 0])
    catch["effort"] *= np.exp(np.random.default_rng(1).normal(0, sds[catch["fishery"] - 1]))
    data = tb.read_assessment(parts | {"catch": catch})
    model = tb.Integrated(data, **SETTINGS | {"priors": None}, effort_deviations="estimated")
    table = model.fit(seed=1, progress=False).estimates().query("parameter == 'effort_sd'")
    # The simulator's own effort and catches are noisy too, and a tenth of deviations are wider.
    whole = np.hypot(np.hypot(sds, [0.24, 0.24, 0.07, 0.07]), 0.07) / np.sqrt(0.9 + 0.1 * 5)
    assert np.abs(np.log(table["estimate"] / whole)).max() < 3 / np.sqrt(2 * 24)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_fisheries_can_share_the_overdispersion_of_their_returns(parts, shared):
    model = tb.Integrated(tb.read_assessment(parts), shared_overdispersion=shared)
    _, excess = near_start(model, "overdispersion")
    assert len(excess) == 4 and len(set(excess)) == (1 if shared else 4)


def test_a_banded_hessian_is_found_from_few_gradients():
    rng, times = np.random.default_rng(1), np.r_[-1, -1, np.arange(60).repeat(3)]
    near = (np.abs(times[:, None] - times) < 4) | (times < 0) | (times[:, None] < 0)
    noise = rng.normal(size=near.shape) * near
    hessian, calls = noise + noise.T + 40 * np.eye(len(times)), []

    def slope(step):
        calls.append(step)
        return 1 - hessian @ step

    rough = Bands(times, 8).measure(slope, np.full(len(times), 0.1), 2)[0]
    assert len(calls) == 2 + 3 * 8 + 1 and rough.upward is None
    for scale in (rough.scale, exact(slope, np.eye(len(times)), 1).scale):
        assert scale @ scale.T == pytest.approx(np.linalg.inv(hessian), abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"M_nodes": 9}, "no more than the 8 ages"),
        ({"initial_Z": "spline", "initial_Z_nodes": 9}, "initial_Z_nodes = 9: give no more"),
        ({"length_divisor": {7: 20}}, "length_divisor: Unknown fishery '7'"),
        ({"length_divisor": "francis", "lengths": "dirichlet-multinomial"}, "its own weights"),
        ({"length_divisor": "frances"}, "length_divisor = 'frances': give a number"),
        ({"selectivity_nodes": {1: 1}}, "selectivity_nodes = .*: give a number"),
        ({"unselected_ages": {3: 6}}, "unselected_ages: give no more than 5"),
        ({"trending_catchability": [3], "catchability": [[3, 4]]}, "only some are in trending"),
        ({"returns_by": "age", "release_classes": [50]}, "Remove release_classes"),
        ({"index_cv": "absolute"}, "no index has a precision"),
    ],
)
def test_bad_settings_are_refused(parts, changes, message):
    with pytest.raises(tb.InputError, match=message):
        tb.Integrated(tb.read_assessment(parts), **changes)
