"""Compiled densities: shared among data sets and processes, and never stale."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest

from tagbayes.inference.density import Density

pytestmark = pytest.mark.slow

PROGRAM = """
import numpy as np, pymc as pm
from tagbayes.inference.compiler import native
from tagbayes.inference.density import Density
native.compile_form = None
with pm.Model() as model:
    pm.Normal("y", pm.Normal("x", shape=4) ** 2, observed=np.arange(4.0))
print(Density(model, compiled=True)(np.ones(4))[0])
"""


def squares(size, power=2):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", shape=size) ** power, observed=np.arange(float(size)))
    return Density(model, compiled=True)


def by_hand(x, power=2):
    return -0.5 * (x**2 + (np.arange(len(x)) - x**power) ** 2 + 2 * np.log(2 * np.pi)).sum()


def test_one_compilation_serves_any_size_and_any_process():
    small, large, other = squares(3), squares(12), squares(3, power=3)
    assert small._function.address == large._function.address != other._function.address
    for density, power in ((small, 2), (large, 2), (other, 3)):
        x = np.linspace(-1, 2, len(density.start))
        assert density(x)[0] == pytest.approx(by_hand(x, power))
    loaded = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True)
    assert float(loaded.stdout) == pytest.approx(by_hand(np.ones(4)))


def test_compiled_and_interpreted_densities_agree(small_model):
    for model in (small_model, small_model.replace(size_classes=[40, 50, 60], horizon=5)):
        fast, slow = (Density(model.problem("nuts").model, compiled) for compiled in (True, False))
        points = fast.start + np.random.default_rng(1).normal(0, 0.3, (3, len(fast.start)))
        assert fast(points[0])[1] == pytest.approx(slow(points[0])[1], rel=1e-8)
        assert fast.scores(points)[1] == pytest.approx(slow.scores(points)[1], rel=1e-10)
