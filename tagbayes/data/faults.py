"""Faults in tag data that would bias M, and so stop a fit of mortality until they are settled.

A reader puts what only it can see in `TagData.faults`; `plausibility.find_faults` adds the rest.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from tagbayes.errors import InputError

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData

#: What the setting ``accept`` can name, as being true of the data after all.
type Acceptable = Literal[
    "empty period",
    "unmatched recaptures",
    "most returned",
    "dates before release",
    "marked dead",
    "shared numbers",
    "tags removed",
    "known at recapture",
    "lengths apart",
    "rare region",
]
#: The other kinds are settled only by the data, or by a setting of their own.
type Kind = Acceptable | Literal["study end", "all returned", "unrecorded period"]


@dataclass(frozen=True, eq=False)
class Fault:
    """Something found in the data that would bias M.

    Attributes
    ----------
    kind : str
        What it is, by the name that the setting ``accept`` has for it, if that can settle it.
    found, remedy : str
        What was seen and where; and how to mend it, with the setting for each reading.
    rows : ndarray or None
        The rows of the releases that it concerns, or None for all. It goes when they have all gone.
    span : (numpy.datetime64, numpy.datetime64) or None
        The first and last of any days that are taken to have been followed, and may not have been.
    """

    kind: Kind
    found: str
    remedy: str
    rows: NDArray[np.int64] | None = None
    span: tuple[Any, Any] | None = None

    def __str__(self) -> str:
        return f"{self.found} {self.remedy}"

    def bears_on(self, tags: "TagData") -> bool:
        """Tell whether the fault concerns fish that are still in the data, while followed.

        Days that the setting ``unrecorded`` names are not followed.
        """
        fish = tags.releases
        if self.rows is not None:
            fish = fish[fish["row"].isin(self.rows)]
        if self.span is None:
            return not fish.empty
        first, last = self.span
        for start, end in sorted(tags.unrecorded):
            if np.datetime64(start) <= first <= np.datetime64(end):
                first = np.datetime64(end) + np.timedelta64(1, "D")
        return bool(first <= min(last, tags.study_end) and (fish["first_day"] <= last).any())


def too_many(count: float, total: float) -> bool:
    """Tell whether so many doubtful fish, of a total, would move M enough to stop a fit."""
    return bool(count >= 3 and count > 0.02 * total)


def accepting(kind: Acceptable) -> str:
    """Return the setting that accepts a kind of fault."""
    return f'accept = ["{kind}"]'


def standing(faults: Iterable[Fault], tags: "TagData") -> list[Fault]:
    """Return those of the faults of some data that stop a fit.

    None does in data that `simulate` has just made, where whatever looks odd is chance.
    """
    if tags.truth is not None:
        return []
    return [fault for fault in faults if fault.kind not in tags.accepted]


def as_warning(fault: Fault, tags: "TagData") -> str:
    """Word a fault as a warning, which has no need of a remedy once the fault is accepted."""
    if fault.kind in tags.accepted:
        return f"{fault.found} You have accepted this as {fault.kind!r}."
    return str(fault)


def refuse(faults: Iterable[Fault]) -> None:
    """Raise one error for some faults, if there are any."""
    if not (said := list(dict.fromkeys(map(str, faults)))):
        return
    what = "a fault" if len(said) == 1 else f"{len(said)} faults"
    listed = "".join(f"\n- {each}" for each in said)
    raise InputError(
        f"The data have {what} that would bias M, so nothing is fitted.{listed}\nThese settings "
        "go in the [data] of an analysis file, or to tagbayes.read_tags."
    )
