"""report.html: one page that works offline, with the answer first."""

import json
import os
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from tagbayes.atomic import write_text
from tagbayes.document import Content, numeric_columns
from tagbayes.errors import InputError
from tagbayes.reporting.answer import answer_of
from tagbayes.reporting.figures import draw_all
from tagbayes.reporting.findings import FINDINGS, Findings
from tagbayes.results.prior_lines import prior_lines
from tagbayes.results.results import Results
from tagbayes.results.summary import MISFIT, cautions, diagnosis, estimate_sections
from tagbayes.studies.ensemble import Ensemble, load_either

REPORT = "report.html"
_TITLES = {
    "Comparison": "Comparison of variants",
    "Sensitivity": "Sensitivity to priors and settings",
    "Ensemble": "M pooled over structural choices",
    "Power": "Power and precision, by simulation",
    "Retrospective": "Retrospective analysis",
    "Jitter": "Jittered starts",
    "Profile": "Likelihood profiles",
}


def write_report(
    path: str | os.PathLike[str],
    fit: Results | None,
    findings: Findings | None = None,
    command: str = "",
) -> None:
    """Write the report of a fit, of a study, or of a study and its main fit."""
    pictures, failures = draw_all(fit, findings)
    compared = findings is not None and findings.kind == "Comparison"
    tables = findings.tables if findings else {}
    if compared:  # its figure of changes is the same as the fit's
        pictures = list({picture.caption: picture for picture in pictures}.values())
    own = [*fit.description["failures"], *cautions(fit.description)] if fit else []
    answers, warnings, misfit = [], [*own, *failures], list[str]()
    parts: dict[str, list[tuple[str, Content]]] = {}
    if findings:
        answers, parts["Evidence"] = [findings.answer], findings.sections
        repeated = " ".join(findings.warnings)
        warnings = [*findings.warnings, *(each for each in warnings if each not in repeated)]
    if fit:
        about = f"The details below are of {findings.fit!r}. " if findings and compared else ""
        about += "The details below are of the base case. " * bool({"curves", "series"} & {*tables})
        answers.append(about + answer_of(fit, verdict=not compared))
        try:
            checks = fit.checks()
        except Exception as error:  # the rest of the report still stands
            checked, misfit = [], fit.description["misfit"]
            warnings.append(f"The fit could not be checked against its data: {error}")
        else:
            checked, misfit = checks.evidence(), checks.misfit
            answers.append(checks.answer)
            warnings += [each for each in checks.findings if each not in misfit]
        parts |= _of_fit(fit, checked)
        warnings = [each for each in warnings if not each.endswith(tuple(misfit))]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tagbayes.reporting", "."), autoescape=True, trim_blocks=True
    )
    environment.tests["table"] = lambda content: isinstance(content, pd.DataFrame)
    environment.globals["numeric_columns"] = numeric_columns
    page = environment.get_template("report.html.j2").render(
        title=_TITLES[findings.kind] if findings else fit and fit.description["title"],
        data=fit and fit.description["overview"]["Data"],
        sound=not fit or fit.converged,
        answers=answers,
        misfit=(MISFIT, misfit),
        warnings=warnings,
        pictures=pictures,
        parts=parts,
        command=command or (findings and findings.command),
        recipe=fit and _recipe(fit, f"{findings.fit}/" if findings and findings.fit else ""),
    )
    write_text(page, path)


def report_saved(source: Path, out: Path | None) -> Path:
    """Write the report of a saved fit or of a command's folder, and return its path."""
    findings, folder = None, source if source.is_dir() else source.parent
    if source.is_dir() and (source / FINDINGS).exists():
        findings = Findings.load(source / FINDINGS)
    elif source.is_dir() and not (source / "fit.nc").exists():
        findings = _from_text(source)
    fit = None
    if not findings or findings.fit:
        fit = load_either(
            source / (findings.fit if findings else "") / "fit.nc" if source.is_dir() else source
        )
    if isinstance(fit, Ensemble):
        fit, findings = None, Findings.of(fit)
    named = REPORT if source.is_dir() or source.name == "fit.nc" else f"{source.stem}.html"
    write_report(out or folder / named, fit, findings)
    return out or folder / named


def _from_text(folder: Path) -> Findings:
    """Make findings from the printed summary, for a folder that has no file of them."""
    for kind in _TITLES:
        if (path := folder / f"{kind.lower()}.txt").exists():
            text, fit = path.read_text(encoding="utf-8"), "base" * (kind == "Sensitivity")
            if kind == "Comparison":
                fit = pd.read_csv(folder / "comparison.csv", dtype=str)["variant"][0]
            answer = " ".join(text.split("\n\n")[0].splitlines()[2:])
            return Findings(kind, answer, [], [("", text)], fit=fit)
    raise InputError(f"{folder} holds no results. Give a fit.nc, or the --out of a command.")


def _of_fit(
    fit: Results, checked: list[tuple[str, Content]]
) -> dict[str, list[tuple[str, Content]]]:
    """Return the report's parts on a fit, given the sections of its checks."""
    d = fit.description
    return {
        "Estimates": estimate_sections(d, fit.estimates()),
        "Data and model": [
            ("", d["overview"]),
            ("How the data were read", d["reading"]),
            ("Account of the fish", d["account"]),
            ("Notes", d["notes"]),
        ],
        "Priors": [("", prior_lines(d))],
        "Diagnostics": [
            ("", f"By {d['diagnostics'].get('sampler', fit.method)}: {diagnosis(d)}."),
            *checked,
        ],
    }


def _settings(model: dict[str, Any]) -> dict[str, str]:
    """Write out a model's arguments, and those of its parts. A table is only named."""
    settings = {}
    for name, part in model.get("parts", {}).items():
        own = _settings(part["model"]) if "kind" in part else {}
        settings[name] = part.get("kind") or f"the function {part['function']}"
        settings |= {f"{name}.{key}": value for key, value in own.items()}
    for key, value in model.items():
        if key not in ("priors", "parts", "stand_ins", "origin") and value is not None:
            is_table = isinstance(value, dict) and "cells" in value
            settings[key] = value["name"] if is_table else json.dumps(value, ensure_ascii=False)
    return settings


def _recipe(fit: Results, folder: str) -> dict[str, Any]:
    d = fit.description
    options = ", ".join(
        f"{key}={value!r}" for key, value in d["options"].items() if value is not None
    )
    settings = _settings(d["model"])
    own = ", model=your_model" if fit.model.needs_code() or "cannot_build" in d else ""
    return {
        "code": f'import tagbayes as tb\nfit = tb.load("{folder}fit.nc"{own}).model.fit({options})',
        "settings": {"kind": d["kind"]} | settings,
        "versions": ", ".join(f"{name} {version}" for name, version in d["versions"].items()),
    }
