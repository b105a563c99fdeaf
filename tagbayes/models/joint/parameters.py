"""The shared parameters, as a part that is a plain function receives them."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from tagbayes.components.priors.shared import Shared
from tagbayes.errors import InputError, listing

type Span = float | tuple[float, float]


class _NotShared(InputError, KeyError):
    __str__ = InputError.__str__  # a KeyError would put its message in quotes


class Parameters(Mapping[str, Any]):
    """The shared parameters of a `Joint`, as PyTensor variables by name. Rates are per year.

    ``parameters["M"]`` is the whole parameter. If it differs by size or anything else, it is an
    array over the dimensions that `labels` gives, and `at` gives one value of it.
    """

    def __init__(self, shared: Mapping[str, Shared]) -> None:
        self._shared = shared
        #: The names that have been asked for.
        self.asked: set[str] = set()
        #: Those of the arrays that have been asked for whole.
        self.arrays: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        value = self._take(name).value
        if all(len(own) == 1 for own in self.labels(name).values()):
            return value.reshape(())
        self.arrays.add(name)
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._shared

    def __iter__(self) -> Iterator[str]:
        return iter(self._shared)

    def __len__(self) -> int:
        return len(self._shared)

    def labels(self, name: str) -> dict[str, list[str]]:
        """Return the labels of each of a parameter's dimensions, in the order of its axes."""
        return {d: list(own) for d, own in self._take(name).labels.items()}

    def at(
        self, name: str, *, length: Span | None = None, age: Span | None = None, **levels: Any
    ) -> Any:
        """Return one value of a parameter, such as M at a length or its mean over some ages.

        Parameters
        ----------
        name : str
        length, age : float or (float, float), optional
            A length (cm) or an age (years), or the two ends of a range. Over a range, each class
            counts for the time that a fish spends in it. Sizes and ages are matched by the growth
            curve and ``t0``, and a point is then the quarter of a year about it.
        **levels
            A label on each of its other dimensions, as in ``programme="RTTP"``.
        """
        shared = self._take(name)
        if length is not None and age is not None:
            raise InputError(f"{name} is asked for at both a length and an age. Give one.")
        if length is None and age is None:
            if shared.classes:
                raise InputError(self.advice(name))
            return shared.select(**levels)
        key, given = ("length", length) if age is None else ("age", age)
        ends = [given, given] if isinstance(given, Real) else given
        numbers = isinstance(ends, list | tuple) and all(isinstance(end, Real) for end in ends)
        if not (numbers and len(ends) == 2 and 0 <= ends[0] <= ends[1] and ends[0] < np.inf):  # type: ignore[arg-type, index]
            raise InputError(
                f"{key} = {given!r}: give one number, or the two ends of a range with the lower "
                "first."
            )
        return shared.mean_over("size" if key == "length" else "age", *ends, **levels)[0]  # type: ignore[misc]

    def advice(self, name: str) -> str:
        """Say how to take one value of a parameter that has several."""
        shared = self._shared[name]
        by = [d for d, own in shared.labels.items() if len(own) > 1]
        spans = {"size": "length=50", "age": "age=2"}
        choice = (spans.get(d) or f"{d}={shared.labels[d][0]!r}" for d in by)
        return (
            f"{name} differs by {listing(by)}. For one value, name a length, an age or a range of "
            f'them, and any other level, as in parameters.at("{name}", {listing(choice)}).'
        )

    def _take(self, name: str) -> Shared:
        if name not in self._shared:
            raise _NotShared(
                f"{name!r} is not shared. Add it to share, which has {listing(self) or 'nothing'}."
            )
        self.asked.add(name)
        return self._shared[name]
