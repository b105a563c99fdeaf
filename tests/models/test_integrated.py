"""The integrated model, against MULTIFAN-CL, a transcription and an independent simulator."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from conftest import rows
from independent import assessment
from scipy import optimize, special, stats

import tagbayes as tb
from tagbayes.components.priors.variables import Variables
from tagbayes.inference import phases
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density
from tagbayes.kernels.population import BY_CATCH, BY_F
from tagbayes.models.integrated.growth import GrowthAtAge
from tagbayes.models.integrated.movement import shares_moving
from tagbayes.models.integrated.population import Population
from tagbayes.models.integrated.yields import greatest_yield

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def simulated():
    return assessment.simulate_assessment(assessment.SMALL, 1)


@pytest.fixture(scope="module")
def model(simulated):
    return tb.Integrated(tb.read_assessment(simulated[0]), **assessment.settings(assessment.SMALL))


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(seed=1, progress=False)


def at_start(model, *names):
    built = model.problem("laplace").model
    density = Density(built, compiled=False)
    values = density.evaluate({name: built[name] for name in names}, density.start[None])
    return density, [value[0] for value in values.values()]


@pytest.mark.parametrize("year", [2014, 2022])
def test_the_mean_weights_of_multifan_cl_show_an_sd_of_length_that_follows_age(data, year):
    folder = data / f"skj-{year}"
    report = next(folder.glob("**/plot-*.par.rep")).read_text()
    length, sd, theirs = (
        np.array(report.split(f"# {heading} at age")[1].split("#")[0].split(), float)
        for heading in ("Mean lengths", "SD of length", "Mean weights")
    )
    steps = np.diff(length)
    growth = {"L1": length[0], "LA": length[-1], "K": 4 * np.log(steps[0] / steps[1])}
    growth |= {"length_sd": (sd[0] * sd[-1]) ** 0.5, "length_sd_trend": np.log(sd[-1] / sd[0]) / 2}
    files = tb.read_assessment(folder / "skj.frq", par=next(folder.glob("**/??.par")))
    errors = []
    for by in (None, "length"):
        study = tb.Integrated(files, priors=growth, length_sd_by=by)._study
        variables = Variables(study.assignments)
        with variables.model as model:
            model.add_coord("age", range(16))
            weight = GrowthAtAge(study, variables).weight
        errors.append(np.abs(1000 * program([], [weight])()[0] / theirs - 1).max())
    assert errors[0] < 0.003 and errors[1] > 0.02


def test_multifan_cl_is_reproduced_without_fitting(data):
    folder, files = data / "skj-2022/results", tb.read_assessment(data / "skj-2022/skj.frq")
    biology = pd.read_csv(folder / "biology.csv")

    def by_age(name, value):
        table = pd.read_csv(folder / f"{name}.csv", dtype={"area": str})
        table = table.sort_values(["area", "year", "season", "age"])
        return table[value].to_numpy().reshape(-1, 200, 16).swapaxes(0, 1)

    growth = {"L1": 22.761, "LA": 83.865, "K": 4 * 0.21499, "length_sd": 7.5627}
    model = tb.Integrated(files, priors=growth | {"length_sd_trend": 0.59949})
    built = model.problem("laplace").model
    length, sd = program([], [built["length_at_age"], built["length_at_age_sd"]])()
    reported = (folder / "plot-09.par.rep").read_text().split("# SD of length at age")[1]
    assert length == pytest.approx(biology["length"], rel=5e-5)
    assert sd == pytest.approx(np.array(reported.split("#")[0].split(), float), rel=5e-5)

    # One fishery for each region and age lets F be anything at all.
    numbers, F = by_age("natage", "n"), by_age("f_season", "f")
    rates = (folder / "09.par").read_text().split("# diff_coffs")[1].split("#")[0].split()[2:]
    moves = shares_moving(files.biology, np.repeat(np.array(rates, float), 16), 4)
    records = pd.DataFrame({"fishery": np.tile(np.arange(16), 200 * 8)})
    each_age = SimpleNamespace(data=files, times=200, names=range(16), records=records)
    each_age.starts, each_age.table = np.arange(1601) * 16, {"in_weight": np.ones(16)}
    a, b = files.biology.length_weight
    weight = a / 1000 * (length**b + b * (b - 1) / 2 * length ** (b - 2) * sd**2)
    population = Population(each_age, moves, biology["natmort"].to_numpy(), weight, np.eye(16))
    drive = np.log(np.maximum(F[:, :8].ravel(), 1e-300))
    course = population.run(numbers[0], numbers[:, :, 0], np.full(len(drive), BY_F), drive)
    after, Z, selected = program([], [course.numbers, course.Z, course.selected])()
    survivors = (after * np.exp(-Z))[:-1]
    survivors[:, :, -2] += survivors[:, :, -1]
    # The reference allows 5e-5 for one step. These numbers have run for up to fifty years.
    assert np.abs(survivors[:, :, :-1] / numbers[1:, :, 1:] - 1).max() < 16 * 5e-5
    one_step = np.einsum(
        "tyza,tza->tya", np.tile(program([], [moves])()[0], (50, 1, 1, 1)), numbers
    )
    assert np.abs((one_step * np.exp(-Z))[1:-1, :, :-2] / numbers[2:, :, 1:-1] - 1).max() < 5e-5

    catch = pd.read_csv(folder / "catch.csv").query("fishery < 32")
    theirs = catch.pivot_table("t", ["year", "season"], "area", "sum", fill_value=0).to_numpy()
    ours = (np.exp(drive) * (selected @ weight)).reshape(200, 8, 16).sum(axis=2)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.0025)
    assert np.quantile(np.abs(ours[theirs > 100] / theirs[theirs > 100] - 1), 0.99) < 0.035

    stock = (
        F[180:196, 8].mean(axis=0),
        *(biology[["natmort", "weight", "maturity"]] / [1, 1000, 1]).to_numpy().T,
    )
    stock, a = tuple(map(pt.as_tensor, stock)), 4.840e9 / 4 * np.exp(0.03398 / 2)
    for b, expected in (
        (354_800, [2.03, 487_000, 1_365_000]),
        (354_800 / 4, [2.86, 603_956, 1_073_128]),
    ):
        found = program([], greatest_yield(stock, a, b))()
        assert np.array(found) == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("F", [0.03, 0.15, 0.3])
def test_the_starting_equilibrium_supplies_the_early_catches(F):
    M, ages, biology = 0.3, 8, SimpleNamespace(regions=["1"], ages=8)
    alive = np.exp(-(M + F) * np.arange(ages)) / np.r_[np.ones(ages - 1), -np.expm1(-M - F)]
    catch = 1e6 * alive.sum() * F / (M + F) * -np.expm1(-M - F)
    one = SimpleNamespace(data=SimpleNamespace(biology=biology), times=24, periods=4, names=["1"])
    one.records, one.starts = pd.DataFrame({"time": range(24), "fishery": 0}), np.arange(25)
    one.table = pd.DataFrame({"region": [0], "in_weight": [False]})
    given = np.ones((1, 1, 1, ages)), np.full(ages, M), np.ones(ages), np.ones((1, ages))
    population = Population(one, *map(pt.as_tensor, given))
    found = population._first_F(
        pt.as_tensor([1e6]), np.full(24, BY_CATCH), pt.as_tensor(np.full(24, np.log(catch)))
    )
    assert program([], [found])()[0] == pytest.approx(np.full((1, ages), F), rel=0.1)


def nearest_ages(mean):
    """Share the middle of each length bin between two ages, by MULTIFAN-CL's step."""
    shares = np.zeros((len(assessment.EDGES), len(mean) + 1))
    for row, age in enumerate(np.interp(assessment.EDGES + 2, mean, np.arange(len(mean)))):
        u = min(age % 1, 1 - age % 1)
        step = 24 * u**3 - 64 * u**4 + 48 * u**5
        shares[row, int(age) : int(age) + 2] = (
            (1 - step, step) if age % 1 < 0.5 else (step, 1 - step)
        )
    return shares[:, :-1]


