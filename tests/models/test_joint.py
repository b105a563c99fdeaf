"""Joint models: their density against that of their parts, their refusals, and their fits."""

import pickle
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import rows
from default_models import cohort_model, integrated_model, plain, tuna
from independent.fish_by_fish import follow_fish, release_fish
from scipy import integrate, stats

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density
from tagbayes.studies.checkpoints import digest
from tagbayes.studies.scenarios import plan_scenarios

QUIET = {"seed": 1, "progress": False}
GROWTH = {"Linf": {"mean": 80, "sd": 3}, "K": {"mean": 0.8, "sd": 0.1}}
REPORTING = {"reporting": {"mean": 0.7, "sd": 0.05}}
SIZES = {"size_classes": [45, 60], "horizon": 6}
AGES = pd.DataFrame({"age": [1, 2, 3, 4, 5], "count": [900, 260, 80, 22, 8]})
SEEDED = pd.DataFrame({"seeded": [200], "returned": [140]})


def caged(parameters):
    pm.Binomial("alive", n=150, p=pm.math.exp(-parameters["M"]), observed=70)


def caged_at_50(parameters):
    pm.Binomial("alive", n=150, p=pm.math.exp(-parameters.at("M", length=50)), observed=70)


@pytest.fixture(scope="module")
def tags():
    return tuna()


@pytest.fixture(scope="module")
def by_size(tags):
    return tb.Attrition(tags, **SIZES, priors=GROWTH | REPORTING)


@pytest.fixture(scope="module")
def constant(tags):
    return tb.Attrition(tags, horizon=6, F="1", priors=REPORTING)


def at_a_point(joint):
    """Return a joint model's density, a point, and each free variable's own value there."""
    density = Density(joint.build(), compiled=False)
    point = density.start + np.random.default_rng(1).normal(0, 0.1, len(density.start))
    named = density.model.named_vars
    wanted = {n: v for n, v in named.items() if v not in density.model.observed_RVs}
    return density, point, {n: v[0] for n, v in density.evaluate(wanted, point[None]).items()}


def loglik_alone(model, values, part):
    """Return a model's own log-likelihood, with its variables at the joint model's values."""
    built = model.build()
    given = {v.name: values.get(f"{part}_{v.name}", values.get(v.name)) for v in built.free_RVs}
    return program([], [pm.do(built, given).observedlogp])()[0]


def test_the_density_is_the_sum_of_its_parts_with_each_prior_once(tags, increments, double_tagged):
    shedding = {"initial_shedding": {"lower": 0.01, "upper": 0.2}, "shedding_rate": GROWTH["K"]}
    priors = GROWTH | {"Linf_sd": {"mean": 4, "sd": 1}} | shedding
    parts = {
        "tags": tb.Attrition(
            tags, **SIZES, M="size", curve_edges=[40, 50, 60], priors=priors | REPORTING
        ),
        "growth": tb.Growth(increments, priors=priors),
        "shedding": tb.Shedding(double_tagged, priors=shedding),
    }
    joint = tb.Joint(**parts, cages=caged_at_50, share=["M", "growth", "shedding"])
    density, point, values = at_a_point(joint)

    def alone(name):
        """Return a part's own density at the joint point, and that of each of its priors."""
        own = Density(parts[name].build(), compiled=False)
        x, named = np.zeros(len(own.start)), density.named(point)
        for variable in own.model.free_RVs:
            there = named.get(f"{name}_{variable.name}", named.get(variable.name))
            x[own.positions([variable.name])] = there
        return own(x)[0]

    def prior_of(name, frozen):  # on the scale on which it is sampled
        value = values[name]
        stretch = value * (1 - value) if name == "initial_shedding" else value
        return frozen.logpdf(value) + np.log(stretch)

    def lognormal(mean, sd):
        variance = np.log1p((sd / mean) ** 2)
        return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))

    beta = joint.assignments()["initial_shedding"].priors[0].distribution.parameters
    counted_twice = {
        "Linf": lognormal(80, 3),
        "K": lognormal(0.8, 0.1),
        "Linf_sd": lognormal(4, 1),
        "shedding_rate": lognormal(0.8, 0.1),
        "initial_shedding": stats.beta(beta["alpha"], beta["beta"]),
    }
    expected = sum(map(alone, parts)) + stats.binom.logpmf(70, 150, np.exp(-values["M"][1]))
    expected -= sum(prior_of(name, frozen) for name, frozen in counted_twice.items())
    assert density(point)[0] == pytest.approx(expected, rel=1e-11)
    names = {variable.name for variable in density.model.free_RVs}
    assert {*counted_twice, "M_level", "tags_F_level", "growth_measurement_sd"} <= names
    assert not {"tags_K", "growth_K", "tags_shedding_rate"} & set(density.model.named_vars)


