"""Trying each place that a command will write to, before it does any long work."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from tagbayes.atomic import prepare_folder, require_closed
from tagbayes.data.assessment.assessment import TABLES
from tagbayes.errors import InputError
from tagbayes.output_names import spare

_PAGE = ["report.html", "findings.json"]
_FIT = "fit.nc estimates.csv summary.txt checks.txt predictions.csv residuals.csv influence.csv"
#: The files that each command writes in its folder.
FILES = {
    command: [*names.split(), *_PAGE]
    for command, names in {
        "fit": _FIT,
        "compare": "comparison.csv comparison.txt changes.csv loo.csv averaged.csv "
        "contrasts.csv by_reporting.csv mixing_tests.csv",
        "sensitivity": "sensitivity.nc sensitivity.csv sensitivity.txt dependence.csv "
        "power_scaling.csv prior_posterior.csv likelihood.csv ensemble.nc ensemble.csv "
        "spread.csv",
        "power": "power.csv power.txt precision.csv replicates.csv",
        "retrospective": "retrospective.txt retrospective.csv series.csv rho.csv",
        "jitter": "jitter.txt jitter.csv series.csv",
        "profile": "profile.txt profile.csv series.csv likelihood.csv",
    }.items()
}
_OF_AN_ASSESSMENT = [*(f"{name}.csv" for name in (*TABLES, "tags")), "biology.toml"]


def prepare_results(
    command: str, out: Path, inputs: Sequence[Path], fits: Iterable[str] = ()
) -> None:
    """Make a command's folder, and one in it for each of its `fits`, sparing its inputs."""
    folders = {out: FILES[command]} | {out / name: FILES["fit"] for name in fits}
    for path in (folder / name for folder, names in folders.items() for name in names):
        spare(path, inputs)
        require_closed(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is to go. Choose another --out.")
    for folder in folders:
        prepare_folder(folder)


def prepare_data(out: Path, inputs: Sequence[Path], simulated: bool = False) -> None:
    """Try a file of data, or a folder of tables. Simulated data replace only their like."""
    out = out.expanduser()
    files = [out / name for name in _OF_AN_ASSESSMENT] if out.is_dir() else [out]
    for path in (out, *files):
        spare(path, inputs)
    held = [path for path in files if path.is_file() and path.stat().st_size]
    if simulated and held and not _is_simulated(out / "catch.csv" if out.is_dir() else out):
        raise InputError(
            f"{held[0]} already exists, and does not hold simulated data. Remove it, or give "
            "another name with --out."
        )
    prepare_folder(out if out.is_dir() else out.parent)


def _is_simulated(path: Path) -> bool:
    """Look for the mark of simulated data: a .tag file's comment, or a table's column of 1s."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            head = file.read(10_000)
    except OSError:
        return False
    if re.search(r"^# tagbayes simulated = true$", head, re.MULTILINE):
        return True
    rows = csv.DictReader(head.splitlines()[:2])
    return next(rows, {}).get("simulated") == "1"
