"""The compiler is an optimisation: with any part of it or of its cache broken, a fit goes on."""

import dataclasses
import os
import subprocess
import sys
from collections import OrderedDict
from importlib import import_module

import numba
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytest
import xarray as xr

from tagbayes.inference.compiler import elementwise, fallback, forms, stock, whitened
from tagbayes.inference.density import Density
from tagbayes.inference.fitting import solve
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
    whitened._entries.cache_clear()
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


def other_arguments(patch):
    def make(*_):
        return None, numba.types.int64(numba.types.voidptr)

    patch.setattr(nutpie.compile_pymc, "_make_c_logp_func", make)


def fields_mean_other_things(patch):
    real = whitened._model

    def model(density, weights, mean, scale):
        return real(density, weights, mean + 1, scale)

    patch.setattr(whitened, "_model", model)


def another_field(patch):
    fields = [("needed", int, dataclasses.field(kw_only=True))]
    real = nutpie.compile_pymc.CompiledPyMCModel
    changed = dataclasses.make_dataclass("Changed", fields, bases=(real,), frozen=True)
    theirs = vars(nutpie.compile_pymc) | {"CompiledPyMCModel": changed}
    patch.setattr(whitened, "compile_pymc", type("Module", (), theirs))


OF_THE_SAMPLER = {
    "no module": hidden("whitened", "nutpie", "compile_pymc"),
    "no carray": hidden("whitened", "numba", "carray"),
    "another field": another_field,
    "other arguments, which would crash": other_arguments,
    "fields mean other things": fields_mean_other_things,
}


@pytest.fixture(scope="module")
def stock_models():
    return {}


@pytest.mark.parametrize("fault", OF_THE_SAMPLER)
def test_nuts_goes_on_through_nutpies_own_compiler(fault, usual, monkeypatch, caplog, stock_models):
    def once(*given):
        with monkeypatch.context() as mended:  # nutpie agrees with itself
            mended.setattr(nutpie.compile_pymc, "_make_c_logp_func", make)
            # Every case has the same seed, and so needs the same model.
            return stock_models.get("x") or stock_models.setdefault("x", stock.nutpie_model(*given))

    make = nutpie.compile_pymc._make_c_logp_func
    monkeypatch.setattr("tagbayes.inference.density.nutpie_model", once)
    monkeypatch.setattr(fallback, "_said", [])
    whitened._entries.cache_clear()
    OF_THE_SAMPLER[fault](monkeypatch)
    draws = fit("nuts", target_accept=0.9)
    assert (draws.mean(), draws.std()) == pytest.approx((MEAN, SD), abs=0.05)
    assert caplog.text.count("using their standard functions") == 1


def test_the_stock_sampler_follows_weights_and_new_data(monkeypatch):
    monkeypatch.setattr(whitened, "whitened_model", None)
    monkeypatch.setattr(fallback, "_said", [])
    density = Density(tiny(), compiled=False).observing({"y": 3 * SEEN}).without([2])
    model = density.for_nutpie(np.ones(1), np.full((1, 1), 2.0))
    z = nutpie.sample(model, chains=2, cores=1, seed=1, progress_bar=False)["posterior"]["z"]
    assert (1 + 2 * z.mean(), 2 * z.std()) == pytest.approx((3, 3**-0.5), abs=0.06)


@pytest.mark.parametrize("target", [None, 0.9])
def test_a_sound_fit_says_nothing(patch, caplog, target):
    assert (fit("nuts", target_accept=target).mean(), caplog.text) == (
        pytest.approx(MEAN, abs=0.05),
        "",
    )


PROGRAM = """
import os, pathlib, sys, numpy as np, pymc as pm
from tagbayes.kernels import compiled
from tagbayes.inference.compiler import forms, machine, trajectories, whitened
from tagbayes.inference.density import Density

def run():
    forms._kept.clear(), compiled._entry_point.cache_clear(), whitened._entries.cache_clear()
    machine.player.cache_clear(), trajectories.follower.cache_clear(), trajectories.follower()
    with pm.Model() as model:
        pm.Flat("x"), pm.Normal("y", model["x"], observed=[1.0])
    density = Density(model, compiled=True)
    density.for_nutpie(np.zeros(1), np.eye(1))
    compiled.symbol("equilibrium", "forward")
    print(round(density(np.zeros(1))[0], 4))

run()
for pattern, kept in (("*.nbi", 0), ("*.nbc", 0.5)):
    for path in pathlib.Path(sys.argv[1]).rglob(pattern):
        os.truncate(path, int(kept * path.stat().st_size))
    run()
"""


def test_numbas_files_for_kernels_and_for_pytensor_are_mended(tmp_path):
    flags = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    flags["PYTENSOR_FLAGS"] += f",cxx={pytensor.config.cxx}"
    command = [sys.executable, "-c", PROGRAM, tmp_path]
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.stdout.split() == ["-1.4189"] * 3, done.stderr
    assert "Traceback" not in done.stderr and "standard functions" not in done.stderr
    assert all(path.stat().st_size for path in tmp_path.rglob("*.nb[ic]"))


@pytest.mark.parametrize("broken", [False, True])
def test_a_sum_that_is_too_long_for_python_mode(patch, broken):
    if broken:
        patch.setattr(f"{COMPILER}.interpreter.interpret", None)
    x = pytensor.tensor.vector()
    total = pytensor.tensor.add(*(x[k] for k in range(40)))
    assert forms.program([x], [total])(np.arange(40.0)) == [780]
