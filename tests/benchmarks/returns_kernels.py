"""Time each kernel of attrition and Brownie against its twin, on the real skipjack.

Each takes its inputs at the centre of the priors, and gives its outputs and their gradient. Both
are compiled by Numba. Times are the least of 200 calls.

    TAGBAYES_DATA=... python tests/benchmarks/returns_kernels.py
"""

import os
import sys
import timeit
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.kernels.arrays import arrays_of
from tagbayes.kernels.op import Kernel, primitive, using_kernels

sys.path.insert(0, str(Path(__file__).parents[1]))
from default_models import plain


def inputs_of(model):
    """Return the values that each kernel is first given."""
    built = model.build()
    nodes = [n for n in toposort([built.observedlogp]) if isinstance(n.op, Kernel)]
    point = built.initial_point()
    given = [point[variable.name] for variable in built.value_vars]
    return {n.op.kernel: program(built.value_vars, n.inputs)(*given) for n in reversed(nodes)}


def milliseconds(name, values, compiled):
    count = len(arrays_of(name).varying)
    varying = [pt.tensor(shape=value.shape) for value in values[:count]]
    with using_kernels(compiled):
        outputs = primitive(name, *varying, *values[count:])
    outputs = outputs if isinstance(outputs, list | tuple) else [outputs]
    weights = [np.random.default_rng(1).random(shape) for shape in shapes_of(name, values)]
    weighted = sum((each * weight).sum() for each, weight in zip(outputs, weights, strict=False))
    run = pytensor.function(varying, [weighted, *pt.grad(weighted, varying)], trust_input=True)
    given = [np.ascontiguousarray(value) for value in values[:count]]
    return 1e3 * min(timeit.repeat(lambda: run(*given), number=1, repeat=200))


def shapes_of(name, values):
    return arrays_of(name).shapes(values, [value.shape for value in values])


if __name__ == "__main__":
    tags = tb.read_tags(Path(os.environ["TAGBAYES_DATA"]) / "skj-2022/skj.tag")
    tags = tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017)
    given = {"size_classes": [41, 51, 61, 71], "priors": "wcpo-skipjack"}
    model = plain(tb.Attrition(tags.split(PTTP=2011), **given))
    found = inputs_of(plain(tb.Brownie(model.data, **given)))
    found |= inputs_of(model.replace(likelihood="multinomial")) | inputs_of(model)
    for name, values in found.items():
        ours, plain = (milliseconds(name, values, compiled) for compiled in (True, False))
        print(
            f"{name:15}{ours:8.3f} ms; twin {plain:8.3f} ms, {plain / ours:.1f} times", flush=True
        )
