"""Recording a PyTensor graph on a tape, which takes a fraction of a second and no compiling.

The graph is evaluated in NumPy as it is walked, which gives every shape and every constant. An
operation that the machine lacks is called in Python from the tape, and PyTensor differentiates it.
A graph that no tape can hold raises NotImplementedError.
"""

import _thread
import ctypes
from collections import Counter
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import pullback
from pytensor.graph.traversal import toposort
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import CAReduce, Elemwise

from tagbayes.inference.compiler import machine as m
from tagbayes.inference.compiler.elementwise import Elementwise, Product, factors
from tagbayes.inference.compiler.fallback import require_same
from tagbayes.inference.compiler.forms import program, values_of
from tagbayes.inference.compiler.interpreter import operation
from tagbayes.inference.compiler.routine import Routine, Vector
from tagbayes.inference.compiler.tape import ONE, Block, Call, Places, Tape
from tagbayes.kernels.arrays import arrays_of
from tagbayes.kernels.compiled.entries import entry_of

# Operations that only move numbers about, and which of their inputs hold those numbers.
_FIRST, _ALL = slice(1), slice(None)
_MOVING = dict.fromkeys(["DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor"], _FIRST)
_MOVING |= dict.fromkeys(["Alloc", "Split", "ExtractDiag", "Repeat"], _FIRST)
_MOVING |= {"Join": _ALL, "MakeVector": _ALL}
_UNCHANGED = {"SpecifyShape", "Assert", "CheckAndRaise", "ViewOp", "DeepCopyOp"}
_UNCHANGED |= {"ScalarFromTensor", "TensorFromScalar"}
_SIZED_BY_VALUES = {"ARange", "Nonzero", "Unique"}
# Past this many products, NumPy's own are quicker.
_MOST_PRODUCTS = 1e6


def trace(
    inputs: Sequence[Any], values: Sequence[Vector], outputs: Sequence[Any], gradient: bool = False
) -> Routine:
    """Record a graph of some vectors at these `values`. Only the first input has derivatives.

    The routine must then agree with NumPy at another point.
    """
    tape = Tape()
    blocks = [tape.blank(len(values[0])), *map(tape.given, values[1:])]
    recorder = _Recorder(tape)
    made = recorder.walk(inputs, values, [block.places for block in blocks], outputs)
    routine = Routine(tape, blocks, [recorder.places(*each) for each in made], gradient)
    near = [values[0] + np.random.default_rng(0).normal(0, 0.01, len(values[0])), *values[1:]]
    expected = [value for value, _ in recorder.walk(inputs, near, [None] * len(near), outputs)]
    require_same(routine(*near)[: len(outputs)], expected)
    return routine


