"""A finished tape, laid out for the `machine` and ready to be played from any thread."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.inference.compiler import machine as m
from tagbayes.inference.compiler.tape import Block, Call, Places, Step, Tape

type Vector = NDArray[np.float64]

# The steps in (out, a, b) from one entry to the next, along each kind of run.
_STRIDES = {m.RUNS: (1, 1, 1), m.SCALED_RUNS: (1, 1, 0), m.DOT_RUNS: (0, 1, 1)}
_SHORTEST_RUN, _SHORTEST_ROW = 7, 4


class Routine:
    """Plays a tape, whose `inputs` are its first places and then any that it was `given`.

    If the `gradient` is wanted, it is that of the first output in the first input.

    Attributes
    ----------
    inputs, outputs : list of slice
        Where they lie among the numbers that the machine works on. The gradient is the last output.
    steps : ndarray, (step, 4)
        The machine's steps. The `forward` ones come first, and are all that the outputs need.
    """

    def __init__(
        self, tape: Tape, inputs: Sequence[Block], outputs: Sequence[Places], gradient: bool = False
    ) -> None:
        whole = tape.copy(np.concatenate([np.ravel(each) for each in outputs]))
        tape.prune(whole)
        firsts = whole.first + np.cumsum([0, *map(np.size, outputs)])
        blocks = [Block(int(k), np.shape(each)) for k, each in zip(firsts, outputs, strict=False)]
        forward, size = len(tape.steps), tape.size
        blocks += [tape.differentiate(whole.first, inputs[0])] if gradient else []

        self._origin, self.size, self._alive = tape.held, tape.held + tape.size, list[Any]()
        self._constants, self._spare = np.concatenate(tape.constants[::-1]), list[Vector]()
        self.inputs, self.outputs = ([*map(self._span, each)] for each in (inputs, blocks))
        self.shapes = [block.shape for block in blocks]
        rows = [self._called(s) if isinstance(s, Call) else self._laid_out(s) for s in tape.steps]
        start = inputs[0].span.stop
        rows.insert(forward, (m.CLEAR, tape.size - size, 0, self._origin + size))
        rows.insert(0, (m.CLEAR, size - start, 0, self._origin + start))
        self.steps, self.forward = np.array(rows, dtype=np.int64), forward + 1
        self._play, self._first = m.player(), self.steps.ctypes.data

    def __call__(self, *given: Vector, gradient: bool = False) -> list[Vector]:
        """Return the outputs, for values of the first few inputs."""
        with self.workspace() as numbers:
            for span, value in zip(self.inputs, given, strict=False):
                numbers[span] = value
            count = len(self.steps) if gradient else self.forward
            self._play(numbers.ctypes.data, self._first, count)
            pairs = zip(self.outputs, self.shapes, strict=True)
            return [numbers[span].reshape(shape).copy() for span, shape in pairs]

    @contextmanager
    def workspace(self) -> Iterator[Vector]:
        """Lend an array for the machine that no other thread has. It begins with the constants."""
        try:
            numbers = self._spare.pop()
        except IndexError:
            numbers = np.append(self._constants, np.zeros(self.size - self._origin))
        yield numbers
        self._spare.append(numbers)

    @property
    def handle(self) -> NDArray[np.int64]:
        """What machine code needs to play a density, whose outputs are logp, prior and scores.

        That is the machine, the steps and their number; and where the point, logp, the gradient
        and the scores lie.
        """
        spans = self.inputs[0], *(self.outputs[k] for k in (0, 3, 2))
        places = [self._play.compiled.address, self._first, len(self.steps)]
        return np.array([*places, *(span.start for span in spans)], np.int64)

    def _span(self, block: Block) -> slice:
        return slice(block.span.start + self._origin, block.span.stop + self._origin)

    def _address(self, array: Any, dtype: Any = None) -> int:
        self._alive.append(np.ascontiguousarray(array, dtype))
        return int(self._alive[-1].ctypes.data)

    def _called(self, call: Call) -> tuple[int, ...]:
        given = [*call.inputs, *call.outputs, *call.kept]
        table = np.zeros((m.MOST_ARGUMENTS, 2), np.int64)
        table[0, 0] = self._address([n for each in given for n in each.shape], np.int64)
        for k, each in enumerate(given, start=1):
            inside = isinstance(each, Block)
            table[k] = 8 * self._span(each).start if inside else self._address(each), inside
        self._alive.append(function := call.function(call.direction))
        return m.CALL, 0, self._address(table), ctypes.cast(function, ctypes.c_void_p).value or 0

    def _laid_out(self, step: Step) -> tuple[int, ...]:
        code, entries, more = step.code, np.stack(step[1:]) + self._origin, None
        if code == m.PRODUCT and entries.shape[1] > _SHORTEST_RUN:
            code, entries, more = _quickest(entries)
        addresses = (0 if a is None else self._address(a.T, np.uint32) for a in (entries, more))
        return code, entries.shape[1], *addresses


def _quickest(entries: Places) -> tuple[int, Places, Places | None]:
    """Lay out some products (3, entry) as runs or rows, if they form long ones."""
    count, moves = entries.shape[1], np.diff(entries)
    if (moves[1] == 0).sum() > (moves[2] == 0).sum():
        entries, moves = entries[[0, 2, 1]], moves[[0, 2, 1]]
    for code, strides in _STRIDES.items():
        breaks = (moves != np.array(strides)[:, None]).any(axis=0)
        if (breaks.sum() + 1) * _SHORTEST_RUN <= count:
            firsts = np.flatnonzero(np.append(True, breaks))
            return code, entries[:, firsts], np.diff(firsts, append=count)
    # Adding to one place time after time would make each addition wait for the last.
    if (moves[0] == 0).sum() * _SHORTEST_ROW >= count * (_SHORTEST_ROW - 1):
        firsts = np.flatnonzero(np.append(True, moves[0]))
        rows = np.stack([entries[0, firsts], firsts, np.append(firsts[1:], count)])
        return m.ROWS, rows, entries[1:]
    return m.PRODUCT, entries, None
