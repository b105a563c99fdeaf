"""The commands that work on saved results."""

import sys
import warnings
from pathlib import Path
from typing import Any

from tagbayes.atomic import prepare_folder
from tagbayes.cli.remedies import Remedies
from tagbayes.errors import InputError, TagBayesWarning, listing
from tagbayes.inference.progress import Reporter, show
from tagbayes.reporting.export import export_M
from tagbayes.studies.ensemble import ENSEMBLE, Ensemble, load_either


def report(source: Path, out: Path | None) -> None:
    """Write the report of a fit or of a command's folder."""
    from tagbayes.reporting.report import report_saved

    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: a report is a web page. End the name in .html.")
    if out or source.exists():
        prepare_folder(
            out.expanduser().parent if out else source if source.is_dir() else source.parent
        )
    show(f"Wrote {report_saved(source, out)}")


def export(
    source: Path, to: str, out: Path | None, draws: int | None, ages: dict[str, Any]
) -> bool:
    """Write or print M at age, and return whether the fit converged."""
    if (source / ENSEMBLE).exists() and not (source / "fit.nc").exists():
        source /= ENSEMBLE
    fits = sorted(path.parent for path in source.glob("*/fit.nc"))
    if fits and not (source / "fit.nc").exists():
        raise InputError(f"{source} holds a study. Choose one of its fits: {listing(fits)}.")
    source = source / "fit.nc" if source.is_dir() else source
    if out and out.expanduser().resolve() == source.resolve():
        raise InputError(f"{out} is the fit itself. Choose another name.")
    fit = load_either(source)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TagBayesWarning)  # the notes have them
        text, notes = export_M(fit, to, out, draws, ages)
    if not out:
        show(text, end="")
    if not out and text.startswith("#") and sys.stdout.isatty():  # its comments are the notes
        notes = []
    for line in [*notes, *[f"Wrote {out}"] * bool(out)]:
        Reporter(True).say(Remedies(flags=ages).reword(line))
    return isinstance(fit, Ensemble) or fit.converged
