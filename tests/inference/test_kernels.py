"""Each primitive against its plain twin, on arrays that no model would make."""

import numba
import numpy as np
import pytensor.tensor as pt
import pytest

from tagbayes.inference.compiler.forms import program
from tagbayes.kernels.carry import carry
from tagbayes.kernels.compiled.lanes import WIDTH, decay, load, log_of, store
from tagbayes.kernels.flow import Tables, flow
from tagbayes.kernels.op import primitive, using_kernels
from tagbayes.kernels.removal import removing
from tagbayes.kernels.survival import Course, years_alive

rng = np.random.default_rng(1)
PATHS = 11  # not a whole number of lanes
TIMES = np.vstack([np.zeros(PATHS), rng.uniform(0.1, 0.5, (4, PATHS)).cumsum(axis=0)])
COURSE = [
    np.sort(rng.uniform(-0.3, 2, (2, 3, PATHS)), axis=0),
    rng.lognormal(0, 3, (4, 3, 2, PATHS)).clip(0, 8),
    rng.uniform(0.3, 1, (2, PATHS)) * [[1], [-0.2]],
]
SHARE = np.array([0.2, 0.5, 0.3])
MEMBERS = np.arange(20) % 3, rng.integers(PATHS, size=20), rng.uniform(5, 50, 20)
LINES = rng.random((5, 9)), np.array([[0, 1, 2, 0, 1], [2, 2, -1, 0, 1], [1, -1, -1, 0, 2]])
MOVES = np.array([[0, 0, 1, 1, 0]] * 3)
COUNTS = rng.poisson(rng.lognormal(0, 2, (3, 2, 4, 2))).astype(float)
MEANS = rng.lognormal(0, 1, COUNTS.shape)


def flowing(states, times):
    """Three tables, which are met for whole intervals if the times are evenly spaced."""
    uses = rng.integers(3, size=(4, PATHS))
    shapes = (2, 3, states, states), (3, 3, states), (3, 3, 2, states), (PATHS, states)
    moves, *rest = (rng.lognormal(-0.5, 1.5, shape) for shape in shapes)

    def function(crossing, moves, hazard, yields, start):
        tables = Tables(moves * (1 - np.eye(states)), np.array([0, 1, 1]), hazard, yields)
        return flow(tables, uses, start, crossing, times, SHARE)

    return function, [COURSE[0], moves, *rest]


CASES = {
    "flow": flowing(3, TIMES),
    "flow by tables": flowing(9, np.minimum(np.arange(5)[:, None] / 4, np.linspace(0.5, 2, PATHS))),
    "survival": (lambda *given: years_alive(Course(*given, TIMES, SHARE)), COURSE),
    "removal": (
        lambda target, exposure, *given: removing(
            target, Course(*given, TIMES, SHARE), TIMES[[0, 2, 3]], *MEMBERS, exposure
        ),
        [np.array([[5.0, 2], [20, 1e-3], [500, 3]]), rng.uniform(0.3, 2, (20, 2)), *COURSE],
    ),
    "carry": (
        lambda *given: [carry(*given, *LINES, MOVES)],
        [rng.random((3, 2, 9)), rng.random((2, 9, 9))],
    ),
    "overdispersed": (
        lambda *given: [primitive("overdispersed", *given, COUNTS, SHARE)],
        [MEANS, np.array([0.7, 0.3, 0.4]), rng.lognormal(0, 0.3, (3, 3, 4)), MEANS[:, 0, :, 0]],
    ),
    "multinomial": (
        lambda mu: [primitive("multinomial", mu, COUNTS[..., 0], np.full((3, 2), 500.0))],
        [MEANS[..., 0]],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_kernel_and_its_gradient_equal_the_twin(name):
    function, values = CASES[name]
    found = []
    for compiled in (True, False):
        inputs = [pt.tensor(shape=value.shape) for value in values]
        with using_kernels(compiled):
            outputs = function(*inputs)
        weighted = sum(pt.sin(1 + pt.arange(each.size)) @ each.ravel() for each in outputs)
        found.append(program(inputs, [*outputs, *pt.grad(weighted, inputs)])(*values))
    for fast, plain in zip(*found, strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-5, atol=1e-7 * np.abs(plain).max())


def test_the_twin_of_the_solver_has_second_derivatives():
    def slope(compiled):
        target = pt.vector(shape=(3,))
        with using_kernels(compiled):
            solved = removing(target[:, None], Course(*COURSE, TIMES, SHARE), TIMES[:2], *MEMBERS)
        return target, pt.grad(solved[2].sum(), target)

    (target, fast), (given, plain), at = slope(True), slope(False), np.array([5.0, 20, 500])
    ahead, behind = (program([target], [fast])(at * (1 + h))[0] for h in (1e-2, -1e-2))
    found = program([given], [pt.grad(plain.sum(), given)])(at)[0]
    np.testing.assert_allclose(found, (ahead - behind) / (2e-2 * at), rtol=2e-3)


def test_the_exponential_on_lanes_is_exact_to_rounding():
    @numba.njit(error_model="numpy")
    def both(z, out):
        for k in range(0, z.shape[1], WIDTH):
            left, mean = decay(load(z, (0, k)))
            store(out, (0, k), left)
            store(out, (1, k), mean)

    z = np.concatenate([np.geomspace(1e-300, 700, 4001), rng.uniform(-5, 5, 4000), [np.nan]])
    out = np.zeros((2, len(z)))
    both(z[None], out)
    np.testing.assert_allclose(out, [np.exp(-z), -np.expm1(-z) / z], rtol=2e-15)


def test_the_logarithm_on_lanes_is_exact_to_rounding():
    @numba.njit(error_model="numpy")
    def both(x, out):
        for k in range(0, x.shape[1], WIDTH):
            lanes = load(x, (0, k))
            store(out, (0, k), log_of(lanes, lanes - 1.0))
            store(out, (1, k), log_of(lanes + 1.0, lanes))

    x = np.concatenate([np.geomspace(1e-300, 1e300, 4001), rng.uniform(0, 3, 4000), [np.nan]])
    out = np.zeros((2, len(x)))
    both(x[None], out)
    np.testing.assert_allclose(out, [np.log(x), np.log1p(x)], rtol=2e-15)


def test_a_kernel_refuses_arrays_that_disagree():
    with pytest.raises(ValueError, match="times has 3 paths, not 11"):
        years_alive(Course(*COURSE, TIMES[:, :3], SHARE))
