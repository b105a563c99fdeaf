"""Recording arithmetic as steps for the `machine`, and differentiating the record.

An array is held as the *places* of its numbers, so reshaping and indexing cost nothing when the
tape is played. Whatever is 0, repeated or never used is left out. Constants have negative places.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.inference.compiler import machine as m

type Places = NDArray[np.int64]

ZERO, ONE = -1, -2
# With fewer repeats than this, keeping neighbours together is worth more than skipping them.
_MOSTLY_DISTINCT = 0.7


class Step(NamedTuple):
    """One of the machine's operations, on flat arrays of places."""

    code: int
    out: Places
    a: Places
    b: Places


class Call(NamedTuple):
    """A call of a C function that takes its arguments as a kernel does.

    Each of the `inputs` is a `Block` or an array of data. The first `varying` have derivatives.
    If it is `elementwise`, it gives 0 for a derivative wherever that of its output is 0.
    """

    function: Callable[[str], Any]
    inputs: list[Any]
    varying: int
    outputs: list["Block"]
    kept: list["Block"]
    direction: str = "forward"
    elementwise: bool = False


class Block(NamedTuple):
    """An array whose places are neighbours."""

    first: int
    shape: tuple[int, ...]

    @property
    def span(self) -> slice:
        """Its places, as a slice."""
        return slice(self.first, self.first + math.prod(self.shape))

    @property
    def places(self) -> Places:
        """Its places, in its shape."""
        return np.arange(self.span.start, self.span.stop).reshape(self.shape)