class _Recorder:
    def __init__(self, tape: Tape) -> None:
        self.tape, self.scalar = tape, Elementwise(tape)

    def walk(
        self, inputs: Sequence[Any], values: Any, records: Any, outputs: Sequence[Any]
    ) -> list[tuple[Any, Any]]:
        """Return each output's value and its record, which is None for a constant."""
        known = dict(zip(inputs, zip(values, records, strict=True), strict=True))
        nodes = list(toposort(outputs, blockers=inputs))
        uses = Counter([*outputs, *(variable for node in nodes for variable in node.inputs)])
        left = uses.copy()

        def take(variable: Any) -> tuple[Any, Any]:
            if variable not in known:
                plain = hasattr(variable.type, "dtype")
                return values_of([variable])[0] if plain else variable.data, None
            left[variable] -= 1
            return known[variable] if left[variable] else known.pop(variable)

        for node in nodes:
            pairs = [*map(take, node.inputs)]
            with np.errstate(all="ignore"):
                made = self._visit(node, [each[0] for each in pairs], [each[1] for each in pairs])
            for variable, (value, record) in zip(node.outputs, made, strict=True):
                whole = record if uses[variable] < 2 else self.scalar.places(record)
                known[variable] = value, whole
        return [*map(take, outputs)]

    def places(self, value: Any, record: Any) -> Places:
        """Return the places of a variable or a constant."""
        return self.tape.constant(value) if record is None else self.scalar.places(record)

    def _visit(self, node: Any, values: list[Any], records: list[Any]) -> list[tuple[Any, Any]]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, OpFromGraph):
            return self.walk(op.inner_inputs, values, records, op.inner_outputs)
        if name == "CheckParameterValue":  # as PyMC compiles it
            value = np.where(np.all(values[1:]), values[0], -np.inf)
            if all(record is None for record in records):
                return [(value, None)]
            first, *tests = map(self.places, values, records)
            test = self.scalar.rules["Mul"](*tests)
            return [(value, self.scalar.where(test, first, self.tape.constant(-np.inf)))]
        made = operation(node)(*values)
        made = made if len(node.outputs) > 1 else [made]
        if name in _UNCHANGED or name in ("Shape", "Shape_i"):
            return [(made[0], records[0] if name in _UNCHANGED else None)]
        if type(getattr(op, "scalar_op", op)).__name__ == "Second":
            return [(made[0], records[1] if records[1] is None else _spread(records[1], made[0]))]
        if all(record is None for record in records):
            return [(value, None) for value in made]
        found = self._record(node, values, records, made)
        return [*zip(made, found or self._call_python(node, values, records, made), strict=True)]

    def _record(self, node: Any, values: list[Any], records: list[Any], made: Any) -> Any:
        """Return the records of an operation's outputs, or None if the machine lacks it."""
        op, name = node.op, type(getattr(node.op, "core_op", node.op)).__name__
        shape, size = np.shape(made[0]), np.size(made[0])

        def given(k: int) -> Any:
            return self.tape.constant(values[k]) if records[k] is None else records[k]

        if name == "Kernel":
            return self._call_kernel(op.kernel, values, records, made)
        if name == "Elemwise":
            return self._elementwise(node, values, records, made[0])
        if name == "Dot":
            return self._dot(shape, *map(self.places, values, records))
        if hasattr(op, "core_op"):
            return None
        if name in _MOVING:
            return self._moved(node, values, records, _MOVING[name])
        if "IncSubtensor" in name and all(record is None for record in records[2:]):
            return self._increased(node, values, given(0), given(1))
        axis = getattr(op, "axis", None)
        if name == "Sum":
            a, b = np.broadcast_arrays(*factors(given(0)))
            to = np.arange(size).reshape(shape)
            to = to if axis is None else np.expand_dims(to, axis)
            return [self.tape.gather(size, [(m.PRODUCT, to, a, b)]).reshape(shape)]
        if name == "CumOp" and op.mode == "add" and axis is not None:
            rows = np.moveaxis(self.places(values[0], records[0]), axis, 0)
            for lag in 2 ** np.arange(max(len(rows) - 1, 0).bit_length()):
                rows = np.concatenate([rows[:lag], self.scalar.add(rows[lag:], rows[:-lag])])
            return [np.moveaxis(rows, 0, axis)]
        rule = {"Max": "Maximum", "Min": "Minimum", "Prod": "Mul"}.get(name)
        if (rule or (name == "All" and node.inputs[0].dtype == "bool")) and np.size(values[0]):
            rows = self.places(values[0], records[0])
            rows = rows if axis is None else np.moveaxis(rows, axis, range(len(axis)))
            return [self._folded(self.scalar.rules[rule or "Mul"], rows.reshape(-1, *shape))]
        return None

    def _elementwise(self, node: Any, values: list[Any], records: list[Any], made: Any) -> Any:
        name, scalar = type(node.op.scalar_op).__name__, self.scalar
        kinds = [variable.dtype for variable in (*node.inputs, *node.outputs)]
        rule = scalar.logic.get(name) if {*kinds} == {"bool"} else None
        if name == "Cast" and (kinds[0] == "bool" or kinds[1] == "float64"):
            name = "Identity"
        if name == "Pow" and records[1] is None and np.all(values[1] == 2):
            name, values, records = "Sqr", values[:1], records[:1]
        if not (rule := rule or scalar.rules.get(name)):
            return None
        lazy = name in ("Add", "Sub", "Identity")
        pairs = zip(values, records, strict=True)
        given = [r if lazy and r is not None else self.places(v, r) for v, r in pairs]
        if name == "Mul":  # small factors are multiplied first
            given.sort(key=np.size)
        return [_spread(rule(*given), made)]

    def _moved(self, node: Any, values: list[Any], records: list[Any], which: slice) -> Any:
        moving = range(len(values))[which]
        if any(record is not None for record in records[len(moving) :]):
            return None

        def move(*places: Any) -> Any:
            reals = (np.asarray(each, np.float64) for each in places)
            made = operation(node)(*reals, *values[len(moving) :])
            return [np.asarray(e).astype(np.int64) for e in (made if node.outputs[1:] else [made])]

        if node.outputs[0].dtype != "float64" and type(node.op).__name__ in ("Join", "MakeVector"):
            places = [*map(self.places, values, records)]
            return [np.array(places)] if not np.ndim(places[0]) else None
        if len(moving) == 1 and isinstance(records[0], Product):
            a, b = np.broadcast_arrays(*records[0])
            if (moved := move(a))[0].size <= a.size:  # so that no product is repeated
                return [*map(Product, moved, move(b))]
        places = [*map(self.places, values[which], records[which])]
        moved = move(*places)
        if len(places) == 1 and moved[0].size > 4 * np.size(places[0]) > 1000:
            # Rows that are read again and again are quicker as neighbours.
            scattered = (np.diff(places[0].ravel()) != 1).mean() > 0.5
            if scattered and len(np.unique(places[0])) > places[0].size / 2:
                return move(self.tape.copy(places[0]).places)
        return moved

    def _increased(self, node: Any, values: list[Any], x: Any, y: Any) -> Any:
        op, shape, size = node.op, np.shape(values[0]), np.size(values[0])
        if op.set_instead_of_inc:
            x, y = (np.array(self.scalar.places(each), np.float64) for each in (x, y))
            return [operation(node)(x, y, *values[2:]).astype(np.int64)]
        if getattr(op, "ignore_duplicates", False):
            return None
        # The gradient in y is the part of an array that the operation would change.
        every = np.arange(size).reshape(shape)
        marks = node.outputs[0].type()
        part = op.pullback(node.inputs, node.outputs, [marks])[1]
        picking = next(n for n in toposort([part], blockers=node.inputs) if marks in n.inputs)
        to = np.asarray(operation(picking)(every.astype(np.float64), *values[2:])).astype(np.int64)
        parts = [(m.PRODUCT, every, *factors(x)), (m.PRODUCT, to, *factors(y))]
        return [self.tape.gather(size, parts).reshape(shape)]

    def _dot(self, shape: tuple[int, ...], a: Places, b: Places) -> Any:
        size = int(np.prod(shape))
        if min(a.ndim, b.ndim) < 2 or size * a.shape[-1] > _MOST_PRODUCTS:
            return None
        to = np.arange(size).reshape(shape)[..., None, :]
        part = m.PRODUCT, to, a[..., None], b[..., None, :, :]
        return [self.tape.gather(size, [part]).reshape(shape)]

    def _folded(self, rule: Callable[..., Any], rows: Places) -> Places:
        while len(rows) > 1:
            half = len(rows) // 2
            pairs = self.scalar.places(rule(rows[:half], rows[half : 2 * half]))
            rows = np.concatenate([pairs, rows[2 * half :]])
        return np.asarray(rows[0])

    def _call_kernel(self, name: str, values: list[Any], records: list[Any], made: Any) -> Any:
        arrays = arrays_of(name)
        if any(record is not None for record in records[len(arrays.varying) :]):
            return None
        pairs = zip(values, records, strict=True)
        inputs = [np.asarray(v) if r is None else self.tape.copy(*factors(r)) for v, r in pairs]
        blocks, count = [self.tape.blank(*value.shape) for value in made], len(arrays.outputs)
        parts = inputs, len(arrays.varying), blocks[:count], blocks[count:]
        self.tape.steps.append(Call(lambda direction: entry_of(name, direction), *parts))
        return [block.places for block in blocks[:count]] + [ONE] * (len(blocks) - count)

    def _call_python(self, node: Any, values: list[Any], records: list[Any], made: Any) -> Any:
        varying = [k for k, record in enumerate(records) if record is not None]
        if not _keeps_its_shape(node, varying):
            raise NotImplementedError(f"the shape of {node.op} depends on the parameters")
        inputs = [self.tape.copy(*factors(records[k])) for k in varying]
        outputs = [self.tape.blank(*np.shape(value)) for value in made]

        alike = all(block.shape == outputs[0].shape for block in inputs)
        elementwise = isinstance(node.op, Elemwise) and len(outputs) == 1 and alike

        def typed(arrays: Any) -> list[Any]:
            new = dict(zip(varying, arrays, strict=False))
            kinds = (variable.type for variable in node.inputs)
            return [new[k].astype(t.dtype) if k in new else values[k] for k, t in enumerate(kinds)]

        def forward(*arrays: Any) -> Any:
            found = operation(node)(*typed(arrays))
            return found if node.outputs[1:] else [found]

        def function(direction: str) -> Any:
            if direction == "forward":
                return _in_python(forward, inputs, outputs)
            free = [v if hasattr(v, "data") else v.type() for v in node.inputs]
            ends = node.op.make_node(*free).outputs
            bars = [end.type.clone(dtype="float64")() for end in ends]
            total = reduce(
                lambda a, b: a + b, ((e * b).sum() for e, b in zip(ends, bars, strict=True))
            )
            one = total.ones_like()
            slopes = pullback(total, [free[k] for k in varying], one, disconnected_inputs="ignore")
            own = [k for k, variable in enumerate(node.inputs) if not hasattr(variable, "data")]
            run = program([*(free[k] for k in own), *bars], list(slopes))

            def backward(*arrays: Any) -> Any:
                given, ends_bar = typed(arrays), arrays[len(varying) :]
                found = run(*(given[k] for k in own), *ends_bar)
                return [
                    np.where(ends_bar[0] == 0, 0.0, slope) if elementwise else slope
                    for slope in found
                ]

            return _in_python(backward, [*inputs, *outputs], inputs)

        self.tape.steps.append(
            Call(function, inputs, len(inputs), outputs, [], "forward", elementwise)
        )
        return [block.places for block in outputs]


