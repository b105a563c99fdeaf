"""The integrated model's kernels and twins, each alone with the inputs that it has in a model."""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import pytensor
import pytensor.tensor as pt

from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density
from tagbayes.kernels.arrays import arrays_of
from tagbayes.kernels.op import primitive
from tagbayes.models.integrated import twins


def parts_of(model):
    """Return for each kernel its inputs' values, and the kernel and the twin as graphs of those."""
    calls, study = {}, model._study

    def spy(name, *inputs):
        varying = len(arrays_of(name).varying)
        calls.setdefault(name, (inputs[:varying], inputs[varying:]))
        return primitive(name, *inputs)

    with ExitStack() as stack:
        for module in ("population", "samples", "tags"):
            stack.enter_context(patch(f"{twins.__package__}.{module}.primitive", spy))
        built = model.problem("laplace").model
        built.logp()  # which calls the likelihoods' kernels
    density = Density(built, compiled=False)
    wanted = {
        (n, k): pt.as_tensor(v) for n, (inputs, _) in calls.items() for k, v in enumerate(inputs)
    }
    point = density.start + np.random.default_rng(1).normal(0, 0.05, len(density.start))
    found = density.evaluate(wanted, point[None])
    f, tagging, robust = study.fisheries, study.tagging, study.settings.lengths == "robust"
    kind, lengths = calls["population"][1][2], f.sizes["lengths"].counts
    plain = {
        "equilibrium": twins.equilibrium,
        "population": lambda *v: _joined(twins.course(f, kind, *v)),
        "tag_cohorts": lambda *v: _joined(twins.tag_returns(f, tagging, *v)),
        "length_frequency": lambda *v: twins.score_lengths(lengths, *v, robust),
        "negative_binomial": partial(twins.score_returns, tagging.returns),
    }
    parts = {}
    for name, (inputs, rest) in calls.items():
        values = [found[name, k][0] for k in range(len(inputs))]
        seen = {"length_frequency": lengths, "negative_binomial": tagging.returns}.get(name)
        rest = rest if seen is None else (seen, *rest[1:])
        parts[name] = values, partial(_kernel, name, rest), plain[name]
    return parts


def _kernel(name, rest, *inputs):
    made = primitive(name, *inputs, *rest)
    return _joined(made) if isinstance(made, list) else made


def _joined(outputs):
    return pt.concatenate([each.ravel() for each in outputs])


def with_gradient(graph, values, mode=None):
    """Return a function that gives a graph's output, and the gradient of a weighted sum of it."""
    inputs = [pt.tensor(shape=value.shape) for value in values]
    output = graph(*inputs).ravel()
    total = (output * pt.cos(pt.arange(output.shape[0], dtype="float64"))).sum()
    return partial(program(inputs, [output, *pytensor.grad(total, inputs)], mode=mode), *values)
