"""M at age in the units and layout of each assessment program."""

import os
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.atomic import replacing, require_text_name, spare
from tagbayes.data.assessment.flags import Flags
from tagbayes.data.assessment.read import assessment_files
from tagbayes.data.tables.csv_writer import csv_text
from tagbayes.errors import InputError, TagBayesWarning, listing, unknown
from tagbayes.reporting.at_age import AgeSettings, M_at_age, MAtAge
from tagbayes.results.destination import spare_inputs
from tagbayes.results.results import Results
from tagbayes.results.summary import MISFIT
from tagbayes.settings import respell
from tagbayes.studies.ensemble import Ensemble

# For each format: the width of its ages, how far into one the first starts, and if it has sexes.
# Unless its length is given, MULTIFAN-CL's class a is taken to be a periods old at its middle.
_FORMATS: dict[str, tuple[Any, float, bool]] = {
    "csv": ("quarter", 0.0, True),
    "ss3": ("year", 0.0, True),
    "mfcl": ("quarter", 0.5, False),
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
    text, notes = _export(source, to, draws, s)
    if path is not None:
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="\n")
    return text, notes


def _lead(source: Results | Ensemble) -> Results:
    return source.lead if isinstance(source, Ensemble) else source


def _export(
    source: Results | Ensemble, to: str, draws: int | None, s: AgeSettings
) -> tuple[str, list[str]]:
    if (to := respell(str(to), _FORMATS)) not in _FORMATS:
        raise unknown("format", to, _FORMATS)
    if s.season_months and to != "ss3":
        raise InputError(f"season_months = {s.season_months} is for Stock Synthesis. Remove it.")
    found, fit = M_at_age(source, s, *_FORMATS[to]), _lead(source)
    notes = ["NOT CONVERGED: do not use these values."] * (not fit.converged)
    if fit is source and fit.description.get("misfit"):
        notes.append(f"{MISFIT}, so these values may be biased. See the fit's summary.")
    notes += ["The data are SIMULATED."] * fit.data.simulated + found.notes
    table, (vectors, scenarios) = found.table(), _vectors(found, draws)
    if to == "csv":
        if draws:
            parts = [
                found.ages.iloc[:, :2].assign(draw=k, M=M, **{"sex": sex} if sex else {})
                for k, by_sex in enumerate(vectors, start=1)
                for sex, M in by_sex.items()
            ]
            table = pd.concat(parts)
            if scenarios:
                table["scenario"] = np.array(scenarios)[table["draw"] - 1]
        return csv_text(
            table.assign(**{"simulated": 1} if fit.data.simulated else {}), float_format="%.8g"
        ), notes
    unit, first = float(found.months), found.ages["age_from"].iloc[0]
    if to == "ss3":
        unit, more = _ss3_unit(found.months, s.season_months)
    else:
        more = _mfcl_flags(found.flags)
    notes, years = [*notes, *more], unit / 12
    head = (
        f"M per {_span(unit)}, from a tagbayes {fit.description['kind']} "
        f"{'ensemble fitted' if found.mixture else 'fit'} to {fit.data.source}. "
        f"There are {len(found.ages)} ages, each {found.months} month{'s' * (found.months > 1)} "
        f"wide, from {first:g} years."
    )
    lines = [line for text in (head, *notes) for line in _comment(text)]
    for k, by_sex in enumerate(vectors, start=1):
        lines += ["", f"# Posterior draw {k} of {draws}"] if draws else []
        lines += _comment(f"From scenario {scenarios[k - 1]!r}") if scenarios else []
        lines += (_ss3 if to == "ss3" else _mfcl)({sex: M * years for sex, M in by_sex.items()})
    for end in () if draws else ("lower", "upper"):
        for sex, own in table.groupby(table.get("sex", pd.Series("", table.index)), sort=False):
            lines.append(f"# 95% {end}{f', {sex}' * bool(sex)}: {_row(own[end] * years, 4)}")
    return "\n".join(lines) + "\n", notes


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
    caution = (
        f"CHECK THE UNITS: these rates are per {name}, which suits only a model that declares each "
        f"{name} as a season of 12 months; if so, say season_months = 12. A model with one season "
        f"of one {name} also counts ages in {name}s, but needs rates per year, {12 // width} "
        f"times these; for that, give season_months = {width}."
    )
    warnings.warn(caution, TagBayesWarning, stacklevel=5)
    return width, [caution]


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
