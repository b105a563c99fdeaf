"""The arrays that a primitive takes and gives.

A primitive's module declares its `ARRAYS`. The module of that name in `compiled` has a pair of
functions on them::

    forward(*varying, *data, *outputs, *saved)
    backward(*varying, *data, *saved, *outputs_bar, *varying_bar)

A name ending in ``_bar`` is the derivative of the final result with respect to that array. The
outputs and `varying_bar` arrive zeroed.
"""

import re
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Array(NamedTuple):
    """One of a kernel's arrays. Its `dims` are names, or expressions in names and arrays."""

    name: str
    dims: tuple[str, ...]
    dtype: str


class Arrays:
    """A kernel's arrays, each kind written as in ``"rates(row, column), int order(row)"``.

    Only the `varying` inputs have derivatives. Those `saved` are for `backward`.
    """

    def __init__(self, varying: str, data: str, outputs: str, saved: str = "") -> None:
        self.varying, self.data, self.outputs, self.saved = (
            [
                Array(name, tuple(dims.split(", ")), "int64" if whole else "float64")
                for whole, name, dims in re.findall(r"(int )?(\w+)\((.+?)\)", text)
            ]
            for text in (varying, data, outputs, saved)
        )
        self.inputs, self.made = self.varying + self.data, self.outputs + self.saved

    def passed(self, direction: str) -> list[Array]:
        """Return the arguments of ``forward`` or ``backward``."""
        if direction == "forward":
            return self.inputs + self.made
        bars = [each._replace(name=f"{each.name}_bar") for each in self.outputs + self.varying]
        return self.inputs + self.saved + bars

    def shapes(self, inputs: Any, shapes: Any) -> list[tuple[Any, ...]]:
        """Return the shapes of all that is made, from the inputs and their shapes."""
        known = {each.name: value for each, value in zip(self.inputs, inputs, strict=True)}
        for each, shape in zip(self.inputs, shapes, strict=True):
            known = dict(zip(each.dims, shape, strict=True)) | known
        return [tuple(eval(d, {}, known) for d in each.dims) for each in self.made]


def module_of(name: str) -> Any:
    """Return the module that defines a kernel."""
    return import_module(f"{__package__}.{name}")


def arrays_of(name: str) -> Arrays:
    """Return a kernel's arrays."""
    return module_of(name).ARRAYS
