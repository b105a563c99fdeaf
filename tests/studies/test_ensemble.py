"""M pooled over scenarios, against plain calculations on made-up draws."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import run
from independent.fish_by_fish import follow_fish, release_fish
from matplotlib.transforms import Bbox
from scipy import optimize, stats

import tagbayes as tb
from tagbayes.studies.mixture import Member, shares_of_variance
from tagbayes.studies.scenarios import plan_scenarios
from tagbayes.studies.sensitivity import ensemble_weights

SAVED = Path(__file__).parents[1] / "saved/kinds"
TEMPLATE = tb.load(SAVED / "attrition.nc")
SOUND = {"failures": [], "warnings": [], "misfit": [], "checked": True}


def described(tree, **changes):
    description = json.loads(tree.attrs["description"]) | SOUND | changes
    tree.attrs = tree.attrs | {"description": json.dumps(description)}
    return tb.Results(tree)


def made_up(M, edges=(50,), K=0.8, draws=201, programmes=None, **description):
    """Return a fit whose M has lognormal draws about these medians."""
    tree, rng = TEMPLATE.idata.copy(), np.random.default_rng(round(100 * np.sum(M)))
    dims = ["chain", "draw", *["programme"] * bool(programmes), *["size"] * bool(edges)]
    values = xr.DataArray(M * rng.lognormal(0, 0.1, (1, draws, *np.shape(M))), dims=dims)
    posterior = xr.Dataset({"M": values})
    if programmes:
        shared = np.exp(np.log(values).mean("programme"))
        posterior = posterior.assign(M_shared=shared).assign_coords(programme=programmes)
    tree["posterior"] = posterior
    tree["constant_data"] = xr.Dataset({"size_from": ("size", [0, *edges])} if edges else {})
    model = TEMPLATE.description["model"] | {"priors": {"Linf": 80, "K": K, "t0": 0}}
    return described(tree, model=model, reported=list(posterior), **description)


def pooled(fits, weights=None):
    members = [Member(name, name.split(" =")[0] * (name != "base"), {}) for name in fits]
    return tb.Ensemble.of(members, fits, weights or dict.fromkeys(fits, 1))


def draws_of(fit, name="M"):
    return fit.idata["posterior"][name].to_numpy()[0]


def limits(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf").T


def figures(table):
    return table[["estimate" if "estimate" in table else "M", "lower", "upper"]].to_numpy()


@pytest.fixture(scope="module")
def fits():
    return {
        "base": made_up([2, 1]),
        "growth = slow": made_up([2.2, 0.6], K=0.4, draws=67),
        "reporting = 0.4": made_up([1, 0.9]),
    }


def test_it_is_the_scenarios_draws_repeated_by_weight(fits):
    ensemble = pooled(fits).reweighted({"Base": 3, "growth=slow": 1, "reporting = 0.4": 1})
    base, slow, low = map(draws_of, fits.values())
    plain = np.vstack([base, base, base, slow, slow, slow, low])
    np.testing.assert_allclose(figures(ensemble.estimates()), limits(plain))
    np.testing.assert_allclose(ensemble.estimates()["sd"], plain.std(axis=0))
    assert ensemble.weights == {"base": 0.6, "growth = slow": 0.2, "reporting = 0.4": 0.2}

    shares = ensemble.spread.pivot(index="choice", columns="size (cm)", values="share")
    shares = shares[["<50", "50+"]]
    within = (3 * base.var(axis=0) + slow.var(axis=0) + low.var(axis=0)) / 5
    np.testing.assert_allclose(shares.loc["within scenarios"], within / plain.var(axis=0))
    moves = (slow.mean(axis=0) - base.mean(axis=0)) / (low.mean(axis=0) - base.mean(axis=0))
    np.testing.assert_allclose(shares.loc["growth"] / shares.loc["reporting"], moves**2)
    np.testing.assert_allclose(shares.sum(), 1)


def test_a_cross_is_shared_among_its_settings(small_model):
    planned = plan_scenarios(small_model, "mle", None, {"mixing": [1, 2], "K": [0.6, 1]}, None)[0]
    members = [Member(each.name, each.factor, each.levels) for each in planned]
    a, b = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    means = 10 + 3 * a + 2 * b + a * b
    draws = {m.name: mean + np.array([[-1], [1]]) for m, mean in zip(members, means, strict=True)}
    shares = shares_of_variance(members, draws, dict.fromkeys(draws, 0.25)).iloc[0]
    expected = {"mixing": 9, "K": 4, "mixing and K": 1, "within scenarios": 1}
    assert (15 * shares).to_dict() == pytest.approx(expected)


def test_M_at_age_uses_each_scenario_s_own_growth(fits):
    parts = []
    for fit, K, repeats in zip(fits.values(), (0.8, 0.4, 0.8), (1, 3, 1), strict=True):
        small = np.clip(-np.log(1 - 50 / 80) / K - np.arange(4), 0, 1)  # years spent under 50 cm
        parts += [draws_of(fit) @ [small, 1 - small]] * repeats
    ensemble, plain = pooled(fits), limits(np.vstack(parts))
    table = ensemble.M_at_age(step="year", ages=4)
    np.testing.assert_allclose(figures(table), plain)
    ss3 = [line for line in ensemble.export("ss3", ages=4).splitlines() if line[0] != "#"]
    np.testing.assert_allclose(np.array(ss3[1].split(), float), table["M"])
    assert "growth = slow (33.3%)" in ensemble.export("mfcl", step="year", L1=25)
    assert len(ensemble.M_at_age()) == len(fits["base"].M_at_age())

    uneven = ensemble.reweighted({"base": 1, "growth = slow": 4})
    drawn = pd.read_csv(io.StringIO(uneven.export("csv", draws=10, step="year", ages=4)))
    assert drawn.groupby("scenario")["draw"].nunique().to_dict() == {"base": 2, "growth = slow": 8}
    last = drawn[drawn["draw"] == 10]["M"].to_numpy()
    assert np.isclose(parts[1], last).all(axis=1).any()


def test_other_classes_and_programmes_join_on_one_grid():
    varying = made_up([[3, 1], [2, 0.5]], programmes=["A", "B"])
    others = {"edges": made_up([4, 2], edges=[40]), "flat": made_up(1.5, edges=())}
    ensemble = pooled({"base": varying} | others)
    table = ensemble.estimates().fillna({"programme": ""}).set_index("programme")
    assert table.loc["", "size_from"].tolist() == [0, 40, 50]
    assert table["parameter"].tolist() == ["M_shared"] * 3 + ["M"] * 6
    rest = draws_of(others["edges"])[:, [0, 1, 1]], draws_of(others["flat"])[:, None] * [1, 1, 1]
    for name, own in (("", draws_of(varying, "M_shared")), ("B", draws_of(varying)[:, 1])):
        plain = limits(np.vstack([own[:, [0, 0, 1]], *rest]))
        np.testing.assert_allclose(figures(table.loc[name]), plain)
    oldest = ensemble.M_at_age(programme="b").tail(1)
    np.testing.assert_allclose(figures(oldest)[0], plain[2])
    with pytest.raises(tb.InputError, match="programme with its own M: 'C'"):
        ensemble.export("csv", programme="C")


def test_a_scenario_that_did_not_converge_is_left_out_aloud(fits):
    ensemble = pooled(fits | {"mixing = 2": made_up([90, 90], failures=["R-hat"])})
    np.testing.assert_allclose(figures(ensemble.estimates()), figures(pooled(fits).estimates()))
    assert "lacks 'mixing = 2'" in ensemble.warnings[0] and "lacks" in ensemble.export("ss3")
    with pytest.raises(tb.InputError, match=r"There is no ensemble.*Mend 'mixing = 2'"):
        ensemble.reweighted({"base": 1, "mixing = 2": 1})


EARLY, FLEET = "By quarters at liberty, there are too many early.", "By fleet, the data do not."


def test_a_form_that_the_checks_reject_has_no_weight(fits, tmp_path):
    pooled(fits | {"mixing = 0": made_up([9, 9], misfit=[EARLY])}).save(tmp_path / "ensemble.nc")
    ensemble = tb.Ensemble.load(tmp_path / "ensemble.nc")
    np.testing.assert_allclose(figures(ensemble.estimates()), figures(pooled(fits).estimates()))
    assert ensemble.rejected == ("mixing = 0",) and ensemble.misfit is False
    # The narrower answer comes with the wider one, and with the choice that it no longer covers.
    asked = ensemble.reweighted(dict.fromkeys([*fits, "mixing = 0"], 1))
    [warning] = ensemble.warnings
    assert f"to {asked.estimates()['upper'][0]:#.3g})" in warning and "of mixing." in warning
    assert asked.weights["mixing = 0"] == 0.25 and "do not fit the data" in asked.warnings[0]


def test_a_rejected_base_case_has_no_weight_either(fits):
    unfit = {"base": made_up([9, 9], misfit=[EARLY])}
    assert [*pooled(fits | unfit).weights] == ["growth = slow", "reporting = 0.4"]
    with pytest.raises(tb.InputError, match="reject 'base', which leaves only 'mixing = 2'"):
        pooled(unfit | {"mixing = 2": made_up([2, 1])})


def test_a_misfit_that_every_form_shares_narrows_nothing():
    unfit = {name: made_up([k, 1], misfit=[FLEET]) for k, name in enumerate(["base", "a = 1"], 1)}
    worse = {"b = 1": made_up([9, 9], misfit=[FLEET, EARLY])}
    ensemble = pooled(unfit | worse)
    assert ensemble.weights == {"base": 0.5, "a = 1": 0.5} and "may be biased" in ensemble.answer
    assert any(warning.startswith("No form") for warning in ensemble.warnings)
    assert not pooled({"base": unfit["base"]} | worse).rejected


@pytest.mark.slow
def test_the_scenarios_are_tried_again_in_a_form_that_fits():
    # For half a year the fish stay near the fleet, and the base case allows for only a quarter.
    rng = np.random.default_rng(1)
    fish = release_fish({"A": 2000}, 8, 4000, [50], rng)
    fish["release_date"] = fish["release_date"].dt.to_period("Q").dt.start_time
    rates = {"M": lambda _: 0.6, "F": lambda _: {"seine": 0.2}, "unmixed": (180, 0.8)}
    tags = tb.read_tags(follow_fish(fish, rng, reporting=0.9, years=3, **rates))
    priors = {"reporting": {"mean": 0.9, "sd": 0.02}}
    model = tb.Attrition(tags, F="1", horizon=10, likelihood="multinomial", priors=priors)
    fit = model.fit("mle", seed=1, progress=False)
    ensemble = fit.sensitivity(workers=1, progress=False).ensemble
    assert "base" in ensemble.rejected and len(ensemble.weights) == 3
    assert all(name.startswith("mixing = 2") for name in ensemble.weights)
    [(_, lower, upper)] = figures(ensemble.estimates())
    assert lower < 0.6 < upper < fit.estimates().query("parameter == 'M'")["lower"].item()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], "should be a table"),
        ({"base": 1, "reporting = 0.5": 1}, "Did you mean 'reporting = 0.4'"),
        ({"base": 1, "reporting = 0.4": -1}, "the weight of 'reporting = 0.4' is -1"),
        ({"base": 1, "reporting = 0.4": float("nan")}, "is nan"),
        ({"base": 1, "Base": 2}, "twice"),
        ({"base": 2}, "two scenarios or more"),
    ],
)
def test_bad_weights_are_refused_before_any_fit(weights, message):
    with pytest.raises(tb.InputError) as error:
        TEMPLATE.sensitivity({"reporting": [0.4]}, weights=weights)
    assert message in str(error.value)


def test_the_scenarios_that_test_the_verdict_have_no_weight(small_model):
    planned = plan_scenarios(small_model, "nuts", {"reporting": [0.4]}, None, None)[0]
    assert len(planned) > 2 and [*ensemble_weights(planned, None)] == ["base", "reporting = 0.4"]


def test_the_usual_scenarios_try_the_fade_and_deaths_from_tagging(small_model):
    def usual(model):
        planned, notes = plan_scenarios(model, "nuts", None, None, None)
        assert not notes
        return {each.name: each for each in planned}

    deaths = {"tagging_mortality": {"A": 0.2, "B": 0}}
    planned = usual(small_model.replace(priors=deaths))
    prompt, killed = planned["mixing_fade = false"], planned["tagging kills half of 36 cm fish"]
    assert prompt.extra and not prompt.model.settings.mixing_fade
    given = killed.model.assignments()["tagging_mortality"]
    assert list(given.labels[1]) == ["36", "54"]
    np.testing.assert_allclose(given.medians, [[0.6, 0.2], [0.5, 0]])
    back = usual(killed.model.replace(mixing_fade=False))
    assert {"mixing_fade = true", "tagging kills all sizes alike"} < set(back)


@pytest.mark.parametrize(
    "kind", ["tag-cohort", pytest.param("integrated", marks=pytest.mark.slow), "catch-curve"]
)
def test_every_kind_of_M_is_pooled_saved_and_exported(kind, tmp_path):
    one, other = (described(tb.load(SAVED / f"{kind}.nc").idata) for _ in range(2))
    for name in {"M", "M_by_sex"} & set(other.description["reported"]):
        other.idata["posterior"][name] = 2 * other.idata["posterior"][name]
    pooled({"base": one, "double": other}).save(tmp_path / "ensemble.nc")
    ensemble = tb.Ensemble.load(tmp_path / "ensemble.nc")
    M = one.idata["posterior"]["M"].to_numpy().reshape(40, -1)
    plain = np.vstack([M, 2 * M])
    status = ["final_depletion", "MSY", "F_multiplier"] * (kind == "integrated")
    sds = [one.idata["posterior"][name].to_numpy().std() for name in status]
    np.testing.assert_allclose(ensemble.estimates()["sd"], [*plain.std(axis=0), *sds])
    saved = xr.load_datatree(tmp_path / "ensemble.nc")["posterior"]["M"]
    np.testing.assert_allclose(saved.mean(["chain", "draw"]), plain.mean(axis=0))
    ages = {"t0": 0, "ages": 3}
    alone, both = one.M_at_age(**ages), ensemble.M_at_age(**ages)
    assert list(both) == list(alone)
    assert (both["upper"] >= 2 * alone["M"]).all() and (both["lower"] <= alone["M"]).all()
    assert "double causes most" in str(ensemble)
    with pytest.raises(tb.InputError, match="is an ensemble"):
        tb.load(tmp_path / "ensemble.nc")


def test_the_names_of_many_classes_do_not_overlap():
    edges = tuple(20.25 + 3 * np.arange(15))
    fits = {"base": made_up(np.ones(16), edges), "a = 1": made_up(np.full(16, 2), edges)}
    ax = pooled(fits).plot.spread()
    ax.figure.draw_without_rendering()
    labels = ax.get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert labels[0].get_rotation() >= 30 or not any(map(Bbox.overlaps, boxes, boxes[1:]))


def test_the_plots_show_the_figures(fits):
    ensemble = pooled(fits)
    bars = ensemble.plot.mortality().containers[0]
    ends = [(bar.get_y(), bar.get_y() + bar.get_height()) for bar in bars]
    np.testing.assert_allclose(ends, figures(ensemble.estimates())[:, 1:])
    growth = ensemble.plot.spread().containers[0].datavalues
    np.testing.assert_allclose(growth, 100 * ensemble.spread.query("choice == 'growth'")["share"])


@pytest.mark.slow
def test_the_commands_pool_maximum_likelihood_by_its_intervals(fish, tmp_path):
    fish.drop(columns="fleet").to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "fish.csv"\n[model]\nhorizon = 6\nF = "1"\n[priors]\nreporting = 0.7\n'
        '[fit]\nmethod = "mle"\n[sensitivity]\nreporting = [0.6, 0.9]\n'
        '[sensitivity.weights]\nbase = 3\n"reporting = 0.9" = 1\n'
    )
    out = tmp_path / "out"
    command = "sensitivity", tmp_path / "a.toml", "--out", out, "--workers", 1
    assert "Pooled over 2 scenarios" in run(*command)
    each = pd.read_csv(out / "sensitivity.csv").query("parameter == 'M'").iloc[[0, 2]]
    sd = np.log(each["upper"] / each["estimate"]) / 1.96

    def excess(M, share):
        return stats.lognorm.cdf(M, sd, scale=each["estimate"]) @ [0.75, 0.25] - share

    plain = [optimize.brentq(excess, 0.01, 10, (share,)) for share in (0.5, 0.025, 0.975)]
    np.testing.assert_allclose(figures(pd.read_csv(out / "ensemble.csv"))[0], plain, rtol=0.005)
    run("export", out, "--to", "csv", "--ages", 2, "--out", tmp_path / "M.csv")
    np.testing.assert_allclose(figures(pd.read_csv(tmp_path / "M.csv")), [plain] * 2, rtol=0.005)
    assert "has no draws" in run("export", out, "--to", "csv", "--draws", 5, status=2)
    run("report", out / "ensemble.nc")
    for name in ("report.html", "ensemble.html"):
        page = (out / name).read_text(encoding="utf-8")
        assert "M pooled over the scenarios" in page and "could not be drawn" not in page

    assert "SCENARIO:WEIGHT" in run(*command, "--weight", "base", status=2)
    printed = run(*command, "--weight", "base:1", "--weight", "reporting=0.6:4")
    assert "reporting = 0.6 80.0% reporting = 0.9 0.0%" in printed