def test_one_model_alone_is_itself(by_size):
    one, other = (Density(m.build(), compiled=False) for m in (by_size, tb.Joint(tags=by_size)))
    point = one.start + 0.1
    assert one(point)[0] == pytest.approx(other(point)[0], rel=1e-12)
    np.testing.assert_allclose(one(point)[1], other(point)[1], rtol=1e-9, atol=1e-9)


def test_two_studies_share_M_and_keep_their_own_F(by_size, tags):
    first, second = (by_size.replace(data=tags.select(programme=name)) for name in "AB")
    joint = tb.Joint(a=first, b=second, share=["M", "growth"])
    density, point, values = at_a_point(joint)
    found = density.components(point)
    assert found["a_returns"] == pytest.approx(loglik_alone(first, values, "a"), rel=1e-10)
    assert found["b_returns"] == pytest.approx(loglik_alone(second, values, "b"), rel=1e-10)
    assert {"M", "a_F", "b_F", "a_reporting", "b_reporting"} <= set(values) and "b_M" not in values
    assert "Each part has its own reporting" in " ".join(joint.check()["notes"])


def test_a_model_needs_no_prior_for_what_another_part_estimates(tags, increments):
    bare = tb.Attrition(tags, **SIZES)
    parts = {"tags": bare, "growth": tb.Growth(increments), "seeds": tb.Seeding(SEEDED)}
    joint = tb.Joint(**parts, share=["growth", "reporting"])
    assert joint.shared == {
        **dict.fromkeys(["Linf", "K", "Linf_sd"], "growth"),
        "reporting": "seeds",
    }
    values = at_a_point(joint)[2]
    # The seeded tags tell the mean of the programmes, which still differ.
    logits = np.log(values["tags_reporting"] / (1 - values["tags_reporting"]))
    assert 1 / (1 + np.exp(-logits.mean())) == pytest.approx(values["reporting"])
    assert np.ptp(logits) > 0
    with pytest.raises(tb.InputError, match=r"tags: .*no prior is given for reporting"):
        tb.Joint(**parts, share=["growth"])
    with pytest.raises(tb.InputError, match="no prior is given"):
        bare.fit()


def test_the_review_s_example_is_a_model(tags, increments):
    joint = tb.Joint(
        tags=tb.Attrition(tags, size_classes=[41, 51]),
        growth=tb.Growth(increments),
        ages=tb.CatchCurve(AGES),
        acoustic=caged_at_50,
        share=["M", "Linf", "K"],
        priors={"library": "wcpo-skipjack", "t0": -0.1},
    )
    density, point, _ = at_a_point(joint)
    assert np.isfinite(density(point)[0]) and len(density.units) == 4


def test_reporting_is_shared_fleet_by_fleet(tags):
    seeded = pd.DataFrame({"fleet": ["seine", "line"], "seeded": 100, "returned": [80, 50]})
    model = tb.Attrition(tags, horizon=6, F="fleet", priors={"reporting_programme_sd": 0})
    joint = tb.Joint(tags=model, seeds=tb.Seeding(seeded, reporting="fleet"), share="reporting")
    density, point, values = at_a_point(joint)
    rates = dict(zip(density.model.coords["fleet"], values["reporting"], strict=True))
    assert rates["seine"] != rates["line"]
    fixed = model.replace(priors={"reporting": {k: float(v) for k, v in rates.items()}})
    found = density.components(point)["tags_returns"]
    assert found == pytest.approx(loglik_alone(fixed, values, "tags"), rel=1e-10)


