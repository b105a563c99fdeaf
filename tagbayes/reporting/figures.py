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
from tagbayes.errors import InputError
from tagbayes.reporting.findings import Findings
from tagbayes.reporting.study_plots import ComparisonPlots, PowerPlots, SensitivityPlots
from tagbayes.results.results import Results

type Drawing = tuple[Callable[[], Any], str]

_OF_A_STOCK = {
    "depletion": "Spawning biomass over what it would have been without fishing.",
    "biomass": "Spawning biomass, and the same without fishing.",
    "recruitment": "Fish entering the first age class.",
    "yield_curve": "Long-term yield at multiples of recent fishing mortality.",
    "mortality": "Natural mortality by years since recruitment.",
    "fishing_mortality": "Fishing mortality over all regions.",
    "stock_recruitment": "Recruits against the spawning biomass of the period before.",
    "stock_composition": "Where each region's fish were recruited, without fishing.",
    "dispersal": "Where the recruits of each region are as they age.",
    "growth": "Length at age.",
    "selectivity": "Each fishery's selectivity.",
    "reporting": "Tag reporting in each group of fisheries and releases.",
    "abundance": "Catch per unit of effort (grey), and the fit to it.",
    "lengths": "Lengths in the catch (grey), and the fit to them.",
    "returns": "Tag returns, and the fit to them.",
    "catches": "Catches (grey), and the fit to them.",
    "catchability": "Changes in catchability.",
    "effort_deviations": "What catchability and effort leave unexplained.",
}
_OF_A_FIT = {
    "changes": "M relative to the curve that is shared. 1 is no difference.",
    "fishing_mortality": "Fishing mortality.",
    "selectivity": "Fishing mortality relative to that of one class.",
    "growth": "Each fish's growth, and the fitted curves with their 95% intervals.",
    "shedding": "Double-tagged fish that still had both tags, and the fit with its 95% interval.",
    "catch_curve": "Catch at age, and the fitted decline.",
    "returns": "The data against what the fit predicts. About 1 point in 20 should miss its bar.",
    "residuals": "Residuals should have no trend, and lie mostly between the dotted lines.",
    "priors": "Where the two are alike, the data have added nothing to the prior.",
}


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
            pictures.append(Picture(base64.b64encode(file.getvalue()).decode(), width, caption))
        except InputError:  # this fit has no such plot
            pass
        except Exception as error:  # one figure must not cost the whole report
            failures.append(f"A figure could not be drawn ({caption}): {error}")
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
    return pictures, failures


def _of_study(findings: Findings) -> Iterator[Drawing]:
    study: Any = SimpleNamespace(**findings.tables)
    if findings.tables and findings.kind == "Comparison":
        yield ComparisonPlots(study).scores, "How much worse each variant predicts than the best."
        yield ComparisonPlots(study).changes, _OF_A_FIT["changes"]
    elif findings.tables and findings.kind == "Sensitivity":
        yield (
            SensitivityPlots(study).scenarios,
            "The estimates in each scenario; the line is the base case.",
        )
        if study.likelihood.shape[1] > 6:  # there are several kinds of data
            yield SensitivityPlots(study).profile, "The profile along the first grid."
    elif findings.tables:
        yield PowerPlots(study).detection, "The chance of finding a change of each size."
        yield PowerPlots(study).precision, "The typical error of each estimate."


def _of_fit(fit: Results) -> Iterator[Drawing]:
    plots, of_stock = fit.plot, fit.is_assessment
    if not of_stock:
        library = fit.description["model"]["priors"].get("library", {}).get("name", "")
        tables = (n for n, t in estimate_tables().items() if library.startswith(tuple(t["sets"])))
        name = next(tables, None)
        source = f" For the published estimates, run: tagbayes priors {name}" * bool(name)
        yield partial(plots.mortality, prior=True, published=name), f"Natural mortality.{source}"
    for name, caption in (_OF_A_STOCK if of_stock else _OF_A_FIT).items():
        yield getattr(plots, name), caption
