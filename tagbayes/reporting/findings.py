"""What a study of many fits found, as plain data from which its report can be made again."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd

from tagbayes.atomic import write_text
from tagbayes.document import Content
from tagbayes.errors import InputError

#: The file, among a study's results, that holds its findings.
FINDINGS = "findings.json"
_TABLES = {
    "Comparison": ("table", "changes"),
    "Sensitivity": ("table", "likelihood", "intervals"),
    "Ensemble": ("curves", "spread"),
    "Power": ("detection", "precision"),
    "Retrospective": ("table", "series", "rho"),
    "Jitter": ("table", "series"),
    "Profile": ("table", "series", "likelihood"),
}


@dataclass(frozen=True, eq=False)
class Findings:
    """A study's `kind`, `answer`, `warnings` and summary, with the `tables` that it plots.

    `fit` is the folder, beside the findings, of the fit that the report also describes.
    """

    kind: str
    answer: str
    warnings: list[str]
    sections: list[tuple[str, Content]]
    tables: dict[str, Any] = field(default_factory=dict)
    fit: str = ""
    command: str = ""

    @classmethod
    def of(cls, study: Any, fit: str = "", command: str = "") -> Self:
        """Take them from the result of a study."""
        kind, every = type(study).__name__, study.summary().sections
        sections = [
            (h, c) for h, c in every if h != "Warnings" and c is not study.answer and len(c)
        ]
        tables = {name: getattr(study, name) for name in _TABLES[kind]}
        tables |= {"threshold": study.threshold} if kind == "Comparison" else {}
        if kind == "Sensitivity" and study.ensemble:
            tables |= {name: getattr(study.ensemble, name) for name in _TABLES["Ensemble"]}
        warnings = study.failures if kind == "Power" else study.warnings
        return cls(kind, study.answer, list(warnings), sections, tables, fit, command)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""

        def restored(plain: dict[str, Any]) -> Any:
            if set(plain) != {"data frame"}:
                return plain
            return pd.DataFrame(**plain["data frame"]).infer_objects()

        try:
            return cls(**json.loads(path.read_text(encoding="utf-8"), object_hook=restored))
        except (OSError, ValueError, TypeError):
            raise InputError(
                f"{path} is damaged. Run its study again, or report one fit."
            ) from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write them as JSON."""

        def plain(table: pd.DataFrame) -> Any:
            return {"data frame": json.loads(table.to_json(orient="split", index=False))}

        write_text(json.dumps(vars(self), default=plain), path)