def test_releases_that_allow_for_shedding_do_not_suffer_it_again(fish, double_tagged):
    model = tb.Attrition(tb.read_tags(fish, adjusted=True), horizon=6, priors=REPORTING)
    density = Density(
        tb.Joint(tags=model, shed=tb.Shedding(double_tagged), share="shedding").build(), False
    )
    behind = set(density.positions_behind([density.model["tags_expected_returns"]]))
    assert set(density.positions(["shedding_rate"])) <= behind
    assert not set(density.positions(["initial_shedding"])) & behind


def test_M_at_lengths_and_ages_is_the_mean_over_a_fish_s_time(by_size):
    M, Linf, K, t0 = np.array([2.0, 1.0, 0.4]), 80, 0.8, -0.1
    spans = {
        "point": {"length": 50},
        "edge": {"length": 60},
        "lengths": {"length": (40, 70)},
        "ages": {"age": (0.5, 3)},
        "age": {"age": 0.95},
    }

    def asking(parameters):
        for name, span in spans.items():
            pm.Deterministic(name, parameters.at("M", **span))
        caged_at_50(parameters)

    tags = by_size.replace(M="size", priors={"Linf": Linf, "K": K, "t0": t0})
    built = pm.do(tb.Joint(tags=tags, f=asking, share=["M"]).build(), {"M": M})
    found = program([], [built[f"f_{name}"] for name in spans])()

    def mean(first, last):
        def at_age(age):
            return M[np.searchsorted([45, 60], Linf * -np.expm1(-K * (age - t0)))]

        return integrate.quad(at_age, first, last, points=steps)[0] / (last - first)

    ages, steps = t0 - np.log1p(-np.array([[40, 70], [45, 60]]) / Linf) / K
    expected = [1.0, 0.4, mean(*ages), mean(0.5, 3), mean(0.825, 1.075)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("last_age", [None, 4])
def test_a_catch_curve_follows_M_at_each_age(tags, last_age):
    M, F = np.array([1.5, 0.8, 0.3]), 0.6
    priors = {"Linf": 80, "K": 0.8, "t0": 0} | REPORTING
    joint = tb.Joint(
        tags=tb.Attrition(tags, age_classes=[2, 3], M="age", horizon=6, priors=priors),
        ages=tb.CatchCurve(AGES, last_age=last_age),
        share=["M"],
    )
    built = pm.do(joint.build(), {"M": M, "ages_F": F, "ages_catch_level": np.ones(1)})
    node = built["ages_catch"].owner
    found = program([], [node.op.dist_params(node)[1]])()[0].ravel()
    Z = np.r_[M, np.full(200, M[-1])] + F
    catch = F / Z * -np.expm1(-Z) * np.exp(Z - Z.cumsum())  # Baranov's, from age 1
    catch = catch[:4] if last_age else np.r_[catch[:5], catch[5:].sum()]
    fish = AGES["count"][: last_age or 5].sum()
    np.testing.assert_allclose(found, fish * catch / catch.sum(), rtol=1e-9)


def test_the_same_fish_are_not_counted_twice(by_size, tags, fish, increments):
    shuffled = tb.read_tags(fish.sample(frac=1, random_state=1))
    twice = [
        (by_size, tb.Brownie(tags, **SIZES, priors=GROWTH | REPORTING)),
        (by_size, by_size.replace(data=tags.select(programme="A"))),
        (by_size.replace(data=tb.read_tags(fish)), by_size.replace(data=shuffled)),
        (tb.Growth(increments), tb.Growth(increments[:300], growth_curve="gompertz")),
        (tb.CatchCurve(AGES), tb.CatchCurve(AGES, estimator="regression")),
        (caged, caged),
    ]
    A, B = fish["programme"] == "A", fish["programme"] == "B"
    early = fish["release_date"] < "2000-04"
    twice += [
        (tb.Growth(increments[:450]), tb.Growth(increments[430:])),
        (by_size.replace(data=fish[A]), by_size.replace(data=fish[B | early])),
    ]
    for one, other in twice:
        with pytest.raises(tb.InputError, match=r"one and other .* twice"):
            tb.Joint(one=one, other=other, share=[])
    truth = {"M": 1, "F": 0.5, "overdispersion": 0.1, "event_sd": 0.1, "event_period_sd": 0.1}
    one, other = (by_size.replace(data=by_size.simulate(truth, seed=k)) for k in (1, 2))
    assert tb.Joint(one=one, other=other, share=["M"]).shared == {"M": "one"}


@pytest.mark.parametrize("seed", range(5))
def test_other_fish_of_the_same_design_are_not_taken_for_the_same(seed, increments):
    rng = np.random.default_rng(seed)

    def curve():
        return tb.CatchCurve(AGES.assign(count=rng.poisson([300, 60, 10, 2, 1])))

    def seeding():
        return tb.Seeding(pd.DataFrame({"tag": range(80), "returned": rng.random(80) < 0.7}))

    def matrix():
        back = np.triu(rng.poisson(30 * 0.3 ** np.abs(np.arange(4) - np.arange(4)[:, None])))
        table = pd.DataFrame(back, columns=[str(year) for year in range(2001, 2005)])
        table = pd.DataFrame({"year": range(2001, 2005), "released": 200}).join(table)
        return tb.Brownie(tb.read_tags(table), mixing=0, priors=REPORTING)

    def growth():
        return tb.Growth(increments.sample(frac=1, random_state=seed)[next(halves)].round())

    halves = iter([slice(300), slice(300, None)])
    for make in (curve, seeding, matrix, growth):
        assert list(tb.Joint(one=make(), other=make(), share=[]).parts) == ["one", "other"]


def test_a_fit_of_the_same_fish_is_no_prior_for_them(by_size, increments):
    growth = tb.Growth(increments)
    earlier = by_size.replace(priors={"growth": growth.fit("laplace", **QUIET)})
    with pytest.raises(tb.InputError, match="would count twice"):
        tb.Joint(tags=earlier, growth=growth, share=["growth"]).check()
    with pytest.raises(tb.InputError, match="would count twice"):
        growth.replace(priors=earlier.given_priors()).check()
    others = tb.Growth(increments.assign(recapture_length=increments["recapture_length"] + 0.1))
    assert tb.Joint(tags=earlier, growth=others, share=["growth"]).check()


def test_mistakes_are_refused_with_their_remedy(by_size, constant, tags, increments):
    def nothing(parameters):
        return parameters["M"]

    def counting(parameters):
        pm.Poisson("seen", pm.Poisson("fish", 5) * parameters["M"], observed=3)

    growth, B = tb.Growth(increments), tags.select(programme="B")
    A = by_size.replace(data=tags.select(programme="A"))
    other_Linf = growth.replace(priors={"Linf": {"mean": 70, "sd": 2}})
    mistakes = {
        r"share = \['Linf', 'K', 'Linf_sd'\]": {"tags": by_size, "growth": growth, "share": None},
        "Did you mean 'Linf'": {"tags": by_size, "share": ["Lifn"]},
        "different priors": {"tags": by_size, "growth": other_Linf, "share": ["Linf"]},
        "is no part": {"tags": tb.Attrition, "share": []},
        "cannot name a part": {"M": constant},
        r'cages: M differs by size.*at\("M", length=50\)': {"tags": by_size, "cages": caged},
        "cages: 'M' is not shared": {"tags": constant, "cages": caged, "share": []},
        "adds no likelihood": {"tags": constant, "f": nothing},
        "fish is an unknown whole number": {"tags": constant, "f": counting},
        "b: M has one value here, and differs by size": {"a": A, "b": constant.replace(data=B)},
        "b: M in a has no size": {"a": A, "b": A.replace(data=B, size_classes=[50], M="size")},
        "no prior is given for t0": {"tags": by_size, "ages": tb.CatchCurve(AGES)},
        "differs by programme": {"tags": by_size.replace(M="size + programme"), "f": caged_at_50},
        "gompertz": {
            "tags": by_size.replace(growth_curve="von-bertalanffy", priors=dict.fromkeys(GROWTH)),
            "growth": growth.replace(growth_curve="gompertz"),
            "share": ["growth"],
        },
    }
    for message, parts in mistakes.items():
        with pytest.raises(tb.InputError, match=message):
            tb.Joint(**{"share": ["M"]} | parts).build()


def test_priors_reach_every_part_or_the_one_that_they_name(constant, tags):
    A, B = (constant.replace(data=tags.select(programme=name)) for name in "AB")
    joint = tb.Joint(a=A, b=B, share=["M"], priors={"reporting": 0.5, "b_reporting": 0.9, "M": 0.3})
    medians = {name: given.medians for name, given in joint.assignments().items()}
    assert (medians["a_reporting"], medians["b_reporting"], medians["M"]) == (0.5, 0.9, 0.3)
    changed = joint.replace(b={"mixing": 2}, priors={"b_reporting": None})
    assert changed.models["b"].settings.mixing == 2 and changed.models["a"].settings.mixing == 1
    assert changed.assignments()["b_reporting"].medians == 0.5
    assert list(joint.replace(b=None).parts) == ["a"]
    assert digest(pickle.loads(pickle.dumps(changed))) == digest(changed)


def test_the_newest_prior_is_the_one_that_counts(constant):
    def reporting(joint):
        return joint.models["tags"].assignments()["reporting"].medians

    for share in (["M"], ["M", "reporting"]):
        for given in ("reporting", "tags_reporting"):
            joint = tb.Joint(tags=constant, share=share, priors={given: 0.6})
            assert reporting(joint.replace(priors={"reporting": 0.3})) == 0.3
            assert reporting(joint.replace(priors={"tags_reporting": 0.3})) == 0.3
            assert reporting(joint.replace(tags={"priors": {"reporting": 0.3}})) == 0.3
            [scenario] = plan_scenarios(joint, "mle", {"reporting": [0.3]}, None, None)[0]
            assert reporting(scenario.model) == 0.3


def test_what_joins_nothing_is_named(constant):
    facts = tb.Joint(tags=constant, ages=tb.CatchCurve(AGES), share=["F"]).check()
    assert facts["overview"]["Shared"] == "F, by no other part"
    assert "No two parts have F, so sharing that joins nothing." in facts["warnings"]
    facts = tb.Joint(tags=constant, ages=tb.CatchCurve(AGES), share=["M", "F"]).check()
    assert facts["overview"]["Shared"] == "M, F, by tags, ages"
    assert not any("joins nothing" in each or "reaches" in each for each in facts["warnings"])


def test_maximum_likelihood_does_not_ignore_data_on_what_it_holds(constant):
    def seeded(parameters):
        pm.Binomial("returned", n=pm.Data("n", 2000), p=parameters["reporting"], observed=1000)

    joint = tb.Joint(tags=constant, seeded=seeded, share=["M", "reporting"])
    with pytest.raises(tb.InputError, match="holds reporting at its prior median"):
        joint.fit("mle")
    free = joint.replace(priors={"reporting": REPORTING["reporting"] | {"estimate": True}})
    fit = free.fit("mle", progress=False)
    assert fit.params["reporting"] == pytest.approx(0.5, abs=0.01)
    assert fit.fittedvalues["seeded_returned"].item() == pytest.approx(1000, rel=0.02)


def test_a_function_that_now_reads_other_data_is_not_used_for_its_fit():
    alive = 60
    fit = tb.Joint(
        cages=lambda p: pm.Binomial("alive", 150, pm.math.exp(-p["M"]), observed=alive), share="M"
    ).fit("mle", progress=False)
    alive = 100
    with pytest.raises(tb.FitError, match="now observes other values"):
        fit.checks()


def test_scenarios_vary_each_part_but_not_what_another_estimates(tags, increments):
    model = tb.Attrition(tags, **SIZES, priors=REPORTING)
    joint = tb.Joint(tags=model, growth=tb.Growth(increments), share=["M", "growth"])
    usual = {each.name: each.model for each in plan_scenarios(joint, "nuts", None, None, None)[0]}
    assert usual["tags: mixing = 2"].models["tags"].settings.mixing == 2
    assert usual["M by programme"].check()["M_varies_with"] == ["programme"]
    assert any("reporting =" in name for name in usual) and not any("growth" in n for n in usual)
    cross = {"mixing": [2], "tags.horizon": [5], "reporting": [0.4], "K": [0.7]}
    crossed = plan_scenarios(joint, "mle", None, cross, None)[0][0].model
    settings, priors = crossed.models["tags"].settings, crossed.assignments()
    assert (settings.mixing, settings.horizon) == (2, 5)
    assert (priors["tags_reporting"].medians, priors["K"].medians) == (0.4, 0.7)


def test_a_checkpoint_s_name_follows_what_a_function_observes(constant):
    def cages(alive):
        return lambda p: pm.Binomial("alive", n=150, p=pm.math.exp(-p["M"]), observed=alive)

    names = [digest(tb.Joint(tags=constant, f=cages(n), share="M")) for n in (70, 70, 71)]
    assert names[0] == names[1] != names[2]


def test_maximum_likelihood_counts_a_shared_parameter_once(constant, tags):
    plain = constant.replace(likelihood="multinomial")
    A, B = (plain.replace(data=tags.select(programme=name)) for name in "AB")
    apart = [each.fit("mle", progress=False) for each in (A, B)]
    fits = {
        name: tb.Joint(a=A, b=B, share=share).fit("mle", progress=False)
        for name, share in (("apart", []), ("shared", ["M"]))
    }
    assert fits["apart"].loglik == pytest.approx(sum(each.loglik for each in apart), abs=1e-5)
    assert fits["apart"].n_parameters == sum(each.n_parameters for each in apart)
    assert fits["shared"].n_parameters == fits["apart"].n_parameters - 1
    whole = plain.replace(F="programme").fit("mle", progress=False)
    assert fits["shared"].params["M"] == pytest.approx(whole.params["M"], rel=1e-4)
    assert set(tb.compare(fits, progress=False).table["variant"]) == set(fits)


@pytest.mark.slow
def test_functions_alone_give_the_posterior_of_quadrature():
    def tracked(parameters):
        lost = pm.Beta("lost", 2, 20)
        days = pm.Data("days", [90, 180, 360])
        alive = (1 - lost) * pm.math.exp(-parameters["M"] * days / 365)
        pm.Binomial("heard", n=40, p=alive, observed=[31, 26, 17])

    prior = stats.lognorm(0.5, scale=0.5)
    fit = tb.Joint(cages=caged, tracked=tracked, share=["M"], priors={"M": prior}).fit(**QUIET)
    M, lost = np.linspace(0.2, 1.5, 400)[:, None], np.linspace(1e-4, 0.6, 400)
    mass = prior.pdf(M) * stats.beta.pdf(lost, 2, 20) * stats.binom.pmf(70, 150, np.exp(-M))
    for days, heard in ((90, 31), (180, 26), (360, 17)):
        mass = mass * stats.binom.pmf(heard, 40, (1 - lost) * np.exp(-M * days / 365))
    for name, grid, own in (("M", M[:, 0], mass.sum(1)), ("tracked_lost", lost, mass.sum(0))):
        low, middle, high = np.interp([0.025, 0.5, 0.975], own.cumsum() / own.sum(), grid)
        assert fit.params[name] == pytest.approx(middle, abs=0.03 * (high - low))
        assert fit.conf_int().loc[name].tolist() == pytest.approx(
            [low, high], abs=0.07 * (high - low)
        )
    assert fit.converged and len(fit.loo().table) == 4
    assert set(fit.priors["name"]) == {"M", "tracked_lost"}


@pytest.fixture(scope="module")
def lake():
    """Tags whose reporting is not known, with fish in cages that tell M."""
    rng = np.random.default_rng(3)
    released = release_fish({"A": 2000}, 6, 500, [50], rng)
    table = follow_fish(
        released, rng, M=lambda _: 0.75, F=lambda _: {"": 0.5}, reporting={"": 0.4},
        study_end="2004-12-31",
    )  # fmt: skip
    dates = {c: table[c].dt.strftime("%Y-%m-%d").fillna("") for c in table if c.endswith("date")}
    vague = {"reporting": {"lower": 0, "upper": 1}}
    return tb.Attrition(tb.read_tags(table.assign(**dates)), mixing=0, horizon=10, priors=vague)


@pytest.fixture(scope="module")
def fit(lake):
    return tb.Joint(tags=lake, cages=caged, share=["M"]).fit(**QUIET)


@pytest.mark.slow
def test_cages_settle_what_the_tags_alone_cannot(fit, lake):
    alone = lake.fit(**QUIET)
    assert fit.converged and not fit.description["misfit"]
    for name, truth in {"M": 0.75, "tags_F[A]": 0.5, "tags_reporting": 0.4}.items():
        assert fit.conf_int().loc[name, "lower"] < truth < fit.conf_int().loc[name, "upper"]
    assert fit.bse["M"] < 0.5 * alone.bse["M"]
    assert fit.part("tags").params["F[A]"] == fit.params["tags_F[A]"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "mle"])
