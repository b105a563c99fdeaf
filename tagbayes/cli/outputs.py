"""Writing a command's files."""

import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tagbayes.atomic import WriteError, replace_together, write_text
from tagbayes.data.tables.csv_writer import write_csv
from tagbayes.document import Document
from tagbayes.inference.progress import Reporter
from tagbayes.results.destination import record_inputs

if TYPE_CHECKING:
    from tagbayes.results.results import Results

# Past this many cells, those with nothing seen and almost nothing expected are left out.
_MOST_RESIDUALS = 50_000


def write_all(folder: Path, files: Mapping[str, Any]) -> list[str]:
    """Write tables, documents and things that can `save`; return the names of those written.

    All are complete before any replaces an earlier run's. An empty table removes its file.
    """
    kept = {n: v for n, v in files.items() if not (isinstance(v, pd.DataFrame) and v.empty)}
    replace_together(folder, {name: _writer(content) for name, content in kept.items()})
    for name in files.keys() - kept.keys():
        (folder / name).unlink(missing_ok=True)
    return list(kept)


def _writer(content: Any) -> Callable[[Path], object]:
    if isinstance(content, pd.DataFrame):
        return partial(write_csv, content)
    return partial(write_text, f"{content}\n") if isinstance(content, Document) else content.save


def _unfinished(error: WriteError, folder: Path, lacking: str) -> WriteError:
    """Say what a folder holds, when the results fitted in it and a later file did not."""
    return WriteError(
        f"{error} The results are saved in {folder}, without their {lacking}; any there is from an "
        "earlier run."
    )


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
    try:
        written = write_all(folder, files | {"summary.txt": summary})
    except WriteError as error:
        raise _unfinished(error, folder, "checks or report") from None
    return list(dict.fromkeys([*names, *written])), summary


def write_page(folder: Path, fit: "Results | None", study: Any = None, name: str = "") -> list[str]:
    """Write the report of a fit, or of a study and its main fit; return the names of the files.

    The results are already saved, so a failure to draw it is only mentioned.
    """
    from tagbayes.reporting.findings import FINDINGS, Findings
    from tagbayes.reporting.report import REPORT, write_report

    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    command = join(["tagbayes", *sys.argv[1:]])
    names: list[str] = []
    try:
        if study is None:
            (folder / FINDINGS).unlink(missing_ok=True)
        findings = None if study is None else Findings.of(study, name, command)
        names = write_all(folder, {FINDINGS: findings} if findings else {})
        with Reporter(True).stage("Drawing the report"):
            write_report(folder / REPORT, fit, findings, command)
    except WriteError as error:
        raise _unfinished(error, folder, "report") from None
    except Exception as error:
        for stale in {REPORT, FINDINGS}.difference(names):
            with suppress(OSError):  # Windows cannot remove a file that is open
                (folder / stale).unlink()
        Reporter(True).say(f"The results are saved, but their report could not be made: {error}")
        return []
    return [REPORT, *names]
