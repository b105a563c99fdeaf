"""PyTensor's own compiler in the place of the tape, for `without_tape.py`.

That script puts this file over `inference/compiler/tracing.py` in a copy of the package. PyTensor
is given every advantage that the tape has. It calls the same kernels, and serves the same sampler.
Each form of graph is compiled once, with the data and priors as inputs, and is kept on disk. Its
functions are called without PyTensor's checks, and without the interpreter's lock.
"""

import ctypes
from contextlib import contextmanager

import numpy as np
import pytensor

from tagbayes.inference.compiler import forms

# A graph without a gradient is interpreted until it has been called this often.
WORTH_COMPILING = 200


def trace(inputs, values, outputs, gradient=False):
    form, numbers = forms.form_of(inputs, outputs)

    def compiled():
        finish = with_gradient if gradient else None
        function = forms.compile_form([*inputs], [*outputs], numbers, "NUMBA", finish).vm.jit_fn
        function.targetoptions["nogil"] = True
        return function

    def function():
        return forms.kept((form, gradient, "stock"), compiled)

    if gradient:
        return Density(function(), values, forms.values_of(numbers))
    calls, data, chosen = forms.kept((form, "calls"), lambda: [0]), forms.values_of(numbers), {}

    def evaluate(point):
        calls[0] += 1
        if (often := calls[0] > WORTH_COMPILING) not in chosen:
            chosen[often] = function() if often else forms.program(inputs, outputs).function
        return [np.asarray(each) for each in chosen[often](point, *data)]

    return evaluate


def with_gradient(inputs, outputs):
    return inputs, [*outputs, pytensor.grad(outputs[0], inputs[0], disconnected_inputs="ignore")]


class Density:
    """Stands for a `Routine`. Its workspace holds the point, weights, logp, gradient and scores."""

    size = 0

    def __init__(self, function, values, data):
        self.function, self.data, self.lent = function, data, {}
        n, units = map(len, values)
        self.unweighted, self.length = np.zeros(units), 2 * (n + units) + 1
        self.inputs, logp = [slice(0, n), slice(n, n + units)], n + units
        function(*values, *data)  # which is when Numba compiles

        def play(address, *_):
            numbers = self.lent[address]
            height, _, scores, slope = function(numbers[:n], numbers[n:logp], *data)
            numbers[logp], numbers[logp + 1 : -units], numbers[-units:] = height, slope, scores

        self.play = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(play)
        address = ctypes.cast(self.play, ctypes.c_void_p).value
        self.handle = np.array([address, 0, 0, 0, logp, logp + 1, logp + 1 + n])

    def __call__(self, point, weights=None, gradient=False):
        # At no weight, the kernels skip their backward passes.
        weights = self.unweighted if weights is None else weights
        return self.function(np.ascontiguousarray(point), weights, *self.data)

    @contextmanager
    def workspace(self):
        numbers = np.zeros(self.length)
        self.lent[numbers.ctypes.data] = numbers
        yield numbers
        del self.lent[numbers.ctypes.data]