def test_parts_that_contradict_each_other_give_no_answer(lake, method):
    """The tags' own variances swell to take up the strain, so their replicates show nothing."""

    def cages(alive):
        return lambda p: pm.Binomial("alive", n=400, p=pm.math.exp(-p["M"]), observed=alive)

    known = plain(lake.replace(priors={"reporting": 0.4}))
    with pytest.warns(tb.ConvergenceWarning, match="cages and of tags disagree"):
        fit = tb.Joint(tags=known, cages=cages([380, 385]), share="M").fit(method, **QUIET)
    assert not fit.converged and fit.checks().misfit
    said = re.search(r"By cages alone M is about (\S+), and by tags (\S+)\. ", fit.warnings[0])
    assert [*map(float, said.groups())] == pytest.approx([-np.log(765 / 800), 0.75], rel=0.12)
    fit = tb.Joint(tags=known, cages=cages([185, 192]), share="M").fit(method, **QUIET)
    assert fit.converged and fit.diagnostics["conflicts"][0]["p"] > 0.05


@pytest.mark.slow
def test_a_contradiction_is_found_behind_a_latent_variable_or_a_potential(lake):
    def latent(parameters):
        own = pm.LogNormal("own", pm.math.log(parameters["M"]), 0.05, shape=2)
        pm.Binomial("alive", n=400, p=pm.math.exp(-own), observed=[380, 385])

    def potential(parameters):
        pm.Potential("alive", pm.logp(pm.Binomial.dist(800, pm.math.exp(-parameters["M"])), 765))

    for cages in (latent, potential):
        known = plain(lake.replace(priors={"reporting": 0.4}))
        joint = tb.Joint(tags=known, cages=cages, share="M")
        assert "disagree" in joint.fit("laplace", **QUIET).description["failures"][0]


