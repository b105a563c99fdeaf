"""M at age in the units and layout of each assessment program."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.data.tables.csv_writer import csv_text
from tagbayes.errors import InputError, unknown
from tagbayes.reporting.at_age import AgeSettings, M_at_age, MAtAge
from tagbayes.results.results import Results
from tagbayes.settings import respell

# For each format: the width of its ages, how far into one the first starts, and if it has sexes.
# Unless its length is given, MULTIFAN-CL's class a is taken to be a periods old at its middle.
_FORMATS: dict[str, tuple[Any, float, bool]] = {
    "csv": ("quarter", 0.0, True),
    "ss3": ("year", 0.0, True),
    "mfcl": ("quarter", 0.5, False),
}


def export_M(
    fit: Results, to: str, draws: int | None, settings: dict[str, Any]
) -> tuple[str, list[str]]:
    """Return the text of an export, and notes on how it was made."""
    if (to := respell(str(to), _FORMATS)) not in _FORMATS:
        raise unknown("format", to, _FORMATS)
    found = M_at_age(fit, AgeSettings.read(settings), *_FORMATS[to])
    notes = ["NOT CONVERGED: do not use these values."] * (not fit.converged)
    notes += ["The data are SIMULATED."] * fit.data.simulated + found.notes
    table, vectors = found.table(), _vectors(found, draws)
    if to == "csv":
        if draws:
            parts = [
                found.ages.iloc[:, :2].assign(draw=k, M=M, **{"sex": sex} if sex else {})
                for k, by_sex in enumerate(vectors, start=1)
                for sex, M in by_sex.items()
            ]
            table = pd.concat(parts)
        return csv_text(
            table.assign(**{"simulated": 1} if fit.data.simulated else {}), float_format="%.8g"
        ), notes
    step, first = found.step, found.ages["age_from"].iloc[0]
    head = (
        f"M per {step.name}, from a tagbayes {fit.description['kind']} fit to {fit.data.source}. "
        f"There are {len(found.ages)} ages, each a {step.name} wide, from {first:g} years."
    )
    lines = [line for text in (head, *notes) for line in _comment(text)]
    for k, by_sex in enumerate(vectors, start=1):
        lines += ["", f"# Posterior draw {k} of {draws}"] if draws else []
        lines += (_ss3 if to == "ss3" else _mfcl)(
            {sex: M * step.years for sex, M in by_sex.items()}
        )
    for end in () if draws else ("lower", "upper"):
        for sex, own in table.groupby(table.get("sex", pd.Series("", table.index)), sort=False):
            lines.append(f"# 95% {end}{f', {sex}' * bool(sex)}: {_row(own[end] * step.years, 4)}")
    return "\n".join(lines) + "\n", notes


def _vectors(found: MAtAge, draws: int | None) -> list[dict[str, Any]]:
    """Return the estimate by sex, or so many evenly spaced draws of it."""
    if draws is None:
        return [
            {
                sex: np.median(v, axis=0) if found.has_draws else v[0]
                for sex, v in found.values.items()
            }
        ]
    count = len(next(iter(found.values.values())))
    if not found.has_draws:
        raise InputError('Maximum likelihood has no draws. Refit with method = "nuts".')
    if not (isinstance(draws, int) and 0 < draws <= count):
        raise InputError(
            f"draws = {draws!r}: give a number from 1 to {count:,}, which the fit has."
        )
    return [{sex: v[k * count // draws] for sex, v in found.values.items()} for k in range(draws)]


def _ss3(by_sex: dict[str, Any]) -> Iterator[str]:
    ages = len(next(iter(by_sex.values())))
    yield f"3 #_natM_type: by age, for Nages = {ages - 1}; remove the model's NatM parameters"
    yield f"#_ages 0 to {ages - 1}; the model needs one row for each sex and growth pattern"
    for sex, M in by_sex.items():
        yield _row(M) + f" #_{sex}" * bool(sex)


def _mfcl(by_sex: dict[str, Any]) -> Iterator[str]:
    (M,) = by_sex.values()
    if not M.all():
        raise InputError('M is 0 at some age, which has no log. Use a fit by method = "nuts".')
    logs = np.log(M)
    yield from ("# natural mortality: the geometric mean", _row([np.exp(logs.mean())]))
    yield "# age_pars: row 2 is the log of M over that mean. Keep any other rows that you use."
    yield "# The run must take M from these two entries, and not from a Lorenzen curve in row 5."
    yield from (_row((logs - logs.mean()) * (row == 1) + 0.0) for row in range(10))


def _row(values: Any, digits: int = 8) -> str:
    return " ".join(f"{value:.{digits}g}" for value in values)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), 96, initial_indent="# ", subsequent_indent="# ")
