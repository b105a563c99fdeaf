"""The descending limbs of catch curves, and the classical measures of their scatter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tagbayes.data.records import Records
from tagbayes.errors import InputError

# Ages are tried as multiples of these, in years; failing all, they are cut to whole years.
_WIDTHS = (1.0, 0.5, 0.25, 1 / 12)


@dataclass(frozen=True, eq=False)
class Curves:
    """Catch at age from full recruitment on.

    Attributes
    ----------
    rows : pandas.DataFrame
        Every ``age`` from each curve's first to its last: the number of its ``curve``, the ages
        ``past`` the first, and the ``count``.
    names : list of str
        The curves' names; one blank if there is one curve.
    effort : ndarray or None
        Each curve's mean effort.
    width : float
        The years from one age to the next.
    records : Records
        The data that are used.
    """

    rows: pd.DataFrame
    names: list[str]
    effort: np.ndarray | None
    width: float
    records: Records
    notes: list[str]


def descending_limbs(records: Records, first: float | None, last: float | None) -> Curves:
    """Keep each curve from its `first` age, by default its commonest, to any `last`."""
    age, notes = records.frame["age"], []
    regular = (w for w in _WIDTHS if np.allclose(k := (age - age.min()) / w, np.rint(k), atol=0.01))
    width, origin = next(regular, None), age.min()
    if width is None:
        width, origin, age = 1.0, 0.0, np.floor(age)
        notes.append("Ages are cut to whole years.")
    frame = records.frame.assign(step=np.rint((age - origin) / width).astype(int))
    frame["curve"] = frame.get("curve", "")
    by_age = frame.groupby(["curve", "step"])["count"].sum()
    starts = by_age.groupby("curve").idxmax().str[1]
    if first is None:
        notes.append("Each curve starts at its commonest age. Set first_age to start later.")
    else:
        starts[:] = int(np.ceil((first - origin) / width - 0.01))
    young = frame["step"] < frame["curve"].map(starts)
    old = (origin + frame["step"] * width > (np.inf if last is None else last + 1e-6)) & ~young
    used = records.set_aside(young, "younger than the first age")
    used = used.set_aside(old[~young], "older than last_age")

    names, parts = list(dict.fromkeys(frame["curve"])), []
    for k, name in enumerate(names):
        counts = frame[~young & ~old & (frame["curve"] == name)].groupby("step")["count"].sum()
        if (counts > 0).sum() < 2:
            raise InputError(
                f"{records.source}{f', curve {name}' * bool(name)}: fewer than two ages from "
                f"{origin + starts[name] * width:g} on have fish, so there is no slope. Lower "
                "first_age, or leave this curve out."
            )
        end = counts[counts > 0].index.max() if last is None else (last - origin) / width + 0.01
        steps = np.arange(starts[name], int(end) + 1)
        columns = {"curve": k, "age": origin + steps * width, "past": steps - starts[name]}
        parts.append(pd.DataFrame(columns | {"count": counts.reindex(steps).fillna(0).to_numpy()}))
    effort = frame.groupby("curve")["effort"].mean()[names] if "effort" in frame else None
    effort = None if effort is None else effort.to_numpy()
    return Curves(pd.concat(parts, ignore_index=True), names, effort, width, used, notes)


def regression_variance(curves: Curves) -> tuple[float, int]:
    """Return the variance of log catch about each curve's own line, and its degrees of freedom."""
    squares, freedom = 0.0, 0
    for _, rows in curves.rows[curves.rows["count"] > 0].groupby("curve"):
        x, y = rows["past"], np.log(rows["count"])
        squares += ((y - np.polyval(np.polyfit(x, y, 1), x)) ** 2).sum()
        freedom += len(rows) - 2
    return squares / max(freedom, 1), freedom


def overdispersion(curves: Curves, chapman_robson: bool, truncated: bool) -> float:
    """Return Pearson's c-hat about each curve's own geometric decline, and at least 1."""
    pearson, freedom = 0.0, 0
    for _, rows in curves.rows.groupby("curve"):
        count = rows["count"].to_numpy()
        n, total = count.sum(), count @ rows["past"]
        survival = total / max(n + total - chapman_robson, 1e-9)
        if truncated:
            tried = np.linspace(1e-3, 2, 2000)[:, None] ** np.arange(len(count))
            shares = tried / tried.sum(axis=1, keepdims=True)
            expected = n * shares[np.argmin(np.abs(shares @ rows["past"] - total / n))]
        else:
            count = count if chapman_robson else np.append(count, np.zeros(2 * len(count) + 20))
            expected = n * (1 - survival) * survival ** np.arange(len(count))
        kept = expected >= (1e-12 if chapman_robson else 1)
        pearson += ((count - expected)[kept] ** 2 / expected[kept]).sum()
        freedom += max(kept.sum() - 2 + chapman_robson, 0)
    return max(pearson / freedom, 1.0) if freedom else 1.0
