"""Refusing a name for an output that would destroy an input, or mislead."""

from collections.abc import Iterable
from pathlib import Path

from tagbayes.errors import InputError

_NOT_TEXT = (
    ".xlsx .xlsm .xlsb .xls .ods .numbers .docx .doc .pdf .html .htm .png .nc .parquet .feather "
    ".rds .rda .rdata .json .toml .gz .zip"
).split()


def spare(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over any of the files being read, by whatever path it is reached."""
    target = target.expanduser()
    if target.exists() and any(each.exists() and target.samefile(each) for each in inputs):
        raise InputError(f"{target} is one of the files being read. Choose another name.")


def require_text_name(target: Path) -> None:
    """Refuse a name that promises some other format than the plain text to be written."""
    if target.suffix.lower() in _NOT_TEXT:
        raise InputError(
            f"{target} would hold plain text, which {target.suffix} does not stand for. End the "
            f"name in .csv or .txt, as in {target.with_suffix('.csv').name}."
        )
