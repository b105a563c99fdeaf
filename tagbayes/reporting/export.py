"""M at age in the units and layout of each assessment program."""

import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.atomic import replacing
from tagbayes.data.assessment.flags import Flags
from tagbayes.data.assessment.read import assessment_files
from tagbayes.data.tables.csv_writer import csv_text
from tagbayes.errors import InputError, listing, unknown
from tagbayes.output_names import require_text_name, spare
from tagbayes.reporting.at_age import MARKS, AgeSettings, M_at_age, MAtAge
from tagbayes.reporting.doubts import Doubts
from tagbayes.results.destination import spare_inputs
from tagbayes.results.results import Results
from tagbayes.settings import respell
from tagbayes.studies.ensemble import Ensemble

# For each format: the usual width of its ages, if it has one; whether its ages count from
# recruitment; and whether it has sexes.
_FORMATS: dict[str, tuple[Any, bool, bool]] = {
    "csv": ("quarter", False, True),
    "ss3": ("year", False, True),
    "mfcl": (None, True, False),
}
_AGE_FLAGS = (109, 33, 73, 47, 48, 81)


def export_M(
    source: Results | Ensemble, to: str, path: Any, draws: int | None, settings: dict[str, Any]
) -> tuple[str, list[str]]:
    """Return the text of an export, and notes on how it was made. Write it to any `path`."""
    s, fit = AgeSettings.read(settings), _lead(source)
    if path is not None:
        require_text_name(target := Path(path).expanduser())
        spare_inputs(fit.idata, target, "export")
        if isinstance(s.assessment, str | os.PathLike):
            spare(target, assessment_files(Path(s.assessment).expanduser()))
    if (to := respell(str(to), _FORMATS)) not in _FORMATS:
        raise unknown("format", to, _FORMATS)
    if s.season_months and to != "ss3":
        raise InputError(f"season_months = {s.season_months} is for Stock Synthesis. Remove it.")
    found = M_at_age(source, s, *_FORMATS[to])
    unit, more = float(found.months), list[str]()
    if to == "ss3":
        unit, more = _ss3_unit(found.months, s.season_months)
    elif to == "mfcl":
        more = _mfcl_flags(found.flags)
    doubts = Doubts.of(source)
    notes = [*doubts.sentences, *found.notes, *more]
    if doubts.simulated:
        notes.insert(len(doubts.sentences), "The data are SIMULATED.")
    if to == "csv":
        table = found.table() if draws is None else _table_of_draws(found, draws)
        text = csv_text(doubts.added_to(table), float_format="%.8g")
    else:
        comments = [_heading(fit, found, unit), *notes, *_marked(found.ages, to)]
        text = _entries(to, found, draws, unit / 12, comments)
    doubts.warn()
    if path is not None:
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="\n")
    return text, notes


def table_of_M(source: Results | Ensemble, settings: dict[str, Any]) -> pd.DataFrame:
    """Return the table that an export to CSV holds."""
    table = M_at_age(source, AgeSettings.read(settings), *_FORMATS["csv"]).table()
    doubts = Doubts.of(source)
    doubts.warn()
    return doubts.added_to(table)


def _lead(source: Results | Ensemble) -> Results:
    return source.lead if isinstance(source, Ensemble) else source


def _table_of_draws(found: MAtAge, draws: int) -> pd.DataFrame:
    vectors, scenarios = _vectors(found, draws)
    parts = [
        found.ages.iloc[:, :2].assign(draw=k, M=M, **{"sex": sex} if sex else {})
        for k, by_sex in enumerate(vectors, start=1)
        for sex, M in by_sex.items()
    ]
    table = pd.concat(parts)
    if scenarios:
        table["scenario"] = np.array(scenarios)[table["draw"] - 1]
    return table.assign(**{mark: found.ages[mark] for mark in MARKS if mark in found.ages})


def _heading(fit: Results, found: MAtAge, unit: float) -> str:
    return (
        f"M per {_span(unit)}, from a tagbayes {fit.description['kind']} "
        f"{'ensemble fitted' if found.mixture else 'fit'} to {fit.data.source}. "
        f"There are {len(found.ages)} ages, each {found.months} month{'s' * (found.months > 1)} "
        f"wide, from {found.ages['age_from'].iloc[0]:g} years."
    )


