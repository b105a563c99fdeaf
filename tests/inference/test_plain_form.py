"""`build(compiled=False)` needs none of our compiled code, and runs under JAX."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import tagbayes as tb
from tagbayes.inference.density import Density

SAVED = Path(__file__).parents[1] / "saved"
WITHOUT_COMPILED_CODE = """
import sys
sys.modules["tagbayes.kernels.compiled"] = None  # so that importing any of it fails
import numpy as np, tagbayes as tb
from tagbayes.inference.compiler.forms import program

for path in sys.argv[1:]:
    model = tb.load(path).model.build(compiled=False)
    points = [np.asarray(value) for value in model.initial_point(random_seed=1).values()]
    print(np.isfinite(program(model.value_vars, [model.logp()])(*points)[0]))
"""


@pytest.mark.slow
def test_the_plain_form_survives_a_break_in_the_compiled_code():
    kinds = [SAVED / "kinds" / f"{kind}.nc" for kind in ("attrition", "brownie", "integrated")]
    command = [sys.executable, "-c", WITHOUT_COMPILED_CODE, SAVED / "defaults/movement.nc", *kinds]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["True"] * 4, done.stderr


# In a process of its own, since JAX's threads would stay in this one and make forking unsafe.
UNDER_JAX = """
import json, sys
import jax, numpy as np, tagbayes as tb
from pymc.sampling.jax import get_jaxified_logp

model = tb.load(sys.argv[1]).model.build(compiled=False)
point = [np.array(value) for value in json.load(sys.stdin)]
logp, slopes = jax.jit(jax.value_and_grad(get_jaxified_logp(model)))(point)
print(float(logp), *np.concatenate([np.ravel(slope) for slope in slopes]))
"""
TAG_MODELS = [f"defaults/{name}" for name in ("attrition", "anglers", "brownie", "movement")]
OTHERS = [f"kinds/{k}" for k in ("tag-cohort", "catch-curve", "growth", "seeding", "shedding")]


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("jax"), reason="needs JAX")
@pytest.mark.parametrize("name", [*TAG_MODELS, *OTHERS])
def test_jax_gives_the_density_and_gradient_that_are_fitted(name):
    path = SAVED / f"{name}.nc"
    density = Density(tb.load(path).model.build(), compiled=False)
    point = density.start + np.random.default_rng(1).normal(0, 0.1, len(density.start))
    values = density.evaluate({v.name: v for v in density.model.value_vars}, point[None])
    given = json.dumps([value[0].tolist() for value in values.values()])
    command = [sys.executable, "-c", UNDER_JAX, path]
    found = np.array(subprocess.check_output(command, input=given, text=True).split(), float)
    logp, gradient = density(point)
    assert found[0] == pytest.approx(logp, rel=1e-9)
    np.testing.assert_allclose(found[1:], gradient, rtol=1e-6, atol=1e-6)