@pytest.mark.slow
def test_each_of_two_studies_keeps_its_own_labels_in_the_fit(by_size, tags, tmp_path):
    parts = {name: by_size.replace(data=tags.select(programme=name)) for name in "BA"}
    fit = tb.Joint(**parts, share=["M", "growth"]).fit("laplace", **QUIET)
    for name, model in parts.items():
        own, alone = fit.part(name), model.problem("nuts").constants
        assert own.idata["constant_data"].to_dataset().equals(alone)
        assert set(rows(own, "F")["programme"]) == {name}
    fit.report(tmp_path / "report.html")
    assert "could not be" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("share", [["M", "t0"], ["t0"]])
def test_the_export_has_the_t0_that_was_estimated(by_size, share):
    def otoliths(parameters):
        pm.Normal("t0", parameters["t0"], 0.01, observed=-0.6)

    tags = by_size.replace(priors={"t0": {"mean": 0, "sd": 0.5}})
    fit = tb.Joint(tags=tags, otoliths=otoliths, share=share).fit("laplace", **QUIET)
    found, at_truth, at_prior = (fit.M_at_age(ages=5, t0=t0)["M"] for t0 in (None, -0.6, 0))
    np.testing.assert_allclose(found, at_truth, rtol=0.05)
    assert not np.allclose(found, at_prior, rtol=0.2)