def _marked(ages: pd.DataFrame, to: str) -> Iterator[str]:
    """Name the marked ages as the program numbers them."""
    name, first = ("ages", 0) if to == "ss3" else ("age classes", 1)
    for mark in MARKS:
        if mark in ages and ages[mark].any():
            yield f"{mark.capitalize()} {name}: {_row(first + np.flatnonzero(ages[mark]))}"


def _entries(to: str, found: MAtAge, draws: int | None, years: float, comments: list[str]) -> str:
    """Return the text for an assessment program, with rates per so many `years`."""
    vectors, scenarios = _vectors(found, draws)
    lines = [line for text in comments for line in _comment(text)]
    for k, by_sex in enumerate(vectors, start=1):
        lines += ["", f"# Posterior draw {k} of {draws}"] if draws else []
        lines += _comment(f"From scenario {scenarios[k - 1]!r}") if scenarios else []
        lines += (_ss3 if to == "ss3" else _mfcl)({sex: M * years for sex, M in by_sex.items()})
    table = found.table()
    for end in () if draws else ("lower", "upper"):
        for sex, own in table.groupby(table.get("sex", pd.Series("", table.index)), sort=False):
            lines.append(f"# 95% {end}{f', {sex}' * bool(sex)}: {_row(own[end] * years, 4)}")
    return "\n".join(lines) + "\n"


def _vectors(found: MAtAge, draws: int | None) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the estimate by sex, or so many evenly spaced draws of it and any scenario of each."""
    if draws is None:
        return [{sex: found.limits(sex)[0] for sex in found.values}], []
    count = len(next(iter(found.values.values())))
    if not found.has_draws:
        raise InputError('Maximum likelihood has no draws. Refit with method = "nuts".')
    if not (isinstance(draws, int) and 0 < draws <= count):
        raise InputError(
            f"draws = {draws!r}: give a number from 1 to {count:,}, which the fit has."
        )
    rows = found.mixture.spaced(draws) if found.mixture else np.arange(draws) * count // draws
    scenarios = found.mixture.scenarios[rows].tolist() if found.mixture else []
    return [{sex: v[row] for sex, v in found.values.items()} for row in rows], scenarios


def _span(months: float) -> str:
    return {1.0: "month", 3.0: "quarter", 12.0: "year"}.get(months, f"{months:g} months")


def _ss3_unit(width: int, declared: int | None) -> tuple[float, list[str]]:
    """Return the true months that a rate is for, given an age's `width` and its `declared` one.

    Stock Synthesis multiplies M by a season's declared months over 12.
    """
    if width == 12:
        return 12, []
    if declared is not None:
        note = f"This suits a model that has one season, which it declares as {declared} months."
        return 12 * width / declared, [note]
    name = _span(width)
    raise InputError(
        f"Stock Synthesis can count ages in {name}s in two ways, whose rates differ "
        f"{12 // width}-fold. If its data file declares each {name} as a season of 12 months, give "
        f"season_months = 12. If it declares one season of one {name}, give "
        f"season_months = {width}."
    )


def _mfcl_flags(run: Flags) -> list[str]:
    """Name the flags that would have MULTIFAN-CL ignore, change or estimate this M."""
    notes = [
        "MULTIFAN-CL uses this M, and holds it fixed, only if age flags 109, 33 and 73 and parest "
        "flag 121 are 0 in every phase, as are the rarer age flags 47, 48 and 81."
    ]
    found = [f"age flag {k} = {run.age[k]}" for k in _AGE_FLAGS if run.age.get(k)]
    found += [f"parest flag 121 = {run.parest.get(121)}"] * bool(run.parest.get(121))
    return notes + [f"CHANGE THE RUN: {run.source} has {listing(found)}."] * bool(found)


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
    yield from (_row((logs - logs.mean()) * (row == 1) + 0.0) for row in range(10))
    yield "# In the run script, set these flags, and remove every line that sets them otherwise:"
    yield from (f"#   2 {flag} 0" for flag in _AGE_FLAGS)
    yield "#   1 121 0"


def _row(values: Any, digits: int = 8) -> str:
    return " ".join(f"{value:.{digits}g}" for value in values)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), 96, initial_indent="# ", subsequent_indent="# ")
