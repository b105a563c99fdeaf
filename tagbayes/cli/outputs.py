"""Writing a command's files."""

import shlex
import subprocess
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tagbayes.atomic import replacing
from tagbayes.data.tables.csv_writer import csv_text
from tagbayes.inference.progress import Reporter
from tagbayes.results.destination import record_inputs
from tagbayes.results.document import Document

if TYPE_CHECKING:
    from tagbayes.results.results import Results

# Past this many cells, those with nothing seen and almost nothing expected are left out.
_MOST_RESIDUALS = 50_000


def write_all(folder: Path, files: Mapping[str, Any]) -> list[str]:
    """Write tables, documents and things that can `save`; return the names of those written.

    All are complete before any replaces an earlier run's. An empty table removes its file.
    """
    kept = {n: v for n, v in files.items() if not (isinstance(v, pd.DataFrame) and v.empty)}
    with ExitStack() as stack:
        for name, content in kept.items():
            scratch = stack.enter_context(replacing(folder / name))
            if isinstance(content, pd.DataFrame):
                scratch.write_text(csv_text(content), encoding="utf-8", newline="")
            elif isinstance(content, Document):
                scratch.write_text(f"{content}\n", encoding="utf-8")
            else:
                content.save(scratch)
    for name in files.keys() - kept.keys():
        (folder / name).unlink(missing_ok=True)
    return list(kept)


def write_fit(folder: Path, fit: "Results", inputs: list[Path]) -> tuple[list[str], Document]:
    """Write a fit's files and then its checks; return their names, and the summary of both."""
    from tagbayes.results.summary import cautions, summarise

    record_inputs(fit.idata, inputs)
    files = {"fit.nc": fit, "estimates.csv": fit.estimates(), "summary.txt": fit.summary()}
    names = write_all(folder, files)
    tables = {
        "predictions.csv": "predictions",
        "residuals.csv": "residuals",
        "influence.csv": "influence",
    }
    try:
        with Reporter(True).stage(f"Checking the fit in {folder}"):
            checks = fit.checks()
    except Exception as error:  # the fit is finished, and must not be lost to its checks
        Reporter(True).say(f"The fit is saved, but could not be checked: {error}")
        write_all(folder, dict.fromkeys(["checks.txt", *tables], pd.DataFrame()))
        return names, fit.summary()
    files = {"checks.txt": checks.summary()} | {
        n: getattr(checks, key) for n, key in tables.items()
    }
    if len(cells := checks.residuals) > _MOST_RESIDUALS:
        files["residuals.csv"] = cells[(cells["observed"] != 0) | (cells["expected"].abs() > 0.05)]
    # Only some kinds of fit hold what their checks find.
    said = {"misfit": checks.misfit, "warnings": [*cautions(fit.description), *checks.findings]}
    summary = summarise(fit.description | said, fit.estimates())
    written = write_all(folder, files | {"summary.txt": summary})
    return list(dict.fromkeys([*names, *written])), summary


def write_page(folder: Path, fit: "Results | None", study: Any = None, name: str = "") -> list[str]:
    """Write the report of a fit, or of a study and its main fit; return the names of the files.

    The results are already saved, so a failure here is only mentioned.
    """
    from tagbayes.reporting.findings import FINDINGS, Findings
    from tagbayes.reporting.report import REPORT, write_report

    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    command = join(["tagbayes", *sys.argv[1:]])
    try:
        for stale in (REPORT, FINDINGS):
            (folder / stale).unlink(missing_ok=True)
        findings = None if study is None else Findings.of(study, name, command)
        names = write_all(folder, {FINDINGS: findings} if findings else {})
        with Reporter(True).stage("Drawing the report"):
            write_report(folder / REPORT, fit, findings, command)
    except Exception as error:
        Reporter(True).say(f"The results are saved, but their report could not be made: {error}")
        return []
    return [REPORT, *names]
