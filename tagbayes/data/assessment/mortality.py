"""M at age from a .ini file, in each of the five forms that MULTIFAN-CL's age flag 109 selects.

The equations are those of the program's source: natural_mortality_calc and its four alternatives.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.assessment.flags import Flags
from tagbayes.data.von_bertalanffy import asymptote, increment
from tagbayes.errors import InputError

_FORMS = ("unused", "log M at each age", "spline nodes", "a Lorenzen curve", "a double normal")
_FREE, _SPLINE, _LORENZEN, _DOUBLE_NORMAL = 1, 2, 3, 4


@dataclass(frozen=True, eq=False)
class Mortality:
    """Log M per period at each age, a `note` on how it was read, and whether that is `doubtful`."""

    logs: NDArray[np.float64]
    note: str = ""
    doubtful: bool = False


def mortality_of(ini: dict[str, Any], flags: Flags) -> Mortality:
    """Return the M of a .ini file, guessing from its entries at any flags that are not known."""
    row, ages, form = ini["age_pars"][4], ini["ages"], flags.age.get(109)
    if form not in (None, *range(len(_FORMS))):
        raise InputError(f"age flag 109 is {form}, which is no form of M. Give 0, 1, 2, 3 or 4.")
    usual = ini["age_pars"][1, : _own_ages(ages, flags.age.get(81))]
    usual = np.log(ini["M"]) + _to_oldest(usual - usual.mean(), ages)
    if not (count := _in_use(row)):
        note = "Row 5 of age_pars is empty, so M is from the mean and row 2, despite age flag 109."
        return Mortality(usual, note * bool(form))

    guessed, more = form is None, ""
    if guessed:
        # Nodes are logs of M, whereas a double normal has three numbers of shape.
        normal = count == 4 and (row[:3] >= 0).any()
        form = _LORENZEN if count == 2 else _DOUBLE_NORMAL if normal else _SPLINE
        form = _FREE if count == 1 or count > max(ages / 2, 4) or count == ages else form
    if form == _FREE:
        own = count if guessed else _own_ages(ages, flags.age.get(81))
        logs = _to_oldest(row[:own], ages)
    elif form == _SPLINE:
        nodes = row[: max(flags.parest.get(121) or count, 2)]
        logs = _to_oldest(spline_at_age(nodes, _own_ages(ages, flags.parest.get(122))), ages)
    elif form == _LORENZEN:
        lengths, more = _lengths(ini, flags.parest.get(173))
        logs = row[0] + row[1] * np.log(lengths / ini["LA"][0])
    else:
        logs = _double_normal(row, ages) if form == _DOUBLE_NORMAL else usual
    assert form is not None
    span = f"M runs from {np.exp(logs[0]):.3g} a period in class 1 to {np.exp(logs[-1]):.3g}"
    if not guessed:
        said = f"By age flag 109 = {form} in {flags.source}, row 5 of age_pars is {_FORMS[form]}"
        return Mortality(logs, f"{said}, and {span}.{more}")
    note = (
        f"Row 5 of age_pars is guessed, from its {count} values, to be {_FORMS[form]}, so {span}. "
        f'To settle it, set age_flags = {{ 109 = {form} }} as in the run, or par = "FILE.par".'
    )
    return Mortality(logs, note + more, doubtful=form != _LORENZEN)


def _in_use(row: NDArray[np.float64]) -> int:
    return len(np.trim_zeros(row, "b"))


def _own_ages(ages: int, sharing: int | None) -> int:
    """Count the classes that have an M of their own, if so many of the oldest share one."""
    return max(ages - max((sharing or 0) - 1, 0), 2)


def _to_oldest(logs: NDArray[np.float64], ages: int) -> NDArray[np.float64]:
    return np.pad(logs, (0, ages - len(logs)), mode="edge")


def spline_at_age(nodes: NDArray[np.float64], ages: int) -> Any:
    """Return the cubic through some `nodes` that lie evenly over the ages, level at both ends."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(np.linspace(0, 1, len(nodes)), nodes, bc_type="clamped")
    return curve(np.linspace(0, 1, ages))


def _lengths(ini: dict[str, Any], off_curve: int | None) -> tuple[Any, str]:
    """Return length at age, with row 3's offsets for ages 2 to `off_curve`, and any note."""
    L1, LA, K = (ini[name][0] for name in ("L1", "LA", "K"))
    periods, offsets = np.arange(ini["ages"]), ini["age_pars"][2, :-1]
    lengths, note = L1 + increment(L1, periods, asymptote(L1, LA, periods[-1], K), K), ""
    count = _in_use(offsets) if off_curve is None else max(off_curve - 1, 0)
    lengths[1 : count + 1] += offsets[:count]
    if not (lengths > 0).all():
        raise InputError("row 3 of age_pars makes a mean length negative. Check it.")
    if count and off_curve is None:
        note = " Its lengths include the offsets of row 3, unless parest_flags = { 173 = 0 }."
    return lengths, note


def _double_normal(row: NDArray[np.float64], ages: int) -> Any:
    turn, width, skew, level = row[0], 1 + row[1], np.exp(row[2]), row[3]
    place = np.linspace(1, -1, ages)
    logs = -np.log(2) * (place / width * np.where(place <= turn, 1 / skew, skew)) ** 2
    return level + logs - np.logaddexp.reduce(logs)
