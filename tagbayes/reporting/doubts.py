"""The reasons to distrust an exported M, which go wherever it goes."""

import warnings
from dataclasses import dataclass
from typing import Self

import pandas as pd

from tagbayes.errors import ConvergenceWarning, TagBayesWarning
from tagbayes.results.results import Results
from tagbayes.results.summary import MISFIT, cautions
from tagbayes.studies.ensemble import Ensemble
from tagbayes.studies.rejection import misfit_of

_NOT_CONVERGED = "NOT CONVERGED: do not use these values."


@dataclass(frozen=True)
class Doubts:
    """The state of a fit or an ensemble. `misfit` is None if it could not be checked."""

    converged: bool
    misfit: bool | None
    simulated: bool
    sentences: list[str]

    @classmethod
    def of(cls, source: Results | Ensemble) -> Self:
        """Find them, checking a fit against its data if that has not been done."""
        if isinstance(source, Ensemble):  # which pools only what has converged
            sentences = source.warnings
            if any(cautions(source.fits[name].description) for name in source.weights):
                sentences.append("Its fits have warnings, which the study's report gives.")
            return cls(True, source.misfit, source.lead.data.simulated, sentences)
        sentences, findings = [], misfit_of(source)
        if not source.converged:
            sentences.append(_NOT_CONVERGED)
        if findings:
            sentences.append(f"{MISFIT}, so these values may be biased. See the fit's report.")
        elif findings is None:
            sentences.append("The fit could not be checked against its data. Its report says why.")
        if cautions(source.description):
            sentences.append("The fit has warnings, which its summary gives.")
        misfit = None if findings is None else bool(findings)
        return cls(source.converged, misfit, source.data.simulated, sentences)

    def added_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table with them as its last columns, since a comment would spoil a CSV file."""
        if self.simulated:
            table = table.assign(simulated=1)
        table = table.assign(converged=self.converged, misfit=self.misfit)
        return table.assign(warning=" ".join(self.sentences)) if self.sentences else table

    def warn(self) -> None:
        """Raise each as a warning, at the line that called a fit's method."""
        for sentence in self.sentences:
            kind = ConvergenceWarning if sentence == _NOT_CONVERGED else TagBayesWarning
            warnings.warn(sentence, kind, stacklevel=5)
