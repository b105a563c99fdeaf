"""The descending limbs of catch curves, and the classical measures of their scatter."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tagbayes.data.records import Records
from tagbayes.errors import InputError, listing

# Ages are tried as multiples of these, in years; failing all, they are cut to whole years.
_WIDTHS = (1.0, 0.5, 0.25, 1 / 12)


@dataclass(frozen=True, eq=False)
class Curves:
    """Catch at age from full recruitment on.

    Attributes
    ----------
    rows : pandas.DataFrame
        Every ``age`` from each curve's first to its last: the number of its ``curve``, the ages
        ``past`` the first, the ``count``, and whether that includes all ``older`` fish.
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


def descending_limbs(
    records: Records, first: float | None, last: float | None, plus_groups: bool = True
) -> Curves:
    """Keep each curve from its `first` age, by default its commonest, to any `last`.

    A plus group is set aside if there is a `last` age, or if `plus_groups` cannot be used.
    """
    age, notes = records.frame["age"], []
    regular = (w for w in _WIDTHS if np.allclose(k := (age - age.min()) / w, np.rint(k), atol=0.01))
    width, origin = next(regular, None), age.min()
    if width is None:
        width, origin, age = 1.0, 0.0, np.floor(age)
        notes.append("Ages are cut to whole years.")
    frame = records.frame.assign(step=np.rint((age - origin) / width).astype(int))
    frame["curve"] = frame.get("curve", "")
    marked = frame["step"].where(frame.get("and_older", pd.Series(0, frame.index)) == 1)
    # Where samples of one curve were cut at different ages, the youngest cut holds for them all.
    tops = marked.groupby(frame["curve"]).min().fillna(np.inf)
    pooled = frame["step"] >= frame["curve"].map(tops)
    frame["step"] = np.minimum(frame["step"], frame["curve"].map(tops)).astype(int)
    by_age = (frame["count"] * ~pooled).groupby([frame["curve"], frame["step"]]).sum()
    starts = by_age.groupby("curve").idxmax().str[1]
    if first is None:
        notes.append("Each curve starts at its commonest age. Set first_age to start later.")
    else:
        starts[:] = int(np.ceil((first - origin) / width - 0.01))
    young = frame["step"] < frame["curve"].map(starts)
    old = (origin + frame["step"] * width > (np.inf if last is None else last + 1e-6)) & ~young
    used = records.set_aside(young, "younger than the first age")
    used = used.set_aside(old[~young], "older than last_age")
    open_ended = plus_groups and last is None
    if not open_ended:
        why = "regression cannot use" if last is None else "runs past last_age"
        used = used.set_aside(pooled[~young & ~old], f"in a plus group, which {why}")
        old |= pooled
    elif pooled.any():
        ages = listing(f"{origin + top * width:g}" for top in sorted(set(tops) - {np.inf}))
        notes.append(f"The plus group holds the fish of age {ages} and older.")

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
        end = tops[name] if open_ended and tops[name] < np.inf else min(end, tops[name] - 1)
        steps = np.arange(starts[name], int(end) + 1)
        columns = {"curve": k, "age": origin + steps * width, "past": steps - starts[name]}
        columns["count"] = counts.reindex(steps).fillna(0).to_numpy()
        parts.append(pd.DataFrame(columns | {"older": steps == tops[name]}))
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
        pooled = bool(rows["older"].iloc[-1])
        deaths = n - pooled * count[-1]
        survival = total / max(deaths + total - chapman_robson, 1e-9)
        if truncated:
            tried = np.linspace(1e-3, 2, 2000)[:, None] ** np.arange(len(count))
            shares = tried / tried.sum(axis=1, keepdims=True)
            expected = n * shares[np.argmin(np.abs(shares @ rows["past"] - total / n))]
        elif pooled:
            survival = min(survival, 1.0)
            expected = (
                n * (1 - survival * ~rows["older"].to_numpy()) * survival ** np.arange(len(count))
            )
        else:
            count = count if chapman_robson else np.append(count, np.zeros(2 * len(count) + 20))
            expected = n * (1 - survival) * survival ** np.arange(len(count))
        kept = expected >= (1e-12 if chapman_robson else 1)
        pearson += ((count - expected)[kept] ** 2 / expected[kept]).sum()
        freedom += max(kept.sum() - 2 + chapman_robson, 0)
    return max(pearson / freedom, 1.0) if freedom else 1.0
