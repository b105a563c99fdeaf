"""Densities on a tape, against PyTensor's own values and gradients."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from tagbayes.inference.compiler.forms import program
from tagbayes.inference.compiler.tape import Call
from tagbayes.inference.compiler.tracing import trace
from tagbayes.inference.density import Density

rng = np.random.default_rng(1)
WHERE, MATRIX = (
    rng.integers(24, size=(30, 9)),
    rng.normal(size=(6, 40)) * (rng.random((6, 40)) > 0.5),
)
# Each takes a (4, 6) array of numbers on both sides of 0.
GRAPHS = {
    "arithmetic": lambda a: (a - 2 * a[0]) * a[:, :1] / (3 + a**2) - (-a),
    "powers": lambda a: (a**2 + 1) ** a[::-1] + pt.sqrt(1 + a * a) + 1 / (2 + pt.abs(a)) ** 3,
    "logs": lambda a: (
        pt.log(pt.exp(a) + 1) * pt.expm1(a) + pt.log1p(a**2) + pt.log1mexp(-(a**2) - 0.1)
    ),
    "special": lambda a: pt.erfc(a) * pt.gammaln(20 * a**2 + 0.01) + pt.arcsinh(30 * a),
    "links": lambda a: pt.sigmoid(40 * a) + pt.softplus(900 * a) + pt.logaddexp(a, a[0]),
    "choices": lambda a: (
        pt.where((a > 0) & (a <= 1) | ~(a >= -1), a, 2 * a)
        + pt.clip(a, -0.5, a[0] ** 2) * pt.maximum(a, a[1] / 2) * pt.minimum(a, 0.2)
    ),
    "a branch that is not a number": lambda a: pt.where(a > 0, pt.log(a), a),
    "shapes": lambda a: pt.concatenate(
        [a.T.reshape((3, 8))[1:, ::2], pt.ones((1, 4)), a[:, 2][None]]
    ),
    "gathering": lambda a: pt.exp(a.ravel()[WHERE] * 0.5) * a.ravel()[WHERE[:1]],
    "scattering": lambda a: pt.zeros((3, 6))[[0, 2, 0, 0]].inc(a * a[0])[1:, 2:].inc(a[0, 0]),
    "setting": lambda a: (a * a)[[0, 3], [1, 2]].set(a[1, :2]),
    "sums": lambda a: a.sum(axis=0) * (a * a).sum() + a.cumsum(axis=1) * a.mean(axis=1)[:, None],
    "extremes": lambda a: a.max(axis=0) * a.min() + a.prod(axis=0) + pt.logsumexp(a, axis=0),
    "products": lambda a: (a @ MATRIX).sum(axis=1) @ (a.reshape((2, 2, 6)) @ a.T).reshape((4, 4)),
}
IN_PYTHON = {
    "an inverse": lambda a: pt.linalg.inv(a @ a.T + np.eye(4)),
    "a sine": lambda a: pt.sin(a * a[0]),
    "an index that varies": lambda a: a[0][a.argmax(axis=1)] * a[:, 0],
    "a loop": lambda a: pytensor.scan(
        lambda row, s: pt.tanh(s * row), [a], [a[0]], return_updates=False
    ),
}


@pytest.mark.parametrize("name", GRAPHS | IN_PYTHON)
def test_a_tape_has_pytensors_values_and_gradient(name):
    x = pt.vector(shape=(24,))
    made = (GRAPHS | IN_PYTHON)[name](x.reshape((4, 6)))
    total = (pt.cos(pt.arange(made.size)) * made.ravel()).sum()
    routine = trace([x], [rng.normal(size=24)], [total, made], gradient=True)
    plain = program([x], [total, made, pt.grad(total, x)])
    for point in rng.normal(size=(3, 24)):
        for found, expected in zip(routine(point, gradient=True), plain(point), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-11)


def test_the_usual_models_never_call_python(small_model, monkeypatch):
    made = []
    monkeypatch.setattr("tagbayes.inference.compiler.tracing._in_python", made.append)
    monkeypatch.setattr(
        "tagbayes.inference.compiler.tracing.Call", lambda *a: made.append(a) or Call(*a)
    )
    assert Density(small_model.problem("nuts").model, compiled=True).routine
    assert len(made) == 4  # survival twice, removal and the likelihood


def test_a_parameter_outside_its_range_has_no_density():
    with pm.Model() as model:
        pm.Binomial("y", 3, pm.Normal("p", 0.5), observed=[3])
    density = Density(model, compiled=True)
    assert np.isfinite(density(np.array([0.9]))[0]) and density(np.array([1.1]))[0] == -np.inf


def test_recorded_and_interpreted_densities_agree(small_model):
    for model in (small_model, small_model.replace(size_classes=[40, 50, 60], horizon=5)):
        fast, slow = (Density(model.problem("nuts").model, compiled) for compiled in (True, False))
        points = fast.start + np.random.default_rng(1).normal(0, 0.3, (3, len(fast.start)))
        assert fast(points[0])[1] == pytest.approx(slow(points[0])[1], rel=1e-8)
        assert fast.scores(points)[1] == pytest.approx(slow.scores(points)[1], rel=1e-10)


PROGRAM = """
import numpy as np, pytensor.tensor as pt
from tagbayes.kernels.survival import Course, years_alive
from tagbayes.inference.compiler.tracing import trace
x, times = pt.vector(shape=(11,)), np.outer([0, 1.0], np.ones(11))
course = Course(np.ones((1, 1, 11)), (x * x)[None, None, None], times[1:], times, [1])
years = years_alive(course)[0]
point = np.linspace(0.1, 3, 11)
found = trace([x], [point], [years.ravel()])(point)[0]
np.testing.assert_allclose(found, -np.expm1(-point**2) / point**2, rtol=1e-14)
"""


@pytest.mark.slow
def test_a_cache_moves_to_a_processor_without_vector_instructions(tmp_path):
    def folders(**processor):
        env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"} | processor
        subprocess.run([sys.executable, "-c", PROGRAM], env=env, check=True)
        return {path.parent for path in tmp_path.rglob("*.nbc")}

    assert len(folders()) == 1
    assert len(folders(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")) == 2
