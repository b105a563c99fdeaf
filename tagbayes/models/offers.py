"""What a model declares that it offers: its methods, studies and plots."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self

from tagbayes.inference.options import Algorithm, Method

if TYPE_CHECKING:
    from tagbayes.results.results import Results

type Study = Literal[
    "prior draws",  # its priors can be drawn from, to set beside the posterior and the data
    "power",  # `simulate` draws from the priors whatever it is not given
    "calibration",  # its likelihood is the distribution of its data, which can be drawn from it
    "calibration by simulator",  # or else `simulate` makes the data
    "scale",  # a power study can multiply its releases
    "change in M",  # a power study can look for a change in M among programmes or over time
    "mixing",  # a sensitivity study tries other mixing periods
    "M by programme",  # and an M that is partially pooled among programmes
    "stock",  # it has a stock's status to examine, and refits start from the fit's own mode
]


@dataclass(frozen=True)
class Plot:
    """A plot of a fit, reached as ``fit.plot.NAME()`` and shown in its report.

    Attributes
    ----------
    name, caption : str
    when : callable
        Given a fit, whether it has what the plot shows.
    draw : callable, optional
        For a plot of the model's own, ``draw(ax, fit)``, which returns the labels of the two axes.
    """

    name: str
    caption: str
    when: Callable[["Results"], bool] = lambda _: True
    draw: Callable[[Any, "Results"], tuple[str, str]] | None = None


def reports(name: str) -> Callable[["Results"], bool]:
    """Return a test of whether a fit's estimates have this quantity."""
    return lambda fit: name in fit.description["reported"]


def _M_varies(fit: "Results") -> bool:
    if fit.method == "mle":
        return reports("M_ratio_overall")(fit)
    return bool(fit.description["M_varies_with"])


MORTALITY = Plot("mortality", "Natural mortality.", reports("M"))
CHANGES = Plot("changes", "M relative to its shared curve or mean. 1 is no difference.", _M_varies)
RATES = (
    MORTALITY,
    CHANGES,
    Plot("fishing_mortality", "Fishing mortality.", reports("F")),
    Plot("selectivity", "Fishing mortality relative to that of one class.", reports("selectivity")),
)
CHECKS = (
    Plot(
        "returns",
        "The data against what the fit predicts. About 1 point in 20 should miss its bar.",
    ),
    Plot("residuals", "Residuals should have no trend, and lie mostly between the dotted lines."),
    Plot(
        "priors",
        "Where the two are alike, the data have added nothing to the prior.",
        lambda fit: "prior" in fit.idata,
    ),
)
_USUAL: Mapping[Method, Algorithm] = {"nuts": "nuts", "laplace": "laplace", "mle": "mle"}


@dataclass(frozen=True)
class Offers:
    """What can be done with a kind of model. The defaults suit a small one.

    Attributes
    ----------
    methods : mapping
        Each method of `fit`, the default first, and the algorithm that serves it.
    studies : tuple of str
        See `Study`. Every model can also be checked, compared and tried with other priors.
    plots : tuple of Plot
        In the order of the report.
    ages_from : {"birth", "recruitment"}
        Where the ages of its M begin, for an export.
    """

    methods: Mapping[Method, Algorithm] = field(default_factory=lambda: _USUAL)
    studies: tuple[Study, ...] = ("prior draws", "power", "calibration")
    plots: tuple[Plot, ...] = (*RATES, *CHECKS)
    ages_from: Literal["birth", "recruitment"] = "birth"

    def plotting(self, *own: Plot) -> Self:
        """Return these offers with more plots, ahead of those that check the fit."""
        first = (plot for plot in self.plots if plot not in CHECKS)
        return replace(self, plots=(*first, *own, *(p for p in self.plots if p in CHECKS)))
