"""The figures of a report: which to draw, their captions, and their pictures."""

import base64
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from types import SimpleNamespace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from tagbayes.components.priors.library import estimate_tables
from tagbayes.models.offers import CHANGES, CHECKS, MORTALITY, Plot
from tagbayes.reporting.diagnostic_plots import JitterPlots, ProfilePlots, RetrospectivePlots
from tagbayes.reporting.findings import Findings
from tagbayes.reporting.labels import key_to
from tagbayes.reporting.plots import Plots
from tagbayes.reporting.stock_plots import StockPlots
from tagbayes.reporting.study_plots import (
    ComparisonPlots,
    EnsemblePlots,
    PowerPlots,
    SensitivityPlots,
)
from tagbayes.results.results import Results

type Drawing = tuple[Callable[[], Any], str]


@dataclass(frozen=True)
class Picture:
    """A figure as a PNG in base 64, its width in pixels on the page, and its caption."""

    data: str
    width: int
    caption: str


def draw_all(fit: Results | None, findings: Findings | None) -> tuple[list[Picture], list[str]]:
    """Return every figure that applies, and a warning of each that could not be drawn."""
    pictures, failures = [], []
    drawings = [*(_of_study(findings) if findings else ()), *(_of_fit(fit) if fit else ())]
    for draw, caption in drawings:
        before = set(plt.get_fignums())
        try:
            with warnings.catch_warnings(action="ignore"):  # such as of letters that no font has
                figure, file = np.ravel(draw())[0].figure, BytesIO()
                figure.savefig(file, format="png", dpi=144, metadata={"Software": None})
            width = round(96 * figure.get_figwidth())
            caption += key_to(figure)
            pictures.append(Picture(base64.b64encode(file.getvalue()).decode(), width, caption))
        except Exception as error:  # one figure must not cost the whole report
            failures.append(f"A figure could not be drawn ({caption}): {error}")
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
    return pictures, failures


def plots_of(fit: Results) -> Plots:
    """Return the smallest set of plots that has all those that a fit's model offers."""
    names = [plot.name for plot in fit.offers.plots if not plot.draw]
    plots = (Plots if all(hasattr(Plots, name) for name in names) else StockPlots)(fit)
    for _, part, plot in reversed(list(_of_parts(fit))):  # so that the first part's is the one kept
        if plot.name not in names or "M" not in fit.description["reported"]:
            setattr(plots, plot.name, getattr(part.plot, plot.name))
    return plots


def _of_parts(fit: Results) -> Iterator[tuple[str, Results, Plot]]:
    """Yield the plots of a joint fit's parts, but for those that show the same as its own."""
    for name, record in fit.description.get("parts", {}).items():
        if "kind" in record:
            part = fit.part(name)
            shared = (MORTALITY.name, CHANGES.name) if record["names"].get("M") == "M" else ()
            for plot in part.offers.plots:
                if plot not in CHECKS and plot.name not in shared and plot.when(part):
                    yield name, part, plot


def _of_study(findings: Findings) -> Iterator[Drawing]:
    study: Any = SimpleNamespace(**findings.tables)
    if "curves" in findings.tables:
        yield EnsemblePlots(study).mortality, "M pooled over the scenarios, and M in each of them."
        yield EnsemblePlots(study).spread, "How much of the pooled M's variance each choice causes."
    if findings.tables and findings.kind == "Comparison":
        yield ComparisonPlots(study).scores, "How much worse each variant predicts than the best."
        if len(study.changes):
            yield ComparisonPlots(study).changes, CHANGES.caption
    elif findings.tables and findings.kind == "Sensitivity":
        yield (
            SensitivityPlots(study).scenarios,
            "The estimates in each scenario; the line is the base case.",
        )
        several_kinds_of_data = study.likelihood.shape[1] > 6
        if several_kinds_of_data and study.likelihood["value"].notna().any():
            yield SensitivityPlots(study).profile, "The profile along the first grid."
    elif findings.tables and findings.kind == "Power":
        if len(study.detection):
            yield PowerPlots(study).detection, "The chance of finding a change of each size."
        yield PowerPlots(study).precision, "The typical error of each estimate."
    elif findings.tables and findings.kind == "Retrospective":
        yield RetrospectivePlots(study).peels, "Each line ends where the data of its refit do."
    elif findings.tables and findings.kind == "Jitter":
        yield (
            JitterPlots(study).modes,
            "The cross is the fit itself, and each dot the mode that another start reached.",
        )
        if len(study.series):
            yield JitterPlots(study).series, "The stock at each mode."
    elif findings.tables and findings.kind == "Profile":
        yield (
            ProfilePlots(study).likelihood,
            "Each kind of data prefers the value at its lowest point, and rejects those above the "
            "dashed line.",
        )
        yield ProfilePlots(study).series, "The stock at each value that was tried."


def _of_fit(fit: Results) -> Iterator[Drawing]:
    for plot in (plot for plot in fit.offers.plots if plot.when(fit)):
        if plot is CHECKS[0]:
            for called, part, own in _of_parts(fit):
                yield getattr(part.plot, own.name), f"{called}: {own.caption}"
        draw, caption = getattr(fit.plot, plot.name), plot.caption
        if plot is MORTALITY:  # shown with its prior, and any estimates that go with the library's
            library = (
                fit.part_with_M().description["model"]["priors"].get("library", {}).get("name", "")
            )
            sets = {name: tuple(table["sets"]) for name, table in estimate_tables().items()}
            name = next((name for name in sets if library.startswith(sets[name])), None)
            caption += f' "tagbayes priors {name}" lists the published estimates.' * bool(name)
            draw = partial(draw, prior=True, published=name)
        yield draw, caption
