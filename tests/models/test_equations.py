"""The attrition and Brownie equations: pinned densities, named variables, and the plain form."""

import json
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from conftest import rows
from default_models import plain
from independent import brownie_transcription, transcription
from models import test_brownie, test_transcription
from models.test_transcription import free_priors, make_case
from pins import evaluate_pin
from pytensor.graph.traversal import toposort

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density
from tagbayes.kernels.op import Kernel

# Computed by the release of format 2, whose kernels shared no code with these equations.
PINS = json.loads((Path(__file__).parents[1] / "saved/returns-densities.json").read_text())


AT_ONCE = {"mixing_fade": False, "mixing_selectivity": False}


def pinned_model(name, request):
    return plain(default_model(name, request)).replace(**AT_ONCE)


def default_model(name, request):
    (kind, case), fish = name.split(": "), request.getfixturevalue("fish")
    cls = {"attrition": tb.Attrition, "brownie": tb.Brownie}[kind]
    if case == "skipjack":
        tags = tb.read_tags(request.getfixturevalue("data") / "skj-2022/skj.tag")
        tags = tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017)
        priors = {"library": "wcpo-skipjack", "reporting": {"mean": 0.58, "sd": 0.05}}
        return cls(tags.split(PTTP=2011), size_classes=[41, 51, 61, 71], priors=priors)
    if case == "no classes":
        return cls(fish, horizon=5, priors="wcpo-skipjack")
    if case == "capped":
        priors = {"reporting": {"mean": 0.08, "sd": 0.005}}
        return request.getfixturevalue("small_model").replace(priors=priors, mixing=2)
    if case == "dated":
        Linf = {"A": {"mean": 80, "sd": 2}, "B": {"mean": 70, "sd": 2}}
        priors = {"library": "wcpo-skipjack", "Linf": Linf}
        return cls(fish, size_classes=[45, 60], horizon=5, priors=priors)
    if kind == "brownie":
        (_, t, model, _), _ = test_brownie.brownie_case(fish, **test_brownie.CASES[case])
    else:
        _, t, model, _ = make_case(fish, **test_transcription.CASES[case])
    return model.replace(priors=free_priors(t))


def assert_pinned(model, pin):
    density, names = Density(model, compiled=False), [v.name for v in model.free_RVs]
    assert set(names) == set(pin["point"])
    logp, gradient = evaluate_pin(density, pin["point"])
    assert logp == pytest.approx(pin["logp"], rel=1e-10)
    # The pinned solver's slopes are good to about a millionth.
    gradient, expected = (
        np.hstack([each[n] for n in names]) for each in (gradient, pin["gradient"])
    )
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("name", PINS)
def test_density_and_gradient_are_as_released(name, request):
    assert_pinned(pinned_model(name, request).build(), PINS[name])


@pytest.mark.parametrize("name", ["attrition: defaults", "brownie: published"])
@pytest.mark.slow
def test_the_plain_form_has_the_same_density_and_gradient(name, request):
    model = pinned_model(name, request).build(compiled=False)
    assert not [node for node in toposort([model.logp()]) if isinstance(node.op, Kernel)]
    assert_pinned(model, PINS[name])


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
def test_the_likelihood_flows_through_the_named_variables(fish, kind):
    table, t, model, _ = make_case(fish, kind=kind, vague=True, clock="calendar", Linf_sd=5.0)
    built = model.replace(priors={"M": None, "F": None}, **AT_ONCE).build()
    assert built.named_vars_to_dims["M"] == ("programme", "size")
    assert built.named_vars_to_dims["expected_returns"] == ("event", "cell")
    M, F = np.array([[2.1, 1.3, 0.2], [0.8, 0.5, 0.9]]), np.array([0.2, 0.9, 0.5])

    def loglik(**values):
        return program([], [pm.do(built, values).observedlogp])()[0]

    t.M = lambda programme, size, _: M["AB".index(programme), size]
    t.F, t.reporting = lambda _, size, *__: F[size], lambda *_: 0.45
    if kind is tb.Attrition:
        expected = transcription.log_likelihood(table, t)
    else:
        grid = brownie_transcription.Grid(model.transition_matrix().index.to_numpy())
        expected = brownie_transcription.log_likelihood(table, t, grid)
    given = {"M": M, "F": F, "reporting": 0.45}
    assert loglik(**given) == pytest.approx(expected, abs=1e-5)
    ones = np.ones(built["expected_returns"].type.shape)
    assert loglik(**given, expected_returns=ones) < expected - 100


def test_known_ages_at_release_need_no_lengths_or_growth():
    tags = tb.read_tags(Path(__file__).parents[1] / "cases/ss3-release-ages-unusable/data.ss")
    settings = {"mixing": 0, "likelihood": "multinomial", "priors": {"reporting": 1}}
    model = tb.Attrition(tags, age_classes=[3], M="age", F="1", release_at="start", **settings)
    fit = model.fit("mle", progress=False)
    np.testing.assert_allclose(rows(fit, "M")["estimate"], [0.70, 0.30], atol=0.005)
    np.testing.assert_allclose(rows(fit, "F")["estimate"], 0.25, atol=0.005)
    assert "ages at release are known" in str(fit.summary())
    assert model.simulate({"M": [0.7, 0.3], "F": 0.25}, seed=1).n_returned == pytest.approx(
        tags.n_returned, rel=0.05
    )
