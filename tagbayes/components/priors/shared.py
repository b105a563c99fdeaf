"""A parameter that one part of a joint model makes, as the other parts receive it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tagbayes.components.growth.classes import Classes
from tagbayes.components.rates.average import time_in_classes
from tagbayes.components.rates.curve import CurveGrid
from tagbayes.errors import InputError, listing, unknown

# A fish's length at an age is uncertain, so a rate that steps at a class's edge would make the
# density jump. The mean over this many years about that age changes smoothly instead.
_WINDOW = 0.25


@dataclass(frozen=True, eq=False)
class Shared:
    """A shared parameter.

    Attributes
    ----------
    name : str
    maker : str
        The part that made it.
    value : variable
        The parameter, over the dimensions of `labels`.
    labels : mapping of str to sequence of str
        The labels of each of its dimensions.
    by_prior : mapping of str to variable
        Its value under each of its priors, by that prior's level. One prior has the level ''.
    classes : Classes, optional
        The classes of size or age among its dimensions.
    curve : callable, optional
        ``curve(dated)`` returns the growth curve of variables that relates size to age.
    ages_from : {"birth", "recruitment"}
        Where its ages begin.
    fine : Shared, optional
        If it is a curve, the same with the steps of the curve's grid for its classes.
    """

    name: str
    maker: str
    value: Any
    labels: Mapping[str, Sequence[str]]
    by_prior: Mapping[str, Any]
    classes: Classes | None = None
    curve: Any = None
    ages_from: str = "birth"
    fine: "Shared | None" = None

    def under(self, level: str) -> Any:
        """Return the one value that stands for a prior of this level."""
        if level not in self.by_prior:
            wanted = f"its value for {level}" if level else "one value"
            raise InputError(
                f"this part needs {wanted} of {self.name}, which {self._varies()}. Give "
                f"{self.name} the same formula or priors in both parts, or do not share it."
            )
        return self.by_prior[level]

    def over(self, labels: Mapping[str, Sequence[str]]) -> Any:
        """Return the parameter over another part's dimensions, which must tell the same levels."""
        ours, theirs = (_telling(each) for each in (self.labels, labels))
        lacking = [d for d in theirs if d not in self.labels]
        if lacking or any(d not in labels for d in ours):
            here = f"differs by {listing(theirs)}" if theirs else "has one value"
            raise InputError(
                f"{self.name} {here} here, and {self._varies()}. Give it the same formula in "
                "both parts, or do not share it."
            )
        if "age" in ours and self.ages_from != "birth":
            raise InputError(
                f"the ages of {self.name} in {self.maker} count from {self.ages_from}, and this "
                f"part's from birth. Do not share {self.name}."
            )
        value = self.value
        for axis, (dimension, own) in enumerate(self.labels.items()):
            wanted = labels.get(dimension, own)
            if missing := [label for label in wanted if label not in own]:
                raise InputError(
                    f"{self.name} in {self.maker} has no {dimension} {listing(missing)}, only "
                    f"{listing(own)}. Give both parts the same classes and levels."
                )
            value = value.take([list(own).index(label) for label in wanted], axis=axis)
        order = [list(self.labels).index(d) for d in labels if d in self.labels]
        order += [axis for axis in range(value.ndim) if axis not in order]
        return value.transpose(order).reshape([len(each) for each in labels.values()])

    def on_curve(self, labels: Mapping[str, Sequence[str]], curve: CurveGrid) -> Any:
        """Do as `over` does, for a part whose last dimension is the grid of a `curve`."""
        own, steps = replace(self.fine or self, ages_from=self.ages_from), curve.steps
        wanted = {d: each for d, each in labels.items() if d != curve.dimension}
        if not (own.classes and own.classes.dimension == steps.dimension):
            return own.over(wanted | {steps.dimension: steps.labels})  # which says what is wrong
        holding = own.classes.holding(steps.midpoints)
        return own.over(wanted | {steps.dimension: [own.classes.labels[k] for k in holding]})

    def mean_over(self, dimension: str, low: Any, high: Any, **levels: Any) -> Any:
        """Return the means (range,) over some ranges of "size" (cm) or "age" (years).

        Each class is weighted by the time that a fish spends in it. `levels` choose a label on
        each other dimension.
        """
        if self.fine:
            return replace(self.fine, curve=self.curve).mean_over(dimension, low, high, **levels)
        by_class = self.select(**levels)
        low, high = (np.atleast_1d(np.asarray(end, dtype=float)) for end in (low, high))
        if self.classes is None:
            return by_class * np.ones(len(low))
        if dimension == self.classes.dimension:
            if (low == high).all():
                return by_class[self.classes.holding(low)]
            if dimension == "age" and np.isfinite(high).all():
                return time_in_classes(self.classes, None, "age", low, high) @ by_class
            return time_in_classes(self.classes, self.curve(False), dimension, low, high) @ by_class
        curve, half = self.curve(True), _WINDOW / 2 * (low == high)
        if dimension == "size":
            low, high = curve.age_at(low), curve.age_at(high)
        return time_in_classes(self.classes, curve, "age", low - half, high + half) @ by_class

    def select(self, **levels: Any) -> Any:
        """Return the parameter at one label of each dimension but its classes."""
        for dimension in levels:
            if dimension not in self.labels:
                raise unknown(f"dimension of {self.name}:", dimension, self.labels)
        index: list[Any] = []
        for dimension, own in self.labels.items():
            names = [str(label) for label in own]
            if self.classes and dimension == self.classes.dimension:
                index.append(slice(None))
            elif dimension in levels:
                if str(levels[dimension]) not in names:
                    raise unknown(dimension, levels[dimension], names)
                index.append(names.index(str(levels[dimension])))
            elif len(names) == 1:
                index.append(0)
            else:
                raise InputError(
                    f"{self.name} in {self.maker} differs by {dimension} ({listing(names)}), and "
                    f"this part needs one of them. In a function, name it, as in "
                    f'parameters.at("{self.name}", {dimension}={names[0]!r}). Otherwise leave '
                    f"{dimension} out of the formula for {self.name}."
                )
        return self.value[tuple(index)]

    def _varies(self) -> str:
        dims = _telling(self.labels) or [level for level in self.by_prior if level]
        how = f"differs by {listing(dims)}" if dims else "has one value"
        return f"{how} in {self.maker}"


def _telling(labels: Mapping[str, Sequence[str]]) -> list[str]:
    return [dimension for dimension, own in labels.items() if len(own) > 1]