@pytest.mark.slow
def test_it_is_an_ordinary_fit(fit):
    assert "cages_alive" in set(fit.checks().predictions["variable"])
    assert fit.loo().table["event"].str.startswith(("tags_returns ", "cages_alive ")).all()
    other = fit.model.replace(tags={"F": "year"}).fit("laplace", **QUIET)
    assert len(tb.compare({"one F": fit, "by year": other}, progress=False).table) == 2
    with pytest.raises(tb.InputError, match="different observations"):
        tb.compare({"joint": fit, "alone": fit.model.parts["tags"].fit("laplace", **QUIET)})
    study = fit.sensitivity({"tags.horizon": [6]}, method="laplace", workers=1, progress=False)
    assert {"M", "tags_reporting"} <= set(study.power_scaling) and study.ensemble
    assert fit.M_at_age(ages=2)["M"].tolist() == pytest.approx([fit.params["M"]] * 2, rel=0.01)
    for name in ("mortality", "fishing_mortality", "returns", "priors"):
        assert np.ravel(getattr(fit.plot, name)())[0].has_data()
    plt.close("all")


@pytest.mark.slow
def test_its_file_opens_without_the_function(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    script = (
        "import tagbayes as tb; fit = tb.load('fit.nc'); fit.report('report.html');"
        "print(fit.summary(), fit.checks(), fit.loo(), fit.resid, fit.part('tags').summary())"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "could not be" not in page and page.count("<figure>") == 5

    opened = tb.load(tmp_path / "fit.nc")
    assert str(opened.summary()) == str(fit.summary())
    assert str(opened.checks()) == str(fit.checks())
    with pytest.raises(tb.FitError, match=r"replace\(cages=caged\)"):
        opened.model.fit()
    assert opened.model.replace(cages=caged).describe() == fit.model.describe()
    again = tb.load(tmp_path / "fit.nc", model=fit.model)
    assert "cages_alive" in again.predict(draws=5)["posterior_predictive"]
    with pytest.raises(tb.InputError, match="not the one that was fitted"):
        tb.load(tmp_path / "fit.nc", model=fit.model.replace(priors={"M": {"mean": 1, "sd": 1}}))


@pytest.mark.slow
def test_a_function_travels_to_workers_and_resumes(fit, tmp_path):
    where = {"workers": 2, "checkpoints": tmp_path, "progress": False, "method": "laplace"}
    first, again = (fit.sensitivity({"horizon": [6, 8]}, **where) for _ in range(2))
    assert first.complete
    pd.testing.assert_frame_equal(first.table, again.table)


@pytest.mark.slow
def test_cohort_analysis_takes_growth_and_gives_M(increments):
    def aged(parameters):
        pm.Normal("M_at_two", parameters.at("M", age=2), 0.01, observed=0.3)

    model = cohort_model()
    fit = tb.Joint(tags=model, earlier=aged, share=["M"]).fit("laplace", **QUIET)
    assert rows(fit, "M").query("age_from == 2")["estimate"].item() == pytest.approx(0.3, abs=0.03)
    F = rows(fit.part("tags"), "F").dropna(subset="estimate")
    assert (F["upper"] > 1.1 * F["lower"]).all()  # they hold the luck of the returns


@pytest.mark.slow
def test_the_integrated_model_is_a_part(tmp_path):
    def earlier(parameters):
        pm.LogNormal("M", np.log(parameters.at("M", age=(0.5, 1.5))), 0.01, observed=0.9)

    fit = tb.Joint(stock=integrated_model(), earlier=earlier, share=["M"]).fit(**QUIET)
    assert fit.converged and fit.method == "laplace"
    assert fit.fittedvalues["earlier_M"].item() == pytest.approx(0.9, rel=0.05)
    assert len(rows(fit, "stock_depletion")) > 1
    fit.report(tmp_path / "report.html")
    assert "could not be" not in (tmp_path / "report.html").read_text(encoding="utf-8")
