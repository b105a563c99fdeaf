"""Whether one fit's M differs along a dimension: where, by how much, and what that rests on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.results.results import Results
from tagbayes.studies.changes import TIMES, baseline, ways_of
from tagbayes.studies.contrasts import LEVEL, family_of, under_other_reporting

# These leave out variation among events, so the posterior can be far too narrow.
_OVERCONFIDENT = ("multinomial", "negative-binomial")


@dataclass(frozen=True, eq=False)
class Judgement:
    """The finding in a sentence, the evidence for it, and the tables of `Comparison`."""

    supported: bool | None
    answer: str
    evidence: list[str]
    contrasts: pd.DataFrame
    by_reporting: pd.DataFrame


def judge(fit: Results, how: str, confirmed: bool = False) -> Judgement | None:
    """Judge one of the ways in which a Bayesian fit's M varies; None if priors fix it.

    A likelihood without event effects supports a change only if it is `confirmed` by LOO.
    """
    dimension = ways_of(fit)[how]
    family = family_of(fit, dimension)
    if family.labels.empty:
        return None
    table, others = family.table(), under_other_reporting(fit, family)
    supported, lead = bool(table["supported"].any()), _leading(table)
    rows = [
        each.loc[[lead]].assign(reporting_programme_sd=sd, any_supported=each["supported"].any())
        for sd, each in others.items()
    ]
    by_reporting = pd.concat(rows, ignore_index=True) if rows else pd.DataFrame()

    size, p = _size(table, lead, dimension), table["p"].min()
    evidence = [
        f"That rests on {len(table)} contrasts of M, with intervals that hold for all of them at "
        f"once; the strongest has P {written_p(p, '= ')}, and {LEVEL:g} or less counts."
    ]
    if LEVEL / 2 < p < 2 * LEVEL:
        evidence.append("This is a close call, which another seed or prior could tip.")
    if not supported:
        evidence.append(_detectable(table, dimension))
    if rows:
        evidence.append(_with_other_reporting(by_reporting))
    if supported and dimension not in getattr(fit.idata["posterior"].get("reporting"), "dims", ()):
        evidence.append(f"The fit has no difference in reporting {how}, which could look the same.")

    likelihood = fit.description["model"].get("likelihood")
    if supported and likelihood in _OVERCONFIDENT and not confirmed:
        answer = (
            f"No verdict on whether M differs {how}: by this fit {size}, but the {likelihood} "
            "likelihood leaves out variation among events, and no comparison by LOO confirms the "
            'difference, so refit with likelihood = "event".'
        )
        return Judgement(None, answer, evidence, table, by_reporting)
    if supported:
        answer = f"The data support a difference in M {how}: {size}"
    else:
        answer = f"No clear evidence that M differs {how}: the nearest to it is that {size}"
    answer += f"{_proviso(by_reporting, supported, dimension)}."
    return Judgement(supported, answer, evidence, table, by_reporting)


def written_p(p: float, equals: str = "") -> str:
    """Write an adjusted P to no more digits than the draws can give."""
    return "< 0.001" if p < 0.001 else f"{equals}{p:.3f}"


def _leading(table: pd.DataFrame) -> int:
    """Return the contrast to quote: the strongest, and of all classes if that tells the story."""
    overall = table[table["within"] == ""]
    if len(overall) and overall["supported"].any() == table["supported"].any():
        table = overall
    strongest = table[np.isclose(table["z"].abs(), table["z"].abs().max())]
    # Of contrasts that say the same, that of one level is the plainest; of two levels, the later.
    return int(strongest.index[strongest["against"] == strongest["against"].iloc[0]][-1])


def _levels(table: pd.DataFrame, dimension: str) -> pd.DataFrame:
    return table[table["against"] == baseline(dimension)].drop_duplicates("level")


def _against_the_rest(ratio: float, count: int) -> float:
    """Undo a level's own part in the mean of `count` levels."""
    return float(ratio ** (count / max(count - 1, 1)))


def _size(table: pd.DataFrame, lead: int, dimension: str) -> str:
    row = table.loc[lead]
    where = f"M in {row['level']}" + f" at {row['within']}" * bool(row["within"])
    if row["against"] != baseline(dimension):
        return f"{where} is {_apart(row['estimate'])} that in {row['against']} {_interval(row)}"
    names = _levels(table, dimension)["level"]
    rest = _apart(_against_the_rest(row["estimate"], len(names)))
    others = names[names != row["level"]]
    return (
        f"{where} is {_apart(row['estimate'])} {row['against']} {_interval(row)}, or {rest} that "
        f"in {others.iloc[0] if len(others) == 1 else 'the others'}"
    )


def _apart(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} {'above' if ratio > 1 else 'below'}"


def _interval(row: Any) -> str:
    return f"(95% interval {row['lower'] - 1:+.0%} to {row['upper'] - 1:+.0%})"


def _detectable(table: pd.DataFrame, dimension: str) -> str:
    levels = _levels(table, dimension)

    def rough(factor: float) -> str:
        return f"{5 * round(20 * (factor - 1)) or 5}%" if factor < 3 else "over 200%"

    steps = table[table["against"] != baseline(dimension)]
    if dimension in TIMES and len(steps):
        best = steps.loc[steps["detectable"].idxmin()]
        what = f"M in {best['level']} would have had to be higher than before"
        sizes = rough(best["detectable"])
    else:
        what = "M in one of them would have had to be higher than in the others"
        sizes = ", ".join(
            f"{rough(_against_the_rest(factor, len(levels)))} in {name}"
            for name, factor in zip(levels["level"], levels["detectable"], strict=True)
        )
    return (
        f"To be found four times in five, {what}, at all sizes, by roughly {sizes}; smaller "
        "changes could easily be missed."
    )


def _with_other_reporting(by_reporting: pd.DataFrame) -> str:
    alike, fitted, wider = (row for _, row in by_reporting.iterrows())
    sd = "reporting_programme_sd"
    return (
        f"With {sd} at 0 in place of {fitted[sd]:.2g}, the difference quoted would be about "
        f"{alike['estimate'] - 1:+.0%} {_interval(alike)}; at {wider[sd]:.2g}, about "
        f"{wider['estimate'] - 1:+.0%} {_interval(wider)}."
    )


def _proviso(by_reporting: pd.DataFrame, supported: bool, dimension: str) -> str:
    """Say whether the finding holds under the other priors for differences in reporting."""
    if by_reporting.empty:
        return ""
    alike, wider = "were the same in every programme", "differed twice as much as its prior says"
    holds = by_reporting["any_supported"].iloc[[0, -1]] == supported
    tipping = [case for case, held in zip((alike, wider), holds, strict=True) if not held]
    if tipping:
        outcome = "the evidence would not be clear" if supported else "a difference would be found"
        return f"; but {outcome} if reporting {' or '.join(tipping)}"
    return f"; the verdict would stand if reporting {alike}, or {wider}" * (
        dimension == "programme"
    )