def _keeps_its_shape(node: Any, varying: list[int]) -> bool:
    """Tell whether an operation's outputs have one shape, whatever its `varying` inputs hold."""
    op = node.op
    if all(None not in getattr(output.type, "shape", [None]) for output in node.outputs):
        return True
    if isinstance(op, Elemwise | CAReduce):
        return True
    if isinstance(op, Scan):
        return not op.info.as_while and 0 not in varying  # which is its number of steps
    # Whole numbers and truth values may be sizes, slices or masks.
    reals = all(node.inputs[k].dtype == "float64" for k in varying)
    return reals and type(op).__name__ not in _SIZED_BY_VALUES


def _spread(record: Any, like: Any) -> Any:
    if isinstance(record, Product):
        same = np.broadcast_shapes(*map(np.shape, record)) == np.shape(like)
        return record if same else Product(*(_spread(each, like) for each in record))
    return np.broadcast_to(record, np.shape(like))


def _in_python(function: Callable[..., Any], given: list[Block], made: list[Block]) -> Any:
    """Return a C function, called as a kernel is, that writes what a Python function returns."""

    def entry(_: Any, *pointers: Any) -> None:
        pairs = zip(pointers, [*given, *made], strict=True)
        arrays = [np.ctypeslib.as_array(p, b.shape or (1,)).reshape(b.shape) for p, b in pairs]
        try:
            with np.errstate(all="ignore"):
                found = function(*arrays[: len(given)])
            for array, value in zip(arrays[len(given) :], found, strict=True):
                array[...] = np.reshape(value, array.shape)
        except (Exception, KeyboardInterrupt) as error:  # nothing can be raised through C
            for array in arrays[len(given) :]:
                array[...] = np.nan
            if isinstance(error, KeyboardInterrupt):
                _thread.interrupt_main()

    kinds = [ctypes.POINTER(ctypes.c_double)] * (1 + len(given) + len(made))
    return ctypes.CFUNCTYPE(None, *kinds)(entry)