class Tape:
    """The steps of a calculation, with its `constants` and the number of its other places."""

    def __init__(self) -> None:
        self.steps: list[Step | Call] = []
        self.constants, self.held, self.size = [np.array([1.0, 0.0])], 2, 0

    def given(self, values: Any) -> Block:
        """Return places for numbers that have no derivative, and that a caller may change."""
        self.constants.append(np.array(values, np.float64).ravel())
        self.held += np.size(values)
        return Block(-self.held, np.shape(values))

    def constant(self, values: Any) -> Places:
        """Return the places of some constants."""
        values = np.asarray(values, np.float64)
        which, bits = _numbered(values.ravel().view(np.int64))
        places = self.given(bits.view(np.float64)).first + which.reshape(values.shape)
        return np.where(values == 0, ZERO, np.where(values == 1, ONE, places))

    def blank(self, *shape: int) -> Block:
        """Return new places, which begin at 0."""
        self.size += math.prod(shape)
        return Block(self.size - math.prod(shape), shape)

    def add(self, code: int, out: Any, a: Any, b: Any = ONE) -> None:
        """Record the adding of an operation's results to some places."""
        out, a, b = (each.ravel() for each in np.broadcast_arrays(out, a, b))
        if code == m.PRODUCT and not (some := (a != ZERO) & (b != ZERO)).all():
            out, a, b = out[some], a[some], b[some]
        if len(out):
            self.steps.append(Step(code, out, a, b))

    def apply(self, *terms: tuple[int, Any, Any]) -> Places:
        """Return the sum of some terms (operation, a, b), whose arrays broadcast."""
        arrays = np.broadcast_arrays(*(each for term in terms for each in term[1:]))
        flat = [each.ravel() for each in arrays]
        chosen, which = _repeats(flat) or (slice(None), slice(None))
        flat = [each[chosen] for each in flat]
        order = np.arange(len(flat[0]))
        parts = [(t[0], order, a, b) for t, a, b in zip(terms, flat[::2], flat[1::2], strict=True)]
        return self.gather(len(order), parts)[which].reshape(arrays[0].shape)

    def gather(self, size: int, parts: Sequence[tuple[int, Any, Any, Any]]) -> Places:
        """Return `size` sums. Each part is an operation, the sum that it adds to, a and b."""
        count, places, live = np.zeros(size, np.int64), np.full(size, ZERO), []
        for code, *arrays in parts:
            to, a, b = (each.ravel() for each in np.broadcast_arrays(*arrays))
            plain: Any = slice(0)
            if code == m.PRODUCT:
                some = (a != ZERO) & (b != ZERO)
                to, a, b = (to, a, b) if some.all() else (to[some], a[some], b[some])
                plain = (a == ONE) | (b == ONE)
            elif code in (m.QUOTIENT, m.IF, m.UNLESS):
                to, a, b = to[a != ZERO], a[a != ZERO], b[a != ZERO]
            # A sum of one number is that number, which is already somewhere.
            places[to[plain]] = (a[plain] + b[plain]) - ONE
            count += 2 * np.bincount(to, minlength=size) - np.bincount(to[plain], minlength=size)
            live.append((code, to, a, b))
        new = count > 1
        places[new] = self.blank(int(new.sum())).places
        for code, to, a, b in live:
            some: Any = slice(None) if new.all() else new[to]  # type: ignore[no-redef]
            self.add(code, places[to[some]], a[some], b[some])
        return places

    def copy(self, a: Any, b: Any = ONE) -> Block:
        """Return a block of its own that holds a product."""
        block = self.blank(*np.broadcast_shapes(np.shape(a), np.shape(b)))
        self.add(m.PRODUCT, block.places, a, b)
        return block

    def prune(self, wanted: Block) -> None:
        """Drop the entries that some results do not need."""
        used, steps = np.zeros(self.size + self.held, bool), list[Step | Call]()
        used[wanted.span] = True
        for step in reversed(self.steps):
            if isinstance(step, Call):
                if any(used[block.span].any() for block in step.outputs):
                    steps.append(step)
                    for block in (each for each in step.inputs if isinstance(each, Block)):
                        used[block.span] = True
            elif (some := used[step.out]).any():
                steps.append(step := _only(step, some))
                used[step.a] = used[step.b] = True
        self.steps = steps[::-1]

    def differentiate(self, result: int, inputs: Block) -> Block:
        """Record the derivatives of one place in some `inputs`, and return where they will be."""
        forward, size = self.steps[:], self.size
        varies = np.zeros(size + self.held, bool)
        varies[inputs.span] = True
        fixed = np.zeros_like(varies)  # comparisons of given numbers alone
        for step in forward:
            if isinstance(step, Call):
                for block in step.outputs:
                    varies[block.span] = True
            elif step.code in (m.LESS, m.EQUAL):
                fixed[step.out] = (step.a < 0) & (step.b < 0)
            else:
                varies[step.out[varies[step.a] | varies[step.b]]] = True
        # Kernels read and write whole blocks of derivatives.
        has_bar = varies.copy()
        for call in (step for step in forward if isinstance(step, Call)):
            for block in (each for each in call.inputs if isinstance(each, Block)):
                has_bar[block.span] = True
        has_bar[result] = True
        bar = self.blank(int(has_bar.sum())).first + has_bar.cumsum() - 1
        # A place that is not `sure` to count may be NaN or infinite, in a branch that is not taken.
        reached, sure = np.zeros_like(varies), np.zeros_like(varies)
        finite = np.append(np.zeros(size, bool), np.isfinite(np.concatenate(self.constants[::-1])))
        self.add(m.PRODUCT, bar[result], ONE)
        reached[result] = sure[result] = True

        def bar_of(block: Any) -> Block:
            if isinstance(block, Block) and 0 not in block.shape:
                return Block(int(bar[block.first]), block.shape)
            return self.blank(*block.shape)

        for step in reversed(forward):
            if isinstance(step, Call):
                if any(reached[block.span].any() for block in step.outputs):
                    bars = [*map(bar_of, [*step.outputs, *step.inputs[: step.varying]])]
                    given = [*step.inputs, *step.kept]
                    self.steps.append(Call(step.function, given, 0, bars, [], "backward"))
                    for block in (e for e in step.inputs[: step.varying] if isinstance(e, Block)):
                        reached[block.span] = True
                        sure[block.span] |= not step.elementwise
                continue
            for side in range(0 if step.code in (m.LESS, m.EQUAL) else 2):
                places = step[2 + side]
                if side and step.code in (m.IF, m.UNLESS):
                    continue
                if (some := reached[step.out] & varies[places]).any():
                    part = _only(step, some)
                    code, a, b = self._pulled_back(part, bar[part.out], side)
                    to = part.b if side else part.a
                    if code == m.PRODUCT:
                        safe = sure[part.out] | finite[b]
                        self.add(code, bar[to[safe]], a[safe], b[safe])
                        self.add(m.TIMES, bar[to[~safe]], a[~safe], b[~safe])
                    else:
                        self.add(code, bar[to], a, b)
                    reached[to] = True
                    chosen = fixed[b] if code in (m.IF, m.UNLESS) else True
                    sure[to[sure[part.out] & chosen]] = True
        return bar_of(inputs)

    def _pulled_back(self, step: Step, bar: Places, side: int) -> tuple[int, Any, Any]:
        """Return what a step adds to the derivative in its a (side 0) or its b.

        An `out` holds the operation's own result, except that of a product, IF or UNLESS.
        """
        code, out, a, b = step

        def of(code: int, a: Any, b: Any = ONE) -> Places:
            return self.apply((code, a, b))

        def plus(a: Any, number: float) -> Places:
            return self.apply((m.PRODUCT, a, ONE), (m.PRODUCT, self.constant(number), ONE))

        def times(a: Any, number: float) -> Places:
            return of(m.PRODUCT, a, self.constant(number))

        if code == m.PRODUCT:
            return code, bar, a if side else b
        if code in (m.IF, m.UNLESS):
            return code, bar, b
        if code == m.QUOTIENT:
            return (m.TIMES, of(m.OVER, bar, times(b, -1)), out) if side else (m.OVER, bar, b)
        if code == m.POWER:
            power = (m.TIMES, out, of(m.LOG, a)) if side else (m.TIMES, b, of(code, a, plus(b, -1)))
            return m.TIMES, bar, of(*power)
        rules: dict[int, Callable[[], tuple[int, Any]]] = {
            m.EXP: lambda: (m.TIMES, out),
            m.EXPM1: lambda: (m.TIMES, of(m.EXP, a)),
            m.LOG: lambda: (m.OVER, a),
            m.LOG1P: lambda: (m.OVER, plus(a, 1)),
            m.SQRT: lambda: (m.OVER, times(out, 2)),
            m.LGAMMA: lambda: (m.TIMES, of(m.DIGAMMA, a)),
            m.ERFC: lambda: (
                m.TIMES,
                times(of(m.EXP, of(m.PRODUCT, a, times(a, -1))), -2 / math.sqrt(math.pi)),
            ),
        }
        code, slope = rules[code]()
        return code, bar, slope


def _only(step: Step, some: NDArray[np.bool_]) -> Step:
    return step if some.all() else Step(step.code, step.out[some], step.a[some], step.b[some])


def _numbered(values: Places) -> tuple[Places, Places]:
    """Return which of the distinct values each is, and those values in order of appearance."""
    return (np.arange(len(values)), values) if len(values) < 2 else pd.factorize(values)


def _repeats(columns: list[Places]) -> tuple[Places, Places] | None:
    """Return one of each distinct row of some columns, and which each row is; if that pays."""
    size = len(columns[0])
    if size < 8 or any((column[1:] > column[:-1]).all() for column in columns):
        return None
    which, count = np.zeros(size, np.int64), 1
    for column in columns:
        low, high = column.min(), column.max()
        if high > low:
            which, distinct = _numbered(which * (high - low + 1) + (column - low))
            if (count := len(distinct)) > _MOSTLY_DISTINCT * size:
                return None
    chosen = np.zeros(count, np.int64)
    chosen[which] = np.arange(size)
    return chosen, which
