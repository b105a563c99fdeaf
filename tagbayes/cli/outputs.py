"""Writing a command's files."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tagbayes.atomic import replacing
from tagbayes.inference.progress import Reporter
from tagbayes.results.document import Document

if TYPE_CHECKING:
    from tagbayes.results.results import Results


def write_all(folder: Path, files: Mapping[str, Any]) -> list[str]:
    """Write tables, documents and things that can `save`; return the names of those written.

    All are complete before any replaces an earlier run's. An empty table removes its file.
    """
    kept = {n: v for n, v in files.items() if not (isinstance(v, pd.DataFrame) and v.empty)}
    with ExitStack() as stack:
        for name, content in kept.items():
            scratch = stack.enter_context(replacing(folder / name))
            if isinstance(content, pd.DataFrame):
                content.to_csv(scratch, index=False)
            elif isinstance(content, Document):
                scratch.write_text(f"{content}\n", encoding="utf-8")
            else:
                content.save(scratch)
    for name in files.keys() - kept.keys():
        (folder / name).unlink(missing_ok=True)
    return list(kept)


def write_fit(folder: Path, fit: "Results") -> tuple[list[str], list[str]]:
    """Write a fit's files and then its checks; return their names, and what the checks found."""
    files = {"fit.nc": fit, "estimates.csv": fit.estimates(), "summary.txt": fit.summary()}
    names = write_all(folder, files)
    tables = {
        "predictions.csv": "predictions",
        "residuals.csv": "residuals",
        "influence.csv": "influence",
    }
    try:
        checks = fit.checks()
    except Exception as error:  # the fit is finished, and must not be lost to its checks
        Reporter(True).say(f"The fit is saved, but could not be checked: {error}")
        write_all(folder, dict.fromkeys(["checks.txt", *tables], pd.DataFrame()))
        return names, []
    files = {"checks.txt": checks.summary()} | {
        n: getattr(checks, key) for n, key in tables.items()
    }
    return names + write_all(folder, files), checks.findings
