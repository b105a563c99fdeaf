"""The integrated model's kernels equal their twins, and the twins alone make a whole model."""

import numpy as np
import pytest
from independent import assessment
from integrated_parts import parts_of, with_gradient
from pytensor.graph.traversal import toposort

import tagbayes as tb
from tagbayes.kernels.op import Kernel

pytestmark = pytest.mark.slow

KERNELS = ["equilibrium", "population", "tag_cohorts", "length_frequency", "negative_binomial"]


@pytest.fixture(scope="module")
def model():
    """A model with unknown, impossible and index catches, seasons, and two periods of mixing."""
    tables = assessment.simulate_assessment(assessment.SMALL, 1)[0]
    catch = tables["catch"]
    catch.loc[catch["fishery"] == 4, "catch"], catch.loc[[4, 9], "catch"] = 1, np.nan
    catch.loc[20, "catch"] *= 300
    settings = {"movement": "season * age", "lengths": "dirichlet-multinomial", "mixing": 2}
    return tb.Integrated(tb.read_assessment(tables), horizon=4, returns_by="age", **settings)


@pytest.fixture(scope="module")
def parts(model):
    return parts_of(model)


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_and_its_gradient_equal_its_twin(parts, name):
    values, *graphs = parts[name]
    found = [with_gradient(graph, values)() for graph in graphs]
    for ours, plain in zip(*found, strict=True):
        assert ours == pytest.approx(plain, rel=1e-6, abs=1e-9 * np.abs(plain).max())


def test_the_model_can_be_built_without_kernels(model):
    plain = model.build(compiled=False)
    nodes = toposort([plain.logp(), *plain.deterministics])
    assert not any(isinstance(node.op, Kernel) for node in nodes)