def returns_at_age(table, cohorts, ages):
    """Count the simulator's returns (cohort, quarter at liberty, fishery, age at recapture)."""
    seen = np.zeros((len(cohorts), 12, 4, ages.shape[1]))
    # The reader sets aside the one fish of 12 cm as implausible.
    for fish in table.query("fleet != '' and release_length > 12").itertuples():
        out, back = (4 * int(d[:4]) + int(d[-1]) for d in (fish.release_date, fish.recapture_date))
        own = (cohorts["time"] == out - 4 * 1962 - 1) & (cohorts["origin"] == fish.region - 1)
        for age, share in enumerate(ages[(fish.release_length - 10) // 4] * (back - out < 12)):
            place = own.argmax(), min(back - out, 11), fish.fleet - 1, min(age + back - out, 7)
            seen[place] += share * fish.count
    return seen


@pytest.mark.parametrize(
    ("lengths", "returns_by"), [("robust", "length"), ("dirichlet-multinomial", "age")]
)
def test_tags_and_lengths_equal_a_transcription(model, simulated, lengths, returns_by):
    changes = {"lengths": lengths, "returns_by": returns_by}
    model = model.replace(mixing=2, priors={"shedding_rate": 0.2}, **changes)
    names = "M", "selectivity", "shares_moving", "predicted_catch", "exploitable", "numbers"
    names += "length_at_age", "length_at_age_sd", "reporting", "overdispersion", "predicted_returns"
    density, values = at_start(model, *names, "predicted_lengths")
    M, selectivity, moves, catch, exploitable, numbers, mean, sd, X, excess, ours, predicted = (
        values
    )
    f, tagging, home = model._study.fisheries, model._study.tagging, np.array([0, 1, 0, 1])
    selectivity = selectivity / (selectivity**16).sum(axis=1, keepdims=True) ** (1 / 16)
    level = np.zeros((f.times, 4))
    level[f.records["time"], f.records["fishery"]] = catch / exploitable
    assert catch == pytest.approx(f.records["catch"], rel=1e-4)

    def caught(N, level, M):
        F = level[:, None] * selectivity
        Z = M + np.stack([F[home == r].sum(axis=0) for r in range(2)])
        return F * (N * -np.expm1(-Z) / Z)[home], N * np.exp(-Z)

    longline = f.records.query("time == 9 and fishery == 2").index[0]
    assert caught(numbers[9], level[9], M / 4)[0][2].sum() == pytest.approx(catch[longline])
    ages = stats.norm.pdf(assessment.EDGES[:, None] + 2, mean, sd)
    ages = nearest_ages(mean) if returns_by == "age" else ages / ages.sum(axis=1, keepdims=True)
    at_age, lost = np.zeros((*tagging.returns.shape, 8)), (M + 0.2) / 4
    for c, cohort in tagging.cohorts.iterrows():
        N = np.outer(np.arange(2) == cohort["origin"], tagging.released[c] @ ages)
        for lag in range(cohort["periods"]):
            N, own = np.einsum("yza,za->ya", moves, N), level[cohort["time"] + lag]
            if lag < 2:
                seen = tagging.early[c, lag] / X

                def gaps(u, N=N, seen=seen):
                    taken = caught(N, np.exp(u) * (seen > 0), lost)[0].sum(axis=1)
                    return np.where(
                        seen > 0,
                        np.log((taken + 1e-99) / (seen + 1e-99)) + (np.exp(u) / 12) ** 4,
                        u,
                    )

                own = np.exp(optimize.fsolve(gaps, np.full(4, -1.0), xtol=1e-11)) * (seen > 0)
            taken, N = caught(N, own, lost)
            at_age[c, lag] = taken * X[:, None]
            N = np.column_stack([np.zeros(2), N[:, :-2], N[:, -2] + N[:, -1]])
    expected = at_age.sum(axis=3) * (np.arange(12) >= 2)[:, None]
    assert ours == pytest.approx(expected.reshape(ours.shape), rel=1e-7)
    scores, mixed = density.components(density.start), expected > 0
    size, chance = (expected / excess)[mixed], np.broadcast_to(1 / (1 + excess), mixed.shape)[mixed]
    by_hand = stats.nbinom.logpmf(tagging.returns[mixed], size, chance).sum()
    if returns_by == "age":
        y, a = returns_at_age(simulated[0]["tags"], tagging.cohorts, ages), excess[:, None]
        size = (at_age + 1e-8 / 8) / a
        ways = special.gammaln(size + y) - special.gammaln(size) - special.gammaln(y + 1)
        by_hand = (ways + y * np.log(a) - (size + y) * np.log1p(a)).sum()
    assert scores["returns"] == pytest.approx(by_hand)

    seen, fitted = f.sizes["lengths"].counts / 1000, predicted / 1000
    if lengths == "robust":
        v, tau_squared = seen * (1 - seen) + 1 / seen.shape[1], 10 / 1000
        by_hand = np.log(np.exp(-((seen - fitted) ** 2) / (2 * v * tau_squared)) + 0.001).sum()
    else:
        alpha, counts = (
            at_start(model, "length_precision")[1][0][0] * 1000 * (0.9999 * fitted + 1e-4 / 45),
            f.sizes["lengths"].counts.astype(int),
        )
        coefficient = stats.multinomial.logpmf(counts, 1000, np.full(45, 1 / 45)) + 1000 * np.log(
            45
        )
        by_hand = (stats.dirichlet_multinomial.logpmf(counts, alpha, 1000) - coefficient).sum()
    assert scores["lengths"] == pytest.approx(by_hand)


@pytest.mark.parametrize("returns_by", ["length", "age"])
def test_only_a_score_by_age_peaks_where_a_mean_length_meets_a_bin(data, returns_by):
    model = tb.Integrated(data / "skj-2022/skj.frq", returns_by=returns_by)
    density = at_start(model, "M")[0]

    def at(L1):
        point = density.start.copy()
        point[density.positions(["L1"])] = np.log(L1)
        return point

    def third_age(L1):
        return density.evaluate({0: density.model["length_at_age"]}, at(L1)[None])[0][0, 2]

    L1 = optimize.brentq(lambda L1: third_age(L1) - 45, 20, 25, xtol=1e-12)
    below, on, above = (density.components(at(L1 + d))["returns"] for d in (-0.02, 0, 0.02))
    warned = "middles of the length bins" in " ".join(model.check()["warnings"])
    assert (on - (below + above) / 2 > 5) == warned == (returns_by == "age")
    assert ("returns_by = length" in model.usual_scenarios()) == warned


def test_returns_that_are_scored_by_age_are_simulated_by_length(model):
    by_age, by_length = (m.simulate(seed=1).tags for m in (model.replace(returns_by="age"), model))
    pd.testing.assert_frame_equal(by_age.returns, by_length.returns)


@pytest.mark.parametrize("modern", [False, True])
def test_the_gradient_equals_finite_differences(simulated, modern):
    parts, settings = (
        dict(simulated[0]),
        {"fishing": "effort", "selectivity_nodes": "age", "free_ages": 3},
    )
    if modern:
        catch = parts["catch"].copy()
        catch.loc[catch["fishery"] == 4, "catch"], catch.loc[[4, 9], "catch"] = 1, np.nan
        catch.loc[13, "effort"], catch.loc[20, "catch"] = np.nan, 300 * catch["catch"][20]
        ages = parts["lengths"].head(30).assign(age_class=3)
        parts |= {"catch": catch, "ages": ages}
        settings = {
            "movement": "season * age",
            "lengths": "dirichlet-multinomial",
            "mixing": 2,
            "M": "lorenzen",
            "returns_by": "age",
            "unselected_ages": {3: 2},
            "use_effort": [1, 2],
            "effort_deviations": "estimated",
            "initial_Z": "spline",
        }
    built = tb.Integrated(tb.read_assessment(parts), **settings).problem("laplace").model
    density, rng = Density(built, compiled=False), np.random.default_rng(1)
    assert ({"index", "ages"} <= set(density.units)) == modern
    point = density.start + rng.normal(0, 0.2, len(density.start)) * (np.abs(density.start) < 2)
    gradient = density(point)[1]
    for variable in built.free_RVs:
        step, own = np.zeros(len(point)), density.positions([variable.name])
        step[own] = 1e-6 * rng.normal(size=len(own))
        change = (density(point + step)[0] - density(point - step)[0]) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-4, abs=1e-9), variable.name


def test_a_prior_holds_only_the_F_that_no_catch_or_effort_decides(simulated):
    catch = simulated[0]["catch"].copy()
    # Fishery 1 has only effort, of unknown worth. Fishery 2 loses a catch, and then both.
    second = catch.index[catch["fishery"] == 2]
    catch.loc[catch["fishery"] == 1, "catch"] = np.nan
    catch.loc[second[:2], "catch"], catch.loc[second[1], "effort"] = np.nan, np.nan
    model = tb.Integrated(tb.read_assessment(simulated[0] | {"catch": catch}), fishing="effort")
    density = Density(model.build(), compiled=False)
    moved = density.start.copy()
    moved[density.positions(["fishing_raw"])] -= 1
    before, after = (
        density(point)[0] - sum(density.components(point).values())
        for point in (density.start, moved)
    )
    assert before - after == pytest.approx((24 + 1) / 2, abs=0.05)


def test_the_simulated_stock_is_recovered(fit, simulated):
    assert fit.method == "laplace" and fit.converged and fit.diagnostics["positive_definite"]
    truth = simulated[1]
    biomass, M, movement = (rows(fit, name) for name in truth)
    assert np.corrcoef(biomass["estimate"], truth["spawning_biomass"])[0, 1] > 0.9
    for estimates, true in zip((biomass, M, movement), truth.values(), strict=True):
        assert (np.abs(estimates["estimate"] - true) < 3 * estimates["sd"]).all()
    regions = rows(fit, "spawning_biomass_by_region").groupby("time")["estimate"].sum()
    assert regions.tolist() == pytest.approx(biomass["estimate"].tolist())
    assert rows(fit, "stock_composition").groupby("region")[
        "estimate"
    ].sum().tolist() == pytest.approx([1, 1])
    assert (
        0.99
        < rows(fit, "equilibrium_yield")["estimate"].max() / rows(fit, "MSY")["estimate"].item()
        <= 1
    )


def test_the_report_has_every_figure_and_check(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == 18 and "could not be" not in page
    assert fit.M_at_age()["M"].tolist() == pytest.approx(rows(fit, "M")["estimate"].tolist())


def test_a_saved_fit_opens_plots_and_simulates(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc")
    assert again.model.check()["scored"] == fit.description["scored"]
    assert "MSY" in str(again.summary()) and len(again.plot.biomass()) == 3
    new = fit.model.simulate(again, seed=1)
    assert new.simulated and new.truth["MSY"] == pytest.approx(rows(fit, "MSY")["estimate"].item())
    assert new.tags.n_returned == pytest.approx(fit.data.tags.n_returned, rel=0.1)
    assert fit.model.replace(data=new).check()["scored"] != fit.description["scored"]
    with pytest.raises(tb.InputError, match="Cross-validation needs draws"):
        fit.loo()


def test_growth_and_M_far_from_their_priors_are_named(model, fit):
    assert not fit.warnings
    problem = model.problem("laplace")
    density, point = Density(problem.model, False), fit.idata["fitted"]["point"].to_numpy().copy()
    point[density.positions(["K"])], point[density.positions(["M_node_raw"])] = np.log(0.5), 3
    said = " ".join(problem.review(lambda v: density.evaluate({"": v}, point[None])[""][0]))
    assert "K from 1.1 to 0.5" in said and "bend M at age 3.0 times" in said


def test_a_stopped_fit_resumes(model, fit, tmp_path, monkeypatch):
    write, written = phases._Saved.write, []

    def stopping(self, point, phase, rounds):
        write(self, point, phase, rounds)
        written.append(rounds)
        if rounds == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(phases._Saved, "write", stopping)
    with pytest.raises(KeyboardInterrupt):
        model.fit(seed=1, checkpoints=tmp_path, progress=False)
    resumed = model.fit(seed=1, draws=10, checkpoints=tmp_path, progress=False)
    assert written == list(range(1, len(written) + 1))
    assert resumed.diagnostics["log_density"] == pytest.approx(
        fit.diagnostics["log_density"], abs=0.01
    )


def test_M_comes_from_a_tagging_fit(model, small_model):
    tagging = small_model.fit("mle", progress=False)
    small, _, large = rows(tagging, "M")["estimate"]
    (M,) = at_start(model.replace(M_from=tagging, fix_M=True), "M")[1]
    # The first age class grows from 12 to 45.4 cm, and the third starts above 60.
    assert M[0] == pytest.approx(small, rel=0.03) and M[2:] == pytest.approx([large] * 6)
    table = pd.DataFrame({"age_from": [0, 1], "age_to": [1, 2], "M": [2, 1], "sd": 0.2})
    built = model.replace(M_from=table).problem("laplace").model
    density = Density(built, compiled=False)
    points = density.start + np.random.default_rng(1).normal(size=(2000, len(density.start)))
    draws = density.evaluate({"M": built["M"]}, points)["M"]
    assert draws.mean(axis=0) == pytest.approx([2] * 4 + [1] * 4, rel=0.02)
    assert draws.std(axis=0) == pytest.approx([0.2] * 8, rel=0.07)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"selectivity": [[1, 7]]}, "Unknown fishery '7'"),
        ({"selectivity": [[1, 2], [2, 3]]}, "in two groups"),
        ({"selectivity": [[1, 3]]}, "only some are in non_decreasing"),
        ({"mixing": [1, 2]}, "one for each release group"),
        ({"recent": [1950, 1960]}, "two years from 1962 to 1967"),
        ({"fix_M": True}, "needs M_from"),
        ({"priors": {"M": [1, 2]}}, "the model has 8 classes"),
    ],
)
def test_bad_settings_are_refused(model, changes, message):
    with pytest.raises(tb.InputError, match=message):
        model.replace(**changes)
