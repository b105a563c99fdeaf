"""Live-dead encounter histories, which have a pair of digits for each occasion.

The first of a pair is 1 if the fish was seen alive as the occasion began, and the second is 1 if
it was found dead before the next.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.dates import LATEST_YEAR, Days, month_number, month_span
from tagbayes.data.tables.date_spellings import read_date
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located

#: No fish is dead before it is tagged, or is seen after it is dead.
LIVE_DEAD = re.compile("(00)*((10)(00|10)*((01|11)(00)*)?|11(00)*)")
NOT_LIVE_DEAD = (
    "is not a live-dead history, such as 100001. Give recovery matrices or such histories; live "
    "recaptures alone and known fates cannot tell M from F."
)
_NOMINAL_YEAR = 2001
_NEVER_RELEASED = "lost at their first capture, so never released"
_REMOVED = "removed at a live recapture, which counts as a return in the interval before it"
_SEEN = "recaptured alive; only the first release and any recovery are used"
# Recapture never finds all but 1 in 100 of the fish alive, and so many chances are enough to tell.
_SELDOM_MISSED, _ENOUGH_CHANCES = 0.01, 50
# Of so many recoveries, some would come after the first interval.
_ENOUGH_DEATHS = 20


def follow(history: str, fish: float) -> tuple[int, int, str]:
    """Return the occasions of release and of return (-1 for none), and a remark for the account.

    A negative number of `fish` means that they were lost on their last capture.
    """
    live, dead = history[::2], history[1::2].find("1")
    first, last = live.find("1"), live.rfind("1")
    if fish < 0 and dead < 0:
        return (first, last - 1, _REMOVED) if last > first else (first, -1, _NEVER_RELEASED)
    return first, dead, _SEEN if last > first else ""


def with_remarks(tags: TagData, remarks: Any) -> TagData:
    """Enter in the account the remark that `follow` made on each release."""
    for reason in (_SEEN, _REMOVED):
        tags = tags.remark(remarks == reason, reason)
    return tags.set_aside(remarks == _NEVER_RELEASED, _NEVER_RELEASED)


def _digits(histories: Sequence[str]) -> NDArray[np.bool_]:
    return np.frombuffer("".join(histories).encode(), "S1").reshape(len(histories), -1) == b"1"


def refuse_known_fates(histories: Sequence[str], fish: NDArray[np.float64], source: object) -> None:
    """Refuse histories of tracked animals, with so many `fish` each.

    They are written like live-dead ones, but an animal that is lost to view has not died, and a
    death is not a catch.
    """
    digits = _digits(histories)
    live, dead, occasion = digits[:, ::2], digits[:, 1::2], np.arange(digits.shape[1] // 2)
    first, last = live.argmax(axis=1), ((live | dead) * occasion).max(axis=1)
    between = (occasion > first[:, None]) & (occasion < last[:, None])
    chances, missed = (fish @ cells.sum(axis=1) for cells in (between, between & ~live))
    if fish @ (dead & ~live).any(axis=1) > 0:
        tracked = bool(chances >= _ENOUGH_CHANCES and missed <= _SELDOM_MISSED * chances)
        sign = "hardly an animal is missed between its release and its last record"
    else:
        seen_again, deaths = fish @ (last > first) > 0, fish @ dead[:, :-1].any(axis=1)
        tracked = bool(seen_again or len(occasion) == 1 or deaths >= _ENOUGH_DEATHS)
        sign = "no animal is found dead without being seen as that interval began (01)"
    if tracked:
        raise InputError(
            f"{source}: these histories look like known fates, as from telemetry, since {sign}. "
            "tagbayes has no model for known fates, and would count animals lost to view as dead. "
            "If the deaths really are tags returned from the catch, with no tracking, say "
            'histories = "live-dead".'
        )


def are_tallies(histories: Sequence[str], numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell which columns of `numbers` behave as numbers of fish, and not as covariates.

    Far more fish are never seen again than share any other one history.
    """
    never = _digits(histories).sum(axis=1) == 1
    if never.all() or not never.any():
        return np.zeros(numbers.shape[1], dtype=bool)
    unseen, seen = (np.abs(numbers[rows]).mean(axis=0) for rows in (never, ~never))
    return np.asarray(unseen >= np.maximum(2 * seen, 10))


def occasion_days(count: int, first_period: Any, year_starts: int) -> tuple[Days, Days]:
    """Return the first and last day of each of `count` occasions."""
    with located("first_period"):
        begins, ends = read_date(first_period or _NOMINAL_YEAR, year_starts)
        start, stop = month_number(np.array([begins, ends], "M8[D]"))
        if begins == ends or start + (stop - start + 1) * count > 12 * LATEST_YEAR:
            raise InputError('give a year, quarter or month, such as 2004, "2004-Q2" or "2004-05".')
    months = stop - start + 1
    return month_span(start + months * np.arange(count), months)


def undated(name: str) -> str:
    """Return the warning for occasions that no first_period dates."""
    return (
        f"{name} has no dates, so its occasions are taken to be years, numbered from "
        f"{_NOMINAL_YEAR}. Give the first year with first_period = 2004, or if they are quarters "
        'or months, with first_period = "2004-Q1" or first_period = "2004-01".'
    )
