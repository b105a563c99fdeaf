"""The compiler is an optimisation: with any part of it broken, a fit goes on."""

import sys
from collections import OrderedDict
from importlib import import_module

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

from tagbayes.inference.compiler import elementwise, fallback, forms
from tagbayes.inference.density import Density
from tagbayes.inference.fitting import solve
from tagbayes.inference.gaussian import Gaussian
from tagbayes.inference.nuts import run_chains
from tagbayes.inference.options import FitOptions
from tagbayes.inference.problem import Problem
from tagbayes.inference.progress import Reporter

pytestmark = pytest.mark.slow

COMPILER = "tagbayes.inference.compiler"
SEEN = np.array([1.0, 2.0, 4.0])
# The exact posterior of the mean of SEEN, whose sd is 1, under a standard normal prior.
MEAN, SD = 7 / 4, 1 / 2


def tiny():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x"), observed=SEEN)
    return model


def fit(method, **more):
    problem = Problem(tiny(), {"x": "real"}, xr.Dataset(), {})
    options = FitOptions(method=method, seed=1, chains=2, cores=1, draws=1000, **more)
    return solve(problem, method, options, Reporter(False), review=False).groups["posterior"]["x"]


@pytest.fixture(scope="module")
def usual():
    return fit("laplace")


@pytest.fixture
def patch(usual, monkeypatch):
    """A monkeypatch, in a process that seems never to have compiled a density."""
    monkeypatch.setattr(forms, "_kept", OrderedDict())
    monkeypatch.setattr(fallback, "_said", [])
    return monkeypatch


def hidden(ours, module, name=None):
    """Hide a library's module, or one name in it, while a module of ours is imported."""

    def hide(patch):
        def importing(wanted, globals=None, locals=None, fromlist=(), level=0, real=__import__):
            ours_asks = (globals or {}).get("__name__") == f"{COMPILER}.{ours}"
            if ours_asks and wanted == module and (name is None or name in fromlist):
                raise ImportError(f"cannot import {name or module}")
            return real(wanted, globals, locals, fromlist, level)

        patch.setattr("builtins.__import__", importing)
        patch.setattr(f"{COMPILER}.{ours}", import_module(f"{COMPILER}.{ours}"))
        patch.delitem(sys.modules, f"{COMPILER}.{ours}")

    return hide


def setting(name, value):
    return lambda patch: patch.setattr(name, value)


def adding_means_subtracting(patch):
    patch.setitem(import_module(f"{COMPILER}.interpreter")._ELEMENTWISE, "Sub", np.add)


def a_rule_is_wrong(patch):
    patch.setattr(elementwise.Elementwise, "minus", lambda _, value: value)


OF_THE_DENSITY = {
    "no inner graphs": hidden("tracing", "pytensor.compile.builders"),
    "no pullback": hidden("tracing", "pytensor.gradient", "pullback"),
    "nodes are walked otherwise": setting(f"{COMPILER}.tracing.toposort", None),
    "the machine does not compile": setting(f"{COMPILER}.machine.player", None),
    "wrong numbers": a_rule_is_wrong,
}
OF_THE_INTERPRETER = {
    "no DimShuffle": hidden("interpreter", "pytensor.tensor.elemwise", "DimShuffle"),
    "an operation changed": adding_means_subtracting,
}


@pytest.mark.parametrize("fault", OF_THE_DENSITY | OF_THE_INTERPRETER)
def test_a_fit_is_the_same_without_a_shortcut(fault, usual, patch, caplog):
    (OF_THE_DENSITY | OF_THE_INTERPRETER)[fault](patch)
    np.testing.assert_allclose(fit("laplace"), usual, atol=1e-6)
    assert caplog.text.count("using their standard functions") == 1


def test_without_a_tape_the_sampler_is_nuts(patch):
    patch.setattr(f"{COMPILER}.tracing.toposort", None)
    draws = fit("nuts")
    assert (draws.mean(), draws.std()) == pytest.approx((MEAN, SD), abs=0.05)


def test_nuts_follows_weights_and_new_data():
    density = Density(tiny(), compiled=False).observing({"y": 3 * SEEN}).without([2])
    guide, rng = Gaussian(np.ones(1), np.full((1, 1), 2.0)), np.random.default_rng(1)
    x = run_chains(density, guide, 1000, 0.9, rng).points
    assert (x.mean(), x.std()) == pytest.approx((3, 3**-0.5), abs=0.06)


@pytest.mark.parametrize("target", [None, 0.9])
def test_a_sound_fit_says_nothing(patch, caplog, target):
    assert (fit("nuts", target_accept=target).mean(), caplog.text) == (
        pytest.approx(MEAN, abs=0.05),
        "",
    )


@pytest.mark.parametrize("broken", [False, True])
def test_a_sum_that_is_too_long_for_python_mode(patch, broken):
    if broken:
        patch.setattr(f"{COMPILER}.interpreter.interpret", None)
    x = pytensor.tensor.vector()
    total = pytensor.tensor.add(*(x[k] for k in range(40)))
    assert forms.program([x], [total])(np.arange(40.0)) == [780]
